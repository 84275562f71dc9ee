"""Taking a checked job through the stages: choose, then prepare, solve and finish each plane."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np

from .. import memory
from ..arrays import Array
from ..cores import each_on_a_core, use_cores
from ..diagnosis.pixels.outliers import screened
from ..models import Model
from ..notes import Replicated
from ..observation import Observation
from ..planning.blocks import Block, channel_of, model_of, planes, spread_out, tiles
from ..planning.choose import choose, sample_shape
from ..planning.footprint import bytes_in_one_piece, planes_at_once
from ..planning.in_parts import follows_samples, on_schedule
from ..planning.job import Job
from ..planning.observe import observe
from ..schedule import UNSCHEDULED, Schedule
from ..solvers import loop
from . import assemble
from .assemble import Part, Solved, light_of
from .progress import Callback, Progress
from .replicates import Fit, replicates_of, scatter
from .result import Restoration

S = TypeVar("S")
_SCHEDULE_SAMPLES = 4


def restore_job(
    given: Job, callback: Callback | None = None, *, in_order: bool = False
) -> Restoration:
    """Unless the planes are taken ``in_order``, several threads may call the callback."""
    fewer = "ask for fewer replicates, " if given.replicates else ""
    remedy = f"Use restore_tiled, {fewer}or crop the image."
    memory.refuse_if_too_large(bytes_in_one_piece(given), remedy)
    progress = Progress(callback, len(planes(given)), replicates=given.replicates)
    layers: list[Array] = []
    replicates = np.full((given.replicates, *given.shape), np.nan, given.dtype)
    uncertainty = np.empty(given.shape if given.replicates else 0, given.dtype)
    with use_cores():
        job = choose(given, progress.choosing if callback else None)
        lock, blocks, solved = threading.Lock(), planes(job), threading.Event()
        schedules = [_schedule_in_one_piece(job, channel) for channel in range(job.channels)]

        def restored(number: int) -> Part:
            plane, own = blocks[number], progress.of_plane(number)
            if progress.stopped.is_set() and solved.is_set():
                part = assemble.untouched(job, plane)
            else:
                part = restore_block(job, plane, own, schedules[channel_of(job, plane)])
            if part.sample:
                solved.set()
            with lock:
                if not layers:  # Made only now, so that they do not add to the solver's peak.
                    layers.extend(np.empty(job.shape, each.dtype) for each in part.layers)
            for layer, each in zip(layers, part.layers, strict=True):
                layer[plane] = each
            part = part._replace(layers=())
            for index, each in enumerate(part.replicates):
                replicates[index][plane] = each
            if job.replicates:
                uncertainty[plane] = scatter(replicates[(slice(None), *plane)])
            return part

        parts = each_on_a_core(restored, len(blocks), 1 if in_order else planes_at_once(job))
    result = assemble.of_planes(given, job, parts, layers)
    if not job.replicates:
        return result
    if progress.stopped.is_set():
        return replace(result, notes=(*result.notes, Replicated(0)))
    notes = (*result.notes, Replicated(job.replicates))
    return replace(result, notes=notes, replicates=replicates, uncertainty=uncertainty)


def restore_block(
    job: Job, block: Block, progress: Progress, schedule: Schedule | None = None
) -> Part:
    """Restore one block of a job with no choice left, at its own schedule or a given one."""
    solved = _solve(job, block, progress, schedule)
    return (
        assemble.untouched(job, block) if solved is None else assemble.of_block(job, block, solved)
    )


def schedule_samples(job: Job, channel: int) -> list[Block]:
    own = [block for block in tiles(job, sample_shape(job)) if channel_of(job, block) == channel]
    return list(islice(spread_out(own), _SCHEDULE_SAMPLES))


def schedule_of(samples: Sequence[S], read: Callable[[S], tuple[Job, Block]]) -> Schedule | None:
    """That of the sample with the most structure; None if all are blank."""
    observed = (observe(*read(sample)) for sample in samples)
    contrasts = [0.0 if observation is None else observation.deviation for observation in observed]
    job, block = read(samples[int(np.argmax(contrasts))])
    if max(contrasts) == 0 or (solved := _solve(job, block, Progress(None), None)) is None:
        return None
    observation, run, *_ = solved
    schedule = Schedule(len(run.history), run.penalties, run.strides, run.converged, run.message)
    return schedule.for_scale(1 / observation.scale, model_of(job, block).degree)


def _schedule_in_one_piece(job: Job, channel: int) -> Schedule | None:
    if not follows_samples(job.model(channel)) or sample_shape(job) == job.plane_shape:
        return None
    return schedule_of(schedule_samples(job, channel), lambda block: (job, block))


def _solve(job: Job, block: Block, progress: Progress, schedule: Schedule | None) -> Solved | None:
    observation, model = observe(job, block), model_of(job, block)
    if observation is None:
        return None
    raw = observation.data
    if not job.refits:
        observation = screened(observation, model.outliers, model.saturation)
    before = light_of(observation, raw)
    light = before, before - light_of(observation, observation.data)
    del raw
    if schedule is not None:
        model = on_schedule(model, schedule.iterations)
    clean = observation if job.replicates else None
    observation = model.prepare(observation)
    floor = observation.stars.floor if clean and observation.stars else 0.0
    scaled = (schedule or UNSCHEDULED).for_scale(observation.scale, model.degree)
    steps = model.steps(_with_exposures(job, block, model, observation), None, scaled)
    observation = observation.with_stars(None)  # The problem holds all that is needed of them.
    watch = partial(progress.solving, model, job.axes, observation)
    run = loop.run(steps, model.tol, model.max_iter, watch, with_minimiser=clean is not None)
    if schedule is not None and len(run.history) == schedule.iterations and not run.stopped:
        run = run._replace(converged=schedule.converged, message=schedule.ending)
    if clean is None:
        return Solved(observation, run, light)
    fit = Fit.of(clean, observation, floor, run)
    return Solved(
        observation, run, light, replicates_of(job, block, model, fit, schedule, progress)
    )


def _with_exposures(job: Job, block: Block, model: Model, prepared: Observation) -> Observation:
    """The other solvers need a single convolution, and so fit the coadd."""
    if not (job.refits and model.has_thin_margin):
        return prepared
    refit, narrowing = job.refits[channel_of(job, block)], model.narrowing - model.sieve
    return replace(prepared, refit=lambda problem: refit(problem, prepared, narrowing))
