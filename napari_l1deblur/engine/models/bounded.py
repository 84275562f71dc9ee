"""Tikhonov restoration within bounds (Morini, Porcelli and Chan 2010)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..diagnosis.evidence import PriorShape
from ..observation import Observation
from ..operators.stencil import Order
from ..problem import Differences, Problem, Squares
from ..rules.probable import probable_weight
from ..rules.trial import Trial
from ..rules.validation import cross_validation
from ..schedule import UNSCHEDULED, Schedule
from ..solvers import bounded_newton as newton
from ..solvers.admm import admm
from ..solvers.loop import Run, Steps, run
from ..solvers.tikhonov import Tikhonov
from . import fields
from .diagnosed import Diagnosed


@dataclass(frozen=True, kw_only=True)
class Bounded(Diagnosed):
    """``½‖A x - b‖² + (weight/2)‖B x‖²`` with ``lower ≤ x ≤ upper``.

    The bounds are on x, the image less the background. Each may be a number, None, or an array
    that broadcasts to the image.

    Examples
    --------
    >>> from napari_l1deblur import Bounded, restore, samples
    >>> photo = samples.photograph()
    >>> model = Bounded(weight=0.002, lower=0, upper=255)
    >>> result = restore(photo.observed[100:164, 200:264], photo.psf, model)
    """

    title = "Bounded"
    summary = "A smooth result that stays within a known range of values."

    weight: float | None = fields.weight("Strength of the prior. Larger is smoother.")
    prior: Order = fields.choice(
        ("gradient", "identity"), "gradient penalises differences; identity, brightness."
    )
    lower: Array | float | None = fields.number(
        0.0, "Least value of a pixel, less the background.", blank="none", arrays=True
    )
    upper: Array | float | None = fields.number(
        None, "Greatest value of a pixel, less the background.", blank="none", arrays=True
    )
    preconditioned: bool = fields.flag(
        True, "For reduced-newton: precondition its CG. The paper does not.", expert=True
    )
    solver: str = fields.solver("admm", "reduced-newton", "interior-newton", "projection")
    tol: float = fields.tolerance(1e-6)
    max_iter: int = fields.iteration_limit(300)

    def __post_init__(self) -> None:
        super().__post_init__()
        lower, upper = self._limits()
        if np.any(lower > upper) or np.any(lower == np.inf) or np.any(upper == -np.inf):
            raise ValueError("lower exceeds upper, so no image lies within the bounds.")

    def _limits(self) -> tuple[Array | float, Array | float]:
        lower = -np.inf if self.lower is None else self.lower
        return lower, np.inf if self.upper is None else self.upper

    @property
    def _power(self) -> float:
        return 2.0

    @property
    def _takes_floor(self) -> bool:
        return not self.arrays() and self.lower == 0 and self.upper is None

    def _sieve_share(self, stars: float) -> float:
        return float(self._takes_floor)

    def resolve(self, trial: Trial) -> "Bounded":
        crop, region = self._trial_crop(trial), trial.crop()[1]
        cut = replace(self._unfinished().with_arrays(lambda bound: bound[region]), solver="admm")

        def steps(observation: Observation, weight: float, start: Array | None) -> Steps:
            return replace(cut, weight=weight).steps(observation, start)

        # Under an even prior, brightness is far from the zero-mean law that evidence assumes.
        if self.prior == "identity" and crop.stiffness is None:

            def solve(observation: Observation, weight: float, start: Array | None) -> Run:
                return run(steps(observation, weight, start), 1e-4, 20)

            weights = list(np.geomspace(0.3, 1e-5, 14))
            # This prior leaves noise that the blur hides from a prediction, hence the factor.
            return replace(self, weight=5 * cross_validation(crop, weights, solve, 2, folds=2))
        shape, noise = PriorShape(self.prior, power=2.0, factor=2.0), self._noise_in(trial)
        return replace(self, weight=probable_weight(crop, shape, noise, partial(steps, crop))[0])

    def pose(
        self, observation: Observation, start: Array | None = None
    ) -> Problem[Squares, Differences]:
        assert self.weight is not None
        lower, upper = (
            _on_domain(bound / observation.scale, observation) for bound in self._limits()
        )
        prior = Differences(self.weight, self.prior, "quadratic")
        return observation.posed(Squares(), prior, start, lower, upper)

    def solve(
        self, problem: Problem[Squares, Differences], schedule: Schedule = UNSCHEDULED
    ) -> Steps:
        if self.solver == "admm":
            return admm(problem, schedule.penalties)
        if self.solver == "projection":
            return newton.projection(Tikhonov(problem))
        if self.solver == "interior-newton":
            return newton.bounded_newton(Tikhonov(problem), newton.interior_direction)
        reduced = partial(newton.reduced_direction, preconditioned=self.preconditioned)
        return newton.bounded_newton(Tikhonov(problem), reduced)

    def confine(self, x: Array) -> Array:
        return np.asarray(np.clip(x, *self._limits(), out=x, casting="same_kind"))

    @property
    def needs_float64(self) -> bool:
        # These iterates close in on a bound by a factor of 2000 a step, without reaching it.
        return self.solver.endswith("newton")


def _on_domain(bound: Array | float, observation: Observation) -> Array | float:
    """A bound on the frame, continued into the unknown margin."""
    if not isinstance(bound, np.ndarray):
        return bound
    geometry = observation.operator.geometry
    return geometry.pad(bound.astype(observation.data.dtype), geometry.frame, "edge")[
        geometry.support
    ]
