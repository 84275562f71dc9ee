"""Convolving a large plane in blocks that fit the cache (Stockham 1966)."""

import itertools
import math

import numpy as np
from scipy import fft

from ...arrays import Array, Shape
from ...cores import over_rows

_SIDE = 320  # Smaller blocks overlap more, and larger ones leave the cache.
_FEWEST_BLOCKS = 8


def is_worth_blocks(shape: Shape, kernel: Array) -> bool:
    is_compact = kernel.ndim == 2 and max(kernel.shape) <= _SIDE // 4
    return is_compact and math.prod(shape) >= _FEWEST_BLOCKS * _SIDE**2


class OverlapSave:
    """Gives the pixels of ``kernel * source`` for which the kernel lies wholly on the source."""

    def __init__(self, kernel: Array, shape: Shape, padding: Shape = (0, 0)) -> None:
        """``shape`` is the result's. The source is taken to have ``padding`` zeros on each side."""
        self._shape, self._padding = shape, padding
        self._overlap = [k - 1 for k in kernel.shape]
        self._block = [
            fft.next_fast_len(math.ceil(n / math.ceil(n / (_SIDE - lap))) + lap, real=True)
            for n, lap in zip(shape, self._overlap, strict=True)
        ]
        self._otf = fft.rfft2(kernel, self._block)
        steps = zip(shape, self._block, self._overlap, strict=True)
        self._corners = list(itertools.product(*(range(0, n, b - lap) for n, b, lap in steps)))

    def __call__(self, source: Array) -> Array:
        out = np.empty(self._shape, np.result_type(source, np.float32))
        (height, width), (above, beside) = self._block, self._overlap

        def work(first: int, last: int) -> None:
            for y, x in self._corners[first:last]:
                spectrum = fft.rfft2(self._cut(source, y - self._padding[0], x - self._padding[1]))
                spectrum *= self._otf
                target = out[y : y + height - above, x : x + width - beside]
                lines = fft.ifft(spectrum, axis=0, overwrite_x=True)[above:][: len(target)]
                target[...] = fft.irfft(lines, width)[:, beside:][:, : target.shape[1]]

        over_rows(work, len(self._corners), out.size)
        return out

    def _cut(self, source: Array, y: int, x: int) -> Array:
        """The block with this corner, which is zero outside the source."""
        height, width = self._block
        part = source[max(y, 0) : y + height, max(x, 0) : x + width]
        if part.shape == (height, width):
            return part
        block = np.zeros(self._block, source.dtype)
        block[max(-y, 0) :, max(-x, 0) :][: len(part), : part.shape[1]] = part
        return block
