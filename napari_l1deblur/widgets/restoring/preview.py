"""Restoring just the part in view, anew whenever something changes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui import widgets as gui
from qtpy.QtCore import QTimer

from ...engine.arrays import Region
from ...engine.running.assemble import recipe_of
from ...engine.running.preview import Choices, largest_quick, preview
from ..inspecting.details import figures
from ..layers import result_layers
from ..layers.view import region_in_view
from ..panels.controls import PREVIEW
from ..panels.panel import Panel
from ..panels.worker import Runner, Task
from .settings import Settings

# In pixels a side. A PSF that blurs across planes needs their neighbours too, and so a smaller one.
_WIDTHS = (512, 256, 160, 96, 48)
_SETTLE_MS = 50


class _Known:
    """What need not be found again for the next view. One thread at a time works with it."""

    def __init__(self, psf: Any = None) -> None:
        self.psf, self.choices = psf, Choices()


class Preview:
    def __init__(self, panel: Panel, settings: Callable[[Any], Settings]) -> None:
        self._panel, self._viewer, self._settings = panel, panel.viewer, settings
        self.switch = gui.CheckBox(
            name="preview",
            text="live preview",
            tooltip="Restore what is in view, or the last rectangle drawn in a Shapes layer, "
            "whenever a setting changes.",
        )
        self._runner, self._known = Runner(panel.native, panel.fail), _Known()
        self._task: Task | None = None
        self._wanted: Any = None
        self._seen: Any = None
        # Watching the region covers panning, zooming, sliders and drawing alike.
        self._timer = QTimer(panel.native)
        self._timer.timeout.connect(lambda: panel.attempt(self._look))
        self.switch.changed.connect(self._toggle)

    def renew_model(self) -> None:
        self._wanted = None
        self._runner.cancel()

    def renew_all(self) -> None:
        self._known = _Known()
        self.renew_model()

    def _toggle(self, on: bool) -> None:
        self.renew_all()
        if on:
            self._timer.start(_SETTLE_MS)
        else:
            self._timer.stop()
            result_layers.remove_role(self._viewer, PREVIEW)

    def _look(self) -> None:
        like = self._panel.image.value
        if like is None or not self._panel.native.isVisible():
            self.switch.value = False
            return
        if self._runner.task or (self._task is not None and self._task.thread.is_alive()):
            return
        regions = [region_in_view(self._viewer, like, n) for n in _WIDTHS]
        settled, self._seen = regions == self._seen, regions
        if regions == self._wanted or not settled:
            return
        self._wanted, settings, known = regions, self._settings(like), self._known

        def work(task: Task) -> tuple[Any, Region, bool, float]:
            job = (settings if known.psf is None else settings.with_psf(known.psf)).job()
            final = largest_quick(job, regions[:-1])  # The smallest is only for a first look.
            region = largest_quick(job, regions, first=True) if known.psf is None else final
            known.psf, is_final = recipe_of(job).psf, region == final
            return preview(job, region, known.choices, task.check), region, is_final, task.seconds

        if known.psf is None:
            self._panel.say("Preparing the preview…")
        self._task = self._runner.start(work, lambda done: self._show(like, *done))

    def _show(self, like: Any, result: Any, region: Region, is_final: bool, seconds: float) -> None:
        self._task = None
        if not is_final:
            self._wanted = None
        if like not in self._viewer.layers:
            return
        if (
            result_layers.find(self._viewer, like, PREVIEW) is None
        ):  # There may be one of another image.
            result_layers.remove_role(self._viewer, PREVIEW)
        place = result_layers.geometry_at(like, np.array([span.start for span in region]))
        facts = {"model": result.model}
        result_layers.show_passing(self._viewer, like, PREVIEW, result.image, facts, place)
        self._panel.say("The preview is inside the yellow frame.", details=figures(result, seconds))
