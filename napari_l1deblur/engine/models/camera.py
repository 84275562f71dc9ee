"""What the models of photon noise share: the camera, and the shifted Poisson likelihood."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array
from ..observation import Observation
from ..problem import ShiftedPoisson
from ..rules.trial import Trial
from . import fields


@dataclass(frozen=True, kw_only=True)
class Camera:
    """A pixel of value y has variance ``gain (y - offset) + read_noise²``.

    The read noise enters as a shift of the counts, so with ``gain=0`` the data term is that of
    Gaussian noise.
    """

    gain: float | None = fields.number(None, "Image units per photon.", low=0)
    read_noise: float | None = fields.number(
        None, "Standard deviation of the camera's noise, in image units.", low=0
    )
    offset: float | None = fields.number(
        None, "The value of a pixel that received no light.", expert=True
    )
    correlation: float = fields.number(
        1.0,
        "How many times a variance map understates noise that is correlated between pixels.",
        positive=True,
        expert=True,
    )
    add_residual: bool = fields.flag(
        False, "Add the smoothed residual, so that faint sources keep their light.", expert=True
    )
    least_gain: float = fields.number(
        0.0,
        "Stop once an iteration saves less than this share of the objective where it acts.",
        low=0,
        expert=True,
    )

    def with_camera(self, trial: Trial) -> Self:
        """Fill in gain, read noise and offset, so that they agree with the measured noise."""
        gain, read_noise, offset = self.gain, self.read_noise, self.offset
        if gain is not None and read_noise is not None:
            return replace(self, offset=offset or 0.0)
        noise = trial.noise
        if gain is None and read_noise is not None and noise.gain == 0:
            unexplained = max(noise.sigma**2 - read_noise**2, 0.01 * noise.sigma**2)
            gain = unexplained / max(noise.level - (offset or 0.0), noise.sigma)
        gain = noise.gain if gain is None else gain
        intercept = noise.intercept if gain == noise.gain else noise.sigma**2 - gain * noise.level
        # Counts cannot be negative, so the variance must not vanish above the darkest pixels.
        darkest = float(np.quantile(trial.measured.inpainted.image.reshape(-1)[::3], 0.001))
        intercept = max(intercept, -gain * darkest)
        if offset is None:
            # A camera's offset is positive, unless a level was subtracted from the image since.
            least = min(float(np.min(trial.whole.background)), 0.0)
            offset = max(((read_noise or 0.0) ** 2 - intercept) / gain, least) if gain else least
        if read_noise is None:
            read_noise = max(intercept + gain * offset, 0.0 if gain else noise.sigma**2) ** 0.5
        mapped = trial.whole.sigma
        correlation = self.correlation if mapped is None else (noise.sigma / mapped) ** 2
        return replace(
            self, gain=gain, read_noise=read_noise, offset=offset, correlation=correlation
        )

    def _above_offset(self, observation: Observation) -> Observation:
        """No scene is darker than the offset, so a lower background is raised to it."""
        return observation.less(
            max((self.offset or 0.0) - float(np.min(observation.background)), 0.0)
        )

    def _counts(self, observation: Observation) -> tuple[Array, ShiftedPoisson]:
        assert self.gain is not None and self.read_noise is not None and self.offset is not None
        gain = self.gain / observation.scale
        if observation.variance is not None and observation.sigma is not None:
            return observation.data, ShiftedPoisson(
                gain,
                self.correlation
                * (observation.sigma / observation.scale) ** 2
                * observation.variance,
            )
        dark = (
            self.gain * (observation.background - self.offset) + self.read_noise**2
        ) / observation.scale**2
        dark = np.asarray(dark, observation.data.dtype)
        data = np.maximum(observation.data, -dark / gain) if gain else observation.data
        return data, ShiftedPoisson(gain, (gain * data + dark).clip(0))

    @property
    def degree(self) -> float:
        return 0.0
