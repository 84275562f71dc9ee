"""What a model poses and a solver is given, in units in which the data peak at 1."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from .arrays import Array
from .operators.geometry import Geometry
from .operators.operator import Operator, Weighted, coverage
from .operators.spots import Spots
from .operators.stencil import Order

Bound = Array | float
Norm = Literal["isotropic", "anisotropic", "quadratic"]

# Likelihoods, as functions of the weighted residual r.


class Squares(NamedTuple):
    """``½‖r‖²``."""


class Absolute(NamedTuple):
    """``‖r‖₁``."""


class SmoothedPower(NamedTuple):
    """``(1/p) Σ (r² + ε²)^(p/2)``."""

    p: float
    epsilon: float


class Ball(NamedTuple):
    """The constraint ``‖r‖ ≤ radius``."""

    radius: float


class ShiftedPoisson(NamedTuple):
    """The Kullback-Leibler divergence of counts, shifted by the noise that is not the photons'.

    ``variance`` is what each datum implies. With no gain the term is ``½ Σ r² / variance``.
    """

    gain: float
    variance: Array


# Priors. Those on intensity are weighted by the coverage.


class Differences(NamedTuple):
    """``weight Σ g(K x)`` over pixels, where g is ‖·‖₂, ‖·‖₁ or ½‖·‖₂²."""

    weight: float
    order: Order
    norm: Norm


class Pooled(NamedTuple):
    """``weight`` times the pooled norm of x or, as Good's roughness, of its square root."""

    weight: float
    power: float
    epsilon: float
    root: bool = False
    passes: int = 1
    is_oriented: bool = False


class PointPrior(NamedTuple):
    """Spots whose fluxes f cost ``Σ costs f``.

    Gaussian priors hold each to within the PSF's sigma of its start, and to about one width.
    """

    start: Spots
    costs: Array
    information: Array  # About the data term's curvature in each flux.
    blur_variances: Array  # The PSF's, on each axis.


class PointsOnSmooth(NamedTuple):
    """x is the sum of two parts. The problem's own start is that of the smooth one."""

    smooth: Pooled
    points: PointPrior
    floor: Array  # Light that was taken off the data, and that the solution gets back.


class Wavelets(NamedTuple):
    """``weight ‖c‖₁`` for Haar coefficients c that synthesise x."""

    weight: float
    levels: int


class SmoothedNorm(NamedTuple):
    """``(weight/q) Σ (|L x|² + ε²)^(q/2)``."""

    weight: float
    analysis: str  # "tv", "gradient", "framelet" or "identity"
    q: float
    epsilon: float
    levels: int


Likelihood = TypeVar("Likelihood", covariant=True)
Prior = TypeVar("Prior", covariant=True)


@dataclass(frozen=True, eq=False)
class Problem(Generic[Likelihood, Prior]):
    """Minimise ``likelihood(√weights (A x - data)) + prior(x)`` for ``lower ≤ x ≤ upper``.

    A bound is a number or an array of the unknown's shape.
    """

    operator: Operator
    data: Array  # Where a weight is 0 they must still be plausible, as they may be the start.
    weights: Array | None  # None for all 1; booleans if all are 0 or 1.
    likelihood: Likelihood
    prior: Prior
    start: Array | None = None  # By default the data.
    lower: Bound = -np.inf
    upper: Bound = np.inf
    stiffness: Array | None = None  # Multiplies the prior at each unknown.
    blur_sigmas: Array | float = 0.0  # The PSF's on each axis, for a preconditioner.

    @property
    def geometry(self) -> Geometry:
        return self.operator.geometry

    @property
    def trusted(self) -> Array | None:
        return None if self.weights is None else self.weights.astype(bool, copy=False)

    @cached_property
    def root_weights(self) -> Array | None:
        if self.weights is None or self.weights.dtype == bool:
            return self.weights
        return np.asarray(np.sqrt(self.weights))

    @cached_property
    def coverage(self) -> Array | None:
        return coverage(self.operator, self.trusted)

    def stiffness_on(self, order: str) -> Array | None:
        """What multiplies each term of a prior on these differences; None for all 1."""
        local = self.stiffness
        if order == "identity" and self.coverage is not None:
            return self.coverage if local is None else local * self.coverage
        if order == "gradient" and local is not None:
            for axis, n in enumerate(local.shape):  # Forward differences lie between pixels.
                local = np.sqrt(local * local.take(range(1, n + 1), axis, mode="clip"))
        return local

    @cached_property
    def faint(self) -> float:
        """A third of the noise, as the data's second differences show it."""
        bends = np.abs(np.diff(self.data.reshape(-1)[:100_000], 2))
        return float(np.median(bends)) / 5 if bends.size else 0.0

    def whitened(self) -> tuple[Operator, Array]:
        """The operator and the data with the weights taken into them."""
        if self.root_weights is None:
            return self.operator, self.data
        return Weighted(self.operator, self.root_weights), self.data * self.root_weights

    def first_on_grid(self) -> Array:
        """The first iterate, continued over the transform's grid."""
        if self.start is None:
            return self.geometry.continued(self.data, self.geometry.frame)
        return self.geometry.continued(self.start, self.geometry.support)

    def first(self) -> Array:
        return self.geometry.unknown_like(self.data) if self.start is None else self.start
