"""One click on kinds of image that no threshold was set on."""

import numpy as np
import pytest
from scipy import ndimage

from napari_l1deblur import Auto, TwoComponent, io, psf, restore
from napari_l1deblur.engine.diagnosis.pixels.lines import bad_lines
from tests.blurred_scenes import fibres
from tests.draws import draw, stretched_snr
from tests.scenes import blurred, counted, data_file, filaments, noisy, psnr, stars

KERNEL = psf.gaussian(1.7)


def star_field(count=20, size=112):
    rng = np.random.default_rng(0)
    places = rng.uniform(8, size - 8, (count, 2))
    return stars((size, size), places, np.geomspace(5e3, 5e4, count), 0.7)


@pytest.mark.parametrize("seed", range(1, 6))
def test_a_random_draw_is_improved_with_no_psf(seed):
    case = draw(seed)
    assert stretched_snr(restore(case.image).image, case) > stretched_snr(case.image, case)


def test_an_empty_background_gains_no_light():
    image = noisy(blurred(40 * fibres((128, 128), 3, thickness=0.7), KERNEL), 5)
    assert restore(image, KERNEL).image.mean() == pytest.approx(image.mean(), abs=0.05)


def test_a_sharp_noisy_image_is_at_least_denoised():
    truth = 100 * fibres((128, 128), 10, thickness=0.7) + 50
    image = noisy(truth, 10)
    assert psnr(restore(image).image, truth) > psnr(image, truth) + 2


def test_a_given_psf_that_is_too_wide_is_narrowed_and_the_user_is_told():
    truth = 4000 * fibres((128, 128), 15, thickness=0.7) + 50
    image = counted(truth, KERNEL)
    right, wrong = restore(image, KERNEL), restore(image, psf.gaussian(2.2))
    assert "narrowed" in wrong.message and "narrowed" not in right.message
    assert psnr(wrong.image, truth) > psnr(right.image, truth) - 3


def test_points_fade_in_as_stars_outshine_filaments():
    lines, thresholds = 2000 * fibres((112, 112), 12) + 100, []
    for share in (0, 0.3, 1, 10):
        model = restore(counted(lines + share * star_field(), KERNEL), KERNEL).model
        thresholds.append(model.threshold if isinstance(model, TwoComponent) else np.inf)
    assert thresholds == sorted(thresholds, reverse=True)
    assert thresholds[0] == np.inf and thresholds[-1] == TwoComponent().threshold


@pytest.mark.parametrize("slope", [0.1, 0.5, -0.9])
def test_a_faint_track_is_left_out_and_a_faint_fibre_is_not(slope):
    rows, columns = np.arange(30, 60), np.rint(55 + slope * np.arange(30)).astype(int)
    sky, line = star_field() + 400, np.zeros((112, 112))
    sky[25:65, 25:90] = 400
    line[rows, columns] = 5 * 400**0.5  # No one pixel is an outlier.
    track = restore(counted(sky, KERNEL) + line, KERNEL)
    fibre = restore(counted(sky + 4 * line, KERNEL), KERNEL)
    assert (track.excluded[rows, columns] > 0).mean() > 0.75
    assert not fibre.excluded.any()


