"""A widget's settings, read once so that a thread can work from them."""

import operator
import shutil
import tempfile
import time
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import io
from ..engine import memory
from ..engine.arrays import Array, Region
from ..engine.blocks import planes
from ..engine.check import check
from ..engine.job import Job
from ..engine.result import Recipe
from ..engine.run import restore_job
from ..engine.scores import residual
from ..io.preparing import prepared
from ..io.psf_request import PSFMaker
from .noise_map import NoiseMap
from .worker import Task


class Finished(NamedTuple):
    result: Any
    notes: list[str]
    seconds: float
    residual: Array | None = None


@dataclass(frozen=True)
class Request:
    picture: io.Picture
    recipe: Recipe  # Its PSF comes from the maker.
    make_psf: PSFMaker
    mask: Any = None
    noise: NoiseMap | None = None

    def job(self) -> tuple[Job, list[str]]:
        recipe, notes = prepared(self.picture, self.recipe, [self.make_psf])
        masks = [mask for mask in (self.mask, self.picture.mask) if mask is not None]
        mask = reduce(operator.and_, masks) if masks else None
        variance = self.noise.variance() if self.noise else self.picture.variance
        job = check(self.picture.data, recipe, mask, variance)
        return job, [*notes, *([self.noise.note] if self.noise else []), *job.concerns]

    def whole(self, task: Task, folder: Path, with_residual: bool) -> Finished:
        """Restore all of it: in one piece, in tiles, or in tiles streamed to ``folder``."""
        from ..tiling.graph import tiled_job
        from ..tiling.plan import needs_tiles

        (job, notes), misfit = self.job(), None
        result: Any
        if not needs_tiles(job):
            job = replace(job, image=np.asanyarray(job.image))
            task.shows_image = len(planes(job)) == 1
            result = restore_job(job, task.watch)
            misfit = residual(job, result) if with_residual else None
        else:
            result = tiled_job(job, None, task.watch)
            if result.image.nbytes < memory.available_bytes() / 6:
                result = result.compute(scheduler="threads")
            else:
                result, path = self._streamed(result, folder)
                notes.append(f"The result is in {path}.")
        return Finished(result, notes, time.perf_counter() - task.started, misfit)

    def _streamed(self, result: Any, folder: Path) -> tuple[Any, Path]:
        import dask

        folder.mkdir(parents=True, exist_ok=True)
        home = Path(tempfile.mkdtemp(prefix="l1deblur-", dir=folder))
        try:
            with dask.config.set(scheduler="threads"):
                io.write(home / "restored.zarr", io.result_pictures(result, self.picture))
        except BaseException:
            shutil.rmtree(home, ignore_errors=True)
            raise
        image, *masks = io.read(home / "restored.zarr")
        stored = {picture.name: picture.data for picture in masks}
        negative, active = stored[io.picture.NEGATIVE].astype(bool), stored[io.picture.ACTIVE]
        result = replace(result, image=image.data, negative_mask=negative, active_set=active)
        return result, home / "restored.zarr"

    def part(self, region: Region) -> tuple[Job, Region, Region, Array]:
        """The job, and the box of it to restore for a region of the layer.

        The box has a margin, so that it restores much as the whole would. Also returns the
        region within it, and the region's offset in the layer.
        """
        job, _ = self.job()
        shape, outer, inner = job.shape, [], []
        for axis, n in enumerate(shape):
            span = region[axis] if axis < len(region) else slice(0, n)
            width = job.response(0).kernel.shape[job.axes.index(axis)] if axis in job.axes else 0
            if not job.is_local and width:
                span = slice(0, n)
            margin = min(width // 2 + 4, 24) if width else n * (axis == job.channel_axis)
            outer.append(slice(max(span.start - margin, 0), min(span.stop + margin, n)))
            inner.append(slice(span.start - outer[-1].start, span.stop - outer[-1].start))
        offset = np.array([o.start + i.start for o, i in zip(outer, inner, strict=True)])
        return job, tuple(outer), tuple(inner), offset[: len(region)]
