"""Point spread functions: from a formula, from the optics, or from beads and stars.

Each is a float64 array with sum 1 and its centre at index ``n // 2``.
"""

from ..engine.operators.partial_fourier import PartialFourier
from .analytic import airy, disc, gaussian, moffat, motion, radial_mask, seeing
from .measure import fwhm, resample
from .optics import confocal, widefield
from .sources import from_sources

__all__ = [
    "PartialFourier",
    "airy",
    "confocal",
    "disc",
    "from_sources",
    "fwhm",
    "gaussian",
    "moffat",
    "motion",
    "radial_mask",
    "resample",
    "seeing",
    "widefield",
]
