import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_l1deblur import Auto, Bounded, LpLq, MixedNorm, NoiseBound, Poisson, psf, restore
from napari_l1deblur.engine.diagnosis.measurements import Measurements
from napari_l1deblur.engine.diagnosis.pixels.outliers import find_outliers
from napari_l1deblur.engine.models import MODELS
from napari_l1deblur.engine.observation import Observation
from napari_l1deblur.engine.operators.blurs.convolution import Uniform
from napari_l1deblur.engine.operators.filters import median_3x3
from tests.scenes import blurred, counted, noisy, psnr, salted, stars

PHOTO = data.camera()[64:256, 160:352].astype(float)
KERNEL = psf.gaussian(1.8)
CLEAN = blurred(PHOTO, KERNEL)


def observed(image, kernel=KERNEL):
    return Observation.of(image, None, Uniform(kernel), "unknown")


def star_field(seed=0):
    """Stars on a jittered grid, with signal-to-noise ratios from about 50 up."""
    rng = np.random.default_rng(seed)
    places = np.mgrid[20:200:32, 20:200:32].reshape(2, -1).T + rng.uniform(-3, 3, (36, 2))
    fluxes = np.geomspace(8e3, 4e5, 36)
    truth = stars((200, 200), places, fluxes, 0.7)
    return places, fluxes, truth, rng.poisson(blurred(truth, KERNEL) + 200).astype(float)


@pytest.mark.parametrize("kernel", [KERNEL, psf.disc(3), psf.motion(9, 20)])
@pytest.mark.parametrize("sigma", [1, 10])
def test_gaussian_noise(kernel, sigma):
    noise = Measurements(observed(noisy(blurred(PHOTO, kernel), sigma), kernel)).noise
    assert noise.sigma == pytest.approx(sigma, rel=0.1) and noise.gain == 0


def test_gain_and_read_noise_of_a_camera():
    image = noisy(2.5 * np.random.default_rng(1).poisson(CLEAN), 12)
    model = restore(image, KERNEL, Poisson(max_iter=1)).model
    assert model.gain == pytest.approx(2.5, rel=0.1) and model.read_noise == pytest.approx(
        12, rel=0.15
    )


@pytest.mark.parametrize("width", [1.5, 2])
@pytest.mark.parametrize("seed", range(4))
def test_bright_undersampled_stars_do_not_hide_the_gain(width, seed):
    rng, (y, x) = np.random.default_rng(seed), np.ogrid[-60:60, -60:60]
    scene, kernel = 100 + 2000 * np.exp(-np.hypot(y, x) / 10), psf.moffat(width, 3)
    scene[tuple(rng.integers(40, 80, (2, 5)))] += 1e6 * rng.uniform(0.3, 1, 5)
    noise = Measurements(observed(counted(scene, kernel, seed), kernel)).noise
    assert noise.gain == pytest.approx(1, rel=0.4)


def test_a_camera_offset_is_not_taken_for_light():
    photons = np.random.default_rng(1).poisson(CLEAN / 4)
    plain, raised = (restore(2.0 * photons + offset, KERNEL, Poisson()) for offset in (0, 1000))
    assert raised.model.offset == pytest.approx(1000, abs=5)
    assert psnr(raised.image - 1000, PHOTO / 2) == pytest.approx(
        psnr(plain.image, PHOTO / 2), abs=0.3
    )


def test_the_sky_is_found_to_a_tenth_of_its_noise():
    assert Measurements(observed(star_field()[3])).background.level == pytest.approx(200, abs=1.4)


def test_median_matches_scipy():
    values = np.random.default_rng(0).random((3, 9, 8))
    np.testing.assert_array_equal(
        median_3x3(values), ndimage.median_filter(values, (1, 3, 3), mode="nearest")
    )


def test_hot_pixels_are_outliers_and_stars_are_not():
    image = star_field()[3]
    assert np.count_nonzero(find_outliers(observed(image))) <= 1
    hot = [(5, 5), (36, 100), (0, 77), (150, 133)]
    image[tuple(np.transpose(hot))] += 3000
    found = find_outliers(observed(image)) > 0
    assert found[tuple(np.transpose(hot))].all() and found.sum() <= 5


