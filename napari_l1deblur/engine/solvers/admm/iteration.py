"""The ADMM iteration."""

import itertools
import math
from collections import deque

import numpy as np

from ...arrays import Array, Region
from ...operators.geometry import Geometry
from ...schedule import Penalties
from ..loop import Solution, Step, Steps, relative_change, solution
from .constraints import Feasible
from .linear_step import LinearStep
from .split import PriorTerm, Split, Term

_FIRST_BALANCE, _BALANCE_GROWTH = 4, 1.5
_WINDOW = 6


def iterate(
    geometry: Geometry,
    linear: LinearStep,
    prior: PriorTerm,
    feasible: Feasible | None,
    penalties: Penalties,
) -> Steps:
    """Minimise ``data(A x) + prior(K x)`` over the feasible set.

    Over-relaxed ADMM (Eckstein and Bertsekas 1992) on the grid of the transform, so that the
    linear step is one division. Unobserved pixels are left free in the data split (Almeida and
    Figueiredo 2013). Penalties adapt at ever longer intervals, which keeps convergence, or
    follow the given ones as far as those go.
    """
    data = linear.fit
    terms: list[Term] = [prior, feasible] if feasible else [prior]
    splits: list[Split] = [data, *terms] if isinstance(data, Split) else [*terms]
    rhs = np.empty(geometry.grid, terms[0].z_plus_u.dtype)
    x = rhs

    def inverse_gram() -> Array:
        gram = linear.gram()
        for term in terms:
            gram += term.penalty * term.gram(geometry.transform)
        # A frequency that no term sees, such as an unsampled mean, stays at zero.
        return np.asarray(np.reciprocal(gram, out=gram, where=gram > 0))

    def current() -> Solution:
        image = x[geometry.support].copy()
        lower, upper = feasible.enforce(image) if feasible else (None, None)
        return solution(image, lower=lower, upper=upper, flat=prior.vanishes()[geometry.support])

    def glimpse(region: Region) -> Array:
        return x[geometry.support][region].copy()

    followed = _adapted(splits, (), penalties)
    inverse, next_balance = inverse_gram(), _FIRST_BALANCE
    recent = deque([math.inf], maxlen=_WINDOW)
    for iteration in itertools.count(1):
        x = rhs  # Lets go of the last iterate before the next is made.
        rhs.fill(0)
        for term in terms:
            term.add_pull(rhs)
        x = linear.solve(rhs, inverse)
        for term in terms:
            term.update(x)
        objective = data.value + prior.value
        gap = sum(split.penalty * split.gap for split in splits)
        # Data that are fitted exactly leave an objective of pure rounding error.
        rounding = x.size * float(np.finfo(x.dtype).eps)
        recent.append(objective)
        # The objective swings on its way down, so one small step proves nothing.
        drift = relative_change(max(recent), min(recent), rounding) / 2
        change = max(gap / max(objective, rounding), drift)
        yield Step(objective, data.residual, current, change, penalties=followed, glimpse=glimpse)
        if iteration >= next_balance:
            next_balance = max(iteration + _FIRST_BALANCE, int(iteration * _BALANCE_GROWTH))
            followed = _adapted(splits, followed, penalties)
            inverse = inverse_gram()


def _adapted(splits: list[Split], followed: Penalties, penalties: Penalties) -> Penalties:
    """Set the next penalties, and return the schedule followed so far."""
    # A tile may lack a split that the sample had, such as that of a mask.
    wanted = penalties[len(followed)] if len(followed) < len(penalties) else {}
    for split in splits:
        if (name := type(split).__name__) in wanted:
            split.set_penalty(wanted[name])
        elif followed:
            split.rebalance()
    return (*followed, {type(split).__name__: split.penalty for split in splits})
