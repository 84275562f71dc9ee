"""The lazy graph of a tiled restoration."""

import operator
import os
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import io
from ..api import checked_job
from ..engine.arrays import Region
from ..engine.cores import use_cores
from ..engine.diagnosis.crops import core_shape, crop_shape
from ..engine.diagnosis.record import Diagnosis
from ..engine.models import Auto, Model, PerChannel
from ..engine.notes import Replicated, Tiled
from ..engine.operators.geometry import Boundary
from ..engine.planning.blocks import channel_of, cropped, spread_out, tiles
from ..engine.planning.choose import choose
from ..engine.planning.job import Job
from ..engine.planning.observe import observe
from ..engine.planning.recipe import Recipe
from ..engine.running import assemble
from ..engine.running.diagnoses import diagnoses
from ..engine.running.progress import Callback, Progress
from ..engine.running.result import Outcome, Restoration
from ..engine.running.run import restore_job, schedule_samples
from ..io.backing import backing_files
from ..io.picture import Source
from ..reporting.result import Report
from ..reporting.wording import worded
from . import plan
from .tile import Tile, schedule_of_tiles


@dataclass(frozen=True, eq=False)
class TiledResult(Outcome):
    """Like ``Result``, with lazy dask arrays.

    Compute them together, as :meth:`compute` and :meth:`save` do, and each tile is solved once.
    """

    message: str
    _like: io.Picture = field(repr=False)  # The metadata to save, and the files to spare.

    @cached_property
    def _part(self) -> Restoration:
        """A small part of each channel, which is restored when the result is first judged."""
        return restore_job(cropped(self._job, _telling_box(self._job)))

    @cached_property
    def report(self) -> Report:
        return Report.of(self._part.audit)

    @cached_property
    def diagnosis(self) -> tuple[Diagnosis, ...]:
        if not isinstance(self.excluded, np.ndarray):
            return self._part.diagnosis
        return diagnoses(self._job, self.excluded, self._part._samples)

    def compute(self, **options: Any) -> "TiledResult":
        """Solve all the tiles.

        Parameters
        ----------
        **options
            They go to ``dask.compute``.

        Returns
        -------
        TiledResult
            The same result with NumPy arrays.
        """
        import dask

        names: tuple[str, ...] = ("image", "negative_mask", "active_set", "excluded", "_points")
        names += ("replicates", "uncertainty")
        (layers,) = dask.compute({name: getattr(self, name) for name in names}, **options)
        return replace(self, **layers)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Stream the result to a file, best a .zarr one, which appears whole or not at all.

        If a picture was restored, the file keeps its voxel size, header and other metadata.

        Parameters
        ----------
        path : str or path
            Its ending gives the format.
        overwrite : bool
            Whether a file of that name may be replaced.
        """
        io.write(path, io.result_pictures(self, self._like), overwrite=overwrite)


def restore_tiled(
    image: Any,
    psf: Any = None,
    model: Model | PerChannel = Auto(),
    *,
    tile: int | Sequence[int] | None = None,
    boundary: Boundary = "unknown",
    axes: Any = None,
    mask: Any = None,
    background: Any = None,
    dtype: DTypeLike | None = None,
    callback: Callback | None = None,
    channel_axis: int | None = None,
    variance: Any = None,
    made_for: Any = None,
    replicates: int = 0,
) -> TiledResult:
    """Restore data that are too large for memory, plane by plane and tile by tile.

    The automatic choices are made now, once, on a few blocks. The tiles are solved only when the
    result is saved or computed.

    Parameters
    ----------
    image : array or io.Picture
        Any array that can be read in pieces, such as a dask or Zarr array.
    psf, model, boundary, axes, mask, background, dtype, channel_axis, variance, made_for
        As for :func:`restore`.
    tile : int or sequence of int, optional
        The size of a tile on the blurred axes, without its overlap. By default it follows from
        the free memory.
    callback : callable, optional
        As for :func:`restore`, but it is called where each tile is solved.
    replicates : int, optional
        As for :func:`restore`. They are lazy too.

    Returns
    -------
    TiledResult
        A result whose arrays are dask arrays.

    Examples
    --------
    >>> from napari_l1deblur import Bounded, restore_tiled, samples
    >>> sky = samples.stars()
    >>> tiled = restore_tiled(sky.observed[:128, :128], sky.psf, Bounded(weight=0.01), tile=64)
    >>> tiled.image.numblocks
    (2, 2)
    >>> tiled.save("sky.zarr")
    """
    recipe = Recipe(psf, model, boundary, axes, channel_axis, background, dtype, made_for)
    job = checked_job(image, recipe, mask, variance).with_replicates(replicates)
    result = tiled_job(job, tile, callback)
    if not isinstance(image, io.Picture):
        return result
    return replace(result, _like=replace(image, source=image.source or result._like.source))


def tiled_job(
    given: Job, tile: int | Sequence[int] | None = None, callback: Callback | None = None
) -> TiledResult:
    import dask.array as da  # It is slow to load, and most runs need no tiles.
    from dask.highlevelgraph import HighLevelGraph

    shape = plan.tile_shape(given, tile)
    in_parts = shape != given.plane_shape
    with use_cores():
        job = choose(given, Progress(callback).choosing, in_parts=in_parts)

    sizes = dict(zip(job.axes, shape, strict=True))
    chunks = da.core.normalize_chunks(
        tuple(sizes.get(a, 1) for a in range(len(job.shape))), job.shape
    )
    blocks = tiles(job, shape)
    name, halo = f"restore-{uuid.uuid4().hex}", plan.halo(job)
    schedules = _schedule_tasks(job, name) if in_parts else {}
    tasks = {}
    for number, block in enumerate(blocks):
        index = [i.start // sizes[a] if isinstance(i, slice) else i for a, i in enumerate(block)]
        solve = Tile.of(job, block, halo, (number, len(blocks)), callback).solve
        tasks[(name, *index)] = (
            solve,
            (f"{name}-schedule", channel_of(job, block)) if schedules else None,
        )

    def layer(part: int, dtype: DTypeLike, *leading: int) -> Any:
        own, first = f"{name}-{part}", (0,) * len(leading)
        picks = {(own, *first, *key[1:]): (operator.getitem, key, part) for key in tasks}
        graph = HighLevelGraph({name: tasks | schedules, own: picks}, {name: set(), own: {name}})
        pieces = (*((n,) for n in leading), *chunks)
        return da.Array(graph, own, pieces, meta=np.empty((0,) * len(pieces), dtype))

    notes = assemble.notes_of(given, job, Tiled(len(blocks), shape))
    layers = layer(0, job.dtype), layer(1, bool), layer(2, np.uint8), layer(3, np.uint8)
    points = layer(4, job.dtype) if assemble.has_components(job) else None
    errors = {}
    if job.replicates:
        notes = (*notes, Replicated(job.replicates))
        errors["replicates"] = layer(5, job.dtype, job.replicates)
        errors["uncertainty"] = layer(6, job.dtype)
    recipe, message = assemble.recipe_of(job), str(worded(*notes))
    like = io.Picture(layers[0], source=Source(backing_files(job.image)))
    return TiledResult(*layers, points, recipe, notes, job, message, like, **errors)


def _telling_box(job: Job) -> Region:
    """Of a few boxes spread over the data, the most vivid, with all its channels."""
    shape = crop_shape(job.plane_shape, core_shape(job.blur(0).kernel), 2**18)
    observation = (
        (observe(job, block), block) for block in islice(spread_out(tiles(job, shape)), 8)
    )
    _, block = max(observation, key=lambda pair: pair[0].deviation if pair[0] else -1)
    box = [i if isinstance(i, slice) else slice(i, i + 1) for i in block]
    return tuple(slice(0, job.channels) if a == job.channel_axis else s for a, s in enumerate(box))


def _schedule_tasks(job: Job, name: str) -> dict[Any, Any]:
    """For each channel, a task that solves one sample block to set the schedule of its tiles."""
    tasks, margins = {}, (0,) * len(job.axes)
    for channel in range(job.channels):
        samples = [
            Tile.of(job, each, margins, (0, 1), None) for each in schedule_samples(job, channel)
        ]
        tasks[f"{name}-schedule", channel] = (partial(schedule_of_tiles, samples),)
    return tasks
