"""The measurements of one observation, each made when first asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Region
from ..observation import Observation
from ..operators.filters import box_mean
from . import thresholds
from .background import Background, depth_below, estimate_background
from .crops import TRIAL_PIXELS, busiest_region
from .noise import Noise, estimate_noise
from .pixels.lines import bad_lines
from .pixels.outliers import are_dense, find_outliers, narrowest, plain_outliers
from .pixels.saturation import plateau_level, saturation_level
from .reading import NoiseSpectrum, Reading, read
from .stars.points import Points, find_points

_NOISE_PIXELS, POINT_PIXELS = 2**19, 2**18


@dataclass(frozen=True, eq=False)
class Measurements:
    whole: Observation
    # Reads the brightest block of the channel, unless that is this one. It saturates first.
    brightest: Callable[[], Observation | None] = lambda: None

    @cached_property
    def contrast(self) -> float:
        """The range of values, but for the rarest."""
        low, high = np.quantile(self.whole.data, [0.0005, 0.9995])
        return self.whole.scale * (float(high - low) or 1.0)

    @cached_property
    def saturation(self) -> float | None:
        """The value at which the detector clips, a hair low so that rounding keeps it."""
        image = self.whole.image.astype(np.float32)
        top = saturation_level(image)
        if top is None:
            top = plateau_level(self.inpainted.image, self.whole.kernel)
        if top is not None:
            return top - 1e-6 * max(abs(top), self.whole.scale)
        other = self.brightest()
        return None if other is None else Measurements(other).saturation

    @cached_property
    def outliers(self) -> Array:
        return plain_outliers(self._without_lines)

    @cached_property
    def _without_lines(self) -> Observation:
        return self.whole.without(bad_lines(self.whole.data, narrowest(self.whole.kernel)))

    @property
    def has_dense_outliers(self) -> bool:
        return are_dense(self.outliers)

    @cached_property
    def inpainted(self) -> Observation:
        """The whole image with its bad lines and plain outliers filled in."""
        return self._without_lines.without(self.outliers)

    @cached_property
    def noise(self) -> Noise:
        """Of the pixels that are no outliers. With a variance map, that of its median pixel."""
        clean, _ = self.clean
        if (sigma := self.whole.sigma) is None:
            return estimate_noise(clean.image, clean.trusted, self.noise_spectrum)
        # A map gives the variance of single pixels, and says nothing of their correlation.
        given = Noise(sigma, 0.0, sigma**2, float(self.whole.image.mean()))
        return given.times(self.noise_spectrum.correlation)

    @cached_property
    def reading(self) -> Reading:
        clean, _ = self.clean
        return read(clean.image, clean.trusted) if clean.blur.is_local else Reading()

    @cached_property
    def noise_spectrum(self) -> NoiseSpectrum:
        return self.reading.noise

    @cached_property
    def points(self) -> Points:
        clean, _ = self.clean
        part = clean.crop(busiest_region(clean, POINT_PIXELS)).astype(np.float32).with_thin_margin()
        return find_points(part, self.variance_of(part), 5.0)

    def variance_of(self, part: Observation) -> Array:
        """The noise of each pixel of the image, or of a crop of it, in that one's scaled units."""
        variance = (
            self.noise.variance_at(box_mean(part.data, 3) * part.scale + part.background)
            / part.scale**2
        )
        variance = np.maximum(variance, 1e-20)  # That of a blank channel would round to 0.
        return np.asarray(variance * (1 if part.variance is None else part.variance), np.float32)

    @cached_property
    def background(self) -> Background:
        return estimate_background(self.inpainted.image, self.whole.kernel, self.noise)

    def level_of(self, other: Observation) -> float:
        """The background of another part of the channel. Sparse outliers do not move it."""
        own = Measurements(other)
        rest = own.inpainted if self.has_dense_outliers else own._without_lines
        return estimate_background(rest.image, other.kernel, self.noise).level

    @cached_property
    def has_negative_sources(self) -> bool:
        """As a difference or a Stokes map has: far below both 0 and the typical pixel."""
        level = min(float(np.median(self.inpainted.image.reshape(-1)[::7])), 0.0)
        depth = depth_below(self.inpainted, level, self.noise)
        return depth > thresholds.NEGATIVE_SIGMAS * self.noise.sigma

    @cached_property
    def clean(self) -> tuple[Observation, Region]:
        """A part without outliers or saturated pixels; a small one if finding them takes a fit."""
        dense = self.has_dense_outliers
        pixels = 4 * TRIAL_PIXELS[self.whole.data.ndim] if dense else _NOISE_PIXELS
        region = busiest_region(self.inpainted, pixels)
        part = (self.whole if dense else self.inpainted).crop(region)
        if dense:
            part = part.excluding(find_outliers(part))
        return part.below(self.saturation), region
