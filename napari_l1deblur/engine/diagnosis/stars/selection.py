"""Choosing, among the peaks, the beads or stars from which a PSF can be measured."""

import math

import numpy as np

from ...arrays import Array
from ...observation import Observation
from ...operators.blurs.convolution import Uniform
from ...operators.kernels import FWHM_IN_SIGMAS
from ...optics.shapes import gaussian
from .. import thresholds
from ..pixels.saturation import saturation_level
from .peak_fits import PeakFits, fit_spots
from .peaks import Peaks, find_peaks

_MOST_PEAKS = 300
_FITTED_PIXELS = 2**19  # Of all peaks together, which bounds the time for wide ones.
_FIRST_WIDTHS = (3.0, 9.0)  # Faint, wide sources show only once they are smoothed to match.


class Field:
    """An image less its median, with NaN where it is unknown or saturated."""

    def __init__(self, image: Array) -> None:
        known = np.isfinite(image)
        if not known.any():
            raise NoSourceError
        sample = _thinned(image[known])
        level = np.median(sample)
        filled = np.where(known, image - level, 0)
        self._filled = (filled / (np.abs(filled).max() or 1)).astype(np.float32)
        if (top := saturation_level(image[known])) is not None:
            known &= image < top
        self.values = np.where(known, self._filled, np.nan)

    def cutouts(self, places: Array, reach: Array | int, source: Array | None = None) -> Array:
        """The box about each pixel, with NaN past the image's edge."""
        source = self.values if source is None else source
        steps = np.ix_(*(np.arange(-r, r + 1) for r in np.broadcast_to(reach, source.ndim)))
        index, inside = [], np.True_
        for centres, step, n in zip(places.T, steps, source.shape, strict=True):
            wanted = centres.reshape(-1, *[1] * source.ndim) + step
            index.append(wanted.clip(0, n - 1))
            inside = inside & (wanted == index[-1])
        return np.where(inside, source[tuple(index)], np.nan).astype(float)

    def peaks(self, widths: Array) -> Array:
        """The significant maxima, brightest first."""
        places, flux, *_ = self._searched(widths)
        return np.asarray(places[np.argsort(-flux[tuple(places.T)], kind="stable")])

    def nearest_peaks(self, places: Array, widths: Array) -> Array:
        reach = np.ceil(widths).astype(int)
        boxes = self.cutouts(places, reach, self._searched(widths).flux)
        tops = np.nanargmax(boxes.reshape(len(boxes), -1), axis=1)
        moves = np.transpose(np.unravel_index(tops, boxes.shape[1:])) - reach
        return np.unique(places + moves, axis=0)

    def spots(self, places: Array, widths: Array) -> PeakFits:
        """A fit to each of the first peaks that is not cut, saturated or a hot pixel."""
        reach = np.ceil(1.2 * widths + 1).astype(int)
        most = np.clip(_FITTED_PIXELS // math.prod(2 * reach + 1), 12, _MOST_PEAKS)
        places = places[: 20 * _MOST_PEAKS]
        cores = self.cutouts(places, 1)
        whole = np.isfinite(cores).all(axis=tuple(range(1, cores.ndim)))
        places = places[whole & ~_is_hot(cores)][:most]
        return fit_spots(self.cutouts(places, reach), places, widths)

    def _searched(self, widths: Array) -> Peaks:
        guess = Uniform(gaussian((widths / FWHM_IN_SIGMAS).tolist()).astype(np.float32))
        observation = Observation(self._filled, None, guess, "unknown", 1.0, 0.0)
        return find_peaks(observation, None, thresholds.SOURCE_SIGMAS)


class NoSourceError(ValueError):
    def __init__(self, *_: object) -> None:
        super().__init__(
            "No isolated, unsaturated bead or star was found. Mark some with a Points layer "
            "(points=...), or make the PSF from the optics."
        )


def detect(field: Field, marked: Array | None = None) -> tuple[PeakFits, Array]:
    """The compact sources, and which of them to take for points: all, if they were marked."""
    for first in _FIRST_WIDTHS:
        widths, found = np.full(field.values.ndim, first), None
        for _ in range(4):
            places = field.peaks(widths) if marked is None else field.nearest_peaks(marked, widths)
            if not len(places):
                break
            spots = field.spots(places, widths)
            if not len(spots.places):
                break
            alike = narrowest_family(spots)
            found = spots, (alike if marked is None else np.ones_like(alike))
            tried, widths = widths, np.median(spots.widths[alike], axis=0)
            widths = np.minimum(widths, field.values.shape)
            if np.abs(np.log(widths / tried)).max() < 0.3:
                break
        if found:
            return found
    raise NoSourceError


def narrowest_family(spots: PeakFits) -> Array:
    """Points share one shape. Galaxies, clumps and blends are wider, each in its own way."""
    shapes, errors = spots.shapes, spots.errors
    tolerance = np.hypot(thresholds.LIKENESS, errors)
    votes = (thresholds.LIKENESS / tolerance) ** 2 * np.log1p(
        spots.heights / np.median(spots.heights)
    )

    def distances(shape: Array) -> Array:
        return np.sqrt(((shapes - shape) ** 2).mean(axis=1)) / tolerance

    support = np.array([votes @ np.exp(-(distances(shape) ** 2)) for shape in shapes])
    size = np.log(spots.widths).mean(axis=1)
    centre = shapes[np.where(support >= 0.4 * support.max(), size, np.inf).argmin()]
    for _ in range(10):
        centre = np.average(shapes, axis=0, weights=votes * np.exp(-(distances(centre) ** 2)))
    apart = distances(centre)
    return apart <= max(1.5, apart.min())


def _is_hot(cores: Array) -> Array:
    """Even a star one pixel wide gives its neighbours an eighth of its peak.

    The noise on a wide source can look the same, but is a small part of its height.
    """
    plane = cores[:, 1] if cores.ndim == 4 else cores
    height = plane[:, 1, 1]
    plane = plane - np.median(plane[:, ::2, ::2], axis=(1, 2), keepdims=True)
    beside = np.minimum(plane[:, 1, ::2].mean(axis=1), plane[:, ::2, 1].mean(axis=1))
    return np.asarray((beside < 0.05 * plane[:, 1, 1]) & (plane[:, 1, 1] > height.clip(0) / 2))


def _thinned(values: Array) -> Array:
    """Enough for a median. An odd stride meets every column of an even width."""
    return values.reshape(-1)[:: values.size // 400_000 * 2 + 1]
