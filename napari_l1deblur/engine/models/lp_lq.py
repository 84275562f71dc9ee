"""ℓp-ℓq minimisation (Reichel 2018)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..diagnosis.evidence import PriorShape
from ..observation import Observation
from ..operators.filters import median_3x3
from ..problem import SmoothedNorm, SmoothedPower
from ..rules import validation
from ..rules.probable import pilot, pilot_residual, probable_weight
from ..rules.trial import Trial
from ..schedule import UNSCHEDULED, Schedule
from ..solvers import loop
from ..solvers.lp_lq.gks import gks
from ..solvers.lp_lq.irn import irn
from ..solvers.lp_lq.majorisation import LpLqProblem
from . import fields
from .diagnosed import Diagnosed
from .priors import PRIORS

_TRIAL_TOL, _TRIAL_ITERATIONS = 1e-4, 40


@dataclass(frozen=True, kw_only=True)
class LpLq(Diagnosed):
    """``(1/p)‖A x - b‖ₚᵖ + (weight/q)‖L x‖_q^q``, with ``|t|`` smoothed to ``√(t² + ε²)``.

    Examples
    --------
    >>> from napari_l1deblur import LpLq, restore, samples
    >>> photo = samples.photograph()
    >>> model = LpLq(weight=0.05, p=1, q=1)
    >>> result = restore(photo.observed[100:164, 200:264], photo.psf, model)
    """

    title = "Lp-Lq"
    summary = "Adjustable norms. With p of 1 or less it sees through hot and dead pixels."

    weight: float | None = fields.weight()
    p: float = fields.number(
        2.0,
        "Power of the data term: 2 for even noise, 1 or less for bad pixels.",
        positive=True,
        high=2,
    )
    q: float = fields.number(
        1.0, "Power of the prior: smaller keeps edges sharper.", positive=True, high=2
    )
    prior: str = fields.choice(
        ("tv", "gradient", "framelet", "identity"),
        "What is penalised: differences (tv, gradient), framelet details, or brightness.",
    )
    rule: str | None = fields.choice(
        ("evidence", "discrepancy", "decreasing", "cv", "mcv"),
        "How the weight is chosen when it is automatic.",
        expert=True,
        blank="auto",
    )
    epsilon: float | None = fields.number(
        None, "Smoothing of both norms, in the image's units.", positive=True, expert=True
    )
    levels: int = fields.integer(1, "Levels of the framelet prior.", low=1, high=6, expert=True)
    splits: int = fields.integer(
        1, "For cv and mcv: average the weight over this many splits.", low=1, expert=True
    )
    first_iterate: str = fields.choice(
        ("smoothed", "back-projection"),
        "The first iterate. The paper starts from the back-projection.",
        expert=True,
    )
    solver: str = fields.solver("memory-gradient", "fixed-gks", "adaptive-gks", "irn")
    tol: float = fields.tolerance(2e-5)
    max_iter: int = fields.iteration_limit(500)

    def _automatic(self) -> tuple[str, ...]:
        return ("weight", "epsilon")

    @property
    def _power(self) -> float:
        return self.q

    def _sieve_share(self, stars: float) -> float:
        return float(self.prior != "identity")

    def resolve(self, trial: Trial) -> "LpLq":
        model = self
        if self.epsilon is None:  # One grey level, as in the paper, unless that hides faint light.
            grey = trial.measured.contrast / 255
            model = replace(self, epsilon=min(grey, self._dark) if self.typical_light else grey)
        if model.weight is not None:
            return model
        model = replace(model, rule=self.rule or self._suited_rule(trial))
        return replace(model, weight=model._unfinished()._chosen_weight(trial, model))

    def _suited_rule(self, trial: Trial) -> str:
        if self.p < 2 and not self.outliers:
            return "mcv"
        if self.noise is not None and self.prior in ("tv", "gradient"):
            return "evidence"
        if self.p < 2:
            return "mcv"
        return "discrepancy" if self.outliers or not trial.measured.has_dense_outliers else "cv"

    def _probable_weight(self, crop: Observation, sigma: float) -> float:
        assert self.epsilon is not None
        if self.prior not in ("tv", "gradient"):
            raise ValueError(
                f"The rule 'evidence' cannot weigh prior={self.prior!r}. Choose the prior 'tv' or "
                "'gradient', or another rule."
            )
        squares = replace(self, p=2.0, solver="memory-gradient")

        def solve(weight: float, start: Array | None) -> loop.Steps:
            return replace(squares, weight=weight).steps(crop, start)

        factor = float(np.interp(self.q, (1, 2), (PRIORS[self.prior].shape.factor, 2.0)))
        shape = PriorShape("gradient", self.q, factor=factor)
        weight, _ = probable_weight(crop, shape, sigma, solve, self.epsilon)
        # For a typical residual, the data term curves like a square with this factor.
        return weight * float(np.hypot(sigma, self.epsilon)) ** (self.p - 2)

    def _chosen_weight(self, trial: Trial, whole: "LpLq") -> float:
        assert self.epsilon is not None
        sigma = self._noise_in(trial)
        if self.rule == "evidence":
            return self._probable_weight(whole._trial_crop(trial), sigma)
        by_residual = self.rule in ("discrepancy", "decreasing")
        # Outliers would swamp the residual, so the rules that look at it leave them out.
        crop = whole._trial_crop(trial, clean=self.outliers or by_residual, size=4)
        # At this weight the two terms curve equally, for typical residuals and differences.
        residual = float(np.hypot(sigma, self.epsilon))
        even = residual ** (self.p - 2) * (trial.measured.contrast / 20) ** (2 - self.q)
        # Outliers need some weight even where the other pixels have no noise.
        target = (sigma if self.p == 2 else residual) / crop.scale * crop.count**0.5
        if by_residual and crop.is_weighed:
            target = pilot_residual(crop, pilot(crop, sigma)[0])

        def solve(observation: Observation, weight: float, start: Array | None) -> loop.Run:
            steps = replace(self, weight=weight, solver="memory-gradient").steps(observation, start)
            return trial.run(observation, steps, _TRIAL_TOL, _TRIAL_ITERATIONS)

        # Too small a weight lets the fit chase outliers. Only "mcv" sees that coming.
        least = 0.0
        if self.p < 2 and self.rule != "mcv":
            least = replace(self, rule="mcv")._chosen_weight(trial, whole) / 2
        if self.rule == "discrepancy":
            problem = replace(self, weight=0.02 * even).pose(crop, crop.smooth_start())
            steps = gks(problem, adaptive=True, preconditioned=True, discrepancy=target)
            found = trial.run(crop, steps, 1e-4, 100).weight
            assert found is not None
            return max(0.02 * even * found / problem.prior.weight, least)
        weights = list(even * 0.5 ** np.arange(0 if self.p == 2 else 3, 16))
        weights = sorted({max(float(weight), least) for weight in weights}, reverse=True)
        if self.rule == "decreasing":
            return validation.decreasing(crop, weights, solve, target)
        if self.rule == "cv":
            rule = partial(validation.cross_validation, power=self.p)
        else:
            rule = partial(validation.modified_cross_validation)
        return float(np.mean([rule(crop, weights, solve, split=i) for i in range(self.splits)]))

    def pose(self, observation: Observation, start: Array | None = None) -> LpLqProblem:
        assert self.weight is not None and self.epsilon is not None
        if start is None and self.first_iterate == "back-projection":
            start = observation.operator.adjoint(observation.data)
        elif start is None:
            # With p < 2, a start that holds the outliers can lead to a minimum that keeps them.
            data = observation.data if self.p == 2 else median_3x3(median_3x3(observation.data))
            start = replace(observation, data=data).smooth_start()
        weight, epsilon = (
            self.weight * observation.scale ** (self.q - self.p),
            self.epsilon / observation.scale,
        )
        prior = SmoothedNorm(weight, self.prior, self.q, epsilon, self.levels)
        return observation.posed(SmoothedPower(self.p, epsilon), prior, start)

    def solve(self, problem: LpLqProblem, schedule: Schedule = UNSCHEDULED) -> loop.Steps:
        if self.solver == "irn":
            return irn(problem)
        adaptive, preconditioned = self.solver != "fixed-gks", self.solver == "memory-gradient"
        return gks(problem, adaptive=adaptive, preconditioned=preconditioned)

    @property
    def degree(self) -> float:
        return self.p

    @property
    def resists_outliers(self) -> bool:
        return self.outliers or self.p < 2
