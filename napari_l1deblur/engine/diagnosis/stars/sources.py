"""Measuring a PSF from the beads or stars in an image."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from ...arrays import Array, Shape
from ...operators.blurs.varying import Varying
from ...optics.grid import Size, normalised, pixel_sizes, positive
from ..blur.part import as_floats, checked_image, read_part
from .across import View, measure_across, sources_across
from .profile import Measurement, measure_spots
from .selection import Field, detect


class Measured(NamedTuple):
    psf: Varying
    places: Array  # Of the sources used, in pixels.


def from_sources(
    image: ArrayLike,
    points: ArrayLike | None = None,
    shape: Size = None,
    *,
    bead_diameter: float | None = None,
    voxel_size: float | Sequence[float] = 1.0,
    varying: bool = False,
) -> Any:
    """Measure the PSF on an image's unsaturated stars or beads.

    Parameters
    ----------
    image : 2D or 3D array
        The background need not be subtracted.
    points : array of shape (n, image.ndim), optional
        Pixel coordinates near the sources to use. By default they are found.
    shape : int or sequence of int, optional
        The size of the PSF; by default about 7 FWHM in 2D and 5 in 3D.
    bead_diameter : float, optional
        The blur of a solid sphere of this size is taken out.
    voxel_size : float or sequence of float
        In the unit of ``bead_diameter``, which is otherwise in pixels.
    varying : bool
        Return a :class:`Varying`, which changes over the image as freely as held-out sources
        support. If they show no change it has a single node, with the usual PSF.

    Returns
    -------
    array or Varying
        The PSF, whose width :func:`fwhm` gives.

    Examples
    --------
    >>> from napari_l1deblur import psf, samples
    >>> kernel = psf.from_sources(samples.stars().observed[:160, :160])
    >>> round(psf.fwhm(kernel)[0])
    5
    """
    if varying:
        return measure_varying(image, points, shape, bead_diameter, voxel_size).psf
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
    bead = _bead_in_pixels(bead_diameter, voxel_size, pixels.ndim)
    field = Field(pixels)
    spots, alike = detect(field, None if points is None else _checked_points(points, pixels.shape))
    measurement = measure_spots(field, spots[alike], shape)
    if bead is None:
        return measurement
    widths = np.median(spots.widths[alike], axis=0)
    return measurement._replace(kernel=_without_bead(measurement.kernel, bead, widths))


def measure_varying(
    image: ArrayLike,
    points: ArrayLike | None = None,
    shape: Size = None,
    bead_diameter: float | None = None,
    voxel_size: float | Sequence[float] = 1.0,
    mask: Any = None,
) -> Measured:
    """Of a large or lazy image only some windows are searched, unless there are ``points``."""
    values = checked_image(image)
    bead = _bead_in_pixels(bead_diameter, voxel_size, len(values.shape))
    if points is None:
        view, marked = View.of(values, mask), None
    else:
        view = View.whole(read_part(values, tuple(slice(0, n) for n in values.shape), mask))
        marked = _checked_points(points, view.shape)
    sources = sources_across(view, marked)
    if (across := measure_across(sources, shape)) is None:
        one = measure_spots(sources.field, sources.spots[sources.alike], shape)
        middle = [[(n - 1) / 2] for n in view.shape]
        psf = Varying(one.kernel[(None,) * len(middle)], middle, view.shape)
        places = view.in_image(one.places)
    else:
        psf, places = across.psf, across.places
    if bead is not None:
        widths = np.median(sources.spots.widths[sources.alike], axis=0)
        psf = psf.changed(lambda kernel: _without_bead(kernel, bead, widths))
    return Measured(psf, places)


def _bead_in_pixels(
    diameter: float | None, voxel_size: float | Sequence[float], ndim: int
) -> Array | None:
    voxel = pixel_sizes("voxel_size", voxel_size, ndim)
    return positive("bead_diameter", diameter) / voxel if diameter else None


def _checked_points(points: Any, shape: Shape) -> Array:
    is_layer = hasattr(points, "world_to_data")
    given = np.atleast_2d(np.asarray(points.data if is_layer else points, float))
    if given.ndim != 2 or given.shape[1] != len(shape) or not len(given):
        raise ValueError(f"points must hold at least one row of {len(shape)} pixel coordinates.")
    inside = ((given > -0.5) & (given < np.array(shape) - 0.5)).all(axis=1)
    if not inside.any():
        raise ValueError("None of the points lies inside the image.")
    return np.asarray(np.rint(given[inside]).astype(int))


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
