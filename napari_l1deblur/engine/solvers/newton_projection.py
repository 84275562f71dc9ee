"""Newton projection methods for ``½‖A x - b‖² + Σ weight |x|`` (Landi 2015).

With ``x = u - v`` and ``y = (u, v) ≥ 0`` the problem is a quadratic programme. Each iteration
holds the variables of the ε-active set to their gradient, scales the others by a metric, and
searches along the projection arc by Armijo's rule (11). The methods differ in the metric.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Array, dot, norm
from ..cores import compiled, over_rows
from ..operators.blur import Blur
from .cg import conjugate_gradients
from .loop import Step, Steps
from .shrinkage import l1_norm, sparse_solution

# Turns the gradient of the free variables into their direction, in place; returns the number
# of inner iterations.
Metric = Callable[[Array, Array], int]

_ACTIVE_LIMIT = 1e-8
_ARMIJO = 1e-4
_HALVINGS = 40


def modified_metric(blur: Blur, tau: float, gamma: float) -> Metric:
    """MNP, equation (15): the Hessian with τ added to the block of the negative part."""
    response = 1 / (blur.power + gamma)

    def scale(g: Array, free: Array) -> int:
        g[1] += g[0]
        g[1] /= tau
        np.add(blur.filter(g[0], response), g[1], out=g[0])
        return 0

    return scale


def shifted_metric(blur: Blur, tau: float) -> Metric:
    """MNP2, equation (16): τ added to the whole diagonal."""
    response = 1 / (2 * blur.power + tau)

    def scale(g: Array, free: Array) -> int:
        # The sum u + v sees only τ, and the difference sees 2AᵀA + τ.
        even, odd = (g[0] + g[1]) / (2 * tau), blur.filter((g[0] - g[1]) / 2, response)
        g[0], g[1] = even + odd, even - odd
        return 0

    return scale


def exact_metric(blur: Blur, gamma: float) -> Metric:
    """Two-metric projection, equation (12): the free block of the Hessian, inverted by CG.

    The block is damped by γ. Undamped it is singular with a margin or a mask, and otherwise so
    ill-conditioned that CG restores the noise in one step.
    """

    def scale(g: Array, free: Array) -> int:
        # The block is singular where u and v are both free. Move the one that gains more.
        negative = free[1] & (~free[0] | (g[1] < g[0]))
        positive = free[0] & ~negative
        moving = positive | negative
        step, count = conjugate_gradients(
            lambda p: blur.adjoint(blur.forward(p)) * moving + gamma * p,
            g[0] * positive - g[1] * negative,
            tol=0.01,
            max_iter=100,
        )
        np.copyto(g[0], step, where=positive)
        np.copyto(g[1], -step, where=negative)
        return count

    return scale


def newton_projection(
    blur: Blur, data: Array, weight: Array | float, start: Array, metric: Metric
) -> Steps:
    y = np.stack([start.clip(0), (-start).clip(0)])
    x, gradient, direction, trial = start, np.empty_like(y), np.empty_like(y), np.empty_like(y)
    free = np.empty(y.shape, bool)
    residual = blur.forward(x) - data
    value = dot(residual, residual) / 2 + l1_norm(x, weight)
    weights = np.broadcast_to(np.asarray(weight, y.dtype), x.shape)
    rows = x.size // x.shape[-1]
    flat = [a.reshape(2, rows, -1) for a in (y, gradient, direction, free, trial)]
    sums, costs = np.empty((rows, 2)), np.ascontiguousarray(weights).reshape(rows, -1)

    def advance(length: float) -> tuple[float, float]:
        """Fill in the trial point; return the decrease it promises, and its penalty."""
        arguments = *flat, costs, y.dtype.type(length), sums
        over_rows(lambda *part: _advance(*arguments, *part), rows, y.size)
        return float(sums[:, 0].sum()), float(sums[:, 1].sum())

    while True:
        gradient[0] = blur.adjoint(residual)
        np.subtract(weights, gradient[0], out=gradient[1])
        gradient[0] += weights
        limit = min(_ACTIVE_LIMIT, norm(np.minimum(y, gradient, out=trial)))
        np.logical_or(y > limit, gradient <= 0, out=free)
        np.multiply(gradient, free, out=direction)
        inner = metric(direction, free)
        for halving in range(_HALVINGS):
            promised, penalty = advance(0.5**halving)
            candidate = trial[0] - trial[1]
            misfit = blur.forward(candidate)
            misfit -= data
            reached = dot(misfit, misfit) / 2 + penalty
            if value - reached >= _ARMIJO * promised:
                y[...], x, residual, value = trial, candidate, misfit, reached
                break
        squares = dot(residual, residual)
        objective = squares / 2 + l1_norm(x, weight)
        yield Step(objective, squares**0.5, partial(sparse_solution, x), inner_iterations=inner)


@compiled
def _advance(
    y: Array,
    gradient: Array,
    direction: Array,
    free: Array,
    trial: Array,
    costs: Array,
    length: float,
    sums: Array,
    first: int,
    last: int,
) -> None:
    zero = length * np.float32(0)
    for row in range(first, last):
        promised = penalty = zero
        for part in range(2):
            for i in range(y.shape[2]):
                here, slope, is_free = y[part, row, i], gradient[part, row, i], free[part, row, i]
                move = length * (direction[part, row, i] if is_free else slope)
                there = max(here - move, zero)
                trial[part, row, i] = there
                promised += slope * (move if is_free else here - there)
                penalty += costs[row, i] * there
        sums[row, 0], sums[row, 1] = promised, penalty
