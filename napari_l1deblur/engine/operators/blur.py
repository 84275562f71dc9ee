"""Convolution with a point spread function, under any boundary rule and mask."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Shape
from .geometry import Boundary, Geometry
from .transforms import filtered


class Blur:
    """``A x``: the frame of ``kernel * x``, zero where a pixel is not trusted.

    It computes in the kernel's precision. The kernel's centre is at index ``n // 2``.
    """

    def __init__(
        self, kernel: Array, shape: Shape, boundary: Boundary, trusted: Array | None = None
    ) -> None:
        self.kernel = kernel
        self.dtype = kernel.dtype
        self.trusted = trusted
        self.geometry = Geometry.of(shape, kernel, boundary)
        self.transform = self.geometry.transform
        self.spectrum = self.transform.eigenvalues(kernel)

    @property
    def is_diagonal(self) -> bool:
        """Whether the transform diagonalises ``AᵀA`` exactly."""
        return self.geometry.is_diagonal and self.trusted is None

    @property
    def power(self) -> Array:
        """Eigenvalues of ``AᵀA`` without margin or mask."""
        return np.asarray(self.spectrum.real**2 + self.spectrum.imag**2)

    @cached_property
    def _conjugate(self) -> Array:
        return self.spectrum.conj()

    def forward(self, x: Array) -> Array:
        return self._masked(self.unmasked(x))

    def unmasked(self, x: Array) -> Array:
        """The blurred frame, untrusted pixels included."""
        blurred = filtered(self.transform, self.geometry.extend(x), self.spectrum)
        return np.ascontiguousarray(blurred[self.geometry.frame])

    def adjoint(self, y: Array) -> Array:
        grid = self.geometry.place(self._masked(y), self.geometry.frame)
        return self.geometry.fold(filtered(self.transform, grid, self._conjugate))

    def filter(self, x: Array, response: Array) -> Array:
        """Apply a real frequency response to an unknown image.

        The map is symmetric, and positive definite if the response is positive, so it serves
        as a metric or preconditioner under every boundary.
        """
        support = self.geometry.support
        grid = filtered(self.transform, self.geometry.place(x, support), response)
        return np.ascontiguousarray(grid[support])

    @cached_property
    def coverage(self) -> Array | None:
        """Under "unknown", the share of each pixel's light that trusted pixels record.

        A prior on intensity is weighted by it. Otherwise that prior would empty the margin,
        whose light is barely seen, and the edge of the frame would brighten to make up.
        """
        if self.geometry.boundary != "unknown":
            return None
        return np.asarray(self.adjoint(np.ones(self.geometry.shape, self.dtype)).clip(0, 1))

    def _masked(self, y: Array) -> Array:
        return y if self.trusted is None else y * self.trusted
