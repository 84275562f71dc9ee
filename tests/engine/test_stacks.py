from dataclasses import replace

import numpy as np
import pytest

from napari_l1deblur import psf, restore
from napari_l1deblur.engine.operators.blurs.convolution import Uniform
from tests import stacks
from tests.scenes import psnr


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
