"""Restoring many files, so that one bad file or an interruption costs only itself."""

import glob
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from . import io
from .engine.check import check
from .engine.progress import Callback
from .engine.result import Recipe
from .engine.run import restore_job
from .io.atomic import is_zarr
from .io.files import ending, stem
from .io.psf_request import PSFMaker

# FITS extensions that describe an image rather than show the sky. They are copied unchanged.
_COMPANIONS = re.compile(
    r"(ERR(OR)?|UNC(ERT)?|VAR\w*|IVAR|WHT|WEIGHT|DQ|MASK|FLAGS?|CON|CTX|AREA|SAMP|TIME)( \d+)?"
)


@dataclass(frozen=True)
class Request:
    """What to do to each image. Makers, if any, replace the recipe's PSF; one for each channel."""

    recipe: Recipe
    psf_makers: Sequence[PSFMaker] = ()
    voxel_size: Sequence[float] = ()
    tile: int | None = None
    on_cluster: bool = False


def find_inputs(patterns: Sequence[str]) -> list[Path]:
    """Files as named, the images in folders, and what patterns match; each once."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        named = Path(pattern)
        matches = [] if named.exists() else sorted(map(Path, glob.glob(pattern, recursive=True)))
        if named.is_dir() and not is_zarr(named):
            matches = sorted(named.iterdir())
        images = [m for m in matches if (ending(m) or is_zarr(m)) and not m.name.startswith(".")]
        for path in images or [named]:  # One that yields nothing is reported in its turn.
            found.setdefault(path.resolve(), path)
    return list(found.values())


def output_for(source: Path, folder: Path, kind: str | None) -> Path:
    """The same name in the output folder, in a format that keeps the result's values."""
    own = {".png": ".tif", "": ".zarr", ".fz": ".fits"}.get(ending(source), ending(source))
    return folder / (stem(source) + (f".{kind}" if kind else own.removesuffix(".fz")))


def restore_file(
    source: Path,
    target: Path,
    request: Request,
    *,
    overwrite: bool,
    say: Callable[[str], object],
    callback: Callback | None = None,
) -> None:
    if not source.exists() and glob.has_magic(str(source)):
        raise io.FileError(f"No image file matches {source}.")
    if source.is_dir() and not is_zarr(source):
        raise io.FileError(f"{source} holds no FITS, TIFF, Zarr, PNG or .npy image.")
    written = []
    for picture in io.read(source):
        if _COMPANIONS.fullmatch(picture.name):
            written.append(replace(picture, labels=True))
        elif not picture.labels:
            written += _restored(picture, request, say, callback)
    if all(picture.labels for picture in written):
        raise io.FileError(f"{source} holds only masks and error maps, and no image to restore.")
    io.write(target, written, overwrite=overwrite)


def _restored(
    picture: io.Picture, request: Request, say: Callable[[str], object], callback: Callback | None
) -> list[io.Picture]:
    from .tiling.graph import tiled_job
    from .tiling.plan import needs_tiles

    if request.voxel_size:
        picture = picture.with_voxel_size(request.voxel_size)
    recipe, notes = request.recipe, ()
    if request.psf_makers:
        kernels, notes = zip(*(make(picture) for make in request.psf_makers), strict=True)
        recipe = replace(recipe, psf=kernels[0] if len(kernels) == 1 else list(kernels), axes=None)
    job = check(picture.data, picture.placed(recipe))
    for note in filter(None, (*notes, *job.concerns)):
        say(note)
    if request.tile or request.on_cluster or needs_tiles(job):
        tiled = tiled_job(job, request.tile, None if request.on_cluster else callback)
        say(tiled.message)
        return io.result_pictures(tiled, picture)
    result = restore_job(replace(job, image=np.asanyarray(job.image)), callback)
    say(result.message)
    return io.result_pictures(result, picture)
