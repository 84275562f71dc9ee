"""The simplest image that fits the data to within the noise (C-SALSA)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..diagnosis.pixels.outliers import screened
from ..observation import Observation
from ..operators.stencil import Order
from ..problem import Ball, Differences, Squares, Wavelets
from ..rules.probable import pilot, pilot_residual
from ..rules.trial import Trial
from ..schedule import UNSCHEDULED, Schedule
from ..solvers.admm import admm
from ..solvers.admm.assemble import Convex
from ..solvers.loop import Steps
from . import fields
from .diagnosed import Diagnosed


@dataclass(frozen=True, kw_only=True)
class NoiseBound(Diagnosed):
    """Minimise ``φ(x)`` such that ``‖A x - b‖ ≤ epsilon``.

    Without an ``epsilon``, it is ``sigma √(m + 8√m)`` for m trusted pixels or samples.

    Examples
    --------
    >>> from napari_l1deblur import NoiseBound, restore, samples
    >>> photo = samples.photograph()
    >>> model = NoiseBound(sigma=1.5)
    >>> result = restore(photo.observed[100:164, 200:264], photo.psf, model)
    """

    title = "Noise bound"
    summary = "The simplest image that fits to within the noise. Also for MRI k-space."
    knob = "sigma"
    needs_pixels = False

    prior: str = fields.choice(
        ("tv", "l1", "haar"), "What is kept small: edges (tv), pixels (l1) or wavelets (haar)."
    )
    sigma: float | None = fields.number(
        None, "Standard deviation of the noise, in the image's units.", positive=True
    )
    epsilon: float | None = fields.number(
        None, "The bound on the residual's norm, instead of sigma.", positive=True, expert=True
    )
    levels: int = fields.integer(4, "Levels of the Haar frame.", low=1, high=8, expert=True)
    weight: float | None = fields.number(
        None,
        "Replaces the bound by a penalty of this weight, as tiles need.",
        positive=True,
        blank="none",
        expert=True,
    )
    solver: str = fields.solver("c-salsa")
    tol: float = fields.tolerance(1e-5)
    max_iter: int = fields.iteration_limit(500)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sigma is not None and self.epsilon is not None:
            raise ValueError("Give sigma or epsilon, not both: each sets the bound.")

    @property
    def is_resolved(self) -> bool:
        return any(value is not None for value in (self.sigma, self.epsilon, self.weight))

    @property
    def _takes_stiffness(self) -> bool:
        return self.prior != "haar"

    def _sieve_share(self, stars: float) -> float:
        return float(self.prior != "l1")

    def resolve(self, trial: Trial) -> "NoiseBound":
        if self.noise is None or not trial.whole.blur.is_local:
            # A bound that has no room for the outliers can be met only by a wild image.
            room = float(np.sum(trial.fitted_outliers**2)) / trial.measured.whole.count
            return replace(self, sigma=trial.measured.noise.plus(room).sigma)
        weight, _ = pilot(self._trial_crop(trial), self.noise)
        whole = screened(trial.whole, self.outliers, self.saturation)
        whole = self.weighed(self.prepare(whole.astype(np.float32)))
        left = whole.scale * pilot_residual(whole, weight) / _norm_of_noise(whole.count)
        # Far more than the noise is left only where there is none, and the pilot has not converged.
        return replace(self, sigma=float(np.clip(left, 1e-3 * self.noise, 1.5 * self.noise)))

    def pose(self, observation: Observation, start: Array | None = None) -> Convex:
        if self.weight is not None:
            return observation.posed(Squares(), self._prior(self.weight / observation.scale), start)
        bound = self.epsilon or (self.sigma or 0.0) * _norm_of_noise(observation.count)
        return observation.posed(Ball(bound / observation.scale), self._prior(1.0), start)

    def _prior(self, weight: float) -> Differences | Wavelets:
        if self.prior == "haar":
            return Wavelets(weight, self.levels)
        order: Order = "gradient" if self.prior == "tv" else "identity"
        return Differences(weight, order, "isotropic")

    def solve(self, problem: Convex, schedule: Schedule = UNSCHEDULED) -> Steps:
        return admm(problem, schedule.penalties)

    @property
    def degree(self) -> float:
        return 1.0 if self.weight is None else 2.0


def _norm_of_noise(count: int) -> float:
    """What the norm of so many values of unit variance hardly ever exceeds."""
    return math.sqrt(count + 8 * math.sqrt(count))
