from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.sparse.linalg import LinearOperator
from skimage import data

from napari_l1deblur import Bounded, LpLq, MixedNorm, NoiseBound, Sparse, psf, restore
from napari_l1deblur.engine.cores import use_cores
from napari_l1deblur.engine.observation import Observation
from napari_l1deblur.engine.operators.blurs.convolution import Convolution, Uniform
from napari_l1deblur.engine.operators.frames import Haar
from napari_l1deblur.engine.solvers.cg import conjugate_gradients
from napari_l1deblur.engine.solvers.interior_point import interior_point
from tests import papers
from tests.benchmarks.tools import header, iterations_until, row, timed
from tests.scenes import blurred, noisy, psnr, salted, snr


def landi():
    """Table 1 of Landi (2015); the paper's figures are in brackets."""
    (truth, kernel, image), weight = papers.landi(), 0.009

    def cells(solver, solve):
        for tol, (decibels, count, negative) in papers.LANDI_TABLE_1[solver].items():
            result = solve(Sparse(weight=weight, solver=solver, tol=tol))
            yield f"{psnr(result.image, truth):.2f} ({decibels})"
            yield f"{result.iterations} ({count})"
            yield f"{100 * result.negative_mask.mean():.2f} ({negative})"

    def as_published(model):
        return papers.landi_bregman(image, kernel, weight, 0.025 * weight, model.tol)

    columns = "iterations", "% negative"
    header("solver", "tol 1e-3: PSNR", *columns, "tol 1e-5: PSNR", *columns)
    for solver in papers.LANDI_TABLE_1:
        row(solver, *cells(solver, lambda m: restore(image, kernel, m, boundary="periodic")))
    row("split-bregman, as published", *cells("split-bregman", as_published))


def landi_noise():
    """Table 3 of Landi (2015): PSNR at a tolerance of 1e-3; the paper's is in brackets."""
    # The paper gives no weights. These are the ones that give its objectives.
    printed = {
        ("h1", 0.001, 0.01): (34.0, 32.5, 37.2, 26.5, 24.5, 28.3),
        ("h1", 0.0025, 0.015): (31.6, 29.1, 31.6, 25.7, 23.4, 25.6),
        ("h1", 0.005, 0.0175): (29.4, 28.3, 28.7, 25.6, 23.1, 25.5),
        ("h1", 0.0075, 0.018): (28.4, 28.4, 27.2, 25.0, 23.0, 25.4),
        ("h1", 0.01, 0.0185): (28.3, 27.3, 26.4, 24.9, 22.9, 25.4),
        ("h2", 0.001, 0.003): (24.9, 24.9, 27.3, 21.4, 22.5, 21.8),
        ("h2", 0.0025, 0.005): (24.2, 24.1, 24.5, 21.0, 20.6, 21.1),
        ("h2", 0.005, 0.007): (23.8, 23.5, 23.1, 20.7, 20.0, 21.1),
        ("h2", 0.0075, 0.008): (23.3, 23.1, 22.3, 20.7, 19.9, 21.0),
        ("h2", 0.01, 0.009): (22.8, 22.7, 21.5, 20.5, 19.7, 21.0),
    }
    solvers = "mnp", "salsa", "split-bregman", "fista", "mnp2", "owlqn"
    header("blur", "noise", "weight", *solvers)
    for (blur, level, weight), figures in printed.items():
        (truth, kernel, image), cells = papers.landi_flintstones(blur, level), []
        for solver, hers in zip(solvers, figures, strict=True):
            if solver == "split-bregman":
                result = papers.landi_bregman(image, kernel, weight, weight, 1e-3)
            else:  # SALSA's penalty, which is 5 γ, is here 2.5 times the weight.
                gamma = weight / 2 if solver == "salsa" else weight
                model = Sparse(weight=weight, solver=solver, gamma=gamma, tol=1e-3)
                result = restore(image, kernel, model, boundary="periodic")
            cells.append(f"{psnr(result.image, truth, 1):.1f} ({hers})")
        row(blur, level, weight, *cells)


