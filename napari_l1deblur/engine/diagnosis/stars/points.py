"""Which of an image's peaks are points: round, and hardly wider than the PSF.

A point has the same flux in every direction and at every distance. A ridge has none along itself,
and a galaxy has more farther out.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...observation import Observation
from ...operators.filters import box_max
from ...operators.kernels import is_bell_shaped, lateral_sigma
from .. import thresholds
from .peaks import Peaks, Template, find_peaks

# In σ; and the share of the pixels that noise alone lifts so far, with room for its errors.
_STANDING_OUT, _BY_CHANCE = 3.0, 0.002
# In sigmas of the PSF. A width is read so near the peak that few neighbours tell.
_CORE_STEP = 0.85


class Points(NamedTuple):
    places: Array  # One row of coordinates for each.
    fluxes: Array  # In the observation's scaled units.
    significances: Array
    # The variance, in square pixels, by which each is wider than the PSF.
    excesses: Array
    # The relative error of what that comes from. A neighbour shows in some directions alone.
    doubts: Array
    measurable: Array  # Whether each is bright, whole and alone enough for that to be sure.
    # The share of all peaks' energy that lies in bright ones as narrow as the PSF.
    stellar: float
    # Of the image's detail. In print and photographs troughs are as strong as peaks, and it is 0.
    skewness: float
    peaks: Peaks  # Among which they were found.

    @property
    def evidence(self) -> float:
        """From 0 to 1, whether points are what the image is about, and not knots of something."""
        shining = np.interp(self.skewness, thresholds.STELLAR_SKEWNESS, (0, 1))
        return float(shining * np.interp(self.stellar, thresholds.STELLAR_SHARES, (0, 1)))

    @property
    def are_stars(self) -> bool:
        return self.evidence > thresholds.SURE_STARS

    def solitude(self, trusted: Array | None = None) -> float:
        """From 0 to 1, whether nothing stands out between the sure points, as among beads."""
        flux, sure = self.peaks.flux, self.significances > thresholds.MEASURABLE_SIGMAS / 2
        marks = np.zeros_like(flux)
        pixels = np.rint(self.places[sure]).astype(int).clip(0, np.array(flux.shape) - 1)
        marks[tuple(pixels.T)] = 1
        reach = self.peaks.template.reach
        # Points just beyond the edge shine in, and cannot be found.
        margins = np.minimum(reach // 2 + 1, np.array(flux.shape) // 4)
        judged = np.zeros(flux.shape, bool)
        judged[tuple(map(slice, margins, flux.shape - margins))] = True
        if trusted is not None:
            judged &= trusted
        away = judged & (box_max(marks, 2 * reach + 1) == 0)
        lobes = thresholds.SIDE_LOBES * np.median(self.fluxes[sure]) if sure.any() else 0.0
        standing = judged & (flux > lobes + _STANDING_OUT * self.peaks.errors)
        others = np.sum(standing & away) - _BY_CHANCE * away.sum()
        return float(np.interp(others / max(standing.sum(), 1), thresholds.OTHER_DETAIL, (1, 0)))

    def likeness(self, kernel: Array) -> float:
        """From 0 to 1, whether they have one width, as true points must."""
        low, high = np.quantile(np.r_[0, self.excesses[self.measurable]], [0.25, 0.75])
        scatter = (high - low) / lateral_sigma(kernel) ** 2
        return float(np.interp(scatter, thresholds.UNLIKE_SOURCES, (1, 0)))

    def excess(self) -> tuple[float, float]:
        """That of the typical clean point, and its error; both infinite if there are too few."""
        order = np.argsort(self.doubts[self.measurable])
        known = self.excesses[self.measurable][order[: max(len(order) // 3, 5)]]
        if len(known) < 3:
            return np.inf, np.inf
        low, middle, high = np.quantile(known, [0.25, 0.5, 0.75])
        return float(middle), float((high - low) / len(known) ** 0.5)


def find_points(
    observation: Observation, variance: Array, threshold: float, wariness: float = 0.3
) -> Points:
    """Those of ``threshold`` sigma or more; ``variance`` is the noise's, in scaled units."""
    peaks, kernel = find_peaks(observation, variance, threshold, wariness), observation.kernel
    places, flux, noise, _, template = peaks
    scores = flux.reshape(-1)[::3].astype(float)
    skewness = float(np.mean(scores**2 * scores) / max(np.mean(scores**2) ** 1.5, 1e-30))

    def fluxes(steps: Array, drops: Array) -> Array:
        local = drops[:, None] * observation.blur.relative_contrast(places, steps)
        return np.asarray(np.array([peaks.contrast(step) for step in steps]) / local)

    inner, outer = map(fluxes, template.steps, (template.near, template.far))
    error = noise[tuple(places.T)]
    mean, spread = inner.mean(axis=0), outer.mean(axis=0) / inner.mean(axis=0)
    # Where the PSF is wider, the same excess shows less at these steps: for a Gaussian, by this.
    dulled = observation.blur.relative_width(places) ** 3
    spread = 1 + (spread - 1) * dulled
    is_point = inner.min(axis=0) > thresholds.ROUNDNESS * mean - error
    widest = template.spread((thresholds.WIDEST_POINT**2 - 1) * lateral_sigma(kernel) ** 2 + 0.5)
    is_point &= spread < widest + dulled * error / mean / 2
    clipped = _in_a_hole(observation.trusted, places)
    measurable = (
        is_point
        & ~clipped
        & (mean > thresholds.MEASURABLE_SIGMAS * error)
        & (inner.min(axis=0) > 0.75 * mean)
    )
    core = Template(kernel.astype(float), _CORE_STEP)
    close, beyond = (each.mean(axis=0) for each in map(fluxes, core.steps, (core.near, core.far)))
    excesses = np.where(clipped, 0, core.excess(1 + (beyond / close - 1) * dulled))
    is_point |= clipped
    allowed = 0.8 + 0.1 * lateral_sigma(kernel) ** 2
    sharp = np.interp(excesses / allowed, thresholds.WIDER_STARS, (1, 0))
    sharp *= measurable & is_bell_shaped(kernel)
    energies = np.where(clipped, 0, mean.astype(float) ** 2)  # A saturated peak shows no width.
    stellar = energies @ sharp / max(energies.sum(), 1e-300)
    return Points(
        (places + _centres(flux, places))[is_point],
        mean[is_point],
        (mean / error)[is_point],
        excesses[is_point],
        (np.hypot(inner.std(axis=0), error) / mean)[is_point],
        measurable[is_point],
        float(stellar),
        skewness,
        peaks,
    )


def _centres(values: Array, peaks: Array) -> Array:
    """From each peak's pixel to the top of a parabola through it."""
    offsets, last = np.zeros(peaks.shape), np.array(values.shape) - 1
    for axis, step in enumerate(np.eye(values.ndim, dtype=int)):
        before, at, after = (
            values[tuple(np.clip(peaks + i * step, 0, last).T)] for i in (-1, 0, 1)
        )
        offsets[:, axis] = (after - before) / (2 * (2 * at - before - after) + 1e-30)
    return offsets


def _in_a_hole(trusted: Array | None, places: Array) -> Array:
    """A saturated star is flat-topped and wide, and still a point."""
    return np.zeros(len(places), bool) if trusted is None else np.asarray(~trusted[tuple(places.T)])
