"""A pooled norm of a flat image that tells along from across.

With the Hessian H and the gradient g, the matrix ``H² + g gᵀ/9`` is pooled, and not its trace
alone. At a filament or an edge one eigenvalue is small, so the norm smooths along it and yields
across it. The matrix is held as its trace and as the two parts of what is left without that.
"""

from functools import partial

import numpy as np

from ..arrays import Array
from ..cores import compiled, inlined, over_rows
from ..lanes import WIDTH, Lanes, read, write
from .operator import Operator
from .pooled import PooledNorm

# The share of the eigenvalues' difference that counts. At 1, a straight line would be too stiff.
ANISOTROPY = 0.99


class OrientedNorm(PooledNorm):
    """``Σ (ε² + 2 λ)^¼`` over both eigenvalues λ. Where they are equal it is the pooled norm.

    The differences are central. Those that reach past an edge count only under "periodic".
    """

    def __init__(self, operator: Operator, epsilon: float, passes: int) -> None:
        super().__init__("blend", operator, 0.5, epsilon, passes=passes)
        self._counted = tuple(np.ones(n, operator.dtype) for n in self.stencil.shape)
        for each in self._counted:
            each[[0, -1]] = operator.geometry.boundary == "periodic"
        self._spares = np.empty((2, *self.stencil.shape), operator.dtype)

    def add_gradient(
        self, x: Array, factor: float, out: Array, weights: Array, spare: Array
    ) -> float:
        (a, b), real, sums = self._spares, x.dtype.type, np.empty(len(x))

        def by_rows(kernel: object, *arrays: Array) -> None:
            def work(*rows: int) -> None:
                lines = np.empty((6, x.shape[1] + 2), x.dtype)
                kernel(x, *self._counted, lines, *arrays, *rows)  # type: ignore[operator]

            over_rows(work, len(x), x.size)

        # Each pooling frees the array that the next one fills.
        by_rows(_matrix, weights, a, b)
        matrix = self._pooled(weights, spare), self._pooled(a, weights), self._pooled(b, a)
        floor = real(max(self.epsilon**2, 1e-24))
        over_rows(partial(_slopes, *matrix, floor, sums), len(x), x.size)
        by_third, by_second = self._pooled(a, b), self._pooled(weights, a)
        self._pooled(spare, weights)
        by_rows(_pulls, weights, by_second, by_third, spare)
        over_rows(
            partial(_add_pulls, by_second, spare, by_third, real(factor), out), len(x), x.size
        )
        return float(sums.sum())


@inlined
def _wrap(line: Array) -> None:
    line[0], line[-1] = line[-2], line[1]


@inlined
def _load(x: Array, y: int, lines: Array) -> None:
    """A row and its two neighbours, each with a pixel more at either end."""
    for k in range(3):
        row, inner = x[(y + k - 1) % len(x)], lines[k][1:-1]
        for i in range(0, row.size, WIDTH):
            write(inner, i, read(row, i, 0))
        _wrap(lines[k])


