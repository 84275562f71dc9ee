"""Newton methods for least squares within bounds (Morini, Porcelli and Chan 2010).

They minimise ``q(x) = ½‖A x - b‖² + (weight/2)‖B x‖²`` by Newton's method on the optimality
condition ``D(x) g(x) = 0``, with strictly feasible iterates.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, dot, norm
from .cg import conjugate_gradients
from .loop import Solution, Step, Steps, relative_change, solution
from .tikhonov import Tikhonov

_GREY_LEVEL = 1 / 255  # The paper's constants are for images in 0-255.
_STEP_BACK = 0.9995
_CAUCHY_SHARE = 0.3
_CG_TOL, _CG_LIMIT = 0.05, 100


class Point(NamedTuple):
    x: Array
    gradient: Array
    above_lower: Array
    below_upper: Array
    damping: Array  # The diagonal E/D that equation (9) adds to the Hessian.
    near: float  # δₖ: how close to a bound counts as on it.


Direction = Callable[[Tikhonov, Point], tuple[Array, int]]


def reduced_direction(problem: Tikhonov, at: Point, preconditioned: bool) -> tuple[Array, int]:
    """Algorithm 3.1: send active pixels to their bound, and solve (12) for the others.

    A pixel is active only while its gradient points out of the box, or it could never leave.
    """
    to_lower, to_upper = _binding(at, at.near)
    free = ~(to_lower | to_upper)
    fixed = np.where(to_lower, -at.above_lower, np.where(to_upper, at.below_upper, 0))
    scaling = free / np.sqrt(1 + at.damping / problem.diagonal)
    step, count = conjugate_gradients(
        lambda p: (problem.hessian(p) + at.damping * p) * free,
        -(at.gradient + problem.hessian(fixed)) * free,
        _CG_TOL,
        _CG_LIMIT,
        (lambda r: scaling * problem.approximate_inverse(scaling * r)) if preconditioned else None,
    )
    return fixed + step, count


def interior_direction(problem: Tikhonov, at: Point) -> tuple[Array, int]:
    """Equation (10): the whole Newton system, scaled by ``S = (D / (D + E))^½``."""
    scaling = 1 / np.sqrt(1 + at.damping)
    step, count = conjugate_gradients(
        lambda p: scaling * problem.hessian(scaling * p) + (1 - scaling**2) * p,
        -scaling * at.gradient,
        _CG_TOL,
        _CG_LIMIT,
    )
    return scaling * step, count


def bounded_newton(problem: Tikhonov, direction: Direction) -> Steps:
    lower, upper = problem.lower, problem.upper
    room = np.minimum(_GREY_LEVEL, (np.asarray(upper) - lower) / 4)
    x = np.clip(problem.minimiser()[0], lower + room, upper - room)
    value, _ = problem.value(x)
    at = _point(problem, x)
    while True:
        newton, inner = direction(problem, at)
        x = x + _safeguarded(problem, at, newton)
        previous, (value, residual) = value, problem.value(x)
        at = _point(problem, x)
        change = relative_change(previous, value, problem.rounding)
        yield Step(value, residual, partial(_snapped, at), change, inner)


def projection(problem: Tikhonov) -> Steps:
    """The baseline: solve without bounds, then clip."""
    (unbounded, inner), lower, upper = problem.minimiser(), problem.lower, problem.upper
    x = np.clip(unbounded, lower, upper)
    yield Step(
        *problem.value(x), partial(solution, x, lower=x <= lower, upper=x >= upper), 0.0, inner
    )


def _point(problem: Tikhonov, x: Array) -> Point:
    gradient = problem.gradient(x)
    above, below = (x - problem.lower).clip(0), (problem.upper - x).clip(0)
    # Equation (5), in grey levels.
    slope, nearest = np.abs(gradient), np.minimum(above, below)
    clear = (slope * _GREY_LEVEL < nearest**2) | (nearest * _GREY_LEVEL < slope**2)
    damping = slope * clear / np.where(gradient < 0, below, above).clip(1e-14)
    projected = norm(np.clip(-gradient, -above, below))
    near = min(_GREY_LEVEL, (projected * _GREY_LEVEL) ** 0.5)
    return Point(x, gradient, above, below, damping, near)


def _binding(at: Point, near: Array | float) -> tuple[Array, Array]:
    return (at.above_lower <= near) & (at.gradient > 0), (at.below_upper <= near) & (
        at.gradient < 0
    )


def _safeguarded(problem: Tikhonov, at: Point, newton: Array) -> Array:
    """The projected Newton step (13), halved until it passes test (29); else the Cauchy step."""

    def curvature(p: Array) -> float:
        return dot(p, problem.hessian(p) + at.damping * p)

    def model(p: Array) -> float:
        return curvature(p) / 2 + dot(p, at.gradient)

    distance = np.where(at.gradient < 0, at.below_upper, at.above_lower)
    descent = -np.minimum(distance, 1) * at.gradient
    slope, bend = dot(descent, at.gradient), curvature(descent)
    if bend <= 0:
        return np.zeros_like(newton)
    reach = float((np.abs(descent) / distance.clip(1e-300)).max())
    length = min(-slope / bend, _STEP_BACK / reach if reach else np.inf)
    required = _CAUCHY_SHARE * (length * slope + length**2 * bend / 2)
    for halving in range(8):
        step = np.clip(newton / 2**halving, -at.above_lower, at.below_upper)
        step *= max(_STEP_BACK, 1 - norm(step) / _GREY_LEVEL)
        if model(step) <= required:
            return np.asarray(step)
    return np.asarray(length * descent)


def _snapped(at: Point) -> Solution:
    """Iterates only approach a bound: put on it the pixels that a gradient step would."""
    lower, upper = _binding(at, np.abs(at.gradient))
    x = at.x - np.where(lower, at.above_lower, 0) + np.where(upper, at.below_upper, 0)
    return solution(x, lower=lower, upper=upper)
