"""A PSF that varies, against a matrix that is built source by source."""

import itertools
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import ndimage, optimize, signal

from napari_l1deblur import Auto, Bounded, MixedNorm, psf, restore, restore_tiled
from napari_l1deblur.engine.models import MODELS
from napari_l1deblur.engine.operators.blurs import patches
from napari_l1deblur.engine.operators.geometry import BOUNDARIES
from napari_l1deblur.engine.planning.check import check
from napari_l1deblur.engine.planning.footprint import bytes_in_one_piece
from napari_l1deblur.engine.planning.recipe import Recipe
from napari_l1deblur.tiling.plan import halo

F64 = np.dtype(float)


def blend(varying, place):
    kernel = varying.kernels
    for nodes, at in zip(varying.nodes, place, strict=True):
        kernel = sum(
            np.interp(at, nodes, row) * k for row, k in zip(np.eye(len(nodes)), kernel, strict=True)
        )
    return kernel


def dense(varying, shape, boundary):
    widths = varying.kernel.shape
    margins = [((k - 1) // 2, k // 2) for k in widths]
    mode = {"periodic": "wrap", "reflect": "symmetric"}.get(boundary, "constant")
    unknown = boundary == "unknown"
    domain = tuple(n + (k - 1) * unknown for n, k in zip(shape, widths, strict=True))
    columns = []
    for index in np.ndindex(domain):
        point = np.zeros(domain)
        point[index] = 1
        place = [i - m[0] * unknown for i, m in zip(index, margins, strict=True)]
        scene = point if unknown else np.pad(point, margins, mode)
        columns.append(signal.convolve(scene, blend(varying, place), "valid", "direct").ravel())
    return np.transpose(columns)


def widening(size, narrow=0.8, wide=2.0, shape=13):
    sigmas = np.linspace(narrow, wide, 3)
    kernels = [[psf.gaussian((y, x), shape=shape) for x in sigmas] for y in sigmas]
    return psf.Varying(kernels, [np.linspace(0, size - 1, 3)] * 2)


def observed(varying, size, sigma=1.0):
    rng = np.random.default_rng(0)
    truth = 200.0 * (ndimage.gaussian_filter(rng.normal(size=(size, size)), 2.5) > 0.08) + 5
    blurred = varying.operator(truth.shape, "reflect", F64).forward(truth)
    return truth, blurred + rng.normal(0, sigma, truth.shape)


@pytest.mark.parametrize("cells", [None, 1, 2])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shape", "widths", "nodes"),
    [
        ((23,), (6,), [[2, 7.5, 8, 15, 30]]),
        ((11, 12), (4, 5), [[0, 5, 10], [-2, 3.5, 7, 9]]),
        ((3, 4), (9, 8), [[0, 2], [1]]),
        ((6, 4, 5), (3, 3, 2), [[0, 2.5, 5], [0], [0, 4]]),
    ],
)
def test_the_operator_and_its_adjoint_match_a_dense_matrix(
    shape, widths, nodes, boundary, cells, monkeypatch
):
    monkeypatch.setattr(
        "napari_l1deblur.engine.operators.blurs.varying.cheapest_spans",
        lambda axes: list(
            itertools.product(
                *(axis.spans(cells if len(axis.shares) > 1 else None) for axis in axes)
            )
        ),
    )
    rng = np.random.default_rng(1)
    varying = psf.Varying(rng.random((*map(len, nodes), *widths)), nodes)
    blur, matrix = varying.operator(shape, boundary, F64), dense(varying, shape, boundary)
    x, y = rng.normal(size=blur.geometry.domain), rng.normal(size=shape)
    np.testing.assert_allclose(blur.forward(x).ravel(), matrix @ x.ravel(), atol=1e-12)
    np.testing.assert_allclose(blur.adjoint(y).ravel(), matrix.T @ y.ravel(), atol=1e-12)
    assert np.vdot(blur.forward(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)), abs=1e-11)


