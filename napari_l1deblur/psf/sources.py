"""Measuring a PSF from the beads or stars in an image."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from ..engine.arrays import Array, Shape
from .detection import Field, NoSourceError, detect
from .grid import Size, normalised, offsets, per_axis, positive, sized
from .part import as_floats, checked_image
from .spots import FWHM_PER_SIGMA, Spots, gaussians
from .template import fit_template
from .wings import cleaned

_MOST_SOURCES = 100
_FITTED_PIXELS = 2**20  # Of all sources together, which bounds the time for a wide PSF.
UNDERSAMPLED = 2.0  # The FWHM, in pixels, below which a source's image depends on where it falls.
_REACH = {2: 3.5, 3: 2.5}  # In FWHM, for an image and for a stack.


class Measurement(NamedTuple):
    kernel: Array
    places: Array  # Of the sources used, in pixels.
    misfits: Array  # How far each is from the kernel, beyond its noise, as a share of its light.


def from_sources(
    image: ArrayLike,
    points: ArrayLike | None = None,
    shape: Size = None,
    *,
    bead_diameter: float | None = None,
    voxel_size: float | Sequence[float] = 1.0,
) -> Array:
    """Fit one PSF to the image's unsaturated point sources; :func:`fwhm` gives its width.

    Parameters
    ----------
    image : 2D or 3D array
    points : array of shape (n, image.ndim), optional
        Pixel coordinates near the sources to use. By default they are found.
    shape : int or sequence of int, optional
        Of the PSF; by default about 7 FWHM in 2D and 5 in 3D.
    bead_diameter : float, optional
        The blur of a solid sphere of this size is taken out.
    voxel_size : float or sequence of float
        In the unit of ``bead_diameter``, which is otherwise in pixels.
    """
    return measure_sources(image, points, shape, bead_diameter, voxel_size).kernel


def measure_sources(
    image: ArrayLike,
    points: ArrayLike | None = None,
    shape: Size = None,
    bead_diameter: float | None = None,
    voxel_size: float | Sequence[float] = 1.0,
) -> Measurement:
    """:func:`from_sources`, with the sources that it used."""
    pixels = as_floats(checked_image(image))
    voxel = per_axis("voxel_size", voxel_size, pixels.ndim)
    if voxel.size != pixels.ndim:
        raise ValueError(f"Give one voxel size, or one for each of the {pixels.ndim} axes.")
    bead = positive("bead_diameter", bead_diameter) / voxel if bead_diameter else None
    field = Field(pixels)
    spots, alike = detect(field, None if points is None else _checked_points(points, pixels.shape))
    measurement = measure_spots(field, spots[alike], shape)
    if bead is None:
        return measurement
    widths = np.median(spots.widths[alike], axis=0)
    return measurement._replace(kernel=_without_bead(measurement.kernel, bead, widths))


def measure_spots(field: Field, spots: Spots, shape: Size = None) -> Measurement:
    widths, extent = np.median(spots.widths, axis=0), np.array(field.values.shape)
    usual = np.minimum(_REACH[len(extent)] * widths, (extent - 1) // 2)
    lengths = np.array(sized(shape, usual))
    # The background is taken from a rim outside the PSF, however small a part was asked for.
    inner = np.maximum(lengths // 2, np.ceil(usual).astype(int))
    reach = inner + np.maximum(np.rint(widths), 2).astype(int)
    rim = np.pad(np.zeros(2 * reach - 3, bool), 2, constant_values=True)
    most = np.clip(_FITTED_PIXELS // math.prod(rim.shape), 8, _MOST_SOURCES)
    spots = spots[np.argsort(-spots.heights, kind="stable")[:most]]
    boxes = field.cutouts(np.rint(spots.places).astype(int), reach)
    template = fit_template(boxes, spots, rim)
    kernel = cleaned(template.profile, template.error, widths)
    kernel = _for_any_phase(kernel, widths, float(np.median(spots.skews)))
    kernel = kernel[tuple(map(slice, reach - lengths // 2, reach - lengths // 2 + lengths))]
    if not kernel.sum() > 0:
        raise NoSourceError
    return Measurement(normalised(kernel), template.places, template.misfits)


def _checked_points(points: Any, shape: Shape) -> Array:
    is_layer = hasattr(points, "world_to_data")
    given = np.atleast_2d(np.asarray(points.data if is_layer else points, float))
    if given.ndim != 2 or given.shape[1] != len(shape) or not len(given):
        raise ValueError(f"points must hold at least one row of {len(shape)} pixel coordinates.")
    inside = ((given > -0.5) & (given < np.array(shape) - 0.5)).all(axis=1)
    if not inside.any():
        raise ValueError("None of the points lies inside the image.")
    return np.asarray(np.rint(given[inside]).astype(int))


def _for_any_phase(profile: Array, widths: Array, skew: float) -> Array:
    """Narrow an undersampled core, so that it can stand for sources between the pixels too.

    A restoration shares such a source among the nearest pixels, which adds a variance of 1/6 on
    average. A kernel that holds that blur already is too wide, and inflates the source's flux.
    """
    share = np.interp(widths, (0.75 * UNDERSAMPLED, 1.1 * UNDERSAMPLED), (1, 0))
    if not share.any():
        return profile
    sigmas = widths / FWHM_PER_SIGMA
    narrower = np.sqrt(np.maximum(sigmas**2 - share / 6, sigmas**2 / 2))
    core, new = (
        gaussians([o / s for o, s in zip(offsets(profile.shape), each, strict=True)], skew)
        for each in (sigmas, narrower)
    )
    return np.asarray((profile - core).clip(-new) + new * core.sum() / new.sum())


def _without_bead(kernel: Array, diameters: Array, widths: Array) -> Array:
    """Divide by the spectrum of a ball, which is also that of its projection on a plane."""
    if (diameters > 1.1 * widths)[-2:].any():
        raise ValueError(
            f"The beads are said to be {diameters[-1]:.3g} pixels across, but their images are "
            f"only {widths[-1]:.3g} wide, which leaves no PSF to measure. Check that the diameter "
            "and the voxel size are in the same unit, or use smaller beads."
        )
    margins = np.ceil(2 * diameters).astype(int)
    wide = np.pad(kernel, np.transpose([margins, margins]), mode="edge")
    cycles = np.ix_(*(fft.fftfreq(n) * d for n, d in zip(wide.shape, diameters, strict=True)))
    u = (np.pi * np.sqrt(sum(c**2 for c in cycles))).clip(1e-6)
    ball = 3 * special.spherical_jn(1, u) / u
    # No frequency is raised more than fivefold: where the ball passes less, there is only noise.
    sharp = fft.ifftn(fft.fftn(wide) * ball / np.maximum(ball**2, 0.2**2)).real
    return normalised(sharp[tuple(slice(m, -m) for m in margins)].clip(0))
