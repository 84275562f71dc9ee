"""Measuring a PSF that varies, from sources all across an image."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Shape, central
from ...operators.blurs.varying import Varying
from ...optics.widths import fwhm
from .. import thresholds
from ..blur.part import read_part, sides_within
from .peak_fits import PeakFits
from .profile import FITTED_PIXELS, for_any_phase, measure_spots, sizes_for
from .selection import Field, detect, narrowest_family
from .variation import fit_variation, polynomials

_FEWEST = 12  # Sources. Fewer cannot both fit a slope and test it.
_SOURCES_FOR_A_TERM = 6
_NEAR_THE_EDGE = 0.15  # Sources within this share of an edge speak for the PSF there.
_MOST_PIXELS, _WINDOWS, _GAP = {2: 2**21, 3: 2**23}, 5, 4


class View(NamedTuple):
    """An image, or windows that are spread evenly over a large one and put side by side."""

    pixels: Array
    origins: list[Array]  # For each axis, where in the image each of the pixels lies.
    shape: Shape  # The image's.

    @classmethod
    def whole(cls, pixels: Array) -> "View":
        return cls(pixels, [np.arange(n) for n in pixels.shape], pixels.shape)

    @classmethod
    def of(cls, image: Any, mask: Any = None) -> "View":
        shape = tuple(image.shape)
        area = max(_MOST_PIXELS[len(shape)] // math.prod(shape[:-2]), 256**2)
        rows, columns = map(_windows, shape[-2:], sides_within(shape, area))
        planes = tuple(slice(0, n) for n in shape[:-2])
        gaps = [(0, 0)] * len(planes) + [(0, _GAP * (len(each) > 1)) for each in (rows, columns)]

        def window(*part: slice) -> Array:
            return np.pad(read_part(image, (*planes, *part), mask), gaps, constant_values=np.nan)

        origins = [
            np.concatenate([np.arange(part.start, part.stop + gap) for part in parts])
            for parts, (_, gap) in zip([*([p] for p in planes), rows, columns], gaps, strict=True)
        ]
        return cls(np.block([[window(y, x) for x in columns] for y in rows]), origins, shape)

    def in_image(self, places: Array) -> Array:
        nearest = np.rint(places).astype(int).clip(0, np.array(self.pixels.shape) - 1)
        pairs = zip(self.origins, nearest.T, strict=True)
        return np.asarray(np.transpose([own[at] for own, at in pairs]) + places - nearest)


class Sources(NamedTuple):
    view: View
    field: Field
    spots: PeakFits
    alike: Array  # Which of them to take for points, if one PSF serves all.
    levelled: PeakFits  # With the shapes that they would have at a typical place.
    alike_levelled: Array

    @property
    def trend(self) -> float:
        """The RMS share by which the points' widths change with their places."""
        change = (self.spots.shapes - self.levelled.shapes)[self.alike_levelled]
        return float(change.var(axis=0).mean() ** 0.5) if len(change) >= _FEWEST else 0.0


class Across(NamedTuple):
    psf: Varying
    places: Array
    misfits: Array
    strength: float  # The RMS distance of the sources' PSFs from their mean, as a share of it.


def sources_across(view: View, marked: Array | None = None) -> Sources:
    """Points share one shape only once its trend over the field is taken out."""
    field = Field(view.pixels)
    spots, alike = detect(field, marked)
    places, levelled = view.in_image(spots.places), spots
    if marked is not None or len(places) < _FEWEST:
        return Sources(view, field, spots, alike, spots, alike)
    widths = np.median(spots.widths[alike], axis=0)
    near = alike | (np.abs(spots.sizes_over(widths)) < math.log(thresholds.MOST_CHANGE))
    spans = [_span(*each) for each in zip(places[near].T, view.shape, widths, strict=True)]
    scaled = [
        np.interp(own, span, (-1, 1))
        for own, span in zip(places.T, spans, strict=True)
        if span[1] > span[0]
    ]
    if not scaled:
        return Sources(view, field, spots, alike, spots, alike)
    terms, kept = polynomials(scaled, 1 if near.sum() < 6 * _SOURCES_FOR_A_TERM else 2).T, near
    for _ in range(3):
        trend = terms @ _robust_fit(terms[kept], spots.shapes[kept], spots.errors[kept])
        shapes = (spots.shapes - trend + np.median(trend[kept], axis=0)).clip(-5, 5)
        levelled = replace(spots, widths=np.exp(shapes[:, :-1]), skews=shapes[:, -1] * 2**0.5)
        kept = narrowest_family(levelled) & near
        if kept.sum() < _FEWEST:
            break
    return Sources(view, field, spots, alike, levelled, kept)


def measure_across(sources: Sources, shape: Any = None) -> Across | None:
    """None if held-out sources do not show that the PSF varies."""
    view, field, spots = sources.view, sources.field, sources.spots[sources.alike_levelled]
    if len(spots.places) < _FEWEST:
        return None
    widths = np.median(spots.widths, axis=0)
    lengths, reach = sizes_for(widths, field.values.shape, shape)
    most = max(FITTED_PIXELS // math.prod(2 * reach + 1), 4 * _FEWEST)
    spots = spots.brightest(most)
    inner = reach - np.maximum(np.rint(widths), 2).astype(int)
    mean = measure_spots(field, spots, (2 * inner + 1).tolist()).kernel
    boxes = field.cutouts(np.rint(spots.places).astype(int), reach)
    mean, places = np.pad(mean, np.transpose([reach - inner] * 2)), view.in_image(spots.places)
    spans = [_span(*each) for each in zip(places.T, view.shape, widths, strict=True)]
    if (found := fit_variation(boxes, places, mean, widths, spans)) is None:
        return None
    kernels = [
        central(for_any_phase(kernel, np.fmin(fwhm(kernel), reach), 0.0), lengths)
        for kernel in found.kernels.reshape(-1, *mean.shape)
    ]
    grid = np.reshape(kernels, (*map(len, found.nodes), *lengths))
    psf = Varying(grid, found.nodes, view.shape)
    return Across(psf, places, found.misfits, found.strength)


def _span(places: Array, length: int, width: float) -> tuple[float, float]:
    """The stretch of an axis for which these sources speak. The PSF is constant beyond it."""
    low, high = float(places.min()), float(places.max())
    if np.ptp(np.quantile(places, [0.1, 0.9])) < 2 * width:  # Such as beads on one slide.
        return (low + high) / 2, (low + high) / 2
    near = _NEAR_THE_EDGE * length
    return 0.0 if low < near else low, length - 1.0 if high > length - 1 - near else high


def _robust_fit(terms: Array, shapes: Array, errors: Array) -> Array:
    apart = np.zeros(len(terms))
    for _ in range(12):
        roots = 1 / np.sqrt(0.02**2 + errors**2 + apart**2)[:, None]
        coefficients = np.linalg.lstsq(terms * roots, shapes * roots)[0]
        apart = np.sqrt(((shapes - terms @ coefficients) ** 2).mean(axis=1))
    return np.asarray(coefficients)


def _windows(length: int, total: int) -> list[slice]:
    if total >= length:
        return [slice(0, length)]
    count = min(_WINDOWS, max(total // 128, 2))
    starts = np.linspace(0, length - total // count, count).astype(int).tolist()
    return [slice(start, start + total // count) for start in starts]
