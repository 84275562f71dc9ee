"""Scenes under known blurs, for a PSF that has to be found from the image alone."""

import numpy as np
from scipy import ndimage, signal
from skimage import color, data, transform

from napari_l1deblur import psf

SIZE = 288


def fibres(shape, count, seed=0, thickness=0.6):
    rng, scene = np.random.default_rng(seed), np.zeros(shape)
    steps = 3 * max(shape)
    for _ in range(count):
        turns = rng.standard_normal(len(shape)) + rng.normal(0, 0.02, (steps, len(shape))).cumsum(0)
        turns[:, :-2] /= 3
        path = (turns / np.linalg.norm(turns, axis=1, keepdims=True) / 3).cumsum(0)
        path = (path + rng.random(len(shape)) * shape).astype(int) % shape
        np.add.at(scene, tuple(path.T), rng.uniform(0.2, 1))
    return ndimage.gaussian_filter(scene, thickness)


def balls(shape, count, radii, seed=0):
    """Solid spheres, seen through if the image is flat: vesicles or nuclei."""
    rng, scene, grid = np.random.default_rng(seed), np.zeros(shape), np.indices(shape, sparse=True)
    for _ in range(count):
        centre, radius = rng.random(len(shape)) * shape, rng.uniform(*radii)
        inside = 1 - sum((g - c) ** 2 for g, c in zip(grid, centre, strict=True)) / radius**2
        scene += rng.uniform(0.3, 1) * (inside.clip(0) ** 0.5 if len(shape) == 2 else inside > 0)
    return scene


def _photograph(image):
    """Shrunk, so that the camera's own blur is below a pixel."""
    grey = color.rgb2gray(image) if image.ndim == 3 else image / 255
    side = min(grey.shape)
    return transform.resize_local_mean(grey[:side, :side], (SIZE, SIZE))


SCENES = {
    "fibres": lambda: fibres((SIZE, SIZE), 30),
    "vesicles": lambda: balls((SIZE, SIZE), 250, (1, 4)),
    "nuclei": lambda: balls((SIZE, SIZE), 30, (10, 18)) * (1 + 2 * fibres((SIZE, SIZE), 60, 1, 1)),
    "tissue": lambda: 1 - _photograph(data.immunohistochemistry()[..., 0]),
    "retina": lambda: _photograph(data.retina()[300:1100, 300:1100]),
    "galaxies": lambda: _photograph(data.hubble_deep_field()),
    "portrait": lambda: _photograph(data.astronaut()),
    "gravel": lambda: _photograph(data.gravel()),
}
BLURS = {
    "none": lambda: np.ones((1, 1)),
    "Airy 2.5": lambda: psf.airy(2.5 / 0.8436),
    "Airy 4": lambda: psf.airy(4 / 0.8436),
    "Airy 7": lambda: psf.airy(7 / 0.8436, 61),
    "Gaussian 3.5": lambda: psf.gaussian(3.5 / 2.355),
    "Moffat 4": lambda: psf.moffat(4, 3),
    "disc 5": lambda: psf.disc(2.5),
}


def observe(scene, kernel, photons, seed=0):
    """The truth and its image. ``photons`` is the level of the highlights, above a dim floor."""
    truth = photons * (scene / np.quantile(scene, 0.999) + 0.02)
    wide = np.pad(truth, [(n // 2, n // 2) for n in kernel.shape], "symmetric")
    light = signal.fftconvolve(wide, kernel, "valid").clip(0)
    return truth, np.random.default_rng(seed).poisson(light).astype(np.float32)


STACK = (32, 96, 96)
VOXEL = (0.25, 0.08, 0.08)
STACK_SCENES = {
    "fibres": lambda: fibres(STACK, 12, thickness=(0.3, 0.6, 0.6)),
    "vesicles": lambda: _squashed(lambda shape: balls(shape, 80, (1, 4))),
    "nuclei": lambda: _squashed(
        lambda shape: balls(shape, 6, (14, 24)) * (1 + 30 * fibres(shape, 150, 1, 1))
    ),
}
STACK_BLURS = {
    "none": lambda: np.ones((1, 1, 1)),
    "widefield": lambda: psf.widefield(1.2, 0.52, VOXEL, shape=(31, 49, 49)),
    "confocal": lambda: psf.confocal(1.1, 0.6, VOXEL),
    "Gaussian": lambda: psf.gaussian((2.2, 1.5, 1.5)),
}


def _squashed(scene):
    """Drawn on cubic voxels, of which three make a plane."""
    return scene((3 * STACK[0], *STACK[1:])).reshape(STACK[0], 3, *STACK[1:]).mean(axis=1)