@inlined
def _differences(lines: Array, i: int, counted: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """``xx + yy``, ``xx - yy``, ``2 xy``, and a third of the gradient."""
    above, own, below = lines[0], lines[1], lines[2]
    left, right = read(own, i, 0), read(own, i + 2, 0)
    up, down = read(above, i + 1, 0), read(below, i + 1, 0)
    twist = read(below, i + 2, 0) - read(below, i, 0) - read(above, i + 2, 0) + read(above, i, 0)
    return (
        (left + right + up + down - read(own, i + 1, 0) * 4) * counted,
        (left + right - up - down) * counted,
        twist * counted * 0.5,
        (right - left) * counted * (1 / 6),
        (down - up) * counted * (1 / 6),
    )


@compiled
def _matrix(
    x: Array,
    rows: Array,
    columns: Array,
    lines: Array,
    trace: Array,
    second: Array,
    third: Array,
    first: int,
    last: int,
) -> None:
    for y in range(first, last):
        _load(x, y, lines)
        for i in range(0, columns.size, WIDTH):
            bowl, saddle, twist, gx, gy = _differences(lines, i, read(columns, i, 0) * rows[y])
            bends = (bowl * bowl + saddle * saddle + twist * twist) * 0.5
            write(trace[y], i, bends + gx * gx + gy * gy)
            write(second[y], i, bowl * saddle + gx * gx - gy * gy)
            write(third[y], i, bowl * twist + gx * gy * 2)


@compiled
def _slopes(
    trace: Array, second: Array, third: Array, floor: float, sums: Array, first: int, last: int
) -> None:
    """Each part becomes twice the norm's derivative by it; rows sum the norm."""
    f = np.float32
    for y in range(first, last):
        t, a, b, total = trace[y], second[y], third[y], floor * f(0)
        for i in range(t.size):
            mean = t[i] + floor
            p, q = a[i] / mean, b[i] / mean  # Their own squares could underflow.
            size = np.sqrt(p * p + q * q + f(1e-12))
            high, low = mean * (f(1) + f(ANISOTROPY) * size), mean * (f(1) - f(ANISOTROPY) * size)
            of_high, of_low = np.sqrt(np.sqrt(high)), np.sqrt(np.sqrt(low))
            total += of_high + of_low
            by_high, by_low = f(0.5) * of_high / high, f(0.5) * of_low / low
            share = f(ANISOTROPY) * (by_high - by_low) / size
            t[i], a[i], b[i] = by_high + by_low, share * p, share * q
        sums[y] = total


@compiled
def _pulls(
    x: Array,
    rows: Array,
    columns: Array,
    lines: Array,
    weights: Array,
    second: Array,
    third: Array,
    own: Array,
    first: int,
    last: int,
) -> None:
    """What each row's differences add to the gradient: in that row, and above and below it.

    The last two take the places of ``second`` and ``third``.
    """
    sides, corners, slopes = lines[3], lines[4], lines[5]
    for y in range(first, last):
        _load(x, y, lines)
        for i in range(0, columns.size, WIDTH):
            bowl, saddle, twist, gx, gy = _differences(lines, i, read(columns, i, 0) * rows[y])
            w, a, b = read(weights[y], i, 0), read(second[y], i, 0), read(third[y], i, 0)
            by_bowl = (w * bowl + a * saddle + b * twist) * 0.5
            by_saddle = (w * saddle + a * bowl) * 0.5
            by_gy = ((w - a) * gy + b * gx) * (1 / 6)
            write(sides[1:-1], i, by_bowl + by_saddle)
            write(corners[1:-1], i, (w * twist + b * bowl) * 0.25)
            write(slopes[1:-1], i, ((w + a) * gx + b * gy) * (1 / 6))
            write(own[y], i, by_bowl * -4)
            write(second[y], i, by_bowl - by_saddle - by_gy)
            write(third[y], i, by_bowl - by_saddle + by_gy)
        for k in range(3, 6):
            _wrap(lines[k])
        for i in range(0, columns.size, WIDTH):
            beside = read(sides, i, 0) + read(sides, i + 2, 0)
            beside += read(slopes, i, 0) - read(slopes, i + 2, 0)
            turn = read(corners, i, 0) - read(corners, i + 2, 0)
            write(own[y], i, read(own[y], i, 0) + beside)
            write(second[y], i, read(second[y], i, 0) - turn)
            write(third[y], i, read(third[y], i, 0) + turn)


@compiled
def _add_pulls(
    upwards: Array, own: Array, downwards: Array, factor: float, out: Array, first: int, last: int
) -> None:
    for y in range(first, last):
        target, a, b, c = out[y], upwards[(y + 1) % len(out)], own[y], downwards[y - 1]
        for i in range(target.size):
            target[i] += factor * (a[i] + b[i] + c[i])
