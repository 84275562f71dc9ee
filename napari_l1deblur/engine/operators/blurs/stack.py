"""The blur of a stack, with a margin that is sized by what it adds and not by the PSF's array.

A widefield PSF is larger than the stack, and the full margin then holds six times its voxels. But
the light from far outside arrives as smooth haze, for which a few voxels near the stack can stand.
"""

import math

import numpy as np
from scipy import fft

from ...arrays import Array, Shape
from ...cores import compiled, over_rows
from ...lanes import HALF, load, load_twice, store, times_i, vectors
from ..geometry import Geometry
from ..kernels import sigmas
from ..transforms import Fourier, wrapped
from .plane_fft import PlaneFFT, invert, transform

# In sigmas of the PSF's core, along the axis and across it. A wider lateral one costs time, and
# gains 0.5 to 1 dB on a small or dense widefield stack.
_AXIAL_MARGIN, _LATERAL_MARGIN = 3, 13
_CHUNK = 16  # Vectors that are fetched from a plane together. Fewer wait for the memory.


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

    Each plane is transformed alone. Along z the sums are written out, so that the first and the
    last plane can stand for all that lies beyond them.
    """

    is_diagonal = False

    def __init__(self, kernel: Array, geometry: Geometry) -> None:
        self.kernel, self.dtype, self.geometry = kernel, kernel.dtype, geometry
        layers, self._taps = _layers(kernel, geometry.grid[0], geometry.frame[0])
        sides, corner = geometry.grid[1:], [-(k // 2) for k in kernel.shape[1:]]
        self._fft = PlaneFFT(sides, self.dtype)
        # Planes that look the same when turned half round have real OTFs, which halves the work.
        turned = np.abs(kernel - kernel[:, ::-1, ::-1]).max() / kernel.max()
        parts = 1 if math.prod(kernel.shape[1:]) % 2 and turned <= np.finfo(self.dtype).eps else 2
        self._otfs = vectors((math.prod(self._fft.spectrum), parts, len(layers)), self.dtype, HALF)

        def work(first: int, last: int) -> None:
            workspace = self._fft.workspace()
            for number in range(first, last):
                otf = self._fft.of(wrapped(layers[number], sides, corner), workspace)
                self._otfs[:, :, number] = otf.reshape(-1, 2, HALF)[:, :parts]

        over_rows(work, len(layers), self._otfs.size)

    def forward(self, x: Array) -> Array:
        corner = [span.start for span in self.geometry.frame[1:]]
        spectra = self._spectra(x, 0, 0)
        self._along_z(spectra, self._taps, 1)
        return self._planes(spectra, self.geometry.shape, *corner)

    def adjoint(self, y: Array) -> Array:
        spectra = self._spectra(y, *(-span.start for span in self.geometry.frame[1:]))
        self._along_z(spectra, self._taps.T.copy(), -1)
        return self._planes(spectra, self.geometry.grid, 0, 0)

    @property
    def power(self) -> Array:
        otf = self.geometry.transform.eigenvalues(self.kernel)
        return np.asarray(otf.real**2 + otf.imag**2)

    def _spectra(self, planes: Array, top: int, left: int) -> Array:
        """With room for all planes of the grid."""
        spectra = vectors((self.geometry.grid[0], *self._fft.spectrum), self.dtype)
        planes = np.ascontiguousarray(planes, self.dtype)

        def work(first: int, last: int) -> None:
            workspace = self._fft.workspace()
            for z in range(first, last):
                transform(planes[z], top, left, spectra[z], workspace)

        over_rows(work, len(planes), planes.size)
        return spectra

    def _planes(self, spectra: Array, shape: Shape, above: int, beside: int) -> Array:
        planes = np.empty(shape, self.dtype)

        def work(first: int, last: int) -> None:
            workspace = self._fft.workspace()
            for z in range(first, last):
                invert(spectra[z], above, beside, planes[z], 0, 0, workspace)

        over_rows(work, len(planes), planes.size)
        return planes

    def _along_z(self, spectra: Array, taps: Array, sign: int) -> None:
        def work(*span: int) -> None:
            sources, sums = (vectors((_CHUNK, n + 3), self.dtype) for n in taps.shape[::-1])
            _sum_planes(spectra, self._otfs, taps, sign, sources, sums, *span)

        over_rows(work, len(self._otfs), spectra.size)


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
    spectra: Array,
    otfs: Array,
    taps: Array,
    sign: int,
    sources: Array,
    sums: Array,
    first: int,
    last: int,
) -> None:
    """In place, each plane becomes the sum of all times their OTFs, conjugated for a sign of -1."""
    count, depth = taps.shape
    for start in range(first, last, _CHUNK):
        size = min(_CHUNK, last - start)
        for z in range(depth):
            for i in range(size):
                store(sources[i], z, load(spectra[z], start + i))
        for i in range(size):
            for part in range(otfs.shape[1]):
                own, values, out = otfs[start + i, part], sources[i], sums[i]
                for plane in range(0, count, 4):  # Four at a time keep the processor busy.
                    one, two = taps[plane], taps[min(plane + 1, count - 1)]
                    three, four = taps[min(plane + 2, count - 1)], taps[min(plane + 3, count - 1)]
                    a = b = c = d = load_twice(own, 0)  # That layer is 0.
                    for z in range(depth):
                        value = load(values, z)
                        a += value * load_twice(own, one[z])
                        b += value * load_twice(own, two[z])
                        c += value * load_twice(own, three[z])
                        d += value * load_twice(own, four[z])
                    for k, total in enumerate((a, b, c, d)):
                        whole = load(out, plane + k) + times_i(total) * sign if part else total
                        store(out, plane + k, whole)
        for plane in range(count):
            for i in range(size):
                store(spectra[plane], start + i, load(sums[i], plane))
