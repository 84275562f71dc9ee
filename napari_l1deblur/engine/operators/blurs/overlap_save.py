"""Convolving a plane in blocks that fit the cache (Stockham 1966)."""

import itertools
import math
from typing import Any

import numpy as np
from scipy import fft

from ...arrays import Array, Shape
from ...cores import compiled, over_rows
from ...lanes import WIDTH, load, load_twice, store, times_i, vectors
from .plane_fft import PlaneFFT, invert, transform

_SIDE = 256  # Smaller blocks overlap more, and larger ones leave the cache.


class OverlapSave:
    """Gives the pixels of ``kernel * source`` for which the kernel lies wholly on the source."""

    def __init__(self, kernel: Array, shape: Shape, *, full: bool = False) -> None:
        """``shape`` is the result's. If ``full``, it has every pixel that the source reaches."""
        self._shape, self._overlap = shape, tuple(k - 1 for k in kernel.shape)
        self._full = full
        (height, rows), (width, columns) = map(self._blocks, shape, self._overlap)
        self._fft = PlaneFFT((height, width), kernel.dtype)
        self._otf = self._fft.of(kernel)
        self._corners = np.array(list(itertools.product(rows, columns)))

    def _blocks(self, length: int, overlap: int) -> tuple[int, range]:
        """Along one axis, their side and where each begins in the result."""
        count = math.ceil(length / (max(_SIDE, 4 * overlap) - overlap))
        side = fft.next_fast_len(math.ceil(length / count) + overlap, real=True)
        return side, range(0, length, side - overlap)

    def __call__(self, source: Array) -> Array:
        dtype = self._fft.dtype
        source, out = np.ascontiguousarray(source, dtype), np.empty(self._shape, dtype)

        def work(first: int, last: int) -> None:
            spectrum, workspace = vectors(self._fft.spectrum, dtype), self._fft.workspace()
            blocks = self._corners[first:last], self._overlap, self._full
            _convolve(source, self._otf, out, *blocks, spectrum, workspace)

        over_rows(work, len(self._corners), out.size)
        return out


@compiled
def _convolve(
    source: Array,
    otf: Array,
    out: Array,
    corners: Array,
    overlap: Shape,
    full: bool,
    spectrum: Array,
    workspace: Any,
) -> None:
    above, beside = overlap
    for block in range(len(corners)):
        y, x = corners[block, 0], corners[block, 1]
        transform(source, y - full * above, x - full * beside, spectrum, workspace)
        for i in range(otf.size // WIDTH):
            value, real, imaginary = (
                load(spectrum, i),
                load_twice(otf, 2 * i),
                load_twice(otf, 2 * i + 1),
            )
            store(spectrum, i, value * real + times_i(value) * imaginary)
        invert(spectrum, above, beside, out, y, x, workspace)
