"""The Fourier transform of a real plane, of 32 columns and then 16 rows at a time.

Convolutions take most of a run. SciPy's transform works on 4 numbers at a time, and is several
times slower.
"""

import math
from typing import Any

import numpy as np

from ...arrays import Array, Shape
from ...cores import compiled, inlined
from ...lanes import (
    HALF,
    WIDTH,
    Lanes,
    conjugate,
    load,
    read,
    store,
    times_i,
    transpose,
    vectors,
    write,
)

# Of one length: its factors, its roots of unity, and where the transform leaves each frequency.
Plan = tuple[Array, Array, Array]
_COS, _SIN = ((f(math.tau / 5), f(2 * math.tau / 5)) for f in (math.cos, math.sin))


class PlaneFFT:
    """Each side is a product of 2, 3 and 5.

    A spectrum is indexed by the group of 16 vertical frequencies, up to half the height, and by the
    horizontal frequency. It has the group's complex values in its lanes.
    """

    def __init__(self, shape: Shape, dtype: np.dtype) -> None:
        self.shape, self.dtype = shape, dtype
        self.spectrum = (shape[0] // 2 // HALF + 1, shape[1])
        self._plans = _plan(shape[0], dtype), _plan(shape[1], dtype)

    def workspace(self) -> Any:
        """What ``transform`` and ``invert`` need. Each thread has its own."""
        strips = math.ceil(self.shape[1] / WIDTH)
        # One row more keeps the strips from sharing their places in the cache.
        shapes = (strips, self.shape[0] | 1), (strips * WIDTH,), (WIDTH,)
        return *self._plans, *(vectors(shape, self.dtype) for shape in shapes)

    def of(self, plane: Array, workspace: Any = None) -> Array:
        spectrum = vectors(self.spectrum, self.dtype)
        plane = np.ascontiguousarray(plane, self.dtype)
        transform(plane, 0, 0, spectrum, workspace or self.workspace())
        return spectrum


def _plan(length: int, dtype: np.dtype) -> Plan:
    radices: list[int] = []
    for radix in (5, 3, 4, 2):
        while length % (math.prod(radices) * radix) == 0:
            radices.append(radix)
    angles = -2 * np.pi / length * np.arange(length)
    roots = np.column_stack([np.cos(angles), np.sin(angles)]).astype(dtype)
    return np.array(radices, np.int64), roots, np.arange(length).reshape(radices).T.flatten()


@compiled
def transform(image: Array, top: int, left: int, spectrum: Array, workspace: Any) -> None:
    """Of the window with this corner. Beyond its edges the image is 0."""
    down, across, strips, line, _ = workspace
    height = len(down[2])
    for y in range(height):
        row = image[top + y] if 0 <= top + y < len(image) else image[0, :0]
        for s in range(len(strips)):
            store(strips[s], y, read(row, left + WIDTH * s, 0))
    # Half of a strip's columns pass for the imaginary part, and symmetry parts them again.
    for s in range(len(strips)):
        _fft(strips[s], down)
    for group in range(len(spectrum)):
        for s in range(len(strips)):
            for j in range(HALF):
                k = min(HALF * group + j, height // 2)
                own, mirrored = load(strips[s], down[2][k]), conjugate(load(strips[s], down[2][-k]))
                store(line, WIDTH * s + j, (own + mirrored) * 0.5)
                store(line, WIDTH * s + HALF + j, times_i(mirrored - own) * 0.5)
        for square in range(2 * len(strips)):
            transpose(line, HALF * square)
        _fft(line, across)
        for k in range(len(across[2])):
            store(spectrum[group], k, load(line, across[2][k]))


@compiled
def invert(
    spectrum: Array, above: int, beside: int, out: Array, top: int, left: int, workspace: Any
) -> None:
    """Without its first rows and columns, the plane goes to a corner in ``out``, as far as fits."""
    down, across, strips, line, square = workspace
    height, width = len(down[2]), len(across[2])
    # The inverse is the transform itself, read backwards.
    for group in range(len(spectrum)):
        for k in range(width):
            store(line, k, load(spectrum[group], k))
        _fft(line, across)
        for s in range(len(strips)):
            for x in range(WIDTH):
                store(square, x, load(line, across[2][-min(WIDTH * s + x, width - 1)]))
            for half in range(2):
                transpose(square, HALF * half)
            for k in range(HALF * group, min(HALF * (group + 1), height // 2 + 1)):
                a, b = load(square, k % HALF), load(square, k % HALF + HALF)
                store(strips[s], height - k if k else 0, conjugate(a) + times_i(conjugate(b)))
                store(strips[s], k, a + times_i(b))
    for s in range(len(strips)):
        _fft(strips[s], down)
    scale = 1 / (height * width)
    for y in range(min(height - above, len(out) - top)):
        row, at = out[top + y, left : left + width - beside], down[2][-above - y]
        for s in range(len(strips)):
            write(row, WIDTH * s - beside, load(strips[s], at) * scale)


@compiled
def _fft(x: Array, plan: Plan) -> None:
    """In place along the first axis, by decimation in frequency (Gentleman and Sande 1966)."""
    radices, roots, _ = plan
    length, stride = len(roots), 1
    for radix in radices:
        q = length // radix
        for block in range(stride):
            for j in range(q):
                i, t = block * length + j, j * stride
                a, b = load(x, i), load(x, i + q)
                if radix == 4:
                    c, d = load(x, i + 2 * q), load(x, i + 3 * q)
                    even, odd = a - c, times_i(d - b)
                    a, b = a + c, b + d
                    store(x, i, a + b)
                    store(x, i + q, _turned(even + odd, roots, t))
                    store(x, i + 2 * q, _turned(a - b, roots, 2 * t))
                    store(x, i + 3 * q, _turned(even - odd, roots, 3 * t))
                elif radix == 2:
                    store(x, i, a + b)
                    store(x, i + q, _turned(a - b, roots, t))
                elif radix == 3:
                    c = load(x, i + 2 * q)
                    even, odd = a - (b + c) * 0.5, times_i(c - b) * math.sin(math.tau / 3)
                    store(x, i, a + (b + c))
                    store(x, i + q, _turned(even + odd, roots, t))
                    store(x, i + 2 * q, _turned(even - odd, roots, 2 * t))
                else:
                    c, d, e = load(x, i + 2 * q), load(x, i + 3 * q), load(x, i + 4 * q)
                    b, c, d, e = b + e, c + d, times_i(d - c), times_i(e - b)
                    store(x, i, a + b + c)
                    even, odd = a + b * _COS[0] + c * _COS[1], e * _SIN[0] + d * _SIN[1]
                    store(x, i + q, _turned(even + odd, roots, t))
                    store(x, i + 4 * q, _turned(even - odd, roots, 4 * t))
                    even, odd = a + b * _COS[1] + c * _COS[0], e * _SIN[1] - d * _SIN[0]
                    store(x, i + 2 * q, _turned(even + odd, roots, 2 * t))
                    store(x, i + 3 * q, _turned(even - odd, roots, 3 * t))
        length, stride = q, stride * radix


@inlined
def _turned(lanes: Lanes, roots: Array, index: int) -> Lanes:
    at = np.uint64(index)  # Unsigned, so that no time goes into negative indices.
    return lanes * roots[at, 0] + times_i(lanes) * roots[at, 1]
