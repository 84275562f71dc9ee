"""Giving a non-negative restoration the flux of its data."""

import numpy as np
from scipy import ndimage

from ..arrays import Array, dot, total
from ..problem import Problem, ShiftedPoisson


def without_rectified_noise(problem: Problem[ShiftedPoisson, object], x: Array) -> Array:
    """Fade the faintest light until ``A x`` has the total of the data.

    Since x ≥ 0, it follows the sky's noise upwards but not downwards. Over an empty field that
    adds more light than the faint stars hold. Light well above the noise is left as it is.
    """
    blur, data = problem.whitened()
    excess = total(blur.forward(x) - data)
    if excess <= 0:
        return x
    brightness = ndimage.gaussian_filter(x, 1.0, truncate=2) ** 2
    recorded = x if problem.coverage is None else x * problem.coverage
    variance = float(np.median(problem.likelihood.variance)) + 1e-20
    low, high = 1e-6 * variance, 4 * variance
    for _ in range(10):
        level = (low * high) ** 0.5
        faded = dot(recorded, level / (brightness + level))
        low, high = (level, high) if faded < excess else (low, level)
    return np.asarray(x * (brightness / (brightness + level)))
