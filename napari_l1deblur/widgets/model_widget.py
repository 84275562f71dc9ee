"""The widget of any model, built from the model's fields."""

import tempfile
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from magicgui import widgets as gui
from qtpy.QtCore import QTimer

from ..engine.models import Model
from ..engine.models.fields import Spec, specs
from ..engine.operators.geometry import BOUNDARIES
from ..engine.result import Recipe
from . import controls, layers, noise_map
from .image_fields import ImageFields
from .panel import Panel
from .plot import ConvergencePlot
from .preview import Preview
from .psf_picker import PSFPicker
from .recipes import FROM_RECIPE, Recipes
from .request import Finished, Request
from .summary import summary
from .sweep import Sweep
from .worker import Task

_IN_PROGRESS = "in progress"
BOUNDARY = Spec(
    str,
    "unknown",
    "What lies past the frame. unknown estimates it, and suits real images.",
    choices=BOUNDARIES,
)


class ModelWidget(Panel):
    """Each field of ``model_class`` becomes a control, and an attribute of the same name."""

    model_class: ClassVar[type[Model]]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.result: Any = None
        self.psf = PSFPicker(self.viewer, self.image)
        self.image_fields = ImageFields(self.image)
        self.fields = {
            name: self._control(name, spec) for name, spec in specs(self.model_class).items()
        }
        self._previewer, self.sweep, self.recipes = Preview(self), Sweep(self), Recipes(self)
        self.plot = ConvergencePlot(self.viewer)
        self.stop_button = controls.button(
            "Stop and keep", "End the run and keep the image as it stands.", self.stop
        )
        general, output = self._general_controls(), self._output_controls()
        inputs = [
            self.image,
            self.image_fields.axes,
            *self.psf.controls,
            *self.fields.values(),
            *general,
        ]
        for control in (*inputs, *output, self._previewer.switch):
            setattr(self, control.name, control)
        self._lay_out(general, output)
        for control in inputs:
            control.changed.connect(self._previewer.invalidate)
        self.viewer.events.theme.connect(self._on_theme)
        self.image_fields.follow_image()
        self.psf.follow_image()
        self.psf.show()

    def _control(self, name: str, spec: Spec) -> Any:
        return controls.control_for(name, spec)

    def _extras(self) -> list[Any]:
        """Controls beside the model's everyday fields."""
        return []

    def _general_controls(self) -> list[Any]:
        blank = "estimate" if self.model_class.estimates_background else "0"
        background = gui.LineEdit(
            name="background", tooltip="The level of the sky or the camera: a number, or estimate."
        )
        background.native.setPlaceholderText(blank)
        precision = Spec(
            str,
            None,
            "Automatic: float64 for float64 images, else float32.",
            choices=("float32", "float64"),
            blank="auto",
        )
        return [
            self.image_fields.voxel_size,
            controls.control_for("boundary", BOUNDARY),
            background,
            controls.layer_combo(
                self.viewer,
                "Labels",
                none="(none)",
                name="bad_pixels",
                label="bad pixels",
                tooltip="A Labels layer: the pixels painted in it are left out of the fit.",
            ),
            controls.layer_combo(
                self.viewer,
                "Image",
                none="(none)",
                name="variance",
                label="noise map",
                tooltip=noise_map.TOOLTIP,
            ),
            controls.control_for("precision", precision),
        ]

    def _output_controls(self) -> list[Any]:
        return [
            gui.CheckBox(
                name="keep", text="keep earlier results", tooltip="Add new layers at each run."
            ),
            gui.CheckBox(
                name="residual",
                text="add the residual",
                tooltip="The image less the blurred result. It should look like noise.",
            ),
            gui.FileEdit(
                mode="d",
                value=tempfile.gettempdir(),
                name="folder",
                label="large results",
                tooltip="Where a result that does not fit in memory is written, as Zarr.",
            ),
        ]

    def _lay_out(self, general: list[Any], output: list[Any]) -> None:
        own = specs(self.model_class)
        everyday = [self.fields[name] for name in own if not own[name].expert]
        expert = [self.fields[name] for name in own if own[name].expert]
        swatches = [(layers.NEGATIVE_COLOUR, "negative"), *layers.ACTIVE_COLOURS.values()]
        legend = "&nbsp; ".join(
            f'<span style="color:{c}">■</span>&nbsp;{name}' for c, name in swatches
        )
        self.legend = controls.text(legend, rich=True)
        self.legend.tooltip = "The colours of the two mask layers, which start hidden."
        self.expert = controls.Fold(
            "Expert", "Settings that rarely need changing.", [controls.group(*general, *expert)]
        )
        self.convergence = controls.Fold(
            "Convergence", "The objective at each iteration.", [self.plot.box]
        )
        self.convergence[0].changed.connect(lambda *_: self.plot.draw())
        self.output = controls.Fold(
            "Output and recipes",
            "Further layers, and repeating a run.",
            [controls.group(*output), self.recipes.buttons],
        )
        self.arrange(
            [
                controls.text(self.model_class.summary),
                controls.group(
                    self.image,
                    self.image_fields.axes,
                    *self.psf.controls,
                    *self._extras(),
                    *everyday,
                ),
                controls.row(
                    self._previewer.switch, self.sweep.start_button, self.sweep.adopt_button
                ),
            ],
            [self.stop_button],
            [self.legend, self.expert, self.convergence, self.output],
        )
        self.legend.visible = False

    def model(self) -> Model:
        return self.model_class(**{k: controls.value_of(c) for k, c in self.fields.items()})

    def request(self) -> Request:
        layer, painted = self.chosen_layer(), self.bad_pixels.value
        self.image_fields.check()
        typed = self.background.value.strip().lower()
        level = Spec(float, None, "", blank="or the word estimate")
        background = (
            typed if typed in ("estimate", FROM_RECIPE) else level.parsed("background", typed)
        )
        mask = None if painted is None else layers.picture_of(painted).data == 0
        recipe = Recipe(
            None,
            self.model(),
            self.boundary.value,
            background=background,
            dtype=self.precision.value,
        )
        return Request(
            layers.picture_of(layer),
            self.recipes.completed(recipe),
            self.psf.maker(),
            mask[..., None] if mask is not None and layer.rgb else mask,
            noise_map.NoiseMap.of(self.variance.value),
        )

    def _begin(self) -> None:
        self.preview.value = False
        like, request = self.chosen_layer(), self.request()
        folder, with_residual = Path(self.folder.value), self.residual.value
        note_run = self.recipes.noting(like)

        def finish(done: Finished) -> None:
            self._show(like, done)
            note_run(done.result)

        self.start(like, lambda task: request.whole(task, folder, with_residual), finish)

    def stop(self) -> None:
        if self.runner.task is not None:
            self.runner.task.stopping = True

    def _show(self, like: Any, done: Finished) -> None:
        self.result = result = done.result
        restored, *_ = layers.add_result(self.viewer, result, like, keep=self.keep.value)
        if done.residual is not None:
            limit = 4 * float(np.nanstd(done.residual)) or 1.0
            look = {"visible": False, "rgb": like.rgb, "contrast_limits": (-limit, limit)}
            layers.place(
                self.viewer, like, layers.RESIDUAL, done.residual, {}, look, self.keep.value
            )
            self.viewer.layers.selection.active = restored
        if hasattr(result, "history"):
            self.plot.draw(result.history.objective)
        self.legend.visible = True
        self.say(" ".join([summary(result, done.seconds), result.message, *done.notes]))

    def _tick(self, task: Task) -> None:
        super()._tick(task)
        if task.cancelled:
            return
        if task.stage == "choosing":
            self.say("Trying weights…")
        elif task.objectives:
            self.say("Restoring…")
            self.plot.draw(list(task.objectives))
        if task.image is not None and self.source is not None:
            image, task.image = task.image, None
            look = layers.look_of(self.source, image)
            shaped = image.reshape(layers.picture_of(self.source).data.shape)
            layers.place(self.viewer, self.source, _IN_PROGRESS, shaped, {}, look)

    def _show_running(self, running: bool) -> None:
        source = self.source
        super()._show_running(running)
        self.stop_button.enabled, self.sweep.start_button.enabled = running, not running
        if source is not None and not running:
            if source in self.viewer.layers:
                self._remove_progress(source)
            else:  # This is inside napari's own removal of the source, so it must wait.
                QTimer.singleShot(0, lambda: self._remove_progress(source))

    def _remove_progress(self, source: Any) -> None:
        if (layer := layers.find(self.viewer, source, _IN_PROGRESS)) is not None:
            self.viewer.layers.remove(layer)

    def _on_layers_changed(self, added: Any) -> None:
        super()._on_layers_changed(added)
        self.psf.follow_new(added)
        if added is not None and "psf_for" in added.metadata:  # Make PSF may have sized the image.
            self.image_fields.follow_image()
        self.sweep.update()

    def _on_theme(self, _: Any) -> None:
        if not self.is_deleted:
            self.plot.draw()
