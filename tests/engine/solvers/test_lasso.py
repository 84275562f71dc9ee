"""Every solver of ``Sparse``, under each condition in which users run it."""

from itertools import islice

import cvxpy as cp
import numpy as np
import pytest

from napari_l1deblur import Sparse, psf, restore
from napari_l1deblur.engine.observation import Observation
from napari_l1deblur.engine.operators.blurs.convolution import Uniform
from napari_l1deblur.engine.solvers.lasso.table import SOLVERS
from tests.engine import test_varying
from tests.engine.models.test_against_exact_solvers import assert_reaches, lasso_objective
from tests.scenes import Small, blobs, blurred, lopsided, noisy, psnr

every_solver = pytest.mark.parametrize("solver", SOLVERS)
KERNEL = psf.gaussian(1.5)
TRUTH = 100 * blobs((64, 72))
IMAGE = noisy(blurred(TRUTH, KERNEL), 0.5).astype(np.float32)


def exhaustive(solver):
    return Sparse(weight=0.1, tau=0.1, solver=solver, tol=1e-13, max_iter=3000)


@every_solver
@pytest.mark.parametrize(("boundary", "masked"), [("reflect", False), ("unknown", True)])
def test_minimum_in_3d(boundary, masked, solver):
    problem = Small(boundary, masked, (4, 5, 4), scale=7)
    x = cp.Variable(problem.size)
    objective = lasso_objective(problem.A, problem.b, x, 0.1, problem.coverage, solver)
    assert_reaches(problem, problem.restore(exhaustive(solver)), objective, x, 2e-3)


@every_solver
@pytest.mark.parametrize("boundary", ["periodic", "unknown"])
def test_minimum_with_a_varying_psf(boundary, solver):
    problem = Small(boundary, scale=7)
    kernels = [[lopsided(seed=seed) for seed in row] for row in ((1, 2), (3, 4))]
    problem.kernel = varying = psf.Varying(kernels, [[0, 8], [0, 9]])
    A = test_varying.dense(varying, problem.shape, boundary)
    x, coverage = cp.Variable(problem.size), problem.coverage
    if boundary == "unknown":
        coverage = A.sum(axis=0).clip(0, 1)
    result = problem.restore(exhaustive(solver))
    problem.kernel = varying.kernel  # It tells where the frame lies.
    assert_reaches(
        problem, result, lasso_objective(A, problem.b, x, 0.1, coverage, solver), x, 2e-3
    )


@every_solver
def test_minimum_with_both_signs_in_float32(solver):
    problem = Small("zero", scale=7)
    problem.image = (problem.image - 1).astype(np.float32)
    x = cp.Variable(problem.size)
    objective = lasso_objective(problem.A, problem.image.ravel(), x, 0.1, problem.coverage, solver)
    result = problem.restore(exhaustive(solver))
    assert result.image.min() < -0.5
    assert_reaches(problem, result, objective, x, 1e-4)


@every_solver
def test_float32_is_kept_and_the_problem_is_left_unchanged(solver):
    observation = Observation.of(IMAGE, None, Uniform(KERNEL), "unknown").astype(np.float32)
    model = Sparse(weight=0.5, tau=0.5, gamma=0.01, solver=solver)
    problem = model.pose(observation)
    start, data = problem.start.copy(), problem.data.copy()
    assert {step.solution().x.dtype for step in islice(model.solve(problem), 5)} == {data.dtype}
    assert data.dtype == np.float32
    assert np.array_equal(problem.start, start) and np.array_equal(problem.data, data)


@every_solver
def test_an_automatic_weight_sharpens(solver):
    result = restore(IMAGE, KERNEL, Sparse(solver=solver))
    assert psnr(result.image, TRUTH) > psnr(IMAGE, TRUTH) + 2
    assert not (result.image - result.background)[result.active_set == 1].any()


@every_solver
@pytest.mark.parametrize("boundary", ["periodic", "unknown"])
def test_an_empty_image_stays_empty(boundary, solver):
    model = Sparse(weight=1, solver=solver)
    result = restore(np.zeros((20, 20)), KERNEL, model, boundary=boundary)
    assert result.converged and not result.image.any()


@every_solver
def test_no_weight_inverts_a_mild_blur(solver):
    truth, kernel = blobs((20, 22)) - 0.3, lopsided()
    model = Sparse(weight=0, tau=0.1, gamma=0.01, solver=solver, tol=0, max_iter=1000)
    result = restore(blurred(truth, kernel, "periodic"), kernel, model, boundary="periodic")
    np.testing.assert_allclose(result.image, truth, atol=1e-3)


@pytest.mark.parametrize("solver", [s for s in SOLVERS if s not in ("split-bregman", "nesta")])
def test_the_active_set_is_where_the_minimiser_is_zero(solver):
    problem = Small("periodic", scale=7)
    x = cp.Variable(problem.size)
    objective = lasso_objective(problem.A, problem.b, x, 0.1, problem.coverage, solver)
    cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    held = np.abs(x.value) < 1e-5
    assert 0.1 < held.mean() < 0.9
    assert np.array_equal(problem.restore(exhaustive(solver)).active_set.ravel(), held)


def test_cgist_takes_the_steps_of_conjugate_gradients_while_the_signs_hold():
    """CG ends in as many steps as AᵀA has distinct eigenvalues, which here is three."""
    kernel = np.array([[0.2, 0.6, 0.2]])
    truth = 5 + np.random.default_rng(0).random((6, 4))
    model = Sparse(weight=0.01, solver="cgist", tol=0, max_iter=4)  # One more finds the signs.
    result = restore(blurred(truth, kernel, "periodic"), kernel, model, boundary="periodic")
    np.testing.assert_allclose(result.image, truth - 0.01, atol=1e-8)
