"""What the network reads from an image: its blur, and the spectrum of its noise.

It reads tiles of the size that it was fitted on. For the blur, each counts by how sure it is.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array
from . import network, thresholds
from .signature import PATCH, RINGS, Patches, signature

# The planes and the side of a tile: of an image, and of a stack.
_TILES = (1, 192), (24, 80)
_MOST_TILES = 9


class NoiseSpectrum(NamedTuple):
    frequencies: Array = np.zeros(1)  # In cycles a pixel.
    power: Array = np.ones(1)  # Over that at the lowest frequencies.
    shares: Array = np.ones(1)  # Of a typical patch's power, that which is noise.
    bright_share: float = 0.0  # The same of the brightest patches, where it is greatest.
    clearness: Array = np.ones(1)  # That share at each frequency, over its greatest.
    # For each tile, a typical patch's mean value, and its noise's power at the lowest frequencies.
    typical: Array = np.empty((2, 0))

    def at(self, frequencies: Array) -> Array:
        return np.asarray(np.interp(frequencies, self.frequencies, self.power))

    @property
    def deciding(self) -> float:
        """The power where the scene sinks into the noise. A restoration is decided there."""
        weights = (self.shares * (1 - self.shares) * self.frequencies + 1e-12) * self.power
        return float(np.average(self.power, weights=weights))

    @property
    def correlation(self) -> float:
        """That power over a single pixel's variance; 1 for white noise."""
        # About how much of a square spectrum lies on each ring.
        areas = np.minimum(self.frequencies, 3 * (0.7 - self.frequencies)).clip(1e-9)
        return self.deciding / float(np.average(self.power, weights=areas))


class BlurReading(NamedTuple):
    """By family of PSF, but for the last two. See ``network.Outputs``."""

    probabilities: Array
    widths: Array
    errors: Array
    depths: Array
    depth_errors: Array
    stretch: Array
    points: float  # The share of the image's detail that true points are expected to hold.

    @property
    def width(self) -> float:
        return float(np.exp(self.probabilities @ self.widths))

    @property
    def error(self) -> float:
        return float(self.probabilities @ self.errors)

    def excess(self, width: float) -> float:
        """By how many of the reading's errors this FWHM is wider."""
        return math.log(width / self.width) / self.error


class Reading(NamedTuple):
    blur: BlurReading | None = None  # None if the image is too small, or blank.
    noise: NoiseSpectrum = NoiseSpectrum()


def read(image: Array, trusted: Array | None) -> Reading:
    """Untrusted pixels must have been filled in."""
    if not (tiles := list(_tiles(image, trusted))):
        return Reading()
    outputs = network.evaluate(network.fitted_weights(), np.array([*map(signature, tiles)]))
    return Reading(_blur(outputs), _noise(outputs, tiles))


def _tiles(image: Array, trusted: Array | None) -> Iterator[Array]:
    if image.ndim < 2 or min(image.shape[-2:]) < PATCH:
        return
    planes = image.reshape(-1, *image.shape[-2:])
    depth, side = _TILES[len(planes) > 1]
    spans = [
        [slice(i, i + most) for i in np.linspace(0, n - most, math.ceil(n / most - 0.2), dtype=int)]
        for n, most in zip(planes.shape, np.minimum((depth, side, side), planes.shape), strict=True)
    ]
    boxes = [box for box in itertools.product(*spans) if np.ptp(planes[box]) > 0]
    if trusted is not None and boxes:  # Filled-in pixels are too quiet.
        shares = [trusted.reshape(planes.shape)[box].mean() for box in boxes]
        boxes = list(itertools.compress(boxes, np.greater_equal(shares, 0.9 * max(shares))))
    for index in np.linspace(0, len(boxes) - 1, min(len(boxes), _MOST_TILES), dtype=int):
        yield planes[boxes[index]]


def _blur(outputs: network.Outputs) -> BlurReading:
    probabilities = special.softmax(outputs.odds, axis=1)
    probabilities[:, network.NO_SCENE] = 0
    errors, depth_errors = np.exp(outputs.errors), np.exp(outputs.depth_errors)
    typical = np.average(errors, axis=1, weights=probabilities)
    weights = (probabilities + 1e-9) / typical[:, None] ** 2
    by_family, by_tile = (partial(np.average, axis=0, weights=w) for w in (weights, weights.sum(1)))
    return BlurReading(
        weights.sum(axis=0) / weights.sum(),
        by_family(outputs.widths),
        by_family(errors),
        by_family(outputs.depths),
        by_family(depth_errors),
        by_tile(outputs.stretch),
        float(by_tile(special.expit(outputs.points[:, 0]))),
    )


def _noise(outputs: network.Outputs, tiles: list[Array]) -> NoiseSpectrum:
    frequencies, rings = np.linspace(0, 0.7, 71), RINGS[-network.NOISE_RINGS :]
    # Noise that may well be white is taken to be exactly so, and a close call is no jump.
    correlated = np.interp(outputs.correlated.mean(), thresholds.CORRELATED_ODDS, (0, 1))
    shape = np.minimum.accumulate(np.exp(correlated * outputs.shape).mean(axis=0))
    shape, shares = shape / shape[0], special.expit(outputs.shares)
    typical, busiest = [], np.zeros(len(rings))
    for patches, own in zip(map(Patches.of, tiles), shares, strict=True):
        levels = own * np.median(patches.power[:, -len(rings) :], axis=0) / shape
        power = np.exp(np.average(np.log(levels + 1e-300), weights=own * shape * rings))
        busiest += patches.power[:, -len(rings) :].max(axis=0)
        typical.append((np.median(patches.levels), power))
    clear = shape / (busiest + 1e-300)
    # Rounded, so that an image's units do not show in the last digits of every later choice.
    return NoiseSpectrum(
        frequencies,
        np.interp(frequencies, rings, shape).round(6),
        np.interp(frequencies, rings, shares.mean(axis=0)).round(3),
        float(special.expit(outputs.bright_share).min()),
        np.interp(frequencies, rings, clear / clear.max()).round(6),
        np.transpose(typical),
    )
