"""Preconditioned L-BFGS (Liu and Nocedal 1989), with a backtracking line search.

The direction comes from the compact form of Byrd, Nocedal and Schnabel (1994), which reads the
pairs s and y twice where the two-loop recursion makes a dozen passes.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from ..arrays import Array, add_scaled
from ..cores import compiled, inlined, over_rows
from ..lanes import WIDTH, Lanes, load, read, store, vectors, write
from .loop import relative_change

_WINDOW = 5  # Single steps vary too much to judge convergence by.
_RUN = 2**15  # So many products are summed in the working precision.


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
) -> Iterator[tuple[P, float]]:
    """Move the vector x in place. Yield its evaluation, and the objective's relative change."""
    here, floor = evaluate(x), 1e-3 * x.size
    pairs = Pairs(x, memory)
    objectives = deque([math.inf], maxlen=_WINDOW)
    while True:
        s, y, slope = pairs.step(here.gradient, here.curvature)
        objective, length = here.objective, 1.0
        del here  # All that is needed of it is in s and y.
        x += s
        for _ in range(12):
            here = evaluate(x)
            if here.objective <= objective + 1e-4 * length * min(slope, 0):
                add_scaled(y, 1.0, here.gradient)
                pairs.keep()
                break
            del here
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
        sums = vectors((runs, len(rows), len(rows) + 3), gradient.dtype)
        sums.fill(0)
        over_rows(partial(_products, *arrays, sums), runs * bool(rows.size), gradient.size)
        of_s, of_y = self._factors(rows, sums.sum(axis=(0, 3), dtype=float).T)
        unused = set(range(len(self._s))) - set(self._rows)
        self._next = min(unused) if unused else self._rows.pop(0)
        factors, slopes = np.array([of_s, of_y], gradient.dtype), vectors((runs,), gradient.dtype)
        choices = factors, gradient.dtype.type(self._length), self._next
        over_rows(partial(_combine, *arrays, *choices, slopes), runs, gradient.size)
        return self._s[self._next], self._y[self._next], float(slopes.sum(dtype=float))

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
def _products(
    s: Array, y: Array, rows: Array, g: Array, curvature: Array, sums: Array, first: int, last: int
) -> None:
    """For each pair: s·g, y·Dg, s·(the latest y), and y·D(each earlier y). D preconditions."""
    for run in range(first, last):
        for i in range(run * _RUN, min((run + 1) * _RUN, g.size), WIDTH):
            slope, bend, latest = read(g, i, 0), read(curvature, i, 1), read(y[rows[-1]], i, 0)
            for a in range(rows.size):
                step, scaled, own = (
                    read(s[rows[a]], i, 0),
                    read(y[rows[a]], i, 0) / bend,
                    sums[run, a],
                )
                _add(own, 0, step * slope)
                _add(own, 1, scaled * slope)
                _add(own, 2, step * latest)
                for b in range(a + 1):
                    _add(own, 3 + b, scaled * read(y[rows[b]], i, 0))


@inlined
def _add(sums: Array, index: int, lanes: Lanes) -> None:
    store(sums, index, load(sums, index) + lanes)


@compiled
def _combine(
    s: Array,
    y: Array,
    rows: Array,
    g: Array,
    curvature: Array,
    factors: Array,
    length: float,
    target: int,
    slopes: Array,
    first: int,
    last: int,
) -> None:
    for run in range(first, last):
        total = zero = read(g[:0], 0, 0)
        for i in range(run * _RUN, min((run + 1) * _RUN, g.size), WIDTH):
            slope = read(g, i, 0)
            of_s, of_y = zero, slope * length
            for a in range(rows.size):
                of_s -= read(s[rows[a]], i, 0) * factors[0, a]
                of_y += read(y[rows[a]], i, 0) * factors[1, a]
            step = of_s - of_y / read(curvature, i, 1)
            write(s[target], i, step)
            write(y[target], i, zero - slope)
            total += step * slope
        store(slopes, run, total)
