import numpy as np
import pytest
from scipy import ndimage, optimize, special

from napari_l1deblur import MixedNorm, TwoComponent, psf, restore, restore_tiled
from napari_l1deblur.engine.observation import Observation
from napari_l1deblur.engine.operators.blurs.convolution import Uniform
from napari_l1deblur.engine.operators.spots import Spots
from napari_l1deblur.engine.solvers import loop
from napari_l1deblur.engine.solvers.photons.root_lbfgs import root_lbfgs
from tests.scenes import blurred, counted, differences, stars


def field(shape, kernel, count=12):
    rng = np.random.default_rng(1)
    places = rng.uniform(0.15, 0.85, (count, len(shape))) * shape
    haze = ndimage.gaussian_filter(rng.normal(size=shape), 7)
    points, haze = (
        stars(shape, places, rng.uniform(2e4, 6e4, count), 0.7),
        300 + 60 * haze / haze.std(),
    )
    return points, haze, counted(points + haze, kernel)


@pytest.mark.parametrize("shape", [(15,), (9, 12), (7, 8, 9)])
def test_spots_are_sampled_gaussians_and_their_derivatives_are_right(shape):
    rng = np.random.default_rng(0)
    spots = Spots(
        rng.uniform(1, 5, 3),
        rng.uniform(0, 7, (3, len(shape))),
        rng.uniform(0.2, 1, (3, len(shape))),
    )
    wide = stars([n + 20 for n in shape], spots.centres + 10, spots.fluxes, 0.8)
    round_ones = spots._replace(variances=np.full_like(spots.variances, 0.64))
    np.testing.assert_allclose(
        round_ones.image(shape, float), wide[(slice(10, -10),) * len(shape)], atol=1e-5
    )
    slope = rng.normal(size=shape)
    for name, derivative in spots.derivatives(slope)._asdict().items():
        move = 1e-6 * rng.normal(size=derivative.shape)
        ahead, back = (spots._replace(**{name: getattr(spots, name) + s * move}) for s in (1, -1))
        change = np.vdot(slope, ahead.image(shape, float) - back.image(shape, float)) / 2
        assert change == pytest.approx(np.vdot(derivative, move), rel=1e-5)


def test_the_solver_reaches_the_minimum_that_scipy_finds():
    shape, kernel = (10, 11), psf.gaussian(1.0, 7)
    truth = stars(shape, [(4.3, 5.6)], [3e3], 0.7) + np.linspace(40, 70, 11)
    seen = Observation.of(counted(truth, kernel), None, Uniform(kernel), "reflect")
    options = {"gain": 1, "read_noise": 0, "offset": 0, "narrowing": 0, "psf_error": 0}
    model = TwoComponent(weight=0.3, threshold=12, epsilon=0.3, resolution=1.6, **options)
    problem = model.pose(model.prepare(seen))
    (weight, _, epsilon, *_), points, floor = problem.prior
    (cost,), (centre,), blur = points.costs, points.start.centres, points.blur_variances

    def objective(unknowns):
        root, (flux, y, x, variance) = unknowns[4:].reshape(shape), unknowns[:4]
        light = blurred(root**2 + stars(shape, [(y, x)], [flux], variance**0.5), kernel) + floor
        energy = (differences(root, "blend", "reflect") ** 2).sum(axis=0)
        pooled = ndimage.correlate(energy, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="reflect")
        anchors = (((y, x) - centre) ** 2 / blur).sum() + (
            (variance - 0.4) / (0.1 * blur.mean().clip(1))
        ) ** 2
        fit = special.kl_div(seen.data * seen.scale, light * seen.scale).sum()
        return fit + weight * np.sqrt(pooled + epsilon**2).sum() + cost * flux + anchors / 2

    start = np.r_[3e3 / seen.scale, 4, 5.5, 0.5, np.full(truth.size, 0.1)]
    best = optimize.minimize(objective, start, method="BFGS")
    run = loop.run(root_lbfgs(problem), 1e-12, 3000)
    assert run.history["objective"][-1] == pytest.approx(best.fun, rel=1e-4)
    (flux,), (place,), ((variance, _),) = run.solution.spots
    assert flux == pytest.approx(best.x[0], rel=1e-3)
    answer = np.r_[flux, place, variance, np.sqrt(run.solution.x).ravel()]
    assert objective(answer) == pytest.approx(best.fun, rel=1e-4)  # It is not retouched.


@pytest.mark.parametrize(
    ("shape", "kernel"),
    [((110, 120), psf.seeing(3.5)), ((24, 56, 60), psf.gaussian((1.8, 1.3, 1.3)))],
    ids=["2d", "3d"],
)
def test_the_two_parts_are_the_points_and_the_starless_light(shape, kernel):
    points, haze, image = field(shape, kernel)
    # The flat field has two pairs closer than the FWHM. Their spots take some 200 iterations to
    # find their places, on a path that rounding decides, so the parts are compared at the minimum.
    settled = {"tol": 1e-7, "max_iter": 1000} if len(shape) == 2 else {}
    result = restore(image, kernel, TwoComponent(**settled))
    found, extended = result.components
    np.testing.assert_allclose(found + extended, result.image)
    assert found.min() >= 0 and found.sum() == pytest.approx(points.sum(), rel=0.02)
    assert np.linalg.norm(found - points) < 0.2 * np.linalg.norm(points)
    assert np.abs(extended - haze).max() < 3 * 300**0.5


def test_a_close_pair_has_its_light_long_before_it_is_resolved():
    kernel = psf.seeing(3.5)
    points, _, image = field((110, 120), kernel)
    found = restore(image, kernel, TwoComponent()).components.points
    groups, count = ndimage.label(ndimage.binary_dilation(points > 100, iterations=4))
    light, truth = (ndimage.sum_labels(x, groups, range(1, count + 1)) for x in (found, points))
    np.testing.assert_allclose(light, truth, rtol=0.05)


def test_tiles_and_channels_give_the_parts_too():
    kernel = psf.seeing(3.5)
    points, _, image = field((110, 120), kernel)
    both = np.stack([image, 3 * image])
    tiled = restore_tiled(both, kernel, TwoComponent(), tile=64, channel_axis=0)
    assert tiled.report.resolution_after < 2
    found = tiled.compute().components.points
    np.testing.assert_allclose(found.sum(axis=(1, 2)), [points.sum(), 3 * points.sum()], rtol=0.02)
    assert restore(image, kernel, MixedNorm(weight=1, max_iter=1)).components is None


def test_a_filament_is_not_broken_into_points():
    kernel, truth = psf.gaussian(1.6), np.full((90, 100), 100.0)
    truth[np.arange(10, 80), np.arange(15, 85)] += 3000
    points, _ = restore(counted(truth, kernel), kernel, TwoComponent()).components
    assert not points[25:65, 30:70].any()  # Its two ends may pass for points.
