"""ℓ1-regularised least squares (Landi 2015)."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..diagnosis.pixels.outliers import screened
from ..observation import Observation, filled
from ..operators.filters import gaussian
from ..problem import Differences, Squares
from ..rules.glow import FAINT_POWER, FAINTEST
from ..rules.probable import nearest_stop, pilot
from ..rules.trial import Trial
from ..rules.validation import best_stop
from ..schedule import UNSCHEDULED, Schedule
from ..solvers.lasso.scaling import scaled
from ..solvers.lasso.shrinkage import Lasso
from ..solvers.lasso.table import SOLVERS
from ..solvers.loop import Steps, run
from . import fields
from .bounded import Bounded
from .diagnosed import Diagnosed

# Pairs of the weight, and of gamma times the peak, in units of the noise: for full scenes, for
# sparse ones, and the paper's setting.
_CANDIDATES = ((0.1, 15.0), (0.7, 3.0), (5.0, 5.0))
_FILLING_ITERATIONS = 16
# With a diagnosis. The threshold is in σ of the dark places: more empties them, and dims the rest.
_THRESHOLD = 0.1
_GAMMAS = (1.0, 0.2, 0.04)
_NO_RINGS = 1e3  # A τ at which pixels hardly go negative.
_SLOW = 9  # In σ. Fainter light is sharpened more slowly.


@dataclass(frozen=True, kw_only=True)
class Sparse(Diagnosed):
    """``½‖A x - b‖² + weight ‖x‖₁``, stopped early: the exact minimiser is a worse image.

    Examples
    --------
    >>> from napari_l1deblur import Sparse, restore, samples
    >>> sky = samples.stars()
    >>> model = Sparse(weight=5)
    >>> result = restore(sky.observed[:64, :64], sky.psf, model, background="estimate")
    """

    title = "Sparse (L1)"
    summary = "For images that are mostly dark, such as stars and spots."

    weight: float | None = fields.weight(
        "Strength of the prior, in the image's units. Larger empties more faint pixels."
    )
    tau: float | None = fields.number(
        None, "Damping of negative pixels in the Newton step.", positive=True, expert=True
    )
    gamma: float | None = fields.number(
        None, "Damping of the deblurring in the Newton step.", positive=True, expert=True
    )
    stop_after: int | None = fields.integer(
        None,
        "Stop on purpose after this many iterations. Chosen along with an automatic weight.",
        low=1,
        expert=True,
    )
    solver: str = fields.solver(*SOLVERS)
    tol: float = fields.tolerance(1e-4)
    max_iter: int = fields.iteration_limit(500)

    def _automatic(self) -> tuple[str, ...]:
        return ("weight", "tau", "gamma")

    @property
    def _takes_floor(self) -> bool:
        return True

    def _sieve_share(self, stars: float) -> float:
        return stars / 2  # It rounds them. In a fuller scene it would leave no pixel empty.

    def resolve(self, trial: Trial) -> "Sparse":
        if self.weight is not None:
            # Equation (17), which is stated for an image in 0-1.
            return self._damped(self.weight, max(self.weight / trial.whole.scale, 1e-6))
        if self.noise is not None:
            return self._like_pilot(self._trial_crop(trial), self.noise)
        (crop, _), sigma = trial.crop(), trial.noise.sigma
        candidates = [
            self._damped(weight * sigma, min(max(damping * sigma / trial.whole.scale, 0.01), 2.0))
            for weight, damping in _CANDIDATES
        ]
        index, iterations = best_stop(crop, [model.steps for model in candidates])
        iterations += _starts_from_zero(
            screened(trial.measured.whole, self.outliers, self.saturation)
        )
        return replace(candidates[index], stop_after=self.stop_after or iterations)

    def _like_pilot(self, crop: Observation, noise: float) -> "Sparse":
        """Held-out pixels cannot tell correlated noise from detail, so a smooth result guides."""
        weight = _THRESHOLD * noise**2 / self._dark
        if self.typical_light:
            weight *= (self._dark / self.typical_light) ** FAINT_POWER
        candidates = [
            replace(
                self, weight=weight, tau=self.tau or self._tau_for(gamma), gamma=self.gamma or gamma
            )
            for gamma in (_GAMMAS[:1] if self.gamma else _GAMMAS)
        ]
        lower = 0.0 if self.typical_light else -np.inf
        _, wanted = pilot(crop, noise, lower)
        solvers = [model._unfinished().steps for model in candidates]
        index, iterations = nearest_stop(crop, wanted, solvers)
        return replace(candidates[index], stop_after=self.stop_after or iterations)

    def _tau_for(self, gamma: float) -> float:
        """MNP2 adds τ to its whole diagonal, 2AᵀA, so there τ does the work of γ."""
        return 2 * gamma if self.solver == "mnp2" else _NO_RINGS

    def _damped(self, weight: float, gamma: float) -> "Sparse":
        return replace(self, weight=weight, tau=self.tau or 50 * gamma, gamma=self.gamma or gamma)

    def pose(self, observation: Observation, start: Array | None = None) -> Lasso:
        assert self.weight is not None and self.gamma is not None
        if start is None and observation.is_weighed:
            start = observation.operator.geometry.unknown_like(self._calmed(observation).clip(0))
        elif start is None:
            from_zero = _starts_from_zero(observation)
            start = (
                np.zeros_like(observation.data) if from_zero else _filled(observation, self.gamma)
            )
        prior = Differences(self.weight / observation.scale, "identity", "anisotropic")
        return observation.posed(Squares(), prior, start)

    def solve(self, problem: Lasso, schedule: Schedule = UNSCHEDULED) -> Steps:
        return self._stopped_as_planned(self._solver(problem))

    def _stopped_as_planned(self, steps: Steps) -> Steps:
        for iteration, step in enumerate(steps, start=1):
            planned = f"Stopped as planned at iteration {iteration}, before noise takes over."
            yield replace(step, success=planned) if iteration == self.stop_after else step

    def _solver(self, problem: Lasso) -> Steps:
        assert self.tau is not None and self.gamma is not None
        tau, gamma = self.tau, self.gamma
        if not self.typical_light or problem.stiffness is None:
            return SOLVERS[self.solver](problem, tau, gamma)
        return scaled(lambda z: SOLVERS[self.solver](z, tau, gamma), problem, self._pace(problem))

    def _pace(self, problem: Lasso) -> Array:
        """Factors with which bright light is sharpened first, as by Richardson-Lucy.

        Left to the weights, the run would be stopped for the background's grain before the
        noisier, bright pixels had moved.
        """
        assert self.typical_light and problem.stiffness is not None and problem.weights is not None
        # Smoothed, so that a pixel noisier than its neighbours still counts for less.
        weights = gaussian(filled(problem.weights, problem.weights > 0), 1.5, truncate=3)
        light = self.typical_light / self._dark * problem.stiffness ** (-1 / FAINT_POWER)
        shares = (light - FAINTEST / 2) / (light + _SLOW)
        return np.asarray(np.sqrt(shares / problem.geometry.unknown_like(weights)))


def _filled(observation: Observation, gamma: float) -> Array:
    """A smooth image that fits the data: the ℓ1 prior cannot say what lies in a margin or hole."""
    smooth = Bounded(weight=gamma).steps(observation.astype(np.float32), None)
    return run(smooth, 0, _FILLING_ITERATIONS).solution.x.astype(observation.data.dtype, copy=False)


def _starts_from_zero(observation: Observation) -> bool:
    """As in the paper, unless a margin or a hole would then be fitted as darkness, and ring."""
    return observation.boundary != "unknown" and observation.trusted is None
