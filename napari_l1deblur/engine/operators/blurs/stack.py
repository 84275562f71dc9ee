"""The blur of a stack, with a margin that is sized by what it adds and not by the PSF's array.

A widefield PSF is larger than the stack, and the full margin then holds six times its voxels. But
the light from far outside arrives as smooth haze, for which a few voxels near the stack can stand.
"""

import math

import numpy as np
from scipy import fft

from ...arrays import Array, Shape
from ...cores import compiled, in_batches, over_rows
from ..geometry import Geometry
from ..kernels import sigmas
from ..transforms import Fourier, wrapped

# In sigmas of the PSF's core, along the axis and across it. A wider lateral one costs time, and
# gains 0.5 to 1 dB on a small or dense widefield stack.
_AXIAL_MARGIN, _LATERAL_MARGIN = 3, 13
_CHUNK = (
    128  # Frequencies that are summed along z together, so that they stay in the fastest cache.
)


def thin_margin_geometry(shape: Shape, kernel: Array) -> Geometry:
    """Every voxel of its grid is an unknown."""
    widths = np.maximum(sigmas(kernel), 1) * [_AXIAL_MARGIN, _LATERAL_MARGIN, _LATERAL_MARGIN]
    margins = np.minimum(np.ceil(widths), np.array(kernel.shape) // 2).astype(int).tolist()
    depth, *sides = (n + 2 * m for n, m in zip(shape, margins, strict=True))
    grid = (depth, *(fft.next_fast_len(n, real=True) for n in sides))
    frame = (slice((g - n) // 2, (g - n) // 2 + n) for g, n in zip(grid, shape, strict=True))
    return Geometry("unknown", Fourier(grid), tuple(frame), tuple(slice(0, g) for g in grid))


class StackBlur:
    """``A x`` with a thin margin. The PSF's wings wrap round it within a plane, but not in depth.

    Each plane is transformed alone, without the rows that are empty or not wanted. Along z the
    sums are written out, which for any usual depth is several times faster than a transform.
    """

    is_diagonal = False

    def __init__(self, kernel: Array, geometry: Geometry) -> None:
        self.kernel, self.dtype, self.geometry = kernel, kernel.dtype, geometry
        layers, self._taps = _layers(kernel, geometry.grid[0], geometry.frame[0])
        sides, corner = geometry.grid[1:], [-(k // 2) for k in kernel.shape[1:]]
        # Planes that look the same when turned half round have real OTFs, which halves the work.
        turned = np.abs(kernel - kernel[:, ::-1, ::-1]).max() / kernel.max()
        parts = 1 if math.prod(kernel.shape[1:]) % 2 and turned <= np.finfo(self.dtype).eps else 2
        chunks = -(-sides[0] * (sides[1] // 2 + 1) // _CHUNK)
        self._otfs = np.zeros((chunks, len(layers), parts, _CHUNK), self.dtype)

        def transform(part: slice) -> None:
            for number in range(part.start, part.stop):
                otf = fft.rfft2(wrapped(layers[number], sides, corner)).reshape(-1)
                pairs = np.pad(otf, (0, -otf.size % _CHUNK)).view(self.dtype).reshape(chunks, -1, 2)
                self._otfs[:, number] = pairs.swapaxes(1, 2)[:, :parts]

        in_batches(transform, (len(layers), *sides))

    def forward(self, x: Array) -> Array:
        planes, rows, columns = self.geometry.frame
        spectra, y = self._new_spectra(), np.empty(self.geometry.shape, self.dtype)

        def transform(part: slice) -> None:
            spectra[part] = fft.rfft2(x[part])

        def invert(part: slice) -> None:
            lines = fft.ifft(spectra[planes][part], axis=1, overwrite_x=True)[:, rows]
            y[part] = fft.irfft(lines, x.shape[2])[..., columns]

        in_batches(transform, x.shape)
        self._along_z(spectra, self._taps, 0, planes.start, 1)
        in_batches(invert, y.shape)
        return y

    def adjoint(self, y: Array) -> Array:
        planes, rows, columns = self.geometry.frame
        spectra, x = self._new_spectra(), np.empty(self.geometry.grid, self.dtype)

        def transform(part: slice) -> None:
            wide = np.zeros((*y[part].shape[:2], x.shape[2]), self.dtype)
            wide[..., columns] = y[part]
            lines = spectra[planes][part]
            lines[:, : rows.start] = lines[:, rows.stop :] = 0
            lines[:, rows] = fft.rfft(wide)
            lines[...] = fft.fft(lines, axis=1, overwrite_x=True)

        def invert(part: slice) -> None:
            x[part] = fft.irfft(fft.ifft(spectra[part], axis=1, overwrite_x=True), x.shape[2])

        in_batches(transform, y.shape)
        self._along_z(spectra, self._taps.T.copy(), planes.start, 0, -1)
        in_batches(invert, x.shape)
        return x

    @property
    def power(self) -> Array:
        otf = self.geometry.transform.eigenvalues(self.kernel)
        return np.asarray(otf.real**2 + otf.imag**2)

    def _new_spectra(self) -> Array:
        depth, height, width = self.geometry.grid
        return np.empty((depth, height, width // 2 + 1), np.result_type(self.dtype, np.complex64))

    def _along_z(self, spectra: Array, taps: Array, source: int, target: int, sign: int) -> None:
        """In place, from the planes that begin at one index to those at another."""
        pairs = spectra.reshape(len(spectra), -1).view(self.dtype)
        arrays = pairs[source:], pairs[target:], self._otfs, taps, self.dtype.type(sign)

        def work(*chunks: int) -> None:
            _sum_planes(*arrays, np.zeros((taps.shape[1] + 1, 2, _CHUNK), self.dtype), *chunks)

        over_rows(work, len(self._otfs), 2 * spectra.size)


def _layers(kernel: Array, depth: int, planes: slice) -> tuple[Array, Array]:
    """2D kernels, and which takes each plane of the unknown to each of the frame; 0 for none.

    The first and the last plane stand for all that lies beyond them, so theirs are sums.
    """
    count = len(kernel)
    taps = count // 2 + np.arange(planes.start, planes.stop)[:, None] - np.arange(depth)
    layers, chosen = [0 * kernel[0], *kernel], np.where((taps >= 0) & (taps < count), taps + 1, 0)
    for row, own in zip(chosen, taps, strict=True):
        for end in {0, depth - 1}:
            part = kernel[
                own[end] * (end < depth - 1) : count if end == 0 else max(own[end] + 1, 0)
            ]
            if len(part) > 1:
                row[end] = len(layers)
                layers.append(part.sum(axis=0))
    return np.array(layers), chosen


@compiled
def _sum_planes(
    source: Array,
    target: Array,
    otfs: Array,
    taps: Array,
    sign: float,
    held: Array,
    first: int,
    last: int,
) -> None:
    """Each target plane is the sum of the sources times their OTFs, conjugated for a sign of -1."""
    depth, real, imaginary = taps.shape[1], held[-1, 0], held[-1, 1]
    for chunk in range(first, last):
        span = slice(2 * _CHUNK * chunk, 2 * _CHUNK * (chunk + 1))
        for z in range(depth):
            pairs, a, b = source[z, span], held[z, 0], held[z, 1]
            for i in range(pairs.size // 2):
                a[i], b[i] = pairs[2 * i], sign * pairs[2 * i + 1]
        for plane in range(len(taps)):
            for i in range(real.size):
                real[i] = imaginary[i] = 0
            for z in range(0, depth, 2):  # Two at a time, which halves the writing.
                other = min(z + 1, depth - 1)
                one, two = taps[plane, z], taps[plane, other] * (other - z)
                if one or two:
                    g, h, x, y = otfs[chunk, one], otfs[chunk, two], held[z], held[other]
                    for part in range(2):  # One loop that wrote both would not be vectorised.
                        _add_products(held[-1, part], 1, g[0], x[part], h[0], y[part])
                        if len(g) > 1:
                            turn = 2 * part - 1
                            _add_products(
                                held[-1, part], turn, g[1], x[1 - part], h[1], y[1 - part]
                            )
            pairs = target[plane, span]
            for i in range(pairs.size // 2):
                pairs[2 * i], pairs[2 * i + 1] = real[i], sign * imaginary[i]


@compiled
def _add_products(total: Array, sign: int, a: Array, b: Array, c: Array, d: Array) -> None:
    for i in range(_CHUNK):
        total[i] += np.float32(sign) * (a[i] * b[i] + c[i] * d[i])
