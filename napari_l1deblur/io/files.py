"""Reading and writing any supported file, chosen by its name."""

import importlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from ..engine import memory
from ..engine.planning.recipe import Combination, Recipe
from . import stacks, vendor
from .atomic import Inputs, appearing, check_free, is_zarr, same, scratch
from .errors import FileError, cut_short
from .lazy import Pieces
from .picture import UNCERTAINTY, Picture, Source, as_deconvolved, images_of
from .recipes.json_form import from_json
from .values.scaling import BLANK, OUTPUT_TYPES, Scaling, in_16_bits

_FITS = [f".{name}{packing}" for packing in (".gz", ".fz", "") for name in ("fits", "fit", "fts")]
# Longer endings come first.
FORMATS = {
    **dict.fromkeys([*_FITS, ".fz"], "fits"),
    **dict.fromkeys([".ome.tiff", ".ome.tif", ".tiff", ".tif"], "tiff"),
    **dict.fromkeys([".ome.zarr", ".zarr"], "ome_zarr"),
    **dict.fromkeys(vendor.ENDINGS, "vendor"),
    ".png": "png",
    ".npy": "npy",
}


def ending(path: Path) -> str:
    """The known ending of a name, in lower case, or "" if it has none."""
    return next((known for known in FORMATS if path.name.lower().endswith(known)), "")


def stem(path: Path) -> str:
    return path.name[: len(path.name) - len(ending(path))]


def is_image(path: Path) -> bool:
    return bool(ending(path) or is_zarr(path)) and not path.name.startswith(".")


def read(path: str | os.PathLike[str]) -> list[Picture]:
    """Read every image in a file, such as each scene or extension.

    Parameters
    ----------
    path : str or path
        A FITS, TIFF, Zarr, PNG, NumPy or microscope file. A folder of numbered files is read as
        one stack.

    Returns
    -------
    list of Picture
        The images, masks and error maps. Zarr stores and data of over 512 MB are dask arrays.

    Raises
    ------
    FileError
        If the file is missing, damaged or of an unknown kind.

    Examples
    --------
    >>> from napari_l1deblur import io, samples
    >>> _ = io.write("sky.fits", [io.Picture(samples.stars().observed)])
    >>> (picture,) = io.read("sky.fits")
    >>> picture.axes
    'YX'
    """
    file = Path(path)
    with _explained(file):
        if not file.exists():
            raise FileError(f"{file} does not exist.")
        if file.is_file() and file.stat().st_size == 0:
            raise FileError(f"{file} is empty. Copy or download it again.")
        if file.is_dir() and not is_zarr(file) and FORMATS.get(ending(file)) != "ome_zarr":
            if not (planes := list(filter(is_image, file.iterdir()))):
                raise FileError(f"{file} holds no FITS, TIFF, Zarr, PNG, .npy or microscope file.")
            return [read_stack(planes)]
        file = file.absolute()  # Lazy data are read later, perhaps from another folder.
        pictures = [
            _marked(replace(picture, source=picture.source or Source((file,), picture.shape)))
            for picture in _format(file).read(file)
        ]
    if not any(picture.is_result for picture in pictures):
        return pictures
    return [
        replace(each, auxiliary=True)
        if each.name.endswith(UNCERTAINTY) and not each.recipe
        else each
        for each in pictures
    ]


def _marked(picture: Picture) -> Picture:
    if picture.scaling.changes_values:
        note = f"The file's values were scaled to fit 16 bits: {picture.scaling.formula}."
        picture = replace(picture, notes=(*picture.notes, note))
    was_processed = picture.is_result or (picture.optics and picture.optics.deconvolved)
    return as_deconvolved(picture) if was_processed else picture


def read_image(path: str | os.PathLike[str]) -> Picture:
    """A file's first image, passing over masks and error maps if it has another."""
    pictures = read(path)
    return images_of([picture for picture in pictures if not picture.auxiliary] or pictures)[0]


def read_stack(paths: Sequence[Path], *, regular: bool = True) -> Picture:
    """Each file's first image along a new axis. ``regular`` demands names that count the planes."""
    paths = stacks.in_order(paths)
    if regular and (flaw := stacks.irregularity(paths)):
        raise FileError(
            f"The files in {paths[0].parent} are not one stack: {flaw}. Choose the planes of one "
            "stack, as with a pattern such as *_c1.tif."
        )
    planes: list[Picture] = []
    for path in paths:
        plane = read_image(path)
        if not planes:
            fits_in_memory = plane.data.nbytes * len(paths) < memory.available_bytes() / 8
        if not (fits_in_memory or plane.is_lazy):
            again = Pieces(partial(_plane, path.absolute()), plane.shape, plane.data.dtype)
            plane = replace(plane, data=again.chunked(-1))
        planes.append(plane)
    return stacks.stacked(planes, paths)


def _plane(path: Path, index: Any) -> Any:
    return read_image(path).data[index]


