"""What a solver yields, and the one loop that runs any solver."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..pace import Schedule

FREE, LOWER, UPPER, FLAT = 0, 1, 2, 3

HISTORY = np.dtype(
    [("objective", "f8"), ("residual", "f8"), ("seconds", "f8"), ("inner_iterations", "i8")]
)


class SolverError(ArithmeticError):
    """A solver produced values that are not finite."""


class Solution(NamedTuple):
    x: Array
    active_set: Array
    points: Array | None = None  # The part of x that is points, if the prior has two parts.


def solution(
    x: Array,
    *,
    lower: Array | None = None,
    upper: Array | None = None,
    flat: Array | None = None,
) -> Solution:
    """Pair an image with its active set; the bounds win over flatness."""
    active = np.zeros(x.shape, np.uint8)
    for code, where in ((FLAT, flat), (UPPER, upper), (LOWER, lower)):
        if where is not None:
            active[where] = code
    return Solution(x, active)


@dataclass(frozen=True)
class Step:
    """The state after one iteration. ``solution`` is valid until the solver is resumed."""

    objective: float
    residual: float
    solution: Callable[[], Solution]
    # What the tolerance bounds; by default the relative change of the objective.
    change: float | None = None
    inner_iterations: int = 0
    # Why the solver is done, or why it gives up, if it is or does.
    success: str = ""
    failure: str = ""
    # What to add to the message should the run end here without converging.
    caveat: str = ""
    # What the solver has adapted: the weight of the prior, if it finds its own, and its penalties.
    weight: float | None = None
    schedule: Schedule = ()


Steps = Iterator[Step]
Watcher = Callable[[int, Step, float], object]


class Run(NamedTuple):
    solution: Solution
    converged: bool
    message: str
    history: Array
    stopped: bool
    weight: float | None
    schedule: Schedule


def run(steps: Steps, tol: float, max_iter: int, watch: Watcher | None = None) -> Run:
    """Iterate until the change is within ``tol``, or ``watch`` raises ``StopIteration``."""
    started = time.perf_counter()
    history: list[tuple[float, float, float, int]] = []
    previous = math.inf

    def ended(step: Step, converged: bool, message: str, stopped: bool = False) -> Run:
        final = step.solution()
        if not np.isfinite(final.x).all():
            raise _diverged(len(history))
        table = np.array(history, HISTORY)
        return Run(final, converged, message, table, stopped, step.weight, step.schedule)

    for iteration, step in enumerate(steps, start=1):
        if not (math.isfinite(step.objective) and math.isfinite(step.residual)):
            raise _diverged(iteration)
        seconds = time.perf_counter() - started
        history.append((step.objective, step.residual, seconds, step.inner_iterations))
        try:
            if watch is not None:
                watch(iteration, step, seconds)
        except StopIteration:
            return ended(step, False, f"Stopped on request at iteration {iteration}.", True)
        if step.success or step.failure:
            return ended(step, not step.failure, step.failure or step.success)
        change = relative_change(previous, step.objective) if step.change is None else step.change
        if change <= tol:
            return ended(step, True, f"Converged: the change fell to {tol:g} or less.")
        if iteration >= max_iter:
            message = f"Reached the limit of {max_iter} iterations (max_iter). {step.caveat}"
            return ended(step, False, message.strip())
        previous = step.objective
    raise SolverError("The solver ended without a result.")


def relative_change(before: float, after: float, floor: float = 1e-300) -> float:
    """Landi's (2015) stopping measure (18)."""
    return 0.0 if before == after else abs(after - before) / max(abs(after), floor)


def _diverged(iteration: int) -> SolverError:
    return SolverError(
        f"The solver produced values that are not finite at iteration {iteration}. "
        "Try a larger weight, another solver or float64 precision."
    )
