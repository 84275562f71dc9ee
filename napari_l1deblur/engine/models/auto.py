"""Choosing the model, its prior and its weight from the data alone."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..diagnosis import thresholds
from ..diagnosis.background import lowest_floor
from ..diagnosis.measurements import Measurements
from ..finishing.resolution import finest_for
from ..notes import Fact, Note, Retreated
from ..operators.kernels import SLIGHT, lateral_sigma
from ..rules import artefacts
from ..rules.psf_fit import findings, narrowing_for
from ..rules.trial import Trial
from ..solvers import loop
from . import fields
from .base import Model
from .bounded import Bounded
from .noise_bound import NoiseBound
from .poisson import Poisson
from .two_component import TwoComponent

Chosen = TwoComponent | Poisson
UNCHANGED = Bounded(weight=0, lower=None, solver="projection")  # With a PSF of one pixel.

_TOL, _MOST_ITERATIONS = 1e-5, 250


@dataclass(frozen=True, kw_only=True)
class Auto(Model):
    """Measures the noise, the detector, the scene and the PSF's fit, then picks a model.

    Examples
    --------
    >>> from napari_l1deblur import Auto, restore, samples
    >>> cell = samples.cell()
    >>> model = Auto(smoothness=1)
    >>> result = restore(cell.observed[100:164, 100:164], cell.psf, model)
    """

    title = "Deblur (automatic)"
    summary = "Measures the noise and chooses everything else. Start here."
    knob = "smoothness"
    estimates_background = True
    needs_pixels = False
    outliers = empty_border = True

    smoothness: float = fields.number(
        0.0, "Below 0 is sharper, above 0 smoother. One unit doubles the weight.", low=-4, high=4
    )
    resolution: float | None = fields.resolution(blank="auto")
    trust_psf: bool = fields.flag(
        False, "Use the PSF exactly as given, even if the image shows it to be off.", expert=True
    )
    solver: str = fields.solver("auto")
    tol: float | None = fields.tolerance(None)  # type: ignore[assignment]
    max_iter: int | None = fields.iteration_limit(None)  # type: ignore[assignment]

    @property
    def is_resolved(self) -> bool:
        return False

    def background(self, measured: Measurements) -> float:
        level, margin = measured.background.level, thresholds.FLOOR_MARGIN
        return lowest_floor(measured.inpainted, level, measured.noise, margin)

    def choose(self, trial: Trial) -> tuple[Model, tuple[Note, ...]]:
        if not trial.whole.blur.is_local:
            return self._limited(NoiseBound().resolve(trial)), ()
        if np.count_nonzero(trial.whole.kernel) == 1:
            return UNCHANGED, (Fact.LEFT_AS_IT_IS,)
        model, notes = self._tuned(trial)
        if trial.whole.data.ndim < 3:
            model, notes = self._without_harm(model, trial)
        assert model.weight is not None
        model = replace(model, weight=model.weight * 2**self.smoothness)
        # A slight narrowing only makes room for points that lie between pixels.
        surplus = (model.narrowing or 0.0) - SLIGHT * trial.measured.points.evidence
        return self._limited(model), (*findings(trial.measured, surplus), *notes)

    def _tuned(self, trial: Trial) -> tuple[Chosen, tuple[Note, ...]]:
        """One model for every scene. Its points fade in with the evidence that there are stars."""
        measured, is_stack = trial.measured, trial.whole.data.ndim == 3
        # In a stack only beads gain by it. Puncta among other things settle slowly, and unevenly.
        evidence = measured.points.evidence * (measured.points.solitude() if is_stack else 1)
        shared: dict[str, Any] = {
            "prior": "sparse-roughness" if is_stack else "oriented-roughness",
            "add_residual": True,
            "outliers": True,
            "empty_border": True,
            "saturation": measured.saturation,
            "narrowing": 0.0 if self.trust_psf else narrowing_for(measured),
            "resolution": self.resolution or finest_for(measured.whole.kernel),
            "least_gain": thresholds.LEAST_GAIN,
            "tol": _TOL,
            "max_iter": _MOST_ITERATIONS,
        }
        if evidence:
            points = TwoComponent(
                threshold=TwoComponent().threshold / evidence**2,
                psf_error=0.0 if self.trust_psf else None,
                floor=0.0 if measured.has_negative_sources else evidence * (2 - evidence),
                **shared,
            )
            return points.resolve(trial), ()
        sieve = np.interp(measured.points.skewness, *thresholds.SIEVE)
        model = Poisson(
            psf_error=0.0 if self.trust_psf else thresholds.PSF_ERROR,
            sieve=round(float(sieve) * min(lateral_sigma(trial.whole.kernel) ** 2, 1.0), 3),
            **shared,
        ).with_camera(trial)
        crop = model.prepare(trial.crop()[0])
        model, x = model.tuned(crop)
        if self.trust_psf:
            return model, ()
        # What a wrong PSF leaves unexplained is noise too, and must not be chased.
        excess = max(model.misfit(crop, x) / thresholds.USUAL_MISFIT, 1)
        model = replace(model, weight=(model.weight or 0.0) * excess)
        variance = measured.variance_of(crop)
        if is_stack and artefacts.takes_too_much_haze(crop, x, variance):
            return replace(model, floor=True), (Fact.HAZE_LEFT_IN,)
        return model, ()

    def _without_harm(self, model: Chosen, trial: Trial) -> tuple[Chosen, tuple[Note, ...]]:
        """Restore the crop, and back off while that shows rings or grain."""
        crop, shown = trial.crop()[0], list[Fact]()
        for _ in range(thresholds.RETREATS):
            fitted = model.prepare(trial.crop()[0])
            x = loop.run(model.steps(fitted), 0, 7).solution.x[
                fitted.operator.geometry.frame_in_domain
            ]
            x = (x * fitted.scale + fitted.background - crop.background) / crop.scale
            if not (found := artefacts.artefacts_of(trial.measured, crop, x.astype(np.float32))):
                break
            shown += found
            if found == [Fact.RINGS] and not model.floor:  # This leaves the detail as it is.
                model = replace(model, floor=True)
            else:
                model = replace(model, weight=(model.weight or 0.0) * thresholds.RETREAT)
        return model, (Retreated(tuple(dict.fromkeys(shown))),) if shown else ()

    def _limited(self, model: Model) -> Model:
        tol = model.tol if self.tol is None else self.tol
        return replace(model, tol=tol, max_iter=self.max_iter or model.max_iter)

    @property
    def has_thin_margin(self) -> bool:
        return True
