"""Shifts to a fraction of a pixel, and PSFs that agree with each other, by Gauss-Newton steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, along
from ..observation import Excluded, filled
from ..operators.blurs.joint import as_recorded
from ..operators.filters import gaussian
from ..operators.kernels import detail_power
from .grids import stretched
from .matching import MODEL_ERROR, match, robust_fit
from .pilot import Pilot
from .rejection import reject
from .series import Series

_ROUNDS = 6
_USUAL_STRETCH = 0.1  # Of a width's logarithm. Less hides a change of seeing; more lets noise in.
_STEEPER = 3.0  # A scene's mean square slope over that of its blurred image.
_FITTED_PIXELS = 2**14  # Of each exposure: those that tell most.
_PROBE = 0.05  # For the derivatives: in pixels, and in the logarithm of a width.
_LARGEST_MOVE, _LARGEST_STRETCH = 1.0, 0.3  # In one round, and in the same units.


class Refined(NamedTuple):
    moves: Array  # What each shift gains.
    psfs: list[Array]
    # For each exposure, how its shift in the plane changes along y and x; and the errors of that.
    warps: Array
    warp_errors: Array


def refine(
    series: Series,
    shifts: bool,
    anchors: Array | None,
    open_: tuple[bool, bool],
    tick: Callable[[], object],
) -> Refined:
    """``anchors`` marks the PSFs that were measured, whose mean width stays; None keeps all.

    ``open_`` tells whether the flux scales and the backgrounds are to be found.
    """
    pilot, ndim, given = Pilot(series), len(series.shape), list(series.psfs)
    start, logs = series.fractions.copy(), np.zeros((len(series), ndim))
    smoothing = _wiener_smoothing(series)
    for _ in range(_ROUNDS):
        tick()
        pilot.improve()
        predicted, scene = pilot.predicted(), pilot.smoother(smoothing)
        steps = [
            _step(pilot, scene, k, light, shifts, anchors is not None)
            for k, light in enumerate(predicted)
        ]
        match(series, predicted, *open_)
        reject(series, predicted)
        moves, stretches, beliefs, warps, errors = map(np.array, zip(*steps, strict=True))
        series.fractions += moves - moves[0]
        if anchors is not None:
            logs = (logs + stretches - stretches[anchors].mean(axis=0)) * beliefs
            logs -= logs[anchors].mean(axis=0)
            series.psfs = [stretched(p, np.exp(log)) for p, log in zip(given, logs, strict=True)]
        pilot.renew()
    return Refined(
        series.fractions - start, series.psfs, warps - warps[0], np.hypot(errors, errors[0])
    )


def _wiener_smoothing(series: Series) -> float:
    """The noise of the sum over the scene's mean square slope, which pairs of exposures show."""
    products, previous = [], None
    for plane, codes in zip(series.data, series.excluded, strict=True):
        trusted = codes == 0
        slopes = np.gradient(gaussian(filled(plane, trusted), 1.0, truncate=3), axis=(-2, -1))
        slopes = np.multiply(slopes, trusted)
        if previous is not None:
            products.append(np.mean(slopes * previous))
        previous = slopes
    noise = series.shares[0] * (series.frames[0].noise.sigma / series.gains[0]) ** 2
    return float(noise / max(_STEEPER * np.mean(products), noise / 100))


def _step(
    pilot: Pilot, scene: Array, k: int, light: Array, shifts: bool, widths: bool
) -> tuple[Array, ...]:
    """The misfit is the pilot's, and the derivatives are those of a scene with less noise."""
    series, ndim = pilot.series, light.ndim
    psf, shift, units = series.psfs[k], series.fractions[k] * series.bins, np.eye(ndim)
    probes = [as_recorded(psf, shift + _PROBE * unit * series.bins, series.bins) for unit in units]
    if widths:
        probes += [
            as_recorded(stretched(psf, np.exp(_PROBE * u)), shift, series.bins) for u in units
        ]
    probed = series.operator(pilot.geometry, [pilot.kernels[k], *probes]).forward(scene)
    slopes = (probed[1:] - probed[0]) / _PROBE
    # An exposure that is far off has had its stars cut, and only they can bring it back.
    used = np.isin(series.excluded[k], (0, Excluded.OUTLIER))
    if np.count_nonzero(used) < 10 * ndim:
        return *np.zeros((3, ndim)), np.zeros((2, 2)), np.full((2, 2), np.inf)
    variance = series.variance(k, light) + MODEL_ERROR**2 * detail_power(
        light, series.frames[k].kernel
    )
    worth = used * np.sum(slopes**2, axis=0) / variance
    used &= worth >= np.quantile(worth, max(1 - _FITTED_PIXELS / worth.size, 0))
    places = [along(np.arange(n) - n / 2, a, ndim) for a, n in enumerate(light.shape)][-2:]
    columns = [*slopes, probed[0], np.ones_like(light)]
    misses = (series.data[k] - light)[used]
    found, doubts = robust_fit([c[used] for c in columns], misses, variance[used])
    warping = [slope * place for slope in slopes[ndim - 2 : ndim] for place in places]
    warp, errors = robust_fit([c[used] for c in (*warping, *columns)], misses, variance[used])
    moves = found[:ndim].clip(-_LARGEST_MOVE, _LARGEST_MOVE) * shifts
    stretches = found[ndim:-2].clip(-_LARGEST_STRETCH, _LARGEST_STRETCH) if widths else 0 * moves
    belief = 1 / (1 + (doubts[ndim:-2] / _USUAL_STRETCH) ** 2) if widths else 0 * moves
    return moves, stretches, belief, warp[:4].reshape(2, 2), errors[:4].reshape(2, 2)
