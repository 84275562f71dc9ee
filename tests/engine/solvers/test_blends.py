import numpy as np
import pytest

from napari_l1deblur import psf
from napari_l1deblur.engine.operators.blurs.convolution import Uniform
from napari_l1deblur.engine.operators.spots import Spots
from napari_l1deblur.engine.problem import PointPrior
from napari_l1deblur.engine.solvers.photons.blends import blends, overlaps
from napari_l1deblur.engine.solvers.photons.points import fit_points


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_overlaps_are_the_sums_over_sampled_gaussians(ndim):
    rng, grid = np.random.default_rng(ndim), np.indices((31,) * ndim).reshape(ndim, -1).T
    centres, variances = rng.uniform(13, 17, (3, ndim)), rng.uniform(2, 4, (3, ndim))

    def gaussian(numbers):
        flux, centre, variance = np.split(numbers, [1, 1 + ndim])
        lines = np.exp(-((grid - centre) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        return flux * lines.prod(axis=1)

    points, steps = np.c_[np.ones(3), centres, variances], 1e-5 * np.eye(1 + 2 * ndim)
    slopes = np.array([[gaussian(p + h) - gaussian(p - h) for h in steps] for p in points]) / 2e-5
    expected = np.einsum("iap,jbp->ijab", slopes, slopes)
    np.testing.assert_allclose(overlaps(centres[None], variances[None])[0], expected, atol=1e-7)


def test_every_point_lies_in_one_small_blend():
    crowd = np.random.default_rng(0).uniform(0, 20, (200, 2))
    centres = np.r_[[[100, 100], [102, 101], [200, 100]], crowd]
    found = [sorted(row) for rows in blends(centres, np.full(2, 2.0)) for row in rows.tolist()]
    assert [0, 1] in found and [2] in found and max(map(len, found)) < 20
    assert sorted(sum(found, [])) == list(range(203))
    assert not list(blends(np.empty((0, 2)), np.ones(2)))


def test_a_close_pair_shares_out_its_light_in_a_few_iterations():
    kernel, shape, widths = psf.gaussian(2.0), (48, 48), np.full((2, 2), 0.4)
    operator = Uniform(kernel).operator(shape, "periodic", np.dtype(float))
    truth = Spots(np.array([3e5, 1e5]), np.array([[24, 22.3], [24.5, 26.1]]), widths)
    start = Spots(np.full(2, 2e5), np.array([[24.0, 22], [24, 25]]), widths)
    prior = PointPrior(start, np.zeros(2), np.full(2, np.sum(kernel**2) / 400), np.full(2, 4.0))
    data = operator.forward(truth.image(shape, float))
    found = fit_points(operator, kernel, data, np.full(shape, 1 / 400), prior, 12)
    assert found.fluxes == pytest.approx(truth.fluxes, rel=0.05)
    assert found.centres == pytest.approx(truth.centres, abs=0.1)
