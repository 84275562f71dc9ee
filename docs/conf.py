"""Sphinx's settings for the manual's site, which scripts/docs builds."""

import re
import sys
from pathlib import Path

from docutils import nodes
from sphinx.util import logging

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

import napari_l1deblur  # noqa: E402
from napari_l1deblur import io, psf  # noqa: E402
from napari_l1deblur.engine.models import MODELS  # noqa: E402
from napari_l1deblur.engine.models.fields import specs  # noqa: E402
from napari_l1deblur.engine.running.audit import Audit  # noqa: E402
from napari_l1deblur.reporting.result import Report  # noqa: E402

project = html_title = "napari-l1deblur"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = html_copy_source = html_use_index = html_domain_indices = False
myst_heading_anchors = 3
smartquotes_action = "De"  # No curly quotes, so that a value can be pasted into a script.
add_module_names = False
autodoc_typehints = "none"  # The docstrings give the types in words.
autodoc_preserve_defaults = True
autodoc_mock_imports = ["magicgui", "napari", "pyqtgraph", "qtpy"]  # So no Qt is needed.
napoleon_custom_sections = [("Attributes", "params_style"), ("Expert parameters", "params_style")]
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def front_page(app, name, source):
    """Make it of the README, whose table of pages also gives the site's menu."""
    if name != "index":
        return
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    for caption, links in re.findall(r"^\| (.*?) \| (.*\]\(docs/.*) \|$", text, re.M):
        pages = "\n".join(re.findall(r"\]\(docs/([\w/-]+)\.\w+\)", links))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"
    source[0] = text.replace("](docs/", "](").replace("](LICENSE)", "](../LICENSE)")


def fields_of(model, expert):
    """As numpydoc lists parameters, from the help text that the widgets show too."""
    for name, spec in specs(model).items():
        if spec.expert == expert:
            yield name
            yield f"    {' '.join(sentences_on(spec))}"


def sentences_on(spec):
    if len(spec.choices) == 1:
        yield f"It is always ``{spec.choices[0]!r}``."
        return
    yield spec.help
    allowed = spec.allowed.partition(" (or None")[0].replace("finite ", "")
    allowed = re.sub(r"at least (\S+) and at most", r"from \1 to", allowed)
    allowed = re.sub(r"number at ", "number of at ", allowed)
    if allowed not in ("True or False", "a number"):
        yield f"It is {allowed}."
    blank = {"auto": "has it chosen"}.get(spec.blank, f"means {spec.blank}")
    if spec.default is None:
        yield f"The default, ``None``, {blank}."
    else:
        yield f"The default is ``{spec.default!r}``{f', and ``None`` {blank}' * bool(spec.blank)}."
    if spec.arrays:
        yield "An array gives each pixel its own."


def complete(app, what, name, thing, options, lines):
    if thing in MODELS:
        at = lines.index("Examples")
        everyday = ["Parameters", "-" * 10, *fields_of(thing, expert=False), ""]
        expert = ["Expert parameters", "-" * 17, *fields_of(thing, expert=True), ""]
        lines[at:at] = [*everyday, *expert]
        lines[:0] = [f"{thing.summary} Its widget is **{thing.title}**.", ""]
    elif thing is Report:
        inherited = [line.removeprefix("    ") for line in Audit.__doc__.splitlines()]
        lines += inherited[inherited.index("Attributes") :]
    elif what == "property" and lines:  # What precedes a colon would be taken for its type.
        lines[0] = lines[0].replace(": ", "; ")


def shorten(app, what, name, thing, options, signature, returns):
    """A model has too many fields for one line, and users make none of the returned records."""
    if thing in MODELS:
        return "(**fields)", None
    if what == "class" and thing.__name__ not in MADE_BY_USERS:
        return "", None
    return None


MADE_BY_USERS = ("Optics", "PartialFourier", "PerChannel", "Picture", "Varying")


def link_images(app, tree):
    """The text in a screenshot is too small to read. Sphinx links an image that has a width."""
    for image in tree.findall(nodes.image):
        image["width"] = "100%"


def check_names(app, env):
    """autodoc passes over a name that is imported lazily, and says nothing."""
    known = env.domains["py"].objects.keys() | env.domains["py"].modules.keys()
    for module in (napari_l1deblur, io, psf):
        for name in {f"{module.__name__}.{name}" for name in module.__all__} - known:
            logging.getLogger(__name__).warning(f"The reference lacks {name}.")


def setup(app):
    app.connect("env-check-consistency", check_names)
    app.connect("doctree-read", link_images)
    app.connect("source-read", front_page)
    app.connect("autodoc-process-docstring", complete, priority=100)  # Before numpydoc is parsed.
    app.connect("autodoc-process-signature", shorten)
