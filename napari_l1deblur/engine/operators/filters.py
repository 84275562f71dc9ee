"""Separable filters. They give what ``ndimage`` gives, but row by row and on all cores."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..cores import compiled, over_rows

_PADDING = {"reflect": "symmetric", "mirror": "reflect", "wrap": "wrap", "nearest": "edge"}


def gaussian(image: Array, sigma: float, truncate: float) -> Array:
    offsets = np.arange(-(reach := int(truncate * sigma + 0.5)), reach + 1)
    taps = np.exp(-(offsets**2) / (2 * sigma**2))
    for axis in range(image.ndim):
        image = correlated(image, taps / taps.sum(), axis)
    return image


def correlated(image: Array, taps: Array, axis: int, mode: str = "reflect") -> Array:
    """Along one axis, with an odd number of taps."""
    dtype, n, reach = np.result_type(image, np.float32), image.shape[axis], len(taps) // 2
    source = np.ascontiguousarray(image, dtype).reshape(math.prod(image.shape[:axis]), n, -1)
    out, taps = np.empty_like(source), taps.astype(dtype)
    places = np.pad(np.arange(n), reach, _PADDING[mode])  # type: ignore[call-overload]

    def work(*rows: int) -> None:
        if source.shape[2] == 1:
            line = np.empty(len(places), dtype)
            _correlate_along_rows(source[..., 0], out[..., 0], places, taps, line, *rows)
        else:
            _correlate_across_rows(source, out, places, taps, *rows)

    over_rows(work, len(source) * (1 if source.shape[2] == 1 else n), image.size)
    return out.reshape(image.shape)


def box_mean(image: Array, sizes: Sequence[int] | Array | int) -> Array:
    """For odd sizes. The image is mirrored at its edges."""
    result = np.ascontiguousarray(image, np.result_type(image, np.float32))
    for axis, size in enumerate(np.broadcast_to(sizes, image.ndim).tolist()):
        source = result.reshape(math.prod(image.shape[:axis]), image.shape[axis], -1)
        result = np.empty_like(source)
        over_rows(partial(_slide, source, result, size // 2), len(source), image.size)
    return result.reshape(image.shape)


def _slide(source: Array, out: Array, reach: int, first: int, last: int) -> None:
    n = source.shape[1]
    phases = np.arange(-reach - 1, n + reach) % (2 * n)
    mirrored = np.minimum(phases, 2 * n - 1 - phases)
    if source.shape[2] == 1:
        _slide_along_rows(source[..., 0], out[..., 0], mirrored, first, last)
    else:
        _slide_across_rows(source, out, mirrored, np.empty(source.shape[2]), first, last)


@compiled
def _slide_along_rows(source: Array, out: Array, mirrored: Array, first: int, last: int) -> None:
    size = len(mirrored) - source.shape[1]
    for row in range(first, last):
        total = 0.0
        for i in range(size):
            total += source[row, mirrored[i]]
        for i in range(source.shape[1]):
            total += np.float64(source[row, mirrored[i + size]]) - source[row, mirrored[i]]
            out[row, i] = total / size


@compiled
def _slide_across_rows(
    source: Array, out: Array, mirrored: Array, totals: Array, first: int, last: int
) -> None:
    size = len(mirrored) - source.shape[1]
    for block in range(first, last):
        for j in range(totals.size):
            totals[j] = 0
        for i in range(size):
            row = source[block, mirrored[i]]
            for j in range(totals.size):
                totals[j] += row[j]
        for i in range(source.shape[1]):
            entering, leaving = source[block, mirrored[i + size]], source[block, mirrored[i]]
            target = out[block, i]
            for j in range(totals.size):
                totals[j] += np.float64(entering[j]) - leaving[j]
                target[j] = totals[j] / size


@compiled
def _correlate_along_rows(
    source: Array, out: Array, places: Array, taps: Array, line: Array, first: int, last: int
) -> None:
    reach, n = taps.size // 2, source.shape[1]
    for row in range(first, last):
        given, middle, target = source[row], line[reach:], out[row]
        for i in range(n):
            middle[i] = given[i]
        for i in range(reach):
            line[i], middle[n + i] = given[places[i]], given[places[reach + n + i]]
        for i in range(n):
            target[i] = 0
        for tap in range(taps.size):
            shifted, factor = line[tap:], taps[tap]
            for i in range(n):
                target[i] += factor * shifted[i]


@compiled
def _correlate_across_rows(
    source: Array, out: Array, places: Array, taps: Array, first: int, last: int
) -> None:
    for row in range(first, last):
        block, at = divmod(row, source.shape[1])
        target = out[block, at]
        for i in range(target.size):
            target[i] = 0
        for tap in range(taps.size):
            shifted, factor = source[block, places[at + tap]], taps[tap]
            for i in range(target.size):
                target[i] += factor * shifted[i]
