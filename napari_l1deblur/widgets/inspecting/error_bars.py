"""A result's uncertainty and replicates as layers, and the flux in drawn shapes."""

from dataclasses import replace
from typing import Any

import numpy as np
from magicgui import widgets as gui
from qtpy.QtCore import QTimer

from ...engine import memory
from ...engine.notes import Replicated
from ...engine.observation import Excluded
from ...engine.planning.footprint import replicates_bytes
from ...engine.running.run import restore_job
from ...io.picture import UNCERTAINTY
from ...io.requests.preparing import job_for
from ...reporting.wording import worded
from ..layers import flux, result_layers
from ..layers.contrast import Contrast
from ..layers.result_layers import REPLICATES, RESTORED
from ..layers.view import zoom_kept
from ..panels import controls
from ..panels.panel import Panel
from ..panels.worker import Task
from ..pictures import inherited
from ..restoring import runs

COUNT = 8
_SHAPES, _POLL_MS, _MOST_LISTED = "flux", 200, 12
_HOW_TO_READ = (
    "Move or play the replicate slider: noise flickers, and real detail stands still. The "
    "uncertainty layer starts hidden. It covers the noise, and not a wrong PSF or the prior's bias."
)


class ErrorBars:
    def __init__(self, panel: Panel) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._measured: Any = None
        self.button = controls.button(
            "Error bars",
            f"Restore the image {COUNT} more times under fresh noise, to see which detail is real.",
            lambda: panel.attempt(self.start),
        )
        self.flux_button = controls.button(
            "Measure flux",
            "Draw round an object to get its light, with the error. It needs the error bars.",
            lambda: panel.attempt(self._draw),
        )
        self.fluxes = controls.text()
        self.fluxes.tooltip = "Of the plane on view. The error leaves out that of the background."
        self.fluxes.visible = False
        buttons = controls.row(self.button, self.flux_button)
        self.box: gui.Container = controls.group(buttons, self.fluxes, labels=False)
        # Watching covers drawing, sliders, the selection and new results alike.
        self._timer = QTimer(panel.native)
        self._timer.timeout.connect(lambda: panel.attempt(self._look))
        self._timer.start(_POLL_MS)

    def start(self) -> None:
        """Start to make eight replicates of the selected images' results, with their settings."""
        if self._panel.running:
            self._panel.wait()
        made = runs.of(self._viewer, self._panel.selection.layers)
        if not made:
            raise ValueError("There is no result to give error bars yet. Press Run first.")

        def work(task: Task) -> list[Any]:
            task.expect(len(made))
            done = []
            for task.part, run in enumerate(made.values()):
                done.append(_with_replicates(run, task))
            return done

        def finish(results: list[Any]) -> None:
            for (like, run), result in zip(made.items(), results, strict=True):
                restored = result_layers.find(self._viewer, like, RESTORED)
                if restored is not None and result is not None:
                    runs.remember(restored, run._replace(result=result))
                    self._show(like, restored, result)
            self._panel.selection.changed.emit()  # So that Save takes the uncertainty along.
            stopped = any(result is None for result in results)
            self._panel.message.add(worded(Replicated(0)) if stopped else _HOW_TO_READ)

        self._panel.start(list(made), work, finish)

    def clear(self, like: Any) -> None:
        """They would not fit a new result."""
        with zoom_kept(self._viewer), result_layers.selection_kept(self._viewer):
            for role in (REPLICATES, UNCERTAINTY):
                if (layer := result_layers.find(self._viewer, like, role)) is not None:
                    self._viewer.layers.selection.discard(layer)
                    self._viewer.layers.remove(layer)

    def _show(self, like: Any, restored: Any, result: Any) -> None:
        viewer, some = self._viewer, result.uncertainty.reshape(-1)
        top = float(np.nanquantile(some[:: some.size // 2**20 | 1], 0.999))
        look = {"visible": False, "rgb": like.rgb, "contrast_limits": (0, top if top > 0 else 1)}
        look |= {} if like.rgb else {"colormap": "magma"}
        stacked = result_layers.geometry_at(like, np.zeros(like.ndim), stacked="replicate")
        own = result_layers.look_of(restored)
        with zoom_kept(viewer), result_layers.selection_kept(viewer):
            layer = result_layers.place(
                viewer, like, REPLICATES, result.replicates, {}, own, geometry=stacked
            )
            result_layers.place(
                viewer, like, UNCERTAINTY, result.uncertainty, inherited(like), look
            )
        # Where layers are blended, the result would show through and halve the flicker.
        layer.visible, restored.visible = True, result_layers.covers(layer)
        Contrast.of(viewer, like).join(layer)
        viewer.dims.set_point(viewer.dims.ndim - layer.ndim, 0)
        viewer.dims.set_axis_label(viewer.dims.ndim - layer.ndim, "replicate")

    def _draw(self) -> None:
        like = self._panel.chosen_layer()
        shapes = result_layers.find(self._viewer, like, _SHAPES)
        if shapes is None:
            look = {"face_color": "transparent", "edge_color": result_layers.OUTLINE_COLOUR}
            state = result_layers.overlay_of(like, _SHAPES)
            shapes = self._viewer.add_shapes(ndim=2, edge_width=0.5, **look, **state)
        self._viewer.layers.selection.active = shapes
        shapes.visible, shapes.mode = True, "add_ellipse"

    def _look(self) -> None:
        like = self._panel.image.value
        run = runs.of(self._viewer, [] if like is None else [like]).get(like)
        has_errors = run is not None and run.result.replicates is not None
        self.button.enabled = run is not None and not self._panel.running
        self.flux_button.enabled = has_errors
        outlines = list(flux.outlines(self._viewer))[-_MOST_LISTED:] if has_errors else []
        self.fluxes.visible = bool(outlines)
        if run is None or (state := (outlines, id(run.result))) == self._measured:
            return
        self._measured = state
        lines = [f"{name}: {flux.flux_in(corners, like, run.result)}" for name, corners in outlines]
        self.fluxes.value = "\n".join([f"Flux above the background in {like.name}", *lines])


def _with_replicates(run: runs.Run, task: Task) -> Any:
    """The run's result with its replicates; None if they were stopped."""
    from ...tiling.graph import tiled_job
    from ...tiling.plan import needs_tiles

    result, task.saying = run.result, "Measuring the noise…"
    job = job_for(run.origin.picture, result.recipe, (), result.excluded != Excluded.MASKED)
    job = job.with_replicates(COUNT)
    remedy = "Use l1deblur run --replicates, which writes the uncertainty to a file."
    memory.refuse_if_too_large(2 * replicates_bytes(job, job.shape), remedy)
    again: Any
    if needs_tiles(job):
        again = tiled_job(job, None, task.watch).compute(scheduler="threads")
    else:
        again = restore_job(replace(job, image=np.asanyarray(job.image)), task.watch)
    if task.stopping:
        return None
    result = replace(result, replicates=again.replicates, uncertainty=again.uncertainty)
    if (note := Replicated(COUNT)) in result.notes:
        return result
    return replace(result, notes=(*result.notes, note), message=f"{result.message} {worded(note)}")
