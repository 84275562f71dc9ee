"""The shapes that a PSF is sought among, each by its FWHM in pixels."""

import math

import numpy as np
from scipy import special

from ...arrays import Array, Shape
from ...operators.kernels import FWHM_IN_SIGMAS
from ...optics import shapes
from ...optics.grid import normalised, offsets, sized
from ...optics.microscopes import widefield
from ..network import AIRY, DISC, MOFFAT, WIDEFIELD

_AIRY_FWHM = 1.029  # In periods of the highest frequency that the aperture passes.
# Seeing gives about 3. Wings that are too heavy dig moats, and ones too light only leave some glow.
_MOFFAT_BETA = 4.5


def flat_kernel(family: int, width: float, stretch: Array, frame: Shape) -> Array:
    """Of a stack's family, its plane of focus. No kernel is larger than the ``frame``."""

    def radii(reach: float) -> Array:
        y, x = offsets(_within(np.full(2, reach), frame))
        turn, longer = np.angle(complex(*stretch)) / 2, math.exp(math.hypot(*stretch))
        plane = (x + 1j * y) * np.exp(-1j * turn)
        return np.asarray(np.hypot(plane.real / longer, plane.imag * longer) / width)

    if family in (AIRY, WIDEFIELD):
        # Its wings are cut short, as any that the true blur lacks would leave dark halos.
        u = np.pi * _AIRY_FWHM * radii(width + 9) + 1e-9
        return normalised((special.j1(u) / u) ** 2)
    if family == MOFFAT:
        squares = 4 * (2 ** (1 / _MOFFAT_BETA) - 1) * radii(3 * width + 5) ** 2
        return normalised((1 + squares) ** -_MOFFAT_BETA)
    if family == DISC:
        return normalised(((0.5 - radii(0.6 * width + 0.5)) * width + 0.5).clip(0, 1))
    return normalised(np.exp2(-4 * radii(1.8 * width) ** 2))


def deep_kernel(family: int, width: float, depth: float, frame: Shape, haze: float = 1.0) -> Array:
    """A Gaussian, or a widefield PSF. In its own widths that hardly depends on the objective.

    ``haze`` is the share of the cone's length that is kept.
    """
    if family != WIDEFIELD:
        widths = np.array([depth, width, width])
        return shapes.gaussian((widths / FWHM_IN_SIGMAS).tolist(), _within(1.7 * widths, frame))
    na = 0.75
    lateral, axial = _AIRY_FWHM / (2 * na), 0.886 / (1 - math.sqrt(1 - na**2))
    voxel = (axial / depth, lateral / width, lateral / width)
    # In widths, the cone opens by 3.3 for each that it climbs. Cut off, it would be a pedestal.
    reach = haze * min(12 * width, min(frame[-2:]) // 2)
    shape = _within(
        np.array([reach / (3.3 * width) * depth, reach, reach]), (2 * frame[0], *frame[1:])
    )
    return widefield(na, 1.0, voxel, n_immersion=1.0, shape=shape)


def _within(reach: Array, frame: Shape) -> Shape:
    return sized(None, np.minimum(reach, np.array(frame[-len(reach) :]) // 2))