def morini():
    """Table 1 of Morini, Porcelli and Chan (2010); the paper's figures are in brackets."""
    printed = {
        "projection": ((29.63, "", 197, 46), (26.81, "", 145, 46), (26.55, "", 94, 46)),
        "interior-newton": ((34.40, 11, 91, 82), (31.45, 11, 87, 82), (30.00, 10, 68, 80)),
        "reduced-newton": ((34.37, 6, 45, 83), (31.43, 6, 45, 82), (29.98, 6, 42, 81)),
    }
    header(
        "noise", "weight", "solver", "PSNR", "Newton", "CG", "% active", "preconditioned: PSNR, CG"
    )
    for eta, weight in ((1, 3e-4), (2, 1.2e-3), (3, 2.5e-3)):
        truth, kernel, image = papers.morini(eta)
        for solver, rows in printed.items():
            model = Bounded(weight=weight, upper=255, solver=solver, tol=1e-4)
            result, published = (
                restore(image, kernel, replace(model, preconditioned=on), boundary="reflect")
                for on in (True, False)
            )
            own = (
                f"{psnr(published.image, truth):.2f}",
                published.iterations,
                published.history.inner_iterations.sum(),
                f"{100 * np.mean(published.active_set > 0):.0f}",
            )
            row(
                eta,
                weight,
                solver,
                *(f"{a} ({b})" if b else "" for a, b in zip(own, rows[eta - 1], strict=True)),
                f"{psnr(result.image, truth):.2f}, {result.history.inner_iterations.sum()}"
                * (solver == "reduced-newton"),
            )


def fu():
    """Fu, Ng, Nikolova and Barlow (2006): half the pixels noisy; then their Table 5.1."""
    truth, kernel, image = papers.fu()
    header("model", "PSNR")
    for name, model in {
        "least squares, weight 0.04": Bounded(weight=0.04, lower=None),
        "LMN, weight 0.005": MixedNorm(weight=0.005, prior="gradient"),
        "LAD, weight 0.02": MixedNorm(weight=0.02, prior="gradient", fidelity="l1"),
    }.items():
        row(name, f"{psnr(restore(image, kernel, model, boundary='reflect').image, truth, 1):.2f}")
    print()
    seen, count = (
        Observation.of(image[32:160, 64:192], None, Uniform(kernel), "reflect"),
        iter(range(1, 99)),
    )

    def inspect(system, rhs, tol):
        if (iteration := next(count)) not in (10, 14, 18, 22):
            return
        cells = []
        for kind, width in (("diagonal", 0), ("sparse-inverse", 2), ("sparse-inverse", 4)):

            def solve(kind=kind, width=width):
                return conjugate_gradients(
                    system, rhs, 1e-6, 20_000, system.preconditioner(kind, width)
                )[1]

            cells.append(timed(solve))
        row(
            iteration,
            *(f"{n} in {seconds:.2f} s" for n, seconds in cells),
            cells[0][0] / cells[2][0],
        )

    header(
        "LAD iteration, 128²",
        "CG to 1e-6: diagonal",
        "bandwidth 2",
        "bandwidth 4",
        "diagonal / bandwidth 4",
    )
    problem = MixedNorm(weight=0.02, prior="gradient", fidelity="l1").pose(seen)
    with use_cores():
        list(islice(interior_point(problem, "sparse-inverse", inspect), 22))


def reichel():
    """Reichel's (2018) table: seconds (iterations, products with A, L and their adjoints), SNR."""
    solvers = ("irn", "adaptive-gks", "fixed-gks", "memory-gradient")
    header("p", "noise", "weight", *solvers)
    for p, weights in ((1, (0.004, 0.005, 0.02)), (0.7, (0.004, 0.006, 0.01))):
        for share, weight in zip((0.1, 0.2, 0.3), weights, strict=True):
            (truth, kernel, image), cells = papers.reichel(share), []
            for solver in solvers:
                model = LpLq(weight=weight, p=p, solver=solver)
                result, seconds = timed(
                    lambda m=model, a=(image, kernel): restore(*a, m, boundary="reflect")
                )
                products = 4 * (result.iterations + result.history.inner_iterations.sum())
                quality = snr(result.image, truth)
                cells.append(f"{seconds:.2f} ({result.iterations}, {products}), {quality:.2f}")
            row(p, f"{share:.0%}", weight, *cells)


