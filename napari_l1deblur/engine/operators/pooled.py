"""A norm of differences whose energy is pooled over neighbouring pixels."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, as_rows, dot
from ..cores import compiled, inlined, over_rows
from ..lanes import WIDTH, read, write
from .operator import Operator
from .stencil import Order, Stencil

# By the number of passes: the weights of a pixel, of its neighbours, and of theirs.
_TAPS = {1: (2 / 4, 1 / 4, 0), 2: (6 / 16, 4 / 16, 1 / 16)}


class Majorant(NamedTuple):
    """``½ Σ weights ‖K x‖² + constant`` touches the norm at x and lies above it elsewhere."""

    weights: Array
    value: float
    constant: float
    flat: Array


class PooledNorm:
    """``(1/p) Σ (ε² + G‖K x‖²)^(p/2)``, where G averages with (1, 2, 1)/4 along each axis.

    Pooling estimates the local variance of the differences, so the norm smooths where the
    image is quiet and yields at edges and texture, without the staircases of total variation.
    """

    def __init__(
        self,
        order: Order,
        operator: Operator,
        power: float,
        epsilon: float,
        *,
        on_grid: bool = False,
        passes: int = 1,
    ) -> None:
        self.stencil = Stencil(order, operator.geometry, operator.dtype, on_grid=on_grid)
        self.power, self.epsilon = power, epsilon
        self._taps = np.array(_TAPS[passes], operator.dtype)
        mode: Any = "wrap" if operator.geometry.boundary == "periodic" else "symmetric"
        self._places = tuple(np.pad(np.arange(n), 2, mode) for n in self.stencil.volume)

    def majorant(self, energy: Array) -> Majorant:
        """At the x whose ``stencil.energy`` this is."""
        flat = self.flat(energy)
        value, weights = self.value_and_weights(energy.copy())
        return Majorant(weights, value, value - dot(weights, energy) / 2, flat)

    def add_gradient(
        self, x: Array, factor: float, out: Array, weights: Array, spare: Array
    ) -> float:
        """Return the norm, add a multiple of its gradient, and write the majorant's weights."""
        value, weights = self.value_and_weights(self.stencil.energy(x, weights), spare)
        self.stencil.add_normal(x, weights, factor, out)
        return value

    def flat(self, energy: Array) -> Array:
        return np.asarray(self.pool(energy) < self.epsilon**2)

    def value_and_weights(self, energy: Array, spare: Array | None = None) -> tuple[float, Array]:
        """Of the majorant. The weights take the place of the energy; ``spare`` is overwritten."""
        rows = as_rows(self._pooled(energy, np.empty_like(energy) if spare is None else spare))
        floor, sums = energy.dtype.type(max(self.epsilon**2, 1e-24)), np.empty(len(rows))
        over_rows(partial(_slopes, rows, floor, self.power, sums), len(rows), rows.size)
        return float(sums.sum()) / self.power, self._pooled(rows, energy)

    def pool(self, values: Array) -> Array:
        """Apply G, which is symmetric, in as many passes as were asked for."""
        return self._pooled(values, np.empty_like(values))

    def _pooled(self, values: Array, out: Array) -> Array:
        depth, height, width = volume = self.stencil.volume
        arrays = values.reshape(volume), self._taps, self._places, out.reshape(volume)

        def work(*rows: int) -> None:
            plane = np.empty((height * (depth > 1), width), values.dtype)
            _pool(*arrays, plane, np.empty(width + 4, values.dtype), *rows)

        over_rows(work, self.stencil.rows, values.size)
        return out


@compiled
def _slopes(pooled: Array, floor: float, power: float, sums: Array, first: int, last: int) -> None:
    """Each ``v = pooled + floor`` becomes ``v^(power/2 - 1)``; rows sum ``v^(power/2)``."""
    one = np.float32(1)
    for row in range(first, last):
        values, total = pooled[row], floor * np.float32(0)
        if power == 1:
            for i in range(values.size):
                root = np.sqrt(values[i] + floor)
                values[i], total = one / root, total + root
        elif power == 0.5:
            for i in range(values.size):
                root = np.sqrt(np.sqrt(values[i] + floor))
                values[i], total = root / (values[i] + floor), total + root
        else:
            for i in range(values.size):
                root = (values[i] + floor) ** (power / 2)
                values[i], total = root / (values[i] + floor), total + pooled.dtype.type(root)
        sums[row] = total


@compiled
def _pool(
    x: Array, taps: Array, places: Any, out: Array, plane: Array, line: Array, first: int, last: int
) -> None:
    """``places`` has each axis' indices, with two more at either end."""
    zs, ys, xs = places
    height, width = x.shape[1:]
    for row in range(first, last):
        z, y = divmod(row, height)
        if len(plane) and (y == 0 or row == first):
            a, b, c, d, e = x[zs[z]], x[zs[z + 1]], x[z], x[zs[z + 3]], x[zs[z + 4]]
            for j in range(height):
                _mix(a[j], b[j], c[j], d[j], e[j], taps, plane[j])
        p = plane if len(plane) else x[z]
        _mix(p[ys[y]], p[ys[y + 1]], p[y], p[ys[y + 3]], p[ys[y + 4]], taps, line[2:-2])
        for i in (0, 1, width + 2, width + 3):
            line[i] = line[xs[i] + 2]
        _mix(line[:-4], line[1:-3], line[2:-2], line[3:-1], line[4:], taps, out[z, y])


@inlined
def _mix(a: Array, b: Array, c: Array, d: Array, e: Array, taps: Array, out: Array) -> None:
    own, near, far = taps[0], taps[1], taps[2]
    for i in range(0, out.size, WIDTH):
        total = (read(a, i, 0) + read(e, i, 0)) * far + (read(b, i, 0) + read(d, i, 0)) * near
        write(out, i, total + read(c, i, 0) * own)
