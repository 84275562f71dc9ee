"""L-BFGS on the square root of the image, and on its points if it has any.

With ``x = u²`` there is no constraint left, and photon noise has the same curvature at every
brightness, so a bright star converges as fast as the sky around it.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..operators.pooled import PooledNorm
from ..problem import PointsOnSmooth, Pooled, Problem, ShiftedPoisson
from .counts import Counts
from .flux import without_rectified_noise
from .lbfgs import Preconditioner, lbfgs
from .loop import Solution, Step, Steps, solution
from .points import PointUnknowns


class _Point(NamedTuple):
    unknowns: Array  # The root of the smooth part; then the points' numbers.
    objective: float
    gradient: Array
    residual: float
    prior_weights: Array
    flat: Array


def root_lbfgs(problem: Problem[ShiftedPoisson, Pooled | PointsOnSmooth]) -> Steps:
    """Minimise ``counts(u² + points) + weight roughness(u) + prior(points)``."""
    counts, start, prior = Counts(problem), problem.first(), problem.prior
    points = PointUnknowns(prior.points) if isinstance(prior, PointsOnSmooth) else None
    weight, power, epsilon, _ = prior.smooth if isinstance(prior, PointsOnSmooth) else prior
    operator, shape, size = counts.operator, start.shape, start.size
    norm = PooledNorm("blend", operator, power, epsilon)
    stack = np.empty((len(norm.stencil.components), *shape), start.dtype)

    def root(unknowns: Array) -> Array:
        return unknowns[:size].reshape(shape)

    def evaluate(unknowns: Array) -> _Point:
        u, gradient = root(unknowns), np.empty_like(unknowns)
        x = u * u
        if points:
            points.spots(unknowns[size:]).add_to(x)
        value, residual, slope = counts.evaluate(x)
        del x
        slope = operator.adjoint(slope)
        if points:
            cost, gradient[size:] = points.evaluate(unknowns[size:], slope)
            value += cost
        by_u = np.multiply(slope, u, out=root(gradient))
        by_u *= 2
        majorant = norm.majorant(norm.stencil.energy(u, stack))
        np.multiply(stack, majorant.weights, out=stack)
        norm.stencil.add_adjoint(stack, weight, by_u)
        objective = value + weight * majorant.value
        return _Point(unknowns, objective, gradient, residual, majorant.weights, majorant.flat)

    noise = float(np.sqrt(np.median(counts.variance) + 1e-3 * counts.variance.mean()))
    bend = weight * float(norm.stencil.gram(problem.geometry.transform).mean())
    data_curvature = _data_curvature(counts, start, noise)

    def preconditioner(at: _Point) -> Preconditioner:
        curvature = np.empty_like(at.unknowns)
        of_u = np.multiply(at.prior_weights, bend, out=root(curvature))
        of_u += data_curvature
        if points:
            curvature[size:] = points.curvature.reshape(-1)
        return lambda direction: np.divide(direction, curvature, out=direction)

    def current(at: _Point) -> Solution:
        x = root(at.unknowns) ** 2
        x[x <= 1e-3 * noise] = 0
        if not points or not isinstance(prior, PointsOnSmooth):
            return solution(x, lower=x == 0, flat=at.flat)
        spots = points.spots(at.unknowns[size:])
        starlight = problem.operator.forward(spots.image(shape, x.dtype))
        x = without_rectified_noise(replace(problem, data=problem.data - starlight), x)
        shown = spots.at_least(prior.shown_variance).image(shape, x.dtype)
        bare = shown <= 1e-3 * noise
        found = solution(x + shown + prior.floor, lower=(x + shown) == 0, flat=at.flat & bare)
        return found._replace(points=shown)

    first = np.concatenate(
        [np.sqrt(start).flat, points.start.flat if points else []], dtype=start.dtype
    )
    iterates = lbfgs(evaluate, first, preconditioner)
    problem = replace(problem, start=None)
    del start, first
    for here, change in iterates:
        yield Step(here.objective, here.residual, partial(current, here), change)


def _data_curvature(counts: Counts, x: Array, noise: float) -> Array:
    """About the data term's curvature in the root; the blur lowers it for all but smooth moves."""
    light = counts.operator.forward(x).clip(0)
    variance = np.maximum(counts.gain * light + noise**2, counts.variance / 4)
    curvature = 1.5 * counts.operator.adjoint(light / (variance + 1e-30))
    return np.asarray(curvature.clip(0) + 1e-3 * abs(float(curvature.mean())) + 1e-20)
