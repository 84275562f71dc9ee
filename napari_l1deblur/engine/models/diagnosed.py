"""How the five papers' models allow for a real image when their weight is left blank.

What was measured becomes fields of the resolved model, so a recipe replays it, and every tile and
frame is treated alike. With these fields at their defaults the objective is the paper's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array
from ..diagnosis import thresholds
from ..diagnosis.background import smooth_floor
from ..notes import Note
from ..observation import Observation
from ..operators.filters import gaussian
from ..operators.kernels import SLIGHT, detail_power, lateral_sigma, spread_variance
from ..rules.glow import FAINT_POWER, FAINTEST, calmed, glows, light_in
from ..rules.psf_fit import findings, narrowing_for
from ..rules.trial import Trial
from ..schedule import UNSCHEDULED, Schedule
from ..solvers.loop import Steps
from . import fields
from .base import Model, RobustModel

# In square pixels. Less leaves steps and stars of one pixel; more leaves blur.
_SIEVE = 0.4
# With no bound to stop a star's rings, so much more of its detail counts as noise. Less leaves a
# moat; more leaves stars wide.
_UNBOUNDED = 0.15
# A quadratic prior keeps no edges of its own, so it must be told more firmly where the sky is.
# In σ: how far that lies above the floor, and the light that it counts as. Less leaves stars wide.
_FOR_SQUARES = (0.7, 0.15)


@dataclass(frozen=True, kw_only=True)
class Diagnosed(RobustModel):
    """A paper's model, whose blank weight also stands for the rest of the diagnosis."""

    diagnose: bool = fields.flag(
        True,
        "With the weight blank, allow for uneven noise, the PSF's error and bad pixels.",
        expert=True,
    )
    noise: float | None = fields.number(
        None,
        "A typical pixel's noise. If given, each pixel counts by its own noise against this.",
        positive=True,
        blank="none",
        expert=True,
    )
    dark_level: float = fields.number(
        0.0, "The darkest places' height above the background.", expert=True
    )
    dark_noise: float | None = fields.number(
        None, "The noise at the dark level.", positive=True, blank="none", expert=True
    )
    gain: float = fields.number(
        0.0, "The noise's variance for each unit above the dark level.", low=0, expert=True
    )
    psf_error: float = fields.psf_error()
    typical_light: float | None = fields.number(
        None,
        "If given, the prior is stronger in light fainter than this, and weaker in brighter light.",
        positive=True,
        blank="none",
        expert=True,
    )
    floor: float = fields.floor(0.0)
    sieve: float = fields.sieve()
    narrowing: float = fields.narrowing(0.0)
    empty_border: bool = fields.empty_border(False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("dark_noise", "gain", "psf_error", "typical_light"):
            if getattr(self, name) and self.noise is None and not self._will_diagnose:
                raise ValueError(f"{name} needs a noise as well. Give one, or clear the weight.")
        if self.typical_light and not self._takes_stiffness:
            raise ValueError("This prior or solver cannot take a typical_light. Leave it empty.")

    @property
    def weighs(self) -> bool:
        """Whether each pixel will count by its own noise."""
        return self.noise is not None or self._will_diagnose

    @property
    def _will_diagnose(self) -> bool:
        return self.diagnose and getattr(self, self.knob) is None and not self.is_resolved

    @property
    def _power(self) -> float:
        """The prior scales with this power of the image."""
        return 1.0

    @property
    def _takes_stiffness(self) -> bool:
        return True

    @property
    def _takes_floor(self) -> bool:
        """Whether x ≥ 0 is all that depends on the background, so that a floor can stop rings."""
        return False

    def _sieve_share(self, stars: float) -> float:
        """How much of the usual sieve it takes, given the evidence that there are stars."""
        return 0.0

    def to_measure(self) -> Self:
        return replace(self, outliers=True, empty_border=True) if self._will_diagnose else self

    def choose(self, trial: Trial) -> tuple[Model, tuple[Note, ...]]:
        if not (self._will_diagnose and trial.whole.blur.is_local):
            return self.resolve(trial), ()
        model = self._diagnosed(trial)
        surplus = model.narrowing - SLIGHT * trial.measured.points.evidence
        notes = findings(trial.measured, 0.0 if self.narrowing else surplus)
        return model.resolve(trial), tuple(notes)

    def _diagnosed(self, trial: Trial) -> Self:
        """This model with the measurements in those fields that the user left alone."""
        measured, kernel = trial.measured, trial.whole.kernel
        noise, stars, glowing = measured.noise, measured.points.evidence, glows(measured)
        level = measured.background.level
        sieve = glowing * self._sieve_share(stars) * min(_SIEVE, spread_variance(kernel) / 2)
        is_flat_sky = kernel.ndim < 3 and not measured.has_negative_sources
        floor = stars if self._takes_floor and is_flat_sky else 0.0
        unbounded = not self._takes_floor
        model = replace(
            self,
            noise=self.noise or noise.sigma,
            dark_level=self.dark_level or level - float(np.mean(trial.whole.background)),
            dark_noise=self.dark_noise or float(noise.variance_at(np.array(level))) ** 0.5,
            gain=self.gain or noise.gain,
            psf_error=self.psf_error or thresholds.PSF_ERROR + _UNBOUNDED * stars * unbounded,
            floor=self.floor or floor,
            sieve=self.sieve or sieve,
            narrowing=self.narrowing or narrowing_for(measured),
            saturation=measured.saturation if self.saturation is None else self.saturation,
        )
        if self.typical_light or not (glowing and self._takes_stiffness):
            return model
        light = model._light(model.prepare(trial.crop()[0]))
        return replace(model, typical_light=float(np.exp(np.log(light).mean())))

    def prepare(self, observation: Observation) -> Observation:
        observation = super().prepare(observation)
        if not self.floor:
            return observation
        darkness = self._darkness(observation)
        floor = darkness + self.floor * smooth_floor(
            observation.data - darkness, observation.kernel
        )
        floor = floor * observation.scale
        return replace(observation.less(floor), floor=floor)

    def steps(
        self, observation: Observation, start: Array | None = None, schedule: Schedule = UNSCHEDULED
    ) -> Steps:
        return super().steps(self.weighed(observation), start, schedule)

    def weighed(self, observation: Observation) -> Observation:
        """A prepared observation with the variance of each pixel, and the prior's stiffness."""
        if self.noise is None or observation.is_weighed or not observation.blur.is_local:
            return observation
        data, kernel = observation.data, observation.kernel
        # Smoothed, or a pixel would count for more whenever its noise is negative.
        light = gaussian(data, 1.5, truncate=3) * observation.scale
        light += observation.floor - self.dark_level
        variance = light.clip(0) * (self.gain / self.noise**2) + (self._dark / self.noise) ** 2
        if observation.variance is not None:
            variance *= observation.variance
        # A PSF that hardly blurs can hardly be wrong about it.
        error = self.psf_error * min(lateral_sigma(kernel) ** 2, 1.0)
        variance += (error * observation.scale / self.noise) ** 2 * detail_power(data, kernel, 13)
        stiffness = None
        if self.typical_light:
            stiffness = (self.typical_light / self._light(observation)) ** (
                FAINT_POWER * self._power
            )
        return observation.weighed(variance, stiffness)

    @property
    def _dark(self) -> float:
        return self.dark_noise or self.noise or 0.0

    def _darkness(self, observation: Observation) -> Array | float:
        """How far the dark level lies above the data's zero, in scaled units."""
        height = np.maximum(self.dark_level - observation.floor, 0) / observation.scale
        return height.astype(observation.data.dtype) if np.ndim(height) else float(height)

    def _light(self, observation: Observation) -> Array:
        """In the image's units, at each pixel; never quite 0."""
        noise, kernel = self._dark / observation.scale, observation.kernel
        above = self._calmed(observation) - self._darkness(observation)
        # A nebula has little detail of its own. Without a bound, though, rings would dig into it.
        lift, least = 0.0, FAINTEST
        if kernel.ndim < 3 and self._takes_floor:
            lift, least = _FOR_SQUARES if self._power == 2 else (lift, least)
            above -= smooth_floor(above, kernel) + lift * noise
        light = light_in(above, observation.operator, FAINTEST * noise)
        return (light + least * noise) * observation.scale

    def _calmed(self, observation: Observation) -> Array:
        light = (observation.data - self._darkness(observation)).clip(0) * observation.scale
        variance = (self._dark**2 + self.gain * light) / observation.scale**2
        return calmed(observation.data, observation.kernel, variance)

    def _trial_crop(self, trial: Trial, *, clean: bool = True, size: int = 1) -> Observation:
        return self.weighed(self.prepare(trial.crop(clean=clean, size=size)[0]))

    def _noise_in(self, trial: Trial) -> float:
        """That of a pixel whose relative variance is 1."""
        return self.noise or trial.noise.sigma

    def _unfinished(self) -> Self:
        """For trials, whose results must be those that were fitted."""
        return replace(self, sieve=0.0)
