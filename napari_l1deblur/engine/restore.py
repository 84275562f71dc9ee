"""The front door: check the input once, make the choices, run the solver, build the Result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from . import choices, memory
from .arrays import Array
from .cores import use_cores
from .job import Block, Job, nothing_trusted
from .models import Auto, Model, PerChannel
from .observation import Observation
from .operators.geometry import Boundary
from .pace import Pace
from .result import Recipe, Result, State, combined_history
from .solvers import loop

Callback = Callable[[State], object]


def restore(
    image: Any,
    psf: Any,
    model: Model | PerChannel = Auto(),
    *,
    boundary: Boundary = "unknown",
    axes: Any = None,
    mask: Any = None,
    background: Any = None,
    dtype: DTypeLike | None = None,
    callback: Callback | None = None,
    channel_axis: int | None = None,
) -> Result:
    """Restore a blurred, noisy image.

    Parameters
    ----------
    image : array
        It is never written to. NaN and infinite pixels are left out of the fit.
    psf : array, list of arrays or PartialFourier
        Non-negative, with its centre at index ``n // 2``; it is normalised to sum 1. A list
        holds one for each channel.
    model : Model
        The objective and its solver. The default chooses everything from the data.
    boundary : {"unknown", "reflect", "periodic", "zero"}
        What lies past the frame. "unknown" estimates that margin too.
    axes : sequence of int, optional
        The blurred axes, by default the last ``psf.ndim``. The others hold independent images.
    mask : array of bool, optional
        True where a pixel is trusted.
    background : float, array or "estimate", optional
        Subtracted before and added back after. None means 0, except that ``Auto`` estimates it.
    dtype : float32 or float64, optional
        Working precision; by default float64 for float64 input, else float32.
    callback : callable, optional
        Gets a ``State`` each iteration. Raising ``StopIteration`` ends the run there.
    channel_axis : int, optional
        Each index along it gets its own automatic choices. By default a last axis of up to 4
        that is not blurred, or an axis of up to 6 whose images differ in brightness or noise.

    Returns
    -------
    Result
    """
    recipe = Recipe(psf, model, boundary, axes, channel_axis, background, dtype)
    job = Job.checked(image, mask, recipe)
    job.warn()
    return restore_job(job, callback)


def restore_job(job: Job, callback: Callback | None = None) -> Result:
    memory.refuse_if_too_large(job.bytes_in_one_piece(), "Use restore_tiled, or crop the image.")
    chosen = isinstance(job.models[0], Auto)
    reporter = Reporter(callback, len(job.planes()))
    with use_cores():
        job = choices.resolved(job, watch=reporter.choosing if callback else None)
        layers: list[Array] = []
        outcomes: list[Ending] = []
        for reporter.plane, plane in enumerate(job.planes()):
            skipped = reporter.stopped and bool(outcomes)
            solved = unsolved(job, plane) if skipped else solve_block(job, plane, reporter)
            # Made only now, so that they do not add to the solver's peak.
            layers = layers or [np.empty(job.shape, part.dtype) for part in solved.layers]
            for layer, part in zip(layers, solved.layers, strict=True):
                layer[plane] = part
            if solved.outcome is not None:
                outcomes.append(solved.outcome)
    if not outcomes:
        raise nothing_trusted()
    history = combined_history([outcome.history for outcome in outcomes])
    last = next((o for o in outcomes[::-1] if not o.converged), outcomes[-1])
    message = f"{describe_choice(job)} {last.message}" if chosen else last.message
    if len(outcomes) < reporter.planes:
        message += f" {reporter.planes - len(outcomes)} of the planes are as they were."
    image, negative_mask, active_set = layers
    return Result(
        image,
        negative_mask,
        active_set,
        job.recipe(),
        len(history),
        last.converged,
        f"{message} {job.advice}".strip(),
        history,
    )


def describe_choice(job: Job) -> str:
    phrases = [model.describe() for model in job.models]
    if len(phrases) > 1:
        phrases = [f"for channel {i}, {phrase}" for i, phrase in enumerate(phrases)]
    level = (
        f", on a background of {job.background:.4g}" if isinstance(job.background, float) else ""
    )
    return f"Chose {'; '.join(phrases)}{level}."


class Ending(NamedTuple):
    converged: bool
    message: str
    history: Array


class Solved(NamedTuple):
    layers: tuple[Array, Array, Array]  # The image, its negative pixels and its active set.
    outcome: Ending | None


def solve_block(job: Job, block: Block, reporter: "Reporter", pace: Pace | None = None) -> Solved:
    """Restore one block of a resolved job, following or recording a pace if there is one."""
    seen, model = job.observe(block), job.model_of(block)
    if seen is None:
        return unsolved(job, block)
    seen = model.trusting(seen)
    if pace is not None:
        seen = replace(seen, pace=pace)
        model = replace(model, tol=0.0, max_iter=pace.iterations) if pace.iterations else model
    watch = partial(reporter.solving, model, seen)
    outcome = loop.run(model.steps(seen), model.tol, model.max_iter, watch)
    history, (x, active_set) = outcome.history, outcome.solution
    history["objective"] *= seen.scale**model.degree
    history["residual"] *= seen.scale
    frame = seen.blur.geometry.frame_in_domain
    x = model.confine(x[frame] * seen.scale)
    image = (x + seen.background).astype(job.dtype, copy=False)
    layers = job.uncut(image), job.uncut(x < 0), job.uncut(active_set[frame])
    return Solved(layers, Ending(outcome.converged, outcome.message, history))


def unsolved(job: Job, block: Block) -> Solved:
    """A block left as it was."""
    image = job.uncut(job.cut(job.image, block).real.astype(job.dtype))
    return Solved((image, np.zeros(image.shape, bool), np.zeros(image.shape, np.uint8)), None)


class Reporter:
    """Turns solver steps into the states that a callback sees, and remembers a request to stop."""

    def __init__(self, callback: Callback | None, planes: int) -> None:
        self.callback, self.plane, self.planes, self.stopped = callback, 0, planes, False

    def choosing(self, seen: Observation, iteration: int, step: loop.Step, seconds: float) -> None:
        self._report("choosing", 0, 0.0, seen, iteration, step, seconds)

    def solving(
        self, model: Model, seen: Observation, iteration: int, step: loop.Step, seconds: float
    ) -> None:
        self._report("solving", model.max_iter, model.degree, seen, iteration, step, seconds)

    def _report(
        self,
        stage: Literal["choosing", "solving"],
        max_iter: int,
        degree: float,
        seen: Observation,
        iteration: int,
        step: loop.Step,
        seconds: float,
    ) -> None:
        if self.stopped:
            raise StopIteration
        if self.callback is None:
            return

        def image() -> Array:
            x = step.solution().x[seen.blur.geometry.frame_in_domain]
            return np.asarray(x * seen.scale + seen.background)

        objective, residual = step.objective * seen.scale**degree, step.residual * seen.scale
        try:
            self.callback(
                State(
                    iteration,
                    max_iter,
                    objective,
                    residual,
                    seconds,
                    self.plane,
                    self.planes,
                    stage,
                    image,
                )
            )
        except StopIteration:
            self.stopped = True
            raise
