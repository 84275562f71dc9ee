"""A norm of differences whose energy is pooled over neighbouring pixels."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, as_rows, dot
from ..cores import compiled, over_rows
from .operator import Operator
from .stencil import Order, Stencil, neighbour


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
        self.power, self.epsilon, self._passes = power, epsilon, passes
        self._mirrored = operator.geometry.boundary != "periodic"

    def majorant(self, energy: Array) -> Majorant:
        """At the x whose ``stencil.energy`` this is."""
        flat = self.pool(energy) < self.epsilon**2
        value, weights = self.value_and_weights(energy.copy())
        return Majorant(weights, value, value - dot(weights, energy) / 2, flat)

    def value_and_weights(self, energy: Array, spare: Array | None = None) -> tuple[float, Array]:
        """Of the majorant. The weights take the place of the energy; ``spare`` is overwritten."""
        arrays = [energy, np.empty_like(energy) if spare is None else spare]
        floor, sums = energy.dtype.type(max(self.epsilon**2, 1e-24)), np.empty(self.stencil.rows)
        for number in range(2 * self._passes):
            if number == self._passes:
                rows = as_rows(arrays[0])
                over_rows(partial(_slopes, rows, floor, self.power, sums), len(rows), rows.size)
            self._pooled(*arrays)
            arrays.reverse()
        return float(sums.sum()) / self.power, energy

    def pool(self, values: Array) -> Array:
        """Apply G, which is symmetric, in as many passes as were asked for."""
        for _ in range(self._passes):
            values = self._pooled(values, np.empty_like(values))
        return values

    def _pooled(self, values: Array, out: Array) -> Array:
        source, target = values.reshape(self.stencil.volume), out.reshape(self.stencil.volume)

        def work(*rows: int) -> None:
            line = np.empty(values.shape[-1] + 2, values.dtype)
            _pool(source, self._mirrored, target, line, *rows)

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
def _pool(x: Array, mirrored: bool, out: Array, line: Array, first: int, last: int) -> None:
    (depth, height, n), f = x.shape, np.float32
    middle, right = line[1:], line[2:]
    for row in range(first, last):
        z, y = divmod(row, height)
        before, after = neighbour(y, -1, height, mirrored), neighbour(y, 1, height, mirrored)
        for i in range(n):
            middle[i] = 0
        for dz in range(-1, 2) if depth > 1 else range(1):
            plane = x[neighbour(z, dz, depth, mirrored)]
            a, b, c = plane[before], plane[y], plane[after]
            factor = f((2 - abs(dz)) / 64 if depth > 1 else 1 / 16)
            for i in range(n):
                middle[i] += factor * (a[i] + b[i] + b[i] + c[i])
        line[0] = middle[neighbour(0, -1, n, mirrored)]
        middle[n] = middle[neighbour(n - 1, 1, n, mirrored)]
        target = out[z, y]
        for i in range(n):
            target[i] = line[i] + middle[i] + middle[i] + right[i]
