"""One layer that holds the part in view at a range of weights."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine.sweep import sweep
from . import controls, layers
from .view import region_in_view
from .worker import Task

if TYPE_CHECKING:
    from .model_widget import ModelWidget

_ROLE = "sweep"
_WIDEST = 1024


class Sweep:
    def __init__(self, owner: "ModelWidget") -> None:
        self.owner, self.knob = owner, owner.model_class.knob
        self.start_button = controls.button(
            f"Sweep {self.knob}",
            "Restore the part in view at a range of values, in one layer with a slider.",
            lambda: owner.attempt(self.start),
        )
        self.adopt_button = controls.button("Adopt", "Use the value on view.", self.adopt)
        self.adopt_button.enabled = False
        owner.viewer.dims.events.point.connect(self.update)

    def start(self) -> None:
        owner = self.owner
        owner.preview.value = False
        layers.remove_role(owner.viewer, _ROLE)
        like, request = owner.chosen_layer(), owner.request()
        region = region_in_view(owner.viewer, like, _WIDEST)

        def work(task: Task) -> Any:
            job, box, inner, offset = request.part(region)
            values, images = [], []
            for share, value, image in sweep(job, box, task.check):
                values.append(value)
                images.append(image[inner])
                task.progress = share
            return values, np.stack(images), offset

        owner.start(like, work, lambda done: self._show(like, *done))

    def _show(self, like: Any, values: list[float], images: Any, offset: Any) -> None:
        viewer, look = self.owner.viewer, layers.look_of(like, images)
        place = layers.geometry_at(like, offset, stacked=self.knob)
        layer = layers.place(viewer, like, _ROLE, images, {self.knob: values}, look, geometry=place)
        viewer.dims.set_point(viewer.dims.ndim - layer.ndim, len(values) // 2)
        self.owner.say("Move the slider below the image to compare, then press Adopt.")
        self.update()

    def _on_view(self) -> float | None:
        viewer, like = self.owner.viewer, self.owner.image.value
        layer = None if like is None else layers.find(viewer, like, _ROLE)
        if layer is None or self.knob not in layer.metadata or viewer.dims.ndim < layer.ndim:
            return None
        values = layer.metadata[self.knob]
        return float(
            values[int(np.clip(round(viewer.dims.point[-layer.ndim]), 0, len(values) - 1))]
        )

    def update(self, _: Any = None) -> None:
        if self.owner.is_deleted:
            return
        value = self._on_view()
        self.adopt_button.enabled = value is not None
        self.adopt_button.text = "Adopt" if value is None else f"Adopt {value:.3g}"

    def adopt(self) -> None:
        if (value := self._on_view()) is not None:
            self.owner.fields[self.knob].value = value
            layers.remove_role(self.owner.viewer, _ROLE)
            self.update()
            self.owner.say(
                f"The {self.knob} is now {value:.3g}. Press Run to restore the whole image."
            )
