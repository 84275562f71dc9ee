"""Each contender runs twice: once to find how many iterations reach the goal, once timed."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft, optimize
from skimage import data

from napari_l1deblur import Bounded, MixedNorm, Sparse, psf, restore
from tests import papers
from tests.benchmarks.tools import header, iterations_until, row, timed
from tests.scenes import blurred, differences, noisy, psnr


def transfer(kernel, shape):
    wide = np.zeros(shape)
    wide[tuple(map(slice, kernel.shape))] = kernel
    return fft.rfftn(np.roll(wide, [-(k // 2) for k in kernel.shape], range(wide.ndim)))


def convolver(kernel, shape, dtype=float):
    spectrum = transfer(kernel, shape).astype(np.result_type(dtype, np.complex64))
    return lambda x: fft.irfftn(
        spectrum * fft.rfftn(x.reshape(shape), workers=-1), shape, workers=-1
    )


def pylops_blur(kernel, shape, dtype=float):
    """The PSFs here are symmetric, so the operator is its own adjoint."""
    import pylops

    convolve = convolver(kernel, shape, dtype)
    size = int(np.prod(shape))
    return pylops.FunctionOperator(*[lambda x: convolve(x).ravel()] * 2, size, size, dtype=dtype)


def ours(image, kernel, model, boundary, good):
    def run(limit, **options):
        return restore(
            image, kernel, replace(model, tol=0, max_iter=limit), boundary=boundary, **options
        )

    count = iterations_until(
        good, lambda watch: run(1000, callback=lambda state: watch(state.image))
    )
    return count, timed(lambda: run(count), 5)[1]


def contest(name, good, run, our_seconds, repeats=3):
    """``run(limit, watch)`` takes at most ``limit`` iterations."""
    count = iterations_until(good, lambda watch: run(1500, watch))
    if count is None:
        row(name, "over 1500", "", "")
        return
    seconds = timed(lambda: run(count, None), repeats)[1]
    row(name, count, seconds, seconds / our_seconds)


def total_variation():
    """Gaussian sigma 2, 1% noise, weight 1e-3, periodic, float32, to 0.1% of the optimum."""
    for size in (512, 2048):
        total_variation_at(size)
        print()


def total_variation_at(size):
    import pylops
    import pyproximal
    from sporco.admm import tvl2

    kernel, weight, shape = psf.gaussian(2), 1e-3, (size, size)
    truth = np.tile(data.camera() / 255, (size // 512,) * 2)
    image = noisy(blurred(truth, kernel, "periodic"), 0.01).astype(np.float32)
    convolve = convolver(kernel, shape)

    def objective(x):
        x = np.reshape(x, image.shape).astype(float)
        variation = np.sqrt((differences(x, "gradient", "periodic") ** 2).sum(axis=0)).sum()
        return ((convolve(x) - image) ** 2).sum() / 2 + weight * variation

    model = MixedNorm(weight=weight, nonnegative=False)
    best = objective(
        restore(image, kernel, replace(model, tol=0, max_iter=600), boundary="periodic").image
    )

    def good(x):
        return objective(x) <= 1.001 * best

    def sporco(limit, watch, rho=None):
        # SPORCO takes backward differences and the kernel's corner as its centre.
        settings = {"MaxMainIter": limit, "RelStopTol": 0}
        settings |= {"rho": rho, "AutoRho": {"Enabled": False}} if rho else {}
        if watch:
            settings["Callback"] = lambda solver: watch(np.roll(solver.X, 8, (0, 1))[::-1, ::-1])
        options = tvl2.TVL2Deconv.Options(settings)
        tvl2.TVL2Deconv(
            kernel.astype(np.float32), image[::-1, ::-1].copy(), weight, options
        ).solve()

    def primal_dual(limit, watch):
        def gradient(x):
            x = x.reshape(image.shape)
            return np.ravel([np.roll(x, -1, axis) - x for axis in (0, 1)])

        def divergence(q):
            q = q.reshape(2, *image.shape)
            return np.ravel(sum(np.roll(q[axis], 1, axis) - q[axis] for axis in (0, 1)))

        differ = pylops.FunctionOperator(
            gradient, divergence, 2 * image.size, image.size, dtype="f4"
        )
        stack = pylops.VStack([pylops_blur(kernel, image.shape, np.float32), differ])
        terms = [pyproximal.L2(b=image.ravel()), pyproximal.L21(2, sigma=weight)]
        pyproximal.optimization.primaldual.PrimalDual(
            pyproximal.Box(),
            pyproximal.VStack(terms, nn=[image.size, 2 * image.size]),
            stack,
            image.ravel(),
            tau=10.0,
            mu=0.011,
            niter=limit,
            callback=watch,
        )

    count, seconds = ours(image, kernel, model, "periodic", good)
    header(f"{size}²", "iterations", "seconds", "times ours")
    row("restore", count, seconds, 1)
    repeats = 3 if size == 512 else 1
    contest("SPORCO", good, sporco, seconds, repeats)
    contest("SPORCO, rho tuned", good, partial(sporco, rho=0.03), seconds, repeats)
    contest("PyProximal, steps tuned", good, primal_dual, seconds, repeats)


def sparse():
    """Landi's satellite, to 29.2 dB."""
    import pylops

    truth, kernel, image = papers.landi()

    def good(x):
        return psnr(x.reshape(truth.shape), truth) >= 29.2

    count, seconds = ours(image, kernel, Sparse(weight=0.009), "periodic", good)
    header("", "iterations", "seconds", "times ours")
    row("restore", count, seconds, 1)
    shipped = pylops.signalprocessing.Convolve2D(image.shape, kernel, offset=(8, 8), method="fft")
    for name, blur in (
        ("its Convolve2D", shipped),
        ("our FFT blur", pylops_blur(kernel, image.shape)),
    ):

        def fista(limit, watch, blur=blur):
            # PyLops thresholds by eps alpha / 2.
            pylops.optimization.sparsity.fista(
                blur, image.ravel(), niter=limit, eps=0.018, alpha=1.0, tol=0, callback=watch
            )

        contest(f"PyLops FISTA, {name}", good, fista, seconds)


def bounded():
    """Morini's satellite at noise 1, to 34.2 dB."""
    truth, kernel, image = papers.morini(1)

    def good(x):
        return psnr(x.reshape(truth.shape), truth) >= 34.2

    # The border is black, so periodic is as good as reflective, and the peer needs one FFT pair.
    spectrum = transfer(kernel, image.shape)
    laplacian = transfer(np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]]), image.shape).real
    hessian = np.abs(spectrum) ** 2 + 3e-4 * laplacian
    pulled = convolver(kernel, image.shape)(image).ravel()

    def quadratic(x):
        curved = fft.irfftn(hessian * fft.rfftn(x.reshape(image.shape)), image.shape).ravel()
        return x @ (curved / 2 - pulled), curved - pulled

    def lbfgsb(limit, watch):
        options = {"maxiter": limit, "ftol": 0, "gtol": 0}
        optimize.minimize(
            quadratic,
            image.clip(0, 255).ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(0, 255),
            options=options,
            callback=watch,
        )

    model = Bounded(weight=3e-4, upper=255)
    count, seconds = ours(image, kernel, model, "reflect", good)
    header("", "iterations", "seconds", "times ours")
    row("restore", count, seconds, 1)
    count, newton = ours(image, kernel, replace(model, solver="reduced-newton"), "reflect", good)
    row("restore, reduced-newton", count, newton, newton / seconds)
    contest("SciPy L-BFGS-B", good, lbfgsb, seconds)


BENCHMARKS = [total_variation, sparse, bounded]
