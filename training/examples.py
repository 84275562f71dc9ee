"""Signatures of simulated images, each with what should be read from it."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_l1deblur.engine.diagnosis.network import GAUSSIAN, NO_SCENE
from napari_l1deblur.engine.diagnosis.signature import RINGS, Patches, ring_power, signature

from . import optics
from .cameras import blemished, recorded
from .scenes import DEEP, FLAT, FULL, component, spread, squared_frequencies

_CANVAS = {2: (256, 256), 3: (48, 96, 96)}
_KEPT = {2: 40, 3: 10}  # Components from which the scenes are mixed.
_USES = {2: 12, 3: 20}  # Examples for each new component.


class _Shot(NamedTuple):
    light: np.ndarray
    blur: optics.Blur
    points: float
    beam: np.ndarray | None = None


def examples(seed, count, ndim, sharp=False, twins=False):
    """Arrays by name, with a row for each example.

    The ``sharp`` ones are full of texture and hardly blurred, and so are easily taken for noise.
    With ``twins`` each also has the signature of another exposure, and otherwise its own again.
    """
    rng, kept, rows = np.random.default_rng([seed, ndim, sharp]), [], []
    kinds = FULL if sharp else {2: FLAT, 3: DEEP}[ndim]
    while len(rows) < count:
        while len(kept) < _KEPT[ndim]:
            kept.append(component(rng, _CANVAS[ndim], kinds))
        for shot in _flat_shots(rng, kept, sharp) if ndim == 2 else _deep_shots(rng, kept):
            instrument = rng.integers(2**32) if twins else rng
            made = [
                _example(np.random.default_rng(instrument), rng, *shot) for _ in range(1 + twins)
            ]
            if all(made):
                rows.append(made[0] | {"twin": made[-1]["signature"]})
        del kept[0]
    return {name: np.array([row[name] for row in rows], "f2") for name in rows[0]}


def _mixed(rng, kept, shape):
    """One to three components, each turned and moved at random: the extended ones, and points."""
    scene = np.zeros((2, *shape), "f4")
    for number in range(rng.choice([1, 2, 3], p=[0.4, 0.4, 0.2])):
        part, is_points = kept[rng.integers(len(kept))]
        part = np.flip(part, np.flatnonzero(rng.random(part.ndim) < 0.5))
        part = part.swapaxes(-1, -2) if rng.random() < 0.5 else part
        starts = rng.integers(np.subtract(part.shape, shape) + 1)
        part = part[tuple(slice(a, a + n) for a, n in zip(starts, shape, strict=True))]
        scene[int(is_points)] += part * (spread(rng, 0.01, 1.5) if number else 1)
    return scene


def _blurred(scene, response):
    """And the share of its detail that is the points'."""
    spectra = [fft.rfftn(part) * response if part.any() else 0 * response for part in scene]
    squares = squared_frequencies(scene.shape[1:])
    rest, points = (np.vdot(each, each * squares).real + 1e-20 for each in spectra)
    return fft.irfftn(spectra[0] + spectra[1], scene.shape[1:]), points / (rest + points)


def _finest(rng, shape):
    """The spectrum of a scene's finest detail. A restoration is not asked to be sharper."""
    sigma = rng.uniform(0.55, 0.85) if rng.random() < 0.75 else rng.uniform(0, 0.55)
    return np.exp(-2 * np.pi**2 * sigma**2 * squared_frequencies(shape))


def _flat_shots(rng, kept, sharp):
    for _ in range(_USES[2]):
        side = rng.choice([32, 48, 64, 96, 128, 160, 192], p=np.array([1, 1, 2, 3, 5, 5, 3]) / 20)
        frames = rng.integers(2, 14) if rng.random() < 0.06 and side < 100 else 1
        shape = (side + 32,) * 2 if side < 100 else (fft.next_fast_len(side + 48, True),) * 2
        kernel, family, width, *_ = blur = optics.flat_psf(rng, shape, sharp)
        scenes = [_mixed(rng, kept, shape) for _ in range(rng.choice([1, frames]))]
        response = _finest(rng, shape) ** (rng.random() ** 2 if sharp else 1)
        if rng.random() < 0.25:  # Light from out of focus.
            haze = np.exp(-((spread(rng, 6, 40) * width) ** 2) * squared_frequencies(shape))
            response = response * (1 + spread(rng, 0.1, 3) * haze)
        response = response * fft.rfft2(kernel)
        light, (points, *_) = zip(*(_blurred(scene, response) for scene in scenes), strict=True)
        margin = (shape[0] - side) // 2
        light = np.array(light)[:, margin : margin + side, margin : margin + side]
        light = light * np.linspace(1, rng.uniform(0.7, 1), frames, dtype="f4")[:, None, None]
        if rng.random() < 0.06:  # Things that absorb.
            light, points = np.exp(-light * spread(rng, 0.1, 2) / (light.max() + 1e-9)), 0
        beam = np.exp(-3.56 * width**2 * squared_frequencies((side, side)))
        yield _Shot(light, blur, points, beam if family == GAUSSIAN else None)


def _deep_shots(rng, kept):
    shape = _CANVAS[3]
    for _ in range(_USES[3] // 2):
        blur, scene = optics.deep_psf(rng, shape), _mixed(rng, kept, shape)
        planes = rng.integers(3, 11) if rng.random() < 0.1 else int(spread(rng, 10, 26))
        first = (shape[0] - planes) // 2
        if rng.random() < 0.7:  # The specimen lies on a slide, and has a top.
            low, high = np.rint(planes * rng.uniform(-0.15, 0.4, 2)).astype(int)
            scene[:, : first + low] = scene[:, first + planes - high :] = 0
        light, points = _blurred(scene, fft.rfftn(blur.kernel.astype("f4")) * _finest(rng, shape))
        for side in rng.choice([48, 64, 64, 80], 2):
            y, x = rng.integers(4, shape[1] - side - 3, 2)
            yield _Shot(light[first : first + planes, y : y + side, x : x + side], blur, points)


def _example(rng, chance, light, blur, points, beam):
    _, family, width, depth, stretch = blur
    top = np.quantile(light.reshape(-1)[::3], 0.999)
    if not top > 1e-4:
        return None
    if rng.random() < 0.015:
        light, family, stretch, points = 0 * light, NO_SCENE, 0, 0
    found = blemished(rng, chance, recorded(rng, chance, light / top, width, beam))
    planes, noise = found.planes.astype("f4"), found.noise.astype("f4")
    if not np.ptp(planes) or not np.ptp(noise):
        return None
    added = 8 * np.log(2) * found.variance
    if added > width**2 and family < NO_SCENE:
        family = GAUSSIAN
    power = ring_power(noise) + 1e-30
    shape = np.log(power / np.average(power, weights=RINGS**2 * (RINGS < 0.06)))
    whole, alone = Patches.of(planes), Patches.of(noise).power
    shares = (alone / (whole.power + 1e-30)).clip(0, 2)
    brightest = whole.levels >= np.quantile(whole.levels, 0.9)
    bright = alone[brightest].sum(axis=0) / (whole.power[brightest].sum(axis=0) + 1e-30)
    return {
        "signature": signature(planes),
        "family": family,
        "width": np.log(width**2 + added) / 2,
        "depth": np.log(depth),
        "stretch": np.array([stretch.real, stretch.imag]) * width**2 / (width**2 + added),
        "points": points,
        "correlated": found.correlated,
        "shape": shape.clip(-10, 1) * found.correlated,
        "shares": np.median(shares, axis=0).clip(0, 1),
        "bright_share": min(bright[-12:].max(), 1),
    }
