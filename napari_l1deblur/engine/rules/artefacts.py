"""Signs that a restoration did harm, which need no truth to be seen."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..diagnosis import thresholds
from ..diagnosis.measurements import Measurements
from ..notes import Fact
from ..observation import Observation
from ..operators.filters import box_mean
from ..operators.kernels import box_sizes, detail, detail_power, local_mean
from .scene import shines_on_dark


def artefacts_of(measured: Measurements, observation: Observation, x: Array) -> list[Fact]:
    """Of a result x for a crop of the measured image, in that crop's scaled units."""
    variance = measured.variance_of(observation)
    # In a stack the light beside an object is haze, below which the result should fall.
    rings = x.ndim < 3 and shines_on_dark(measured) and _has_rings(observation, x, variance)
    grain = _is_grainy(observation, x, variance, measured.noise_spectrum.correlation)
    signs = {Fact.RINGS: rings, Fact.GRAIN: grain}
    return [sign for sign, shows in signs.items() if shows]


def _has_rings(observation: Observation, x: Array, variance: Array) -> bool:
    """Whether x falls well below a level background, beside something bright."""
    kernel, sizes = observation.kernel, box_sizes(observation.kernel, 16)
    data, sigma = (
        local_mean(observation.data, kernel, 2),
        np.sqrt(ndimage.minimum_filter(variance, sizes)),
    )
    low = ndimage.minimum_filter(data, sizes)
    height = ndimage.maximum_filter(data, sizes) - low
    is_level = (data < low + 3 * sigma).astype(np.float32)
    share = box_mean(is_level, sizes)
    beside = (share > 0.25) & (height > 10 * sigma)
    # A PSF's wings raise the data everywhere, and a result that is level below them is right.
    low = np.minimum(low, box_mean(x * is_level, sizes) / share.clip(0.25))
    dips = local_mean(x, kernel, 0) < low - np.maximum(2 * sigma, 0.002 * height)
    return bool(np.count_nonzero(dips & beside) > max(0.005 * np.count_nonzero(beside), 4))


def _is_grainy(observation: Observation, x: Array, variance: Array, correlation: float) -> bool:
    """Whether x varies more than the data where those show little but noise."""
    before, after = (
        detail_power(image, observation.kernel) / variance for image in (observation.data, x)
    )
    quiet = before * correlation < 1.3  # A pixel's own noise is less than ``variance`` by that.
    if observation.trusted is not None:
        quiet &= observation.trusted
    if x.ndim == 3:  # Haze hides real detail, which the result should bring out.
        quiet &= local_mean(observation.data, observation.kernel, 4) ** 2 < variance
    if quiet.mean() < 0.02:
        return False
    return bool(np.median(after[quiet]) > 1.3**2 * max(np.median(before[quiet]), 0.7))


def takes_too_much_haze(observation: Observation, x: Array, variance: Array) -> bool:
    """Whether dark data lie clearly below the fit where x, which has its margin, is empty."""
    noise = np.sqrt(variance)
    empty = x[observation.operator.geometry.frame_in_domain] < 0.1 * noise
    empty &= local_mean(observation.data, observation.kernel, 2) < 3 * noise  # No floor is higher.
    if observation.trusted is not None:
        empty &= observation.trusted
    excess = ((observation.operator.forward(x) - observation.data) / noise)[empty]
    return bool(empty.mean() > 0.005 and excess.mean() > thresholds.HAZE_EXCESS)


def leaves_structure(
    observation: Observation, fitted: Array, variance: Array, softness: float
) -> bool:
    """Whether the result, blurred again, misses a good share of the data's coarser detail.

    ``softness`` is the variance by which the result was smoothed on purpose.
    """
    kernel, ndim = observation.kernel, fitted.ndim
    trusted = 1 if observation.trusted is None else observation.trusted

    def misses(wider: float) -> Array:
        data = ndimage.gaussian_filter(observation.data, wider**0.5, axes=range(ndim)[-2:])
        own = local_mean((fitted - data) * trusted, kernel, 4)
        # In a stack, the haze from far outside the crop is not known.
        return np.asarray(own - local_mean(own, kernel, 14) if ndim == 3 else own)

    # A point is shown no narrower than pixels can, though it may have been fitted so.
    squares = np.minimum(misses(softness) ** 2, misses(softness + thresholds.POINT_VARIANCE) ** 2)
    # The local means are one-sided near the edge.
    inner = tuple(
        slice(min(k, n // 4), n - min(k, n // 4))
        for k, n in zip(box_sizes(kernel, 4), fitted.shape, strict=True)
    )
    missed = np.sum((squares - variance)[inner].clip(0), dtype=float)
    held = np.sum(local_mean(detail(observation.data, kernel), kernel, 4)[inner] ** 2, dtype=float)
    return bool(missed > thresholds.MOST_MISSED**2 * held)
