"""Where light is faint, things that shine have little detail, so a prior can be stiffer there.

One weight for the whole image would leave grain in the background, or blur in what is bright.
"""

import numpy as np

from ..arrays import Array
from ..diagnosis.measurements import Measurements
from ..operators.kernels import local_mean, smoothed, spread_variance
from ..operators.operator import Operator
from .scene import shines_on_dark

# Detail is taken to grow with this power of the light. Good's roughness has ½, and a scene of
# constant contrast has 1. Less leaves grain in the background; more leaves it in what is bright.
FAINT_POWER = 0.75
# Two variances, each as a share of the PSF's and in square pixels. Less keeps grain.
_SMOOTHING = (0.6, 0.0), (6.0, 1.0)
# Of Richardson-Lucy. Fewer leave room for dark rings beside a star; more sharpen the noise.
_ITERATIONS = 8
FAINTEST = 0.3  # In σ, the light that empty places count as. More leaves them mottled.
_FAINT = 10.0  # In σ. Light below this is hardly sharpened.


def glows(measured: Measurements) -> bool:
    """Whether the scene gives off its own light, as fluorescence and stars do."""
    return shines_on_dark(measured) or (measured.noise.gain > 0 and measured.points.skewness > 0)


def calmed(data: Array, kernel: Array, variance: Array | float) -> Array:
    """The data smoothed: a little where they show detail, and much where they show only noise."""
    spread = spread_variance(kernel)
    fine, coarse = (smoothed(data, share * spread + least) for share, least in _SMOOTHING)
    noise = 2 * variance / (4 * np.pi * (_SMOOTHING[0][0] * spread + 0.3))
    detail = fine - coarse
    shown = 1 - noise / (local_mean(detail**2, kernel, 4) + 1e-30)
    return np.asarray(coarse + detail * shown.clip(0), data.dtype)


def light_in(data: Array, operator: Operator, noise: float) -> Array:
    """A rough and smooth image of the scene, not below 0, from calmed data whose darkness is 0."""
    geometry, offset = operator.geometry, _FAINT * noise
    smooth = data.clip(0)
    x, recorded = geometry.unknown_like(smooth), operator.adjoint(np.ones_like(smooth)).clip(0.1)
    for _ in range(_ITERATIONS):
        fitted = operator.forward(x).clip(0)
        x *= (1 + operator.adjoint((smooth - fitted) / (fitted + offset)) / recorded).clip(0)
    return np.asarray(x[geometry.frame_in_domain])