def rules():
    """PSNR of each rule for LpLq's weight, and of the best weight on a grid of factor √2."""
    names = ("discrepancy", "decreasing", "cv", "mcv")
    header("image", "noise", "best", *names)
    for name, truth, kernel in (
        ("cameraman, Gaussian", papers.cameraman(), psf.gaussian(2)),
        ("coins, disc", data.coins()[:256, :256] * 1.0, psf.disc(4)),
        ("text, motion", data.text()[:, :256] * 1.0, psf.motion(11, 30)),
    ):
        clean = blurred(truth, kernel)
        for noise, image, p in (
            ("1% Gaussian", noisy(clean, 2.55), 2),
            ("and 10% impulses", salted(noisy(clean, 2.55), 0.1), 0.8),
        ):

            def score(image=image, kernel=kernel, truth=truth, **options):
                return psnr(
                    restore(
                        image.astype("f4"),
                        kernel,
                        LpLq(diagnose=False, **options),
                        boundary="reflect",
                    ).image,
                    truth,
                )

            best = max(score(p=p, weight=w) for w in 0.02 * 2 ** np.arange(0, 6, 0.5))
            row(
                name,
                noise,
                *(f"{v:.2f}" for v in (best, *(score(p=p, rule=rule) for rule in names))),
            )


def c_salsa():
    """Afonso and others' (2009) five experiments, to the residual and error that spgl1 ends at."""
    rational = 1 / (1 + np.hypot(*np.mgrid[-7:8, -7:8]) ** 2)
    theirs, ours = ("spgl1: iterations", "seconds", "MSE"), ("ours: iterations", "seconds", "MSE")
    header("experiment", *theirs, *ours, "ratio", "reached")
    for name, kernel, variance, limit in (
        ("1: 9×9 uniform", np.ones((9, 9)), 0.56**2, 400),
        ("2A: Gaussian, sigma 2", psf.gaussian(2), 2, 200),
        ("2B", psf.gaussian(2), 8, 150),
        ("3A: 1/(1+i²+j²), 15×15", rational, 2, 250),
        ("3B", rational, 8, 150),
    ):
        row(name, *against_spgl1(kernel, variance, limit))
    truth, sampling, kspace = papers.phantom_kspace()
    result = restore(kspace, sampling, NoiseBound(sigma=0.5e-6**0.5))
    error = np.mean((result.image - truth) ** 2)
    print(f"\nPhantom, 22 lines: MSE {error:.2g} (6.8e-07) in {result.iterations} iterations")


def against_spgl1(kernel, variance, limit):
    from spgl1 import spgl1

    truth, frame = papers.cameraman(), Haar((256, 256), 4)
    image = noisy(blurred(truth, kernel, "periodic"), variance**0.5)
    blur = Convolution(kernel / kernel.sum(), truth.shape, "periodic")
    operator = LinearOperator(
        (truth.size, frame.bands * truth.size),
        lambda c: blur.forward(frame.adjoint(c.reshape(-1, 256, 256))).ravel(),
        lambda r: frame.forward(blur.adjoint(r.reshape(256, 256))).ravel(),
        dtype=float,
    )
    bound = (variance * (truth.size + 8 * 256)) ** 0.5

    def mse(x):
        return float(np.mean((x - truth) ** 2))

    (c, r, _, info), theirs = timed(
        lambda: spgl1(operator, image.ravel(), sigma=bound, iter_lim=limit)
    )
    error = mse(frame.adjoint(c.reshape(-1, 256, 256)))
    residual = max(np.linalg.norm(r), 1.005 * bound)

    def run(limit, callback=None):
        model = NoiseBound(prior="haar", epsilon=bound, tol=0, max_iter=limit)
        return restore(image, kernel, model, boundary="periodic", callback=callback)

    def first(most_error):
        return iterations_until(
            lambda state: state.residual <= residual and mse(state.image) <= most_error,
            lambda watch: run(500, watch),
        )

    both = first(error)
    count = both or first(np.inf)
    result, seconds = timed(lambda: run(count), 3)
    reached = "residual and MSE" if both else "residual only"
    own = count, seconds, mse(result.image)
    return info["niters"], theirs, error, *own, theirs / seconds, reached


BENCHMARKS = [landi, landi_noise, morini, fu, reichel, rules, c_salsa]
