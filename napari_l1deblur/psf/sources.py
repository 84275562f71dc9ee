"""Measuring a PSF from the beads or stars in an image."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..engine.arrays import Array, Shape
from ..engine.inputs import as_array, check_image
from .detection import Field, none_found
from .grid import Size, normalised, offsets, sized

_MARGIN = 3  # Room for the shift, and a rim from which to take the local background.


def from_sources(image: ArrayLike, points: ArrayLike | None = None, shape: Size = None) -> Array:
    """Average isolated, unsaturated point sources into a PSF; :func:`fwhm` gives its width.

    Parameters
    ----------
    image : 2D or 3D array
    points : array of shape (n, image.ndim), optional
        Pixel coordinates near the sources to use. By default they are found.
    shape : int or sequence of int, optional
        Of the PSF; by default about 7 FWHM in 2D and 5 in 3D.
    """
    pixels = np.asarray(as_array(image))
    check_image(pixels, kspace=False)
    if pixels.ndim not in (2, 3):
        raise ValueError(f"A PSF is measured on a 2D or 3D image; this one has {pixels.ndim} axes.")
    if not np.isfinite(pixels).any():
        raise none_found()
    field = Field(pixels.astype(float))
    places = None if points is None else _checked_points(points, pixels.shape)
    widths = field.typical_widths(places)
    reach = (3.5 if pixels.ndim == 2 else 2.5) * widths
    lengths = sized(shape, np.minimum(reach, (np.array(pixels.shape) - 1) // 2))
    if places is None:
        places = field.isolated_sources(widths, lengths)
    else:
        places = field.nearest_peaks(places, widths)
        places = places[np.isfinite(field.widths(places, widths)).all(axis=1)]
    aligned = [_aligned(field, place, lengths, widths) for place in places]
    stamps = [stamp for stamp in aligned if stamp is not None]
    if not stamps:
        raise none_found()
    return normalised(_without_noise_floor(_average(np.array(stamps), widths), widths))


def _checked_points(points: Any, shape: Shape) -> Array:
    is_layer = hasattr(points, "world_to_data")
    given = np.atleast_2d(np.asarray(points.data if is_layer else points, float))
    if given.ndim != 2 or given.shape[1] != len(shape) or not len(given):
        raise ValueError(f"points must hold at least one row of {len(shape)} pixel coordinates.")
    inside = ((given > -0.5) & (given < np.array(shape) - 0.5)).all(axis=1)
    if not inside.any():
        raise ValueError("None of the points lies inside the image.")
    return np.asarray(np.rint(given[inside]).astype(int))


def _window(shape: Shape, widths: Array, centre: Array | None = None) -> Array:
    centre = np.zeros(len(shape)) if centre is None else centre
    terms = zip(offsets(shape), centre, np.maximum(widths / 2.355, 0.9), strict=True)
    return np.asarray(np.exp(-sum(((o - c) / sigma) ** 2 for o, c, sigma in terms) / 2))


def _aligned(field: Field, place: Array, shape: Shape, widths: Array) -> Array | None:
    """One source less its local background, with its centroid on the central pixel."""
    box = field.cutout(place, np.array(shape) // 2 + _MARGIN)
    rim = np.ones(box.shape, bool)
    rim[(slice(_MARGIN, -_MARGIN),) * box.ndim] = False
    unknown = np.isnan(box)
    if (rim & ~unknown).any():
        box -= _sky(box[rim & ~unknown])
    box[unknown] = 0
    centre = np.zeros(box.ndim)
    for _ in range(25):
        weighted = box * _window(box.shape, widths, centre)
        if weighted.sum() <= 0:
            return None
        centre = np.array([(weighted * o).sum() for o in offsets(box.shape)]) / weighted.sum()
    shifted = ndimage.shift(box, -centre, order=5 if box.ndim == 2 else 3, mode="nearest")
    shifted[ndimage.shift(unknown * 1.0, -centre, order=1, cval=1) > 0.01] = np.nan
    return np.asarray(shifted[tuple(slice(_MARGIN, _MARGIN + n) for n in shape)])


def _sky(values: Array) -> float:
    """A median of short means: neighbours sway a mean, and a median of few counts lies too low."""
    run = min(len(values), 8)
    return float(np.median(values[: len(values) // run * run].reshape(-1, run).mean(axis=1)))


def _average(stamps: Array, widths: Array) -> Array:
    """A mean weighted by flux, without the values that a neighbour or a cosmic ray raised."""
    axes = tuple(range(1, stamps.ndim))
    fluxes = np.nansum(stamps * _window(stamps.shape[1:], widths), axis=axes, keepdims=True)
    profiles = stamps / fluxes
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Pixels none covers.
        median = np.nanmedian(profiles, axis=0)
        apart = np.abs(profiles - median)
        noise = np.nanmedian(apart, axis=axes, keepdims=True)
        spread = np.nanmedian(apart, axis=0)
    kept = apart <= (5 * np.maximum(noise, spread) if len(stamps) > 2 else np.inf)
    # Faint and crowded stars both stray from the median. The floor keeps one from taking over.
    straying = np.nanmean(np.where(kept, apart, 0) ** 2, axis=axes, keepdims=True)
    weights = kept * np.sqrt(np.abs(fluxes)) / (straying + np.quantile(straying, 0.25) + 1e-300)
    return np.asarray(np.nansum(weights * profiles, axis=0) / weights.sum(axis=0).clip(1e-300))


def _without_noise_floor(mean: Array, widths: Array) -> Array:
    """Clipping noisy wings at zero would leave a pedestal, so they are smoothed first."""
    smooth = ndimage.gaussian_filter(mean, widths / 3)
    noise = 1.48 * float(np.median(np.abs(mean - smooth)))
    trust = (smooth / max(5 * noise, 1e-300)).clip(0, 1)
    return np.asarray((trust * mean + (1 - trust) * smooth).clip(0))
