"""Restoration under photon noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..diagnosis.background import floor_of_stack, smooth_floor
from ..diagnosis.evidence import Choice, evidence_weight
from ..observation import Observation
from ..operators.kernels import detail_power, lateral_sigma
from ..operators.operator import Blur
from ..problem import Problem, ShiftedPoisson
from ..rules.trial import Trial
from ..schedule import UNSCHEDULED, Schedule
from ..solvers.admm import admm
from ..solvers.loop import Steps
from ..solvers.photons.counts import Counts
from ..solvers.photons.richardson_lucy import richardson_lucy
from ..solvers.photons.root_lbfgs import root_lbfgs
from . import fields
from .base import Refinements, RobustModel
from .camera import Camera
from .priors import PRIORS, posed_prior, shape_of


@dataclass(frozen=True, kw_only=True)
class Poisson(Camera, Refinements, RobustModel):
    """Kullback-Leibler divergence of the counts from ``A x + background``, plus a prior; x ≥ 0.

    Examples
    --------
    >>> from napari_l1deblur import Poisson, restore, samples
    >>> cell = samples.cell()
    >>> model = Poisson(gain=1, read_noise=2, offset=0)
    >>> result = restore(cell.observed[100:164, 100:164], cell.psf, model)
    """

    title = "Poisson"
    summary = "For images limited by photon noise: fluorescence and star fields."

    weight: float | None = fields.weight()
    prior: str = fields.choice(
        ("roughness", "sparse-roughness", "oriented-roughness", "adaptive", "tv", "hessian"),
        "roughness suits a dark field, and sparse-roughness any scene; oriented-roughness also "
        "smooths along the lines of a flat image. The others suit full scenes.",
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
    sieve: float = fields.sieve()
    keep_flux: bool = fields.flag(
        False, "Adjust the faintest light until the result has the data's total flux.", expert=True
    )
    floor: bool = fields.flag(
        False, "Take the smooth light under the darkest places for background.", expert=True
    )
    psf_error: float = fields.psf_error()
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

    def check(self, blur: Blur, weighted: bool) -> None:
        super().check(blur, weighted)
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

    def resolve(self, trial: Trial) -> "Poisson":
        model = self.with_camera(trial)
        if model.is_resolved:
            return model
        return model.tuned(model.prepare(trial.crop()[0]))[0]

    def tuned(self, crop: Observation) -> tuple["Poisson", Array]:
        """For a known camera: the model with the weight that suits a crop, and its trial result."""
        plain = replace(self, add_residual=False, keep_flux=False, softening=0.0, sieve=0.0)
        plain = replace(plain, resolution=None, settled=0.0, least_gain=0.0)

        def solve_crop(choice: Choice, start: Array | None) -> Steps:
            return replace(plain, **choice._asdict()).steps(crop, start)

        variance = ndimage.gaussian_filter(self._counts(crop)[1].variance, 1.5)
        variance += 1e-3 * variance.mean() + 1e-30
        best, x, *_ = evidence_weight(
            crop, shape_of(self.prior, crop.data.ndim), variance, solve_crop
        )
        chosen = replace(
            self,
            weight=best.weight if self.weight is None else self.weight,
            epsilon=self.epsilon or (best.epsilon if self._is_pooled else None),
        )
        return chosen, x

    def misfit(self, crop: Observation, x: Array) -> float:
        """The mean squared residual of a trial's result, in σ²."""
        return 2 * Counts(self.pose(crop, x)).evaluate(x)[0] / crop.count

    def with_camera(self, trial: Trial) -> "Poisson":
        if self.solver != "richardson-lucy" or self.gain is not None or self.read_noise is not None:
            return super().with_camera(trial)
        noise = trial.noise  # The classic iteration, which the gain does not change.
        gain = noise.gain or noise.sigma**2 / max(noise.level, noise.sigma)
        return replace(self, gain=gain, read_noise=0.0, offset=self.offset or 0.0)

    def prepare(self, observation: Observation) -> Observation:
        observation = self._above_offset(super().prepare(observation))
        if not self.floor:
            return observation
        if observation.data.ndim < 3:
            return observation.less(
                observation.scale * smooth_floor(observation.data, observation.kernel)
            )
        noise = (
            float(np.quantile(super()._counts(observation)[1].variance.reshape(-1)[::11], 0.05))
            ** 0.5
        )
        return observation.less(
            observation.scale * floor_of_stack(observation.data, observation.kernel, noise)
        )

    def _counts(self, observation: Observation) -> tuple[Array, ShiftedPoisson]:
        data, (gain, variance) = super()._counts(observation)
        if self.psf_error:
            variance = variance + (
                self.psf_error * min(lateral_sigma(observation.kernel) ** 2, 1.0)
            ) ** 2 * detail_power(observation.data, observation.kernel, 13)
        return data, ShiftedPoisson(gain, variance)

    def pose(
        self, observation: Observation, start: Array | None = None
    ) -> Problem[ShiftedPoisson, Any]:
        data, likelihood = self._counts(observation)
        if start is None:
            start = observation.smooth_start(
                (float(likelihood.variance.mean()) or likelihood.gain**2) ** 0.5
            )
        prior = posed_prior(self.prior, observation.scale, self.weight or 0.0, self.epsilon)
        return observation.posed_in_counts(data, likelihood, prior, start)

    def solve(
        self, problem: Problem[ShiftedPoisson, Any], schedule: Schedule = UNSCHEDULED
    ) -> Steps:
        if self.solver == "richardson-lucy":
            return richardson_lucy(problem)
        if PRIORS[self.prior].shape.root:
            return root_lbfgs(problem, schedule.strides)
        return admm(problem, schedule.penalties)

    @property
    def has_thin_margin(self) -> bool:
        return PRIORS[self.prior].shape.root or self.solver == "richardson-lucy"
