"""One PSF from the sources that were chosen for it."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Shape, central
from ...operators.kernels import FWHM_IN_SIGMAS
from ...optics.grid import Size, normalised, offsets, sized
from .peak_fits import PeakFits, gaussians
from .selection import Field, NoSourceError
from .template import fit_template
from .wings import cleaned, without_neighbours

_MOST_SOURCES = 100
FITTED_PIXELS = 2**20  # Of all sources together, which bounds the time for a wide PSF.
UNDERSAMPLED = 2.0  # The FWHM, in pixels, below which a source's image depends on where it falls.
_REACH = {2: 3.5, 3: 2.5}  # In FWHM, for an image and for a stack.


class Measurement(NamedTuple):
    kernel: Array
    places: Array  # Of the sources used, in pixels.
    misfits: Array  # How far each is from the kernel, beyond its noise, as a share of its light.


def measure_spots(field: Field, spots: PeakFits, shape: Size = None) -> Measurement:
    widths = np.median(spots.widths, axis=0)
    lengths, reach = sizes_for(widths, field.values.shape, shape)
    rim = np.pad(np.zeros(2 * reach - 3, bool), 2, constant_values=True)
    most = np.clip(FITTED_PIXELS // math.prod(rim.shape), 8, _MOST_SOURCES)
    spots = spots.brightest(most)
    boxes = field.cutouts(np.rint(spots.places).astype(int), reach)
    template = fit_template(boxes, spots, rim)
    alone = without_neighbours(template.profile, widths)
    kernel = cleaned(alone, template.error, widths, template.shared)
    kernel = central(for_any_phase(kernel, widths, float(np.median(spots.skews))), lengths)
    if not kernel.sum() > 0:
        raise NoSourceError
    return Measurement(normalised(kernel), template.places, template.misfits)


def sizes_for(widths: Array, extent: Shape, shape: Size) -> tuple[Array, Array]:
    """The PSF's shape, and how far about each source the image is fitted."""
    usual = np.minimum(_REACH[len(extent)] * widths, (np.array(extent) - 1) // 2)
    lengths = np.array(sized(shape, usual))
    # The background is taken from a rim outside the PSF, however small a part was asked for.
    inner = np.maximum(lengths // 2, np.ceil(usual).astype(int))
    return lengths, inner + np.maximum(np.rint(widths), 2).astype(int)


def for_any_phase(profile: Array, widths: Array, skew: float) -> Array:
    """Narrow an undersampled core, so that it can stand for sources between the pixels too.

    A restoration shares such a source among the nearest pixels, which adds a variance of 1/6 on
    average. A kernel that holds that blur already is too wide, and inflates the source's flux.
    """
    share = np.interp(widths, (0.75 * UNDERSAMPLED, 1.1 * UNDERSAMPLED), (1, 0))
    if not share.any():
        return profile
    sigmas = widths / FWHM_IN_SIGMAS
    narrower = np.sqrt(np.maximum(sigmas**2 - share / 6, sigmas**2 / 2))
    core, new = (
        gaussians([o / s for o, s in zip(offsets(profile.shape), each, strict=True)], skew)
        for each in (sigmas, narrower)
    )
    return np.asarray((profile - core).clip(-new) + new * core.sum() / new.sum())
