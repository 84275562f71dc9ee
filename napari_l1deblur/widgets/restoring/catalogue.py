"""The widget of each model. One that is not named here is built from its fields alone."""

from typing import Any

import numpy as np
from magicgui import widgets as gui

from ...engine.models import MODELS, Auto, Bounded, LpLq, TwoComponent
from ...engine.models.fields import Spec, specs
from ..panels import controls
from ..pictures import picture_of
from .model_widget import ModelWidget


def smoothness_slider() -> Any:
    spec = specs(Auto)["smoothness"]
    return gui.FloatSlider(
        value=0,
        min=spec.low,
        max=spec.high,
        step=0.25,
        name="smoothness",
        label="sharper – smoother",
        tooltip=spec.help,
    )


class AutoWidget(ModelWidget):
    model_class = Auto

    def _control(self, name: str, spec: Spec) -> Any:
        return smoothness_slider() if name == "smoothness" else super()._control(name, spec)


class BoundedWidget(ModelWidget):
    model_class = Bounded

    def _extras(self) -> list[Any]:
        self.range_button = controls.button(
            "Use the layer's integer range",
            "Bound the result by what the layer's type can hold, such as 0 to 255.",
            lambda: self.attempt(self._use_range),
        )
        return [self.range_button]

    def _use_range(self) -> None:
        dtype = picture_of(self.chosen_layer()).data.dtype
        if dtype.kind not in "iu":
            raise ValueError(
                f"This layer holds {dtype} values, which have no range. Type the bounds."
            )
        background = self.recipe().background if self.background.value.strip() else 0
        if not isinstance(background, float | int):
            raise ValueError("The bounds are less the background, so give that as a number first.")
        self.lower.value = np.iinfo(dtype).min - background
        self.upper.value = np.iinfo(dtype).max - background


class LpLqWidget(ModelWidget):
    model_class = LpLq
    PRESETS = {"Gaussian noise": (2, 1), "Hot or dead pixels": (0.8, 1), "Both": (1, 1)}
    _CUSTOM = "Your own p and q"

    def _extras(self) -> list[Any]:
        self.preset = controls.combo(
            choices=[*self.PRESETS, self._CUSTOM], label="noise", tooltip="Sets p and q."
        )
        self.preset.changed.connect(self._apply_preset)
        for name in "pq":
            self.fields[name].changed.connect(self._name_preset)
        return [self.preset]

    def _apply_preset(self, name: str) -> None:
        if name in self.PRESETS and (self.p.value, self.q.value) != self.PRESETS[name]:
            self.p.value, self.q.value = self.PRESETS[name]

    def _name_preset(self) -> None:
        names = {powers: name for name, powers in self.PRESETS.items()}
        with self.preset.changed.blocked():
            self.preset.value = names.get((self.p.value, self.q.value), self._CUSTOM)


class TwoComponentWidget(ModelWidget):
    model_class = TwoComponent

    def _extras(self) -> list[Any]:
        self.components = gui.CheckBox(
            name="components",
            text="add the two parts",
            tooltip="Add a layer of the points, and one of the extended light without them.",
        )
        return [self.components]

    def _wants_parts(self) -> bool:
        return bool(self.components.value)


for _model in MODELS:
    _name = f"{_model.__name__}Widget"
    globals().setdefault(_name, type(_name, (ModelWidget,), {"model_class": _model}))
