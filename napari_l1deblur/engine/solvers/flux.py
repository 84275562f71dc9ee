"""Giving a non-negative restoration the flux of its data."""

import numpy as np
from scipy import ndimage

from ..arrays import Array, dot, total
from .counts import Counts


def without_rectified_noise(counts: Counts, x: Array) -> Array:
    """Fade the faintest light until ``A x`` has the total of the data.

    Since x ≥ 0, it follows the sky's noise upwards but not downwards. Over an empty field that
    adds more light than the faint stars hold. Light well above the noise is left as it is.
    """
    blur = counts.blur
    excess = total(blur.forward(x) - counts.data)
    if excess <= 0:
        return x
    brightness = ndimage.gaussian_filter(x, 1.0, truncate=2) ** 2
    recorded = x if blur.coverage is None else x * blur.coverage
    low, high = 1e-6 * (variance := float(np.median(counts.variance)) + 1e-20), 4 * variance
    for _ in range(10):
        level = (low * high) ** 0.5
        faded = dot(recorded, level / (brightness + level))
        low, high = (level, high) if faded < excess else (low, level)
    return np.asarray(x * (brightness / (brightness + level)))
