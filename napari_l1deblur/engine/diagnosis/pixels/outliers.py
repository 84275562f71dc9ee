"""Pixels that the blur cannot explain: hot, dead, struck by a cosmic ray, or in a bad line."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ...arrays import Array, places_of
from ...observation import Excluded, Observation
from ...operators.filters import interpolated, median_3x3
from ...operators.kernels import is_bell_shaped, narrowed, plane_of_focus, spread_variance
from ...problem import Absolute, Differences
from ...solvers import loop
from ...solvers.admm import admm
from .. import thresholds
from ..noise import level_bins
from .lines import bad_lines
from .tracks import faint_tracks

_PILOT_WEIGHT, _PILOT_ITERATIONS = 0.05, 16
# In photons, how much farther counts reach than normal noise does (Cornish and Fisher 1938).
_TAIL = (thresholds.OUTLIER_SIGMAS**2 - 1) / 6


def screened(observation: Observation, outliers: bool, saturation: float | None) -> Observation:
    """A block without its outliers, if they are to be sought, and its saturated pixels."""
    if not observation.blur.is_local:
        return observation
    if outliers:
        observation = observation.excluding(find_outliers(observation))
    return observation.below(saturation)


def are_dense(outliers: Array) -> bool:
    """Whether some hide among edges and each other, so that a fit must find them.

    A track counts once.
    """
    most = thresholds.DENSE_OUTLIERS * outliers.size
    if not most < np.count_nonzero(outliers) < 10 * most:
        return bool(np.count_nonzero(outliers) > most)
    return bool(ndimage.label(outliers, np.ones((3,) * outliers.ndim))[1] > most)


def narrowest(kernel: Array) -> Array:
    """What a point may look like if this PSF is too wide. Nothing like that is an outlier."""
    plane = plane_of_focus(kernel)
    if not is_bell_shaped(kernel):
        return plane
    return narrowed(plane, (1 - thresholds.NARROWEST_POINT**2) * spread_variance(plane))


def plain_outliers(observation: Observation) -> Array:
    """Pixels that stand out from their neighbours more than noise or a point source could."""
    data = observation.data.astype(np.float32, copy=False)
    return _impulses(data, None, observation, *_point_source_limits(narrowest(observation.kernel)))


def find_outliers(observation: Observation) -> Array:
    """``Excluded`` codes for bad lines and for outliers, which if dense are found by a fit."""
    lines = bad_lines(observation.data, narrowest(observation.kernel))
    observation = observation.without(lines)
    found = plain_outliers(observation)
    found = _against_a_fit(observation, found) if are_dense(found) else found
    return np.where(lines, np.uint8(Excluded.BAD_LINE), found * np.uint8(Excluded.OUTLIER))


def _against_a_fit(observation: Observation, found: Array) -> Array:
    observation = observation.astype(np.float32)
    rest = observation.without(found)
    steps = admm(rest.posed(Absolute(), Differences(_PILOT_WEIGHT, "gradient", "isotropic")))
    fitted = rest.operator.forward(loop.run(steps, 0, _PILOT_ITERATIONS).solution.x)
    sharpness = min(_point_source_limits(observation.kernel)[0], 1) / 2
    return _impulses(observation.data - fitted, fitted, observation, sharpness, 0)


def _impulses(
    values: Array,
    fitted: Array | None,
    observation: Observation,
    sharpness: float,
    neighbour_share: float,
) -> Array:
    median = median_3x3(values)
    excess = values - median
    size = np.abs(excess)
    levels = median if fitted is None else fitted
    sigma, allowance = _scatter(values, size, levels, observation)
    threshold = thresholds.OUTLIER_SIGMAS * sigma
    suspects = places_of(size > threshold)
    found = np.zeros(values.shape, bool)
    if suspects[0].size:
        beyond, sign = (size - threshold)[suspects], np.sign(excess[suspects])
        relief = np.ptp(_around(median, suspects, 2), axis=0)
        others = np.sort(sign * (_around(values, suspects, 1) - median[suspects]), axis=0)[-2]
        found[suspects] = others < neighbour_share / 2 * beyond
        if np.isfinite(sharpness):
            found[suspects] |= beyond > 1.5 * sharpness * relief
    if fitted is None and values.ndim > 1:
        tracks = _sharp_tracks(values, median, threshold, suspects, narrowest(observation.kernel))
        more = tracks | faint_tracks(values, excess, sigma, observation.kernel)
        tracks = tracks if are_dense(found | more) else more  # So many thin lines are the scene's.
        found |= _followed(tracks, values, median, threshold)
    # Among millions of pixels, one alone can stand out by chance.
    doubtful = size[suspects] - threshold[suspects] < allowance(levels[suspects])
    found[suspects] &= ~doubtful | (_around(found, suspects, 1).sum(axis=0) > 1)
    if fitted is not None:  # Outliers in a clump take the median with them, but not the fit.
        suspects = np.nonzero((np.abs(values) > threshold) & ~found)
        relief = np.ptp(_around(fitted, suspects, 2), axis=0)
        found[suspects] = (np.abs(values) - threshold)[suspects] > relief / 2
    return found if observation.trusted is None else found & observation.trusted


def _sharp_tracks(
    values: Array, median: Array, threshold: Array, suspects: tuple[Array, ...], kernel: Array
) -> Array:
    """Cosmic rays: bright pixels that fall off across some axis faster than a point's image."""
    base = _around(median, suspects, 2).min(axis=0)
    rises = _around(values, suspects, 2).reshape(5, 5, len(base)) - base
    sharp = np.zeros(len(base), bool)
    peak = tuple(np.argwhere(kernel == kernel.max())[:1].T + 2)
    point = _around(np.pad(kernel, 2), peak, 2).reshape(5, 5) / kernel.max()
    for axis, line, own in ((-2, rises[:, 2], point[:, 2]), (-1, rises[2], point[2])):
        # Mirrored at the edge, the flank of a star that lies beyond it would look like a cusp.
        inside = suspects[axis] % max(values.shape[axis] - 1, 1) > 0
        for step in (1, 2):
            share = min(own[2 - step], own[2 + step], 0.6)
            sides = (line[2 - step] + line[2 + step]) / 2
            sharp |= inside & (share * line[2] - sides > threshold[suspects] / 2)
    found = np.zeros(values.shape, bool)
    found[suspects] = sharp & (values > median)[suspects]
    return found


