"""Measuring a PSF's width, and changing its pixel size."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # Loads its slower parts when they are first used.
from numpy.typing import ArrayLike

from ..arrays import Array
from ..operators.blurs.varying import Varying
from .grid import pixel_sizes, sized


def fwhm(psf: ArrayLike, pixel_size: float | Sequence[float] = 1.0) -> tuple[float, ...]:
    """Measure a PSF's full width at half maximum.

    Parameters
    ----------
    psf : array
        A PSF, or a small image of one point without its background.
    pixel_size : float or sequence of float
        For all axes or for each. By default the widths are in pixels.

    Returns
    -------
    tuple of float
        The width on each axis through the peak, or NaN if it never falls to half.

    Examples
    --------
    >>> from napari_l1deblur import psf
    >>> [round(width, 2) for width in psf.fwhm(psf.gaussian(2), pixel_size=0.1)]
    [0.47, 0.47]
    """
    kernel = np.asarray(psf, float)
    tops = np.argwhere(kernel == np.nanmax(kernel))  # A disc has many; take the middle one.
    peak = tops[((tops - tops.mean(axis=0)) ** 2).sum(axis=1).argmin()].tolist()
    sizes = pixel_sizes("pixel_size", pixel_size, kernel.ndim)
    return tuple(_width_at(kernel, peak, axis) * float(sizes[axis]) for axis in range(kernel.ndim))


def fwhm_or_one(kernel: Array) -> tuple[float, ...]:
    """One pixel on an axis that is too short to have a width."""
    return tuple(np.nan_to_num(fwhm(kernel), nan=1.0).tolist())


def fwhm_range(psf: Array | Varying) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The least and the most on each axis, over the nodes of a PSF that varies."""
    widths = np.array([*map(fwhm_or_one, psf.every_kernel if isinstance(psf, Varying) else [psf])])
    return tuple(widths.min(axis=0).tolist()), tuple(widths.max(axis=0).tolist())


def _width_at(image: Array, peak: Sequence[int | np.integer], axis: int) -> float:
    line = np.nan_to_num(image[(*peak[:axis], slice(None), *peak[axis + 1 :])])
    if line.size < 3:
        return math.nan
    centre, fine = int(peak[axis]), 20
    curve = scipy.interpolate.CubicSpline(np.arange(line.size), line)(
        np.arange((line.size - 1) * fine + 1) / fine
    )
    first = max(centre - 1, 0) * fine
    top = first + int(curve[first : (centre + 1) * fine + 1].argmax())
    half, width = curve[top] / 2, 0.0
    for side in (curve[top:], curve[top::-1]):
        below = int(np.argmax(side < half))
        if below == 0:
            return math.nan
        width += below - (half - side[below]) / (side[below - 1] - side[below])
    return float(width / fine)


class Outline(NamedTuple):
    """The ellipse that is most like a PSF's contour at half its peak."""

    long: float
    short: float
    angle: float  # Of the long axis, in degrees from the last axis towards the first.


def outline(plane: Array, pixel_size: Sequence[float] = (1.0, 1.0)) -> Outline:
    near, fine = np.argwhere(plane > plane.max() / 2), 8
    spans = zip(near.min(axis=0), near.max(axis=0), strict=True)
    grid = np.array(np.meshgrid(*(np.arange(a - 1, b + 1, 1 / fine) for a, b in spans)))
    light = scipy.ndimage.map_coordinates(plane, grid, mode="grid-constant")
    inside = grid[:, light > light.max() / 2] * np.array(pixel_size)[:, None]
    (short, long), directions = np.linalg.eigh(np.cov(inside))
    return Outline(4 * long**0.5, 4 * short**0.5, math.degrees(math.atan2(*directions[:, 1])))


def resample(
    psf: ArrayLike, pixel_size: float | Sequence[float], new_pixel_size: float | Sequence[float]
) -> Array:
    """Bring a PSF to pixels of another size.

    Parameters
    ----------
    psf : array
        With its centre at index ``n // 2``.
    pixel_size, new_pixel_size : float or sequence of float
        The PSF's own and the image's, in one unit, for all axes or for each.

    Returns
    -------
    array
        The PSF on the new pixels, with its flux and its centre kept.

    Examples
    --------
    >>> from napari_l1deblur import psf
    >>> coarse = psf.resample(psf.gaussian(8), 0.3, 1.2)
    """
    kernel = np.asarray(psf, float)
    old = pixel_sizes("pixel_size", pixel_size, kernel.ndim)
    new = pixel_sizes("new_pixel_size", new_pixel_size, kernel.ndim)
    if not np.isfinite(kernel).all():
        raise ValueError("The PSF holds NaN or infinite values. Set them to 0, or measure it anew.")
    ratios = old / new
    shape = sized(None, (np.array(kernel.shape) // 2 + 0.5) * ratios - 0.5)
    for axis, (n, m, ratio) in enumerate(zip(kernel.shape, shape, ratios, strict=True)):
        # Differences of a monotone curve through the running flux neither lose any nor go negative.
        flux = np.insert(np.cumsum(kernel, axis), 0, 0, axis)
        edges = (np.arange(n + 1) - n // 2 - 0.5) * ratio
        wanted = np.clip(np.arange(m + 1) - m // 2 - 0.5, edges[0], edges[-1])
        kernel = np.diff(scipy.interpolate.PchipInterpolator(edges, flux, axis)(wanted), axis=axis)
    return kernel.clip(0) if np.min(psf) >= 0 else kernel


def padded_to(kernel: Array, shape: Array) -> Array:
    """The kernel in a larger array, with its centre still at index ``n // 2``."""
    before = shape // 2 - np.array(kernel.shape) // 2
    return np.pad(kernel, np.transpose([before, shape - kernel.shape - before]))
