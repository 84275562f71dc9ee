"""Clearing the noise and the neighbours from a measured PSF's wings."""

import numpy as np
import scipy  # Loads its slower parts when they are first used.
from scipy import ndimage

from ...arrays import Array, Shape
from ...optics.grid import offsets
from .. import thresholds

_CORE = 1.5  # In FWHM. Beyond it, light may be a neighbour's.
_MOFFAT = 4 * (2 ** (1 / 3) - 1)  # Of the usual wings, with β = 3. Heavier ones need proof.


def in_wings(shape: Shape, widths: Array) -> Array:
    return _radius(shape, widths) > _CORE


def without_neighbours(profile: Array, widths: Array) -> Array:
    """In a regular array every source has the same neighbours, which so survive the averaging."""
    radius = _radius(profile.shape, widths)
    tops = (profile == ndimage.maximum_filter(profile, 3)) & (profile > profile.max() / 3)
    others = np.broadcast_to(radius, profile.shape)[tops & (radius > _CORE)]
    return np.asarray(profile * (radius < others.min(initial=np.inf) / 2))


def cleaned(profile: Array, error: Array, widths: Array, shared: float) -> Array:
    """The profile where it is well measured, and elsewhere its average round each ring.

    Clipping noisy wings at zero would leave a pedestal, and cutting them off would lose light.
    The ``shared`` part of the error does not average out round a ring, and can pass for a halo.
    """
    radius = _radius(profile.shape, widths)
    rings = np.rint(radius * min(widths[-2:].min(), 4)).astype(int)
    present, counts = np.unique(rings, return_counts=True)
    radii = np.array(ndimage.mean(radius, rings, present))
    planes = profile.reshape(-1, *rings.shape)
    levels = np.array([ndimage.median(plane, rings, present) for plane in planes])
    if profile.ndim == 2:  # In a stack the light leaves the axis, in a cone.
        levels[0] = _falling(levels[0], radii, counts)
    circular = np.reshape([np.interp(radius, radii, row.clip(0)) for row in levels], error.shape)
    detail = profile - circular
    strength = ndimage.gaussian_filter((detail / error) ** 2, np.maximum(widths / 3, 1))
    trust = (1 - thresholds.WING_SIGMAS**2 / strength.clip(1e-12)).clip(0)
    trust = np.maximum(trust, (circular / (2 * thresholds.WING_SIGMAS * error)).clip(0, 1) ** 2)
    kernel = (circular + trust * detail).clip(0)
    if profile.ndim == 2:
        halo = (circular - profile.max() * (1 + _MOFFAT * radius**2) ** -3).clip(1e-12)
        doubt = (thresholds.WING_SIGMAS * shared * error / halo).clip(max=1) ** 2
        kernel *= 1 - doubt * halo / circular.clip(1e-12)
    return np.asarray(kernel)


def _radius(shape: Shape, widths: Array) -> Array:
    """From the optical axis, in FWHM."""
    y, x = offsets(shape[-2:])
    return np.asarray(np.hypot(y / widths[-2], x / widths[-1]))


def _falling(levels: Array, radii: Array, counts: Array) -> Array:
    """Wings fall, and at least as r⁻², or they would hold endless light."""
    levels = scipy.optimize.isotonic_regression(levels, weights=counts, increasing=False).x
    far = radii > _CORE
    levels[far] = np.minimum.accumulate(levels[far] * radii[far] ** 2) / radii[far] ** 2
    return np.asarray(levels)
