"""Least mixed norm and least absolute deviation (Fu, Ng, Nikolova and Barlow 2006)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..diagnosis.evidence import Choice, evidence_weight
from ..observation import Observation
from ..operators.blurs.convolution import Uniform
from ..operators.operator import Blur
from ..problem import Absolute, Problem, Squares
from ..rules.probable import probable_weight
from ..rules.trial import Trial
from ..schedule import UNSCHEDULED, Schedule
from ..solvers.admm import admm
from ..solvers.interior_point import Preconditioner, interior_point
from ..solvers.loop import Steps
from ..solvers.sparse_inverse import WIDEST_PSF, is_compact
from . import fields
from .base import Refinements
from .diagnosed import Diagnosed
from .priors import PRIORS, posed_prior


@dataclass(frozen=True, kw_only=True)
class MixedNorm(Refinements, Diagnosed):
    """``½‖A x - b‖²`` (LMN) or ``‖A x - b‖₁`` (LAD), plus ``weight ‖R x‖₁``.

    Examples
    --------
    >>> from napari_l1deblur import MixedNorm, restore, samples
    >>> photo = samples.photograph()
    >>> model = MixedNorm(weight=0.1, prior="tv")
    >>> result = restore(photo.observed[100:164, 200:264], photo.psf, model)
    """

    title = "Mixed norm (LMN, LAD)"
    summary = "Keeps edges sharp and flat areas flat. For photographs and solid objects."

    weight: float | None = fields.weight()
    prior: str = fields.choice(
        ("tv", "gradient", "second", "hessian", "adaptive"),
        "tv and gradient favour flat areas, second and hessian smooth ramps; adaptive does both.",
    )
    fidelity: str = fields.choice(
        ("l2", "l1"), "l2 (LMN) suits even noise; l1 (LAD) ignores pixels that are far off."
    )
    nonnegative: bool = fields.flag(True, "Keep every pixel at or above the background.")
    epsilon: float | None = fields.number(
        None, "For the adaptive prior: differences below this are flat.", positive=True, expert=True
    )
    preconditioner: Preconditioner | None = fields.choice(
        ("sparse-inverse", "diagonal", "none"),
        "For the interior-point solver. Automatic: the sparse inverse where it applies.",
        expert=True,
        blank="auto",
    )
    solver: str = fields.solver("admm", "interior-point")
    tol: float = fields.tolerance(1e-5)
    max_iter: int = fields.iteration_limit(1000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.solver == "interior-point" and self.prior not in ("gradient", "second"):
            raise ValueError(
                f"The interior-point solver cannot use prior={self.prior!r}. "
                "Choose the prior 'gradient' or 'second', or solver='admm'."
            )

    def check(self, blur: Blur, weighted: bool) -> None:
        super().check(blur, weighted)
        if self.solver == "interior-point" and not isinstance(blur, Uniform):
            raise ValueError(
                "The interior-point solver cannot take a PSF that varies. Use solver='admm'."
            )
        kernel = blur.kernel
        wanted = self.solver == "interior-point" and self.preconditioner == "sparse-inverse"
        if wanted and not is_compact(kernel):
            raise ValueError(
                "The interior-point solver's sparse-inverse preconditioner is for 2D PSFs up "
                f"to {WIDEST_PSF} pixels wide, and this one has shape {kernel.shape}. "
                "Use solver='admm', or preconditioner='diagonal'."
            )

    def _automatic(self) -> tuple[str, ...]:
        return ("weight", "epsilon") if self.prior == "adaptive" else ("weight",)

    @property
    def _takes_stiffness(self) -> bool:
        return self.prior != "adaptive" and self.solver == "admm"

    @property
    def _takes_floor(self) -> bool:
        return self.nonnegative

    def _sieve_share(self, stars: float) -> float:
        return 1.0

    def resolve(self, trial: Trial) -> "MixedNorm":
        crop, sigma, shape = (
            self._trial_crop(trial),
            self._noise_in(trial),
            PRIORS[self.prior].shape,
        )
        plain = replace(self._unfinished(), fidelity="l2", solver="admm", resolution=None)

        def solve(weight: float, start: Array | None, epsilon: float | None = None) -> Steps:
            return replace(plain, weight=weight, epsilon=epsilon).steps(crop, start)

        def solve_choice(choice: Choice, start: Array | None) -> Steps:
            return solve(choice.weight * sigma**2, start, choice.epsilon)

        if crop.stiffness is None:
            best = evidence_weight(crop, shape, (sigma / crop.scale) ** 2, solve_choice).choice
            weight, epsilon = best.weight * sigma**2, best.epsilon
        else:
            weight, epsilon = probable_weight(crop, shape, sigma, solve)[0], None
        # Near zero, the ℓ1 term pulls like a square of variance 1.25 sigma.
        weight *= 1 if self.fidelity == "l2" else 1.25 / sigma
        return replace(
            self,
            weight=weight if self.weight is None else self.weight,
            epsilon=self.epsilon or (epsilon if self.prior == "adaptive" else None),
        )

    def pose(self, observation: Observation, start: Array | None = None) -> Problem[Any, Any]:
        assert self.weight is not None
        weight = self.weight / observation.scale**self.degree
        prior = posed_prior(self.prior, observation.scale, weight, self.epsilon)
        likelihood = Absolute() if self.fidelity == "l1" else Squares()
        return observation.posed(likelihood, prior, start, 0.0 if self.nonnegative else -np.inf)

    def solve(self, problem: Problem[Any, Any], schedule: Schedule = UNSCHEDULED) -> Steps:
        if self.solver == "admm":
            return admm(problem, schedule.penalties)
        return interior_point(problem, self.preconditioner)

    @property
    def degree(self) -> float:
        return 2.0 if self.fidelity == "l2" else 1.0

    @property
    def resists_outliers(self) -> bool:
        return self.outliers or self.fidelity == "l1"

    @property
    def needs_float64(self) -> bool:
        return self.solver == "interior-point"
