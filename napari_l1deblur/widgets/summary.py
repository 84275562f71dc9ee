"""A result in words."""

from typing import Any

import numpy as np

from ..engine.models import Model, PerChannel
from ..engine.scores import percent


def models_of(model: Model | PerChannel) -> tuple[Model, ...]:
    return model.models if isinstance(model, PerChannel) else (model,)


def summary(result: Any, seconds: float) -> str:
    """Iterations, time, weight and the shares of negative and active pixels, as far as known."""
    count = getattr(result, "iterations", 0)
    parts = [f"{count} iteration{'s' * (count > 1)}"] if count else []
    parts.append(f"{seconds:.2g} s" if seconds < 100 else f"{seconds:.0f} s")
    for name in ("weight", "sigma"):
        values = [getattr(model, name, None) for model in models_of(result.model)]
        if None not in values:
            parts.append(f"{name} {' / '.join(f'{value:.3g}' for value in values)}")
    if isinstance(result.image, np.ndarray):
        parts.append(f"{percent(result.negative_mask):.2f}% negative")
        parts.append(f"{percent(result.active_set):.1f}% active")
    return ", ".join(parts) + "."
