import numpy as np
import pytest

from napari_l1deblur.engine.solvers.lasso.pairs import Pairs


def test_each_step_is_that_of_the_dense_bfgs_update():
    rng, n = np.random.default_rng(0), 1100
    hessian, x = rng.uniform(0.5, 1.5, n), rng.standard_normal(n)
    pairs, kept = Pairs(x, 2), []
    for _ in range(5):
        inverse = np.eye(n)
        if kept:
            s, y = kept[-1]
            inverse *= s @ y / (y @ y)
        for s, y in kept[-2:]:
            turn = np.eye(n) - np.outer(s, y) / (s @ y)
            inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
        s, y = pairs.step(hessian * x)
        assert s == pytest.approx(-inverse @ (hessian * x), abs=1e-10)
        x += s
        y[:] = hessian * s
        pairs.keep()
        kept.append((s.copy(), y.copy()))
