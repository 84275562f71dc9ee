"""One image to restore, scaled and ready to be measured or posed as a problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage

from .arrays import Array, Region, places_of
from .operators.filters import gaussian
from .operators.geometry import Boundary
from .operators.kernels import sigmas
from .operators.operator import Blur, Operator
from .problem import Bound, PointPrior, Problem, ShiftedPoisson

Likelihood = TypeVar("Likelihood")
Prior = TypeVar("Prior")


class Excluded(IntEnum):
    """Why a pixel was left out of the fit. Of several reasons, the first is given."""

    NOT_FINITE = 1
    MASKED = 2
    NO_VARIANCE = 3
    EMPTY_BORDER = 4
    SATURATED = 5
    OUTLIER = 6
    BAD_LINE = 7
    DROPPED = 8  # With the whole of its exposure.


class StarField(NamedTuple):
    """A block's points and the light beneath them, in its scaled units."""

    points: PointPrior
    light: Array  # What the points add to the data.
    starless: Array
    floor: Array


@dataclass(frozen=True, eq=False)
class Observation:
    """``data`` is ``(image - background) / scale``, with untrusted pixels filled in."""

    data: Array
    trusted: Array | None
    blur: Blur
    boundary: Boundary
    scale: float
    background: Array | float
    # Each pixel's noise variance over the median, if a map was given.
    variance: Array | None = None
    # The typical datum's noise in the image's units, if it is known beforehand.
    sigma: float | None = None
    # What the operator's output is fitted to, over the scale, where that is not the image.
    samples: Array | None = None
    # Padding, which holds no data and stays 0 in the result.
    empty: Array | None = None
    # An ``Excluded`` code for each pixel, if there are any.
    excluded: Array | None = None
    # For a model that has points.
    stars: StarField | None = None
    # The part of the background that a paper's model took for its floor.
    floor: Array | float = 0.0
    # Whether ``variance`` holds a model's whole noise; and what multiplies its prior at each pixel.
    is_weighed: bool = False
    stiffness: Array | None = None
    # For the coadd of several exposures: puts those in its place, in a problem that is posed on it.
    refit: Callable[[Problem[Any, Any]], Problem[Any, Any]] | None = None

    @classmethod
    def of(
        cls,
        image: Array,
        trusted: Array | None,
        blur: Blur,
        boundary: Boundary,
        dtype: DTypeLike = np.float64,
        background: Array | float = 0.0,
    ) -> "Observation":
        # Subtract before rounding to the working precision: the background may be large.
        exact = np.result_type(image.dtype, dtype).newbyteorder("=")
        data = np.subtract(image, background, dtype=exact, order="C")
        if trusted is not None:
            data = filled(data, trusted)
        scale = float(max(data.max(), -data.min())) or 1.0
        data /= scale
        return cls(data.astype(dtype, copy=False), trusted, blur, boundary, scale, background)

    @cached_property
    def operator(self) -> Operator:
        return self.blur.operator(self.data.shape, self.boundary, self.data.dtype)

    def with_thin_margin(self) -> "Observation":
        """The same observation, for solvers that need only products with the blur."""
        blur = self.blur.with_thin_margin()
        return self if blur is self.blur else replace(self, blur=blur)

    @property
    def kernel(self) -> Array:
        return self.blur.kernel

    @property
    def image(self) -> Array:
        """The data in the image's own units."""
        return np.asarray(self.data.astype(np.float64) * self.scale + self.background)

    @property
    def count(self) -> int:
        """Of the data that are trusted."""
        if self.trusted is None:
            return self.blur.count(self.data.shape)
        return int(self.trusted.sum())

    @property
    def weights(self) -> Array | None:
        if self.variance is None:
            return self.trusted
        return np.asarray((1 if self.trusted is None else self.trusted) / self.variance)

    def posed(
        self,
        likelihood: Likelihood,
        prior: Prior,
        start: Array | None = None,
        lower: Bound = -np.inf,
        upper: Bound = np.inf,
    ) -> Problem[Likelihood, Prior]:
        data = self.data
        if self.samples is not None:
            data, start = self.samples, data if start is None else start
        operator, stiffness = self.operator, self.stiffness
        if stiffness is not None:
            stiffness = operator.geometry.unknown_like(stiffness)
        return Problem(
            operator, data, self.weights, likelihood, prior, start, lower, upper, stiffness
        )

    def posed_in_counts(
        self, data: Array, likelihood: ShiftedPoisson, prior: Prior, start: Array | None
    ) -> Problem[ShiftedPoisson, Prior]:
        """For x ≥ 0. The variances are the likelihood's, so the weights only say which count."""
        problem = Problem(self.operator, data, self.trusted, likelihood, prior, start, lower=0.0)
        return replace(problem, blur_sigmas=sigmas(self.kernel))

    def weighed(self, variance: Array, stiffness: Array | None) -> "Observation":
        """The same observation, ready to be posed. It is not to be cropped afterwards."""
        changed = replace(self, variance=variance, stiffness=stiffness, is_weighed=True)
        vars(changed)["operator"] = self.operator
        return changed

    def smooth_start(self, noise: float | None = None) -> Array:
        """A start with less noise; given the noise level, also above zero where there is light."""
        start = self.operator.geometry.unknown_like(self.data)
        start = gaussian(start, 1.0, truncate=2)
        return start if noise is None else start.clip(min(0.3 * noise, max(start.max(), 0)))

    def less(self, level: Array | float) -> "Observation":
        """The same observation with a further background level taken off, and scaled anew."""
        if not np.any(level):
            return self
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
        if not trusted.any():
            return self
        return replace(self, trusted=trusted)._with_reasons(~trusted * np.uint8(Excluded.SATURATED))

    def excluding(self, reasons: Array) -> "Observation":
        """The same observation without the pixels that have an ``Excluded`` code."""
        rest = self.without(reasons > 0)
        return self if rest is self else rest._with_reasons(reasons)

    def _with_reasons(self, reasons: Array) -> "Observation":
        if self.excluded is not None:
            reasons = np.where(self.excluded, self.excluded, reasons)
        return replace(self, excluded=reasons)

    def with_stars(self, stars: StarField | None) -> "Observation":
        changed = replace(self, stars=stars)
        vars(changed)["operator"] = self.operator  # It is the same, and slow to make.
        return changed

    @property
    def deviation(self) -> float:
        """The data's standard deviation in the image's units, by which blocks are ranked."""
        return float(self.data.std()) * self.scale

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
            blur=self.blur.restricted(region),
            variance=None if self.variance is None else self.variance[region],
            boundary="unknown",
            empty=None,
            excluded=None,
            background=self.background
            if np.ndim(self.background) == 0
            else np.asarray(self.background)[region],
        )

    def astype(self, dtype: type[np.floating]) -> "Observation":
        if self.data.dtype == dtype:
            return self
        variance = None if self.variance is None else self.variance.astype(dtype)
        return replace(self, data=self.data.astype(dtype), variance=variance)


