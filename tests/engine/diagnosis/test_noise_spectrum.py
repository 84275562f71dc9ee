"""The noise's spectrum, against the known response of the filter that made it."""

import numpy as np
import pytest
from scipy import ndimage

from napari_l1deblur import psf, restore
from napari_l1deblur.engine.diagnosis.reading import read
from tests.blurred_scenes import fibres
from tests.scenes import blurred, noisy

KERNEL = psf.gaussian(2)
CLEAN = blurred(300 * fibres((256, 256), 12), KERNEL) + 100


@pytest.mark.parametrize("sigma", [1, 30])
def test_white_noise_is_not_taken_for_correlated(sigma):
    assert read(noisy(CLEAN, sigma), None).noise.correlation == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("width", [0.6, 1.0])
def test_the_spectrum_of_smoothed_noise_is_that_of_its_filter(width):
    found = read(ndimage.gaussian_filter(noisy(CLEAN, 10), width), None).noise
    frequencies = np.array([0.1, 0.15, 0.2])
    expected = np.exp(-4 * np.pi**2 * width**2 * frequencies**2)
    # The scene hides the noise at the lowest frequencies, so only the shape beyond them is known.
    ratios = found.at(frequencies) / expected
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=0.15)


def test_smoothed_noise_is_not_sharpened_into_detail():
    image = ndimage.gaussian_filter(noisy(CLEAN, 10), 1.0)
    result, empty = restore(image, psf.gaussian(5**0.5)), CLEAN < 100.5
    assert "correlated" in result.message
    assert result.image[empty].std() < image[empty].std()
