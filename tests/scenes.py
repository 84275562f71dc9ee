"""Test images, and reference operators built without the package's own."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, signal

BOUNDARIES = ("unknown", "reflect", "periodic", "zero")
MODES = {"reflect": "symmetric", "periodic": "wrap", "zero": "constant"}


def data_file(name):
    folder = os.environ.get("L1DEBLUR_DATA")
    if not folder or not (Path(folder) / name).exists():
        pytest.skip(f"needs {name} in the folder that L1DEBLUR_DATA names")
    return Path(folder) / name


def psnr(image, truth, peak=None):
    return 10 * np.log10((peak or np.ptp(truth)) ** 2 / np.mean((image - truth) ** 2))


def snr(image, truth):
    return 10 * np.log10(truth.var() / np.mean((image - truth) ** 2))


def blurred(x, kernel, boundary="reflect"):
    """Under "unknown", x includes its margin."""
    if boundary != "unknown":
        x = np.pad(x, [((k - 1) // 2, k // 2) for k in kernel.shape], mode=MODES[boundary])
    return signal.convolve(x, kernel / kernel.sum(), mode="valid")


def noisy(image, sigma, seed=0):
    return image + sigma * np.random.default_rng(seed).standard_normal(image.shape)


def counted(scene, kernel, seed=0):
    """Photons of the blurred scene."""
    return np.random.default_rng(seed).poisson(blurred(scene, kernel).clip(0)).astype(float)


def filaments(shape, count=14, seed=0):
    """Bent lines with a peak of 1."""
    rng, scene = np.random.default_rng(seed), np.zeros(shape)
    for _ in range(count):
        heading = rng.uniform(0, 7) + np.cumsum(rng.normal(0, 0.01, 4 * max(shape)))
        path = (
            rng.uniform(0, shape) + np.cumsum(np.c_[np.sin(heading), np.cos(heading)], axis=0) / 4
        )
        np.add.at(scene, tuple(path[((path >= 0) & (path < shape)).all(axis=1)].astype(int).T), 1)
    scene = ndimage.gaussian_filter(scene, 0.8)
    return scene / scene.max()


def salted(image, share, top=255, seed=0):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(image.shape) < share, top * rng.integers(0, 2, image.shape), image)


def blobs(shape, seed=0):
    """Patches of two brightnesses on black, in 0-1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 2.5)
    return 0.6 * (field > 0.3 * field.std()) + 0.4 * (field > field.std())


def stars(shape, places, fluxes, sigma):
    """Gaussian stars at fractional positions."""
    grid, sky = np.indices(shape, sparse=True), np.zeros(shape)
    for place, flux in zip(places, fluxes, strict=True):
        star = np.exp(-sum((g - p) ** 2 for g, p in zip(grid, place, strict=True)) / (2 * sigma**2))
        sky += flux * star / star.sum()
    return sky


def lopsided(shape=(3, 4), seed=1):
    """A well-conditioned PSF with no symmetry."""
    kernel = np.random.default_rng(seed).random(shape) * 0.25
    kernel[tuple(n // 2 for n in shape)] += 1
    return kernel / kernel.sum()


def dense(apply, shape):
    return np.array([np.ravel(apply(e.reshape(shape))) for e in np.eye(np.prod(shape))]).T


def domain_of(shape, kernel, boundary):
    if boundary != "unknown":
        return shape
    return tuple(n + k - 1 for n, k in zip(shape, kernel.shape, strict=True))


def differences(x, order, boundary):
    """Components of the documented differences; those that are left out are zero."""

    def forward(values, axis):
        step = np.roll(values, -1, axis) - values
        if boundary != "periodic":
            np.moveaxis(step, axis, 0)[-1] = 0
        return step

    def second(axis):
        mode = "wrap" if boundary == "periodic" else "reflect"
        bend = ndimage.correlate1d(x, [1, -2, 1], axis, mode=mode)
        if boundary in ("zero", "unknown"):
            np.moveaxis(bend, axis, 0)[[0, -1]] = 0
        return bend

    axes = range(x.ndim)
    mixed = [2**0.5 * forward(forward(x, a), b) for a in axes for b in axes if a < b]
    gradient, pure = [forward(x, a) for a in axes], [second(a) for a in axes]
    blend = pure + mixed + [g / 3 for g in gradient]
    return np.array(
        {
            "identity": [x],
            "gradient": gradient,
            "second": pure,
            "hessian": pure + mixed,
            "blend": blend,
        }[order]
    )


class Small:
    """A problem small enough for dense matrices and exact solvers."""

    def __init__(self, boundary, masked=False, shape=(9, 10), kernel=None, scale=1.0):
        rng = np.random.default_rng(3)
        self.boundary, self.shape = boundary, shape
        self.kernel = (
            lopsided((2, 3, 2) if len(shape) == 3 else (3, 4)) if kernel is None else kernel
        )
        self.domain = domain_of(shape, self.kernel, boundary)
        truth = np.kron(
            rng.random([-(-n // 3) for n in self.domain]) - 0.3, np.ones([3] * len(shape))
        )
        truth = truth[tuple(map(slice, self.domain))].clip(0)
        self.image = scale * noisy(blurred(truth, self.kernel, boundary), 0.03)
        self.mask = rng.random(shape) > 0.1 if masked else None
        kept = np.ones(self.image.size, bool) if self.mask is None else self.mask.ravel()
        self.A = dense(lambda x: blurred(x, self.kernel, boundary), self.domain)[kept]
        self.b, self.size = self.image.ravel()[kept], self.A.shape[1]
        self.coverage = self.A.sum(axis=0) if boundary == "unknown" else np.ones(self.size)

    def differences(self, order):
        """One matrix for each component."""
        stacked = dense(lambda x: differences(x, order, self.boundary), self.domain)
        return stacked.reshape(-1, self.size, self.size)

    def frame(self, x):
        start = [(k - 1) // 2 * (self.boundary == "unknown") for k in self.kernel.shape]
        return x.reshape(self.domain)[
            tuple(slice(s, s + n) for s, n in zip(start, self.shape, strict=True))
        ]

    def restore(self, model, **options):
        from napari_l1deblur import restore

        return restore(
            self.image, self.kernel, model, boundary=self.boundary, mask=self.mask, **options
        )
