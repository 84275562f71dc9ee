"""What a trial restoration tells about the scene and the PSF."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Array, dot
from ..solvers.counts import Counts

# The pointedness of the narrowest star that pixels sample well, one of sigma 0.7 or so.
_WELL_SAMPLED = 5.3
# A trial that has not converged leaves up to this share of the PSF's variance unexplained.
_TOO_WIDE = 0.045


class Diagnosis(NamedTuple):
    # The energy of x over that of x smoothed by 1.5 pixels: near 1 for extended objects,
    # about 1.5 for filaments, and 5 or more for stars.
    pointedness: float
    # A PSF wider than the stars collapses each into a pixel, and is still too wide. This is the
    # sigma of the Gaussian that then makes them well sampled again; otherwise it is 0.
    softening: float


def diagnose(counts: Counts, kernel: Array, x: Array) -> Diagnosis:
    inside = np.ascontiguousarray(x[counts.operator.geometry.frame_in_domain])
    pointedness = _pointedness(inside)
    psf_sigma = dot(kernel, kernel) ** (-1 / kernel.ndim) / (2 * np.pi**0.5)
    if pointedness <= _WELL_SAMPLED or _excess_variance(counts, x) < _TOO_WIDE * psf_sigma**2:
        return Diagnosis(pointedness, 0.0)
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


def _excess_variance(counts: Counts, x: Array) -> float:
    """By how many square pixels the fit is surely blurrier than the data.

    A little more blur adds a multiple of the Laplacian, so the residual is regressed on that.
    """
    predicted = counts.operator.forward(x)
    miss = predicted - counts.data
    widening = ndimage.laplace(predicted) / 2
    weighted = widening / (counts.variance + counts.gain * miss).clip(1e-20)
    information = dot(weighted, widening)
    return dot(weighted, miss) / information - 2 * information**-0.5 if information > 0 else 0.0
