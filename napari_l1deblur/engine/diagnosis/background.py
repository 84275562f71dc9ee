"""The level of the sky, or of the camera's offset and stray light."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..observation import Observation
from ..operators.blurs.convolution import Convolution
from ..operators.filters import box_max, box_min, gaussian
from ..operators.kernels import box_sizes, lateral_sigma, local_mean
from . import thresholds
from .noise import Noise

# In sigmas of the PSF: the width in which the floor's darkest place is sought, and is smoothed.
_FLOOR_SEARCH, _FLOOR_SMOOTHING = 20, 14
FLOOR_REACH = (_FLOOR_SEARCH + _FLOOR_SMOOTHING) / 2


class Background(NamedTuple):
    level: float
    # The share of pixels that lie at that level, as far as the noise can tell.
    share: float
    # Height of the median pixel above the level, as a share of the brightest pixels' height.
    fullness: float


def estimate_background(image: Array, kernel: Array, noise: Noise) -> Background:
    """The lowest plateau of the smoothed image, less the light that the PSF scatters onto it."""
    low, span = float(image.min()), float(np.ptp(image))
    if span == 0:
        return Background(low, 1.0, 0.0)
    width = 2.0 if image.ndim < 3 else 1.2
    smooth = gaussian(((image - low) / span).astype(np.float32), width, truncate=3)
    blurred = Convolution(kernel.astype(np.float32), image.shape, "reflect").forward(smooth)
    every = slice(None, None, image.size // 100_000 * 2 + 1)
    values, scattered = smooth.reshape(-1)[every], blurred.reshape(-1)[every]

    level = float(np.quantile(values, 0.005))
    variance = float(noise.variance_at(np.array(low + span * level)))
    averaged = np.prod([min(2 * np.sqrt(np.pi) * width, n) for n in image.shape])
    scatter = float(np.sqrt(variance / averaged)) / span
    start = level
    for _ in range(12):  # Climb from the lower tail to the plateau, which is within the noise.
        level = min(float(np.median(values[values <= level + 2 * scatter])), start + 3 * scatter)
    share = float((np.abs(values - level) <= 2.5 * scatter).mean())

    # Far from sources, blurring once more adds about as much scattered light again.
    darkest = scattered <= np.quantile(scattered, max(share / 2, 0.02))
    level -= max(float(np.mean((scattered - values)[darkest])), 0.0) * _borne_out(values, scattered)
    # Too low a level costs nothing, but too high a one adds flux: allow two standard errors.
    level -= 2 * variance**0.5 / span / max(share * image.size, 1e4) ** 0.5
    middle, top = np.quantile(values, [0.5, 0.999])
    return Background(low + span * level, share, float((middle - level) / max(top - level, 1e-30)))


def lowest_floor(observation: Observation, level: float, noise: Noise, margin: float) -> float:
    """A level below which no part of the scene lies, given that of its lowest plateau.

    Dark details and negative sources lie below that plateau, and deepen when they are sharpened.
    The ``margin`` is in sigmas.
    """
    sigma = float(noise.variance_at(np.array(level))) ** 0.5
    depth = depth_below(observation, level, noise)
    floor = level - margin * sigma - thresholds.DEEPENING * depth
    return max(floor, 0.0) if level >= depth > 0 else floor


def depth_below(observation: Observation, level: float, noise: Noise) -> float:
    """How far the darkest detail lies below a level, beyond what the noise explains."""
    variance = noise.variance_at(np.array(level)) / math.prod(box_sizes(observation.kernel, 2))
    depths = level - local_mean(observation.image, observation.kernel, 2)
    # At the edge the mean counts pixels twice, and so is noisier.
    depths = depths[tuple(slice(1, -1) if n > 8 else slice(None) for n in depths.shape)]
    # Real noise has a little more power at low frequencies than where it was measured.
    some, sigma = depths.reshape(-1)[::7], float(variance) ** 0.5
    shown = float(np.quantile(np.r_[0, some[some > 0]], 0.68))
    return max(float(depths.max()) - 5 * float(np.clip(shown, sigma, 1.4 * sigma)), 0.0)


def below_dips(floor: Array, data: Array, variance: Array, kernel: Array) -> Array:
    """The floor, lowered where the data lie clearly beneath it, as in a dust lane."""
    scatter = np.sqrt(variance / math.prod(box_sizes(kernel, 2)))
    depths = (floor - local_mean(data, kernel, 2) - 5 * scatter).clip(0)
    if not depths.any():
        return floor
    wide = local_mean(box_max(depths, box_sizes(kernel, 8)), kernel, 8)
    return np.asarray((floor - thresholds.DEEPENING * wide).clip(0))


def _borne_out(values: Array, scattered: Array) -> float:
    """The share of the PSF's scattered light that the image's dark places show."""
    dark = scattered <= np.quantile(scattered, 0.3)
    predicted = scattered[dark] - scattered[dark].mean()
    slope = float(predicted @ values[dark]) / max(float(predicted @ predicted), 1e-30)
    return 1.0 if slope >= 0.5 else max(slope / (1 - slope), 0.0)


def smooth_floor(data: Array, kernel: Array) -> Array:
    """Gradients, vignetting and haze: smooth light, not below 0, under the darkest places nearby.

    A tighter floor removes more haze, but leaves the bright details on it as a net of worms.
    """
    low = box_min(local_mean(data, kernel, 2), box_sizes(kernel, _FLOOR_SEARCH))
    return np.asarray(
        local_mean(local_mean(low, kernel, _FLOOR_SMOOTHING), kernel, _FLOOR_SMOOTHING).clip(0)
    )


def floor_of_stack(data: Array, kernel: Array, noise: float) -> Array:
    """The same in every plane, since the haze out of focus is the PSF's to remove.

    A PSF that is a little off takes too much from beside a bright object. The floor keeps that
    from showing as a moat, for which a few times the ``noise`` above the darkest place is enough.
    """
    darkest = local_mean(data, kernel, 2).min(axis=0).clip(0)
    capped = darkest.clip(max=np.quantile(darkest, 0.05) + 3 * noise)
    return np.broadcast_to(gaussian(capped, 2 + 2 * lateral_sigma(kernel), 4), data.shape)
