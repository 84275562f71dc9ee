"""The level at which the detector clips."""

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...operators.kernels import lateral_sigma
from .. import thresholds

_MOST_BLOBS = 30


def saturation_level(image: Array) -> float | None:
    """The top value, if pixels pile up there as they do when a detector clips."""
    top = image.max()
    clipped = image == top
    if not 4 <= clipped.sum() <= image.size / 4:
        return None
    next_level = image == image[~clipped].max()
    return float(top) if clipped.sum() > 3 * next_level.sum() else None


def plateau_level(image: Array, kernel: Array) -> float | None:
    """The foot of the lowest flat top whose shoulder is steeper than the blur allows.

    After calibration, clipped pixels no longer share one value.
    """
    dark = float(np.median(image.reshape(-1)[::7]))
    bright = image > (dark + float(image.max())) / 2
    if image.ndim < 2 or not 5 <= bright.sum() <= 0.05 * image.size:
        return None
    least = max(5, 3 * np.count_nonzero(kernel > (1 - thresholds.PLATEAU_RIPPLE) * kernel.max()))
    labels, _ = ndimage.label(bright)
    sizes, boxes, levels = np.bincount(labels[bright])[1:], ndimage.find_objects(labels), {}
    in_plane = ndimage.generate_binary_structure(2, 1).reshape((1,) * (image.ndim - 2) + (3, 3))
    for index in np.argsort(-sizes)[:_MOST_BLOBS]:
        box = tuple(slice(max(span.start - 1, 0), span.stop + 1) for span in boxes[index])
        heights, own = image[box] - dark, labels[box] == index + 1
        foot = (1 - thresholds.PLATEAU_RIPPLE) * heights[own].max()
        top = own & (heights > foot)
        rim = ndimage.binary_dilation(top, in_plane) & ~top
        # The steepest that a blurred step can be is 0.4 / sigma.
        steepest = 0.4 / lateral_sigma(kernel) * foot
        if (
            top.sum() >= least
            and 0 < rim.sum() <= 2 * top.sum()  # The peaks of noise lie apart.
            and np.median(heights[top]) - np.median(heights[rim]) > steepest
        ):
            levels[index + 1] = dark + float(foot)
    # A detector clips all that reaches its level, so a flat top among sharper peaks is chance.
    values, is_flat = image[bright], np.isin(labels[bright], list(levels))
    return min((x for x in levels.values() if is_flat[values > x].mean() > 0.5), default=None)
