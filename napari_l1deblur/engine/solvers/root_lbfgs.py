"""L-BFGS (Liu and Nocedal 1989) on the square root of the image.

With ``x = u²`` there is no constraint left, and photon noise has the same curvature at every
brightness, so a bright star converges as fast as the sky around it.
"""

from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, add_scaled, dot
from ..operators.pooled import PooledNorm
from ..problem import Pooled, Problem, ShiftedPoisson
from .counts import Counts
from .loop import Solution, Step, Steps, relative_change, solution

_MEMORY = 4
_WINDOW = 5  # Single steps vary too much to judge convergence by.


class _Point(NamedTuple):
    root: Array
    objective: float
    residual: float
    gradient: Array
    prior_weights: Array
    flat: Array


def root_lbfgs(problem: Problem[ShiftedPoisson, Pooled]) -> Steps:
    """Minimise ``counts(u²) + weight prior(u)``."""
    counts, start, weight = Counts(problem), problem.first(), problem.prior.weight
    blur = counts.operator
    prior = PooledNorm("blend", blur, problem.prior.power, problem.prior.epsilon)
    stack = np.empty((len(prior.stencil.components), *start.shape), start.dtype)

    def evaluate(root: Array) -> _Point:
        value, residual, slope = counts.evaluate(root * root)
        majorant = prior.majorant(prior.stencil.energy(root, stack))
        gradient = blur.adjoint(slope)
        gradient *= root
        gradient *= 2
        np.multiply(stack, majorant.weights, out=stack)
        prior.stencil.add_adjoint(stack, weight, gradient)
        objective = value + weight * majorant.value
        return _Point(root, objective, residual, gradient, majorant.weights, majorant.flat)

    here = evaluate(np.sqrt(start))
    noise = float(np.sqrt(np.median(counts.variance) + 1e-3 * counts.variance.mean()))
    prior_curvature = weight * float(prior.stencil.gram(blur.geometry.transform).mean())
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    objectives = deque([np.inf], maxlen=_WINDOW)
    data_curvature = _data_curvature(counts, start, noise)
    length = 1.0
    while True:
        scaling = np.reciprocal(data_curvature + prior_curvature * here.prior_weights)
        direction = _two_loops(here.gradient, pairs, scaling, length)
        slope = dot(direction, here.gradient)
        for attempt in range(12 if slope > 0 else 0):
            there = evaluate(here.root - 0.3**attempt * direction)
            if there.objective <= here.objective - 1e-4 * 0.3**attempt * slope:
                s, y = there.root - here.root, there.gradient - here.gradient
                if (curvature := dot(s, y)) > 0:
                    pairs.append((s, y, curvature))
                    length = curvature / dot(y, scaling * y)
                here = there
                break
        else:
            pairs.clear()
        change = relative_change(objectives[0], here.objective, start.size * 1e-3) / _WINDOW
        objectives.append(here.objective)
        yield Step(here.objective, here.residual, partial(_solution, here, 1e-3 * noise), change)


def _data_curvature(counts: Counts, x: Array, noise: float) -> Array:
    """About the data term's curvature in the root; the blur lowers it for all but smooth moves."""
    light = counts.operator.forward(x).clip(0)
    curvature = 1.5 * counts.operator.adjoint(light / (counts.gain * light + noise**2 + 1e-30))
    return np.asarray(curvature.clip(0) + 1e-3 * abs(float(curvature.mean())) + 1e-20)


def _two_loops(
    gradient: Array, pairs: deque[tuple[Array, Array, float]], scaling: Array, length: float
) -> Array:
    direction, shares = gradient.copy(), []
    for s, y, curvature in reversed(pairs):
        shares.append(dot(s, direction) / curvature)
        add_scaled(direction, -shares[-1], y)
    direction *= scaling
    direction *= length
    for s, y, curvature in pairs:
        add_scaled(direction, shares.pop() - dot(y, direction) / curvature, s)
    return direction


def _solution(at: _Point, negligible: float) -> Solution:
    x = at.root**2
    dark = x <= negligible
    x[dark] = 0
    return solution(x, lower=dark, flat=at.flat)
