"""What tiles and crops need of a model, so that they give what the whole plane would."""

from dataclasses import replace
from typing import Any

from ..diagnosis.background import FLOOR_REACH
from ..diagnosis.pixels.outliers import screened
from ..models import Model, NoiseBound
from ..rules.trial import Trial
from ..solvers import loop


def reach(model: Model) -> float:
    """How far its local estimates look, in sigmas of the PSF. A tile's halo covers that."""
    return FLOOR_REACH if model.has_components or getattr(model, "floor", False) else 0.0


def couples_tiles(model: Model) -> bool:
    """Whether the objective ties distant pixels together, so that tiles need another."""
    return isinstance(model, NoiseBound) and model.weight is None


def for_tiles(model: NoiseBound, trial: Trial, share: float) -> NoiseBound:
    """Each tile would meet the bound with its own multiplier, so all share that of this trial."""
    observation = model.prepare(screened(trial.whole, model.outliers, model.saturation))
    found = loop.run(for_share(model, share).steps(observation), model.tol, model.max_iter).weight
    assert found is not None
    return replace(model, weight=observation.scale * found)


def for_share(model: Model, share: float) -> Model:
    """The model for a crop that holds this share of the image's pixels."""
    if isinstance(model, NoiseBound) and model.epsilon:
        return replace(model, epsilon=model.epsilon * share**0.5)
    return model


def follows_samples(model: Model) -> bool:
    """Whether a large plane in one piece follows a sample's schedule, as its tiles would.

    A run that ends once the image has settled leaves thin details where its schedule led.
    """
    return bool(model.settled) and not model.has_thin_margin


def on_schedule(model: Model, iterations: int) -> Model:
    """The model, made to take just so many iterations."""
    ends: dict[str, Any] = {name: 0.0 for name in ("settled", "least_gain") if getattr(model, name)}
    return replace(model, tol=0.0, max_iter=iterations, **ends)
