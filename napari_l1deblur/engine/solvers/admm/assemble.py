"""From a problem to ADMM's terms, with starting penalties taken from the data."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...operators.blurs.convolution import Convolution
from ...operators.blurs.varying import VaryingBlur
from ...operators.frames import Haar
from ...operators.pooled import PooledNorm
from ...operators.stencil import Stencil
from ...problem import (
    Absolute,
    Ball,
    Differences,
    Pooled,
    Problem,
    ShiftedPoisson,
    Squares,
    Wavelets,
)
from ...schedule import Penalties
from ..loop import Step, Steps
from .c_salsa import BallTerm, HaarSynthesis, held_to
from .constraints import Feasible
from .data_terms import AbsoluteTerm, DataTerm, DivergenceTerm, SquaresTerm
from .iteration import iterate
from .linear_step import Linearised, LinearStep, OnData, OnGrid, Unsplit
from .priors import DifferencesTerm, PooledTerm
from .split import PriorTerm

Convex = Problem[Squares | Absolute | Ball | ShiftedPoisson, Differences | Pooled | Wavelets]

_BOUND_PENALTY = 0.1  # As a share of the prior's.


def admm(problem: Convex, penalties: Penalties = ()) -> Steps:
    geometry, start, feasible = problem.geometry, problem.first_on_grid(), None
    prior = _prior_term(problem, start)
    linear = _linear_step(problem, start, prior.penalty)
    lower, upper = problem.lower, problem.upper
    if np.isfinite(lower).any() or np.isfinite(upper).any() or Feasible.ties_padding(geometry):
        feasible = Feasible(geometry, lower, upper, start, _BOUND_PENALTY * prior.penalty)
    steps = iterate(geometry, linear, prior, feasible, penalties)
    if isinstance(linear.fit, BallTerm):
        return held_to(linear.fit.radius, _with_weight(steps, linear.fit))
    return steps


def _with_weight(steps: Steps, ball: BallTerm) -> Iterator[Step]:
    for step in steps:
        yield replace(step, weight=1 / max(ball.multiplier, 1e-6))


def _prior_term(problem: Convex, start: Array) -> PriorTerm:
    prior, geometry = problem.prior, problem.geometry
    if isinstance(prior, Wavelets):
        penalty = prior.weight / max(float(np.std(start)) / 20, 1e-4)
        frame = Haar(start.shape, prior.levels)
        share = problem.coverage
        share = None if share is None else geometry.place(share, geometry.support)
        return HaarSynthesis(frame, prior.weight, start, penalty, share)
    if isinstance(prior, Pooled):
        norm = PooledNorm("blend", problem.operator, prior.power, prior.epsilon, on_grid=True)
        typical = float(np.exp(np.log(norm.majorant(norm.stencil.energy(start)).weights).mean()))
        return PooledTerm(norm, prior.weight, start, max(prior.weight, 1e-20) * typical / 2)
    stencil = Stencil(prior.order, geometry, start.dtype, on_grid=True)
    penalty, local = max(prior.weight, 1e-12), problem.stiffness_on(prior.order)
    if local is not None:
        continued = geometry.place if prior.order == "identity" else geometry.continued
        local = np.ascontiguousarray(continued(local, geometry.support))
    if prior.norm != "quadratic":
        # Shrinkage works best with a threshold near the size of what it shrinks.
        penalty /= max(float(np.sqrt(stencil.energy(start).mean())), 1e-3)
    return DifferencesTerm(stencil, prior.norm, prior.weight, start, penalty, local)


def _linear_step(problem: Convex, start: Array, prior_penalty: float) -> LinearStep:
    operator, geometry = problem.operator, problem.geometry
    if not isinstance(operator, Convolution | VaryingBlur):
        return OnData(operator, _data_term(problem, problem.data, problem.data, prior_penalty))
    plain = problem.weights is None and isinstance(problem.likelihood, Squares)
    if isinstance(operator, Convolution) and operator.is_diagonal and plain:
        return Unsplit(operator, problem.data)
    data = np.full(geometry.grid, np.nan, operator.dtype)
    trusted = True if problem.trusted is None else problem.trusted
    np.copyto(data[geometry.frame], problem.data, where=trusted)
    term = _data_term(problem, data, start, prior_penalty)
    if isinstance(operator, VaryingBlur):
        return Linearised(operator.on_grid(), term, start)
    return OnGrid(operator, term)


def _data_term(problem: Convex, data: Array, start: Array, prior_penalty: float) -> DataTerm:
    """``data`` and ``start`` are laid out like the split."""
    likelihood, geometry = problem.likelihood, problem.geometry

    def laid_out(values: Array) -> Array:
        return values if values.shape == data.shape else geometry.place(values, geometry.frame)

    if isinstance(likelihood, ShiftedPoisson):
        curvature = 1 / (float(likelihood.variance.mean()) or likelihood.gain**2)
        penalty = _data_penalty(prior_penalty, curvature)
        return DivergenceTerm(data, likelihood.gain, laid_out(likelihood.variance), start, penalty)
    roots = problem.root_weights
    roots = None if roots is None or roots.dtype == bool else laid_out(roots)
    if isinstance(likelihood, Ball):
        # The multiplier is about 10 / sigma for most images.
        penalty = min(math.sqrt(np.isfinite(data).sum()) / likelihood.radius, 1e4)
        return BallTerm(data, roots, start, penalty, likelihood.radius)
    if isinstance(likelihood, Absolute):
        typical = float(np.abs(np.diff(problem.data)).mean()) if problem.data.shape[-1] > 1 else 1
        return AbsoluteTerm(data, roots, start, 1 / max(typical, 1e-3))
    return SquaresTerm(data, roots, start, _data_penalty(prior_penalty, 1.0))


def _data_penalty(prior_penalty: float, curvature: float) -> float:
    """Between the data term's curvature and the prior's penalty.

    Much above that, unobserved pixels cling to their start and a weak prior lets that ring.
    """
    return float(curvature * min(0.4 * (prior_penalty / curvature) ** 0.5, 0.15))
