"""Restoring many files, so that one bad file or an interruption costs only itself."""

import glob
import math
import os
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from . import io
from .engine import memory
from .engine.check import check
from .engine.progress import Callback
from .engine.result import Recipe
from .engine.run import restore_job
from .io import stacks
from .io.atomic import is_zarr
from .io.files import FORMATS, check_writable, ending, is_image, read_image, read_stack, stem
from .io.picture import ACTIVE, NEGATIVE, derived
from .io.preparing import prepared
from .io.psf_request import PSFMaker

Say = Callable[[str], object]


@dataclass(frozen=True)
class Request:
    """What to do to each image. Makers, if any, replace the recipe's PSF; one for each channel."""

    recipe: Recipe
    psf_makers: Sequence[PSFMaker] = ()
    voxel_size: Sequence[float] = ()
    tile: int | None = None
    on_cluster: bool = False
    axes: str = ""
    streamed: bool = False  # Each result is made only as it is written.


@dataclass(frozen=True)
class Input:
    """One file, or the files that hold the planes of one stack."""

    paths: tuple[Path, ...]
    name: Path  # What messages call it, and its result is named after.

    def read(self) -> list[io.Picture]:
        if len(self.paths) > 1:
            return [read_stack(self.paths)]
        if not self.name.exists() and glob.has_magic(str(self.name)):
            raise io.FileError(f"No image file matches {self.name}.")
        return io.read(self.name)


def find_inputs(patterns: Sequence[str], axes: str = "") -> list[Input]:
    """Files as named, the images in folders, and what patterns match; each once.

    The files of one folder are one stack if ``axes`` names one axis more than each has.
    """
    found: dict[Path, Path] = {}
    for pattern in patterns:
        named = Path(pattern)
        matches = [] if named.exists() else sorted(map(Path, glob.glob(pattern, recursive=True)))
        if named.is_dir() and not is_zarr(named):
            matches = sorted(named.iterdir())
        for path in list(filter(is_image, matches)) or [named]:  # It is reported in its turn.
            found.setdefault(path.resolve(), path)
    folders: dict[Path, list[Path]] = {}
    parts: set[Path] = set()
    for path in found.values():
        if path not in parts:
            folders.setdefault(path.parent, []).append(path)
            parts.update(_other_parts(path))
    inputs = []
    for paths in folders.values():
        if len(paths) > 1 and _lacks_one_axis(paths[0], axes):
            inputs.append(Input(tuple(paths), _stack_name(paths)))
        else:
            inputs += [Input((path,), path) for path in paths]
    return inputs


def _other_parts(path: Path) -> tuple[Path, ...]:
    """Each part of an OME-TIFF opens all of it, which is to be restored once."""
    if not ending(path).startswith(".ome.tif"):
        return ()
    from .io.tiff.reading import other_parts

    return other_parts(path)


def _lacks_one_axis(path: Path, axes: str) -> bool:
    try:
        shape = read_image(path).shape if len(axes) > 2 else ()
    except io.FileError:
        return False
    return len(shape) != len(axes) == 1 + sum(n > 1 for n in shape)


def _stack_name(paths: list[Path]) -> Path:
    """The folder's name, and if the files are not all that it holds, what theirs have in common."""
    folder, stems = paths[0].parent, [stem(path) for path in paths]
    words = [folder.resolve().name]
    if len(paths) < sum(map(is_image, folder.iterdir())):
        start = os.path.commonprefix(stems)
        end = os.path.commonprefix([name[len(start) :][::-1] for name in stems])[::-1]
        words.append(start.rstrip("0123456789") + end)
    return folder.parent / ("_".join(filter(None, words)) + ending(paths[0]))


def might_be_planes(inputs: Sequence[Input]) -> bool:
    """Whether separate inputs are numbered and shaped like the planes of one stack."""
    paths = stacks.in_order([each.name for each in inputs])
    if len(paths) < 3 or FORMATS.get(ending(paths[0])) == "fits" or stacks.irregularity(paths):
        return False
    return _lacks_one_axis(paths[0], "ZYX")


