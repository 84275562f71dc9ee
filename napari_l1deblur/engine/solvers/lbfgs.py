"""Preconditioned L-BFGS (Liu and Nocedal 1989), with a backtracking line search.

The direction comes from the compact form of Byrd, Nocedal and Schnabel (1994), which reads the
pairs s and y twice where the two-loop recursion makes a dozen passes.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from ..arrays import Array, add_scaled, on_all_cores
from ..cores import compiled, over_rows
from .loop import relative_change

_WINDOW = 5  # Single steps vary too much to judge convergence by.
_RUN = 1024  # Summed in the working precision, and within the fastest cache.


class Point(Protocol):
    @property
    def objective(self) -> float: ...
    @property
    def gradient(self) -> Array: ...
    @property
    def curvature(self) -> Array:
        """About the Hessian's diagonal, and above 0."""


P = TypeVar("P", bound=Point)


def lbfgs(
    evaluate: Callable[[Array], P],
    x: Array,
    memory: int = 4,
    roots: int = 0,
) -> Iterator[tuple[P, float]]:
    """Move the vector x in place. Yield its evaluation, and the objective's relative change.

    So many ``roots`` come first in x. A step that takes them past zero is mirrored, unless it then
    fails. Dark lines would otherwise remain wherever the root of an image changes its sign.
    """
    here, floor = evaluate(x), 1e-3 * x.size
    pairs, mirrored = Pairs(x, memory), np.empty(roots, x.dtype)
    objectives = deque([math.inf], maxlen=_WINDOW)
    while True:
        s, y, slope = pairs.step(here.gradient, here.curvature)
        objective, length = here.objective, 1.0
        del here  # All that is needed of it is in s and y.
        on_all_cores(_advance, x[:roots], s[:roots], mirrored)
        x[roots:] += s[roots:]
        for attempt in range(12):
            here = evaluate(x)
            if here.objective <= objective + 1e-4 * length * min(slope, 0):
                add_scaled(y, 1.0, here.gradient)
                pairs.keep()
                break
            del here
            if attempt == 0:
                add_scaled(x[:roots], -1.0, mirrored)
                add_scaled(s[:roots], -1.0, mirrored)
            add_scaled(x, -0.7, s)
            s *= s.dtype.type(0.3)
            length *= 0.3
        else:
            add_scaled(x, -1.0, s)
            here = evaluate(x)
            pairs.clear()
        change = relative_change(objectives[0], here.objective, floor) / _WINDOW
        objectives.append(here.objective)
        yield here, change


class Pairs:
    """The latest steps s, and the changes y of the gradient along them, in a ring."""

    def __init__(self, x: Array, memory: int) -> None:
        self._s, self._y = (np.empty((memory, x.size), x.dtype) for _ in range(2))
        self._rows: list[int] = []  # Oldest first.
        self._sy = np.zeros((memory, memory))
        self._next, self._length = 0, 1.0

    def step(self, gradient: Array, curvature: Array) -> tuple[Array, Array, float]:
        """A new s, a new y that so far is the negative gradient, and the slope along s."""
        rows, runs = np.array(self._rows, np.int64), -(-gradient.size // _RUN)
        arrays = self._s, self._y, rows, gradient, curvature
        sums = np.zeros((runs, len(rows) + 3, len(rows)))

        def products(*part: int) -> None:
            _products(*arrays, np.empty(_RUN, gradient.dtype), sums, *part)

        over_rows(products, runs, gradient.size)
        of_s, of_y = self._factors(rows, sums.sum(axis=0))
        unused = set(range(len(self._s))) - set(self._rows)
        self._next = min(unused) if unused else self._rows.pop(0)
        factors, slopes = np.array([of_s, of_y], gradient.dtype), np.empty(runs)

        def combine(*part: int) -> None:
            length, line = gradient.dtype.type(self._length), np.empty(_RUN, gradient.dtype)
            _combine(*arrays, factors, length, self._next, line, slopes, *part)

        over_rows(combine, runs, gradient.size)
        return self._s[self._next], self._y[self._next], float(slopes.sum())

    def keep(self) -> None:
        self._rows.append(self._next)

    def clear(self) -> None:
        self._rows.clear()

    def _factors(self, rows: Array, sums: Array) -> tuple[Array, Array]:
        """Of each s, and of each preconditioned y, in the product of the inverse Hessian."""
        sg, yg, sy, yy = sums[0], sums[1], sums[2], sums[3:]
        if rows.size:
            self._sy[rows, rows[-1]] = sy
        upper, yy = np.triu(self._sy[np.ix_(rows, rows)]), yy + np.triu(yy, 1).T
        factors, used = np.zeros((2, rows.size)), np.diag(upper) > 0  # Else the curve bent down.
        if used.any():
            upper, yy = upper[np.ix_(used, used)], yy[np.ix_(used, used)]
            self._length = length = upper[-1, -1] / yy[-1, -1]
            shares = np.linalg.solve(upper, sg[used])
            pushed = np.diag(upper) * shares + length * (yy @ shares - yg[used])
            factors[:, used] = np.linalg.solve(upper.T, pushed), -length * shares
        return factors[0], factors[1]


@compiled
def _advance(roots: Array, step: Array, mirrored: Array) -> None:
    for i in range(roots.size):
        moved = roots[i] + step[i]
        mirrored[i] = abs(moved) - moved
        roots[i], step[i] = abs(moved), step[i] + mirrored[i]


@compiled
def _inner(a: Array, b: Array) -> float:
    total = a[0] * np.float32(0)
    for i in range(a.size):
        total += a[i] * b[i]
    return total  # type: ignore[no-any-return]


@compiled
def _products(
    s: Array,
    y: Array,
    rows: Array,
    gradient: Array,
    curvature: Array,
    line: Array,
    sums: Array,
    first: int,
    last: int,
) -> None:
    """For each pair: s·g, y·Dg, s·(the latest y), and y·D(each y), with D the preconditioner."""
    for run in range(first, last):
        span = slice(run * _RUN, (run + 1) * _RUN)
        g, c = gradient[span], curvature[span]
        for a in range(rows.size):
            own = y[rows[a], span]
            for i in range(g.size):
                line[i] = own[i] / c[i]
            sums[run, 0, a] = _inner(g, s[rows[a], span])
            sums[run, 1, a] = _inner(g, line)
            sums[run, 2, a] = _inner(s[rows[a], span], y[rows[rows.size - 1], span])
            for b in range(a, rows.size):
                sums[run, 3 + a, b] = _inner(y[rows[b], span], line)


@compiled
def _combine(
    s: Array,
    y: Array,
    rows: Array,
    gradient: Array,
    curvature: Array,
    factors: Array,
    length: float,
    target: int,
    line: Array,
    slopes: Array,
    first: int,
    last: int,
) -> None:
    for run in range(first, last):
        span = slice(run * _RUN, (run + 1) * _RUN)
        g, c = gradient[span], curvature[span]
        for i in range(g.size):
            line[i] = length * g[i]
        for a in range(rows.size):
            own, factor = y[rows[a], span], factors[1, a]
            for i in range(g.size):
                line[i] += factor * own[i]
        for i in range(g.size):
            line[i] /= c[i]
        for a in range(rows.size):
            own, factor = s[rows[a], span], factors[0, a]
            for i in range(g.size):
                line[i] += factor * own[i]
        step, change = s[target, span], y[target, span]
        for i in range(g.size):
            step[i] = -line[i]
        for i in range(g.size):
            change[i] = -g[i]
        slopes[run] = _inner(g, step)
