"""Giving a result a resolution: no feature narrower than pixels can show, or than was asked for.

It works in each plane of a stack, and moves light without changing its total.
"""

from functools import partial

import numpy as np

from ..arrays import Array, by_planes
from ..operators.filters import box_max, box_min
from ..operators.kernels import FWHM_IN_SIGMAS, smoothed, spread_variance

# The FWHM, in pixels, of the narrowest star whose look does not depend on where in a pixel it is.
FINEST = 1.6
_PROBE = 0.5  # Widths are read after smoothing by this variance, which a lone pixel needs.
_COMPACT = 7  # What a square this wide fits under is extended light, and is left alone.
_REACH = 18  # Of all the filters together, in pixels.


def finest_for(kernel: Array) -> float:
    """The default resolution. Stars that are undersampled already are not made any wider."""
    spread = max(spread_variance(kernel), 1e-3)
    return round(min(FINEST, FWHM_IN_SIGMAS * (1.5 * spread) ** 0.5), 3)


def finest_variance(fwhm: float) -> float:
    return (min(fwhm, FINEST) / FWHM_IN_SIGMAS) ** 2


def beyond_finest(fwhm: float) -> float:
    """The variance that takes the finest point to this width."""
    return (fwhm / FWHM_IN_SIGMAS) ** 2 - finest_variance(fwhm)


def at_resolution(x: Array, fwhm: float, noise: float, mode: str = "reflect") -> Array:
    """Widen what is narrower than the finest width, then smooth all to ``fwhm``.

    Features that rise less than ``noise`` count as wide.
    """
    if x.ndim < 2:
        return x
    widen = partial(_widened, finest=finest_variance(fwhm), noise=noise, mode=mode)
    return smoothed(
        by_planes(widen, x, None if mode == "wrap" else _REACH), beyond_finest(fwhm), mode
    )


def _widened(x: Array, finest: float, noise: float, mode: str) -> Array:
    square = (1,) * (x.ndim - 2) + (_COMPACT,) * 2
    compact = x - box_max(box_min(x, square, mode), square, mode)
    lacking = (finest - _variances(compact, noise, mode)).clip(0, finest) * (2 / finest)
    most = compact * (lacking - 1).clip(0)
    half = compact * np.minimum(lacking, 2 - lacking)
    return np.asarray(
        x - most - half + smoothed(most, finest, mode) + smoothed(half, finest / 2, mode)
    )


def _variances(compact: Array, noise: float, mode: str) -> Array:
    """Across the nearest bright feature. The logarithm of a Gaussian bends alike everywhere."""
    light = smoothed(compact, _PROBE, mode)
    log = np.log(light + max(noise, 1e-12))
    wide = np.pad(log, [(0, 0)] * (log.ndim - 2) + [(1, 1)] * 2, "edge")
    yy = wide[..., 2:, 1:-1] + wide[..., :-2, 1:-1] - 2 * log
    xx = wide[..., 1:-1, 2:] + wide[..., 1:-1, :-2] - 2 * log
    xy = wide[..., 2:, 2:] + wide[..., :-2, :-2] - wide[..., 2:, :-2] - wide[..., :-2, 2:]
    bend = (np.sqrt((yy - xx) ** 2 + xy**2 / 4) - (yy + xx)).clip(0) / 2
    say = light * light * light + 1e-30
    bend = smoothed(bend * say, 1.0, mode) / smoothed(say, 1.0, mode)
    return np.asarray(1 / bend.clip(1e-3) - _PROBE)
