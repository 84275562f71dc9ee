"""Choosing the model, its prior and its weight from the data alone."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..measure.measurements import Measurements
from ..rules.survey import Survey
from . import fields
from .base import Model
from .mixed_norm import MixedNorm
from .noise_bound import NoiseBound
from .poisson import Poisson

# In these kinds of scene the median pixel is at most this share as bright as the highlights.
_DARK_FIELD, _CROWDED_FIELD = 0.12, 0.3
# The lowest level is taken for a background only if this share of the pixels lie at it.
_PLATEAU = 0.05
# The least Diagnosis.pointedness of objects that the roughness prior suits, in each kind.
_POINTED, _POINTED_IF_CROWDED = 1.12, 1.5
_TOL, _DARK_FIELD_ITERATIONS, _ITERATIONS = 1e-4, 70, 55


@dataclass(frozen=True, kw_only=True)
class Auto(Model):
    """Measures noise, outliers, saturation and background, then picks a model and its weight."""

    title = "Deblur (automatic)"
    summary = "Measures the noise and chooses everything else. Start here."
    knob = "smoothness"
    estimates_background = True
    needs_pixels = False

    smoothness: float = fields.number(
        0.0, "Below 0 is sharper, above 0 smoother. One unit doubles the weight.", low=-4, high=4
    )
    solver: str = fields.solver("auto")
    tol: float | None = fields.tolerance(None)  # type: ignore[assignment]
    max_iter: int | None = fields.iteration_limit(None)  # type: ignore[assignment]

    @property
    def is_resolved(self) -> bool:
        return False

    @property
    def resists_outliers(self) -> bool:
        return True

    def background(self, measured: Measurements) -> float:
        found = measured.background
        if found.fullness < _DARK_FIELD or found.share > _PLATEAU:
            return found.level
        # In a full scene, thin dark details lie well below the darkest blurred pixel.
        low, high = np.quantile(measured.mended.image.reshape(-1)[::3], [0.01, 1])
        return 0.0 if low > -3 * measured.noise.sigma else float(low - (high - low))

    def resolve(self, survey: Survey) -> Model:
        if not survey.measured.whole.response.is_local:
            return self._limited(NoiseBound().resolve(survey), NoiseBound.max_iter)
        robust: dict[str, Any] = {
            "outliers": bool(survey.measured.outliers.any()),
            "saturation": survey.measured.saturation,
        }
        if (fullness := survey.measured.background.fullness) < _CROWDED_FIELD:
            sparse, seen = Poisson(prior="roughness", **robust).tuned(survey)
            if seen.pointedness > (_POINTED if fullness < _DARK_FIELD else _POINTED_IF_CROWDED):
                sparse = replace(sparse, softening=seen.softening, keep_flux=True)
                return self._adjusted(sparse, _DARK_FIELD_ITERATIONS)
        kind = Poisson if survey.noise.gain > 0 else MixedNorm
        return self._adjusted(kind(prior="adaptive", **robust).resolve(survey), _ITERATIONS)

    def _adjusted(self, model: Poisson | MixedNorm, iterations: int) -> Model:
        assert model.weight is not None
        weight = model.weight * 2**self.smoothness
        return self._limited(replace(model, weight=weight, tol=_TOL), iterations)

    def _limited(self, model: Model, iterations: int) -> Model:
        tol = model.tol if self.tol is None else self.tol
        return replace(model, tol=tol, max_iter=self.max_iter or iterations)

    def copies(self, ndim: int) -> float:
        return max(Poisson(prior=prior).copies(ndim) for prior in ("roughness", "adaptive"))
