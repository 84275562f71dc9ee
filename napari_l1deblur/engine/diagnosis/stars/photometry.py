"""Photometry of the points in an image: find them, fit them, and look again in what is left."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...observation import Observation, StarField
from ...operators.blurs.convolution import Uniform
from ...operators.filters import box_max
from ...operators.kernels import detail, detail_power, lateral_sigma, local_mean, sigmas
from ...operators.spots import Spots
from ...problem import PointPrior
from ...solvers.photons.points import fit_points, usual_variances
from .. import thresholds
from ..background import below_dips, smooth_floor
from .points import Points, find_points

_ITERATIONS = 4  # They only start the joint fit, and more gain nothing.
# A companion must stand out from at least this error of its neighbour's light.
_LEAST_PSF_ERROR = 0.01
_MOST_PSF_ERROR = 0.1
_HIDING = 0.3  # The share of the power of a scene's own detail that hides a moat, as noise does.


class Stars(NamedTuple):
    prior: PointPrior  # It starts from the fit.
    light: Array  # What they add to the data.


def star_field(
    observation: Observation, variance: Array, threshold: float, psf_error: float, share: float
) -> StarField:
    """Find and fit a block's points, and the floor beneath them."""
    stars = fit_stars(observation, variance, threshold, psf_error)
    rest = starless(observation, variance, stars)
    floor = share * smooth_floor(rest, observation.kernel)
    floor = below_dips(floor, observation.data, variance, observation.kernel)
    return StarField(
        *stars, rest, _floor_near(stars, observation, variance, rest, floor, psf_error)
    )


def fit_stars(
    observation: Observation,
    variance: Array,
    threshold: float,
    psf_error: float,
    iterations: int = _ITERATIONS,
) -> Stars:
    """``variance`` is each pixel's noise, in scaled units and above 0."""
    dtype, blur = observation.data.dtype, sigmas(observation.kernel) ** 2
    squared = (
        Uniform(observation.kernel**2)
        .with_thin_margin()
        .operator(observation.data.shape, observation.boundary, dtype)
    )
    trusted = 1 if observation.trusted is None else observation.trusted

    def light_of(spots: Spots) -> Array:
        return observation.operator.forward(
            spots.image(observation.operator.geometry.domain, dtype)
        ).clip(0)

    def posed(spots: Spots) -> tuple[Array, PointPrior]:
        psf_error_variance = (psf_error * light_of(spots)) ** 2 if psf_error else 0
        weights = np.asarray(trusted / (variance + psf_error_variance), dtype)
        at = _pixels(spots.centres, observation)
        information = squared.adjoint(weights)[squared.geometry.frame_in_domain][at]
        information = information.clip(0) + 1 / spots.fluxes**2
        # Reweighting (Candès, Wakin and Boyd 2008): bright points cost little, and keep their flux.
        costs = information**0.5 / (1 + spots.fluxes * information**0.5 / threshold)
        return weights, PointPrior(spots, costs, information, blur)

    def fitted(spots: Spots) -> tuple[Spots, Array]:
        """Those that stand out from what they leave, unlike a knot in a spiral arm."""
        if spots.fluxes.size:
            spots = fit_points(
                observation.operator,
                observation.kernel,
                observation.data,
                *posed(spots),
                iterations,
            )
        at, light = _pixels(spots.centres, observation), light_of(spots)
        left = (
            detail_power((observation.data - light) * trusted, observation.kernel)[at]
            - 1.5 * variance[at]
        )
        real = (spots.fluxes * observation.kernel.max()) ** 2 > thresholds.CLEAR_POINT**2 * left
        spots = Spots(*(each[real] for each in spots))
        return spots, light if real.all() else light_of(spots)

    spots, light = fitted(_spots(find_points(observation, variance, threshold), observation))
    psf_error_variance = (max(psf_error, _LEAST_PSF_ERROR) * box_max(light, 3)) ** 2
    more = find_points(
        replace(observation, data=observation.data - light),
        variance + psf_error_variance,
        threshold,
        0.85,
    )
    spots, light = fitted(spots.joined(_spots(more, observation)))
    return Stars(posed(spots)[1], light)


