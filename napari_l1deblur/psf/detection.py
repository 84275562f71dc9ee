"""Finding the beads or stars from which a PSF can be measured."""

import numpy as np
import scipy  # Loads its slower parts when they are first used.
from scipy import ndimage

from ..engine.arrays import Array, Shape
from ..engine.selection.outliers import saturation_level
from .measure import width_at

_SIGNIFICANCE = 10.0
_MOST_SOURCES = 100
_ENOUGH_SOURCES = 8


class Field:
    """An image less its background, with NaN where it is unknown or saturated."""

    def __init__(self, image: Array) -> None:
        known = np.isfinite(image)
        saturated = image == saturation_level(image[known])
        self.values = np.where(known & ~saturated, image - np.median(image[known]), np.nan)
        self._filled = np.where(known, image - np.median(image[known]), 0)

    def smoothed(self, widths: Array) -> Array:
        return np.asarray(ndimage.gaussian_filter(self._filled, np.maximum(widths / 5, 0.5)))

    def cutout(self, centre: Array, reach: Array | int, source: Array | None = None) -> Array:
        """The box about a pixel, with NaN past the image's edge."""
        source = self.values if source is None else source
        low, high = centre - reach, centre + reach + 1
        inside = source[tuple(map(slice, low.clip(0), high))]
        missing = zip((-low).clip(0), (high - source.shape).clip(0), strict=True)
        return np.pad(inside, list(missing), constant_values=np.nan)

    def peaks(self, widths: Array) -> tuple[Array, Array]:
        """Places and heights of the significant maxima, brightest first."""
        smooth = self.smoothed(widths)
        # Against the surroundings, so that nebulae and uneven light do not count as sources.
        rise = smooth - ndimage.uniform_filter(smooth, (4 * widths + 9).astype(int))
        detail = smooth - ndimage.uniform_filter(smooth, (widths + 3).astype(int))
        noise = max(2 * np.median(np.abs(detail)), 1e-4 * np.ptp(smooth), 1e-300)
        tops = smooth == ndimage.maximum_filter(smooth, (2 * np.ceil(widths / 2) + 1).astype(int))
        places = np.argwhere(tops & (rise > _SIGNIFICANCE * noise))
        heights = rise[tuple(places.T)]
        order = np.argsort(-heights, kind="stable")
        return places[order], heights[order]

    def widths(self, places: Array, guess: Array) -> Array:
        """Each source's FWHM on each axis; NaN for hot pixels and for cut or saturated sources."""
        blur = np.maximum(guess / 5, 0.5) * 2.355
        smooth, reach = self.smoothed(guess), (3 * guess + 12).astype(int)
        found = np.full(places.shape, np.nan)
        for row, place in zip(found, places, strict=True):
            if np.isnan(self.cutout(place, 1)).any():
                continue
            box = self.cutout(place, reach, smooth)
            box = np.where(np.isnan(box), box[tuple(reach)], box) - np.nanquantile(box, 0.25)
            seen = np.array([width_at(box, tuple(reach), axis) for axis in range(box.ndim)])
            own = np.sqrt((seen**2 - blur**2).clip(0))
            if (own[-2:] > 1.1).all():
                row[:] = own.clip(1.0)
        return found

    def typical_widths(self, places: Array | None) -> Array:
        widths = np.full(self.values.ndim, 3.0)
        for _ in range(2):
            tried = self.peaks(widths)[0][: 2 * _MOST_SOURCES] if places is None else places
            found = self.widths(self.nearest_peaks(tried, widths), widths)
            found = found[np.isfinite(found).all(axis=1)][:40]
            if not len(found):
                raise none_found()
            # Galaxies, clumps and blends are wider than a point source, and nothing is narrower.
            size = np.prod(found, axis=1) ** (1 / found.shape[1])
            widths = np.median(found[size <= 1.15 * np.quantile(size, 0.3)], axis=0)
        return widths

    def nearest_peaks(self, places: Array, widths: Array) -> Array:
        smooth, reach = self.smoothed(widths), np.ceil(widths).astype(int)
        boxes = (self.cutout(place, reach, smooth) for place in places)
        moves = [np.unravel_index(np.nanargmax(box), box.shape) - reach for box in boxes]
        return np.asarray(places + np.reshape(moves, places.shape).astype(int))

    def isolated_sources(self, widths: Array, shape: Shape) -> Array:
        """Point-like sources, of which those with the faintest neighbours are kept."""
        places, heights = self.peaks(widths)
        tree = scipy.spatial.KDTree(places / (np.array(shape) / 2 + widths))
        bright = np.flatnonzero(heights > 0.01 * heights[:_ENOUGH_SOURCES].min())[
            : 5 * _MOST_SOURCES
        ]
        ratio = self.widths(places[bright], widths) / widths
        bright = bright[(np.abs(np.log(ratio)) < np.log(1.3)).all(axis=1)]
        if not bright.size:
            raise none_found()
        neighbours = tree.query_ball_point(tree.data[bright], 1.0, p=np.inf)
        crowding = np.array([heights[near].sum() for near in neighbours]) / heights[bright] - 1
        limit = max(0.05, min(np.sort(crowding)[:_ENOUGH_SOURCES].max(), 0.5), crowding.min())
        return np.asarray(places[bright[crowding <= limit]][:_MOST_SOURCES])


def none_found() -> ValueError:
    return ValueError(
        "No isolated, unsaturated bead or star was found. Mark some with a Points layer "
        "(points=...), or make the PSF from the optics."
    )
