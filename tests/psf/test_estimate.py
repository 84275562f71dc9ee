from functools import cache

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from napari_l1deblur import psf
from napari_l1deblur.engine.inputs import checked_psf
from tests.blurred_scenes import BLURS, SCENES, STACK_BLURS, STACK_SCENES, balls, observe
from tests.scenes import data_file, noisy


@cache
def seen(scene, blur, photons=2000):
    return observe(SCENES[scene](), BLURS[blur](), photons)[1]


def width(image):
    return psf.fwhm(psf.estimate(image))[-1]


@pytest.mark.parametrize("scene", ["fibres", "vesicles", "tissue"])
@pytest.mark.parametrize("blur", ["Airy 2.5", "Airy 7", "Gaussian 3.5"])
def test_the_width_is_right_or_a_little_narrow(scene, blur, request):
    if blur == "Airy 2.5" and scene != "fibres":
        request.applymarker(pytest.mark.xfail(reason="it is 22% too narrow"))
    kernel = psf.estimate(seen(scene, blur))
    assert kernel.sum() == pytest.approx(1) and kernel.min() >= 0
    assert 0.8 < psf.fwhm(kernel)[0] / psf.fwhm(BLURS[blur]())[0] < 1.08


@pytest.mark.parametrize("scene", ["fibres", "vesicles", "tissue", "portrait"])
def test_a_sharp_scene_gets_a_psf_that_its_pixels_hardly_sample(scene):
    assert width(seen(scene, "none")) < 2.3


@pytest.mark.parametrize(
    "image",
    [
        np.zeros((50, 50)),
        np.full((50, 50), np.nan),
        noisy(np.zeros((200, 200)), 1),
        np.eye(3),
        np.arange(90.0)[None],
        np.ones((9, 2, 2), bool),
    ],
)
def test_an_image_that_shows_nothing_has_no_blur(image):
    assert psf.estimate(image).shape == (1,) * image.ndim


def test_defocus_gives_a_disc_but_objects_that_are_discs_do_not():
    kernel = psf.estimate(seen("portrait", "disc 5"))
    assert np.abs(kernel - psf.disc(2.5, kernel.shape)).sum() < 0.25
    assert psf.fwhm(kernel) == pytest.approx((5, 5), rel=0.1)
    assert width(observe(balls((256, 256), 40, (4, 4)), BLURS["none"](), 3000)[1]) < 2


def test_faults_of_the_camera_and_of_processing_hardly_move_the_estimate():
    image, rng = seen("tissue", "Airy 4").astype(float), np.random.default_rng(0)
    faulty = {
        "gaps": np.where(rng.random(image.shape) < 0.01, np.nan, image),
        "stripes": image + rng.normal(0, 30, (len(image), 1)),
        "registered": ndimage.shift(image, 0.3, order=1, mode="nearest"),
        "other units": 1e-12 * image - 1e-8,
    }
    widths = {name: width(each) for name, each in faulty.items()}
    assert widths == pytest.approx(dict.fromkeys(faulty, width(image)), rel=0.12)


@cache
def psf_of_stack(blur):
    return psf.estimate(observe(STACK_SCENES["fibres"](), STACK_BLURS[blur](), 5000)[1])


TOO_NARROW = pytest.mark.xfail(
    reason="the spectrum shows no cutoff, so the PSF is a third too narrow"
)


@pytest.mark.parametrize("blur", ["widefield", "confocal"])
def test_a_stacks_widths_are_right_or_a_little_narrow(blur, request):
    if blur == "confocal":
        request.applymarker(pytest.mark.xfail(reason="it is 26% too narrow"))
    ratios = np.divide(psf.fwhm(psf_of_stack(blur)), psf.fwhm(STACK_BLURS[blur]()))
    assert ratios.min() > 0.75 and ratios.max() < 1.08


@pytest.mark.parametrize("blur", ["widefield", "confocal"])
def test_a_stack_gets_its_depth_and_a_cone_only_in_widefield(blur):
    kernel = psf_of_stack(blur)
    assert max(np.divide(psf.fwhm(kernel), psf.fwhm(STACK_BLURS[blur]()))) < 1.08
    assert not checked_psf(kernel)[1]
    planes = kernel.sum(axis=(1, 2))
    assert (planes[len(planes) // 2 + 5] > 0.5 * planes.max()) == (blur == "widefield")


def test_frames_that_are_all_alike_or_unrelated_have_no_depth():
    still = np.stack([noisy(seen("tissue", "Airy 4"), 30, seed) for seed in range(8)])
    unrelated = np.stack([np.roll(frame, 31 * i, 0) for i, frame in enumerate(still)])
    for frames in (still, unrelated):
        kernel = psf.estimate(frames)
        assert len(kernel) == 1 and 3 < psf.fwhm(kernel)[1] < 4.2


def test_of_a_huge_image_a_part_with_detail_is_read():
    tissue, reads = seen("tissue", "Airy 4")[:256, :256], []

    def block(block_id=None):
        reads.append(block_id)
        cornered = min(block_id) > 90
        scene = np.flip(tissue, [a for a, i in enumerate(block_id) if i % 2])
        return scene if cornered else noisy(0 * tissue + 40, 6, sum(block_id))

    huge = da.map_blocks(block, chunks=((256,) * 120,) * 2, meta=np.empty((0, 0)))
    assert width(huge) == pytest.approx(4, rel=0.15) and len(reads) < 70


@pytest.mark.parametrize(
    "name", ["microtubules", "coated_pits_dim", pytest.param("reticulum_dim", marks=TOO_NARROW)]
)
def test_real_widefield_images_give_their_psfs_width(name):
    pair = np.load(data_file(f"real/pair_sim_{name}.npz"))
    assert 0.85 < width(pair["observed"]) / psf.fwhm(pair["psf"])[0] < 1.05
