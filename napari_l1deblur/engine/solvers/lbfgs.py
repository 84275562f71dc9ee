"""Preconditioned L-BFGS (Liu and Nocedal 1989), with a backtracking line search."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

from ..arrays import Array, add_scaled, dot
from .loop import relative_change

_MEMORY = 4
_WINDOW = 5  # Single steps vary too much to judge convergence by.


class Point(Protocol):
    @property
    def unknowns(self) -> Array: ...
    @property
    def objective(self) -> float: ...
    @property
    def gradient(self) -> Array: ...


P = TypeVar("P", bound=Point)
# Applies a positive definite approximation of the inverse Hessian, in place.
Preconditioner = Callable[[Array], object]


def lbfgs(
    evaluate: Callable[[Array], P],
    start: Array,
    preconditioner: Callable[[P], Preconditioner],
) -> Iterator[tuple[P, float]]:
    """Yield each point, and the objective's relative change in an iteration."""
    here, floor = evaluate(start), 1e-3 * start.size
    del start
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    objectives = deque([math.inf], maxlen=_WINDOW)
    length = 1.0
    while True:
        precondition = preconditioner(here)
        direction = _two_loops(here.gradient, pairs, precondition, length)
        slope = dot(direction, here.gradient)
        for attempt in range(12 if slope > 0 else 0):
            s = direction * direction.dtype.type(-(0.3**attempt))
            there = evaluate(here.unknowns + s)
            if there.objective <= here.objective - 1e-4 * 0.3**attempt * slope:
                y = there.gradient - here.gradient
                if (sy := dot(s, y)) > 0:
                    pairs.append((s, y, sy))
                    direction[...] = y
                    precondition(direction)
                    length = sy / dot(y, direction)
                here = there
                break
        else:
            pairs.clear()
        change = relative_change(objectives[0], here.objective, floor) / _WINDOW
        objectives.append(here.objective)
        yield here, change


def _two_loops(
    gradient: Array,
    pairs: deque[tuple[Array, Array, float]],
    precondition: Preconditioner,
    length: float,
) -> Array:
    direction, shares = gradient.copy(), []
    for s, y, sy in reversed(pairs):
        shares.append(dot(s, direction) / sy)
        add_scaled(direction, -shares[-1], y)
    precondition(direction)
    direction *= length
    for s, y, sy in pairs:
        add_scaled(direction, shares.pop() - dot(y, direction) / sy, s)
    return direction
