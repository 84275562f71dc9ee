from itertools import islice
from typing import NamedTuple

import numpy as np
import pytest
from scipy import optimize

from napari_l1deblur.engine.solvers import lbfgs


class Point(NamedTuple):
    objective: float
    gradient: np.ndarray
    curvature: np.ndarray


def test_it_finds_the_bottom_of_rosenbrocks_valley():
    x = np.array([-1.2, 1.0, -0.5, 0.8])
    points = lbfgs.lbfgs(lambda x: Point(optimize.rosen(x), optimize.rosen_der(x), np.ones(4)), x)
    objectives = [point.objective for point, _ in islice(points, 400)]
    assert (np.diff(objectives) <= 1e-12).all()
    np.testing.assert_allclose(x, 1, atol=1e-5)


def test_each_step_is_that_of_the_dense_bfgs_update():
    rng, n = np.random.default_rng(0), 1100  # Longer than one run of the compiled loops.
    hessian, curvature = rng.uniform(1, 2, n), rng.uniform(1, 2, n)
    x, pairs = rng.standard_normal(n), []
    before = x.copy()
    for _ in islice(
        lbfgs.lbfgs(lambda x: Point(x @ (hessian * x) / 2, hessian * x, curvature), x, 2), 5
    ):
        inverse = np.diag(1 / curvature)
        if pairs:
            s, y = pairs[-1]
            inverse *= s @ y / (y @ (y / curvature))
        for s, y in pairs[-2:]:
            turn = np.eye(n) - np.outer(s, y) / (s @ y)
            inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
        assert x - before == pytest.approx(-inverse @ (hessian * before), abs=1e-10)
        pairs.append((x - before, hessian * (x - before)))
        before = x.copy()
