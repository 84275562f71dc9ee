"""The simplest image that fits the data to within the noise (C-SALSA)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..observation import Observation
from ..operators.frames import Haar
from ..operators.stencil import Order
from ..selection.noise import kspace_sigma
from ..selection.survey import Survey
from ..solvers import loop
from ..solvers.admm import assemble
from ..solvers.admm.c_salsa import Ball, FourierBall, HaarSynthesis, held_to
from ..solvers.admm.split import Prior
from . import fields
from .base import RobustModel


@dataclass(frozen=True, kw_only=True)
class NoiseBound(RobustModel):
    """Minimise ``φ(x)`` such that ``‖A x - b‖ ≤ epsilon``.

    Without an ``epsilon``, it is ``sigma √(m + 8√m)`` for m trusted pixels or samples.
    """

    title = "Noise bound"
    summary = "The simplest image that fits to within the noise. Also for MRI k-space."
    knob = "sigma"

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

    def resolve(self, survey: Survey) -> "NoiseBound":
        seen = survey.whole
        if seen.fourier is not None:
            return replace(self, sigma=seen.scale * kspace_sigma(*seen.fourier))
        # A bound that has no room for the outliers can be met only by a wild image.
        room = float(np.sum(survey.fitted_outliers**2)) / seen.count
        return replace(self, sigma=survey.clean_noise.plus(room).sigma)

    @property
    def couples_tiles(self) -> bool:
        return self.weight is None

    def for_tiles(self, survey: Survey, share: float) -> "NoiseBound":
        """Each tile would meet the bound with its own multiplier, so all share this one."""
        seen = self.trusting(survey.whole)
        local = replace(self, epsilon=self.epsilon and self.epsilon * share**0.5)
        steps, ball = local._bounded(seen)
        loop.run(steps, self.tol, self.max_iter)
        return replace(self, weight=seen.scale / max(ball.multiplier, 1e-6))

    def steps(self, seen: Observation, start: Array | None = None) -> loop.Steps:
        if self.weight is None:
            return self._bounded(seen)[0]
        if seen.fourier is not None:
            raise ValueError("k-space data need the bound: leave weight empty.")
        grid = seen.start_on_grid(start)
        prior = self._prior(seen, self.weight / seen.scale, grid)
        return assemble.constrained(seen, assemble.squares(seen, grid, prior), prior, grid)

    def _bounded(self, seen: Observation) -> tuple[loop.Steps, Ball | FourierBall]:
        count = seen.count if seen.fourier is None else int(seen.fourier[0].mask.sum())
        bound = self.epsilon or (self.sigma or 0.0) * math.sqrt(count + 8 * math.sqrt(count))
        radius, grid = bound / seen.scale, seen.start_on_grid()
        prior = self._prior(seen, 1.0, grid)
        # The multiplier is about 10 / sigma for most images.
        penalty = min(math.sqrt(count) / radius, 1e4)
        ball: Ball | FourierBall
        if seen.fourier is None:
            ball = Ball(seen.blur, seen.data, grid, penalty, radius)
        else:
            ball = FourierBall(*seen.fourier, seen.blur.transform, penalty, radius)
        return held_to(radius, assemble.constrained(seen, ball, prior, grid)), ball

    def _prior(self, seen: Observation, weight: float, grid: Array) -> Prior:
        if self.prior != "haar":
            order: Order = "gradient" if self.prior == "tv" else "identity"
            return assemble.differences(seen, order, "isotropic", weight, grid)
        geometry, coverage = seen.blur.geometry, seen.blur.coverage
        if coverage is not None:
            coverage = geometry.place(coverage, geometry.support)
        penalty = weight / max(float(np.std(grid)) / 20, 1e-4)
        return HaarSynthesis(Haar(grid.shape, self.levels), weight, grid, penalty, coverage)

    @property
    def degree(self) -> float:
        return 1.0 if self.weight is None else 2.0

    def copies(self, ndim: int) -> float:
        bands = {"haar": 1 + self.levels * (2**ndim - 1), "l1": 1}.get(self.prior, ndim)
        return 16 + (3.5 if self.prior == "haar" else 2) * bands
