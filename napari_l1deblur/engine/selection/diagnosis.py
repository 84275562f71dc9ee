"""What a trial restoration tells about the scene and the PSF."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Array, dot
from ..solvers.counts import Counts

# The pointedness of the narrowest star that pixels sample well, one of sigma 0.7.
_WELL_SAMPLED = 5.9


class Diagnosis(NamedTuple):
    # The energy of x over that of x smoothed by 1.5 pixels: near 1 for extended objects,
    # about 1.5 for filaments, and 5 or more for stars.
    pointedness: float
    # A PSF wider than the stars collapses each into a pixel, and still fits badly. This is the
    # sigma of the Gaussian that then makes them well sampled again; otherwise it is 0.
    softening: float


def diagnose(counts: Counts, x: Array) -> Diagnosis:
    inside = np.ascontiguousarray(x[counts.blur.geometry.frame_in_domain])
    pointedness = _pointedness(inside)
    if pointedness <= _WELL_SAMPLED or not _fits_badly(counts, x):
        return Diagnosis(pointedness, 0.0)
    kernel = counts.blur.kernel
    psf_sigma = dot(kernel, kernel) ** (-1 / kernel.ndim) / (2 * np.pi**0.5)
    softening = 0.0
    for sigma in np.arange(0.3, min(0.75, 0.6 * psf_sigma), 0.025):
        softening = round(float(sigma), 3)
        if _pointedness(ndimage.gaussian_filter(inside, sigma)) <= _WELL_SAMPLED:
            break
    return Diagnosis(pointedness, softening)


def _pointedness(x: Array) -> float:
    """As a 2D image would have it."""
    smooth = ndimage.gaussian_filter(x, 1.5)
    ratio = dot(x, x) / dot(smooth, smooth) if dot(smooth, smooth) else 1.0
    return float(ratio ** (2 / x.ndim))


def _fits_badly(counts: Counts, x: Array) -> bool:
    """Whether the bright pixels are fitted clearly worse than their noise explains."""
    predicted = counts.blur.forward(x)
    miss = predicted - counts.data
    chi_squared = miss**2 / (counts.variance + counts.gain * miss).clip(1e-20)
    weights = predicted**2 / dot(predicted, predicted)
    chance = (2 * dot(weights, weights)) ** 0.5
    return dot(weights, chi_squared) > 1.1 + 3 * chance
