"""A PSF that varies, measured on stars and beads."""

from functools import cache

import dask.array as da
import numpy as np
import pytest

from napari_l1deblur import psf, restore
from napari_l1deblur.engine.diagnosis.blur.find import find
from napari_l1deblur.engine.diagnosis.stars import across
from napari_l1deblur.engine.optics.widths import outline
from napari_l1deblur.engine.planning.channel_psfs import find_each
from tests.scenes import noisy, stars
from tests.star_fields import corner_stars, smeared_field, star_field

smeared = cache(smeared_field)


def test_with_no_psf_corner_stars_come_out_round_and_keep_their_flux():
    image, truth, places = smeared()
    result = restore(image)
    assert isinstance(result.recipe.psf, psf.Varying) and "varies across it" in result.message
    (corners, fluxes), (middle, _) = corner_stars(result.image, truth, places)
    assert np.median(corner_stars(image, truth, places)[0][0]) > 1.15 > np.median(corners)
    assert np.median(corners) < 1.05 * np.median(middle)
    assert np.median(fluxes) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("seed", [0, 3])
def test_stars_that_are_drawn_out_very_far_are_still_taken_for_stars(seed):
    assert isinstance(find(smeared(seed, 1.6, 400, 260)[0]).kernel, psf.Varying)


@pytest.mark.parametrize("options", [{}, {"count": 5}, {"count": 20, "galaxies": 80}])
def test_sources_that_show_no_variation_give_the_usual_psf(options):
    image, _ = star_field(**options)
    varying = psf.from_sources(image, varying=True)
    assert varying.kernels.shape[:2] == (1, 1)
    runs = (restore(image[:64, :64], each) for each in (varying, psf.from_sources(image)))
    np.testing.assert_array_equal(*(run.image for run in runs))


def test_windows_of_a_large_lazy_image_show_the_smear_where_it_is(monkeypatch):
    monkeypatch.setitem(across._MOST_PIXELS, 2, 280**2)
    image, _, _ = smeared(1, size=420, count=260)
    varying = psf.from_sources(da.from_array(image, 100), varying=True)
    assert varying.field == (420, 420)
    for place, angle in (((40, 40), 45), ((40, 380), 135)):
        long, short, found = outline(varying.at(place))
        assert long / short == pytest.approx(1 + 0.9 * 0.81**2, rel=0.08)
        assert found % 180 == pytest.approx(angle, abs=6)


def test_beads_at_many_depths_show_how_the_psf_spreads():
    rng, shape = np.random.default_rng(0), (50, 120, 120)
    places = [(rng.uniform(8, 42), y, x) for y in range(10, 120, 20) for x in range(10, 120, 20)]
    stack = sum(stars(shape, np.array([p]), [3e4], 1.0 + p[0] / 100) for p in places)
    varying = psf.from_sources(noisy(stack, 1), varying=True)
    assert [len(nodes) for nodes in varying.nodes[1:]] == [1, 1]
    for z in (12, 38):
        expected = [2.355 * (1.0 + z / 100)] * 3
        assert psf.fwhm(varying.at((z, 0, 0))) == pytest.approx(expected, rel=0.05)


def test_each_channel_is_judged_alone_and_a_steady_field_is_not_searched(monkeypatch):
    steady = smeared(2, 0)[0]
    psfs, _, origins = find_each(np.stack([smeared()[0], steady]), (1, 2), 0)
    assert [type(each) for each in psfs] == [psf.Varying, np.ndarray]
    assert [origin.nodes > 1 for origin in origins] == [True, False]
    monkeypatch.setattr(across, "fit_variation", None)
    assert find(steady).origin.source == "points"
