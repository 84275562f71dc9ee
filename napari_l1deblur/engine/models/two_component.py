"""Points on extended light, after Magain, Courbin and Sohy (1998)."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..diagnosis.background import smooth_floor
from ..diagnosis.measurements import Measurements
from ..diagnosis.stars.photometry import fit_stars, psf_error, star_field, starless
from ..finishing.resolution import finest_for
from ..observation import Observation
from ..operators.kernels import detail_power, lateral_sigma, local_mean
from ..problem import PointsOnSmooth, Pooled, Problem, ShiftedPoisson
from ..rules.psf_fit import narrowing_for_points
from ..rules.trial import Trial
from ..schedule import UNSCHEDULED, Schedule
from ..solvers.loop import Steps
from ..solvers.photons.root_lbfgs import root_lbfgs
from . import fields
from .base import Refinements, RobustModel
from .camera import Camera
from .poisson import Poisson
from .priors import PRIORS, posed_prior

Posed = Problem[ShiftedPoisson, PointsOnSmooth]

# The constants trade the extended part's sharpness for its calm. They were set by eye on real
# telescope images, and held to the benchmark `real_conditions`.
_SMOOTHER, _LEAST_WEIGHT = 1.6, 0.25  # The latter over the root of the noise.
_FLAT = 0.15  # The least epsilon, over the root of the noise. Less is stiff, and slow to solve.
_TRIAL_ITERATIONS = 16  # Of the stars' fit. What fewer leave would pass for an error of the PSF.


@dataclass(frozen=True, kw_only=True)
class TwoComponent(Camera, Refinements, RobustModel):
    """The divergence of the counts from ``A (p + e) + background``, plus a prior on each part.

    The points p are non-negative spots, anywhere between pixels, under a reweighted ℓ1 norm. The
    extended light e lies above a smooth floor, and has Good's roughness.

    Examples
    --------
    >>> from napari_l1deblur import TwoComponent, restore, samples
    >>> sky = samples.stars()
    >>> model = TwoComponent(threshold=5)
    >>> result = restore(sky.observed[:64, :64], sky.psf, model, background="estimate")
    >>> points, starless = result.components
    """

    title = "Points + extended"
    summary = "Stars on a galaxy or nebula, or puncta on haze. Can show the two parts apart."
    estimates_background = True
    has_components = True

    weight: float | None = fields.weight(
        "Strength of the extended part's prior. Larger is smoother."
    )
    threshold: float = fields.number(
        5.0, "How many times the noise a point must be. Fainter ones stay extended.", low=2
    )
    prior: str = fields.choice(
        ("roughness", "sparse-roughness", "oriented-roughness"),
        "Of the extended part. The second keeps edges sharper, and the third also follows them.",
        expert=True,
    )
    floor: float = fields.floor(1.0)
    outliers: bool = fields.outliers(True)
    empty_border: bool = fields.empty_border(True)
    resolution: float | None = fields.resolution(blank="auto")
    narrowing: float | None = fields.narrowing(None)  # type: ignore[assignment]
    psf_error: float | None = fields.number(
        None, "The PSF's own error, as a share of a point's light.", low=0, high=1, expert=True
    )
    epsilon: float | None = fields.number(
        None,
        "Differences of the extended part's root below this are flat.",
        positive=True,
        expert=True,
    )
    solver: str = fields.solver("accelerated")
    tol: float = fields.tolerance(1e-5)
    max_iter: int = fields.iteration_limit(100)

    def _automatic(self) -> tuple[str, ...]:
        camera = ("gain", "read_noise", "offset")
        return (*camera, "weight", "epsilon", "resolution", "narrowing", "psf_error")

    def background(self, measured: Measurements) -> float:
        """Without a wide, level sky the darkest places are structure, which must not be cut off."""
        level, share, _ = measured.background
        smooth = local_mean(measured.inpainted.image, measured.whole.kernel, 2)
        darkest = float(smooth.min())
        darkest -= 0.2 * (float(np.median(smooth.reshape(-1)[::7])) - darkest)  # Blur hides some.
        return level - max(level - darkest, 0.0) * max(1 - share / 0.4, 0.0)

    def resolve(self, trial: Trial) -> "TwoComponent":
        model = self.with_camera(trial)
        model = replace(model, resolution=self.resolution or finest_for(trial.whole.kernel))
        if self.saturation is None:
            model = replace(model, saturation=trial.measured.saturation)
        if self.narrowing is None:
            model = replace(model, narrowing=narrowing_for_points(trial.measured))
        if model.is_resolved:
            return model
        return model._tuned(model._plain(trial.crop()[0]), trial.measured.points.evidence)

    def _tuned(self, crop: Observation, evidence: float) -> "TwoComponent":
        noise = self._local_variance(crop)
        stars, error = fit_stars(crop, noise, self.threshold, self.psf_error or 0.0), self.psf_error
        if error is None and evidence:  # Only true stars can show it.
            closely = fit_stars(crop, noise, self.threshold, 0.0, _TRIAL_ITERATIONS)
            error = evidence * psf_error(crop, noise, closely)
        error = error or 0.0
        variance = noise + _psf_error_variance(crop, stars.light, error)
        median = float(np.median(variance))
        floor = self.floor * smooth_floor(starless(crop, noise, stars), crop.kernel)
        rest = replace(
            crop,
            data=crop.data - stars.light - floor,
            variance=variance / median,
            sigma=median**0.5 * crop.scale,
        )
        root_noise = (float(np.median(noise)) ** 0.5 * crop.scale) ** 0.5
        # Smooth light among stars gets knots sooner. In a stack, though, faint points stay in it.
        calm = self.floor * (crop.data.ndim < 3)
        least = calm * _LEAST_WEIGHT * min(lateral_sigma(crop.kernel), 1.0) ** 2
        least /= root_noise ** PRIORS[self.prior].shape.power
        camera = Poisson(
            prior=self.prior, gain=self.gain, read_noise=self.read_noise, offset=self.offset
        )
        smooth, _ = camera.tuned(rest)
        assert smooth.weight is not None and smooth.epsilon is not None
        weight = max(_SMOOTHER**calm * smooth.weight, least)
        return replace(
            self,
            weight=weight if self.weight is None else self.weight,
            epsilon=self.epsilon or max(smooth.epsilon, _FLAT * self.floor * root_noise),
            psf_error=error,
        )

    def _local_variance(self, observation: Observation) -> Array:
        variance = self._counts(observation)[1].variance
        return np.asarray(
            local_mean(variance, observation.kernel, 0).clip(1e-2 * variance.mean() + 1e-14)
        )

    def _plain(self, observation: Observation) -> Observation:
        return self._above_offset(super().prepare(observation))

    def prepare(self, observation: Observation) -> Observation:
        """With its stars. Each tile finds its own, in a halo that covers their reach."""
        assert self.psf_error is not None
        plain = self._plain(observation)
        noise = self._local_variance(plain)
        return plain.with_stars(
            star_field(plain, noise, self.threshold, self.psf_error, self.floor)
        )

    def pose(self, observation: Observation, start: Array | None = None) -> Posed:
        assert self.weight is not None and self.psf_error is not None and observation.stars
        points, light, rest, floor = observation.stars
        data, (gain, variance) = self._counts(observation)
        if start is None:
            # Low, as a pedestal is slow to sink, and meanwhile takes light from faint points.
            level = 0.1 * float(np.median(self._local_variance(observation))) ** 0.5
            start = replace(observation, data=rest - floor).smooth_start(level)
        smooth = posed_prior(self.prior, observation.scale, self.weight, self.epsilon)
        assert isinstance(smooth, Pooled)
        beneath = observation.operator.geometry.unknown_like(floor)
        prior = PointsOnSmooth(smooth, points, beneath)
        likelihood = ShiftedPoisson(
            gain, variance + _psf_error_variance(observation, light, self.psf_error)
        )
        return observation.posed_in_counts(data - floor, likelihood, prior, start)

    def solve(self, problem: Posed, schedule: Schedule = UNSCHEDULED) -> Steps:
        return root_lbfgs(problem, schedule.strides)

    @property
    def has_thin_margin(self) -> bool:
        return True


def _psf_error_variance(observation: Observation, light: Array, error: float) -> Array | float:
    """The variance that the PSF's own error adds."""
    if not error:
        return 0.0
    others = detail_power(observation.data - light, observation.kernel)
    # A PSF that hardly blurs can hardly be wrong about it.
    times = min(lateral_sigma(observation.kernel) ** 2, 1.0)
    return np.asarray(error**2 * (light**2 + times**2 * others))
