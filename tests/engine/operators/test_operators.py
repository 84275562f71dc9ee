import numpy as np
import pytest
from scipy import fft, ndimage, signal

from napari_l1deblur import psf
from napari_l1deblur.engine import cores
from napari_l1deblur.engine.operators.blurs.convolution import BlockConvolution, Convolution
from napari_l1deblur.engine.operators.blurs.plane_fft import PlaneFFT
from napari_l1deblur.engine.operators.filters import (
    box_max,
    box_mean,
    box_min,
    correlated,
    gaussian,
    interpolated,
)
from napari_l1deblur.engine.operators.frames import Framelet, FrameletDetails, Haar
from napari_l1deblur.engine.operators.operator import Weighted
from napari_l1deblur.engine.operators.pooled import PooledNorm
from napari_l1deblur.engine.operators.stencil import Stencil
from napari_l1deblur.engine.operators.transforms import Cosine, Fourier, filtered
from tests.scenes import BOUNDARIES, blurred, differences, lopsided

ORDERS = ("identity", "gradient", "second", "hessian", "blend")


def assert_adjoint(operator, x, rng):
    image = operator.forward(x)
    y = rng.standard_normal(image.shape)
    assert np.vdot(image, y) == pytest.approx(np.vdot(x, operator.adjoint(y)), abs=1e-9)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("seed", range(12))
def test_blur_is_direct_convolution_for_random_shapes(boundary, seed):
    rng = np.random.default_rng(seed)
    shape, size = (tuple(rng.integers(1, top, 1 + seed % 3).tolist()) for top in (9, 12))
    kernel = psf.gaussian([1.5] * len(shape), [n | 1 for n in size]) if seed % 2 else lopsided(size)
    factors = rng.random(shape) * (rng.random(shape) > 0.2)
    blur = Weighted(Convolution(kernel, shape, boundary), factors)
    x = rng.standard_normal(blur.geometry.domain)
    np.testing.assert_allclose(blur.forward(x), blurred(x, kernel, boundary) * factors, atol=1e-12)
    assert_adjoint(blur, x, rng)


@pytest.mark.parametrize("seed", range(4))
def test_blur_in_blocks_is_direct_convolution(seed):
    rng = np.random.default_rng(seed)
    shape, kernel = tuple(rng.integers(1, 700, 2).tolist()), rng.random(rng.integers(1, 40, 2))
    blur = BlockConvolution(kernel / kernel.sum(), shape)
    x = rng.standard_normal(blur.geometry.domain)
    expected = signal.fftconvolve(x, blur.kernel, "valid")
    np.testing.assert_allclose(blur.forward(x), expected, atol=1e-12)
    assert_adjoint(blur, x, rng)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("shape", [(1, 1), (2, 45), (25, 3), (96, 100), (135, 64)])
def test_the_transform_of_a_plane_is_scipys(shape, dtype):
    plane = np.random.default_rng(0).standard_normal(shape).astype(dtype)
    own, expected = PlaneFFT(shape, plane.dtype), fft.rfft2(plane.astype(float).T).T
    real, imaginary = np.split(own.of(plane), 2, axis=-1)
    found = (real + 1j * imaginary).swapaxes(1, 2).reshape(-1, shape[1])[: len(expected)]
    np.testing.assert_allclose(found, expected, atol=50 * np.finfo(dtype).eps * plane.size**0.5)


def test_interpolation_is_numpys():
    rng = np.random.default_rng(0)
    image, knots, heights = rng.normal(size=(9, 50)), np.sort(rng.normal(size=7)), rng.random(7)
    expected = np.interp(image, knots, heights)
    np.testing.assert_allclose(interpolated(image, knots, heights), expected, atol=1e-5)


def test_symmetric_psf_with_reflection_takes_the_dct():
    assert isinstance(Convolution(psf.disc(2), (8, 8), "reflect").geometry.transform, Cosine)
    assert isinstance(Convolution(lopsided(), (8, 8), "reflect").geometry.transform, Fourier)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("shape", [(7,), (1, 6), (6, 7), (4, 2, 5)])
def test_stencil_matches_numpy(boundary, order, shape):
    rng = np.random.default_rng(0)
    geometry = Convolution(np.ones([1] * len(shape)), shape, boundary).geometry
    stencil, x = Stencil(order, geometry, float), rng.standard_normal(shape)
    expected = differences(x, order, boundary)
    np.testing.assert_allclose(stencil.forward(x), expected, atol=1e-12)
    np.testing.assert_allclose(stencil.energy(x), (expected**2).sum(axis=0), atol=1e-11)
    assert_adjoint(stencil, x, rng)
    grid, x = Stencil(order, geometry, float, on_grid=True), rng.standard_normal(geometry.grid)
    spectral = filtered(geometry.transform, x, grid.gram(geometry.transform))
    np.testing.assert_allclose(grid.normal(x), spectral, atol=1e-10)


def test_threads_do_not_change_a_stencil():
    x = np.random.default_rng(0).standard_normal((600, 500))
    stencil = Stencil("hessian", Convolution(np.ones((1, 1)), x.shape, "reflect").geometry, float)
    with cores.use_cores(3):
        shared = stencil.normal(x)
    np.testing.assert_array_equal(shared, stencil.normal(x))


