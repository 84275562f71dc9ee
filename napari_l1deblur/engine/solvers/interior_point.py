"""Primal-dual interior-point method for LAD and LMN (Fu, Ng, Nikolova and Barlow 2006).

Each ℓ1 term ``‖K x - c‖₁`` becomes ``K x - c = plus - minus`` with both parts non-negative,
which gives a linear (LAD) or quadratic (LMN) programme. Newton's equations for the central path
reduce to one positive definite system in x, (2.14) or (3.11), which is solved by CG.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from ..arrays import Array, dot, norm, total
from ..operators.blurs.convolution import Convolution
from ..operators.stencil import Stencil
from ..problem import Absolute, Differences, Problem, Squares
from .cg import Map, conjugate_gradients
from .loop import Solution, Step, Steps, solution
from .sparse_inverse import is_compact, sparse_inverse

Preconditioner = Literal["sparse-inverse", "diagonal", "none"]

_INSIDE = 0.05
_STEP_BACK = 0.95
_CG_LIMIT = 3000
# The sparse inverse takes the next bandwidth once CG needs more iterations than this.
_WIDEN_AFTER = (15, 25, 40, 60)


class _AbsoluteTerm:
    """``‖K x - c‖₁``, with multiplier λ. The dual slacks of its parts are 1 + λ and 1 - λ."""

    def __init__(self, forward: Map, adjoint: Map, misfit: Array, multiplier: float) -> None:
        self.forward, self.adjoint = forward, adjoint
        self.plus, self.minus = misfit.clip(0) + _INSIDE, (-misfit).clip(0) + _INSIDE
        self.multiplier = np.full_like(misfit, multiplier)

    def pairs(self) -> list[tuple[Array, Array]]:
        return [(self.plus, 1 + self.multiplier), (self.minus, 1 - self.multiplier)]

    @property
    def weights(self) -> Array:
        return np.asarray(1 / sum(part / slack for part, slack in self.pairs()))

    def pull(self, target: float) -> Array:
        plus, minus = (target / slack - part for part, slack in self.pairs())
        return np.asarray(plus - minus)

    def recover(self, step: Array, target: float) -> list[tuple[Array, Array]]:
        """Equations (2.16) and (3.12): the moves of each pair, which keep it feasible."""
        dual = self.weights * (self.pull(target) - self.forward(step))
        return [
            ((target - part * move) / slack - part, move)
            for (part, slack), move in zip(self.pairs(), (dual, -dual), strict=True)
        ]

    def move(self, moves: list[tuple[Array, Array]], primal: float, dual: float) -> None:
        self.plus += primal * moves[0][0]
        self.minus += primal * moves[1][0]
        self.multiplier += dual * moves[0][1]


class NewtonSystem:
    """``diag(barrier) + Aᵀ diag(data_weights) A + Rᵀ diag(prior_weights) R``."""

    def __init__(
        self,
        blur: Convolution,
        stencil: Stencil,
        barrier: Array,
        data_weights: Array,
        prior_weights: Array,
    ) -> None:
        self.blur, self.stencil, self.barrier = blur, stencil, barrier
        self.data_weights, self.prior_weights = data_weights, prior_weights

    def __call__(self, p: Array) -> Array:
        data = self.blur.adjoint(self.data_weights * self.blur.forward(p))
        return np.asarray(self.barrier * p + data + self.stencil.normal(p, self.prior_weights))

    def preconditioner(self, kind: Preconditioner, bandwidth: int) -> Map | None:
        if kind == "none":
            return None
        if kind == "sparse-inverse" and bandwidth > 0:
            return sparse_inverse(
                self.blur,
                self.stencil,
                self.barrier,
                self.data_weights,
                self.prior_weights,
                bandwidth,
            )
        geometry = self.blur.geometry
        squared = Convolution(self.blur.kernel**2, geometry.shape, geometry.boundary)
        diagonal = self.barrier + squared.adjoint(self.data_weights).clip(0)
        parts = self.stencil.components, self.stencil.boxes, self.prior_weights
        for taps, box, weights in zip(*parts, strict=True):
            counted = np.zeros_like(weights)
            counted[box] = weights[box]
            for offset, coefficient in taps.items():
                diagonal += coefficient**2 * np.roll(counted, offset, range(len(offset)))
        return partial(np.multiply, 1 / diagonal.clip(1e-300))


def interior_point(
    problem: Problem[Squares | Absolute, Differences],
    preconditioner: Preconditioner | None = None,
    inspect: Callable[[NewtonSystem, Array, float], object] | None = None,
) -> Steps:
    """``inspect`` sees each system, its right side and the CG tolerance."""
    assert isinstance(problem.operator, Convolution)  # The preconditioners read its kernel.
    if preconditioner is None:
        preconditioner = "sparse-inverse" if is_compact(problem.operator.kernel) else "diagonal"
    (blur, data), weight = problem.whitened(), problem.prior.weight
    stencil = Stencil(problem.prior.order, problem.geometry, data.dtype)
    absolute, nonnegative = isinstance(problem.likelihood, Absolute), bool(problem.lower == 0)
    weights = np.ones_like(data) if problem.weights is None else problem.weights.astype(data.dtype)
    x = problem.first().clip(_INSIDE if nonnegative else -np.inf)
    if nonnegative and not absolute:  # A positive residual makes the dual slack of x positive.
        x += max(float((problem.data - problem.operator.forward(x)).max()), 0) + _INSIDE
    prior = _AbsoluteTerm(
        lambda p: weight * stencil.forward(p),
        lambda q: weight * stencil.adjoint(q),
        weight * stencil.forward(x),
        0.0,
    )
    terms = [prior]
    if absolute:
        misfit = blur.forward(x) - data
        terms.append(_AbsoluteTerm(blur.forward, blur.adjoint, misfit, -0.5 * nonnegative))

    def lagrangian_gradient() -> Array:
        smooth = 0 if absolute else blur.adjoint(blur.forward(x) - data)
        return np.asarray(smooth - sum(term.adjoint(term.multiplier) for term in terms))

    # A pixel that no datum sees has no slack to start with; Newton's steps remove the excess.
    slack = lagrangian_gradient().clip(1e-3)

    def pairs() -> list[tuple[Array, Array]]:
        return [pair for term in terms for pair in term.pairs()] + [(x, slack)] * nonnegative

    centring, bandwidth, size = 0.1, 0, sum(part.size for part, _ in pairs())
    while True:
        duality = sum(dot(*pair) for pair in pairs()) / size
        target, gradient = centring * duality, lagrangian_gradient()
        system = NewtonSystem(
            problem.operator,
            stencil,
            slack / x if nonnegative else np.full_like(x, 1e-12),
            weights * terms[1].weights if absolute else weights,
            weight**2 * prior.weights,
        )
        rhs = sum(t.adjoint(t.weights * t.pull(target)) for t in terms) - gradient
        if nonnegative:
            rhs += target / x
        # What CG leaves lands in the slack of x, which is about as large as the duality measure.
        tol = min(0.01, 0.02 * duality * x.size**0.5 / max(norm(rhs), 1e-300))
        if inspect is not None:
            inspect(system, rhs, tol)
        inverse = system.preconditioner(preconditioner, bandwidth)
        step, inner = conjugate_gradients(system, rhs, tol, _CG_LIMIT, inverse)
        if bandwidth < len(_WIDEN_AFTER) and inner > _WIDEN_AFTER[bandwidth]:
            bandwidth += 1

        recovered = [term.recover(step, target) for term in terms]
        slack_step = gradient - slack
        for term, moves in zip(terms, recovered, strict=True):
            slack_step -= term.adjoint(moves[0][1])
        if not absolute:
            slack_step += blur.adjoint(blur.forward(step))
        all_moves = [m for moves in recovered for m in moves] + [(step, slack_step)] * nonnegative
        primal, dual = (
            min(_longest(pair[i], move[i]) for pair, move in zip(pairs(), all_moves, strict=True))
            for i in (0, 1)
        )
        if not absolute:
            primal = dual = min(primal, dual)
        x, slack = x + primal * step, slack + dual * slack_step
        for term, moves in zip(terms, recovered, strict=True):
            term.move(moves, primal, dual)
        centring = max(0.01, (1 - min(primal, dual)) ** 3)

        residual = blur.forward(x) - data
        fit = total(np.abs(residual)) if absolute else dot(residual, residual) / 2
        objective = fit + total(np.abs(prior.forward(x)))
        gap = sum(dot(*pair) for pair in pairs()) / max(objective, 1e-6 * x.size)
        stalled = "The interior-point steps stalled. Raise tol, or use solver='admm'."
        yield Step(
            objective,
            norm(residual),
            partial(_identified, x, slack if nonnegative else None, prior, weight),
            gap,
            inner,
            failure=stalled if max(primal, dual) < 1e-6 else "",
        )


def _longest(values: Array, move: Array) -> float:
    """The step length, at most 1, that keeps positive values positive."""
    return min(1.0, _STEP_BACK / max(float((-move / values).max()), 1e-300))


def _identified(x: Array, slack: Array | None, prior: _AbsoluteTerm, weight: float) -> Solution:
    """Of each complementary pair, the smaller one is on its way to zero."""
    flat = np.logical_and.reduce([(p <= weight * s).all(axis=0) for p, s in prior.pairs()])
    if slack is None:
        return solution(x, flat=flat)
    lower = x < np.minimum(slack, 1e-3)
    return solution(np.where(lower, 0, x), lower=lower, flat=flat)
