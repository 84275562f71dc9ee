"""What a trial restoration tells about the scene and the PSF."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Array, dot
from ..solvers.counts import Counts


class Diagnosis(NamedTuple):
    # The energy of x over that of x smoothed by 1.5 pixels: near 1 for extended objects,
    # about 1.5 for filaments, and 5 or more for stars.
    pointedness: float
    # Whether bright pixels are fitted clearly worse than their noise explains.
    misfit: bool


def diagnose(counts: Counts, x: Array) -> Diagnosis:
    blur = counts.blur
    predicted, inside = blur.forward(x), np.ascontiguousarray(x[blur.geometry.frame_in_domain])
    smooth = ndimage.gaussian_filter(inside, 1.5)
    if dot(smooth, smooth) == 0 or dot(predicted, predicted) == 0:
        return Diagnosis(1.0, False)
    miss = predicted - counts.data
    chi_squared = miss**2 / (counts.variance + counts.gain * miss).clip(1e-20)
    weights = predicted**2 / dot(predicted, predicted)
    chance = (2 * dot(weights, weights)) ** 0.5
    misfit = dot(weights, chi_squared) > 1.1 + 3 * chance
    return Diagnosis(dot(inside, inside) / dot(smooth, smooth), misfit)
