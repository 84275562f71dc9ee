import numpy as np
import pytest
from scipy import ndimage

from napari_l1deblur import Poisson, psf, restore
from napari_l1deblur.engine.operators.blurs.convolution import Convolution
from napari_l1deblur.engine.operators.oriented import ANISOTROPY, OrientedNorm
from tests.blurred_scenes import fibres
from tests.scenes import blurred, psnr


def by_eigenvalues(x, epsilon, periodic):
    def differences(taps):
        return ndimage.correlate(x, np.array(taps, float), mode="wrap")

    xx, yy = differences([[1, -2, 1]]), differences([[1], [-2], [1]])
    xy = differences(np.outer([-1, 0, 1], [-1, 0, 1]) / 4)
    gradient = np.array([differences([[-1, 0, 1]]), differences([[-1], [0], [1]])]) / 2
    hessian = np.array([[xx, xy], [xy, yy]])
    matrix = np.einsum("abyx,bcyx->yxac", hessian, hessian)
    matrix += np.einsum("ayx,cyx->yxac", gradient, gradient) / 9
    if not periodic:
        matrix[[0, -1]] = matrix[:, [0, -1]] = 0
    for axis in (0, 1):
        taps, mode = np.array([1, 4, 6, 4, 1]) / 16, "wrap" if periodic else "reflect"
        matrix = ndimage.correlate1d(matrix, taps, axis, mode=mode)
    values = np.linalg.eigvalsh(matrix)
    mean = values.mean(axis=-1, keepdims=True)
    return np.sum((epsilon**2 + 2 * (mean + ANISOTROPY * (values - mean))) ** 0.25)


@pytest.mark.parametrize("boundary", ["periodic", "zero"])
@pytest.mark.parametrize("shape", [(3, 4), (9, 70)])
def test_the_norm_is_that_of_numpys_eigenvalues_and_the_gradient_is_its_slope(shape, boundary):
    x, way, given = np.random.default_rng(0).random((3, *shape))
    norm, out = OrientedNorm(Convolution(np.ones((1, 1)), shape, boundary), 0.1, 2), given.copy()
    value = norm.add_gradient(x, 3.0, out, np.empty(shape), np.empty(shape))
    less, same, more = (
        by_eigenvalues(x + step * way, 0.1, boundary == "periodic") for step in (-1e-6, 0, 1e-6)
    )
    assert value == pytest.approx(same, rel=1e-7)
    assert np.sum((out - given) * way) == pytest.approx(3 * (more - less) / 2e-6, rel=1e-4)


def test_filaments_come_out_better_than_with_the_prior_that_has_no_direction():
    truth, kernel = 300 * fibres((128, 128), 12, thickness=0.8) + 20, psf.gaussian(1.3)
    seen = np.random.default_rng(0).poisson(blurred(truth, kernel))
    plain, oriented = (
        psnr(restore(seen, kernel, Poisson(prior=prior), background=20).image, truth)
        for prior in ("sparse-roughness", "oriented-roughness")
    )
    assert oriented > plain + 0.3