@pytest.mark.parametrize("kernel", [KERNEL, psf.motion(9, 20)])
def test_auto_sees_through_salt_and_pepper(kernel):
    image = noisy(blurred(PHOTO, kernel), 2)
    with_outliers = restore(salted(image, 0.1), kernel)
    assert "outliers" in with_outliers.message
    assert psnr(with_outliers.image, PHOTO) > psnr(restore(image, kernel).image, PHOTO) - 2.5


@pytest.mark.parametrize("kind", [kind for kind in MODELS if not kind().resists_outliers])
def test_a_model_that_fits_outliers_smooths_them_and_names_the_remedy(kind):
    image = noisy(CLEAN, 2).astype(np.float32)
    peppered = salted(image, 0.03)
    plain = kind(diagnose=False) if hasattr(kind, "diagnose") else kind()
    clean, fitted = restore(image, KERNEL, plain), restore(peppered, KERNEL, plain)
    assert "outliers" in fitted.message and "outliers" not in clean.message
    assert psnr(fitted.image, PHOTO) > psnr(peppered, PHOTO) + 1
    left_out = restore(peppered, KERNEL, kind(outliers=True))
    assert "outliers" not in left_out.message
    assert psnr(left_out.image, PHOTO) > psnr(clean.image, PHOTO) - 0.5


def test_the_noise_bound_has_room_for_a_few_hot_pixels():
    image = salted(noisy(CLEAN, 2), 0.0005)
    result = restore(image, KERNEL, NoiseBound())
    assert result.converged and psnr(result.image, PHOTO) > psnr(image, PHOTO)


def test_auto_recovers_saturated_stars():
    _, _, truth, image = star_field()
    result = restore(image.clip(max=8000), KERNEL)
    assert result.model.saturation == pytest.approx(8000)
    assert (result.image - 200).sum() == pytest.approx(truth.sum(), rel=0.02)


@pytest.mark.parametrize("seed", [0, 1])
def test_auto_keeps_the_flux_of_stars_and_digs_no_rings(seed):
    places, fluxes, _, image = star_field(seed)
    result = restore(image, KERNEL)
    y, x = np.indices(image.shape)
    for (row, column), flux in zip(places, fluxes, strict=True):
        aperture = np.hypot(y - row, x - column) < 8
        # Against the data's own flux, since at a ratio of 50 the noise itself is 2%.
        kept = (result.image - image)[aperture].sum()
        assert abs(kept) < 0.02 * flux + 2 * np.sqrt(200 * aperture.sum()) * (flux < 3e4)
    assert result.image.min() > 198
    assert (result.image - 200).sum() == pytest.approx((image - 200).sum(), rel=0.01)


@pytest.mark.parametrize(
    "model",
    [
        MixedNorm(),
        MixedNorm(prior="hessian"),
        MixedNorm(fidelity="l1"),
        Bounded(),
        LpLq(),
        LpLq(rule="mcv"),
        Poisson(prior="tv"),
    ],
    ids=repr,
)
def test_automatic_weights_are_near_the_best(model):
    from dataclasses import replace

    image = noisy(CLEAN, 3).astype(np.float32)
    chosen = restore(image, KERNEL, model)
    others = (replace(chosen.model, weight=chosen.model.weight * f) for f in (0.25, 0.5, 2, 4))
    best = max(psnr(restore(image, KERNEL, other).image, PHOTO) for other in others)
    assert psnr(chosen.image, PHOTO) > best - (1 if isinstance(model, LpLq) else 0.3)


def test_auto_is_deterministic_and_beats_a_tuned_wiener_filter():
    from skimage.restoration import wiener

    image = noisy(CLEAN, 2)
    result = restore(image, KERNEL, Auto())
    np.testing.assert_array_equal(result.image, restore(image, KERNEL).image)
    wide = np.pad(image, 96, "symmetric")
    tuned = max(
        psnr(wiener(wide, KERNEL, w, clip=False)[96:-96, 96:-96], PHOTO)
        for w in np.logspace(-4, 0, 13)
    )
    assert psnr(result.image, PHOTO) > tuned + 0.7
