"""The blur of a stack, with a margin that is sized by what it adds and not by the PSF's array.

A widefield PSF is larger than the stack, and the full margin then holds six times its voxels. But
the light from far outside arrives as smooth haze, for which a few voxels near the stack can stand.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft

from ...arrays import Array, Shape
from ...cores import in_batches
from ..geometry import Geometry
from ..kernels import sigmas
from ..transforms import Fourier

# In sigmas of the PSF's core, along the axis and across it. A wider lateral one costs time, and
# gains 0.5 to 1 dB on a small or dense widefield stack.
_AXIAL_MARGIN, _LATERAL_MARGIN = 3, 13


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

    The transform goes plane by plane and then row by row, within the cache, and skips the planes
    and rows that are empty or not wanted.
    """

    is_diagonal = False

    def __init__(self, kernel: Array, geometry: Geometry) -> None:
        self.kernel, self.dtype, self.geometry = kernel, kernel.dtype, geometry
        (depth, *sides), planes = geometry.grid, geometry.frame[0]
        # The planes beyond the grid whose light still reaches the frame.
        self._beyond = beyond = max(len(kernel) // 2 - planes.start, 0)
        length = fft.next_fast_len(depth + 2 * beyond)
        self._otf = Fourier((length, *sides)).eigenvalues(kernel)

    def forward(self, x: Array) -> Array:
        planes, rows, columns = self.geometry.frame
        spectra, y = self._new_spectra(), np.empty(self.geometry.shape, self.dtype)

        def transform(part: slice) -> None:
            spectra[part] = fft.rfft2(x[part])

        def invert(part: slice) -> None:
            lines = fft.ifft(spectra[planes][part], axis=1, overwrite_x=True)[:, rows]
            y[part] = fft.irfft(lines, x.shape[2])[..., columns]

        in_batches(transform, x.shape)
        self._in_slabs(partial(self._gather, spectra))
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
        self._in_slabs(partial(self._scatter, spectra))
        in_batches(invert, x.shape)
        return x

    @property
    def power(self) -> Array:
        otf = self.geometry.transform.eigenvalues(self.kernel)
        return np.asarray(otf.real**2 + otf.imag**2)

    def _new_spectra(self) -> Array:
        return np.empty((self.geometry.grid[0], *self._otf.shape[1:]), self._otf.dtype)

    def _gather(self, spectra: Array, rows: slice) -> None:
        planes, otf, depth = self.geometry.frame[0], self._otf[:, rows], len(spectra)
        slab = np.empty(otf.shape, otf.dtype)
        slab[:depth] = spectra[:, rows]
        slab[depth : depth + self._beyond] = slab[depth - 1]
        slab[depth + self._beyond :] = slab[0]
        slab = fft.fft(slab, axis=0, overwrite_x=True)
        slab *= otf
        spectra[planes, rows] = fft.ifft(slab, axis=0, overwrite_x=True)[planes]

    def _scatter(self, spectra: Array, rows: slice) -> None:
        planes, otf, depth = self.geometry.frame[0], self._otf[:, rows], len(spectra)
        slab = np.zeros(otf.shape, otf.dtype)
        slab[planes] = spectra[planes, rows]
        slab = fft.fft(slab, axis=0, overwrite_x=True)
        slab *= otf.conj()
        slab = fft.ifft(slab, axis=0, overwrite_x=True)
        slab[depth - 1] += slab[depth : depth + self._beyond].sum(axis=0)
        slab[0] += slab[depth + self._beyond :].sum(axis=0)
        spectra[:, rows] = slab[:depth]

    def _in_slabs(self, work: Callable[[slice], None]) -> None:
        length, height, width = self._otf.shape
        in_batches(work, (height, length, 2 * width))
