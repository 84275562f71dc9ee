"""The last stage: what a result can say of itself, beside the input as it came."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array
from ..cores import use_cores
from ..diagnosis import thresholds
from ..diagnosis.measurements import Measurements
from ..notes import Fact, LightChanged, Note, SourcesChanged
from ..observation import Observation
from ..operators.kernels import FWHM_IN_SIGMAS, lateral_sigma
from ..rules.artefacts import artefacts_of, leaves_structure
from ..rules.scene import shines_on_dark
from .apertures import source_light


@dataclass(frozen=True)
class Audit:
    """Figures on a result, and what may be wrong with it. Channels are averaged.

    Attributes
    ----------
    resolution_before, resolution_after : float
        The FWHM of a point across the plane, in pixels. It is measured on stars or beads if there
        are any, and else follows from the PSF and from how much each frequency was raised;
        in a stack it then includes the haze.
    flux_ratio : float
        The result's light above the background, over that of the image with all its outliers.
        Pixels that were declared to hold no data count as their neighbours do.
    excluded_light : float
        The share of the image's light that lay in outliers and bad lines.
    local_flux_ratio : float
        The same ratio in apertures round the faint or the bright sources, whichever is farther
        from 1. It is 1 if the noise can explain the difference, or there are no sources.
    faults : tuple
        A record for each warning.
    """

    resolution_before: float
    resolution_after: float
    flux_ratio: float
    excluded_light: float
    local_flux_ratio: float
    faults: tuple[Note, ...]


class AuditCrop(NamedTuple):
    """A crop of one plane, and the light in the whole of its channel."""

    observation: Observation
    x: Array  # In the crop's scaled units.
    fitted: Array  # The result, blurred again.
    softness: float  # The variance by which x was smoothed on purpose.
    light: Array  # In the input, in its outliers, and in the result.
    crossing: float  # The share of the light that the blur carries across the frame's edge.


def audited(samples: Sequence[AuditCrop]) -> Audit:
    """One sample for each channel."""
    widths, faults, changes = [], list[Note](), [SourcesChanged(1.0, False)]
    with use_cores():
        for observation, x, fitted, softness, *_ in samples:
            if not observation.blur.is_local:
                widths.append(_from_spectra(observation, x))
            elif np.count_nonzero(observation.kernel) > 1:  # With no blur it says nothing.
                measured = Measurements(observation)
                variance = measured.variance_of(observation)
                widths.append(_on_stars(measured, x) or _from_spectra(observation, x))
                faults += artefacts_of(measured, observation, x)
                if leaves_structure(observation, fitted, variance, softness):
                    faults.append(Fact.RESIDUAL)
                if measured.has_negative_sources:
                    faults.append(Fact.NEGATIVE_SOURCES)
                elif shines_on_dark(measured):
                    changes += source_light(observation, fitted, variance, softness)
    before, excluded, after = np.sum([sample.light for sample in samples], axis=0).tolist()
    ratio, excluded = (after / before, excluded / before) if before else (1.0, 0.0)
    # A result rightly holds the light that was blurred out of the frame, and so is not in the data.
    allowed = thresholds.FLUX_ERROR + max(s.crossing / (1 - s.crossing) for s in samples)
    # Hot pixels and cosmic rays are meant to lose their light.
    if abs(ratio - 1) > allowed and abs(ratio - (1 - excluded)) > allowed * abs(1 - excluded):
        faults.append(LightChanged(ratio, excluded))
    local = max(changes, key=lambda change: abs(change.ratio - 1))
    if abs(local.ratio - 1) > thresholds.SOURCE_ERROR:
        faults.append(local)
    wide, narrow = np.mean(widths or [(1.0, 1.0)], axis=0).tolist()
    return Audit(wide, narrow, ratio, excluded, local.ratio, tuple(dict.fromkeys(faults)))


def _on_stars(measured: Measurements, x: Array) -> tuple[float, float] | None:
    observation, points = measured.whole, measured.points
    if not points.are_stars or points.peaks.errors.shape != x.shape:
        return None
    places = points.places[points.measurable if points.measurable.any() else slice(None)]
    reach, widths = int(3.5 * lateral_sigma(observation.kernel)) + 2, []
    for place in np.rint(places[:40]).astype(int).clip(0, np.array(x.shape) - 1):
        box = (*place[:-2], *(slice(max(i - reach, 0), i + reach + 1) for i in place[-2:]))
        centre = np.minimum(place[-2:], reach)
        widths.append(
            [
                _fwhm(image[box] - np.quantile(image[box], 0.2), centre)
                for image in (observation.data, x)
            ]
        )
    before, after = np.median(widths, axis=0).tolist()
    return before, after


def _fwhm(stamp: Array, near: Array) -> float:
    """From the area above half the peak or, if that is a few pixels, from the peak's curvature."""
    around = tuple(slice(max(i - 1, 0), i + 2) for i in near)
    peak = np.array(np.unravel_index(stamp[around].argmax(), stamp[around].shape)) + [
        s.start for s in around
    ]
    top = max(float(stamp[tuple(peak)]), 1e-30)
    labels, _ = ndimage.label(stamp >= min(top / 2, stamp[tuple(peak)]))
    area = np.count_nonzero(labels == labels[tuple(peak)])
    if area > 12:
        return float(2 * (area / np.pi) ** 0.5 if stamp.ndim > 1 else area)
    logs = np.log(np.pad(stamp, 1, "reflect").clip(1e-4 * top))
    bend = -ndimage.laplace(logs)[tuple(peak + 1)] / stamp.ndim
    return float(FWHM_IN_SIGMAS / max(bend, 0.1) ** 0.5)


def _from_spectra(observation: Observation, x: Array) -> tuple[float, float]:
    """The result's OTF is the data's, times the result's gain at each frequency."""
    data, kernel = observation.data, observation.kernel
    if x.ndim == 3:  # Summed along the axis, so that the haze counts which a point spreads.
        data, x, kernel = data.sum(axis=0), x.sum(axis=0), kernel.sum(axis=0)
    before, shape = FWHM_IN_SIGMAS * lateral_sigma(kernel), x.shape
    if min(shape) < 8 or not np.ptp(data):
        return before, before
    window = np.hanning(shape[-1]) * (np.hanning(shape[0])[:, None] if x.ndim > 1 else 1)
    data, result = (fft.fftn((a - a.mean()) * window) for a in (data, x))
    rings = _rings(shape).reshape(-1)
    cross, power = (np.bincount(rings, (a * data.conj()).real.reshape(-1)) for a in (result, data))
    grid = [max(n, k) for n, k in zip(shape, kernel.shape, strict=True)]
    otf = np.abs(fft.fftn(kernel, grid))
    gain = (cross / power.clip(1e-30)).clip(0)[_rings(grid).clip(0, len(power) - 1)]
    # An OTF's integral is the height of a point's image, which goes with its area's inverse.
    raised = np.sum(np.minimum(gain * otf, 1)) / np.sum(otf)
    if observation.data.ndim == 3:
        # A core on haze has no one width; this is the Gaussian's of its height.
        before = FWHM_IN_SIGMAS / float(2 * np.pi * otf.mean()) ** 0.5
    return before, float(before / max(raised, 1e-3) ** (1 / len(shape)))


def _rings(shape: Sequence[int]) -> Array:
    """For each frequency of ``fftn``, the number of its ring about zero."""
    radius = np.sqrt(sum(f**2 for f in np.ix_(*map(fft.fftfreq, shape))))
    return np.asarray(np.rint(32 * radius), int)