def test_lopsided_kernels_with_a_symmetric_mean_are_mirrored_rightly():
    kernel = np.random.default_rng(2).random((3, 5))
    kernels = [[kernel, kernel[::-1]], [kernel[:, ::-1], kernel[::-1, ::-1]]]
    varying, x = psf.Varying(kernels, [[0, 6], [0, 7]]), np.random.default_rng(3).random((7, 8))
    blur, matrix = varying.operator(x.shape, "reflect", F64), dense(varying, x.shape, "reflect")
    assert blur.geometry.is_diagonal
    np.testing.assert_allclose(blur.forward(x).ravel(), matrix @ x.ravel(), atol=1e-12)
    np.testing.assert_allclose(blur.adjoint(x).ravel(), matrix.T @ x.ravel(), atol=1e-12)


@pytest.mark.parametrize("boundary", ["periodic", "reflect"])
def test_flux_and_single_precision_are_kept(boundary):
    x = np.random.default_rng(0).random((40, 40), np.float32)
    blur = widening(40).operator(x.shape, boundary, x.dtype)
    assert blur.forward(x).dtype == blur.adjoint(x).dtype == blur.power.dtype == np.float32
    assert blur.forward(x).sum() == pytest.approx(x.sum(), rel=1e-5)


def test_a_region_sees_what_the_whole_does():
    varying, region = widening(60), (slice(35, 55), slice(10, 42))
    x = np.random.default_rng(0).random((72, 72))
    whole = varying.operator((60, 60), "unknown", F64).forward(x)
    part = pickle.loads(pickle.dumps(varying.restricted(region))).operator((20, 32), "unknown", F64)
    np.testing.assert_allclose(part.forward(x[35:67, 10:54]), whole[region], atol=1e-12)
    np.testing.assert_allclose(varying.at((17.2, 70)), blend(varying, (17.2, 70)), atol=1e-15)


def test_auto_narrows_each_psf_of_a_grid_that_is_too_wide():
    varying = widening(160, 1.65, 2.42, 25)
    rng = np.random.default_rng(0)
    truth = ndimage.gaussian_filter(3e4 * (rng.random((160, 160)) < 0.002), 0.68)
    true_blur = widening(160, 1.3, 2.2, 25).operator(truth.shape, "reflect", F64)
    image = rng.poisson(true_blur.forward(truth) + 100) - 100.0
    narrower = varying.narrowed(0.8)
    for old, new in zip(varying.every_kernel, narrower.every_kernel, strict=True):
        taken = (np.square(psf.fwhm(old)) - np.square(psf.fwhm(new))) / 2.355**2
        assert taken.mean() == pytest.approx(0.8, rel=0.25)
    tolerant, trusting = (restore(image, varying, Auto(trust_psf=t)) for t in (False, True))
    assert "narrowed" in tolerant.message
    assert np.std(tolerant.image - truth) < np.std(trusting.image - truth)
    assert tolerant.history.residual[-1] < 0.6 * trusting.history.residual[-1]


def test_a_points_contrast_is_that_of_the_psf_at_its_place():
    varying, places, steps = (
        widening(60),
        np.array([[3, 50], [41, 17]]),
        np.array([[0, 2], [2, -2]]),
    )

    def drops(kernel):
        matched = signal.correlate(kernel, kernel)
        return matched[12, 12] - matched[tuple((12 + steps).T)]

    expected = [drops(blend(varying, place)) / drops(varying.kernel) for place in places]
    np.testing.assert_allclose(varying.relative_contrast(places, steps).T, expected)


def test_a_large_field_is_cut_at_its_nodes():
    wrapping = widening(1000).operator((1000, 1000), "unknown", F64).on_grid()
    assert wrapping.otf_pixels < 5 * 1024**2
    shares = np.array([np.interp(np.arange(1024), [12, 512, 1012], row) for row in np.eye(3)])
    layout = patches.cheapest_spans([patches.Axis(shares, slice(12, 1012), 25)] * 2)
    assert sum(map(patches.spectra_pixels, layout)) < 5 * 1024**2


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_admm_finds_the_minimum_with_a_mask_and_a_variance(boundary):
    varying, rng = widening(12, 0.5, 1.5, 5), np.random.default_rng(0)
    _, image = observed(varying, 12)
    image += 40 * rng.random(image.shape)
    mask, variance = rng.random(image.shape) > 0.1, rng.uniform(0.5, 2, image.shape)
    model = Bounded(weight=0.05, prior="identity", lower=8, upper=150, tol=1e-12, max_iter=600)
    result = restore(image, varying, model, boundary=boundary, mask=mask, variance=variance)
    matrix = dense(varying, image.shape, boundary)
    seen = matrix.T @ mask.ravel() if boundary == "unknown" else np.ones(image.size)
    roots = (mask * np.sqrt(np.median(variance) / variance)).ravel()
    stacked = np.vstack([roots[:, None] * matrix, np.diag(np.sqrt(0.05 * seen.clip(0, 1)))])
    target = np.r_[roots * image.ravel(), np.zeros(len(seen))]
    best = optimize.lsq_linear(stacked, target, (8, 150), "bvls").x
    best = best.reshape(16, 16)[2:-2, 2:-2] if boundary == "unknown" else best.reshape(12, 12)
    np.testing.assert_allclose(result.image, best, atol=0.05)


