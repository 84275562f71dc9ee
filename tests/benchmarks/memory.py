import tracemalloc
from dataclasses import replace

import numpy as np

from napari_l1deblur import LpLq, MixedNorm, NoiseBound, Poisson, Sparse, psf, restore
from napari_l1deblur.engine.models import MODELS
from napari_l1deblur.engine.operators.blurs.convolution import Uniform
from napari_l1deblur.engine.planning import footprint
from napari_l1deblur.engine.solvers.lasso.table import SOLVERS
from tests.benchmarks.tools import header, row
from tests.scenes import blobs, blurred, noisy


def peak_bytes(image, kernel, model):
    """Of the arrays that a run allocates; the input is not counted."""
    restore(
        image[(slice(24),) * image.ndim], kernel, replace(model, max_iter=2)
    )  # Loads the kernels.
    tracemalloc.start()
    restore(image, kernel, model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scene(shape):
    kernel = psf.gaussian([1.5] * len(shape))
    return (100 * noisy(blurred(blobs(shape), kernel), 0.02)).astype(np.float32), kernel


def copies():
    """Peak memory in float32 copies of the padded image, with the unknown boundary."""
    variants = [
        MixedNorm(prior="hessian"),
        MixedNorm(prior="adaptive"),
        Poisson(prior="tv"),
        Poisson(prior="adaptive"),
        NoiseBound(prior="haar"),
        LpLq(solver="fixed-gks"),
        LpLq(prior="framelet"),
        *(Sparse(weight=1, solver=solver) for solver in SOLVERS),
    ]
    header("model", "2D", "2D estimate", "3D", "3D estimate")
    for model in [kind() for kind in MODELS] + variants:
        figures = []
        for shape in ((1012, 1012), (52, 148, 148)):
            image, kernel = scene(shape)
            peak = peak_bytes(image, kernel, replace(model, tol=0, max_iter=14))
            figures += [
                peak / (4 * Uniform(kernel).padded_pixels(shape)),
                footprint.copies(model, len(shape)),
            ]
        row(f"{type(model).__name__} {getattr(model, 'prior', '')} {model.solver}", *figures)


def growth():
    """Peak memory of TV for ten times the pixels, and of the Krylov solvers at 2048² in float64."""
    small, large = (
        peak_bytes(*scene((n, n)), MixedNorm(weight=1, max_iter=6)) for n in (512, 1620)
    )
    print(f"512² to 1620²: {large / small:.2f} times\n")
    image, kernel = scene((2048, 2048))
    header("LpLq", "GB")
    for solver, prior in (
        ("memory-gradient", "tv"),
        ("fixed-gks", "tv"),
        ("adaptive-gks", "tv"),
        ("fixed-gks", "framelet"),
    ):
        model = LpLq(weight=1, solver=solver, prior=prior, tol=0, max_iter=20)
        row(f"{solver}, {prior}", peak_bytes(image.astype(float), kernel, model) / 1e9)


BENCHMARKS = [copies, growth]