def _followed(found: Array, values: Array, median: Array, threshold: Array) -> Array:
    """Tracks, which grow in place along their rims and to their fainter ends."""
    if not found.any() or are_dense(found):
        return found
    rim = np.array([(*[0] * (values.ndim - 2), y, x) for y in range(-2, 3) for x in range(-2, 3)])
    newest = np.transpose(places_of(found))
    tops = values[tuple(newest.T)]  # Of the pixel from which each was reached.
    while newest.size:
        order = np.argsort(-tops)
        near = (newest[order, None] + rim).reshape(-1, values.ndim)
        near, first = np.unique(near.clip(0, np.array(values.shape) - 1), True, axis=0)
        at, tops = tuple(near.T), tops[order][first // len(rim)]
        low, level = np.quantile(_around(median, at, 3), [0.1, 0.3], axis=0)  # It fills some.
        rise = values[at] - level
        # Beside a star the light is uneven, and the track is lost.
        joins = ~found[at] & (rise > threshold[at] / 2 + 4 * (level - low))
        # It climbs neither a star, which is brighter, nor a fibre, which is wider.
        joins &= rise < 2 * (tops - level)
        joins &= rise > 2 * (np.median(_around(values, at, 2), axis=0) - level)
        newest, tops = near[joins], tops[joins]
        found[tuple(newest.T)] = True
    return found


def _scatter(
    values: Array, size: Array, levels: Array, observation: Observation
) -> tuple[Array, Callable[[Array], Array]]:
    """A robust noise deviation for each pixel's brightness, and its variance if there is a map.

    With it comes, by brightness, how much farther than a normal deviate a single pixel may stray.
    """
    every, trusted = size.size // 60_000 * 2 + 1, observation.trusted
    some = np.arange(0, size.size, every) if trusted is None else np.flatnonzero(trusted)[::every]
    # A detector that clips its noise at zero is quiet only in the pixels that it clipped.
    some = some[observation.data.take(some) > observation.data.min()]
    if not some.size:
        return np.full_like(size, np.inf), np.zeros_like
    relative = None if observation.variance is None else np.sqrt(observation.variance)
    # On a slope a pixel is its own median, which hides its noise; second differences show it.
    line = _around(values, np.unravel_index(some, size.shape), 1)[3 * (size.ndim > 1) :]
    unit = 1 if relative is None else relative.take(some)
    sizes, bends = size.take(some) / unit, np.abs(line[0] - 2 * line[1] + line[2]) / 6**0.5 / unit
    known = levels.take(some)
    bins = level_bins(known, 60)
    # Low quantiles of normal deviates, which a third of outliers cannot spoil.
    scatters = [
        max(1.1 * np.quantile(sizes[b], 0.68), 5 * np.quantile(bends[b], 0.15)) for b in bins
    ]
    step = max(_pulse_height(sizes, known, bins, scatters), 1e-4 * float(np.ptp(known)))
    centres, least = np.array([known[b].mean() for b in bins]), np.maximum(scatters, 1.3 * step)
    scatter = interpolated(levels, centres, least)
    scatter = scatter if relative is None else np.asarray(relative * scatter, np.float32)
    # A bin may come out too quiet by two of its standard errors.
    doubts = thresholds.OUTLIER_SIGMAS * least * [2 / len(b) ** 0.5 for b in bins]
    return scatter, lambda at: np.asarray(np.interp(at, centres, doubts + _TAIL * step))


def _pulse_height(sizes: Array, levels: Array, bins: list[Array], scatters: list[float]) -> float:
    """About what one photon adds. Where photons are rare each stands alone, and is no outlier."""
    if np.mean(sizes == 0) > 0.5 and sizes.any():  # Most pixels hold none, and no other noise.
        return float(np.median(sizes[sizes > 0]))
    darkest, least = levels[bins[0]].mean(), min(scatters)
    gains = [
        ((sigma**2 - least**2) / (levels[b].mean() - darkest), sigma)
        for b, sigma in zip(bins, scatters, strict=True)
        if sigma > 2 * least and levels[b].mean() > darkest
    ]
    # Below one photon a pixel the scatter hides them, and the brightest places say the most.
    sure = [gain for gain, sigma in gains if gain <= sigma]
    height = min(sure) if sure else max((sigma for _, sigma in gains), default=0.0)
    return max(height, float(sizes[sizes > 0].min(initial=1.0)))


def _point_source_limits(kernel: Array) -> tuple[float, float]:
    """How far a star's peak stands above its median, over the relief; and its best neighbour."""
    peak = np.unravel_index(kernel.argmax(), kernel.shape)
    plane = np.pad(kernel[peak[:-2]], 2)
    median = median_3x3(plane)
    sharpness = float(np.abs(plane - median).max() / max(median.max(), 1e-30))
    place = tuple(np.array([i + 2]) for i in peak[-2:])
    rises = np.sort(_around(plane, place, 1) - median[place], axis=0)[:, 0]
    share = min(
        float(rises[-2] / max(rises[-1], 1e-30)), float(np.sort(plane, None)[-2] / plane.max())
    )
    return (sharpness, 0.0) if sharpness < 0.5 else (sharpness if sharpness < 3 else np.inf, share)


def _around(values: Array, places: tuple[Array, ...], reach: int) -> Array:
    """The values in a square about each place, within its plane; one row an offset."""
    planar = min(values.ndim, 2)
    offsets = np.indices((2 * reach + 1,) * planar).reshape(planar, -1, 1) - reach
    lasts = np.array(values.shape[-planar:]) - 1
    mirrored = (
        (last - np.abs(last - np.abs(place + offset))).clip(0)
        for place, offset, last in zip(places[-planar:], offsets, lasts, strict=True)
    )
    return np.asarray(values[(*places[:-planar], *mirrored)])
