"""The finishing stage. Nothing here is part of a model's objective."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..operators.kernels import smoothed
from ..problem import Problem
from ..solvers.loop import FREE, LOWER, Solution, Steps, solution
from .flux import with_light_of, with_residual, without_rectified_noise
from .resolution import at_resolution, beyond_finest, finest_variance


class Finish(NamedTuple):
    """The steps in their order, as a model's fields of the same names ask for them."""

    add_residual: bool
    keep_flux: bool
    sieve: float
    softening: float
    resolution: float | None


def finished(steps: Steps, problem: Problem[Any, Any], kernel: Array, finish: Finish) -> Steps:
    """The same steps, each of which finishes its solution when that is asked for."""
    problem = replace(problem, start=None)  # So that the solver can free it.

    def applied(minimiser: Any) -> Solution:
        return _finish(minimiser(), problem, kernel, finish)

    return (
        replace(step, solution=partial(applied, step.solution), minimiser=step.solution)
        for step in steps
    )


def _finish(found: Solution, problem: Problem[Any, Any], kernel: Array, finish: Finish) -> Solution:
    mode = "wrap" if problem.geometry.boundary == "periodic" else "reflect"
    if found.negligible is not None:
        found.x[found.x <= found.negligible] = 0
    if found.spots is not None:
        found = _with_points(found, problem, kernel, finish)
    else:
        if finish.add_residual:
            found = _spread(found, with_residual(problem, found.x, kernel))
        if found.negligible is not None:
            found.active_set[found.x == 0] = LOWER
    if finish.keep_flux or finish.sieve or finish.softening:
        x = without_rectified_noise(problem, found.x) if finish.keep_flux else found.x
        x = smoothed(x, finish.sieve, mode)
        if finish.softening:
            x = ndimage.gaussian_filter(x, finish.softening, mode=mode)
        found = _spread(found, x)
    if finish.resolution is None:
        return found
    widen = partial(at_resolution, fwhm=finish.resolution, noise=problem.faint, mode=mode)
    if found.points is None:
        return _spread(found, widen(found.x))
    points = smoothed(found.points, beyond_finest(finish.resolution), mode)  # Wide enough.
    x = widen(found.x - found.points) + points
    return _spread(found, x)._replace(points=points)


def _with_points(
    found: Solution, problem: Problem[Any, Any], kernel: Array, finish: Finish
) -> Solution:
    """The sum of both parts and the floor, with the data's flux and no spot narrower than asked."""
    smooth, spots = found.x, found.spots
    assert spots is not None
    points = spots.image(smooth.shape, smooth.dtype)
    if finish.add_residual:
        x = with_residual(problem, smooth, kernel, points)
    else:
        starless = replace(problem, data=problem.data - problem.operator.forward(points))
        x = without_rectified_noise(starless, smooth)
        spots = with_light_of(smooth - x, spots, problem)
    spots = spots.at_least(finest_variance(finish.resolution or 0.0))
    shown = spots.image(x.shape, x.dtype)
    flat = (found.active_set != FREE) & (shown <= found.negligible)
    whole = solution(x + shown + problem.prior.floor, lower=(x + shown) == 0, flat=flat)
    return whole._replace(points=shown)


def _spread(found: Solution, x: Array) -> Solution:
    """The solution with its light moved, which frees pixels that were at the bound."""
    active_set = np.where((found.active_set == LOWER) & (x != 0), FREE, found.active_set)
    return found._replace(x=x, active_set=active_set.astype(np.uint8))
