"""A report on results, as one HTML page that needs no other file."""

import base64
import itertools
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from ..engine.arrays import Array, Shape
from ..engine.models.fields import specs
from ..engine.operators.blurs.varying import Varying
from ..engine.operators.operator import Blur
from ..engine.optics.grid import symbol
from ..engine.optics.widths import fwhm
from ..engine.planning.check import check, models_of
from ..engine.planning.job import Job
from ..io.atomic import appearing, check_free
from ..io.errors import FileError
from ..io.picture import Picture, finer
from . import views
from .combined import CombinedResult
from .methods import citations, methods
from .status import excluded_among, is_one_pixel, psfs_of, status

_CLOSE_UP = 96
Section = dict[str, Any]  # What page.html shows of one image.
Figure = dict[str, str]


def write_page(
    path: str | os.PathLike[str], sections: Iterable[Section], *, overwrite: bool = False
) -> None:
    """The page of these sections, whole or not at all."""
    import jinja2

    check_name(Path(path), overwrite)
    template = Path(__file__).with_suffix(".html").read_text("utf-8")
    text = jinja2.Template(template, autoescape=True, trim_blocks=True).render(sections=sections)
    with appearing(Path(path), overwrite) as hidden:
        # A file's name may hold bytes that are no text.
        hidden.write_text(text, "utf-8", "replace")


