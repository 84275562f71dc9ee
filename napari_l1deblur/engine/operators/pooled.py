"""A norm of differences whose energy is pooled over neighbouring pixels."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, dot
from ..cores import compiled, over_rows
from .operator import Operator
from .stencil import Order, Stencil, add_shifted, neighbour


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
    ) -> None:
        self.stencil = Stencil(order, operator.geometry, operator.dtype, on_grid=on_grid)
        self.power, self.epsilon = power, epsilon
        self._mirrored = operator.geometry.boundary != "periodic"

    def majorant(self, energy: Array) -> Majorant:
        """At the x whose ``stencil.energy`` this is."""
        pooled = self.pool(energy)
        flat = pooled < self.epsilon**2
        pooled += max(self.epsilon**2, 1e-24)
        slope = powered(pooled, self.power / 2 - 1)
        value, weights = dot(pooled, slope) / self.power, self.pool(slope)
        return Majorant(weights, value, value - dot(weights, energy) / 2, flat)

    def pool(self, values: Array) -> Array:
        """Apply G, which is symmetric."""
        volume = values.reshape(self.stencil.volume)
        out = np.zeros_like(volume)
        taps = np.array([0.25, 0.5, 0.25], values.dtype)

        def work(*rows: int) -> None:
            _pool(volume, taps, self._mirrored, out, np.empty_like(out[0, 0]), *rows)

        over_rows(work, self.stencil.rows, values.size)
        return out.reshape(values.shape)


def powered(values: Array, exponent: float) -> Array:
    """``values ** exponent``, by square roots where they serve: ``pow`` is many times slower."""
    if exponent not in (-0.5, -0.75):
        return np.asarray(values**exponent)
    root = np.sqrt(values)
    if exponent == -0.75:
        root *= np.sqrt(root)
    return np.asarray(np.reciprocal(root, out=root))


@compiled
def _pool(
    x: Array, taps: Array, mirrored: bool, out: Array, line: Array, first: int, last: int
) -> None:
    depth, height = x.shape[0], x.shape[1]
    for row in range(first, last):
        z, y = divmod(row, height)
        for i in range(line.size):
            line[i] = 0
        for dz in range(-1, 2) if depth > 1 else range(1):
            for dy in range(-1, 2):
                source = x[neighbour(z, dz, depth, mirrored), neighbour(y, dy, height, mirrored)]
                factor = taps[dy + 1] * taps[dz + 1] if depth > 1 else taps[dy + 1]
                add_shifted(line, source, factor, 0, mirrored)
        for dx in range(-1, 2):
            add_shifted(out[z, y], line, taps[dx + 1], dx, mirrored)
