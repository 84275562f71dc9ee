"""What the network reads, against the known blur and the filter that made the noise."""

import numpy as np
import pytest
from scipy import ndimage

from napari_l1deblur import Auto, psf, restore
from napari_l1deblur.engine.diagnosis import network
from napari_l1deblur.engine.diagnosis.reading import read
from napari_l1deblur.engine.diagnosis.signature import RINGS, Patches, ring_power, signature
from tests.blurred_scenes import BLURS, SCENES, fibres, observe
from tests.scenes import blurred, noisy, stars
from training.examples import examples

KERNEL = psf.gaussian(2)
CLEAN = blurred(300 * fibres((256, 256), 12), KERNEL) + 100
STARS = stars((128, 128), [(20, 30), (70, 95), (100, 40), (50, 60)], [1e5, 4e4, 3e5, 1e4], 0.7)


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


def test_the_power_on_rings_is_that_of_the_noise_and_its_filter():
    noise = np.random.default_rng(0).normal(0, 3, (8, 128, 128)).astype(np.float32)
    smooth, used = ndimage.gaussian_filter(noise, (0, 1, 1)), (RINGS > 0.08) & (RINGS < 0.25)
    expected = 9 * np.exp(-4 * np.pi**2 * RINGS**2)
    np.testing.assert_allclose(ring_power(smooth)[used], expected[used], rtol=0.15)
    np.testing.assert_allclose(Patches.of(noise).power.mean(axis=0)[RINGS > 0.1], 9, rtol=0.15)


def test_a_signature_does_not_depend_on_units_or_on_turning_the_image_half_round():
    planes = noisy(CLEAN, 10)[None, :96, :96]
    for same in (1e-20 * planes - 1e-17, planes[:, ::-1, ::-1]):
        np.testing.assert_allclose(signature(same), signature(planes), atol=0.02)


def test_the_noise_of_a_photograph_that_was_enlarged_is_not_its_aliasing():
    small = blurred(SCENES["portrait"]()[::2, ::2], psf.gaussian(0.7))
    small = 3000 * small / small.max()
    image, clean = (ndimage.zoom(each, 2) for each in (noisy(small, 10), small))
    (found,) = restore(image, psf.gaussian(1.5), Auto(max_iter=1)).diagnosis
    # Near zero frequency, each pixel's noise is shared by the four that it became.
    assert (image - clean).std() < found.noise < 2 * 10 * 1.5


def test_a_camera_gain_is_not_taken_from_stars_in_smoothed_noise():
    counts = np.random.default_rng(0).poisson(blurred(STARS, KERNEL) + 200)
    result = restore(ndimage.gaussian_filter(1.0 * counts, 0.7), psf.gaussian(4.49**0.5))
    assert result.diagnosis[0].gain < 2


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_weights_belong_to_this_signature_and_know_their_errors(ndim):
    """The examples are like those that were fitted, from a seed that was not."""
    made = examples(1000, 80 if ndim == 2 else 40, ndim)
    out = network.evaluate(network.fitted_weights(), made["signature"].astype(float))
    own = np.arange(len(out.odds)), made["family"].astype(int)
    misses = np.abs(out.widths[own] - made["width"])
    assert np.median(misses) < (0.15 if ndim == 2 else 0.2)  # More of the stacks hold only blobs.
    assert 0.35 < np.median(misses / np.exp(out.errors[own])) < 1.4  # Laplace's law gives 0.69.


def test_tiles_without_a_scene_have_no_say_in_the_blur():
    cell = observe(SCENES["fibres"](), BLURS["Airy 4"](), 2000)[1][:192, :192]
    field = np.random.default_rng(0).poisson(np.full((384, 384), 40)).astype(float)
    field[:192, :192] = cell
    alone, amid = (read(image, None).blur for image in (cell, field))
    widths = [found.probabilities @ found.widths for found in (alone, amid)]
    assert widths[1] == pytest.approx(widths[0], abs=0.05)
