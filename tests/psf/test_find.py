from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from astropy.io import fits

from napari_l1deblur import Bounded, psf, restore, restore_tiled
from napari_l1deblur.engine.diagnosis.blur.find import find
from napari_l1deblur.engine.planning.channel_psfs import find_each
from napari_l1deblur.reporting.wording import worded
from tests.blurred_scenes import BLURS, SCENES, STACK_BLURS, STACK_SCENES, balls, fibres, observe
from tests.scenes import data_file, noisy, psnr
from tests.star_fields import FIELDS, star_field

OPTICS = psf.Optics("widefield", 1.2, 1.33, (0.52,))
PIXEL = (0.065, 0.065)
QUICK = Bounded(max_iter=2)


def threads(kernel, size=128, seed=0):
    return observe(fibres((size, size), 12, seed), kernel, 2000)


@pytest.mark.parametrize("name", ["sparse", "among galaxies", "cosmic rays", "drawn out"])
def test_stars_are_measured(name):
    image, truth = star_field(0, **FIELDS[name])
    kernel, origin = find(image, voxel_size=(0.2, 0.2), unit="arcsec")
    assert psf.fwhm(kernel) == pytest.approx(psf.fwhm(truth), rel=0.04)
    assert "stars or beads" in worded(
        origin
    ) and f"{0.2 * psf.fwhm(kernel)[1]:.3g} arcsec" in worded(origin)


@pytest.mark.parametrize("radii", [(1, 4), (6, 6.5), (10, 18)])
def test_vesicles_and_nuclei_are_not_taken_for_points(radii):
    scene = balls((256, 256), int(400 / radii[1]), radii)
    kernel, origin = find(observe(scene, BLURS["Airy 4"](), 3000)[1])
    assert "spectrum" in worded(origin) and psf.fwhm(kernel)[0] < 4.6


def test_sharp_beads_of_one_size_are_not_read_as_blur():
    image = observe(balls((256, 256), 40, (4, 4)), BLURS["none"](), 3000)[1]
    assert max(psf.fwhm(find(image).kernel)) < 2


def test_a_spectral_cube_is_sampled():
    image = threads(BLURS["Airy 4"]())[1]
    kernels, _, notes = find_each(np.broadcast_to(image, (200, *image.shape)), (1, 2), 0)
    assert len(kernels) == 200 and worded(*notes).count("Channel") == 6


def test_stars_win_over_the_optics_and_a_conflict_is_told():
    image, _ = star_field(0, fwhm=4.0)
    assert "stars or beads" in worded(find(image, OPTICS, PIXEL).origin)
    assert "check its pixel size" in worded(find(image, OPTICS, (0.15, 0.15)).origin)


def test_the_optics_are_used_unless_the_image_refutes_them():
    (truth,) = psf.from_optics(OPTICS, PIXEL)
    _, image = threads(truth, 200)
    kernel, origin = find(image, OPTICS, PIXEL)
    assert (
        np.array_equal(kernel, truth)
        and "widefield optics" in worded(origin)
        and "µm" in worded(origin)
    )
    kernel, origin = find(image, OPTICS, (0.03, 0.03))
    assert "check its pixel size" in worded(origin)
    assert psf.fwhm(kernel) == pytest.approx(psf.fwhm(truth), rel=0.15)


@pytest.mark.parametrize(
    ("optics", "voxel", "words"),
    [
        (OPTICS, None, "need a voxel size"),
        (psf.Optics(emission=(0.5,)), PIXEL, "numerical aperture"),
        (psf.Optics(na=0.8), PIXEL, "wavelength"),
        (psf.Optics(na=0.8, emission=(0.4,)), (0.1, 0.1), "assuming a widefield microscope"),
        (psf.Optics(transmitted=(True,)), PIXEL, "transmitted"),
    ],
)
def test_what_the_optics_lack_is_said(optics, voxel, words):
    said = worded(find(threads(BLURS["Airy 4"]())[1], optics, voxel).origin)
    assert words in said


@pytest.mark.parametrize(("step", "words"), [(5, "too far apart"), (np.nan, "not known")])
def test_planes_far_apart_get_a_flat_psf(step, words):
    stack = np.stack([threads(BLURS["Airy 4"](), seed=seed)[1] for seed in range(3)])
    kernel, axes, notes = find_each(stack, (0, 1, 2), None, OPTICS, (step, *PIXEL))
    assert (
        kernel.ndim == 2
        and axes == (1, 2)
        and words in worded(*notes)
        and notes[0].source == "optics"
    )


def test_a_time_lapse_of_stars_gets_their_flat_psf():
    image, truth = star_field(0, count=30)
    kernel, _ = find(np.stack([noisy(image, 10, seed) for seed in range(8)]))
    assert psf.fwhm(kernel) == pytest.approx(psf.fwhm(truth), rel=0.05)