def filled(image: Array, trusted: Array) -> Array:
    """A copy with each untrusted pixel set to the mean of the nearest trusted ones."""
    known = np.where(trusted, image, 0)
    result, missing, size = known.copy(), places_of(~trusted), 3
    while missing[0].size and size < 8 * max(image.shape):
        sums, counts = (_box_sums(values, missing, size) for values in (known, trusted))
        reached = counts > 0.5
        result[tuple(index[reached] for index in missing)] = sums[reached] / counts[reached]
        missing, size = tuple(index[~reached] for index in missing), 3 * size
    return result


def _box_sums(values: Array, places: tuple[Array, ...], size: int) -> Array:
    """Over the part of a box about each place that lies in the image."""
    volume = size**values.ndim
    if 4 * volume * places[0].size > values.size:
        means = ndimage.uniform_filter(values, size, np.float64, mode="constant")
        return np.asarray(float(volume) * means[places])
    offsets = np.indices((size,) * values.ndim).reshape(values.ndim, -1, 1) - size // 2
    wanted = np.array(places)[:, None] + offsets
    inside = wanted.clip(0, np.reshape(values.shape, (-1, 1, 1)) - 1)
    return np.asarray(
        np.sum(values[tuple(inside)], axis=0, dtype=float, where=(inside == wanted).all(axis=0))
    )
