"""The last stage: from solutions to a ``Result`` and its wording."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .arrays import Array
from .blocks import Block, cut, model_of, uncut
from .check import nothing_trusted
from .job import Job
from .models import Auto, Model, PerChannel
from .observation import Observation
from .result import Recipe, Result
from .reuse import recorded
from .solvers.loop import HISTORY, Run


def of_block(job: Job, block: Block, seen: Observation, run: Run) -> Result:
    model, frame = model_of(job, block), seen.operator.geometry.frame_in_domain
    history = run.history.copy().view(np.recarray)
    history.objective *= seen.scale**model.degree
    history.residual *= seen.scale
    x = model.confine(run.solution.x[frame] * seen.scale)
    image = (x + seen.background).astype(job.dtype, copy=False)
    return Result(
        uncut(job, image),
        uncut(job, x < 0),
        uncut(job, run.solution.active_set[frame]),
        recipe_of(job),
        len(history),
        run.converged,
        run.message,
        history,
    )


def untouched(job: Job, block: Block) -> Result:
    """A block left as it was, after no iteration."""
    image = uncut(job, cut(job, job.image, block).real.astype(job.dtype))
    masks = np.zeros(image.shape, bool), np.zeros(image.shape, np.uint8)
    return Result(image, *masks, recipe_of(job), 0, False, "", np.recarray(0, HISTORY))


def of_planes(given: Job, job: Job, parts: list[Result]) -> Result:
    """The figures and message of all planes together; ``job`` is ``given`` with its choices."""
    solved = [part for part in parts if part.iterations]
    if not solved:
        raise nothing_trusted()
    last = next((part for part in solved[::-1] if not part.converged), solved[-1])
    left = len(parts) - len(solved)
    ending = last.message + f" {left} of the planes are as they were." * (left > 0)
    history = _combined_history([part.history for part in solved])
    return replace(
        last, iterations=len(history), message=message(given, job, ending), history=history
    )


def message(given: Job, job: Job, ending: str) -> str:
    chosen = [_choice_in_words(job)] if isinstance(given.models[0], Auto) else []
    return " ".join([*chosen, ending, *job.notes])


def layers(result: Result) -> tuple[Array, ...]:
    return result.image, result.negative_mask, result.active_set


def with_layers(result: Result, arrays: Sequence[Array]) -> Result:
    image, negative_mask, active_set = arrays
    return replace(result, image=image, negative_mask=negative_mask, active_set=active_set)


def recipe_of(job: Job) -> Recipe:
    model: Model | PerChannel = job.models[0]
    if job.channel_axis is not None and len(job.models) > 1:
        model = PerChannel(job.channel_axis, job.models)
    psfs = [response.psf for response in job.responses]
    psf, channel_axis = (psfs, job.channel_axis) if len(psfs) > 1 else (psfs[0], None)
    # Counted from the end, the axes also fit a series of such images.
    axes = tuple(axis - len(job.shape) for axis in job.axes)
    made_for, dtype = recorded(job.made_for, job.background), job.dtype.name
    return Recipe(psf, model, job.boundary, axes, channel_axis, job.background, dtype, made_for)


def _choice_in_words(job: Job) -> str:
    phrases = [model.describe() for model in job.models]
    if len(phrases) > 1:
        phrases = [f"for channel {i}, {phrase}" for i, phrase in enumerate(phrases)]
    level = (
        f", on a background of {job.background:.4g}" if isinstance(job.background, float) else ""
    )
    return f"Chose {'; '.join(phrases)}{level}."


def _combined_history(histories: Sequence[Array]) -> np.recarray:
    """The history of independent planes as of one problem; a finished plane keeps its values."""
    combined = np.zeros(max(map(len, histories)), HISTORY)
    for history in histories:
        held = history[np.minimum(np.arange(len(combined)), len(history) - 1)]
        combined["objective"] += held["objective"]
        combined["residual"] = np.hypot(combined["residual"], held["residual"])
        combined["seconds"] += held["seconds"]
        combined["inner_iterations"][: len(history)] += history["inner_iterations"]
    return combined.view(np.recarray)
