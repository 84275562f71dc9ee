"""The direction of L-BFGS (Liu and Nocedal 1989).

It comes from the compact form of Byrd, Nocedal and Schnabel (1994), which reads the pairs s and y
twice where the two-loop recursion makes a dozen passes.
"""

from functools import partial

import numpy as np

from ...arrays import Array
from ...cores import compiled, inlined, over_rows
from ...lanes import WIDTH, Lanes, load, read, store, vectors, write

_RUN = 2**15  # So many products are summed in the working precision.


class Pairs:
    """The latest steps s, and the changes y of the gradient along them, in a ring."""

    def __init__(self, x: Array, memory: int) -> None:
        self._s, self._y = (np.empty((memory, x.size), x.dtype) for _ in range(2))
        self._rows: list[int] = []  # Oldest first.
        self._sy = np.zeros((memory, memory))
        self._next, self._length = 0, 1.0

    def step(self, gradient: Array) -> tuple[Array, Array]:
        """A new s, and the place for its y. ``keep`` makes them a pair."""
        rows, runs = np.array(self._rows, np.int64), -(-gradient.size // _RUN)
        arrays = self._s, self._y, rows, gradient
        sums = vectors((runs, len(rows), len(rows) + 3), gradient.dtype)
        sums.fill(0)
        over_rows(partial(_products, *arrays, sums), runs * bool(rows.size), gradient.size)
        of_s, of_y = self._factors(rows, sums.sum(axis=(0, 3), dtype=float).T)
        unused = set(range(len(self._s))) - set(self._rows)
        self._next = min(unused) if unused else self._rows.pop(0)
        factors = np.array([of_s, of_y], gradient.dtype)
        choices = factors, gradient.dtype.type(self._length), self._next
        over_rows(partial(_combine, *arrays, *choices), runs, gradient.size)
        return self._s[self._next], self._y[self._next]

    def keep(self) -> None:
        self._rows.append(self._next)

    def clear(self) -> None:
        self._rows.clear()

    def _factors(self, rows: Array, sums: Array) -> tuple[Array, Array]:
        """Of each s, and of each y, in the product of the inverse Hessian."""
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
    s: Array, y: Array, rows: Array, g: Array, sums: Array, first: int, last: int
) -> None:
    """For each pair: s·g, y·g, s·(the latest y), and y·(each earlier y)."""
    for run in range(first, last):
        for i in range(run * _RUN, min((run + 1) * _RUN, g.size), WIDTH):
            slope, latest = read(g, i, 0), read(y[rows[-1]], i, 0)
            for a in range(rows.size):
                step, change, own = read(s[rows[a]], i, 0), read(y[rows[a]], i, 0), sums[run, a]
                _add(own, 0, step * slope)
                _add(own, 1, change * slope)
                _add(own, 2, step * latest)
                for b in range(a + 1):
                    _add(own, 3 + b, change * read(y[rows[b]], i, 0))


@inlined
def _add(sums: Array, index: int, lanes: Lanes) -> None:
    store(sums, index, load(sums, index) + lanes)


@compiled
def _combine(
    s: Array,
    y: Array,
    rows: Array,
    g: Array,
    factors: Array,
    length: float,
    target: int,
    first: int,
    last: int,
) -> None:
    for i in range(first * _RUN, min(last * _RUN, g.size), WIDTH):
        total = read(g, i, 0) * -length
        for a in range(rows.size):
            total -= read(s[rows[a]], i, 0) * factors[0, a] + read(y[rows[a]], i, 0) * factors[1, a]
        write(s[target], i, total)
