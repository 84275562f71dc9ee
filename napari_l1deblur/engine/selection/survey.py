"""What can be told about an image before restoring it."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..arrays import Array, Region
from ..observation import Observation
from ..solvers import loop
from .background import Background, estimate_background
from .crops import busiest_region
from .noise import Noise, estimate_noise
from .outliers import DENSE, find_outliers, plain_outliers, saturation_level

_NOISE_PIXELS = 2**21
_TRIAL_PIXELS = {1: 2**14, 2: 2**14, 3: 2**16}

Watch = Callable[[Observation, int, loop.Step, float], object]


class Survey:
    """Estimates from one representative image, each made when first asked for.

    ``watch`` is told of the trial runs of the slow rules, and may stop them. For a model that
    ``fits_outliers``, dense outliers count as noise.
    """

    def __init__(
        self, whole: Observation, watch: Watch | None = None, fits_outliers: bool = False
    ) -> None:
        self.whole, self._watch, self._fits_outliers = whole, watch, fits_outliers
        self._subtracted = 0.0

    def subtract(self, level: float) -> None:
        """Take a further background level off the crops that are handed out."""
        self._subtracted = level

    @property
    def lowest_background(self) -> float:
        """Of what is taken off the image, whether given or estimated."""
        return float(np.min(self.whole.background)) + self._subtracted

    @property
    def peak(self) -> float:
        """The largest magnitude in the image less its background."""
        return self.whole.less(self._subtracted).scale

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

    @cached_property
    def mended(self) -> Observation:
        """The whole image with its plain outliers filled in."""
        return self.whole.without(self.outliers)

    @property
    def is_peppered(self) -> bool:
        return bool(self.outliers.mean() > DENSE)

    @cached_property
    def fitted_outliers(self) -> Array:
        """The size of each outlier that the model will fit."""
        if not self._fits_outliers:
            return np.empty(0)
        sizes = np.abs(self.whole.data - self.mended.data)[self.outliers]
        return np.asarray(self.whole.scale * sizes.astype(float))

    @property
    def outliers_noticed(self) -> int:
        """How many the model will fit, if some choice has already paid for the search."""
        return self.fitted_outliers.size if "outliers" in vars(self) else 0

    @cached_property
    def clean_noise(self) -> Noise:
        clean, _ = self._clean
        return estimate_noise(clean.image, clean.trusted, clean.kernel)

    @cached_property
    def noise(self) -> Noise:
        """As the model meets it."""
        if not (self._fits_outliers and self.is_peppered):
            return self.clean_noise
        # The median, since smoothing away a few strong cosmic rays would cost the whole image.
        typical = float(np.median(self.fitted_outliers))
        return self.clean_noise.plus(float(self.outliers.mean()) * typical**2)

    @cached_property
    def background(self) -> Background:
        return estimate_background(self.mended.image, self.whole.kernel, self.clean_noise)

    def trial(self, *, clean: bool = True, size: int = 1) -> tuple[Observation, Region]:
        """A small float32 crop to try weights on, and its place in the whole image."""
        part, outer = self._clean
        inner = busiest_region(part, size * _TRIAL_PIXELS[part.data.ndim])
        region = tuple(
            slice(o.start + i.start, o.start + i.stop) for o, i in zip(outer, inner, strict=True)
        )
        crop = part.crop(inner) if clean else self.whole.crop(region)
        return crop.less(self._subtracted).astype(np.float32), region

    def run(self, crop: Observation, steps: loop.Steps, tol: float, max_iter: int) -> loop.Outcome:
        """Run a trial that the user can follow and stop."""
        return loop.run(steps, tol, max_iter, self._watch and partial(self._watch, crop))

    @cached_property
    def _clean(self) -> tuple[Observation, Region]:
        """A part without outliers or saturated pixels; a small one if finding them takes a fit."""
        dense = self.is_peppered
        pixels = 4 * _TRIAL_PIXELS[self.whole.data.ndim] if dense else _NOISE_PIXELS
        region = busiest_region(self.mended, pixels)
        part = (self.whole if dense else self.mended).crop(region)
        if dense:
            part = part.without(find_outliers(part))
        return part.below(self.saturation), region
