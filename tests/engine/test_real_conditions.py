"""Auto on images that break the textbook's assumptions, as real ones do."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage, signal
from skimage import data

from napari_l1deblur import (
    Auto,
    MixedNorm,
    Poisson,
    TwoComponent,
    psf,
    restore,
    restore_tiled,
    samples,
)
from napari_l1deblur.engine.diagnosis.pixels.border import empty_border
from napari_l1deblur.engine.diagnosis.pixels.lines import bad_lines
from napari_l1deblur.engine.diagnosis.pixels.saturation import plateau_level
from napari_l1deblur.engine.models import auto
from napari_l1deblur.engine.notes import Fact
from tests.scenes import blobs, blurred, counted, data_file, filaments, noisy, psnr, stars

SEEING, GAUSS = psf.moffat(3.6, shape=25), psf.gaussian(1.8)
PHOTO = data.camera()[64:256, 160:352].astype(float)
PLACES = np.mgrid[16:160:26, 16:160:26].reshape(2, -1).T + np.random.default_rng(0).uniform(
    -3, 3, (36, 2)
)
FLUXES = np.geomspace(4e3, 2e5, 36)
STARS = stars((160, 160), PLACES, FLUXES, 0.55)
EMPTY = ~ndimage.binary_dilation(STARS > 1, iterations=6)


@pytest.mark.parametrize("taps", [[1, 2, 1], [1, 4, 6, 4, 1]])
def test_correlated_noise_is_measured_where_it_matters(taps):
    tent = np.outer(taps, taps) / np.sum(taps) ** 2
    image = blurred(noisy(blurred(PHOTO, GAUSS), 6), tent)
    result = restore(image, signal.convolve(GAUSS, tent))
    assert psnr(result.image, PHOTO) > psnr(image, PHOTO) + 1
    assert "correlated" in result.message and not result.report.warnings


@pytest.mark.parametrize("kernel", [GAUSS, psf.disc(3), psf.motion(9, 20)])
def test_white_noise_and_a_psf_that_fits_are_left_alone(kernel):
    result = restore(noisy(blurred(PHOTO, kernel), 2), kernel)
    assert "correlated" not in result.message and result.model.narrowing == 0


def test_empty_sky_with_correlated_noise_gains_no_stars():
    tent = np.outer([1, 2, 1], [1, 2, 1]) / 16
    image = blurred(counted(STARS + 900, SEEING), tent)
    x = restore(image, signal.convolve(SEEING, tent)).image
    assert (x[EMPTY] - 900).max() < 3 * image[EMPTY].std()


@pytest.mark.parametrize("under", ["gradient", "galaxy"])
def test_stars_on_smooth_light_keep_their_flux_and_dig_no_moat(under):
    y, x = np.indices(STARS.shape)
    sky = 300 + (
        4 * x + 2 * y if under == "gradient" else 3000 * np.exp(-np.hypot(y - 70, x - 95) / 35)
    )
    result = restore(counted(STARS + sky, SEEING), SEEING)
    assert isinstance(result.model, TwoComponent)
    beyond_cusp = np.hypot(y - 70, x - 95) > 3  # The galaxy's own tip is rounded, which is no moat.
    assert np.quantile(((result.image - sky) / np.sqrt(sky))[beyond_cusp], 0.001) > -2
    for (row, column), flux in zip(PLACES[-18:], FLUXES[-18:], strict=True):
        assert (result.image - sky)[np.hypot(y - row, x - column) < 5].sum() == pytest.approx(
            flux, rel=0.03
        )


@pytest.mark.parametrize("scene", ["stars", "filaments", "photograph"])
def test_a_psf_that_is_too_wide_is_narrowed_unless_it_is_trusted(scene):
    truth = {
        "stars": stars(STARS.shape, PLACES, FLUXES, 0.7) + 200,
        "filaments": 3000 * filaments((160, 160)) + 100,
        "photograph": 100 * PHOTO,
    }[scene]
    image, wide = counted(truth, GAUSS), psf.gaussian(2.3)
    result, trusting = restore(image, wide), restore(image, wide, Auto(trust_psf=True))
    assert "narrowed" in result.message and "narrowed" not in trusting.message
    assert trusting.model.narrowing == 0 == getattr(trusting.model, "psf_error", 0)
    assert psnr(result.image, truth) > max(psnr(trusting.image, truth), psnr(image, truth) + 2)
    np.testing.assert_allclose(result.recipe.psf, wide)


@pytest.mark.parametrize("resolution", [None, 2.5])
def test_points_end_at_the_resolution(resolution):
    points = np.zeros(STARS.shape)
    points[tuple(np.rint(PLACES).astype(int).T)] = FLUXES
    result = restore(counted(points + 200, SEEING), SEEING, Auto(resolution=resolution))
    wanted = resolution or 1.6
    peaks = result.image[tuple(np.rint(PLACES[-12:]).astype(int).T)] - 200
    np.testing.assert_allclose(np.sqrt(FLUXES[-12:] / peaks / 1.133), wanted, rtol=0.07)
    assert result.report.resolution_before == pytest.approx(3.6, rel=0.12)
    assert result.report.resolution_after == pytest.approx(wanted, rel=0.12)
    assert result.report.flux_ratio == pytest.approx(1, abs=0.02) and not result.report.warnings


def test_only_what_is_too_narrow_is_widened():
    image = np.zeros((40, 40))
    image[10, 10], wide = 1000, stars((40, 40), [(28, 28)], [1000], 1.1)
    model = MixedNorm(weight=0, resolution=1.6, max_iter=1)
    x = restore(image + wide, np.ones((1, 1)), model).image
    assert x[10, 10] == pytest.approx(1000 / (2 * np.pi * 0.46), rel=0.05)
    np.testing.assert_allclose(x[20:, 20:], wide[20:, 20:], atol=0.01)
    assert x.sum() == pytest.approx(2000)


def test_a_psf_of_one_pixel_leaves_the_image_as_it_is():
    image = noisy(PHOTO, 2)
    np.testing.assert_allclose(restore(image, np.ones((1, 1))).image, image, atol=1e-6)


@pytest.mark.parametrize(("order", "read_noise"), [(2, 0), (1, 1.0)], ids=["PMT", "EMCCD"])
@pytest.mark.parametrize("seed", range(3))
def test_single_photons_are_not_hot_pixels(order, read_noise, seed):
    photons = counted(2 * filaments((160, 160)) + 0.02, GAUSS, seed)
    image = np.rint(
        noisy(np.random.default_rng(1).gamma(order * photons + 1e-9, 20 / order), read_noise)
    )
    assert restore(image, GAUSS).image.sum() == pytest.approx(image.sum(), rel=0.1)


def test_saturation_is_found_after_flat_fielding():
    truth = STARS + 500
    truth[80, 82] += 3e6
    image = counted(truth, SEEING).clip(0, 30_000) / noisy(np.ones(STARS.shape), 0.01, 5)
    result = restore(image, SEEING)
    assert 26_000 < result.model.saturation < 30_000
    assert np.unravel_index(result.image.argmax(), image.shape) == (80, 82)
    assert result.image[76:85, 78:87].sum() == pytest.approx(3e6, rel=0.1)


@pytest.mark.parametrize("scene", [STARS + 500, 900 * (blobs((160, 160)) > 0.9) + 50, PHOTO])
def test_what_is_merely_bright_is_not_saturated(scene):
    assert plateau_level(counted(scene, SEEING), SEEING) is None


def test_a_flat_top_below_brighter_peaks_is_no_saturation():
    image = counted(STARS + 500, SEEING)
    image[5:10, 5:10] = 0.55 * image.max()
    assert plateau_level(image, SEEING) is None


def test_the_noise_on_a_bright_body_is_no_plateau():
    stack = samples.stack()
    assert plateau_level(stack.observed, stack.psf) is None


@pytest.mark.parametrize(
    ("where", "factor"),
    [(np.s_[61], 0.6), (np.s_[:, 90:93], 1.3), (np.s_[40:, 33], 0), (np.s_[:2], 0.6)],
)
def test_bad_rows_and_columns_are_left_out(where, factor):
    image = counted(STARS + 700, SEEING)
    clean = restore(image, SEEING).image
    image[where] *= factor
    assert np.abs(restore(image, SEEING).image - clean)[EMPTY].max() < 1.5 * 700**0.5


def test_a_true_line_along_a_row_is_no_bad_row():
    scene = np.full((80, 120), 100.0)
    scene[30], scene[:, 70:72] = 3000, 2000
    for kernel in (GAUSS, psf.gaussian(0.9), psf.disc(1.5), psf.motion(7, 0)):
        assert not bad_lines(counted(scene, kernel), kernel).any()


@pytest.mark.parametrize("function", [restore, lambda *a: restore_tiled(*a, tile=64).compute()])
def test_padding_is_no_data_and_stays_empty(function):
    y, x = np.indices(STARS.shape)
    padding, image = (x < 0.3 * y) | (y < 1), counted(STARS + 700, SEEING)
    zeros, nans = (function(np.where(padding, fill, image), SEEING).image for fill in (0, np.nan))
    assert not zeros[padding].any()
    np.testing.assert_allclose(zeros[~padding], nans[~padding], atol=1e-3)


@pytest.mark.parametrize("level", [0.01, 0.3, 1, 4])
def test_pixels_without_a_photon_are_no_padding(level):
    assert not empty_border(counted(30 * filaments((160, 160)) + level, GAUSS) == 0).any()


def test_an_empty_plane_at_the_end_of_a_stack_is_padding():
    zeros = np.zeros((12, 40, 40), bool)
    zeros[0, 5:9, 5:9] = zeros[-1] = True
    assert empty_border(zeros).sum(axis=(1, 2)).tolist() == [0] * 11 + [1600]


def test_cosmic_rays_are_sought_in_every_frame():
    truth = 400 * filaments((64, 64)) + 100
    frames = np.stack([counted(truth, GAUSS, seed) for seed in range(7)])
    frames[1][tuple(np.random.default_rng(0).integers(4, 60, (2, 6)))] = 20_000
    result = restore(frames, GAUSS).image
    assert psnr(result[1], truth) > psnr(result[0], truth) - 0.7


def test_the_report_names_rings_grain_and_a_psf_that_does_not_fit():
    image = counted(STARS + 500, SEEING)
    free = MixedNorm(weight=20, prior="hessian", nonnegative=False)
    assert Fact.RINGS in restore(image, SEEING, free).report.faults
    assert Fact.GRAIN in restore(image, SEEING, MixedNorm(weight=0.02)).report.faults
    wrong = restore(image, psf.moffat(10), Poisson(gain=1, read_noise=0), background="estimate")
    assert Fact.RESIDUAL in wrong.report.faults


def test_auto_backs_off_from_a_choice_that_amplifies_grain(monkeypatch):
    image, rash = counted(STARS + 500, SEEING), MixedNorm(prior="hessian", weight=0.02)
    assert "trial" not in restore(image, SEEING).message
    monkeypatch.setattr(auto.Auto, "_tuned", lambda *_: (rash, ()))
    result = restore(image, SEEING)
    assert result.model.weight > 2 * rash.weight and "grain" in result.message


def test_the_resolution_of_a_scene_without_stars_follows_from_the_psf():
    report = restore(noisy(blurred(PHOTO, GAUSS), 0.5), GAUSS).report
    assert report.resolution_before == pytest.approx(2.355 * 1.8, rel=0.02)
    assert 1.5 < report.resolution_after < 0.75 * report.resolution_before


def test_a_nucleus_under_a_psf_that_is_off_gets_no_moat():
    z, y, x = np.indices((16, 56, 56))
    nucleus = np.hypot(2 * (z - 8), np.hypot(y - 28, x - 28)) < 11
    image = counted(1500 + 9000 * nucleus, psf.gaussian((1.6, 1.2, 1.2)))
    result = restore(image, psf.gaussian((1.9, 1.3, 1.3)))
    assert result.image.min() > 1500 - 1500**0.5


def test_dust_lanes_among_a_galaxys_knots_come_out_deeper():
    image = fits.getdata(data_file("M51.fits")).astype("f4")
    result = restore(image, psf.from_sources(image)).image
    before, after = (
        np.quantile((each - ndimage.gaussian_filter(each, 2))[228:288, 228:288], 0.1)
        for each in (image, result)
    )
    assert after < 1.05 * before < 0


def test_a_nebula_is_not_taken_for_an_error_of_the_psf():
    nebula = 30 * ndimage.gaussian_filter(data.hubble_deep_field()[490:650, 300:460].mean(-1), 3)
    result = restore(
        counted(stars(STARS.shape, PLACES[::3], FLUXES[::3], 0.7) + nebula + 200, SEEING), SEEING
    )
    assert isinstance(result.model, TwoComponent)
    assert result.model.psf_error < 0.01
