import numpy as np
import pytest

from napari_l1deblur import psf
from napari_l1deblur.engine.operators.blurs.convolution import Convolution
from napari_l1deblur.engine.operators.stencil import Stencil
from napari_l1deblur.engine.solvers.cg import conjugate_gradients
from napari_l1deblur.engine.solvers.interior_point import NewtonSystem
from napari_l1deblur.engine.solvers.sparse_inverse import lower_bands
from tests.scenes import BOUNDARIES, dense, lopsided


def system(kernel, shape, boundary, order, spread):
    rng, blur = np.random.default_rng(0), Convolution(kernel, shape, boundary)
    domain = blur.geometry.domain
    weights = (10 ** rng.uniform(-spread, spread, s) for s in (domain, shape, (2, *domain)))
    barrier, data, prior = weights
    return NewtonSystem(
        blur, Stencil(order, blur.geometry, float), 1e-4 * barrier, data, 1e-3 * prior
    )


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("order", ["gradient", "second"])
def test_bands_are_those_of_the_dense_matrix(boundary, order):
    B = system(lopsided((4, 3)), (6, 7), boundary, order, 1)
    domain = B.barrier.shape
    matrix = dense(B, domain).reshape(*domain, *domain)
    bands = lower_bands(B.blur, B.stencil, B.barrier, B.data_weights, B.prior_weights, 2)
    for y, x, dy, column in np.ndindex(bands.shape):
        if y - dy >= 0 and 0 <= x - column + 4 < domain[1]:
            assert bands[y, x, dy, column] == pytest.approx(
                matrix[y, x, y - dy, x - column + 4], abs=1e-12
            )


def test_with_full_bandwidth_it_is_the_inverse():
    B = system(lopsided(), (4, 4), "reflect", "gradient", 1)
    product = dense(B.preconditioner("sparse-inverse", 3), (4, 4)) @ dense(B, (4, 4))
    np.testing.assert_allclose(product, np.eye(16), atol=1e-9)


def test_it_needs_a_tenth_of_the_diagonals_iterations():
    B = system(psf.gaussian(1.5, 7), (32, 32), "reflect", "gradient", 4)
    rhs = np.random.default_rng(1).standard_normal((32, 32))
    diagonal, banded = (
        conjugate_gradients(B, rhs, 1e-6, 20_000, B.preconditioner(kind, 4))[1]
        for kind in ("diagonal", "sparse-inverse")
    )
    assert diagonal > 10 * banded
