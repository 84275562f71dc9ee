import numpy as np
import pytest
from scipy import ndimage

from napari_l1deblur import Auto, Sparse, combine, io, psf, restore
from napari_l1deblur.engine.observation import Excluded
from tests.scenes import data_file, filaments, snr
from tests.series import MARGIN, dithered, expose, inside, sky

SEEING = [psf.moffat(width) for width in (3, 4, 5, 3.5)]
TRAIL = np.fromfunction(lambda y, x: abs(y - x / 2 - 30) < 1.7, (96, 96))
QUICK = Auto(max_iter=3)


def score(image, scene):
    return snr(np.arcsinh(image / 100 - 1), np.arcsinh(inside(scene) / 100))


@pytest.fixture(scope="module")
def night():
    """Changing seeing, clouds and moonlight, with a cosmic ray and a faint satellite."""
    scene, shifts = sky(96), np.array([[0, 0], [2.3, -1.6], [-4.5, 0.2], [0.7, 5.4]])
    conditions = zip(SEEING, shifts, [1, 0.6, 1, 1.3], [100, 300, 100, 60], strict=True)
    images = [expose(scene, k, s, 1, f, b, seed) for seed, (k, s, f, b) in enumerate(conditions)]
    images[0][range(20, 32), range(40, 52)] += 2000
    images[2][TRAIL] += 40
    given = [image.copy() for image in images]
    result = combine(images, SEEING)
    np.testing.assert_array_equal(images, given)
    return scene, images, shifts, result


def test_shifts_and_units_are_found(night):
    scene, images, shifts, result = night
    assert np.abs(result.recipe.shifts - shifts).max() < 0.1
    assert result.image.mean() - 100 == pytest.approx(inside(scene).mean(), rel=0.03)
    assert score(result.image, scene) > score(restore(images[0], SEEING[0]).image, scene) + 1


def test_what_one_exposure_shows_is_left_out(night):
    excluded = night[-1].excluded == Excluded.OUTLIER
    assert excluded[0][range(20, 32), range(40, 52)].all()
    assert excluded[2][TRAIL].mean() > 0.7
    assert excluded[[1, 3]].mean() < 0.002


def test_the_recipe_repeats_it(night, tmp_path):
    _, images, _, result = night
    io.write_recipe(tmp_path / "recipe.json", result.recipe)
    again = combine(images, **vars(io.read_recipe(tmp_path / "recipe.json")))
    assert np.abs(again.image - result.image).max() < 1e-3 * result.image.max()
    np.testing.assert_array_equal(again.excluded, result.excluded)
    others = combine(images[::-1], **vars(result.recipe) | {"model": QUICK})
    assert "other exposures" in others.report.warnings[0] and "other exp" not in again.message


def test_psfs_are_found(night):
    scene, images, _, given = night
    result = combine(images[:3], model=Auto(max_iter=30))
    widths = [psf.fwhm(kernel)[0] for kernel in result.recipe.psfs]
    of_stars = np.hypot([3, 4, 5], 0.7 * 2.355)  # A PSF from stars holds their own width too.
    assert np.divide(widths, widths[0]) == pytest.approx(of_stars / of_stars[0], rel=0.12)
    assert score(result.image, scene) > score(given.image, scene) - 3


def test_dim_drifting_frames_show_together_what_none_does():
    scene = 120 * filaments((72 + 2 * MARGIN,) * 2, 10)
    images, shifts = dithered(scene, [psf.gaussian(1.6)] * 4)
    result = combine(np.array(images, np.uint16))
    assert np.abs(result.recipe.shifts - shifts).max() < 1
    assert [psf.fwhm(kernel)[0] for kernel in result.recipe.psfs] == pytest.approx([3.8] * 4, 0.35)
    assert score(result.image, scene) > score(restore(images[0]).image, scene) + 1


def test_undersampled_exposures_give_what_none_holds():
    scene, kernels = sky(96, seed=1), [psf.moffat(2.4)] * 5
    images, _ = dithered(scene, kernels, bins=2)
    several, one = (combine(images[:n], kernels[:n], upsample=2).image for n in (5, 1))
    enlarged = ndimage.zoom(images[0], 2, grid_mode=True, mode="reflect")
    assert score(several, scene) - 1 > score(one, scene) > score(enlarged, scene) + 3
    assert [several.mean(), one.mean()] == pytest.approx([images[0].mean()] * 2, rel=0.02)


