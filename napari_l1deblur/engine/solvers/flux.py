"""Giving a non-negative restoration the flux of its data."""

import numpy as np

from ..arrays import Array, dot, total
from ..operators.filters import gaussian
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
    brightness = gaussian(x, 1.0, truncate=2) ** 2
    recorded = x if problem.coverage is None else x * problem.coverage
    variance = float(np.median(problem.likelihood.variance.reshape(-1)[::7])) + 1e-20
    low, high = 1e-6 * variance, 4 * variance
    every = x.size // 2**18 * 2 + 1
    light, bright = (np.ascontiguousarray(a.reshape(-1)[::every]) for a in (recorded, brightness))
    for _ in range(10):
        level = (low * high) ** 0.5
        faded = every * dot(light, level / (bright + level))
        low, high = (level, high) if faded < excess else (low, level)
    return np.asarray(x * (brightness / (brightness + level)))
