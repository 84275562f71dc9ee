"""Filters that give what ``ndimage`` gives, but row by row and on all cores."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from ..arrays import Array, as_rows
from ..cores import compiled, inlined, over_rows
from ..lanes import WIDTH, lesser, read, write

Sizes = Sequence[int] | Array | int  # Of a box, and odd.
_PADDING = {"reflect": "symmetric", "mirror": "reflect", "wrap": "wrap", "nearest": "edge"}


def gaussian(image: Array, sigma: Array | float, truncate: float) -> Array:
    """``sigma`` may differ between the axes."""
    return correlated(image, [bell(own, truncate) for own in np.broadcast_to(sigma, image.ndim)])


def bell(sigma: float, truncate: float) -> Array:
    offsets = np.arange(-(reach := int(truncate * sigma + 0.5)), reach + 1)
    taps = np.exp(-(offsets**2) / (2 * sigma**2 or 1))
    return np.asarray(taps / taps.sum())


def box_mean(image: Array, sizes: Sizes) -> Array:
    return correlated(image, [np.full(n, 1 / n) for n in np.broadcast_to(sizes, image.ndim)])


def box_min(image: Array, sizes: Sizes, mode: str = "reflect") -> Array:
    return _filtered(image, [np.ones(n) for n in np.broadcast_to(sizes, image.ndim)], mode, True)


def box_max(image: Array, sizes: Sizes, mode: str = "reflect") -> Array:
    return _filtered(image, [-np.ones(n) for n in np.broadcast_to(sizes, image.ndim)], mode, True)


def correlated(image: Array, taps: Sequence[Array], mode: str = "reflect") -> Array:
    """Along the last axes, with an odd number of taps for each."""
    return _filtered(image, taps, mode, False)


def _filtered(image: Array, taps: Sequence[Array], mode: str, is_extreme: bool) -> Array:
    one, shape = np.ones(1), image.shape
    image = np.ascontiguousarray(image, np.result_type(image, np.float32))
    for axis in range(-len(taps), -2):  # The axes after it are taken for one long row.
        if len(taps[axis]) > 1:
            rows = image.reshape(math.prod(shape[:axis]), shape[axis], -1)
            image = _in_planes(rows, taps[axis], one, mode, is_extreme)
    down, across = (one, *taps)[-2:]
    planes = image.reshape(-1, *(1, *shape)[-2:])
    return _in_planes(planes, down, across, mode, is_extreme).reshape(shape)


def _in_planes(planes: Array, down: Array, across: Array, mode: str, is_extreme: bool) -> Array:
    out, (count, height, width) = np.empty_like(planes), planes.shape
    places = _padded(height, len(down) // 2, mode), _padded(width, len(across) // 2, mode)
    taps = down.astype(out.dtype), across.astype(out.dtype)

    def work(*rows: int) -> None:
        line = np.empty(len(places[1]), out.dtype)
        _filter_rows(planes, *places, *taps, is_extreme, out, line, *rows)

    over_rows(work, count * height, planes.size)
    return out


@lru_cache(maxsize=64)
def _padded(length: int, reach: int, mode: str) -> Array:
    return np.asarray(np.pad(np.arange(length), reach, _PADDING[mode]))  # type: ignore[call-overload]


def median_3x3(image: Array) -> Array:
    """Of each plane, whose edges are repeated."""
    planes = np.ascontiguousarray(image, np.result_type(image, np.float32))
    planes = planes.reshape(-1, *(1, *image.shape)[-2:])
    out = np.empty_like(planes)

    def work(*rows: int) -> None:
        _median_rows(planes, out, np.empty((3, image.shape[-1] + 2), out.dtype), *rows)

    over_rows(work, math.prod(planes.shape[:2]), image.size)
    return out.reshape(image.shape)


def interpolated(image: Array, knots: Array, heights: Array) -> Array:
    """``np.interp`` in single precision, for few knots and many pixels."""
    rows = as_rows(np.ascontiguousarray(image, np.float32))
    out, widths = np.full_like(rows, heights[0]), np.diff(knots).clip(1e-20)
    ramps = np.column_stack([knots[:-1], widths, np.diff(heights) / widths]).astype(np.float32)
    over_rows(partial(_add_ramps, rows, ramps, out), len(rows), image.size)
    return out.reshape(image.shape)


@inlined
def _in_order(a: float, b: float, c: float) -> tuple[float, float, float]:
    low, high = min(a, b), max(a, b)
    return min(low, c), max(low, min(high, c)), max(high, c)


@compiled
def _median_rows(planes: Array, out: Array, columns: Array, first: int, last: int) -> None:
    """Each column of three is sorted once, and serves three pixels."""
    _, height, n = planes.shape
    low, middle, high = columns[0], columns[1], columns[2]
    for row in range(first, last):
        z, y = divmod(row, height)
        a, b, c = planes[z, max(y - 1, 0)], planes[z, y], planes[z, min(y + 1, height - 1)]
        for i in range(n):
            low[i + 1], middle[i + 1], high[i + 1] = _in_order(a[i], b[i], c[i])
        for rank in range(3):
            columns[rank, 0], columns[rank, n + 1] = columns[rank, 1], columns[rank, n]
        target = out[z, y]
        for i in range(n):
            target[i] = _in_order(
                _in_order(low[i], low[i + 1], low[i + 2])[2],
                _in_order(middle[i], middle[i + 1], middle[i + 2])[1],
                _in_order(high[i], high[i + 1], high[i + 2])[0],
            )[1]


@compiled
def _add_ramps(rows: Array, ramps: Array, out: Array, first: int, last: int) -> None:
    for row in range(first, last):
        given, target = rows[row], out[row]
        for k in range(len(ramps)):
            start, width, slope = ramps[k, 0], ramps[k, 1], ramps[k, 2]
            for i in range(given.size):
                target[i] += slope * min(max(given[i] - start, np.float32(0)), width)


@compiled
def _filter_rows(
    planes: Array,
    ys: Array,
    xs: Array,
    down: Array,
    across: Array,
    is_extreme: bool,
    out: Array,
    line: Array,
    first: int,
    last: int,
) -> None:
    """The sums of pixels times taps; or the least such product, with its sign given back."""
    width, reach = planes.shape[2], across.size // 2
    middle = line[reach : reach + width]
    for row in range(first, last):
        z, y = divmod(row, planes.shape[1])
        plane, target = planes[z], out[z, y]
        for i in range(0, width, WIDTH):
            total = read(plane[ys[y]], i, 0) * down[0]
            for k in range(1, down.size):
                term = read(plane[ys[y + k]], i, 0) * down[k]
                total = lesser(total, term) if is_extreme else total + term
            write(middle, i, total * down[0] if is_extreme else total)
        for i in range(reach):
            line[i], line[-1 - i] = middle[xs[i]], middle[xs[-1 - i]]
        for i in range(0, width, WIDTH):
            total = read(line, i, 0) * across[0]
            for k in range(1, across.size):
                term = read(line, i + k, 0) * across[k]
                total = lesser(total, term) if is_extreme else total + term
            write(target, i, total * across[0] if is_extreme else total)