@pytest.mark.parametrize("shape", [(9, 8), (4, 5, 6)])
@pytest.mark.parametrize("power", [0.5, 1.0, 1.4])
def test_pooled_norm_matches_numpy_and_its_majorant_lies_above(shape, power):
    x, other = np.random.default_rng(0).standard_normal((2, *shape))
    norm = PooledNorm("blend", Convolution(np.ones([1] * len(shape)), shape, "reflect"), power, 0.3)
    energy = (differences(x, "blend", "reflect") ** 2).sum(axis=0)
    for axis in range(len(shape)):
        energy = ndimage.correlate1d(energy, [0.25, 0.5, 0.25], axis, mode="reflect")
    at_x = norm.majorant(norm.stencil.energy(x))
    assert at_x.value == pytest.approx(((energy + 0.09) ** (power / 2)).sum() / power)
    above = (at_x.weights * norm.stencil.energy(other)).sum() / 2 + at_x.constant
    assert above >= norm.majorant(norm.stencil.energy(other)).value


@pytest.mark.parametrize("shape", [(11,), (9, 12), (3, 6, 5)])
@pytest.mark.parametrize("levels", [1, 2, 4])
@pytest.mark.parametrize("kind", ["haar", "mirrored", "periodic"])
def test_frames_are_tight(shape, levels, kind):
    rng = np.random.default_rng(0)
    frame = Haar(shape, levels) if kind == "haar" else Framelet(shape, levels, kind == "periodic")
    x = rng.standard_normal(shape)
    np.testing.assert_allclose(frame.adjoint(frame.forward(x)), x, atol=1e-13)
    assert_adjoint(frame, x, rng)


def test_framelet_is_the_papers_with_its_misprints_mended():
    low, slope, high = (
        np.array([Framelet((4,), 1, False).forward(e) for e in np.eye(4)])
    ).T.swapaxes(0, 1)
    np.testing.assert_allclose(4 * low[[0, 1]], [[3, 1, 0, 0], [1, 2, 1, 0]])
    np.testing.assert_allclose(8**0.5 * slope[[0, 3]], [[-1, 1, 0, 0], [0, 0, -1, 1]])
    np.testing.assert_allclose(4 * high[[1, 3]], [[-1, 2, -1, 0], [0, 0, -1, 1]])


def test_framelet_details_have_the_stated_spectrum():
    x, transform = np.random.default_rng(0).standard_normal((8, 9)), Cosine((8, 9))
    details = FrameletDetails(Framelet(x.shape, 2, False))
    expected = filtered(transform, x, details.gram(transform))
    np.testing.assert_allclose(details.adjoint(details.forward(x)), expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(8, 9), (4, 5, 6)])
def test_partial_fourier_adjoint_and_gram(shape):
    rng = np.random.default_rng(0)
    sampling, x = psf.PartialFourier(rng.random(shape) < 0.4, centered=False), rng.random(shape)
    y = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    assert np.vdot(sampling.forward(x), y).real == pytest.approx(np.vdot(x, sampling.adjoint(y)))
    normal = sampling.adjoint(sampling.forward(x))
    np.testing.assert_allclose(filtered(Fourier(shape), x, sampling.gram()), normal, atol=1e-12)
    assert_adjoint(sampling.operator(shape, "periodic", x.dtype), x, rng)


@pytest.mark.parametrize("centered", [False, True])
def test_partial_fourier_finds_the_layout_of_its_mask(centered):
    assert psf.PartialFourier(psf.radial_mask((32, 33), 9, centered)).centered is centered


@pytest.mark.parametrize(
    ("shape", "sizes"), [((9,), 5), ((1, 6), 3), ((7, 8), (3, 21)), ((4, 5, 6), (3, 1, 7))]
)
def test_box_means_are_scipys(shape, sizes):
    x = np.random.default_rng(0).standard_normal(shape)
    np.testing.assert_allclose(box_mean(x, sizes), ndimage.uniform_filter(x, sizes), atol=1e-13)


@pytest.mark.parametrize("mode", ["reflect", "mirror", "wrap", "nearest"])
@pytest.mark.parametrize("shape", [(9,), (2, 6), (4, 5, 3), (9, 70)])
def test_separable_filters_are_scipys(shape, mode):
    rng = np.random.default_rng(0)
    x, taps = rng.standard_normal(shape), rng.standard_normal(7)
    expected = x
    for count in range(1, len(shape) + 1):
        expected = ndimage.correlate1d(expected, taps, -count, mode=mode)
        np.testing.assert_allclose(correlated(x, [taps] * count, mode), expected, atol=1e-13)
    for ours, theirs in ((box_min, ndimage.minimum_filter), (box_max, ndimage.maximum_filter)):
        np.testing.assert_array_equal(ours(x, 5, mode), theirs(x, 5, mode=mode))
    expected = ndimage.gaussian_filter(x, 1.3, truncate=3)
    np.testing.assert_allclose(gaussian(x, 1.3, 3), expected, atol=1e-13)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    "shape", [(9,), (6, 7), (5, 7, 9), (4, 5, 97), (2, 1, 3), (3, 4, 1), (3, 2, 2)]
)
def test_the_written_out_blend_is_the_stencils(shape, threads, monkeypatch):
    monkeypatch.setattr(cores, "_PIXELS_PER_THREAD", 2)
    x, weights = np.random.default_rng(0).random((2, *shape))
    stencil = Stencil(
        "blend", Convolution(np.ones([1] * len(shape)), shape, "zero").geometry, float
    )
    with cores.use_cores(threads):
        normal = stencil.normal(x, weights)
    expected = stencil.adjoint(weights * differences(x, "blend", "zero"))
    np.testing.assert_allclose(normal, expected, atol=1e-12)
