"""Point spread functions: from a formula, from the optics, or from beads and stars.

Each is a float64 array with sum 1 and its centre at index ``n // 2``.
"""

from .engine.diagnosis.blur.blind import estimate
from .engine.diagnosis.stars.sources import from_sources
from .engine.operators.blurs.partial_fourier import PartialFourier
from .engine.operators.blurs.varying import Varying
from .engine.optics.depletion import sted
from .engine.optics.from_optics import from_optics
from .engine.optics.instrument import Optics
from .engine.optics.microscopes import confocal, two_photon, widefield
from .engine.optics.shapes import airy, disc, gaussian, moffat, motion, radial_mask, seeing
from .engine.optics.sheet import light_sheet
from .engine.optics.spinning import spinning_disc
from .engine.optics.widths import fwhm, resample

__all__ = [
    "Optics",
    "PartialFourier",
    "Varying",
    "airy",
    "confocal",
    "disc",
    "estimate",
    "from_optics",
    "from_sources",
    "fwhm",
    "gaussian",
    "light_sheet",
    "moffat",
    "motion",
    "radial_mask",
    "resample",
    "seeing",
    "spinning_disc",
    "sted",
    "two_photon",
    "widefield",
]
