"""Input that breaks other tools. Every model in MODELS joins these tests by itself."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

from napari_l1deblur import Poisson, TwoComponent, psf, restore
from napari_l1deblur.engine import memory
from napari_l1deblur.engine.models import MODELS
from napari_l1deblur.engine.solvers import loop
from tests.scenes import BOUNDARIES, blobs, blurred, noisy, psnr, stars

KERNEL = psf.gaussian(1.3)
TRUTH = blobs((56, 60))
IMAGE = noisy(blurred(TRUTH, KERNEL), 0.01)
STARS = noisy(
    blurred(stars(TRUTH.shape, np.mgrid[5:56:11, 6:60:12].reshape(2, -1).T, [4] * 25, 0.7), KERNEL),
    0.01,
)


@pytest.fixture(params=MODELS, ids=lambda model: model.__name__)
def model(request):
    return request.param()


def leeway(model):
    """Points that are fitted to a scene which has none settle only loosely."""
    return 3.5 if isinstance(model, TwoComponent) else 1


def assert_close(actual, expected, share):
    assert np.abs(actual - expected).max() <= share * np.ptp(expected)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_sharpens_with_every_boundary_and_a_mask(model, boundary, dtype):
    mask = np.random.default_rng(0).random(TRUTH.shape) > 0.03
    clean = noisy(blurred(TRUTH, KERNEL, "reflect" if boundary == "unknown" else boundary), 0.01)
    image = np.where(mask, clean, 50).astype(dtype)
    result = restore(image, KERNEL, model, boundary=boundary, mask=mask)
    assert result.image.dtype == dtype
    assert psnr(result.image, TRUTH) > psnr(clean, TRUTH) + 1.5


def test_it_sharpens_in_3d_with_odd_shapes(model):
    truth, kernel = blobs((13, 67, 71)), psf.gaussian((1, 1.2, 1.2))
    image = noisy(blurred(truth, kernel), 0.01).astype(np.float32)
    result = restore(image, kernel, model)
    assert (
        result.image.shape == result.negative_mask.shape == result.active_set.shape == truth.shape
    )
    assert psnr(result.image, truth) > psnr(image, truth) + 1.5


@pytest.mark.parametrize("shape", [(45, 45), (1, 30), (2, 3), (1, 1)])
def test_small_shapes(model, shape):
    result = restore(IMAGE[20 - min(20, shape[0] // 4) :][: shape[0], : shape[1]], KERNEL, model)
    assert result.image.shape == shape and np.abs(result.image).max() < 3


def test_all_zeros(model):
    assert not restore(np.zeros((30, 31)), KERNEL, model).image.any()


def test_one_bright_pixel(model):
    image = np.zeros((31, 31), np.float32)
    image[15, 15] = 1000
    assert np.isfinite(restore(image, KERNEL, model).image).all()


@pytest.mark.parametrize("slope", [0, 1])
def test_constant_and_ramp_have_clean_borders(model, slope):
    image = 100 + slope * np.add.outer(np.arange(48.0), 0.5 * np.arange(50))
    assert (
        np.abs(restore(image, KERNEL, model).image - image).max()
        < 0.01 * leeway(model) * image.max()
    )


def test_channels_stay_apart(model):
    rgb = np.stack([IMAGE, 0 * IMAGE, 0 * IMAGE], axis=-1)
    result = restore(rgb, KERNEL, model, axes=(0, 1))
    assert not result.image[..., 1:].any()
    np.testing.assert_array_equal(result.image[..., 0], restore(IMAGE, KERNEL, model).image)


def test_uint16_keeps_its_units_unclipped(model):
    image = (IMAGE.clip(0) / IMAGE.max() * 40_000).astype(np.uint16)
    result = restore(image, KERNEL, model)
    assert result.image.dtype == np.float32 and result.image.max() > 39_000
    assert result.image.mean() == pytest.approx(image.mean(), rel=0.05)


def test_the_result_scales_with_the_image_and_not_the_psf(model):
    # Over hundreds of iterations L-BFGS amplifies rounding, up to what its tolerance leaves open.
    # Poisson's default can end a run while a sharp edge is still 1% off, so it is run further.
    for limited, share in (
        (replace(model, max_iter=60), 1e-3 if leeway(model) == 1 else 0.01),
        (replace(model, tol=1e-8) if isinstance(model, Poisson) else model, 1e-2 * leeway(model)),
    ):
        scaled = restore(IMAGE * 1e-8, KERNEL * 1000, limited).image
        assert_close(scaled * 1e8, restore(IMAGE, KERNEL, limited).image, share)


def test_even_psf_causes_no_shift(model):
    even = np.pad(KERNEL, (1, 0))
    assert_close(restore(IMAGE, even, model).image, restore(IMAGE, KERNEL, model).image, 1e-6)


def test_lopsided_even_psf_is_a_true_convolution(model):
    kernel = np.zeros((4, 4))
    kernel[2, 2], kernel[2, 3], kernel[1, 2] = 0.6, 0.25, 0.15
    image = noisy(blurred(TRUTH, kernel), 0.005)
    assert psnr(restore(image, kernel, model).image, TRUTH) > psnr(image, TRUTH) + 6


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_psf_larger_than_the_image(model, boundary):
    kernel, truth = psf.moffat(3, shape=(40, 51)), TRUTH[:30, :32]
    image = noisy(blurred(truth, kernel, "reflect" if boundary == "unknown" else boundary), 0.005)
    result = restore(image, kernel, model, boundary=boundary)
    assert psnr(result.image, truth) > psnr(image, truth) + 1


def test_slightly_negative_psf_works_quietly(model):
    with warnings.catch_warnings(action="error"):
        result = restore(IMAGE, KERNEL - 1e-6, model)
    assert psnr(result.image, TRUTH) > psnr(IMAGE, TRUTH) + 1.5


@pytest.mark.parametrize(
    ("kernel", "word"),
    [
        (KERNEL + 0.003, "pedestal"),
        (np.pad(KERNEL, (0, 6)), "off centre"),
        (KERNEL - 1e-3, "Negative"),
    ],
)
def test_harmful_psfs_work_with_a_warning(model, kernel, word):
    with pytest.warns(UserWarning, match=word):
        assert np.isfinite(restore(IMAGE, kernel, model).image).all()


def test_negative_pixels_are_accepted(model):
    image = noisy(IMAGE, 0.05, seed=1)
    assert (image < 0).mean() > 0.1
    assert psnr(restore(image, KERNEL, model).image, TRUTH) > psnr(image, TRUTH)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_nan_pixel_leaves_distant_pixels_unchanged(model, bad):
    image = (STARS if isinstance(model, TwoComponent) else IMAGE).copy()
    clean = restore(image, KERNEL, model)
    image[8, 8] = bad
    result = restore(image, KERNEL, clean.model, background=clean.background)
    assert np.isfinite(result.image).all()
    assert_close(result.image[30:, 30:], clean.image[30:, 30:], 0.01)


def test_memory_layout_makes_no_difference(model):
    expected = restore(IMAGE, KERNEL, model).image
    frozen = IMAGE.copy()
    frozen.flags.writeable = False
    strided = np.repeat(IMAGE, 2, axis=1)[:, ::2]
    for image in (
        IMAGE.astype(">f8"),
        frozen,
        strided,
        np.asfortranarray(IMAGE),
        da.from_array(IMAGE, 20),
    ):
        result = restore(image, KERNEL.astype(">f8"), model).image
        assert result.dtype.isnative
        np.testing.assert_array_equal(result, expected)
        np.testing.assert_array_equal(np.asarray(image), IMAGE)


def test_the_model_as_run_repeats_the_result(model):
    stack = np.stack([IMAGE + 0.2, 30 * noisy(IMAGE, 0.05) + 5])
    first = restore(stack, KERNEL, model)
    again = restore(stack, KERNEL, first.model, background=first.background)
    np.testing.assert_array_equal(again.image, first.image)
    np.testing.assert_array_equal(restore(stack, **vars(first.recipe)).image, first.image)


def test_the_three_layers_agree(model):
    result = restore(IMAGE + 5, KERNEL, model, background=5)
    x = result.image - 5
    np.testing.assert_array_equal(
        result.negative_mask[np.abs(x) > 1e-12], (x < 0)[np.abs(x) > 1e-12]
    )
    assert result.active_set.dtype == np.uint8 and not x[result.active_set == 1].any()
    assert len(result.history) == result.iterations


def test_callback_can_stop_the_run(model):
    seen = []

    def stop_at_two(state):
        if state.stage == "solving":
            seen.append(state.image)
            if state.iteration == 2:
                raise StopIteration

    result = restore(IMAGE, KERNEL, model, callback=stop_at_two)
    assert (result.iterations, result.converged) == (2, False)
    np.testing.assert_allclose(result.image, seen[-1], atol=1e-12)


def test_concurrent_runs_agree_with_a_lone_one(model):
    image = np.tile(IMAGE, (9, 9)).astype(np.float32)  # Large enough for each run to use threads.
    chosen = replace(restore(IMAGE, KERNEL, model).model, max_iter=4)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: restore(image, KERNEL, chosen).image, range(3)))
    for result in results:
        np.testing.assert_array_equal(result, restore(image, KERNEL, chosen).image)


def test_too_large_an_image_is_refused_with_the_estimate(model):
    with pytest.raises(MemoryError, match=r"needs about .* GB"):
        restore(da.zeros((10**6, 10**6), chunks=10**5), KERNEL, model)
    assert memory.available_bytes() > 0


def test_a_failing_solver_is_an_error(model, monkeypatch):
    chosen = restore(IMAGE, KERNEL, model).model

    def broken(_, problem, schedule):
        yield loop.Step(1.0, 1.0, lambda: loop.solution(np.nan * problem.first()), 0.0)

    monkeypatch.setattr(type(chosen), "solve", broken)
    with pytest.raises(ArithmeticError, match="not finite"):
        restore(IMAGE, KERNEL, chosen)
