"""What the user keeps from one session to the next, as small JSON files."""

import json
import os
from pathlib import Path
from typing import Any

import platformdirs

from .atomic import appearing
from .errors import FileError
from .recipes.json_form import without_repeats


def path_of(name: str) -> Path:
    """In the user's configuration folder, or in the one that ``L1DEBLUR_CONFIG`` names."""
    usual = platformdirs.user_config_dir("napari-l1deblur", appauthor=False)
    return Path(os.environ.get("L1DEBLUR_CONFIG") or usual) / f"{name}.json"


def read(name: str) -> dict[str, Any]:
    """Empty if there is no such file, or nothing in it."""
    path = path_of(name)
    try:
        content = path.read_bytes()
        text = content.decode(json.detect_encoding(content))
        entries = json.loads(text, object_pairs_hook=without_repeats) if text.strip() else {}
        if not isinstance(entries, dict):
            raise ValueError("it does not begin with {")
    except FileNotFoundError:
        return {}
    except (OSError, ValueError) as error:
        cause = str(error).rstrip(".")
        raise FileError(
            f"{path} cannot be read: {cause}. Mend it and save it as UTF-8 JSON, or delete it."
        ) from None
    return entries


def write(name: str, entries: dict[str, Any]) -> None:
    with appearing(path_of(name).resolve(), overwrite=True) as partial:
        partial.write_text(json.dumps(entries, indent=2, ensure_ascii=False) + "\n", "utf-8")