def output_for(source: Path, folder: Path, kind: str | None) -> Path:
    """The same name in the output folder, in a format that keeps the result's values."""
    own = {".png": ".tif", "": ".zarr", ".fz": ".fits"}.get(ending(source), ending(source))
    own = ".ome.tif" if FORMATS.get(own) == "vendor" else own
    return folder / (stem(source) + (f".{kind}" if kind else own.removesuffix(".fz")))


def restore_file(
    source: Input,
    target: Path,
    request: Request,
    *,
    overwrite: bool,
    say: Say,
    callback: Callback | None = None,
) -> None:
    pictures = source.read()
    images = {
        picture: _as_told(picture, request, say)
        for picture in pictures
        if not (picture.labels or picture.auxiliary)
    }
    if not images:
        raise io.FileError(f"{source.name} holds only masks and error maps, and no image.")
    check_writable(target, [derived(image) for image in images.values()], overwrite)
    size = 4 * sum(math.prod(image.shape) for image in images)
    _check_room(target, size)
    if size > memory.available_bytes() / 4:  # As for a plate: each image fits, but not all.
        request = replace(request, streamed=True)
    written = []
    for picture in pictures:
        if picture in images:
            about = _prefixed(say, picture.name) if len(images) > 1 and picture.name else say
            written += _restored(images[picture], request, about, callback)
        elif picture.labels and picture.name not in (NEGATIVE, ACTIVE) and written:
            written.append(picture)
    io.write(target, written, overwrite=overwrite)
    _say_what_was_copied(pictures, target, say)


def _prefixed(say: Say, name: str) -> Say:
    return lambda text: say(f"{name}: {text}")


def _as_told(picture: io.Picture, request: Request, say: Say) -> io.Picture:
    if request.axes:
        picture = picture.with_axes(request.axes)
    if not request.voxel_size:
        return picture
    sized = picture.with_voxel_size(request.voxel_size)
    own, typed = picture.pixel_size(2), sized.pixel_size(2)
    if picture.unit and (picture.unit != sized.unit or not np.allclose(own, typed, rtol=0.005)):
        say(f"--voxel-size replaces the file's own pixel size, {own[-1]:.4g} {picture.unit}.")
    return sized


def _check_room(target: Path, size: int) -> None:
    folder = next(each for each in target.absolute().parents if each.exists())
    free = shutil.disk_usage(folder).free
    if size > 2 * free:  # Compression seldom halves a restored image.
        raise io.FileError(
            f"The result would take {size / 1e9:.3g} GB, and the limit is the free space in "
            f"{folder}, {free / 1e9:.3g} GB. Choose another disk with -o."
        )


def _say_what_was_copied(pictures: list[io.Picture], target: Path, say: Say) -> None:
    if not any(picture.header for picture in pictures):
        return
    from .io.fits.writing import other_extensions

    names = ", ".join(other_extensions([p for p in pictures if not p.auxiliary]))
    if names and FORMATS.get(ending(target)) == "fits":
        say(f"Copied unchanged: {names}.")
    elif names:
        say(f"Only a FITS file can take over the other extensions, so these are left out: {names}.")


def _restored(
    picture: io.Picture, request: Request, say: Say, callback: Callback | None
) -> list[io.Picture]:
    from .tiling.graph import tiled_job
    from .tiling.plan import needs_tiles

    recipe, notes = prepared(picture, request.recipe, request.psf_makers)
    job = check(picture.data, recipe, picture.mask, picture.variance)
    for note in (*notes, *job.concerns):
        say(note)
    if request.tile or request.on_cluster or request.streamed or needs_tiles(job):
        tiled = tiled_job(job, request.tile, None if request.on_cluster else callback)
        say(tiled.message)
        return io.result_pictures(tiled, picture)
    result = restore_job(replace(job, image=np.asanyarray(job.image)), callback)
    say(result.message)
    return io.result_pictures(result, picture)
