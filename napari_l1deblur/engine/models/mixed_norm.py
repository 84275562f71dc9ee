"""Least mixed norm and least absolute deviation (Fu, Ng, Nikolova and Barlow 2006)."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..observation import Observation
from ..operators.stencil import Stencil
from ..selection.evidence import Choice, evidence_weight
from ..selection.survey import Survey
from ..solvers.admm import assemble
from ..solvers.interior_point import Preconditioner, interior_point
from ..solvers.loop import Steps
from ..solvers.sparse_inverse import WIDEST_PSF
from . import fields
from .base import RobustModel
from .priors import PRIORS, admm_copies, admm_prior


@dataclass(frozen=True, kw_only=True)
class MixedNorm(RobustModel):
    """``½‖A x - b‖²`` (LMN) or ``‖A x - b‖₁`` (LAD), plus ``weight ‖R x‖₁``."""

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

    def check(self, kernel: Array) -> None:
        wanted = self.solver == "interior-point" and self.preconditioner == "sparse-inverse"
        if wanted and not _is_compact(kernel):
            raise ValueError(
                "The interior-point solver's sparse-inverse preconditioner is for 2D PSFs up "
                f"to {WIDEST_PSF} pixels wide, and this one has shape {kernel.shape}. "
                "Use solver='admm', or preconditioner='diagonal'."
            )

    def _automatic(self) -> tuple[str, ...]:
        return ("weight", "epsilon") if self.prior == "adaptive" else ("weight",)

    def resolve(self, survey: Survey) -> "MixedNorm":
        (crop, _), sigma = survey.trial(), survey.noise.sigma
        plain = replace(self, fidelity="l2", solver="admm")

        def trial(choice: Choice, start: Array | None) -> Steps:
            weight = choice.weight * sigma**2
            return replace(plain, weight=weight, epsilon=choice.epsilon).steps(crop, start)

        best, _ = evidence_weight(crop, PRIORS[self.prior].shape, (sigma / crop.scale) ** 2, trial)
        # Near zero, the ℓ1 term pulls like a square of variance 1.25 sigma.
        weight = best.weight * (sigma**2 if self.fidelity == "l2" else 1.25 * sigma)
        return replace(
            self,
            weight=weight if self.weight is None else self.weight,
            epsilon=self.epsilon or (best.epsilon if self.prior == "adaptive" else None),
        )

    def steps(self, seen: Observation, start: Array | None = None) -> Steps:
        assert self.weight is not None
        weight = self.weight / seen.scale**self.degree
        if self.solver == "interior-point":
            fitting: Preconditioner = "sparse-inverse" if _is_compact(seen.kernel) else "diagonal"
            return interior_point(
                seen,
                Stencil(PRIORS[self.prior].shape.order, seen.blur.geometry, seen.data.dtype),
                weight * seen.scale,
                absolute=self.fidelity == "l1",
                nonnegative=self.nonnegative,
                preconditioner=self.preconditioner or fitting,
            )
        grid = seen.start_on_grid(start)
        prior = admm_prior(self.prior, seen, weight, self.epsilon, grid)
        robust = self.fidelity == "l1"
        data = assemble.absolute(seen, grid) if robust else assemble.squares(seen, grid, prior)
        return assemble.constrained(seen, data, prior, grid, 0.0 if self.nonnegative else -np.inf)

    @property
    def degree(self) -> float:
        return 2.0 if self.fidelity == "l2" else 1.0

    @property
    def resists_outliers(self) -> bool:
        return self.outliers or self.fidelity == "l1"

    @property
    def needs_float64(self) -> bool:
        return self.solver == "interior-point"

    def copies(self, ndim: int) -> float:
        return 300 if self.solver == "interior-point" else admm_copies(self.prior, ndim)

    def describe(self) -> str:
        noise = "Gaussian noise" if self.fidelity == "l2" else "impulse noise"
        return f"{noise}, {PRIORS[self.prior].phrase} of weight {self.weight:.3g}{self._left_out()}"


def _is_compact(kernel: Array) -> bool:
    return kernel.ndim == 2 and max(kernel.shape) <= WIDEST_PSF
