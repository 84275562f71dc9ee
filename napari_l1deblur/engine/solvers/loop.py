"""What a solver yields, and the one loop that runs any solver."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Region
from ..operators.filters import box_mean
from ..operators.spots import Spots
from ..schedule import Penalties, Stride

FREE, LOWER, UPPER, FLAT = 0, 1, 2, 3
_GLIMPSE = 2**16  # The pixels by which settling is judged.
_MOST_THINNING = 4  # More would miss details, so that a large plane ended before its sample.
_PATCH = 32  # The side, in pixels, of the places that count as changing or not.

HISTORY = np.dtype(
    [("objective", "f8"), ("residual", "f8"), ("seconds", "f8"), ("inner_iterations", "i8")]
)


class SolverError(ArithmeticError):
    """A solver produced values that are not finite."""


class Solution(NamedTuple):
    x: Array
    active_set: Array
    # If the prior has two parts, a solver gives the smooth one as x, and these beside it.
    spots: Spots | None = None
    # From a solver that only nears the lower bound: what it cannot tell from that bound.
    negligible: float | None = None
    points: Array | None = None  # Once it is finished, x is the whole, and this the points' part.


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
    # What the solver has adapted: the weight of the prior, if it finds its own, and its course.
    weight: float | None = None
    penalties: Penalties = ()
    strides: tuple[Stride, ...] = ()
    # A new array of some pixels of the iterate, at little cost.
    glimpse: Callable[[Region], Array] | None = None
    # A guess at how many iterations the run will take in all.
    expected: float | None = None
    # Where ``solution`` is finished: the solver's own.
    minimiser: Callable[[], Solution] | None = None


Steps = Iterator[Step]
Watcher = Callable[[int, Step, float], object]


class Run(NamedTuple):
    solution: Solution
    converged: bool
    message: str
    history: Array
    stopped: bool
    weight: float | None
    penalties: Penalties
    strides: tuple[Stride, ...]
    minimiser: Solution | None = None  # The solution before it was finished, if that was asked for.


def run(
    steps: Steps,
    tol: float,
    max_iter: int,
    watch: Watcher | None = None,
    *,
    with_minimiser: bool = False,
) -> Run:
    """Iterate until the change is within ``tol``, or ``watch`` raises ``StopIteration``."""
    started = time.perf_counter()
    history: list[tuple[float, float, float, int]] = []
    previous = math.inf

    def ended(step: Step, converged: bool, message: str, stopped: bool = False) -> Run:
        final = step.solution()
        if not np.isfinite(final.x).all():
            raise _diverged(len(history))
        table = np.array(history, HISTORY)
        own = (step.minimiser or step.solution)() if with_minimiser else None
        adapted = step.weight, step.penalties, step.strides
        return Run(final, converged, message, table, stopped, *adapted, own)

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
            return ended(step, True, f"Converged after {iteration} iterations.")
        if iteration >= max_iter:
            message = f"Ran all {max_iter} iterations. {step.caveat}"
            return ended(step, False, message.strip())
        previous = step.objective
    raise SolverError("The solver ended without a result.")


class _Course(NamedTuple):
    window: tuple[int, int]  # The least and the most iterations over which progress is judged.
    decay: float  # It slows down about with this power of the iteration.


_SETTLING, _GAINING = _Course((5, 15), 2.0), _Course((3, 12), 3.0)


class _Seen(NamedTuple):
    pixels: Array
    objective: float


def until_settled(steps: Steps, frame: Region, share: float, noise: float) -> Steps:
    """End once an iteration changes the image by less than a share of its contrast and noise."""

    def pace(then: _Seen, now: _Seen) -> float:
        moved = float(np.sqrt(np.mean((now.pixels - then.pixels) ** 2)))
        return moved / (share * math.hypot(now.pixels.std(), noise) or math.inf)

    return _until_slow(steps, frame, pace, _SETTLING)


def until_little_gain(
    steps: Steps, frame: Region, least: float, noise: float, least_share: float = 0.0
) -> Steps:
    """End once an iteration lowers the objective by a small share, where the image still changes.

    For a negative log probability, that suits dim and bright images alike, and empty ones too.
    The ``least_share`` of the image always counts as changing.
    """
    pixels, side = _pixels(frame), _PATCH // _thinning(frame) | 1

    def pace(then: _Seen, now: _Seen) -> float:
        before, after = (np.sqrt(seen.pixels.clip(0) + 10 * noise) for seen in (then, now))
        changes = box_mean((after - before) ** 2, side).astype(float) + 1e-30
        changing = max(float(changes.mean() ** 2 / np.mean(changes**2)), least_share)
        # Noise alone leaves a half for each pixel. What a wrong PSF leaves counts as noise too.
        return abs(then.objective - now.objective) / (
            least * changing * max(now.objective, pixels / 2)
        )

    return _until_slow(steps, frame, pace, _GAINING)


def _until_slow(
    steps: Steps, frame: Region, pace: Callable[[_Seen, _Seen], float], course: _Course
) -> Steps:
    """``pace`` measures the progress between two iterates. The run ends at 1 for each iteration."""
    some = (*frame[:-2], *(slice(s.start, s.stop, _thinning(frame)) for s in frame[-2:]))
    earlier: deque[_Seen] = deque()
    for iteration, step in enumerate(steps, start=1):
        pixels = step.glimpse(some) if step.glimpse else step.solution().x[some].copy()
        now = _Seen(pixels, step.objective)
        # A long run can stall for a few iterations, and so is judged on its last third.
        if len(earlier) > np.clip(iteration // 3, *course.window):
            earlier.popleft()
        if len(earlier) >= course.window[0]:
            excess = pace(earlier[0], now) / len(earlier)
            step = replace(step, expected=iteration * excess ** (1 / course.decay))
            if excess <= 1:
                step = replace(step, success=f"The image settled after {iteration} iterations.")
        earlier.append(now)
        yield step


def _pixels(frame: Region) -> int:
    return math.prod(span.stop - span.start for span in frame)


def _thinning(frame: Region) -> int:
    return min(max(round(math.sqrt(_pixels(frame) / _GLIMPSE)), 1), _MOST_THINNING)


def relative_change(before: float, after: float, floor: float = 1e-300) -> float:
    """Landi's (2015) stopping measure (18)."""
    return 0.0 if before == after else abs(after - before) / max(abs(after), floor)


def _diverged(iteration: int) -> SolverError:
    return SolverError(
        f"The solver produced values that are not finite at iteration {iteration}. "
        "Try a larger weight, another solver or float64 precision."
    )
