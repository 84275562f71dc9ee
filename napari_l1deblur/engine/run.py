"""Taking a checked job through the stages: choose, then pose, solve and report each plane."""

import threading
from functools import partial

import numpy as np

from . import memory, report
from .arrays import Array
from .blocks import Block, model_of, planes
from .choose import choose
from .cores import each_on_a_core, use_cores
from .footprint import bytes_in_one_piece, planes_at_once
from .job import Job
from .observation import Observation
from .observe import observe
from .pace import Pace, rescaled
from .progress import Callback, Progress
from .result import Result
from .solvers import loop


def restore_job(given: Job, callback: Callback | None = None, *, in_order: bool = False) -> Result:
    """Unless the planes are taken ``in_order``, several threads may call the callback."""
    memory.refuse_if_too_large(bytes_in_one_piece(given), "Use restore_tiled, or crop the image.")
    progress = Progress(callback, len(planes(given)))
    layers: list[Array] = []
    with use_cores():
        job = choose(given, progress.choosing if callback else None)
        lock, blocks = threading.Lock(), planes(job)

        def restored(number: int) -> Result:
            plane, own = blocks[number], progress.of_plane(number)
            skipped = progress.stopped.is_set() and bool(solved)
            part = report.untouched(job, plane) if skipped else restore_block(job, plane, own)
            with lock:
                solved.extend([number] * bool(part.iterations))
                if not layers:  # Made only now, so that they do not add to the solver's peak.
                    layers.extend(np.empty(job.shape, each.dtype) for each in report.layers(part))
            for layer, each in zip(layers, report.layers(part), strict=True):
                layer[plane] = each
            return report.with_layers(part, [layer[plane] for layer in layers])

        solved: list[int] = []
        parts = each_on_a_core(restored, len(blocks), 1 if in_order else planes_at_once(job))
    return report.with_layers(report.of_planes(given, job, parts), layers)


def restore_block(job: Job, block: Block, progress: Progress, pace: Pace | None = None) -> Result:
    """Restore one block of a job with no choice left, at its own pace or a given one."""
    solved = _solve(job, block, progress, pace)
    return report.untouched(job, block) if solved is None else report.of_block(job, block, *solved)


def own_pace(job: Job, block: Block) -> Pace | None:
    """The pace at which a block is solved; None if it holds no data."""
    if (solved := _solve(job, block, Progress(None), None)) is None:
        return None
    seen, run = solved
    unit = seen.scale ** (model_of(job, block).degree - 2)
    return Pace(len(run.history), rescaled(run.schedule, unit))


def _solve(
    job: Job, block: Block, progress: Progress, pace: Pace | None
) -> tuple[Observation, loop.Run] | None:
    seen, model = observe(job, block), model_of(job, block)
    if seen is None:
        return None
    seen = model.as_fitted(seen)
    if pace is not None:
        model = model.at_pace(pace.iterations)
    schedule = rescaled(pace.schedule, seen.scale ** (2 - model.degree)) if pace else ()
    steps = model.solve(model.pose(seen), schedule)
    return seen, loop.run(steps, model.tol, model.max_iter, partial(progress.solving, model, seen))
