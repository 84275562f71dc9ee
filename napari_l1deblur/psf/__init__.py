"""Point spread functions: from a formula, from the optics, or from beads and stars.

Each is a float64 array with sum 1 and its centre at index ``n // 2``.
"""

from ..engine.operators.partial_fourier import PartialFourier
from ..engine.operators.varying import Varying
from .analytic import airy, disc, gaussian, moffat, motion, radial_mask, seeing
from .blind import estimate
from .depletion import sted
from .instrument import Optics
from .measure import fwhm, resample
from .microscope import from_optics
from .optics import confocal, two_photon, widefield
from .sheet import light_sheet
from .sources import from_sources
from .spinning import spinning_disc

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
