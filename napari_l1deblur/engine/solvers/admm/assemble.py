"""Putting ADMM's terms together, with starting penalties taken from the data."""

import numpy as np

from ...arrays import Array
from ...observation import Observation
from ...operators.pooled import PooledNorm
from ...operators.stencil import Order, Stencil
from ..loop import Steps
from .constraints import Bound, Feasible
from .data_terms import Absolute, DataTerm, DiagonalSquares, Squares
from .iteration import admm
from .priors import Differences, Norm, Reweighted
from .split import Prior

_BOUND_PENALTY = 0.1  # As a share of the prior's.


def data_penalty(prior: Prior, curvature: float = 1.0) -> float:
    """Between the data term's curvature and the prior's penalty.

    Much above that, unobserved pixels cling to their start and a weak prior lets that ring.
    """
    return curvature * min(0.4 * (prior.penalty / curvature) ** 0.5, 0.15)


def squares(seen: Observation, start: Array, prior: Prior) -> DataTerm:
    if seen.blur.is_diagonal:
        return DiagonalSquares(seen.blur, seen.data)
    return Squares(seen.blur, seen.data, start, data_penalty(prior))


def absolute(seen: Observation, start: Array) -> DataTerm:
    typical = float(np.abs(np.diff(seen.data)).mean()) if seen.data.shape[-1] > 1 else 1.0
    return Absolute(seen.blur, seen.data, start, 1 / max(typical, 1e-3))


def differences(seen: Observation, order: Order, norm: Norm, weight: float, start: Array) -> Prior:
    geometry = seen.blur.geometry
    stencil = Stencil(order, geometry, start.dtype, on_grid=True)
    local = None
    if order == "identity" and seen.blur.coverage is not None:
        local = geometry.place(seen.blur.coverage, geometry.support)
    if norm == "quadratic":
        return Differences(stencil, norm, weight, start, max(weight, 1e-12), local)
    # Shrinkage works best with a threshold near the size of what it shrinks.
    typical = max(float(np.sqrt(stencil.energy(start).mean())), 1e-3)
    return Differences(stencil, norm, weight, start, max(weight, 1e-12) / typical, local)


def reweighted(
    seen: Observation, power: float, epsilon: float, weight: float, start: Array
) -> Prior:
    pooled = PooledNorm("blend", seen.blur, power, epsilon, on_grid=True)
    typical = float(np.exp(np.log(pooled.majorant(pooled.stencil.energy(start)).weights).mean()))
    return Reweighted(pooled, weight, start, max(weight, 1e-20) * typical / 2)


def constrained(
    seen: Observation,
    data: DataTerm,
    prior: Prior,
    start: Array,
    lower: Bound = -np.inf,
    upper: Bound = np.inf,
) -> Steps:
    geometry, feasible = seen.blur.geometry, None
    if np.isfinite(lower).any() or np.isfinite(upper).any() or Feasible.ties_padding(geometry):
        feasible = Feasible(geometry, lower, upper, start, _BOUND_PENALTY * prior.penalty)
    return admm(seen, data, prior, feasible)
