"""How the noise grows with brightness, measured in the band that holds least of the scene."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array
from ..operators.filters import gaussian
from ..operators.transforms import Fourier, filtered
from . import thresholds
from .reading import NoiseSpectrum

_QUANTILES = (*np.linspace(0, 0.9, 10), 0.95, 0.98, 0.995, 0.9985, 0.9995)
_FEWEST_BINS = 4


class Noise(NamedTuple):
    """The variance of a pixel of value y is ``gain y + intercept``; ``sigma²`` on average."""

    sigma: float
    gain: float
    intercept: float
    level: float  # The mean pixel value.

    def variance_at(self, values: Array) -> Array:
        return np.asarray(np.maximum(self.gain * values + self.intercept, 0.01 * self.sigma**2))

    def times(self, factor: float) -> "Noise":
        return Noise(
            self.sigma * factor**0.5, self.gain * factor, self.intercept * factor, self.level
        )

    def plus(self, variance: float) -> "Noise":
        sigma = (self.sigma**2 + variance) ** 0.5
        return self._replace(sigma=sigma, intercept=self.intercept + variance)


def estimate_noise(image: Array, trusted: Array | None, spectrum: NoiseSpectrum) -> Noise:
    """As the white noise that would limit a restoration as much.

    Untrusted pixels of the image must hold values like their neighbours'.
    """
    # No image is trusted beyond this precision, or noise-free ones would not be regularised.
    floor = (1e-5 * float(np.ptp(image)) or 1e-7 * abs(float(image.flat[0])) or 1e-7) ** 2
    may_leak = spectrum.bright_share < thresholds.CLEAR_WHERE_BRIGHT
    first, *others = (
        _fitted(levels, squares * spectrum.deciding, may_leak, floor)
        for levels, squares in islice(_filtered(image, trusted, spectrum), 1 + may_leak)
    )
    # Sharp edges look like white noise in any band, but a compact filter keeps them in their place.
    best = next((each for each in others if each.sigma < thresholds.LEAK * first.sigma), first)
    levels, powers = spectrum.typical
    if not levels.size or best.sigma**2 < 2 * floor:  # A simulated image may have no noise at all.
        return best
    excess = np.log(np.median(best.variance_at(levels) / (powers * spectrum.deciding + floor)))
    # After enlarging no band is free of the scene, and single photons are clipped like its edges.
    # White noise is measured in a band alone, and correlated noise only by way of its read shape.
    most = math.log(thresholds.MOST_EXCESS)
    has_edges = best is not first or spectrum.shares.max() <= thresholds.CLEAR_BAND
    least = -most if spectrum.correlation > 1.01 else -math.inf if has_edges else -2 * most
    return best.times(math.exp(np.clip(excess, least, most) - excess))


def _fitted(levels: Array, squares: Array, may_leak: bool, floor: float) -> Noise:
    bins = level_bins(levels, 16)
    counts = np.array([len(b) for b in bins], float)
    means = np.array([levels[b].mean() for b in bins])
    variances = np.array([max(_clipped_mean(squares[b]), floor) for b in bins])
    line = _line(means, variances, counts, may_leak)
    # Brightnesses that occur only on edges have a variance that is mostly the scene's.
    typical = np.quantile(variances, 0.4, weights=counts, method="inverted_cdf")
    believed = counts if line else counts * (variances <= 2 * typical)
    expected = np.minimum(variances, 1.5 * (line[0] * means + line[1])) if line else variances
    mean, level = float(np.average(expected.clip(floor), weights=believed)), float(levels.mean())
    gain, intercept = line or (0.0, mean)
    return Noise(mean**0.5, gain, intercept, level)


def level_bins(levels: Array, smallest: int) -> list[Array]:
    """Indices of pixels by brightness, finer at the bright end."""
    order = np.argsort(levels)
    edges = [0]
    for edge in (int(q * len(order)) for q in _QUANTILES):
        if edge - edges[-1] >= smallest and len(order) - edge >= smallest:
            edges.append(edge)
    return np.split(order, edges[1:])


def _filtered(
    image: Array, trusted: Array | None, spectrum: NoiseSpectrum
) -> Iterator[tuple[Array, Array]]:
    """For each filter, each pixel's brightness and a sample of its noise's power at frequency 0."""
    inner = tuple(
        slice(1, 1 + fft.prev_fast_len(n - 2)) if n > 4 else slice(n) for n in image.shape
    )
    low, span = float(image.min()), float(np.ptp(image)) or 1.0
    unit = ((image - low) / span).astype(np.float32)
    # The Laplacian comes first, so that the transform meets no step where the image wraps.
    curvature = ndimage.laplace(unit, mode="nearest")[inner]
    transform = Fourier(curvature.shape)
    bends = [4 * np.sin(angle / 2) ** 2 for angle in transform.angles()]
    radius = np.sqrt(sum(angle**2 for angle in transform.angles()[-2:])) / (2 * np.pi)
    roughness, power = np.asarray(sum(bends)) + 1e-9, spectrum.at(radius)
    bands = []
    if spectrum.frequencies.size > 1 and spectrum.shares.max() > thresholds.CLEAR_BAND:
        clear = spectrum.shares**2 * spectrum.clearness
        band = roughness * power * np.interp(radius, spectrum.frequencies, clear)
        bands.append(1 - 0.1 / ((band / band.max()) ** 8 + 0.1))
    if not bands or spectrum.correlation < 1.01:
        bands.append(math.prod(bend for bend in bends if bend.size > 1) * power)
    smooth = gaussian(unit, 1.0, truncate=3)[inner]
    kept = slice(None) if trusted is None or not trusted[inner].any() else trusted[inner]
    every = slice(None, None, smooth.size // 200_000 * 2 + 1)
    for band in (np.broadcast_to(band, roughness.shape) for band in bands):
        footprint, coloured = (
            transform.inverse(each.astype(np.complex64)) ** 2 for each in (band, band * power**0.5)
        )
        passed = filtered(transform, curvature, (band / roughness).astype(np.float32))
        levels = filtered(transform, smooth, transform.forward(footprint / (footprint.sum() or 1)))
        levels, passed = (a[kept].reshape(-1)[every].astype(float) for a in (levels, passed))
        yield low + span * levels, (span * passed) ** 2 / (float(coloured.sum()) or 1.0)


def _clipped_mean(squares: Array) -> float:
    """Without the values beyond four sigma, starting from an estimate that they cannot sway."""
    mean = min(float(squares.mean()), 8 * float(np.quantile(squares, 0.4)))
    for _ in range(6):
        mean = float(squares[squares <= 16 * mean].mean())
    return mean


def _line(
    means: Array, variances: Array, counts: Array, may_leak: bool
) -> tuple[float, float] | None:
    """Gain and intercept, if the variance clearly grows with brightness."""
    if len(means) < _FEWEST_BINS or np.ptp(means) <= 1e-6 * np.abs(means).max():
        return None
    position = (means - means[0]) / np.ptp(means)
    bins = np.array([position, variances, counts])
    # Whatever leaks of a bright scene grows faster than its brightness, unlike noise. It follows no
    # law that could be fitted, so the bins that show it are left out.
    while may_leak and bins.shape[1] > _FEWEST_BINS and _curves_upwards(bins):
        bins = bins[:, :-1]
    (darkest, slope), errors = _polynomial(bins, 1)
    if slope < 2 * errors[1] or slope < 0.3 * darkest:
        return None
    gain = float(slope / np.ptp(means))
    return gain, float(darkest - gain * means[0])


def _curves_upwards(bins: Array) -> bool:
    coefficients, errors = _polynomial(bins, 2)
    return bool(coefficients[2] > 4 * errors[2])


def _polynomial(bins: Array, degree: int) -> tuple[Array, Array]:
    """Coefficients of a weighted fit, lowest power first, and their standard errors."""
    position, variances, counts = bins
    design, expected = np.vander(position, degree + 1, increasing=True), variances
    floor = 0.1 * np.median(variances)
    for _ in range(4):
        # No bin is believed to better than 2%: the model is not exact.
        error = np.maximum(expected, floor) * np.sqrt(4 / counts + 0.02**2)
        solver = np.linalg.pinv(design / error[:, None])
        coefficients = solver @ (variances / error)
        expected = np.maximum(design @ coefficients, variances / 2)
    return coefficients, np.linalg.norm(solver, axis=1)