def psf_error(observation: Observation, variance: Array, stars: Stars) -> float:
    """The misfit of the bright stars beyond their noise, as a share of their light.

    A nebula or a neighbour can only add to a star's misfit, so the best fit tells.
    """
    spots = stars.prior.start
    at = _pixels(spots.centres[np.argsort(-spots.fluxes)[:12]], observation)
    trusted = 1 if observation.trusted is None else observation.trusted
    left = detail(observation.data - stars.light, observation.kernel) ** 2
    misfit, noise, light, clutter = (
        local_mean(values * trusted, observation.kernel, width)[at]
        for values, width in ((left, 4), (variance, 4), (stars.light**2, 4), (left, 14))
    )
    bright = light > 100 * noise
    if not bright.any():
        return 0.0
    shares, around, chance = (
        (each / (light + 1e-30))[bright] for each in (misfit - 1.5 * noise, clutter, noise)
    )
    # If the brightest stars fit as well as their surroundings, the misfit is only that of those.
    own = np.average(shares - around - chance, weights=light[bright])
    telling = chance < (2 * thresholds.PSF_ERROR) ** 2
    # In a crowd, most of it is that of the blends all around. A faint star's noise hides its own.
    best = np.maximum(shares - around, shares / 3).min(initial=own, where=telling)
    return float(np.clip(best, 0, _MOST_PSF_ERROR**2) ** 0.5)


def starless(observation: Observation, variance: Array, stars: Stars) -> Array:
    """Under a bright star, what its fit leaves is mostly error, and the surroundings say more."""
    rest, sure = observation.data - stars.light, variance / (variance + (0.07 * stars.light) ** 2)
    around = local_mean(sure * rest, observation.kernel, 7) / local_mean(
        sure, observation.kernel, 7
    ).clip(1e-6)
    return np.asarray(around + sure * (rest - around))


def _floor_near(
    stars: Stars, observation: Observation, variance: Array, rest: Array, floor: Array, error: float
) -> Array:
    """The floor, raised where a wrong PSF could dig a moat round a star.

    There no pixel may end darker than both the data and the starless ``rest`` around it. That
    would also fill dust lanes, so it is done only where a moat would stand out from such detail.
    """
    if not error:
        return floor

    def spread(values: Array, width: float) -> Array:
        return local_mean(local_mean(values, observation.kernel, width), observation.kernel, width)

    # The other stars fit worse than the best, which gave the error.
    danger = (5 * min(2 * error, _MOST_PSF_ERROR) * spread(stars.light, 5)) ** 2
    hidden = variance + _HIDING * detail_power(rest, observation.kernel)
    level = np.minimum(
        np.maximum(spread(rest, 10), spread(rest, 20)),
        local_mean(observation.data, observation.kernel, 2),
    )
    # An edge in the floor would show in the result, which cannot quite make up for it.
    share = spread((4 * spread(danger / (danger + hidden), 7)).clip(max=1), 7)
    return np.asarray(floor + share * (level - floor).clip(0))


def _pixels(centres: Array, observation: Observation) -> tuple[Array, ...]:
    """The pixels of the data that are nearest to places in the unknown image."""
    nearest = np.rint(centres - _corner(observation)).astype(int)
    return tuple(nearest.clip(0, np.array(observation.data.shape) - 1).T)


def _corner(observation: Observation) -> list[int]:
    return [span.start for span in observation.operator.geometry.frame_in_domain]


def _spots(found: Points, observation: Observation) -> Spots:
    usual = usual_variances(sigmas(observation.kernel) ** 2)
    sure = 1 / (1 + (20 / found.significances[:, None]) ** 2)
    variances = np.maximum(usual + sure * (found.excesses[:, None] - usual), usual / 2)
    # What was measured is the height of a peak, which is lower for a wider one.
    fluxes = found.fluxes * (
        1 + variances[:, -1] / max(lateral_sigma(observation.kernel), 1) ** 2
    ).clip(max=2)
    return Spots(fluxes, found.places + _corner(observation), variances)
