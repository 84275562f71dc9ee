"""The two transforms that diagonalise a convolution."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import fft

from ..arrays import Array, Shape, along
from ..cores import threads_for


class Transform(Protocol):
    shape: Shape

    def forward(self, x: Array) -> Array: ...

    def inverse(self, spectrum: Array) -> Array:
        """The image with this spectrum, which is overwritten."""

    def eigenvalues(self, kernel: Array) -> Array:
        """Spectrum of convolution with a kernel centred at index ``n // 2``."""

    def angles(self) -> list[Array]:
        """Angular frequencies of each axis, shaped to broadcast against a spectrum."""

    def energy_weights(self) -> Array:
        """Weights along the last axis with which ``Σ weight |spectrum|² = ‖x‖²``."""


class Fourier:
    """Real FFT: for convolutions that wrap around."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self._size = math.prod(shape)

    def forward(self, x: Array) -> Array:
        return np.asarray(fft.rfftn(x, workers=threads_for(self._size)))

    def inverse(self, spectrum: Array) -> Array:
        # irfftn would copy the spectrum first; a fresh large array costs as much as a pass.
        workers = threads_for(self._size)
        if spectrum.ndim > 1:
            leading = range(spectrum.ndim - 1)
            spectrum = fft.ifftn(spectrum, axes=leading, overwrite_x=True, workers=workers)
        return np.asarray(fft.irfft(spectrum, self.shape[-1], workers=workers))

    def eigenvalues(self, kernel: Array) -> Array:
        return self.forward(wrapped(kernel, self.shape, [-(k // 2) for k in kernel.shape]))

    def angles(self) -> list[Array]:
        *leading, last = self.shape
        cycles = [*(fft.fftfreq(n) for n in leading), fft.rfftfreq(last)]
        return [along(2 * np.pi * f, axis, len(cycles)) for axis, f in enumerate(cycles)]

    def energy_weights(self) -> Array:
        last = self.shape[-1]
        own_conjugate = 2 * np.arange(last // 2 + 1) % last == 0
        return np.where(own_conjugate, 1.0, 2.0) / self._size


class Cosine:
    """Orthonormal DCT-II: for symmetric kernels on an image mirrored at its edges."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self._size = math.prod(shape)

    def forward(self, x: Array) -> Array:
        return np.asarray(fft.dctn(x, norm="ortho", workers=threads_for(self._size)))

    def inverse(self, spectrum: Array) -> Array:
        workers = threads_for(self._size)
        return np.asarray(fft.idctn(spectrum, norm="ortho", overwrite_x=True, workers=workers))

    def eigenvalues(self, kernel: Array) -> Array:
        values = kernel
        for k, angle in zip(kernel.shape, self.angles(), strict=True):
            cosines = np.cos(np.outer(np.arange(k) - k // 2, angle)).astype(kernel.dtype)
            values = np.tensordot(values, cosines, axes=(0, 0))
        return values

    def angles(self) -> list[Array]:
        ndim = len(self.shape)
        return [along(np.pi * np.arange(n) / n, axis, ndim) for axis, n in enumerate(self.shape)]

    def energy_weights(self) -> Array:
        return np.ones(self.shape[-1])


def filtered(transform: Transform, x: Array, response: Array) -> Array:
    spectrum = transform.forward(x)
    spectrum *= response
    return transform.inverse(spectrum)


def wrapped(kernel: Array, shape: Shape, starts: Sequence[int]) -> Array:
    """The kernel laid round a periodic grid, with its first element at ``starts``."""
    grid, axes = np.zeros(shape, kernel.dtype), zip(kernel.shape, starts, shape, strict=True)
    places = np.ix_(*((np.arange(k) + start) % n for k, start, n in axes))
    if all(k <= n for k, n in zip(kernel.shape, shape, strict=True)):
        grid[places] = kernel
    else:
        np.add.at(grid, places, kernel)
    return grid
