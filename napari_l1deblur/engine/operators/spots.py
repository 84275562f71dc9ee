"""Gaussian spots that may lie anywhere between pixels."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Shape
from ..cores import compiled, over_rows

_SIGMAS, _MOST_REACH = 5.0, 40


class Spots(NamedTuple):
    """One row for each. A spot is sampled at the pixels, and scaled to sum to its flux."""

    fluxes: Array
    centres: Array
    variances: Array  # On each axis.

    def add_to(self, image: Array) -> None:
        self._visit(image, False)

    def image(self, shape: Shape, dtype: np.dtype) -> Array:
        image = np.zeros(shape, dtype)
        self.add_to(image)
        return image

    def at_least(self, variance: float) -> "Spots":
        """With none narrower than this across the plane."""
        least = np.where(np.arange(self.variances.shape[1])[::-1] < 2, variance, 0)
        return self._replace(variances=np.maximum(self.variances, least))

    def joined(self, other: "Spots") -> "Spots":
        return Spots(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def derivatives(self, slope: Array) -> "Spots":
        """Those of ``Σ slope image`` by each of the spots' numbers."""
        table = self._visit(slope, True)
        return Spots(table[:, 0], table[:, 4 - slope.ndim : 4], table[:, 7 - slope.ndim :])

    def _visit(self, image: Array, differentiate: bool) -> Array:
        table = np.zeros((len(self.fluxes), 7))
        table[:, 0], table[:, 4:] = self.fluxes, 1e-3  # An axis that is missing is one pixel thick.
        table[:, 4 - image.ndim : 4], table[:, 7 - image.ndim :] = self.centres, self.variances
        volume = image.reshape((1, 1, *image.shape)[-3:])
        height = volume.shape[1]

        def work(first: int, last: int) -> None:
            """Threads share out the spots that they read, and the rows that they write."""
            own, rows = (
                (table[first:last], (0, height)) if differentiate else (table, (first, last))
            )
            profiles, sums = np.empty((2, 3, 2 * _MOST_REACH + 1))
            _visit(volume, own, differentiate, rows, profiles, sums, np.empty((3, 2), np.int64))

        over_rows(work, len(table) if differentiate else height, image.size)
        return table


@compiled
def _visit(
    image: Array,
    table: Array,
    differentiate: bool,
    rows: Shape,
    profiles: Array,
    sums: Array,
    spans: Array,
) -> None:
    """Add each spot to the image, or replace its row of the table by the derivatives."""
    for spot in range(len(table)):
        row = table[spot]
        if not rows[0] - _MOST_REACH - 1 < row[2] < rows[1] + _MOST_REACH and not differentiate:
            continue
        for axis in range(3):
            centre, variance = row[1 + axis], row[4 + axis]
            reach = min(int(_SIGMAS * np.sqrt(variance) + 0.8), _MOST_REACH)
            first, count, total = int(np.rint(centre)) - reach, 2 * reach + 1, 0.0
            for i in range(count):
                profiles[axis, i] = np.exp(-((first + i - centre) ** 2) / (2 * variance))
                total += profiles[axis, i]
                sums[axis, i] = 0
            for i in range(count):
                profiles[axis, i] /= total
            spans[axis, 0], spans[axis, 1] = first, count
        z0, y0, x0 = spans[0, 0], spans[1, 0], spans[2, 0]
        for z in range(max(-z0, 0), min(spans[0, 1], image.shape[0] - z0)):
            for y in range(max(rows[0] - y0, 0), min(spans[1, 1], rows[1] - y0)):
                across, line = profiles[0, z] * profiles[1, y], 0.0
                for x in range(max(-x0, 0), min(spans[2, 1], image.shape[2] - x0)):
                    if differentiate:
                        share = across * profiles[2, x] * image[z0 + z, y0 + y, x0 + x]
                        sums[2, x] += share
                        line += share
                    else:
                        image[z0 + z, y0 + y, x0 + x] += row[0] * across * profiles[2, x]
                sums[0, z] += line
                sums[1, y] += line
        if differentiate:
            _differentiate(row, profiles, sums, spans)


@compiled
def _differentiate(row: Array, profiles: Array, sums: Array, spans: Array) -> None:
    flux, total = row[0], 0.0
    for i in range(spans[0, 1]):
        total += sums[0, i]
    for axis in range(3):
        centre, variance, first, second = row[1 + axis], row[4 + axis], 0.0, 0.0
        for i in range(spans[axis, 1]):
            # The second term is the change of the scale that keeps the flux.
            distance, pull = spans[axis, 0] + i - centre, sums[axis, i] - total * profiles[axis, i]
            first += pull * distance
            second += pull * distance**2
        row[1 + axis], row[4 + axis] = flux * first / variance, flux * second / (2 * variance**2)
    row[0] = total
