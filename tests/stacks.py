"""Simulated stacks, each cut from the middle of a larger blurred scene."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from napari_l1deblur import psf

VOXEL = (0.25, 0.1, 0.1)


class Stack(NamedTuple):
    image: np.ndarray
    kernel: np.ndarray
    truth: np.ndarray
    background: float


def widefield(planes, width):
    return psf.widefield(1.3, 0.52, VOXEL, shape=(planes, width, width))


def threads(shape, rng):
    """Curved lines, whose highlights are about 1."""
    scene, steps = np.zeros(shape, np.float32), 800
    for _ in range(scene.size // 25_000 + 3):
        turns = rng.standard_normal(3) + np.cumsum(rng.normal(0, 0.02, (steps, 3)), axis=0)
        turns[:, 0] /= 4
        path = np.cumsum(turns / np.linalg.norm(turns, axis=1)[:, None], axis=0) / 4
        places = (path + rng.random(3) * shape).astype(int) % shape
        np.add.at(scene, tuple(places.T), rng.uniform(0.3, 1))
    scene = ndimage.gaussian_filter(scene, 0.8)
    return scene / np.quantile(scene[::2, ::3, ::3], 0.999)


def cells(shape, rng):
    """Textured bodies that fill a third of the volume."""
    outline, grain = (
        ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), width)
        for width in ((3, 8, 8), (1, 2, 2))
    )
    bodies = (outline > 0.4 * outline.std()) * (1 + 0.3 * grain / grain.std()).clip(0)
    return ndimage.gaussian_filter(bodies, 0.6) / 2


def beads(shape, rng):
    scene = np.zeros(shape, np.float32)
    count = scene.size // 8000
    scene[tuple(rng.integers(0, shape, (count, 3)).T)] = rng.uniform(1, 6, count)
    return ndimage.gaussian_filter(scene, 0.7)


def observed(scene, shape, kernel, photons, background, beyond=6, seed=0):
    """The specimen ends ``beyond`` planes past the stack, and goes on sideways."""
    rng, (reach, *sides) = np.random.default_rng(seed), [n // 2 for n in kernel.shape]
    beyond = min(beyond, reach)
    whole = [n + 2 * m for n, m in zip(shape, (beyond, *sides), strict=True)]
    sharp = np.pad(photons * scene(tuple(whole), rng), [(reach - beyond,) * 2, (0, 0), (0, 0)])
    light = signal.fftconvolve(sharp.astype("f4"), kernel.astype("f4"), "valid").clip(0)
    truth = sharp[tuple(slice(m, m + n) for m, n in zip((reach, *sides), shape, strict=True))]
    image = rng.poisson(light + background).astype(np.float32)
    return Stack(image, kernel, truth + background, background)


def lucy_with_momentum(stack, iterations=50):
    """Richardson-Lucy with Nesterov's momentum, the full margin and the true background."""
    image, kernel = stack.image, stack.kernel.astype(np.float32)
    grid = [fft.next_fast_len(n, True) for n in np.add(image.shape, kernel.shape) - 1]
    frame = tuple(slice(k - 1, k - 1 + n) for k, n in zip(kernel.shape, image.shape, strict=True))
    otf, ratios = fft.rfftn(kernel, grid, workers=-1), np.zeros(grid, np.float32)
    mirrored = otf.conj()

    def filtered(values, response):
        return fft.irfftn(fft.rfftn(values, workers=-1) * response, grid, workers=-1)

    ratios[frame] = 1
    seen = filtered(ratios, mirrored).clip(1e-3)
    x = previous = np.full(grid, image.mean() - stack.background, np.float32)
    for step in range(iterations):
        guess = (x + (x - previous) * (step / (step + 3))).clip(1e-3)
        ratios[frame] = image / (filtered(guess, otf)[frame] + stack.background)
        previous, x = x, guess * filtered(ratios, mirrored) / seen
    inside = (slice(k // 2, k // 2 + n) for k, n in zip(kernel.shape, image.shape, strict=True))
    return x[tuple(inside)] + stack.background
