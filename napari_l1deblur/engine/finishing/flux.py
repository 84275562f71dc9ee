"""Giving a non-negative restoration the flux of its data."""

import numpy as np

from ..arrays import Array, dot, on_all_cores, total
from ..operators.filters import gaussian
from ..operators.spots import Spots
from ..problem import Problem, ShiftedPoisson

_PATCH = 3.0  # The sigma, in pixels, of the light that is given back. Less brings back grain.
_TOLERATED = 0.005  # A loss of this share of the light is not worth the time to mend.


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
    if problem.coverage is not None:
        light *= problem.coverage.reshape(-1)[::every]
    for _ in range(10):
        level = (low * high) ** 0.5
        faded = every * dot(light, level / (bright + level))
        low, high = (level, high) if faded < excess else (low, level)

    def fade(own: Array, given: Array) -> None:
        own /= own + level
        own *= given

    on_all_cores(fade, brightness, np.ascontiguousarray(x))
    return brightness


def with_flux_of_data(problem: Problem[ShiftedPoisson, object], x: Array) -> Array:
    """Fade rectified noise, or give back what a prior has taken from single photons."""
    blur, data = problem.whitened()
    residual = data - blur.forward(x)
    if (lacking := total(residual) - _TOLERATED * abs(total(data))) <= 0:
        return _faded(problem, x, -total(residual))
    missing = gaussian(blur.adjoint(residual), _PATCH, truncate=2).clip(0)
    return np.asarray(x + missing * (lacking / max(total(blur.forward(missing)), lacking)))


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
