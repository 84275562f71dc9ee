"""Whether an image's compact sources are alike enough to offer a PSF. The data then judge it."""

import numpy as np
from scipy import ndimage

from ...arrays import Array
from .. import thresholds
from ..stars.across import Across, Sources, View, measure_across, sources_across
from ..stars.peak_fits import PeakFits
from ..stars.profile import Measurement, measure_spots
from ..stars.selection import NoSourceError
from .part import sharpest_plane


def point_sources(sources: Sources) -> Measurement | None:
    if not _may_be_points(sources.spots[sources.alike], sources):
        return None
    try:
        measurement = measure_spots(sources.field, sources.spots[sources.alike])
    except NoSourceError:
        return None
    return measurement if np.median(measurement.misfits) <= thresholds.SOURCE_MISFIT else None


def shows_trend(sources: Sources) -> bool:
    return sources.trend >= thresholds.LEAST_TREND[len(sources.view.shape)]


def varying_points(sources: Sources) -> Across | None:
    """None unless one PSF is clearly too few for them."""
    if not shows_trend(sources) or not _may_be_points(
        sources.levelled[sources.alike_levelled], sources
    ):
        return None
    try:
        across = measure_across(sources)
    except NoSourceError:
        return None
    if across is None or (misfit := float(np.median(across.misfits))) > thresholds.SOURCE_MISFIT:
        return None
    # A weaker change would not halve the squared misfit.
    return across if across.strength >= max(thresholds.LEAST_VARIATION, misfit) else None


def _may_be_points(spots: PeakFits, sources: Sources) -> bool:
    enough = len(spots.places) >= thresholds.FEWEST_SOURCES
    return enough and bool((2 * np.median(spots.widths, axis=0) < sources.view.shape).all())


def shows_discs(pixels: Array) -> bool:
    """Lone discs may be vesicles as well as defocus, and then are safer left as they are."""
    try:
        points = point_sources(sources_across(View.whole(sharpest_plane(pixels))))
    except NoSourceError:
        return False
    return points is not None and is_flat_topped(points.kernel)


def is_flat_topped(kernel: Array) -> bool:
    plane = kernel[len(kernel) // 2] if kernel.ndim == 3 else kernel
    if np.count_nonzero(plane > plane.max() / 2) < 5:  # Too few pixels to show a shape.
        return False
    fine = ndimage.zoom(plane, 5, order=3)
    foot, waist = (np.count_nonzero(fine > share * fine.max()) for share in (0.1, 0.5))
    return bool(foot < thresholds.LEAST_FOOT**2 * waist)
