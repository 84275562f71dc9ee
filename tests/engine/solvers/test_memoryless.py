from itertools import islice

import numpy as np
import pytest
from scipy import ndimage, optimize

from napari_l1deblur import Poisson, psf, restore
from napari_l1deblur.engine.operators.scaled_filter import ScaledFilter
from napari_l1deblur.engine.schedule import Stride
from napari_l1deblur.engine.solvers.photons.memoryless import memoryless_bfgs
from tests.blurred_scenes import fibres
from tests.scenes import blurred


def steps(function, slope, x, curvature=1.0, roots=0, strides=()):
    def evaluate(gradient, spare):
        gradient[:] = slope(x)
        return function(x)

    return memoryless_bfgs(
        evaluate, lambda g, out: np.divide(g, curvature, out=out), x, roots, strides
    )


def test_it_finds_the_bottom_of_rosenbrocks_valley():
    x = np.array([-1.2, 1.0, -0.5, 0.8])
    objectives = [value for value, *_ in islice(steps(optimize.rosen, optimize.rosen_der, x), 2000)]
    assert (np.diff(objectives) <= 1e-12).all()
    np.testing.assert_allclose(x, 1, atol=1e-5)


def test_each_step_is_that_of_the_bfgs_update():
    rng, n = np.random.default_rng(0), 4500  # Longer than one run of the compiled loops.
    hessian, curvature, x = rng.uniform(1, 2, n), rng.uniform(2, 3, n), rng.standard_normal(n)
    solver = steps(lambda x: x @ (hessian * x) / 2, lambda x: hessian * x, x, curvature)
    path = np.array([x.copy(), *(x.copy() for _ in islice(solver, 4))])
    length = 1.5
    for earlier, before, after in zip(path, path[1:], path[2:], strict=False):
        s, y, g = before - earlier, hessian * (before - earlier), hessian * before
        length = length**0.85 * (s @ y / (y @ (y / curvature))) ** 0.15
        turned = length * (g - y * (s @ g) / (s @ y)) / curvature
        expected = turned - s * (y @ turned) / (s @ y) + s * (s @ g) / (s @ y)
        assert before - after == pytest.approx(expected, abs=1e-10)


def test_a_part_of_a_problem_can_follow_the_steps_of_the_whole():
    hessian, start = np.random.default_rng(0).uniform(1, 3, (2, 100))

    def after_five(n, strides=()):
        x, own = start[:n].copy(), hessian[:n]
        solver = steps(lambda x: x @ (own * x) / 2, lambda x: own * x, x, 3.0, strides=strides)
        return x, list(islice(solver, 5))[-1][-1]

    whole, strides = after_five(100)
    assert after_five(10, strides)[0] == pytest.approx(whole[:10], abs=1e-12)
    assert after_five(10)[0] != pytest.approx(whole[:10], abs=1e-4)


def test_steps_that_lead_uphill_are_not_followed():
    x, uphill = np.ones(3), [Stride(-9.0, 0.0, 1.0, False)] * 30
    solver = steps(lambda x: x @ x / 2, lambda x: x, x, strides=uphill)
    objectives = [value for value, *_ in islice(solver, 30)]
    assert objectives[0] <= 1.5 and (np.diff(objectives) <= 0).all() and objectives[-1] < 1e-6


def test_roots_keep_their_sign():
    wanted, u = np.array([0.01, 0.04, 1.0]), np.ones(3)
    solver = steps(
        lambda u: np.sum((u**2 - wanted) ** 2), lambda u: 4 * u * (u**2 - wanted), u, 4, 3
    )
    list(islice(solver, 200))
    np.testing.assert_allclose(u, np.sqrt(wanted), atol=1e-5)


@pytest.mark.parametrize("shape", [(37,), (3, 70), (5, 90, 67), (1, 4, 2)])
def test_a_scaled_filter_is_scipys_between_two_products(shape):
    rng = np.random.default_rng(0)
    image, before, after, out = rng.random((4, *shape))
    taps, expected, given = [rng.random(n) for n in (7, 3, 5)[: len(shape)]], image * before, +out
    for axis, own in enumerate(taps):
        expected = ndimage.correlate1d(expected, own, axis)
    apply = ScaledFilter(taps, shape, image.dtype).apply
    apply(image, out, np.empty(shape), before, after, subtract=True)
    np.testing.assert_allclose(out, given - after * expected, atol=1e-12)
    image *= before
    apply(image, image, np.empty(shape))
    np.testing.assert_allclose(image, expected, atol=1e-12)


def _two_peaks():
    kernel = np.zeros((9, 9))
    kernel[2, 2], kernel[6, 7] = 0.6, 0.4
    return kernel


@pytest.mark.parametrize(
    "kernel",
    [psf.gaussian(2), psf.gaussian(0.4), psf.motion(11, 35), _two_peaks()],
    ids=["wide", "narrow", "motion", "two peaks"],
)
def test_a_psf_of_any_shape_nears_the_minimum_in_few_iterations(kernel):
    seen = np.random.default_rng(0).poisson(blurred(100 * fibres((96, 96), 12), kernel) + 20)
    model = Poisson(gain=1, read_noise=0, weight=0.3, epsilon=0.1, tol=0, max_iter=400)
    objective = restore(seen, kernel, model, background=20).history.objective
    assert objective[15] < 1.02 * objective[-1]
    assert objective[-1] < 1.5 * seen.size  # The noise alone leaves a half for each pixel.