def test_restore_finds_a_psf_says_so_and_records_it():
    truth, image = threads(BLURS["Airy 4"]())
    result = restore(image)
    assert result.message.startswith("The PSF was estimated") and "FWHM" in result.message
    assert psnr(result.image, truth) > psnr(image, truth) + 2.5
    np.testing.assert_array_equal(restore(image, **vars(result.recipe)).image, result.image)


@pytest.mark.parametrize("scene", ["tissue", "gravel"])
def test_a_sharp_image_comes_to_no_harm(scene):
    truth, image = observe(SCENES[scene](), BLURS["none"](), 2000)
    truth, image = truth[:128, :128], image[:128, :128]
    result = restore(image)
    assert psnr(result.image, truth) > psnr(image, truth) - 0.3


@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize("run", [restore, restore_tiled])
def test_each_channel_gets_its_own_psf(run, axis):
    image = np.stack([threads(BLURS[name]())[1] for name in ("Airy 2.5", "Airy 7", "none")], axis)
    result = run(da.from_array(image) if run is restore_tiled else image, model=QUICK)
    narrow, wide, sharp = result.recipe.psf
    assert (psf.fwhm(narrow)[0], psf.fwhm(wide)[0]) == pytest.approx((2.5, 7), rel=0.2)
    assert psf.fwhm(sharp)[0] < 2 and "Channel 2: the PSF was estimated" in result.message
    assert np.asarray(result.image).shape == image.shape


def test_a_guessed_z_axis_is_said_and_can_be_refused():
    stack = observe(STACK_SCENES["fibres"](), STACK_BLURS["confocal"](), 2000)[1][:16]
    result = restore(stack, model=QUICK)
    assert result.recipe.psf.ndim == 3 and "axis 0, of length 16, for depth" in result.message
    assert restore(stack, model=QUICK, axes=(1, 2)).recipe.psf.ndim == 2
    assert restore(stack, model=QUICK, axes="TYX").recipe.psf.ndim == 2
    turned = restore(stack.transpose(1, 2, 0), model=QUICK, axes=(2, 0, 1))
    np.testing.assert_allclose(turned.recipe.psf, result.recipe.psf, atol=1e-6)


def test_masked_pixels_do_not_shape_the_psf():
    _, image = threads(BLURS["Airy 4"](), 200)
    clean, mask = psf.fwhm(find(image).kernel), np.ones(image.shape, bool)
    image[50:90, 50:90], mask[50:90, 50:90] = 1e6 * np.eye(40), False
    for kernel in (
        restore(image[None], model=QUICK, mask=mask).recipe.psf,
        restore(np.ma.array(image, mask=~mask), model=QUICK).recipe.psf,
    ):
        assert psf.fwhm(kernel) == pytest.approx(clean, rel=0.15)


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (np.ones(30), {}, "2 or 3 axes"),
        (np.ones((9, 9), complex), {}, "complex"),
        (np.ones((9, 9)), {"axes": (0, 5)}, "axes must name"),
        (np.ones((9, 9)), {"mask": np.ones((4, 4))}, "does not fit"),
        (np.ones((3, 9, 9)), {"channel_axis": 7}, "channel_axis must"),
        (np.full((30, 30), np.nan), {}, "no usable pixel"),
    ],
)
def test_bad_input_without_a_psf_is_a_clear_error(image, options, words):
    with pytest.raises(ValueError, match=words):
        restore(image, **options)


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("M51.fits", True),
        ("confocal_beads.tif", True),
        ("real/pair_sim_coated_pits_dim.npz", False),
        ("celegans.tif", False),
        ("bead_data.tif", False),
    ],
)
def test_real_points_are_told_from_small_objects(name, points):
    readers = {
        ".fits": fits.getdata,
        ".tif": tifffile.imread,
        ".npz": lambda p: np.load(p)["observed"],
    }
    path = data_file(name)
    assert ("stars or beads" in worded(find(readers[path.suffix](path)).origin)) == points


@pytest.mark.parametrize("name", ["horsehead", "2mass_crowded"])
def test_doubtful_stars_on_a_plate_or_in_a_crowd_still_give_about_their_width(name):
    image = fits.getdata(data_file(f"real/{name}.fits"))
    wanted = psf.fwhm(psf.from_sources(image))
    assert psf.fwhm(find(image).kernel) == pytest.approx(wanted, rel=0.15)


@pytest.mark.parametrize("voxel", [PIXEL, None])
def test_a_deconvolved_file_gets_a_narrower_psf_with_no_wings(voxel):
    image = threads(psf.from_optics(OPTICS, PIXEL)[0])[1]
    raw = find(image, OPTICS, voxel).kernel
    kernel, origin = find(image, replace(OPTICS, deconvolved=True), voxel)
    assert "deconvolved before" in worded(origin) and kernel.size < raw.size
    assert 0.5 < psf.fwhm(kernel)[0] / psf.fwhm(raw)[0] < 0.8
