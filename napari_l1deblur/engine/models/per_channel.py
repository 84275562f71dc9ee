"""The models of an image whose channels each have their own."""

from dataclasses import dataclass

from .base import Model


@dataclass(frozen=True)
class PerChannel:
    """``models[i]`` restores index i along ``axis``. Pass it to ``restore`` like a model."""

    axis: int
    models: tuple[Model, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "models", tuple(self.models))
        if not self.models or not all(isinstance(model, Model) for model in self.models):
            raise ValueError("PerChannel needs one model for each channel.")