def test_a_cosmic_ray_is_left_out_and_a_thin_line_is_not():
    truth, ray = star_field() + 200, np.zeros((112, 112))
    truth[100] += 1500
    ray[np.arange(30, 50), np.arange(20) // 2 + 3] = 600
    result = restore(counted(truth, KERNEL) + ray, KERNEL)
    assert result.excluded[ray > 0].all() and not result.excluded[97:104].any()


def test_a_negative_source_keeps_its_sign_and_earns_a_warning():
    truth = star_field()
    truth[40:72, 40:72], truth[56, 56] = 0, -3e4
    image = noisy(blurred(truth, KERNEL), 10)
    result = restore(image, KERNEL)
    assert result.image[56, 56] < 1.5 * image[56, 56]
    assert result.image[44:69, 44:69].sum() == pytest.approx(-3e4, rel=0.1)
    assert any("negative sources" in warning for warning in result.report.warnings)


def test_unexposed_sky_stays_blank_and_a_small_hole_is_filled():
    image = counted(star_field() + 200, KERNEL).astype(float)
    outside = np.tri(112, k=-70, dtype=bool)
    image[outside] = image[20, 90] = np.nan
    np.testing.assert_array_equal(np.isnan(restore(image, KERNEL).image), outside)


def test_a_series_gets_its_psf_from_the_frames_that_hold_something():
    series = np.random.default_rng(0).poisson(200, (7, 112, 112))
    series[5] = counted(star_field() + 200, KERNEL)
    (found,) = restore(series, axes="TYX").diagnosis
    assert found.psf_fwhm == pytest.approx(psf.fwhm(KERNEL), rel=0.15)


@pytest.mark.parametrize("slope", [0.8, 1.5])
def test_a_faint_track_is_found_where_it_leaves_the_image(slope):
    rows, columns = np.rint(np.outer((1, slope), np.arange(12) / max(slope, 1))).astype(int)
    columns += 40
    sky, line = star_field() + 400, np.zeros((112, 112))
    sky[:25, 25:70], line[rows, columns] = 400, 5 * 400**0.5
    left_out = restore(counted(sky, KERNEL) + line, KERNEL).excluded > 0
    assert left_out[rows, columns].mean() > 0.75
    assert ndimage.distance_transform_edt(line == 0)[left_out].max() < 8


@pytest.mark.parametrize("beyond", [0.5, 1.5, 2.5])
def test_a_star_just_beyond_the_edge_is_no_cosmic_ray(beyond):
    truth = star_field() + stars((112, 112), [(16 - beyond, 56)], [3e5], 0.7) + 200
    assert not restore(counted(truth, KERNEL)[16:], KERNEL).excluded.any()


def test_stars_at_the_limit_of_detection_keep_their_light():
    sky = np.zeros((240, 240))
    sky[12::18, 12::18] = 3.5 * np.sqrt(400 / np.sum(KERNEL**2))
    sky[12::54, 12::54] *= 50
    near = ndimage.distance_transform_edt((sky == 0) | (sky == sky.max())) < 5
    image = counted(sky + 400, KERNEL)
    result = restore(image, KERNEL)
    assert (result.image - 400)[near].sum() == pytest.approx((image - 400)[near].sum(), rel=0.1)
    assert not result.negative_mask.any()


def test_empty_surroundings_do_not_cut_a_run_short():
    cell = 5000 * filaments((64, 64), 8)
    truth = np.pad(cell, 168) + 50
    image, inner = counted(truth, KERNEL), np.s_[160:240, 160:240]
    alone = restore(image[inner], KERNEL)
    amid = restore(image, KERNEL, alone.model, background=alone.background)
    assert psnr(amid.image[inner], truth[inner]) > psnr(alone.image, truth[inner]) - 0.5


def test_the_knots_of_galaxies_are_not_taken_for_the_psf():
    image = np.load(data_file("gallery/jwst_epochs.npz"))["exposures"][0]
    assert max(restore(image).diagnosis[0].psf_fwhm) < 3  # The true one is 2.2, and a knot 4.


def test_two_exposures_of_a_scene_get_nearly_the_same_psf():
    cases = [[draw(seed, exposure=exposure) for exposure in (0, 1)] for seed in range(3000, 3020)]
    widths = [
        [psf.fwhm(psf.estimate(each.image))[-1] for each in pair]
        for pair in cases
        if pair[0].image.ndim == 2
    ]
    assert np.median(np.abs(np.diff(np.log(widths)))) < 0.06


@pytest.mark.parametrize(("threads", "source"), [(0.0, "points"), (0.1, "spectrum")])
def test_spots_of_one_size_are_beads_only_if_nothing_lies_between_them(threads, source):
    rng = np.random.default_rng(2)
    spots = stars((144, 144), rng.uniform(6, 138, (45, 2)), rng.lognormal(0, 0.3, 45), 1.6)
    truth = 50 + 1000 * (spots / spots.max() + threads * filaments((144, 144), 12))
    image = counted(truth, psf.gaussian(0.9))
    assert restore(image).diagnosis[0].psf_source == source


def test_light_that_a_widefield_stack_has_lost_to_its_edges_earns_no_warning():
    kernel = psf.widefield(1.2, 0.52, (0.2, 0.1, 0.1), shape=(31, 49, 49))
    truth = np.pad(2000 * fibres((18, 128, 128), 40), ((15, 15), (0, 0), (0, 0))) + 50
    result = restore(counted(truth, kernel)[16:32, 24:-24, 24:-24], kernel)
    assert result.audit.flux_ratio > 1.2 and not result.report.warnings


def test_the_brightest_stars_of_an_enlarged_image_are_not_left_out():
    coarse = counted(30 * star_field() + 400, psf.gaussian(1.1)).reshape(56, 2, 56, 2).mean((1, 3))
    image = ndimage.zoom(coarse, 2, grid_mode=True, mode="reflect")  # Its splines ring.
    assert restore(image, psf.gaussian(1.2)).audit.excluded_light < 0.01


def test_noise_that_the_detector_clipped_at_zero_holds_no_outliers():
    image = noisy(blurred(star_field() / 100, KERNEL), 5).clip(0)
    assert np.count_nonzero(restore(image, KERNEL).excluded) < 5


def test_a_slope_towards_the_edge_is_no_bad_line_but_a_dead_edge_is():
    rows = np.arange(112.0)[:, None]
    for bend in np.geomspace(0.5, 20, 12):
        image = noisy(1000 + bend * (rows - 3).clip(max=6) ** 2 + np.zeros(112), 5)
        assert not bad_lines(image, psf.gaussian(3.0)).any()
    image[:2] = 0
    assert bad_lines(image, psf.gaussian(3.0))[:2].all()


def test_clumps_of_a_nebula_beneath_the_stars_are_not_taken_for_their_halo():
    kernel, rng = psf.moffat(2.6), np.random.default_rng(1)
    clumps = ndimage.gaussian_filter(rng.normal(size=(144, 144)), 4)
    places = np.argwhere((clumps == ndimage.maximum_filter(clumps, 21))[16:-16, 16:-16]) + 16
    nebula = 30 * np.exp(0.5 * clumps / clumps.std())
    image = counted(stars((144, 144), places, [6e3] * len(places), 0.5) + nebula + 200, kernel)
    found = psf.from_sources(image)
    near = np.hypot(*(np.indices(found.shape).T - np.array(found.shape) // 2).T) <= 4.5
    assert found[near].sum() > 0.85


def test_the_one_bright_star_of_a_real_field_gets_no_moat():
    (picture, *_) = io.read(data_file("real/jwst.fits"))
    image, result = np.nan_to_num(picture.data), restore(picture)
    star = np.unravel_index(ndimage.gaussian_filter(image, 2).argmax(), image.shape)
    radius = np.hypot(*(np.indices(image.shape).T - star).T)
    sky = np.quantile(image[(radius > 9) & (radius < 14)], 0.1)
    assert result.model.psf_error > 0.01
    assert result.image[radius < 7].min() > sky - result.diagnosis[0].noise


def test_the_long_tail_of_few_photons_holds_no_outliers():
    image = counted(np.tile(300 * filaments((256, 256), 15), (4, 4)) + 5, KERNEL)
    assert np.count_nonzero(restore(image, KERNEL, Auto(max_iter=1)).excluded) <= 2


@pytest.mark.parametrize("seed", range(4))
def test_neighbours_do_not_make_a_right_psf_seem_too_wide(seed):
    rng, kernel = np.random.default_rng(seed), psf.moffat(5, 3)
    scene = stars((144, 144), rng.uniform(0, 144, (60, 2)), rng.lognormal(11, 1.2, 60), 0.6)
    result = restore(counted(scene + 300, kernel, seed), kernel, Auto(max_iter=1))
    assert result.model.narrowing < 0.35


@pytest.mark.parametrize("seed", range(3))
def test_round_galaxies_of_several_sizes_are_not_taken_for_stars(seed):
    y, x = np.indices((144, 144))
    rng, scene = np.random.default_rng(seed), np.full((144, 144), 300.0)
    for v, u, size, height in rng.uniform((15, 15, 2, 1e3), (129, 129, 5, 8e3), (12, 4)):
        scene += height * np.exp(-np.hypot(y - v, x - u) / size)
    assert restore(counted(scene, psf.gaussian(2.0))).diagnosis[0].psf_source == "spectrum"
