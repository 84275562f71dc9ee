import numpy as np
import pytest
from scipy import signal
from skimage.transform import downscale_local_mean

from napari_l1deblur import psf
from napari_l1deblur.engine.operators.blurs.joint import Joint, as_recorded
from napari_l1deblur.engine.operators.blurs.stack import thin_margin_geometry
from napari_l1deblur.engine.operators.geometry import Geometry
from tests.scenes import lopsided, stars

CASES = [((9, 8), (1, 1)), ((12, 10), (2, 2)), ((9, 12), (3, 4)), ((6, 8, 9), (2, 1, 3))]


def joint(shape, bins, kernels, shifts, trusted=None):
    pairs = zip(kernels, shifts, strict=True)
    kernels = [as_recorded(kernel, np.array(shift), bins) for kernel, shift in pairs]
    widest = np.ones(np.max([kernel.shape for kernel in kernels], axis=0))
    is_flat = len(shape) == 2
    geometry = Geometry.of(shape, widest, "unknown") if is_flat else None
    return Joint(kernels, geometry or thin_margin_geometry(shape, widest), bins, trusted)


@pytest.mark.parametrize(("shape", "bins"), CASES)
def test_the_adjoint_passes_the_dot_test(shape, bins):
    rng = np.random.default_rng(0)
    kernels = [lopsided(rng.integers(2, 6, len(shape)), seed) for seed in range(3)]
    trusted = rng.random((3, *np.floor_divide(shape, bins))) > 0.2
    operator = joint(shape, bins, kernels, rng.uniform(-1, 1, (3, len(shape))), trusted)
    x, y = rng.standard_normal(operator.geometry.domain), rng.standard_normal(trusted.shape)
    assert np.vdot(operator.forward(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)), 1e-10)


@pytest.mark.parametrize("bins", [(1, 1), (2, 2), (3, 2), (1, 2, 2)])
def test_it_shifts_blurs_and_bins(bins):
    shape, kernel = (24,) * len(bins), psf.gaussian([1.3] * len(bins))
    shifts = np.random.default_rng(1).uniform(-1, 1, (2, len(bins)))
    operator = joint(shape, bins, [kernel] * 2, shifts)
    x = np.zeros(operator.geometry.domain)
    x[operator.geometry.frame_in_domain] = stars(shape, [[11.0] * len(bins)], [1], 1.2)
    for seen, shift in zip(operator.forward(x), shifts, strict=True):
        moved = signal.convolve(stars(shape, [11 + shift], [1], 1.2), kernel, "same")
        assert np.abs(seen - downscale_local_mean(moved, bins)).max() < 2e-3 * seen.max()