def test_two_views_of_a_stack_make_up_for_each_other():
    scene = 3000 * filaments_in_depth(24 + 2 * MARGIN)
    kernels = [psf.gaussian((3, 1, 1)), psf.gaussian((1, 1, 3))]
    images, shifts = dithered(scene, kernels)
    result = combine(images, kernels)
    assert np.abs(result.recipe.shifts - shifts).max() < 0.3
    assert score(result.image, scene) > score(restore(images[0], kernels[0]).image, scene) + 1


def filaments_in_depth(side):
    beads = np.random.default_rng(0).random((side,) * 3) > 0.997
    return 20 * ndimage.gaussian_filter(beads.astype(float), 1.0)


def test_exposures_that_cannot_serve_are_named(night):
    images = night[1]
    turned = ndimage.rotate(images[1], 3, reshape=False, mode="reflect")
    other = expose(sky(96, seed=5), SEEING[0], (0, 0))
    given = [images[0], other, images[3], np.full_like(other, np.nan), turned]
    result = combine(given, [SEEING[k] for k in (0, 0, 3, 0, 1)], QUICK)
    assert [(codes == Excluded.DROPPED).all() for codes in result.excluded] == [0, 1, 0, 1, 1]
    said = " ".join(result.report.warnings)
    assert "exposure 1, as it could not be aligned" in said and "exposure 4, as it is rot" in said


def test_channels_masks_and_other_sizes():
    scenes = [sky(64), 400 * filaments((64 + 2 * MARGIN,) * 2)]
    shifts = [(0, 0), (1.5, -2.25)]
    images = [
        np.array([expose(x, SEEING[0], s, seed=k) for x in scenes]) for k, s in enumerate(shifts)
    ]
    images[1], mask = images[1][:, :56], np.ones((64, 64), bool)
    images[0][:, 20:30, 20:30], mask[20:30, 20:30] = 1e5, False
    result = combine(images, SEEING[0], QUICK, axes="CYX", masks=[mask, None])
    assert result.image.shape == (2, 64, 64) and result.excluded.shape == (2, 2, 64, 64)
    assert (result.excluded[0][:, 20:30, 20:30] == Excluded.MASKED).all()
    assert all(score(image, x) > 3 for image, x in zip(result.image, scenes, strict=True))


def test_real_exposures_lose_their_cosmic_rays():
    exposures = np.load(data_file("gallery/decam_exposures.npz"))["exposures"]
    struck, clean = exposures[[2, 3, 6, 7]], exposures[[0, 1, 4, 5]].mean(axis=0)
    result, clean = combine(struck), clean - np.median(clean)
    assert result.report.resolution_after < 0.6 * result.report.resolution_before
    noise = 1.48 * np.median(np.abs(clean))
    empty = ndimage.maximum_filter(ndimage.gaussian_filter(clean, 1.5), 7) < 0.6 * noise
    above = struck - np.median(struck, axis=(1, 2), keepdims=True)
    tracks = empty & (above > 9 * np.median(np.abs(above), axis=(1, 2), keepdims=True)).any(axis=0)
    assert tracks.sum() > 30
    assert (result.image[tracks] - np.median(result.image)).max() < noise


def test_a_papers_model_fits_the_sum(night):
    scene, images, shifts, _ = night
    result = combine(images, SEEING, Sparse(), shifts=shifts)
    assert isinstance(result.model, Sparse)
    assert score(result.image, scene) > score(images[0], scene) + 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"psfs": SEEING[:3]}, "2 exposures, and psfs has 3"),
        ({"upsample": 1.5}, "upsample must be a whole number"),
        ({"shifts": [0, 1]}, r"shifts must hold \(y, x\)"),
        ({"fluxes": [1, 0]}, "above 0"),
        ({"backgrounds": [None, 3]}, "of all exposures"),
        ({"images": []}, "no exposure"),
        ({"images": [np.ones((9, 9)), np.ones((2, 9, 9))]}, "same axes"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        combine(**{"images": [np.ones((9, 9))] * 2, "psfs": SEEING[0]} | arguments)
