"""The measurements of one observation, each made when first asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Region
from ..observation import Observation
from .background import Background, estimate_background
from .crops import TRIAL_PIXELS, busiest_region
from .noise import Noise, estimate_noise
from .outliers import DENSE, find_outliers, plain_outliers, saturation_level

_NOISE_PIXELS = 2**21


@dataclass(frozen=True, eq=False)
class Measurements:
    whole: Observation

    @cached_property
    def contrast(self) -> float:
        """The range of values, but for the rarest."""
        low, high = np.quantile(self.whole.data, [0.0005, 0.9995])
        return self.whole.scale * (float(high - low) or 1.0)

    @cached_property
    def saturation(self) -> float | None:
        """The value at which the detector clips, a hair low so that rounding keeps it."""
        top = saturation_level(self.whole.image.astype(np.float32))
        return None if top is None else top - 1e-6 * max(abs(top), self.whole.scale)

    @cached_property
    def outliers(self) -> Array:
        return plain_outliers(self.whole)

    @property
    def has_sought_outliers(self) -> bool:
        return "outliers" in vars(self)

    @property
    def has_dense_outliers(self) -> bool:
        return bool(self.outliers.mean() > DENSE)

    @cached_property
    def mended(self) -> Observation:
        """The whole image with its plain outliers filled in."""
        return self.whole.without(self.outliers)

    @cached_property
    def noise(self) -> Noise:
        """Of the pixels that are no outliers. With a variance map, that of its median pixel."""
        if (sigma := self.whole.sigma) is not None:
            return Noise(sigma, 0.0, sigma**2, float(self.whole.image.mean()))
        clean, _ = self.clean
        return estimate_noise(clean.image, clean.trusted, clean.kernel)

    @cached_property
    def background(self) -> Background:
        return estimate_background(self.mended.image, self.whole.kernel, self.noise)

    @cached_property
    def clean(self) -> tuple[Observation, Region]:
        """A part without outliers or saturated pixels; a small one if finding them takes a fit."""
        dense = self.has_dense_outliers
        pixels = 4 * TRIAL_PIXELS[self.whole.data.ndim] if dense else _NOISE_PIXELS
        region = busiest_region(self.mended, pixels)
        part = (self.whole if dense else self.mended).crop(region)
        if dense:
            part = part.without(find_outliers(part))
        return part.below(self.saturation), region
