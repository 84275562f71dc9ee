"""From the light that reaches a detector to the planes that a user opens.

``rng`` draws the instrument, and ``chance`` the noise of one exposure.
"""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import fft, ndimage

from napari_l1deblur.engine.diagnosis.stars.template import b_spline

from .scenes import spread


class Recorded(NamedTuple):
    planes: np.ndarray
    noise: np.ndarray
    correlated: bool = False
    variance: float = 0.0  # Of the blur that was added after the optics, in square pixels.


def counted(rng, chance, light):
    """With the noise of a camera, or of a photomultiplier."""
    peak = spread(rng, 15, 4e4) if rng.random() < 0.8 else spread(rng, 1, 1e7)
    sky = peak * spread(rng, 0.003, 0.5) if rng.random() < 0.7 else spread(rng, 0.05, 2000)
    mean = (light * peak + sky).clip(0).astype("f4")
    normal = chance.standard_normal(mean.shape, "f4")
    if rng.random() < 0.12:
        return mean, normal * np.float32(mean.mean() ** 0.5)
    read = spread(rng, 0.1, 8)
    if sky > 20:
        return mean, normal * np.sqrt(mean + read**2)
    counts = chance.poisson(mean).astype("f4")
    excess = rng.choice([0, 0, rng.random()])
    return mean, counts - mean + normal * np.sqrt(read**2 + excess * counts, dtype="f4")


def _filtered(pair, taps):
    for axis, own in zip((-2, -1), taps, strict=True):
        pair = ndimage.correlate1d(pair, own, axis)
    return pair


def _shift_taps(rng):
    at = abs(np.arange(-3, 4) - rng.uniform(0.1, 0.5))
    taps = (1 - at).clip(0) if rng.random() < 0.7 else np.sinc(at) * np.sinc(at / 2) * (at < 2)
    return taps / taps.sum()


def _variance(taps):
    at = np.arange(len(taps))
    return max(taps @ at**2 - (taps @ at) ** 2, 0)


def _resampling(length, factor, order):
    """The matrices that gather light into larger pixels, and that interpolate them back."""
    edges = np.arange(int(length / factor) + 1) * factor
    gather = np.diff((edges[:, None] - np.arange(length)).clip(0, 1), axis=0) / factor
    places = (np.arange(length) + 0.5) / factor - 0.5
    at = abs(places[:, None] - np.arange(len(gather)))
    if order == 3:
        knots = abs(np.subtract.outer(*[np.arange(len(gather))] * 2))
        back = b_spline(at) @ np.linalg.inv(b_spline(knots))
    elif order == 2:  # Lanczos' shortest filter, which is like bicubic interpolation.
        back = np.sinc(at) * np.sinc(at / 2) * (at < 2)
    else:
        back = (1 - at).clip(0) if order else 1.0 * (at == at.min(axis=1, keepdims=True))
    back += 1e-9
    return gather.astype("f4"), (back / back.sum(axis=1, keepdims=True)).astype("f4")


def recorded(rng, chance, light, width, beam):
    """``beam`` is the OTF through which the noise of a radio map has passed, if it may."""
    kind = rng.choice(7, p=[0.52, 0.1, 0.13, 0.16, 0.03, 0.04, 0.02])
    if kind == 3:
        factor = rng.choice([2, 2, spread(rng, 1.2, max(min(width, 5), 2.2))])
        order = rng.choice(4, p=[0.08, 0.3, 0.27, 0.35])
        (down, up), (left, right) = (_resampling(n, factor, order) for n in light.shape[1:])
        mean, noise = up @ np.array(counted(rng, chance, down @ light @ left.T)) @ right.T
        variance = (factor**2 - 1) / 12 * (2, 3, 1, 1)[order]
        return Recorded(mean + noise, noise, True, variance)
    pair = np.array(counted(rng, chance, light))
    if kind in (1, 2):
        taps = [_shift_taps(rng), _shift_taps(rng)]
        if kind == 2:
            bell = np.exp(-(np.arange(-5, 6) ** 2) / (2 * spread(rng, 0.4, 1.1) ** 2))
            taps = [bell / bell.sum() if rng.random() < 0.85 else np.array([1, 2, 1]) / 4] * 2
        mean, noise = _filtered(pair, taps)
        if rng.random() < 0.2:  # Another image was subtracted, or a scanner's noise added.
            noise += (
                noise.std() * spread(rng, 0.05, 0.7) * chance.standard_normal(noise.shape, "f4")
            )
        return Recorded(mean + noise, noise, True, float(np.mean([*map(_variance, taps)])))
    mean, noise = pair
    if kind == 4 and beam is not None:
        white = fft.rfft2(chance.standard_normal(mean.shape, "f4"))
        smooth = fft.irfft2(white * abs(beam) ** rng.uniform(0.5, 1), mean.shape[1:])
        noise = smooth * (noise.std() / smooth.std())
        return Recorded(mean + noise, noise, True)
    if kind == 5:
        scale = rng.uniform(150, 255) / np.quantile(mean, 0.999)
        quality = int(rng.uniform(60, 98))
        planes = np.array([_compressed(plane * scale, quality) for plane in mean + noise])
        return Recorded(planes, planes - (mean * scale).clip(0, 255), True)
    if kind == 6:  # A slow amplifier smears the noise along the scanned line.
        noise = ndimage.gaussian_filter1d(noise, rng.uniform(0.4, 1), -1)
    return Recorded(mean + noise, noise, kind == 6)


def _compressed(plane, quality):
    file = io.BytesIO()
    Image.fromarray(plane.round().clip(0, 255).astype("u1")).save(file, "jpeg", quality=quality)
    return np.asarray(Image.open(file), "f4")


def blemished(rng, chance, found):
    """With what a search for bad pixels leaves: rounding, clipping, stripes and faint hits."""
    planes, sigma = found.planes.copy(), found.noise.std()
    if rng.random() < 0.06:
        planes += sigma * rng.uniform(0, 0.4) * chance.normal(size=(*planes.shape[:2], 1))
    if rng.random() < 0.1:
        hits = chance.integers(planes.size, size=int(planes.size * spread(rng, 5e-5, 1e-3)) + 1)
        planes.flat[hits] += sigma * spread(rng, 3, 25) * rng.random(len(hits))
    for _ in range(rng.integers(1, 4) * (rng.random() < 0.05)):
        steps = np.arange(rng.integers(2, 20))[:, None] * rng.uniform(-1, 1, 3) * (0, 1, 1)
        places = (rng.random(3) * planes.shape + steps).astype(int) % planes.shape
        planes[tuple(places.T)] += sigma * spread(rng, 2, 25) * rng.uniform(0.3, 1, len(places))
    if rng.random() < 0.2:
        step = min(np.ptp(planes) / spread(rng, 10, 2000), sigma * spread(rng, 1, 20))
        planes = np.round(planes / step) * step
    noise = found.noise + planes - found.planes
    if rng.random() < 0.12:
        planes = planes.clip(max=np.quantile(planes, 1 - spread(rng, 3e-4, 0.03)))
    if rng.random() < 0.05:
        planes = planes.clip(np.quantile(planes, rng.uniform(0, 0.5)))
    if rng.random() < 0.04:  # An area without data, which has been filled in.
        starts = (np.array(planes.shape[1:]) * rng.uniform(0.3, 1, 2)).astype(int)
        area = np.s_[:, starts[0] :, starts[1] :]
        planes[area] = ndimage.uniform_filter(planes, (1, 15, 15))[area]
    return found._replace(planes=planes, noise=noise)