def check_name(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise FileError(f"A report is an HTML page, so its name must end in .html, not {path}.")
    check_free(path, overwrite)


def section(picture: Picture, result: Any, title: str = "", changes: Sequence[str] = ()) -> Section:
    """Of a ``Result`` or a ``TiledResult``, which was saved with these ``changes``."""
    recipe, is_combined = result.recipe, isinstance(result, CombinedResult)
    if is_combined:
        picture = replace(finer(picture, result.image.shape), data=result._coadd, mask=None)
        recipe = result._coadd_recipe
    job = check(picture.data, recipe, picture.mask)
    if job.channel_axis is None and picture.channel_axis not in job.axes and job.is_local:
        job = replace(job, channel_axis=picture.channel_axis)  # Channels that shared all settings.
    axes, channels = views.view_axes(picture, job), []
    name = title or picture.name or (picture.source.paths[0].name if picture.source else "Image")
    for excerpt in views.excerpts(job, result.image, axes):
        rows, legend = _comparison(excerpt, _aspect(picture, axes), _place(picture, excerpt, axes))
        if is_combined:
            legend += " Before is the exposures' aligned sum, without what was excluded."
        psf = _psf(job.blur(excerpt.channel), _aspect(picture, job.axes)) if job.is_local else []
        heading = _heading(picture, job, excerpt.channel)
        channels.append({"heading": heading, "rows": rows, "legend": legend, "psf": psf})
    return {
        "title": name,
        "status": status(result, picture),
        "warnings": (*result.concerns, *result.report.warnings),
        "channels": channels,
        "is_local": job.is_local,
        "figures": _figures(picture, result),
        "methods": methods(result, changes),
        "papers": [paper.reference for paper in citations(result)],
        "message": result.message,
        "settings": _settings(result),
    }


def _heading(picture: Picture, job: Job, channel: int) -> str:
    if job.channels == 1:
        return "Before and after"
    name = picture.channels[channel].name if channel < len(picture.channels) else ""
    return f"Channel {channel}: {name}" if name else f"Channel {channel}"


def _aspect(picture: Picture, axes: Shape) -> float:
    """How many pixels' widths a plane is drawn high."""
    if len(axes) < 3 or not picture.is_sized(axes[0]):
        return 1.0
    return float(np.clip(abs(picture.scale[axes[0]] / picture.scale[axes[-1]]), 0.2, 8))


def _place(picture: Picture, excerpt: views.Excerpt, axes: Shape) -> str:
    """Which part of the image is shown, unless it is all of it."""
    words = []
    for axis, (span, n) in enumerate(zip(excerpt.box, picture.shape, strict=False)):
        if span.stop - span.start < n and picture.axes[axis] not in "CS":
            name = picture.axes[axis].lower().replace("q", f"axis {axis}")
            words.append(f"{name} {span.start}" + (f" to {span.stop - 1}" if axis in axes else ""))
    return f"Shown: {', '.join(words)}. " if words else ""


def _comparison(
    excerpt: views.Excerpt, aspect: float, place: str
) -> tuple[list[list[Figure]], str]:
    before, after, residual = excerpt.before, excerpt.after, excerpt.residual
    stretch = views.Stretch.showing_background(before, after)
    greys = {"Before": stretch.grey(before), "After": stretch.grey(after)}
    legend = (
        f"{place}Before and after share one stretch, from {stretch.black:.4g} to "
        f"{stretch.white:.4g}, which lifts faint light so that the background shows."
    )
    if residual is not None:
        greys["Residual"] = views.signed_grey(residual)
        legend += (
            " The residual is the image less the result blurred again, out to five times its "
            "typical size. It is even grain where the result explains the data. Bright points, "
            "which are widened on purpose, and the edges leave traces in it."
        )
    z, y, _ = views.brightest(after)
    cuts: list[tuple[str, Any, float]] = [(", xy" if len(after) > 1 else "", z, 1.0)]
    if len(after) > 1:
        cuts.append((", xz", (slice(None), y), aspect))
        if residual is not None:
            legend += " So do the outer planes, which take light from beyond the stack."
        legend += " The sections pass through the brightest place."
    if min(after.shape[1:]) > 2 * _CLOSE_UP:
        cuts.append((", close up", (z, *views.busiest(after[z], (_CLOSE_UP,) * 2)), 1.0))
    rows = [
        [_figure(grey[index], name + view, height) for name, grey in greys.items()]
        for view, index, height in cuts
    ]
    return rows, legend


def _psf(blur: Blur, aspect: float) -> list[Figure]:
    if is_one_pixel(blur.psf):
        return []
    kernels = {"PSF": blur.kernel}
    if isinstance(blur, Varying):
        count = 2 if sum(len(nodes) > 1 for nodes in blur.nodes) == 3 else 3
        ends = [np.unique(np.linspace(n[0], n[-1], count).round()) for n in blur.nodes]
        letters = "zyx"[-blur.ndim :]
        kernels = {}
        for place in itertools.product(*ends):
            named = zip(letters, place, ends, strict=True)
            at = ", ".join(f"{letter} {value:g}" for letter, value, own in named if len(own) > 1)
            kernels[f"PSF at {at}" if at else "PSF"] = blur.at(place)
    widest = np.nan_to_num([fwhm(kernel) for kernel in kernels.values()], nan=np.inf).max(axis=0)
    reaches = np.minimum(np.maximum(3 * widest, 5), blur.kernel.shape).astype(int)
    box = tuple(
        slice(max(n // 2 - reach, 0), n // 2 + reach + 1)
        for n, reach in zip(blur.kernel.shape, reaches, strict=True)
    )
    figures = []
    for name, kernel in kernels.items():
        core = views.as_stack(kernel[box])
        grey = views.Stretch(0.0, float(core.max()) or 1.0, 0.03).grey(core)
        z, y, _ = np.unravel_index(core.argmax(), core.shape)
        widths = " × ".join(f"{width:.1f}".replace("nan", "?") for width in fwhm(kernel))
        figures.append(_figure(grey[z], f"{name}: FWHM {widths} px"))
        figures += [_figure(grey[:, y], f"{name}, xz", aspect)] if len(core) > 1 else []
    return figures


def _figures(picture: Picture, result: Any) -> dict[str, str]:
    report, unit = result.report, symbol(picture.unit)
    figures = {"Image": f"{' × '.join(map(str, picture.shape))} ({picture.axes})"}
    if unit:
        sizes = " × ".join(f"{size:.4g}".replace("nan", "?") for size in picture.pixel_size())
        figures["Pixel size"] = f"{sizes} {unit}"
    if not all(map(is_one_pixel, psfs_of(result))):
        for when, width in (
            ("before", report.resolution_before),
            ("after", report.resolution_after),
        ):
            length = f" ({width * picture.pixel_size()[-1]:.3g} {unit})" if unit else ""
            figures[f"A point's width (FWHM) {when}"] = f"{width:.2f} px{length}"
    figures["Light above the background"] = f"{report.flux_ratio:.1%} of the image's"
    counts, pixels = excluded_among(result)
    if counts:
        kinds = ", ".join(f"{why.name.lower().replace('_', ' ')} {n}" for why, n in counts.items())
        figures[f"Excluded, of {pixels} pixels"] = kinds
    figures["Uncertainty"] = _uncertainty(result)
    if hasattr(result, "iterations"):
        figures["Iterations"] = str(result.iterations)
    return figures


def _uncertainty(result: Any) -> str:
    if result.uncertainty is None:
        return "not estimated; ask for replicates"
    said = f"from {len(result.replicates)} replicates"
    if isinstance(result.uncertainty, np.ndarray):  # Else all tiles would be solved again.
        some = result.uncertainty.reshape(-1)[:: result.uncertainty.size // 2**20 | 1]
        low, high = np.nanquantile(some, [0.1, 0.9])
        said = f"±{low:.3g} to ±{high:.3g} in four pixels of five, {said}"
    return f"{said}. It covers the noise, and not a wrong PSF or the prior's bias."


def _settings(result: Any) -> dict[str, str]:
    def spelt(value: Any) -> str:
        if np.ndim(value):
            return "an array"
        return f"{value:.4g}" if isinstance(value, float) else repr(value)

    models, settings = models_of(result.model), {}
    for channel, model in enumerate(models):
        fields = ", ".join(f"{name}={spelt(getattr(model, name))}" for name in specs(model))
        name = f"Channel {channel}" if len(models) > 1 else "Model"
        settings[name] = f"{type(model).__name__}({fields})"
    return settings


def _figure(grey: Array, caption: str, aspect: float = 1.0) -> Figure:
    png = base64.b64encode(imagecodecs.png_encode(np.ascontiguousarray(grey))).decode()
    shape = f"{grey.shape[1]} / {grey.shape[0] * aspect:.4g}"
    return {"caption": caption, "aspect": shape, "png": png}
