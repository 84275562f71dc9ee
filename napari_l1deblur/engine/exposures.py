"""Other exposures of a scene, as the measured noise might have made them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .arrays import Array
from .diagnosis.measurements import Measurements
from .diagnosis.noise import Noise
from .diagnosis.reading import NoiseSpectrum
from .observation import Observation
from .operators.filters import box_mean
from .operators.kernels import sigmas
from .operators.transforms import Cosine, filtered

# Below this many photons, counts are drawn exactly. Above it, a skewed normal law is as good.
_FEW_PHOTONS, _MOST_COUNTS = 5.0, 22
# How many times the noise's power a residual may have by chance. What is beyond is the scene's.
_CHANCE = 2.0
# The share of the other residual that stays. With none, the prior smooths the scene a second time,
# and the replicates are too calm. With all, they have twice the noise's power.
_KEPT = 0.7


class NoiseModel(NamedTuple):
    """How a channel's noise grows with brightness, and how it is correlated within a plane."""

    noise: Noise
    spectrum: NoiseSpectrum

    @classmethod
    def of(cls, measured: Measurements) -> "NoiseModel":
        return cls(measured.noise, measured.noise_spectrum)


class Exposures:
    """The fit to an observation, under fresh noise. Pixels that are not trusted stay as they are.

    Noise is drawn for each pixel alone, as photons arrive, and then filtered to its spectrum, as
    resampling would.
    """

    def __init__(self, observation: Observation, fit: Array, model: NoiseModel) -> None:
        """``fit`` is what the restoration predicts of the data, in their scaled units."""
        self._observation, self._mean = observation, fit
        if observation.samples is not None:
            return
        (noise, spectrum), scale = model, observation.scale
        if observation.variance is None or observation.sigma is None:
            variance = noise.variance_at(fit.astype(float) * scale + observation.background)
            self._gain = noise.gain / scale / spectrum.deciding
        else:
            variance = observation.variance.astype(float) * observation.sigma**2
            variance, self._gain = variance * spectrum.correlation, 0.0
        # Before the filter, which leaves the lowest frequencies as they are.
        self._variance = (variance / scale**2 / spectrum.deciding).astype(fit.dtype)
        self._transform, self._response = Cosine(fit.shape), None
        if spectrum.power.min() < 0.99:
            radius = np.sqrt(sum(angle**2 for angle in self._transform.angles()[-2:])) / (2 * np.pi)
            self._response = np.sqrt(spectrum.at(radius)).astype(fit.dtype)
        residual = observation.data - fit
        kept = self._unexplained(residual)
        self._mean = fit + kept + _KEPT * (residual - kept)

    @property
    def typical_noise(self) -> float:
        """The standard deviation of a pixel, in the image's units."""
        return float(np.median(self._variance.reshape(-1)[::7])) ** 0.5 * self._observation.scale

    def noise_in(self, exposure: Observation) -> Array:
        """What was drawn for it, in the image's units."""
        noise = (exposure.data - self._mean) * exposure.scale
        return np.asarray(noise if exposure.trusted is None else noise * exposure.trusted)

    def _unexplained(self, residual: Array) -> Array:
        """What of a residual stands clear of the noise, as a point that the prior has faded.

        Every exposure would show that again. It is sought at the PSF's scale, then pixel by pixel.
        """
        found, trusted = np.zeros_like(residual), self._observation.trusted
        residual = residual if trusted is None else residual * trusted
        impulse = np.zeros([min(n, 33) for n in residual.shape], residual.dtype)
        impulse[tuple(n // 2 for n in impulse.shape)] = 1
        for widths in (sigmas(self._observation.kernel).clip(0.7, 4), 0):
            part = ndimage.gaussian_filter(residual - found, widths)
            passed = np.sum(ndimage.gaussian_filter(impulse, widths) ** 2)
            reach = (2 * np.rint(widths).astype(int) + 3).tolist()
            chance = _CHANCE * passed * box_mean(self._variance, reach)
            found += part * (1 - chance / np.maximum(box_mean(part**2, reach), chance + 1e-30))
        return found

    def drawn(self, number: int, places: list[Array]) -> Observation:
        """``places`` sum to each pixel's index in the whole image, which alone seeds its noise.

        So tiles that overlap draw the same noise there.
        """
        observation = self._observation
        if observation.samples is not None:
            assert observation.sigma is not None
            seed = number, int(sum(place.flat[0] for place in places))
            normal = np.random.default_rng(seed).standard_normal(self._mean.shape)
            spread = observation.sigma / observation.scale / 2**0.5  # Of each half of a sample.
            samples = (self._mean + spread * normal).astype(self._mean.dtype)
            return replace(observation, samples=samples, data=observation.operator.adjoint(samples))
        noise = photon_noise(uniform(number, np.asarray(sum(places))), self._variance, self._gain)
        if self._response is not None:
            noise = filtered(self._transform, noise, self._response)
        noise += self._mean
        if observation.trusted is not None:
            np.copyto(noise, observation.data, where=~observation.trusted)
        return replace(observation, data=noise)


def uniform(stream: int, indices: Array) -> Array:
    """A number between 0 and 1 for each index, by SplitMix64 (Steele, Lea and Flood 2014)."""
    state = indices.astype(np.uint64, order="C")
    state += np.uint64((stream << 44) + 1)
    state *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state ^= state >> np.uint64(shift)
        state *= np.uint64(factor)
    return np.asarray(((state >> np.uint64(41)).astype(np.float32) + 0.5) / 2**23)


def photon_noise(chances: Array, variance: Array, gain: float) -> Array:
    """The quantiles of shifted Poisson noise of mean 0; with no gain, of Gaussian noise."""
    normal = special.ndtri(chances)
    noise = np.sqrt(variance) * normal + gain / 6 * (normal**2 - 1)  # Cornish and Fisher's series.
    few = variance < _FEW_PHOTONS * gain**2
    if few.any():
        mean, left = variance[few] / gain**2, chances[few]
        counts, probability = np.zeros_like(mean), np.exp(-mean)
        for count in range(1, _MOST_COUNTS):
            left = left - probability
            counts += left > 0
            probability *= mean / count
        noise[few] = gain * (counts - mean)
    return np.asarray(noise, variance.dtype)
