import numpy as np
import pytest
from scipy import ndimage, signal

from napari_l1deblur import psf
from napari_l1deblur.engine import cores
from napari_l1deblur.engine.operators.blurs.stack import StackBlur, thin_margin_geometry


def peaked(shape, rng):
    """A narrow core on lopsided wings, so that the margin is less than the array."""
    kernel = 0.002 * rng.random(shape)
    kernel[tuple(n // 2 for n in shape)] = 1
    return kernel / kernel.sum()


@pytest.mark.parametrize("seed", range(16))
def test_it_is_convolution_with_the_end_planes_continued(seed, monkeypatch):
    monkeypatch.setattr(cores, "_PIXELS_PER_THREAD", 50)
    monkeypatch.setattr(cores, "_BATCH", 300)
    rng = np.random.default_rng(seed)
    shape, kernel = tuple(rng.integers(1, 9, 3).tolist()), peaked(rng.integers(1, [16, 6, 36]), rng)
    blur = StackBlur(kernel, geometry := thin_margin_geometry(shape, kernel))
    x, y = rng.standard_normal(geometry.domain), rng.standard_normal(shape)
    with cores.use_cores(1 + seed % 3):
        forward, adjoint = blur.forward(x), blur.adjoint(y)
    deep = np.pad(x, [(8, 8), (0, 0), (0, 0)], "edge")
    expected = ndimage.convolve(deep, kernel, mode="wrap")[8:-8][geometry.frame]
    np.testing.assert_allclose(forward, expected, atol=1e-12)
    assert np.vdot(forward, y) == pytest.approx(np.vdot(x, adjoint), abs=1e-10)


def test_a_compact_psf_keeps_its_whole_margin():
    kernel = psf.gaussian((1.0, 1.2, 1.2), (7, 9, 9))
    blur = StackBlur(kernel, geometry := thin_margin_geometry((5, 12, 10), kernel))
    x = np.random.default_rng(0).random(geometry.domain)
    expected = signal.convolve(x, kernel, "same")[geometry.frame]
    np.testing.assert_allclose(blur.forward(x), expected, atol=1e-12)


def test_the_margin_does_not_grow_with_the_psfs_array():
    grids = {
        thin_margin_geometry(
            (32, 256, 256), psf.widefield(1.3, 0.52, (0.25, 0.1, 0.1), shape=shape)
        ).grid
        for shape in ((31, 65, 65), (63, 99, 99))
    }
    assert len(grids) == 1 and np.prod(grids.pop()) < 2 * 32 * 256 * 256
