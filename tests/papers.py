"""The papers' experiments, for both the tests and the benchmarks. Each gives truth, PSF, data."""

import numpy as np
from scipy import io
from skimage import data, transform
from skimage.io import imread

from napari_l1deblur import psf
from tests.scenes import blurred, data_file, noisy, salted


def satellite():
    return io.loadmat(data_file("satellite_irtools.mat"))["image"]


def cameraman():
    return imread(data_file("cameraman256.png")).astype(float)


def landi():
    truth, kernel = satellite(), psf.gaussian(2)
    clean = blurred(truth, kernel, "periodic")
    return truth, kernel, noisy(clean, 5e-3 * np.sqrt(np.mean(clean**2)))


def morini(eta):
    truth, kernel = 255 * satellite(), psf.disc(3)
    return truth, kernel, noisy(blurred(truth, kernel), eta)


def fu():
    truth, kernel = cameraman() / 255, psf.gaussian(1.5, 7)
    clean = blurred(truth, kernel)
    half = np.random.default_rng(1).random(clean.shape) < 0.5
    return truth, kernel, np.where(half, noisy(clean, 0.05), clean)


def reichel(share):
    truth, kernel = cameraman(), psf.gaussian(2.5, 17)
    return truth, kernel, salted(blurred(truth, kernel), share)


def phantom_kspace(variance=0.5e-6):
    truth = transform.resize(data.shepp_logan_phantom(), (128, 128), order=0, anti_aliasing=False)
    sampling = psf.PartialFourier(psf.radial_mask(truth.shape, 22))
    real, imaginary = np.random.default_rng(0).normal(0, (variance / 2) ** 0.5, (2, *truth.shape))
    return truth, sampling, sampling.sample(truth) + (real + 1j * imaginary) * sampling.mask