@pytest.mark.parametrize("kind", MODELS)
def test_every_model_does_better_than_with_the_middle_psf(kind):
    varying = widening(48)
    truth, image = observed(varying, 48)
    errors = [
        np.std(restore(image, each, kind()).image - truth)
        for each in (varying, varying.at((23.5, 23.5)))
    ]
    assert errors[0] < 0.9 * errors[1]


def test_the_interior_point_solver_refuses_by_name():
    with pytest.raises(ValueError, match="interior-point solver cannot take a PSF that varies"):
        restore(np.ones((9, 9)), widening(9), MixedNorm(prior="gradient", solver="interior-point"))


def test_tiles_and_channels_each_get_their_own_psfs():
    varying, model = widening(128, 0.7, 1.4, 9), MixedNorm(weight=0.3, tol=1e-6)
    image = observed(varying, 128)[1].astype(np.float32)
    whole = restore(image, varying, model).image
    stack, psfs = np.stack([image, image]), [varying.at((0, 0)), varying]
    tiled = np.asarray(restore_tiled(stack, psfs, model, tile=64).image)
    assert np.std(tiled[1] - whole) < 0.3 < 5 < np.std(tiled[0] - whole)
    assert halo(check(image, Recipe(varying, model))) == halo(
        check(image, Recipe(varying.at((127, 127)), model))
    )


@pytest.mark.parametrize("model", [MixedNorm(weight=0.3, max_iter=8), Auto(max_iter=4)])
def test_the_memory_is_counted(model):
    varying = widening(400)
    image = observed(varying, 400)[1].astype(np.float32)
    restore(image[:40, :40], varying, model)  # Compiling takes memory too.
    tracemalloc.start()
    restore(image, varying, model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.4 < peak / bytes_in_one_piece(check(image, Recipe(varying, model))) < 1


def test_one_plane_takes_the_plane_of_focus_and_foreign_nodes_are_named():
    kernels = np.array([psf.gaussian((1, s, s), shape=7) for s in (0.8, 1.2)])
    varying = psf.Varying(kernels[None, None], [[0], [0], [0, 99]])
    message = restore(np.ones((1, 20, 20)), varying, MixedNorm(weight=1), axes=(0, 1, 2)).message
    assert "plane of focus" in message
    assert "from 0 to 99 on an axis of 20" in message


@pytest.mark.parametrize(
    ("kernels", "nodes", "words"),
    [
        (np.ones((2, 1, 3, 3)), [0, 9], "list of pixel coordinates"),
        (np.ones((2, 1, 3, 3)), [[9, 0], [0]], "rise"),
        (np.ones((2, 1, 3, 3)), [[0, np.nan], [0]], "finite"),
        (np.ones((2, 3, 3)), [[0, 9], [0]], r"grid of shape \(2, 1\)"),
        ([[np.ones((3, 3))], [np.ones((5, 5))]], [[0, 9], [0]], "one shape"),
        ([[np.ones((3, 3))], [np.zeros((3, 3))]], [[0, 9], [0]], r"node \(1, 0\).*sums to zero"),
    ],
)
def test_bad_arguments_are_explained(kernels, nodes, words):
    with pytest.raises(ValueError, match=words):
        psf.Varying(kernels, nodes)


def test_a_node_that_is_off_centre_is_warned_of_once():
    kernel = psf.gaussian((1, 1), shape=11)
    varying = psf.Varying([[kernel], [np.roll(kernel, 3, 0)]], [[0, 19], [0]])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        restore(np.ones((20, 20)), varying, MixedNorm(weight=1))
    assert [str(each.message)[:37] for each in caught] == ["At node (1, 0): The PSF is off centre"]
