"""How much to take off a PSF that the image shows to be too wide, in square pixels."""

import math

import numpy as np

from ..diagnosis import thresholds
from ..diagnosis.blur.fit import Judge
from ..diagnosis.measurements import Measurements
from ..notes import Fact, Narrowed, Note
from ..operators.kernels import (
    SLIGHT,
    is_bell_shaped,
    lateral_sigma,
    plane_of_focus,
    spread_variance,
)
from ..optics.widths import fwhm_or_one


def narrowing_for(measured: Measurements) -> float:
    """Stars tell a PSF's width more precisely than a fit does, so they count by their evidence."""
    evidence = measured.points.evidence
    by_fit = _narrowing_for_fit(measured) if evidence < 1 else 0.0
    return by_fit + evidence * (narrowing_for_points(measured) - by_fit)


def findings(measured: Measurements, surplus: float) -> list[Note]:
    """What the user is told of the noise, and of a PSF that was too wide by ``surplus``."""
    notes, variance = list[Note](), lateral_sigma(measured.whole.kernel) ** 2
    if measured.noise_spectrum.correlation > 1.5:
        notes.append(Fact.CORRELATED_NOISE)
    if surplus > 0.04 * variance:
        notes.append(Narrowed(1 - max(1 - surplus / variance, 0.1) ** 0.5))
    return notes


def narrowing_for_points(measured: Measurements) -> float:
    """A point between pixels is a little wide itself, so even a PSF that fits must give way."""
    (excess, error), kernel = measured.points.excess(), measured.whole.kernel
    most = 0.5 * spread_variance(kernel) * is_bell_shaped(kernel)
    return float(np.clip(SLIGHT - excess - error / 2, 0, most))


def _narrowing_for_fit(measured: Measurements) -> float:
    """To the width that is read from the image, as far as that makes the data more probable."""
    found, plane = measured.reading.blur, plane_of_focus(measured.whole.kernel)
    if found is None or not is_bell_shaped(plane):
        return 0.0
    width = math.prod(fwhm_or_one(plane)) ** (1 / plane.ndim)
    doubt = np.interp(found.excess(width), thresholds.DOUBTED_WIDTH, (0, 1))
    if not doubt:
        return 0.0
    surplus = (1 - (found.width / width) ** 2) * spread_variance(plane)
    judge = Judge(measured)
    gain = judge.fit(judge.crop.blur) - judge.fit(judge.crop.blur.narrowed(surplus / 2))
    return float(surplus * doubt * np.clip(gain / thresholds.MISFIT_SCORE - 1, 0, 1))
