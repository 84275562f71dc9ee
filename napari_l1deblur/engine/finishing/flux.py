"""Giving a non-negative restoration the flux of its data."""

import numpy as np

from ..arrays import Array, dot, on_all_cores, total
from ..operators.filters import gaussian
from ..operators.kernels import sigmas
from ..operators.spots import Spots
from ..problem import Problem, ShiftedPoisson

# The sigma of the residual that is given back: over the PSF's, and its least in pixels. Less brings
# back grain; more spreads the light of a faint star.
_RESIDUAL_WIDTH, _LEAST_WIDTH = 1.5, 2.0
_TOLERATED = 0.005  # An excess of this share of the light is not worth the time to mend.


def without_rectified_noise(problem: Problem[ShiftedPoisson, object], x: Array) -> Array:
    """Fade the faintest light until ``A x`` has the total of the data.

    Since x ≥ 0, it follows the sky's noise upwards but not downwards. Over an empty field that
    adds more light than the faint stars hold. Light well above the noise is left as it is.
    """
    blur, data = problem.whitened()
    return _faded(problem, x, total(blur.forward(x) - data))


def _faded(problem: Problem[ShiftedPoisson, object], x: Array, excess: float) -> Array:
    if excess <= 0:
        return x
    brightness = gaussian(x, 1.0, truncate=2)
    brightness *= brightness
    variance = float(np.median(problem.likelihood.variance.reshape(-1)[::7])) + 1e-20
    low, high = 1e-6 * variance, 4 * variance
    every = x.size // 2**18 * 2 + 1
    light, bright = (a.reshape(-1)[::every].copy() for a in (x, brightness))
    recorded = np.zeros(x.shape, bool)
    recorded[problem.geometry.frame_in_domain] = (
        True if problem.trusted is None else problem.trusted
    )
    light *= recorded.reshape(-1)[::every]
    for _ in range(10):
        level = (low * high) ** 0.5
        faded = every * dot(light, level / (bright + level))
        low, high = (level, high) if faded < excess else (low, level)

    def fade(own: Array, given: Array) -> None:
        own /= own + level
        own *= given

    on_all_cores(fade, brightness, np.ascontiguousarray(x))
    return brightness


def with_residual(
    problem: Problem[ShiftedPoisson, object], x: Array, kernel: Array, points: Array | float = 0.0
) -> Array:
    """Add the smoothed residual, as CLEAN does (Högbom 1974). x ≥ 0 still holds.

    Every prior shrinks what is hardly above the noise. So the faint stars get their light back,
    and the sky loses the noise that x ≥ 0 has followed upwards only.
    """
    residual = problem.data - problem.operator.forward(x + points)
    if problem.trusted is not None:
        residual *= problem.trusted
    # What is left beside a bright source is mostly the PSF's error.
    variance = gaussian(problem.likelihood.variance, 1.5, truncate=2)
    usual = 2 * (float(np.median(variance.reshape(-1)[::7])) + problem.likelihood.gain**2) + 1e-20
    residual *= usual / variance.clip(usual)
    widths = np.maximum(_RESIDUAL_WIDTH * sigmas(kernel), _LEAST_WIDTH)
    widths[:-2] *= np.greater(kernel.shape[:-2], 1)
    x, frame = x.copy(), problem.geometry.frame_in_domain
    x[frame] += gaussian(residual, widths, truncate=2.5)
    excess = -total(np.minimum(x[frame], 0))
    return _faded(problem, x.clip(0, out=x), excess * (excess > _TOLERATED * total(problem.data)))


def with_light_of(faded: Array, spots: Spots, problem: Problem[ShiftedPoisson, object]) -> Spots:
    """Points were fitted on top of the light that has been faded, and so get their share of it."""
    if not faded.any():
        return spots
    blur, variance = problem.whitened()[0], problem.likelihood.variance
    weights = 1 / (variance + 1e-3 * variance.mean())
    units = spots._replace(fluxes=np.ones_like(spots.fluxes)).image(faded.shape, faded.dtype)
    # Neighbours count in the divisor, so that they do not each take the same light.
    light, overlap = (
        spots.derivatives(blur.adjoint(weights * blur.forward(x))).fluxes for x in (faded, units)
    )
    gains = np.clip(light / overlap.clip(1e-30), 0, 0.1 * spots.fluxes)
    return spots._replace(fluxes=spots.fluxes + gains)