def read_recipe(path: str | os.PathLike[str]) -> Recipe | Combination:
    """Read the settings that made a result.

    Parameters
    ----------
    path : str or path
        A JSON file from :func:`write_recipe`, or a restored image, which carries its recipe.

    Returns
    -------
    Recipe
        The arguments of ``restore`` that repeat the run, or those of ``combine`` if it was that.

    Examples
    --------
    >>> from napari_l1deblur import Bounded, io, restore, samples
    >>> sky = samples.stars()
    >>> result = restore(sky.observed[:64, :64], sky.psf, Bounded(weight=0.01))
    >>> io.write_recipe("sky.json", result.recipe)
    >>> other = restore(sky.observed[64:128, :64], **vars(io.read_recipe("sky.json")))
    """
    file = Path(path)
    with _explained(file):
        if not ending(file) and not is_zarr(file):
            return from_json(file.read_bytes())
        for picture in read(file):
            if picture.recipe:
                return from_json(picture.recipe)
        raise FileError(f"{file} carries no recipe: it is not a result of napari-l1deblur.")


def write(
    path: str | os.PathLike[str],
    pictures: Sequence[Picture],
    *,
    overwrite: bool = False,
    output_type: str = "float",
) -> list[str]:
    """Write images to a file, which appears whole or not at all.

    Parameters
    ----------
    path : str or path
        Its ending gives the format: .fits, .ome.tif, .tif, .zarr, .npy or .png.
    pictures : sequence of Picture
        Each image is followed by its masks, as :func:`result_pictures` gives them.
    overwrite : bool
        Whether a file of that name may be replaced. A result never replaces its input.
    output_type : {"float", "uint16"}
        With "uint16" the images are rounded, and scaled if they need it.

    Returns
    -------
    list of str
        A sentence on each change to the values.

    Examples
    --------
    >>> from napari_l1deblur import io, samples
    >>> io.write("cell.ome.tif", [io.Picture(samples.cell().observed)])
    []
    """
    file, in_words = Path(path), list[str]()
    if output_type not in OUTPUT_TYPES:
        raise ValueError(f"output_type must be one of {OUTPUT_TYPES}, not {output_type!r}.")
    check_writable(file, pictures, overwrite)
    kind = FORMATS.get(ending(file), "ome_zarr")
    with appearing(file, overwrite) as hidden, scratch(file, "tiles") as spool:
        if (kind != "ome_zarr" or output_type != "float") and any(p.is_lazy for p in pictures):
            # Writing in order, or finding the range first, would solve each tile many times.
            from .ome_zarr.arrays import stored

            arrays = stored(spool, {str(i): picture for i, picture in enumerate(pictures)})
            pictures = [replace(p, data=a) for p, a in zip(pictures, arrays, strict=True)]
        pictures = [_as_stored(picture, kind, output_type, in_words) for picture in pictures]
        _format(file).write(hidden, list(pictures), ending(file))
    return list(dict.fromkeys(filter(None, in_words)))


def _as_stored(picture: Picture, kind: str, output_type: str, in_words: list[str]) -> Picture:
    """In the unit and the type that the file is to have. Each change adds a sentence."""
    if (picture.is_result or picture.is_uncertainty) and picture.header:
        from .fits.beams import without_beam

        picture, sentence = without_beam(picture)
        in_words.append(sentence)
    if output_type == "float" or picture.labels or picture.auxiliary:
        return picture
    data, own = in_16_bits(picture.data, BLANK if kind == "fits" else 0)
    before = picture.scaling
    scaling = Scaling(before.step * own.step, before.offset + before.step * own.offset, own.blank)
    if scaling.changes_values and kind in ("npy", "png"):
        raise FileError(
            f"The values must be scaled to fit 16 bits, which a .{kind} file cannot record. "
            "Write .tif, .zarr or .fits."
        )
    name = f"{picture.name}: " if picture.name else ""
    if scaling.changes_values:
        in_words.append(f"{name}The values were scaled to 16 bits: {scaling.formula}.")
    else:
        in_words.append("The values were rounded to 16 bits, with no scaling or clipping.")
    if own.blank == 0:
        in_words.append(f"{name}Blank pixels are stored as 0.")
    return replace(picture, data=data, scaling=scaling, coarser=())


def check_writable(path: Path, pictures: Sequence[Picture], overwrite: bool) -> None:
    """Raise what ``write`` would for images like these, before the work of making them."""
    if not pictures:
        raise FileError(f"There is no image to write to {path}.")
    kind = _format(path)
    if not hasattr(kind, "write"):
        raise FileError(f"{path} is of a kind that is only read. Write .ome.tif or .zarr.")
    if hasattr(kind, "check"):
        kind.check(pictures)
    # A file that was only read may be saved again in its own place.
    inputs = {
        file
        for source in (picture.source for picture in pictures if picture.source)
        for file in source.paths
        if source.is_input or len(source.paths) > 1 or not same(file, path)
    }
    Inputs(inputs).check(path)
    check_free(path, overwrite)


def _format(path: Path) -> ModuleType:
    name = FORMATS.get(ending(path), "ome_zarr" if is_zarr(path) else None)
    if name is None:
        raise FileError(
            f"{path} is not of a known kind. Use .fits, .tif, .ome.tif, .zarr, .png or .npy. "
            f"These are read too: {', '.join(vendor.ENDINGS)}."
        )
    return importlib.import_module(f".{name}", __package__)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except EOFError as error:
        raise cut_short(path) from error
    except Exception as error:  # The libraries raise all kinds for a damaged file.
        raise FileError(f"{path} cannot be read: {error}") from error
