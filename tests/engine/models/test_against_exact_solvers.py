"""Every solver reaches the optimum that an independent solver finds on dense matrices."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, optimize, special

from napari_l1deblur import Bounded, LpLq, MixedNorm, NoiseBound, Poisson, Sparse, psf, restore
from napari_l1deblur.engine.operators.blurs.convolution import Convolution
from napari_l1deblur.engine.operators.frames import Framelet, Haar
from napari_l1deblur.engine.solvers import interior_point
from napari_l1deblur.engine.solvers.lasso.table import SOLVERS
from tests.scenes import BOUNDARIES, Small, dense, differences

SETTINGS = [(boundary, False) for boundary in BOUNDARIES] + [("periodic", True), ("unknown", True)]
every_setting = pytest.mark.parametrize(("boundary", "masked"), SETTINGS)


def minimum(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(solver="CLARABEL")


def prior_of(problem, name, x):
    order = {"tv": "gradient"}.get(name, name)
    stack = cp.vstack([matrix @ x for matrix in problem.differences(order)])
    return cp.sum(cp.norm(stack, 2, axis=0)) if name in ("tv", "hessian") else cp.sum(cp.abs(stack))


def assert_reaches(problem, result, objective, x, rel, *constraints):
    """The reported objective is the optimum, and it is that of the image returned.

    A result holds no margin, so that is filled in as well as the image allows.
    """
    best = minimum(objective, *constraints)
    assert result.history.objective[-1] == pytest.approx(best, rel=rel)
    framed = x[problem.frame(np.arange(problem.size)).ravel()] == result.image.ravel()
    if problem.boundary == "unknown":
        reached = minimum(objective, framed, *constraints)
    else:
        x.value = result.image.ravel()
        reached = objective.value
    assert reached == pytest.approx(best, rel=rel)


def lasso_objective(A, b, x, weight, coverage, solver):
    """NESTA's norm is Huber's, which is quadratic up to twice the weight."""
    norms = cp.huber(x, 2 * weight) / (4 * weight) if solver == "nesta" else cp.abs(x)
    return cp.sum_squares(A @ x - b) / 2 + weight * coverage @ norms


@every_setting
@pytest.mark.parametrize("solver", SOLVERS)
def test_sparse(boundary, masked, solver):
    problem = Small(boundary, masked, scale=7)
    x = cp.Variable(problem.size)
    objective = lasso_objective(problem.A, problem.b, x, 0.1, problem.coverage, solver)
    result = problem.restore(Sparse(weight=0.1, tau=0.1, solver=solver, tol=1e-13, max_iter=3000))
    rel = 2e-3 if boundary == "unknown" else 1e-5  # There x has more pixels than the data.
    assert_reaches(problem, result, objective, x, rel)


def mixed_norm(problem, model):
    x = cp.Variable(problem.size)
    misfit = problem.A @ x - problem.b
    fit = cp.norm1(misfit) if model.fidelity == "l1" else cp.sum_squares(misfit) / 2
    objective = fit + model.weight * prior_of(problem, model.prior, x)
    result = problem.restore(model)
    assert result.converged
    assert_reaches(problem, result, objective, x, 1e-3, *[x >= 0] * model.nonnegative)
    assert result.negative_mask.any() != model.nonnegative


@every_setting
@pytest.mark.parametrize("fidelity", ["l2", "l1"])
@pytest.mark.parametrize("prior", ["tv", "gradient", "second", "hessian"])
def test_mixed_norm_by_admm(boundary, masked, fidelity, prior):
    weight = 0.03 if fidelity == "l2" else 0.15
    model = MixedNorm(weight=weight, fidelity=fidelity, prior=prior, tol=1e-6, max_iter=9000)
    mixed_norm(Small(boundary, masked, scale=3), model)


@every_setting
@pytest.mark.parametrize("fidelity", ["l2", "l1"])
@pytest.mark.parametrize(("prior", "nonnegative"), [("gradient", True), ("second", False)])
def test_mixed_norm_by_interior_point(boundary, masked, fidelity, prior, nonnegative):
    model = MixedNorm(
        weight=0.03 if fidelity == "l2" else 0.15,
        fidelity=fidelity,
        prior=prior,
        nonnegative=nonnegative,
        solver="interior-point",
    )
    mixed_norm(Small(boundary, masked, scale=3), model)


def test_an_interior_point_run_that_stalls_does_not_claim_to_have_converged(monkeypatch):
    monkeypatch.setattr(interior_point, "_longest", lambda *_: 1e-9)
    image = np.random.default_rng(0).random((12, 12))
    result = restore(
        image, psf.gaussian(0.7), MixedNorm(weight=0.03, prior="gradient", solver="interior-point")
    )
    assert not result.converged and "stalled" in result.message


@pytest.mark.parametrize("solver", ["admm", "interior-point"])
@pytest.mark.parametrize(
    "problem",
    [Small("reflect", kernel=psf.gaussian(0.7)), Small("unknown", True, (4, 5, 4))],
    ids=["dct", "3d"],
)
def test_mixed_norm_on_other_grids(problem, solver):
    mixed_norm(
        problem, MixedNorm(weight=0.01, prior="gradient", solver=solver, tol=1e-7, max_iter=5000)
    )


@pytest.mark.parametrize(
    ("solver", "preconditioner"),
    [
        ("admm", None),
        ("interior-point", None),
        ("interior-point", "diagonal"),
        ("interior-point", "none"),
    ],
)
def test_lad_against_linprog(solver, preconditioner):
    problem = Small("reflect")
    rows = np.vstack([problem.A, *(0.2 * problem.differences("gradient"))])
    eye, target = np.eye(len(rows)), np.pad(problem.b, (0, len(rows) - len(problem.b)))
    costs = np.r_[np.zeros(problem.size), np.ones(2 * len(rows))]
    best = optimize.linprog(costs, A_eq=np.hstack([rows, -eye, eye]), b_eq=target).fun
    model = MixedNorm(
        weight=0.2, fidelity="l1", prior="gradient", solver=solver, preconditioner=preconditioner
    )
    x = problem.restore(model).image.ravel()
    assert np.abs(rows @ x - target).sum() == pytest.approx(best, rel=1e-3)


@every_setting
@pytest.mark.parametrize("solver", ["admm", "reduced-newton", "interior-newton"])
@pytest.mark.parametrize(
    ("prior", "lower", "upper"),
    [("gradient", 0, 90), ("identity", 0, None), ("gradient", None, np.linspace(40, 120, 10))],
)
def test_bounded(boundary, masked, solver, prior, lower, upper):
    problem = Small(boundary, masked, scale=200)
    penalty = np.vstack(problem.differences(prior))
    if prior == "identity":
        penalty = penalty * np.sqrt(problem.coverage)
    rows = np.vstack([problem.A, 0.02**0.5 * penalty])
    top = np.broadcast_to(np.inf if upper is None else upper, problem.shape)
    if boundary == "unknown":
        top = np.pad(top, [((k - 1) // 2, k // 2) for k in problem.kernel.shape], mode="edge")
    bounds = -np.inf if lower is None else lower, top.ravel()
    target = np.pad(problem.b, (0, len(penalty)))
    exact = optimize.lsq_linear(rows, target, bounds, method="bvls", tol=1e-13)
    result = problem.restore(
        Bounded(weight=0.02, prior=prior, lower=lower, upper=upper, solver=solver)
    )
    assert result.history.objective[-1] == pytest.approx(exact.cost, rel=1e-4)
    np.testing.assert_allclose(result.image, problem.frame(exact.x), atol=1.0)
    expected = np.array([0, 2, 1])[problem.frame(exact.active_mask).astype(int)]
    assert expected.any() and (result.active_set == expected).mean() > 0.96


def test_projection_clips_the_unbounded_minimiser():
    problem = Small("zero")
    penalty = np.vstack(problem.differences("gradient"))
    free = np.linalg.solve(
        problem.A.T @ problem.A + 0.02 * penalty.T @ penalty, problem.A.T @ problem.b
    )
    result = problem.restore(Bounded(weight=0.02, upper=0.5, solver="projection"))
    np.testing.assert_allclose(result.image.ravel(), free.clip(0, 0.5), atol=1e-5)


LP_LQ_SOLVERS = ["memory-gradient", "fixed-gks", "adaptive-gks", "irn"]


@pytest.mark.parametrize("solver", LP_LQ_SOLVERS)
@pytest.mark.parametrize(
    ("boundary", "masked", "prior"),
    [
        ("unknown", True, "tv"),
        ("reflect", False, "framelet"),
        ("zero", True, "gradient"),
        ("periodic", False, "identity"),
    ],
)
def test_lp_lq(boundary, masked, prior, solver):
    problem, (p, q, epsilon, weight) = Small(boundary, masked, scale=20), (1.5, 1.2, 0.5, 0.2)
    if prior == "framelet":
        L = dense(lambda x: Framelet(problem.domain, 1, False).forward(x), problem.domain)
        L = L.reshape(-1, problem.size, problem.size).copy()
        L[0] = 0
    else:
        L = problem.differences({"tv": "gradient"}.get(prior, prior))

    def objective(x):
        r, stack = problem.A @ x - problem.b, L @ x
        squares = ((stack**2).sum(axis=0) if prior == "tv" else stack**2) + epsilon**2
        value = ((r**2 + epsilon**2) ** (p / 2)).sum() / p + weight / q * (squares ** (q / 2)).sum()
        slope = np.einsum("cij,ci->j", L, squares ** (q / 2 - 1) * stack)
        return value, problem.A.T @ ((r**2 + epsilon**2) ** (p / 2 - 1) * r) + weight * slope

    best = optimize.minimize(objective, np.zeros(problem.size), jac=True, method="BFGS")
    model = LpLq(weight=weight, p=p, q=q, epsilon=epsilon, prior=prior, solver=solver, tol=1e-12)
    result = problem.restore(model)
    assert result.history.objective[-1] == pytest.approx(best.fun, rel=1e-6)
    np.testing.assert_allclose(result.image, problem.frame(best.x), atol=0.02)


@pytest.mark.parametrize("solver", LP_LQ_SOLVERS)
@pytest.mark.parametrize(("p", "q"), [(2, 1), (1, 1), (0.7, 0.5), (0.3, 2)])
def test_lp_lq_objective_never_rises(solver, p, q):
    model = LpLq(weight=0.1, p=p, q=q, solver=solver, tol=0, max_iter=60)
    objective = Small("unknown", True, (14, 15), scale=255).restore(model).history.objective
    assert objective[-1] < 0.9 * objective[0]
    assert (np.diff(objective) <= 1e-12 * objective[0]).all()


@every_setting
@pytest.mark.parametrize("prior", ["tv", "l1"])
def test_noise_bound(boundary, masked, prior):
    problem = Small(boundary, masked, scale=5)
    x = cp.Variable(problem.size)
    objective = prior_of(problem, "tv", x) if prior == "tv" else problem.coverage @ cp.abs(x)
    # A hair wider than the bound, which the result meets only to rounding.
    bound = cp.norm(problem.A @ x - problem.b) <= 1.5001
    result = problem.restore(NoiseBound(epsilon=1.5, prior=prior, tol=1e-8, max_iter=9000))
    assert_reaches(problem, result, objective, x, 1e-3, bound)
    assert result.history.residual[-1] == pytest.approx(1.5, rel=1e-3)


def test_noise_bound_on_haar_coefficients():
    problem = Small("periodic")
    synthesis = dense(Haar(problem.shape, 2).forward, problem.shape).T
    c = cp.Variable(synthesis.shape[1])
    best = minimum(cp.norm1(c), cp.norm(problem.A @ synthesis @ c - problem.b) <= 0.3)
    result = problem.restore(
        NoiseBound(epsilon=0.3, prior="haar", levels=2, tol=1e-9, max_iter=9000)
    )
    assert result.history.objective[-1] == pytest.approx(best, rel=1e-3)
    assert np.linalg.norm(problem.A @ result.image.ravel() - problem.b) == pytest.approx(
        0.3, rel=1e-3
    )


def test_noise_bound_on_kspace():
    problem = Small("periodic")
    mask = np.random.default_rng(0).random(problem.shape) < 0.5
    mask[0, 0] = True
    rows = dense(lambda x: np.fft.fft2(x, norm="ortho")[mask], problem.shape)
    samples, x = rows @ problem.image.ravel(), cp.Variable(problem.size)
    best = minimum(prior_of(problem, "tv", x), cp.norm(rows @ x - samples) <= 0.1)
    result = restore(
        samples, psf.PartialFourier(mask, centered=False), NoiseBound(epsilon=0.1, tol=1e-9)
    )
    assert result.history.objective[-1] == pytest.approx(best, rel=1e-3)


def counted(boundary, masked):
    problem = Small(boundary, masked)
    problem.image = 2.0 * np.random.default_rng(0).poisson(30 * problem.image.clip(0) + 1.5)
    problem.b = problem.image.ravel() if problem.mask is None else problem.image[problem.mask]
    return problem


@every_setting
@pytest.mark.parametrize(("prior", "read_noise"), [("tv", 0.0), ("hessian", 3.0)])
def test_poisson(boundary, masked, prior, read_noise):
    problem, shift = counted(boundary, masked), (read_noise / 2) ** 2
    x = cp.Variable(problem.size)
    divergence = cp.sum(cp.kl_div(problem.b / 2 + shift, (problem.A @ x + 3) / 2 + shift))
    objective = divergence + 0.02 * prior_of(problem, prior, x)
    model = Poisson(
        weight=0.02, prior=prior, gain=2, read_noise=read_noise, tol=1e-9, max_iter=9000
    )
    result = problem.restore(model, background=3)
    result.image[:] -= 3
    assert_reaches(problem, result, objective, x, 1e-3, x >= 0)


def test_poisson_roughness_reaches_a_minimum_of_its_stated_objective():
    problem = counted("reflect", True)

    def objective(root):
        energy = (differences(root.reshape(problem.shape), "blend", "reflect") ** 2).sum(axis=0)
        pooled = ndimage.correlate(energy, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="reflect")
        fit = special.kl_div(problem.b / 2, (problem.A @ root**2 + 3) / 2).sum()
        return fit + 0.3 * np.sqrt(pooled + 0.2**2).sum()

    best = optimize.minimize(
        objective, np.sqrt(problem.image.ravel() + 1), method="L-BFGS-B", options={"maxfun": 10**5}
    )
    model = Poisson(weight=0.3, epsilon=0.2, gain=2, read_noise=0, tol=1e-10)
    result = problem.restore(model, background=3)
    assert result.history.objective[-1] == pytest.approx(best.fun, rel=1e-4)
    np.testing.assert_allclose(result.image.ravel() - 3, best.x**2, atol=0.1)


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
@pytest.mark.parametrize("photons", [False, True])
def test_the_adaptive_prior_reaches_the_minimum_that_lbfgs_finds(boundary, photons):
    """The prior is not convex, so its epsilon is one at which the minimum is unique."""
    problem, (weight, epsilon) = counted(boundary, True), (0.4, 6.0)
    K = problem.differences("blend")
    taps = np.outer([1, 2, 1], [1, 2, 1]) / 16
    pool = dense(lambda e: ndimage.correlate(e, taps, mode="wrap"), problem.domain)
    if boundary == "unknown":  # There ADMM pools on a larger grid, past the unknown's edge.
        grid = Convolution(problem.kernel, problem.shape, boundary).geometry
        pool = dense(
            lambda e: ndimage.correlate(grid.place(e, grid.support), taps, mode="reflect"),
            problem.domain,
        )

    def objective(x):
        predicted, stack = problem.A @ x + 3, K @ x
        if photons:
            fit = special.kl_div(problem.b / 2, predicted / 2).sum()
            slope = (1 - problem.b / predicted) / 2
        else:
            fit, slope = ((predicted - problem.b) ** 2).sum() / 2, predicted - problem.b
        pooled = pool @ (stack**2).sum(axis=0) + epsilon**2
        pull = np.einsum("cij,ci->j", K, stack * (pool.T @ pooled**-0.75))
        return fit + scaled * 2 * (pooled**0.25).sum(), problem.A.T @ slope + scaled * pull

    scaled = weight if photons else 40 * weight
    options = {"prior": "adaptive", "weight": scaled, "epsilon": epsilon, "tol": 1e-12}
    model = Poisson(gain=2, read_noise=0, **options) if photons else MixedNorm(**options)
    best = optimize.minimize(
        objective,
        np.full(problem.size, problem.b.mean()),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * problem.size,
        options={"ftol": 1e-15, "gtol": 1e-9, "maxiter": 10**4},
    )
    result = problem.restore(replace(model, max_iter=5000), background=3)
    assert result.history.objective[-1] == pytest.approx(best.fun, rel=1e-5)
    np.testing.assert_allclose(result.image - 3, problem.frame(best.x), atol=0.05)
    assert np.abs(result.image - problem.image).max() > 5


@every_setting
def test_richardson_lucy_is_the_textbook_iteration(boundary, masked):
    problem, seen = counted(boundary, masked), []
    model = Poisson(solver="richardson-lucy", gain=2, read_noise=0, tol=0, max_iter=3000)
    result = problem.restore(
        model, background=3, callback=lambda s: seen.append(s.image.ravel() - 3)
    )
    if boundary != "unknown":
        ratio = problem.A.T @ (problem.b / (problem.A @ seen[0] + 3))
        np.testing.assert_allclose(seen[1], seen[0] * ratio / problem.A.sum(axis=0), rtol=1e-8)
    assert (np.diff(result.history.objective) <= 1e-9).all()
