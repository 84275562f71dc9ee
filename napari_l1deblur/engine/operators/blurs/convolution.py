"""Convolution with a point spread function, under any boundary rule."""

import math
from functools import cached_property

import numpy as np

from ...arrays import Array, Shape
from ..geometry import Boundary, Geometry
from ..kernels import narrowed, profile_along
from ..operator import Blur, Operator
from ..transforms import filtered
from .overlap_save import OverlapSave
from .stack import StackBlur, thin_margin_geometry


class Convolution:
    """``A x``: the frame of ``kernel * x``.

    It computes in the kernel's precision. The kernel's centre is at index ``n // 2``.
    """

    def __init__(self, kernel: Array, shape: Shape, boundary: Boundary) -> None:
        self.kernel, self.dtype = kernel, kernel.dtype
        self.geometry = Geometry.of(shape, kernel, boundary)
        self.is_diagonal = self.geometry.is_diagonal

    @cached_property
    def otf(self) -> Array:
        return self.geometry.transform.eigenvalues(self.kernel)

    @property
    def power(self) -> Array:
        return np.asarray(self.otf.real**2 + self.otf.imag**2)

    @cached_property
    def _conjugate(self) -> Array:
        return self.otf.conj()

    def forward(self, x: Array) -> Array:
        blurred = filtered(self.geometry.transform, self.geometry.extend(x), self.otf)
        return np.ascontiguousarray(blurred[self.geometry.frame])

    def adjoint(self, y: Array) -> Array:
        grid = self.geometry.place(y, self.geometry.frame)
        return self.geometry.fold(filtered(self.geometry.transform, grid, self._conjugate))


class BlockConvolution(Convolution):
    """The same for a plane under the unknown boundary, and faster."""

    def __init__(self, kernel: Array, shape: Shape) -> None:
        super().__init__(kernel, shape, "unknown")

    @cached_property
    def _forward(self) -> OverlapSave:
        return OverlapSave(self.kernel, self.geometry.shape)

    @cached_property
    def _adjoint(self) -> OverlapSave:
        return OverlapSave(np.flip(self.kernel), self.geometry.domain, full=True)

    def forward(self, x: Array) -> Array:
        return self._forward(x)

    def adjoint(self, y: Array) -> Array:
        return self._adjoint(y)


class Uniform(Blur):
    """One PSF for the whole field."""

    def __init__(self, kernel: Array) -> None:
        self.kernel = kernel

    @property
    def psf(self) -> Array:
        return self.kernel

    def operator(self, shape: Shape, boundary: Boundary, dtype: np.dtype) -> Operator:
        kernel = self.kernel.astype(dtype, copy=False)
        if boundary == "unknown" and kernel.ndim == 2:
            return BlockConvolution(kernel, shape)
        return Convolution(kernel, shape, boundary)

    def narrowed(self, variance: float) -> "Uniform":
        return type(self)(narrowed(self.kernel, variance))

    def with_thin_margin(self) -> "Uniform":
        return _ThinMargin(self.kernel) if self.ndim == 3 else self

    def trimmed(self, dtype: np.dtype) -> "Uniform":
        kernel = self.kernel
        for axis, n in enumerate(kernel.shape):
            profile = profile_along(kernel, axis)
            by_distance = np.bincount(np.abs(np.arange(n) - n // 2), profile)
            beyond = np.cumsum(by_distance[::-1])[::-1]
            reach = int(np.count_nonzero(beyond > np.finfo(dtype).eps / 4)) - 1
            kernel = kernel.take(range(n // 2 - reach, min(n // 2 + reach + 1, n)), axis)
        return Uniform((kernel / kernel.sum()).astype(dtype))


class _ThinMargin(Uniform):
    def operator(self, shape: Shape, boundary: Boundary, dtype: np.dtype) -> Operator:
        if boundary != "unknown":
            return super().operator(shape, boundary, dtype)
        return StackBlur(
            self.kernel.astype(dtype, copy=False), thin_margin_geometry(shape, self.kernel)
        )

    def padded_pixels(self, shape: Shape) -> int:
        return math.prod(thin_margin_geometry(shape, self.kernel).grid)
