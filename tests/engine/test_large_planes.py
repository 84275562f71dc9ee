"""The shortcuts for large planes give what the plain way gives."""

import numpy as np
import pytest
from scipy import ndimage

from napari_l1deblur.engine.arrays import by_planes
from napari_l1deblur.engine.finishing.resolution import at_resolution
from napari_l1deblur.engine.observation import filled
from napari_l1deblur.engine.operators.filters import median_3x3


def test_strips_leave_no_seam():
    image = np.random.default_rng(0).lognormal(0, 2, (500, 700))
    median = ndimage.median_filter(image, 3, mode="nearest")
    np.testing.assert_array_equal(by_planes(median_3x3, image, 1), median)
    whole = at_resolution(image[None], 2.0, 0.1)[0]  # A stack's planes are taken whole.
    np.testing.assert_allclose(at_resolution(image, 2.0, 0.1), whole, atol=1e-6 * image.max())


@pytest.mark.parametrize("share", [0.002, 0.1])
@pytest.mark.parametrize("shape", [(90, 80), (12, 30, 31)])
def test_a_hole_gets_the_mean_of_its_trusted_neighbours(shape, share):
    rng = np.random.default_rng(0)
    image, trusted = rng.random(shape), rng.random(shape) > share
    trusted.flat[0] = trusted.flat[1] = False
    holed = np.where(trusted, image, np.nan)
    means = ndimage.generic_filter(holed, np.nanmean, 3, mode="constant", cval=np.nan)
    np.testing.assert_allclose(filled(holed, trusted), np.where(trusted, image, means))
