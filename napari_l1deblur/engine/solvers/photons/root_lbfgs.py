"""L-BFGS on the square root of the image, and on its points if it has any.

With ``x = u²`` there is no constraint left, and photon noise has the same curvature at every
brightness, so a bright star converges as fast as the sky around it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array, on_all_cores
from ...cores import compiled
from ...operators.pooled import PooledNorm
from ...problem import PointsOnSmooth, Pooled, Problem, ShiftedPoisson
from ..lbfgs import lbfgs
from ..loop import Solution, Step, Steps, solution
from .counts import Counts
from .points import PointUnknowns

# A point's light and the smooth light under it move together. Without this, both overshoot.
_POINTS_STIFFNESS = 3.0


class _Point(NamedTuple):
    objective: float
    gradient: Array
    curvature: Array
    residual: float


def root_lbfgs(problem: Problem[ShiftedPoisson, Pooled | PointsOnSmooth]) -> Steps:
    """Minimise ``counts(u² + points) + weight roughness(u) + prior(points)``."""
    counts, start, prior = Counts(problem), problem.first(), problem.prior
    points = PointUnknowns(prior.points) if isinstance(prior, PointsOnSmooth) else None
    weight, power, epsilon, _, passes = prior.smooth if isinstance(prior, PointsOnSmooth) else prior
    operator, shape, size = counts.operator, start.shape, start.size
    norm = PooledNorm("blend", operator, power, epsilon, passes=passes)
    variances = counts.variance.reshape(-1)[:: size // 2**18 | 1]
    noise = float(np.sqrt(np.median(variances) + 1e-3 * variances.mean()))
    bend = weight * float(norm.stencil.gram(problem.geometry.transform).mean())
    data_curvature = _data_curvature(counts, start, noise)
    # The root of the smooth part; then the points' numbers.
    unknowns = np.concatenate(
        [np.sqrt(start).reshape(-1), points.start.flat if points else []], dtype=start.dtype
    )
    gradient, curvature = np.empty_like(unknowns), np.empty_like(unknowns)
    u, by_u, of_u = (each[:size].reshape(shape) for each in (unknowns, gradient, curvature))

    def evaluate(_: Array) -> _Point:
        x = by_u  # It is free until the gradient is known.
        on_all_cores(np.square, u, x)
        if points:
            points.spots(unknowns[size:]).add_to(x)
        value, residual, slope = counts.evaluate(x)
        slope = counts.gradient(slope)
        if points:
            cost, gradient[size:] = points.evaluate(unknowns[size:], slope)
            curvature[size:] = _POINTS_STIFFNESS * points.curvature(unknowns[size:])
            value += cost
        on_all_cores(_chain, slope, u, by_u)
        roughness, weights = norm.value_and_weights(norm.stencil.energy(u, of_u), slope)
        norm.stencil.add_normal(u, weights, weight, by_u)
        on_all_cores(partial(_summed, u.dtype.type(bend)), weights, data_curvature, of_u)
        return _Point(value + weight * roughness, gradient, curvature, residual)

    def current() -> Solution:
        found = solution(u**2, flat=norm.flat(norm.stencil.energy(u)))
        spots = points.spots(unknowns[size:]) if points else None
        return found._replace(spots=spots, negligible=1e-3 * noise)

    del problem, start
    memory = 4 if u.ndim < 3 else 2  # In a stack, more pairs cost memory and gain little.
    for here, change in lbfgs(evaluate, unknowns, memory, roots=size):
        yield Step(here.objective, here.residual, current, change, glimpse=lambda at: u[at] ** 2)


@compiled
def _chain(by_x: Array, u: Array, by_u: Array) -> None:
    for i in range(u.size):
        by_u[i] = (u[i] + u[i]) * by_x[i]


@compiled
def _summed(bend: float, weights: Array, of_data: Array, curvature: Array) -> None:
    for i in range(weights.size):
        curvature[i] = bend * weights[i] + of_data[i]


def _data_curvature(counts: Counts, x: Array, noise: float) -> Array:
    """About the data term's curvature in the root; the blur lowers it for all but smooth moves."""
    light = counts.operator.forward(x)
    for part, own in zip(np.array_split(light, 8), np.array_split(counts.variance, 8), strict=True):
        part.clip(0, out=part)  # In parts, as the data of many exposures are large.
        part /= np.maximum(counts.gain * part + noise**2, own / 4) + 1e-30
    curvature = counts.operator.adjoint(light) * (1.5 if light.ndim < 3 else 0.75)
    return np.asarray(curvature.clip(0) + 1e-3 * abs(float(curvature.mean())) + 1e-20)
