"""Areas that hold no data: the zeros with which registering pads an image, and unexposed sky."""

import math

import numpy as np
from scipy import ndimage

from ...arrays import Array, on_axis
from ...operators.kernels import box_sizes
from .. import thresholds


def empty_border(zeros: Array) -> Array:
    """Those of an image's zeros that reach its edge, and hold no data.

    Data begin at once beside padding. Beside pixels that merely counted no photon, they thin out.
    """
    faces = [on_axis(axis, end) for axis in range(zeros.ndim) for end in (0, -1)]
    if zeros.all():
        return zeros
    if zeros.ndim < 2 or not any(zeros[face].any() for face in faces):
        return np.zeros(zeros.shape, bool)
    labels, count = ndimage.label(zeros)
    # A dead column also reaches the edge, but only with its end.
    contact = sum(np.bincount(labels[face].reshape(-1), minlength=count + 1) for face in faces[-4:])
    touching = np.asarray(contact >= thresholds.BORDER_CONTACT * math.prod(zeros.shape[:-2]))
    for face in faces[:-4]:  # Registering in depth leaves whole planes empty.
        touching[labels[face].flat[0]] |= zeros[face].all()
    touching[0] = False
    border = touching[labels]
    if not border.any():
        return np.asarray(border)
    square = (1,) * (zeros.ndim - 2) + (3, 3)
    solid = ndimage.maximum_filter(~ndimage.maximum_filter(zeros, square), square)
    shore = ndimage.maximum_filter(border, 3) & ~zeros
    return np.asarray(border & (shore.any() and solid[shore].mean() > thresholds.SOLID_SHORE))


def unexposed(missing: Array, kernel: Array) -> Array:
    """The areas of missing pixels too wide for their surroundings to tell what they hold."""
    if not missing.any():
        return missing
    sizes = [1] * (missing.ndim - 2) + [
        max(n, thresholds.LEAST_HOLE) for n in box_sizes(kernel, 6)[-2:]
    ]
    cores = ndimage.minimum_filter(missing, sizes, mode="constant", cval=True)
    return np.asarray(missing & ndimage.maximum_filter(cores, [2 * n - 1 for n in sizes]))
