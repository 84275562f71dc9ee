"""Reading and writing any supported file, chosen by its name."""

import importlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from ..engine.result import Recipe
from .atomic import appearing, is_zarr, scratch
from .picture import FileError, Picture
from .recipe import from_json

_FITS = [f".{name}{packing}" for packing in (".gz", ".fz", "") for name in ("fits", "fit", "fts")]
# Longer endings come first.
FORMATS = {
    **dict.fromkeys([*_FITS, ".fz"], "fits"),
    **dict.fromkeys([".ome.tiff", ".ome.tif", ".tiff", ".tif"], "tiff"),
    **dict.fromkeys([".ome.zarr", ".zarr"], "ome_zarr"),
    ".png": "png",
    ".npy": "npy",
}


def ending(path: Path) -> str:
    """The known ending of a name, in lower case, or "" if it has none."""
    return next((known for known in FORMATS if path.name.lower().endswith(known)), "")


def stem(path: Path) -> str:
    return path.name[: len(path.name) - len(ending(path))]


def read(path: str | os.PathLike[str]) -> list[Picture]:
    """Every image in a FITS, TIFF, Zarr, PNG or .npy file. Large ones come as dask arrays."""
    file = Path(path)
    with _explained(file):
        if not file.exists():
            raise FileError(f"{file} does not exist.")
        if file.is_file() and file.stat().st_size == 0:
            raise FileError(f"{file} is empty. Copy or download it again.")
        return list(_format(file).read(file))


def read_recipe(path: str | os.PathLike[str]) -> Recipe:
    """The recipe in a JSON file, or the one that a restored image carries."""
    file = Path(path)
    with _explained(file):
        if not ending(file):
            return from_json(file.read_bytes())
        for picture in read(file):
            if picture.recipe:
                return from_json(picture.recipe)
        raise FileError(f"{file} carries no recipe: it is not a result of napari-l1deblur.")


def write(
    path: str | os.PathLike[str], pictures: Sequence[Picture], *, overwrite: bool = False
) -> None:
    """Write images, each followed by its masks. The file appears whole or not at all."""
    file = Path(path)
    kind = _format(file)
    with appearing(file, overwrite) as partial, scratch(file, "tiles") as spool:
        if FORMATS[ending(file)] != "ome_zarr" and any(p.is_lazy for p in pictures):
            # These formats are written in order, which would solve each tile many times.
            from .ome_zarr import stored

            arrays = stored(spool, {str(i): picture for i, picture in enumerate(pictures)})
            pictures = [replace(p, data=a) for p, a in zip(pictures, arrays, strict=True)]
        kind.write(partial, list(pictures), ending(file))


def _format(path: Path) -> ModuleType:
    name = FORMATS.get(ending(path), "ome_zarr" if is_zarr(path) else None)
    if name is None:
        raise FileError(
            f"{path} is not of a known kind. Use .fits, .tif, .ome.tif, .zarr, .png or .npy."
        )
    return importlib.import_module(f".{name}", __package__)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except EOFError as error:
        raise FileError(f"{path} is truncated. Copy or download it again.") from error
    except Exception as error:  # The libraries raise all kinds for a damaged file.
        raise FileError(f"{path} cannot be read: {error}") from error
