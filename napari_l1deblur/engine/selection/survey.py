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
from .outliers import find_outliers, saturation_level

_SURVEYED_PIXELS = 2**21
_TRIAL_PIXELS = {1: 2**14, 2: 2**14, 3: 2**16}

Watch = Callable[[Observation, int, loop.Step, float], object]


class Survey:
    """Estimates from one representative image, each made when first asked for.

    ``watch`` is told of the trial runs of the slow rules, and may stop them.
    """

    def __init__(self, whole: Observation, watch: Watch | None = None) -> None:
        self.whole, self._watch = whole, watch
        self._region = busiest_region(whole, _SURVEYED_PIXELS)
        self._seen = whole.crop(self._region)
        self._subtracted = 0.0

    def subtract(self, level: float) -> None:
        """Take a further background level off the crops that are handed out."""
        self._subtracted = level

    @property
    def peak(self) -> float:
        """The largest magnitude in the image less its background."""
        return self.whole.less(self._subtracted).scale

    @cached_property
    def contrast(self) -> float:
        """The range of values, but for the rarest."""
        low, high = np.quantile(self._seen.data, [0.0005, 0.9995])
        return self._seen.scale * (float(high - low) or 1.0)

    @cached_property
    def saturation(self) -> float | None:
        """The value at which the detector clips, a hair low so that rounding keeps it."""
        image = self._seen.image
        top = saturation_level(image.astype(np.float32))
        return None if top is None else top - 1e-6 * max(abs(top), self._seen.scale)

    @cached_property
    def outliers(self) -> Array:
        return find_outliers(self._seen)

    @cached_property
    def clean(self) -> Observation:
        """The surveyed part, without outliers and saturated pixels."""
        return self._seen.without(self.outliers).below(self.saturation)

    @cached_property
    def noise(self) -> Noise:
        return estimate_noise(self.clean.image, self.clean.trusted, self.clean.kernel)

    @cached_property
    def background(self) -> Background:
        # The busiest part of a large image may hold no sky, so this looks at all of it.
        seen = self.clean if self._seen is self.whole else self.whole
        return estimate_background(seen.image, seen.kernel, self.noise)

    def run(self, crop: Observation, steps: loop.Steps, tol: float, max_iter: int) -> loop.Outcome:
        """Run a trial that the user can follow and stop."""
        return loop.run(steps, tol, max_iter, self._watch and partial(self._watch, crop))

    def trial(self, *, clean: bool = True, size: int = 1) -> tuple[Observation, Region]:
        """A small float32 crop to try weights on, and its place in the whole image."""
        inner = busiest_region(self.clean, size * _TRIAL_PIXELS[self.whole.data.ndim])
        crop = (self.clean if clean else self._seen).crop(inner).less(self._subtracted)
        region = tuple(
            slice(outer.start + part.start, outer.start + part.stop)
            for outer, part in zip(self._region, inner, strict=True)
        )
        return crop.astype(np.float32), region
