"""Several exposures of one scene, each of which shifts it, blurs it and bins it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, ndimage

from ...arrays import Array, Shape
from ...cores import threads_for
from ..geometry import Geometry
from .stack import StackBlur


def as_recorded(kernel: Array, shift: Array, bins: Shape) -> Array:
    """A PSF that is moved by ``shift`` and averaged over a bin. Its shape grows, and is odd."""
    reach = [math.ceil(abs(s)) + b // 2 + 1 for s, b in zip(shift, bins, strict=True)]
    rims = [(r, r + 1 - n % 2) for r, n in zip(reach, kernel.shape, strict=True)]
    kernel = np.pad(kernel.astype(float), rims)
    for axis, (step, n) in enumerate(zip(shift, kernel.shape, strict=True)):
        if step:  # By a matrix, or the splines would be taken through all axes at once.
            line = ndimage.shift(np.eye(1, 2 * n - 1, n - 1)[0], step, order=5)
            matrix = line[n - 1 + np.subtract.outer(np.arange(n), np.arange(n))]
            kernel = np.moveaxis(np.tensordot(matrix, kernel, (1, axis)), 0, axis)
    kernel = ndimage.uniform_filter(kernel, bins, mode="constant").clip(0)
    return np.asarray(kernel / kernel.sum())


class Joint:
    """``A x``: along a first axis, ``kernel * x`` for each exposure, read once in each bin.

    The kernels are those of :func:`as_recorded`, times any factor. The frame of the geometry is
    ``bins`` times as large as an exposure. Where ``trusted`` is false the output is 0.
    """

    is_diagonal = False

    def __init__(
        self, kernels: Sequence[Array], geometry: Geometry, bins: Shape, trusted: Array | None
    ) -> None:
        self.geometry, self.dtype = geometry, kernels[0].dtype
        self._bits = None if trusted is None else np.packbits(trusted, axis=-1)  # To save memory.
        self._kernels, self._bins = kernels, bins
        self._read = tuple(slice(b // 2, None, b) for b in bins)
        self.shape = (len(kernels), *(n // b for n, b in zip(geometry.shape, bins, strict=True)))
        # A stack's margin may be thinner than its PSF. Flat images share one transform of x.
        if len(bins) == 3:
            self._stacks = [StackBlur(kernel, geometry) for kernel in kernels]
        else:
            self._otfs = [geometry.transform.eigenvalues(kernel) for kernel in kernels]

    def forward(self, x: Array) -> Array:
        y = np.empty(self.shape, self.dtype)
        for number, blurred in enumerate(self._blurred(self.geometry.extend(x))):
            y[number] = self._masked(blurred, number)
        return y

    def adjoint(self, y: Array) -> Array:
        planes = map(self._masked, y, range(len(y)))
        return self.geometry.fold(
            self._spread_stacks(planes) if y.ndim == 4 else self._spread_images(planes)
        )

    @property
    def power(self) -> Array:
        """The diagonal of ``AᵀA``. Binning also couples each frequency with its aliases."""
        otfs = map(self.geometry.transform.eigenvalues, self._kernels)
        return np.asarray(sum(otf.real**2 + otf.imag**2 for otf in otfs) / math.prod(self._bins))

    def _masked(self, plane: Array, number: int) -> Array:
        if self._bits is None:
            return plane
        return np.asarray(plane * np.unpackbits(self._bits[number], -1, self.shape[-1]))

    def _blurred(self, grid: Array) -> Iterator[Array]:
        if grid.ndim == 3:
            yield from (stack.forward(grid)[self._read] for stack in self._stacks)
            return
        (rows, columns), workers = self.geometry.frame, threads_for(grid.size)
        spectrum = self.geometry.transform.forward(grid)
        for otf in self._otfs:
            lines = fft.ifft(spectrum * otf, axis=0, overwrite_x=True, workers=workers)
            lines = fft.irfft(lines[rows][self._read[0]], grid.shape[1], workers=workers)
            yield lines[:, columns][:, self._read[1]]

    def _spread_stacks(self, planes: Iterator[Array]) -> Array:
        grid = np.zeros(self.geometry.grid, self.dtype)
        fine = np.zeros(self.geometry.shape, self.dtype)
        for stack, plane in zip(self._stacks, planes, strict=True):
            fine[self._read] = plane
            grid += stack.adjoint(fine)
        return grid

    def _spread_images(self, planes: Iterator[Array]) -> Array:
        (rows, columns), grid = self.geometry.frame, self.geometry.grid
        total, workers = np.zeros_like(self._otfs[0]), threads_for(math.prod(grid))
        wide = np.zeros((self.shape[1], grid[1]), self.dtype)
        for otf, plane in zip(self._otfs, planes, strict=True):
            wide[:, columns][:, self._read[1]] = plane
            lines = np.zeros_like(otf)
            lines[rows][self._read[0]] = fft.rfft(wide, workers=workers)
            lines = fft.fft(lines, axis=0, overwrite_x=True, workers=workers)
            lines *= otf.conj()
            total += lines
        return self.geometry.transform.inverse(total)
