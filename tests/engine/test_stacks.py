from dataclasses import replace

import numpy as np
import pytest

from napari_l1deblur import psf, restore, restore_tiled
from napari_l1deblur.engine.operators.blurs.convolution import Uniform
from tests import stacks
from tests.scenes import counted, psnr, stars


@pytest.fixture(scope="module")
def widefield():
    stack = stacks.observed(stacks.threads, (16, 64, 64), stacks.widefield(31, 49), 3000, 100)
    states = []
    return stack, restore(stack.image, stack.kernel, callback=states.append), states


def test_a_widefield_stack_beats_richardson_lucy_and_gets_no_false_alarm(widefield):
    stack, result, _ = widefield
    assert psnr(result.image, stack.truth) > psnr(stacks.lucy_with_momentum(stack), stack.truth) + 1
    assert not result.model.floor and not result.model.narrowing
    assert result.report.resolution_after < 0.7 * result.report.resolution_before


def test_a_run_ends_when_the_image_has_settled(widefield):
    stack, result, _ = widefield
    assert result.converged and "settled" in result.message
    model = replace(result.model, least_gain=0, tol=0, max_iter=3 * result.iterations)
    longer = restore(stack.image, stack.kernel, model, background=result.background)
    assert psnr(longer.image, stack.truth) < psnr(result.image, stack.truth) + 0.6


def test_progress_foresees_that_end(widefield):
    _, result, states = widefield
    assert 0.3 < states[result.iterations // 2].progress < 0.75 and states[-1].progress == 1


def test_the_thin_margin_costs_little(widefield, monkeypatch):
    stack, result, _ = widefield
    monkeypatch.setattr(Uniform, "with_thin_margin", lambda self: self)
    full = restore(stack.image, **vars(result.recipe))
    assert not np.array_equal(full.image, result.image)
    assert psnr(result.image, stack.truth) > psnr(full.image, stack.truth) - 0.7


def test_a_psf_with_too_much_haze_digs_no_moat():
    z, y, x = np.ogrid[-12:12, -40:40, -40:40]
    body = 4000.0 * ((2.5 * z) ** 2 + y**2 + x**2 < 12**2)
    hazy = stacks.widefield(23, 49)
    true = 0.4 * hazy + 0.6 * np.pad(
        psf.gaussian((1.5, 1.2, 1.2), (11, 9, 9)), [(6, 6), (20, 20), (20, 20)]
    )
    light = stacks.signal.fftconvolve(body, true, "same").clip(0)
    result = restore(np.random.default_rng(0).poisson(light + 200), hazy)
    radii, plane = np.hypot(y, x)[0], result.image[12]
    assert "more haze than the stack shows" in result.message
    assert plane[(radii > 16) & (radii < 24)].mean() > plane[radii > 34].mean() - 1


def test_a_dense_stack_under_a_psf_too_long_in_z_gets_no_floor():
    scene = np.zeros((20, 64, 64))
    scene[3:-3] = 400 + stacks.cells((14, 64, 64), np.random.default_rng(0)) * 3000
    image = counted(scene + 100, psf.gaussian((1.7, 1.7, 1.7)))
    assert not restore(image, psf.gaussian((2.1, 1.7, 1.7))).model.floor


def test_beads_are_fitted_as_points_but_puncta_among_fibres_are_not():
    rng, kernel, shape = np.random.default_rng(0), psf.gaussian((1.6, 1.1, 1.1)), (20, 64, 64)
    beads = stars(shape, rng.uniform(4, (16, 60, 60), (25, 3)), rng.uniform(1e5, 3e5, 25), 0.7)
    fibres = stacks.threads(shape, rng)
    fibres *= 0.15 * beads.max() / fibres.max()
    alone, among = (restore(counted(x + 50, kernel), kernel) for x in (beads, beads + fibres))
    assert alone.components is not None and among.components is None


@pytest.mark.parametrize("photons", [3e4, 3e6])
def test_the_side_lobes_of_bright_beads_do_not_pass_for_other_detail(photons):
    stack = stacks.observed(stacks.beads, (24, 96, 96), stacks.widefield(31, 49), photons, 100)
    assert restore(stack.image, stack.kernel).components is not None


def test_tiles_of_a_confocal_stack_agree_with_the_whole():
    kernel = psf.gaussian((1.6, 1.2, 1.2))
    image = stacks.observed(stacks.threads, (16, 128, 128), kernel, 500, 20).image
    whole, tiled = restore(image, kernel), restore_tiled(image, kernel, tile=64).compute()
    assert np.abs(tiled.image - whole.image).max() < 0.02 * np.ptp(whole.image)
