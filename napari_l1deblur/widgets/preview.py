"""Restoring just the part in view, anew whenever something changes."""

import time
from typing import TYPE_CHECKING, Any

from magicgui import widgets as gui
from qtpy.QtCore import QTimer

from ..engine.blocks import cropped
from ..engine.run import restore_job
from . import layers
from .summary import summary
from .view import region_in_view
from .worker import Runner, Task

if TYPE_CHECKING:
    from .model_widget import ModelWidget

_ROLE = "preview"
_WIDEST = 512
_SETTLE_MS = 50


class Preview:
    def __init__(self, owner: "ModelWidget") -> None:
        self.owner, self._key = owner, None
        self.switch = gui.CheckBox(
            name="preview",
            text="live preview",
            tooltip="Restore what is in view, or the last rectangle drawn in a Shapes layer, "
            "whenever a setting changes.",
        )
        self.runner = Runner(owner.native, owner.fail)
        # Watching the region covers panning, zooming, sliders and drawing alike.
        self._timer = QTimer(owner.native)
        self._timer.timeout.connect(lambda: owner.attempt(self._look))
        self._seen: Any = None
        self.switch.changed.connect(self._toggle)

    def invalidate(self) -> None:
        self._key = None
        self.runner.cancel()

    def _toggle(self, on: bool) -> None:
        self.invalidate()
        if on:
            self._timer.start(_SETTLE_MS)
        else:
            self._timer.stop()
            layers.remove_role(self.owner.viewer, _ROLE)

    def _look(self) -> None:
        layer = self.owner.image.value
        if layer is None or not self.owner.native.isVisible():
            self.switch.value = False
            return
        region = region_in_view(self.owner.viewer, layer, _WIDEST)
        key: Any = (layer.unique_id, region)
        settled, self._seen = key == self._seen, key
        if key == self._key or not settled:
            return
        self._key, request = key, self.owner.request()

        def work(task: Task) -> Any:
            job, box, inner, offset = request.part(region)
            result = restore_job(cropped(job, box), task.check)
            return result, inner, offset, time.perf_counter() - task.started

        self.runner.start(work, lambda done: self._show(layer, *done))

    def _show(self, like: Any, result: Any, inner: Any, offset: Any, seconds: float) -> None:
        viewer, image = self.owner.viewer, result.image[inner]
        if like not in viewer.layers:
            return
        active, look = viewer.layers.selection.active, layers.look_of(like, image)
        place = layers.geometry_at(like, offset)
        layers.place(viewer, like, _ROLE, image, {"model": result.model}, look, geometry=place)
        if active is not None:  # The user may be drawing the rectangle.
            viewer.layers.selection.active = active
        self.owner.say(f"Preview: {summary(result, seconds)}")
