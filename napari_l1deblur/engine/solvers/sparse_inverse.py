"""The factorised sparse inverse preconditioner (Kolotilina and Yeremin 1993), for 2D images.

It is a lower triangular L with ``LᵀL ≈ B⁻¹``. Row i of L has entries at the pixels that come
no later than i and lie within the bandwidth of it, so only a few bands of B are ever formed.
"""

import numpy as np

from ..arrays import Array
from ..cores import compiled, over_rows
from ..operators.blurs.convolution import Convolution
from ..operators.stencil import Stencil
from .cg import Map

# Beyond this width the bands cost more to form than they save, and cover too little of B.
WIDEST_PSF = 15


def is_compact(kernel: Array) -> bool:
    return kernel.ndim == 2 and max(kernel.shape) <= WIDEST_PSF


def sparse_inverse(
    blur: Convolution,
    stencil: Stencil,
    barrier: Array,
    data_weights: Array,
    prior_weights: Array,
    bandwidth: int,
) -> Map:
    """Precondition ``diag(barrier) + Aᵀ diag(data_weights) A + Rᵀ diag(prior_weights) R``."""
    bands = lower_bands(blur, stencil, barrier, data_weights, prior_weights, bandwidth)
    reach = range(-bandwidth, bandwidth + 1)
    pattern = np.array([(dy, dx) for dy in reach for dx in reach if (dy, dx) <= (0, 0)])
    factor = np.zeros((len(pattern), *barrier.shape))

    def work(*rows: int) -> None:
        scratch = np.empty((len(pattern) + 1, len(pattern)))
        _factor_rows(bands, pattern, factor, scratch, np.empty(len(pattern), np.int64), *rows)

    over_rows(work, len(barrier), factor.size)

    def apply(r: Array) -> Array:
        half, out = np.zeros_like(r), np.zeros_like(r)
        _multiply(factor, pattern, r, half, False)
        _multiply(factor, pattern, half, out, True)
        return out

    return apply


def lower_bands(
    blur: Convolution,
    stencil: Stencil,
    barrier: Array,
    data_weights: Array,
    prior_weights: Array,
    bandwidth: int,
) -> Array:
    """``bands[y, x, dy, 2 bandwidth + dx]`` is B between pixels (y, x) and (y - dy, x - dx)."""
    geometry = blur.geometry
    bands = np.zeros((*barrier.shape, bandwidth + 1, 4 * bandwidth + 1))
    bands[:, :, 0, 2 * bandwidth] = barrier

    def add(weights: Array, offsets: Array, coefficients: Array) -> None:
        sources = [
            _resolved(np.arange(rows)[:, None] + offsets[:, axis], n, geometry.boundary)
            for axis, (rows, n) in enumerate(zip(weights.shape, barrier.shape, strict=True))
        ]
        _add_products(weights, sources[0], sources[1], coefficients, bands)

    places = np.argwhere(blur.kernel > 0)
    origin = np.array(blur.kernel.shape) // 2 + [r.start for r in geometry.frame_in_domain]
    add(data_weights, origin - places, blur.kernel[tuple(places.T)])
    for taps, box, weights in zip(stencil.components, stencil.boxes, prior_weights, strict=True):
        counted = np.zeros_like(weights)
        counted[box] = weights[box]
        add(counted, np.array(list(taps)), np.array(list(taps.values())))
    return bands


def _resolved(index: Array, n: int, boundary: str) -> Array:
    """The pixel that stands at each index by the boundary rule, or -1 for none."""
    if boundary == "periodic":
        return index % n
    if boundary == "reflect":
        return np.asarray(np.minimum(index % (2 * n), (-1 - index) % (2 * n)))
    return np.where((index >= 0) & (index < n), index, -1)


@compiled
def _add_products(weights: Array, ys: Array, xs: Array, coefficients: Array, bands: Array) -> None:
    depth, middle = bands.shape[2], bands.shape[3] // 2
    for r in range(weights.shape[0]):
        for c in range(weights.shape[1]):
            for a in range(coefficients.size):
                y, x, weight = ys[r, a], xs[c, a], weights[r, c] * coefficients[a]
                if y < 0 or x < 0 or weight == 0:
                    continue
                for b in range(coefficients.size):
                    dy, dx = y - ys[r, b], x - xs[c, b]
                    if 0 <= dy < depth and abs(dx) <= middle and dy <= y and dx <= x:
                        bands[y, x, dy, middle + dx] += weight * coefficients[b]


@compiled
def _factor_rows(
    bands: Array, pattern: Array, factor: Array, scratch: Array, used: Array, first: int, last: int
) -> None:
    """With ``C Cᵀ`` the block of B on a pixel's pattern, its row of L solves ``Cᵀ l = e_last``."""
    width, middle, row = bands.shape[1], bands.shape[3] // 2, scratch[len(pattern)]
    for y in range(first, last):
        for x in range(width):
            size = 0
            for tap in range(len(pattern)):
                if y + pattern[tap, 0] >= 0 and 0 <= x + pattern[tap, 1] < width:
                    used[size] = tap
                    size += 1
            for i in range(size):
                ay, ax = pattern[used[i], 0], pattern[used[i], 1]
                for j in range(i + 1):
                    by, bx = pattern[used[j], 0], pattern[used[j], 1]
                    entry = bands[y + ay, x + ax, ay - by, middle + ax - bx]
                    rest = entry
                    for k in range(j):
                        rest -= scratch[i, k] * scratch[j, k]
                    if j < i:
                        scratch[i, j] = rest / scratch[j, j]
                    else:
                        scratch[i, i] = np.sqrt(max(rest, 1e-14 * entry))
                row[i] = 1.0 if i == size - 1 else 0.0
            for i in range(size - 1, -1, -1):
                row[i] /= scratch[i, i]
                for k in range(i):
                    row[k] -= scratch[i, k] * row[i]
                factor[used[i], y, x] = row[i]


@compiled
def _multiply(factor: Array, pattern: Array, v: Array, out: Array, transposed: bool) -> None:
    height, width = v.shape
    for y in range(height):
        for tap in range(len(pattern)):
            other, dx = y + pattern[tap, 0], pattern[tap, 1]
            start, stop = max(0, -dx), min(width, width - dx)
            if other < 0 or stop <= start:
                continue
            entries = factor[tap, y, start:stop]
            if transposed:
                source, target = v[y, start:stop], out[other, start + dx : stop + dx]
            else:
                source, target = v[other, start + dx : stop + dx], out[y, start:stop]
            for i in range(entries.size):
                target[i] += entries[i] * source[i]
