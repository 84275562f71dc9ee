"""One image to restore, scaled and ready for a solver."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from .arrays import Array, Region
from .operators.blur import Blur
from .operators.geometry import Boundary
from .operators.partial_fourier import PartialFourier
from .pace import Pace


@dataclass(frozen=True, eq=False)
class Observation:
    """``data`` is ``(image - background) / scale``, with untrusted pixels filled in."""

    data: Array
    trusted: Array | None
    kernel: Array
    boundary: Boundary
    scale: float
    background: Array | float
    # For k-space data: how they were sampled, and the samples over the scale.
    fourier: tuple[PartialFourier, Array] | None = None
    pace: Pace | None = None

    @classmethod
    def of(
        cls,
        image: Array,
        trusted: Array | None,
        kernel: Array,
        boundary: Boundary,
        background: Array | float = 0.0,
    ) -> "Observation":
        # Subtract before rounding to the working precision: the background may be large.
        exact = np.result_type(image.dtype, kernel.dtype).newbyteorder("=")
        data = np.subtract(image, background, dtype=exact, order="C")
        if trusted is not None:
            data = filled(data, trusted)
        scale = float(max(data.max(), -data.min())) or 1.0
        data /= scale
        return cls(
            data.astype(kernel.dtype, copy=False), trusted, kernel, boundary, scale, background
        )

    @classmethod
    def of_kspace(cls, kspace: Array, sampling: PartialFourier, dtype: np.dtype) -> "Observation":
        samples = np.where(sampling.sampled, sampling.unshifted(kspace), 0)
        point = np.ones((1,) * samples.ndim, dtype)
        seen = cls.of(sampling.adjoint(samples), None, point, "periodic")
        scaled = (samples / seen.scale).astype(np.result_type(dtype, np.complex64))
        return replace(seen, fourier=(sampling, scaled))

    @cached_property
    def blur(self) -> Blur:
        return Blur(self.kernel, self.data.shape, self.boundary, self.trusted)

    @property
    def image(self) -> Array:
        """The data in the image's own units."""
        return np.asarray(self.data.astype(np.float64) * self.scale + self.background)

    @property
    def masked(self) -> Array:
        """The data as the blur's range holds them: zero where untrusted."""
        return self.data if self.trusted is None else self.data * self.trusted

    @property
    def count(self) -> int:
        return self.data.size if self.trusted is None else int(self.trusted.sum())

    def start_on_grid(self, start: Array | None = None) -> Array:
        """A first iterate, by default the data, continued over the transform's grid."""
        geometry = self.blur.geometry
        values, region = (self.data, geometry.frame) if start is None else (start, geometry.support)
        if values.shape == geometry.grid:
            return values
        if self.boundary == "unknown":
            return geometry.pad(values, region, "edge")
        return geometry.extend(values)

    def start(self) -> Array:
        return self.start_on_grid()[self.blur.geometry.support].copy()

    def smooth_start(self, noise: float | None = None) -> Array:
        """A start with less noise; given the noise level, also above zero where there is light."""
        start = np.asarray(ndimage.gaussian_filter(self.start(), 1.0, truncate=2))
        return start if noise is None else start.clip(min(0.3 * noise, max(start.max(), 0)))

    def less(self, level: float) -> "Observation":
        """The same observation with a further background level taken off, and scaled anew."""
        data = self.data - level / self.scale
        peak = float(np.abs(data).max()) or 1.0
        background = self.background + level
        return replace(self, data=data / peak, scale=self.scale * peak, background=background)

    def below(self, saturation: float | None) -> "Observation":
        """The same observation without pixels at or above a level; they keep their values."""
        if saturation is None:
            return self
        trusted = self.image < saturation
        if self.trusted is not None:
            trusted &= self.trusted
        return replace(self, trusted=trusted) if trusted.any() else self

    def without(self, pixels: Array) -> "Observation":
        """The same observation with more pixels untrusted, unless none would be left."""
        trusted = ~pixels if self.trusted is None else self.trusted & ~pixels
        if not pixels.any() or not trusted.any():
            return self
        return replace(self, data=filled(self.data, trusted), trusted=trusted)

    def crop(self, region: Region) -> "Observation":
        data = np.ascontiguousarray(self.data[region])
        if data.shape == self.data.shape:
            return self
        return replace(
            self,
            data=data,
            trusted=None if self.trusted is None else self.trusted[region],
            boundary="unknown",
            background=self.background
            if np.ndim(self.background) == 0
            else np.asarray(self.background)[region],
        )

    def astype(self, dtype: type[np.floating]) -> "Observation":
        if self.data.dtype == dtype:
            return self
        return replace(self, data=self.data.astype(dtype), kernel=self.kernel.astype(dtype))


def filled(image: Array, trusted: Array) -> Array:
    """A copy with each untrusted pixel set to the mean of the nearest trusted ones."""
    known = np.where(trusted, image, 0)
    result, missing, size = known.copy(), ~trusted, 3
    while missing.any() and size < 8 * max(image.shape):
        share = ndimage.uniform_filter(trusted, size, np.float64, mode="constant")
        reached = missing & (share > 0.5 / size**image.ndim)
        sums = ndimage.uniform_filter(known, size, np.float64, mode="constant")
        result[reached] = sums[reached] / share[reached]
        missing &= ~reached
        size = 3 * size
    return result
