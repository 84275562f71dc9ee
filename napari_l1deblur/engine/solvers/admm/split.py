"""What every term of ADMM shares: a copy ``z = K x`` with its multiplier and penalty."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...arrays import Array, dot
from ...cores import compiled, over_rows
from ...operators.transforms import Transform

RELAXATION = 1.8
_SAMPLES = 30_000


class Split:
    """A term ``f(K x)``, held as ``point = z + u`` and ``pull = z - u``.

    Here u is the scaled multiplier. One update moves the point toward ``K x``, sets z to the
    proximal map of the point, and leaves the pull, which the linear step fits ``K x`` to.
    """

    # Penalty over the ratio that `rebalance` measures. Found by trial; the optimum is flat.
    balance = 0.5

    def __init__(self, start: Array, penalty: float) -> None:
        self.point = np.array(start, order="C")
        self.pull = self.point.copy()
        self.penalty = penalty
        self.value = 0.0  # f(K x)
        self.gap = 0.0  # ‖K x - z‖² before the last update
        # An odd stride samples every column of an image whose width is a power of two.
        self._sample = slice(None, None, self.point.size // _SAMPLES * 2 + 1)
        self._last = self._sampled()

    def rebalance(self) -> None:
        """Move the penalty toward the ratio of how far the multiplier and z have travelled."""
        now = self._sampled()
        primal, dual = (dot(a - b, a - b) for a, b in zip(now, self._last, strict=True))
        self._last = now
        if primal > 0 and dual > 0:
            wanted = self.balance * math.sqrt(dual / primal)
            self.set_penalty(self.penalty * min(max((wanted / self.penalty) ** 0.5, 0.25), 4))

    def set_penalty(self, penalty: float) -> None:
        point, pull = self.point.reshape(-1), self.pull.reshape(-1)
        factor = point.dtype.type((self.penalty / penalty - 1) / 2)
        over_rows(lambda *part: _rescale(point, pull, factor, *part), point.size, point.size)
        self.penalty = penalty

    def _sampled(self) -> tuple[Array, Array]:
        point, pull = (a.reshape(-1)[self._sample] for a in (self.point, self.pull))
        return point + pull, self.penalty * (point - pull)

    def _update_with(self, image: Array, prox: Callable[[Array], Array]) -> None:
        """One update in plain NumPy, for terms with no compiled loop."""
        move = self.point + self.pull
        move *= -0.5
        move += image
        self.gap = dot(move, move)
        move *= RELAXATION
        self.point += move
        np.multiply(prox(self.point), 2, out=self.pull)
        self.pull -= self.point


class Term(Split, ABC):
    """A prior or a constraint."""

    @abstractmethod
    def gram(self, transform: Transform) -> Array | float:
        """Eigenvalues of ``KᵀK``."""

    @abstractmethod
    def update(self, x: Array) -> None: ...

    @abstractmethod
    def add_pull(self, rhs: Array) -> None:
        """``rhs += penalty Kᵀ pull``."""


class PriorTerm(Term):
    @abstractmethod
    def vanishes(self) -> Array:
        """Pixels of the grid at which the term is zero."""


@compiled
def relax(image: Array, point: Array, pull: Array) -> float:
    """Move one row of the point toward ``K x``; return the squared gap."""
    half, relaxation, gap = np.float32(0.5), np.float32(RELAXATION), image[0] * np.float32(0)
    for i in range(image.size):
        move = image[i] - half * (point[i] + pull[i])
        gap += move * move
        point[i] += relaxation * move
    return gap  # type: ignore[no-any-return]


@compiled
def _rescale(point: Array, pull: Array, factor: float, first: int, last: int) -> None:
    """Scale the multiplier, and leave z as it is."""
    points, pulls = point[first:last], pull[first:last]
    for i in range(points.size):
        shift = factor * (points[i] - pulls[i])
        points[i] += shift
        pulls[i] -= shift
