"""Restoration under photon noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..observation import Observation
from ..operators.operator import Response
from ..pace import Schedule
from ..problem import Problem, ShiftedPoisson
from ..rules.diagnosis import Diagnosis, diagnose
from ..rules.evidence import Choice, evidence_weight
from ..rules.survey import Survey
from ..solvers.admm import admm
from ..solvers.counts import Counts
from ..solvers.flux import without_rectified_noise
from ..solvers.loop import FREE, LOWER, Solution, Steps
from ..solvers.richardson_lucy import richardson_lucy
from ..solvers.root_lbfgs import root_lbfgs
from . import fields
from .base import RobustModel
from .priors import PRIORS, admm_copies, posed_prior


@dataclass(frozen=True, kw_only=True)
class Poisson(RobustModel):
    """Kullback-Leibler divergence of the counts from ``A x + background``, plus a prior; x ≥ 0.

    A pixel of value y has variance ``gain (y - offset) + read_noise²``. The read noise enters
    as a shift of the counts, so with ``gain=0`` the data term is that of Gaussian noise.
    """

    title = "Poisson"
    summary = "For images limited by photon noise: fluorescence and star fields."

    weight: float | None = fields.weight()
    prior: str = fields.choice(
        ("roughness", "adaptive", "tv", "hessian"),
        "roughness suits stars and anything on a dark field; the others suit full scenes.",
    )
    gain: float | None = fields.number(None, "Image units per photon.", low=0)
    read_noise: float | None = fields.number(
        None, "Standard deviation of the camera's noise, in image units.", low=0
    )
    offset: float | None = fields.number(
        None, "The value of a pixel that received no light.", expert=True
    )
    epsilon: float | None = fields.number(
        None,
        "For the roughness and adaptive priors: differences below this are flat.",
        positive=True,
        expert=True,
    )
    softening: float = fields.number(
        0.0,
        "Smooth the result by a Gaussian this many pixels wide, so that no star is a single pixel.",
        low=0,
        high=10,
        expert=True,
    )
    keep_flux: bool = fields.flag(
        False, "Fade the faintest light until the result has the data's total flux.", expert=True
    )
    solver: str = fields.solver("accelerated", "richardson-lucy")
    tol: float = fields.tolerance(1e-6)
    max_iter: int = fields.iteration_limit(300)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gain == 0 and (self.read_noise == 0 or self.solver == "richardson-lucy"):
            raise ValueError(
                "gain=0 means Gaussian noise: it needs a read_noise above 0, and a solver other "
                "than richardson-lucy. Leave gain empty to have it estimated."
            )

    def check(self, response: Response, weighted: bool) -> None:
        super().check(response, weighted)
        if weighted and self.solver == "richardson-lucy":
            raise ValueError(
                "The richardson-lucy solver cannot take a variance for each pixel. "
                "Leave the variance out, or use solver='accelerated'."
            )

    def _automatic(self) -> tuple[str, ...]:
        camera = ("gain", "read_noise", "offset")
        if self.solver == "richardson-lucy":
            return camera
        return (*camera, "weight", "epsilon") if self._is_pooled else (*camera, "weight")

    @property
    def _is_pooled(self) -> bool:
        return PRIORS[self.prior].norm is None

    def resolve(self, survey: Survey) -> "Poisson":
        model = self._with_camera(survey)
        return model if model.is_resolved else model.tuned(survey)[0]

    def tuned(self, survey: Survey) -> tuple["Poisson", Diagnosis]:
        """The resolved model, and what its trial run showed."""
        model = self._with_camera(survey)
        crop = model._above_offset(survey.trial()[0])
        plain = replace(model, keep_flux=False, softening=0.0)

        def trial(choice: Choice, start: Array | None) -> Steps:
            return replace(plain, **choice._asdict()).steps(crop, start)

        counts = Counts(model.pose(crop))
        variance = ndimage.gaussian_filter(counts.variance, 1.5)
        variance += 1e-3 * variance.mean() + 1e-30
        best, x = evidence_weight(crop, PRIORS[self.prior].shape, variance, trial)
        chosen = replace(
            model,
            weight=best.weight if self.weight is None else self.weight,
            epsilon=self.epsilon or (best.epsilon if self._is_pooled else None),
        )
        return chosen, diagnose(counts, crop.kernel, x)

    def _with_camera(self, survey: Survey) -> "Poisson":
        """Fill in gain, read noise and offset, so that they agree with the measured noise."""
        gain, read_noise, offset = self.gain, self.read_noise, self.offset
        if gain is not None and read_noise is not None:
            return replace(self, offset=offset or 0.0)
        noise = survey.noise
        if self.solver == "richardson-lucy" and gain is None and read_noise is None:
            # The classic iteration, which the gain does not change.
            gain = noise.gain or noise.sigma**2 / max(noise.level, noise.sigma)
            return replace(self, gain=gain, read_noise=0.0, offset=offset or 0.0)
        if gain is None and read_noise is not None and noise.gain == 0:
            unexplained = max(noise.sigma**2 - read_noise**2, 0.01 * noise.sigma**2)
            gain = unexplained / max(noise.level - (offset or 0.0), noise.sigma)
        gain = noise.gain if gain is None else gain
        intercept = noise.intercept if gain == noise.gain else noise.sigma**2 - gain * noise.level
        # Counts cannot be negative, so the variance must not vanish above the darkest pixels.
        darkest = float(np.quantile(survey.measured.mended.image.reshape(-1)[::3], 0.001))
        intercept = max(intercept, -gain * darkest)
        if offset is None:
            # A camera's offset is positive, unless a level was subtracted from the image since.
            least = min(float(np.min(survey.whole.background)), 0.0)
            offset = max(((read_noise or 0.0) ** 2 - intercept) / gain, least) if gain else least
        if read_noise is None:
            read_noise = max(intercept + gain * offset, 0.0 if gain else noise.sigma**2) ** 0.5
        return replace(self, gain=gain, read_noise=read_noise, offset=offset)

    def as_fitted(self, seen: Observation) -> Observation:
        return self._above_offset(super().as_fitted(seen))

    def _above_offset(self, seen: Observation) -> Observation:
        """No scene is darker than the offset, so a lower background is raised to it."""
        return seen.less(max((self.offset or 0.0) - float(np.min(seen.background)), 0.0))

    def pose(self, seen: Observation, start: Array | None = None) -> Problem[ShiftedPoisson, Any]:
        data, likelihood = self._counts(seen)
        if start is None:
            start = seen.smooth_start(
                (float(likelihood.variance.mean()) or likelihood.gain**2) ** 0.5
            )
        prior = posed_prior(self.prior, seen.scale, self.weight or 0.0, self.epsilon)
        # The variances are the likelihood's own, so the weights only say which pixels count.
        return Problem(seen.operator, data, seen.trusted, likelihood, prior, start, 0.0)

    def _counts(self, seen: Observation) -> tuple[Array, ShiftedPoisson]:
        assert self.gain is not None and self.read_noise is not None and self.offset is not None
        gain = self.gain / seen.scale
        if seen.variance is not None and seen.sigma is not None:
            return seen.data, ShiftedPoisson(gain, (seen.sigma / seen.scale) ** 2 * seen.variance)
        dark = (self.gain * (seen.background - self.offset) + self.read_noise**2) / seen.scale**2
        dark = np.asarray(dark, seen.data.dtype)
        data = np.maximum(seen.data, -dark / gain) if gain else seen.data
        return data, ShiftedPoisson(gain, (gain * data + dark).clip(0))

    def solve(self, problem: Problem[ShiftedPoisson, Any], schedule: Schedule = ()) -> Steps:
        if self.solver == "richardson-lucy":
            steps = richardson_lucy(problem)
        else:
            steps = root_lbfgs(problem) if self.prior == "roughness" else admm(problem, schedule)
        if not self.keep_flux and not self.softening:
            return steps
        finish = partial(self._finished, replace(problem, start=None))
        return (replace(step, solution=partial(finish, step.solution)) for step in steps)

    def _finished(
        self, problem: Problem[ShiftedPoisson, Any], solution: Callable[[], Solution]
    ) -> Solution:
        x, active_set = solution()
        if self.keep_flux:
            x = without_rectified_noise(problem, x)
        if self.softening:
            mode = "wrap" if problem.geometry.boundary == "periodic" else "reflect"
            x = ndimage.gaussian_filter(x, self.softening, mode=mode)
            active_set[(active_set == LOWER) & (x > 0)] = FREE
        return Solution(x, active_set)

    @property
    def degree(self) -> float:
        return 0.0

    def copies(self, ndim: int) -> float:
        return 28 + 4 * ndim if self.prior == "roughness" else admm_copies(self.prior, ndim) + 2

    def describe(self) -> str:
        noise = f"photon noise (gain {self.gain:.3g})" if self.gain else "Gaussian noise"
        if self.solver == "richardson-lucy":
            return f"{noise}, Richardson-Lucy"
        prior = f"{PRIORS[self.prior].phrase} of weight {self.weight:.3g}"
        softened = ", softened as the PSF is wider than the sources" if self.softening else ""
        return f"{noise}, {prior}{self._left_out()}{softened}"
