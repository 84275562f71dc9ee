"""The widget of any model, built from the model's fields."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from qtpy.QtCore import QTimer

from ... import batch
from ...engine.models import Model, PerChannel
from ...engine.models.fields import Spec, specs
from ...engine.planning.check import models_of
from ...engine.planning.recipe import Recipe
from ...engine.running.scores import residual
from ...io.picture import ACTIVE, EXCLUDED
from ...reporting.result import Result
from ...reporting.status import is_one_pixel, psfs_of
from ..inspecting.error_bars import ErrorBars
from ..inspecting.profile import Profile
from ..inspecting.summary import Account, account, legend, together, without_residual
from ..layers import channels, noise_map, result_layers, scenes
from ..layers.blink import Blink
from ..layers.contrast import Contrast
from ..layers.view import show_a_channel
from ..panels import controls
from ..panels.background_field import ESTIMATE, OF_THE_PAPERS, BackgroundField
from ..panels.channel_fields import ChannelKnobs, Splitter
from ..panels.controls import IN_PROGRESS
from ..panels.image_fields import ImageFields
from ..panels.options import general_controls, output_controls
from ..panels.panel import Panel
from ..panels.plot import ConvergencePlot
from ..panels.scene_menu import SceneMenu
from ..panels.worker import Task
from ..pictures import SPLIT, picture_of, short_names
from ..psf_tools.psf_picker import PSFPicker
from . import runs
from .folder import Folder
from .preview import Preview
from .recipes import Recipes
from .saving import Origin, Saving
from .settings import Settings
from .sweep import Sweep

_STOPPING = ("settled", "least_gain", "tol", "max_iter")  # These stand together, at the end.


class ModelWidget(Panel):
    """The widget of a model. napari makes it, from the name that it has in the Plugins menu.

    Each field of ``model_class`` becomes a control, and an attribute of the same name. A script
    sets a control through its ``value``.

    Examples
    --------
    >>> import napari
    >>> from napari_l1deblur import samples
    >>> viewer = napari.Viewer()
    >>> layer = viewer.add_image(samples.stars().observed[:64, :64])
    >>> _, widget = viewer.window.add_plugin_dock_widget("napari-l1deblur", "Bounded")
    >>> widget.psf_width.value, widget.weight.value = 1.9, 0.01
    >>> widget.run()
    >>> widget.wait()
    >>> widget.result.image.shape
    (64, 64)
    >>> widget.saving.save("restored.fits")
    >>> widget.wait()
    """

    model_class: ClassVar[type[Model]]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.results: list[Any] = []
        self.psf = PSFPicker(self.viewer, self.selection, self.warn)
        self.image_fields = ImageFields(self.selection)
        self._scenes = SceneMenu(self.viewer, self.selection)
        self.scene = self._scenes.menu
        self.fields = {
            name: self._control(name, spec) for name, spec in specs(self.model_class).items()
        }
        knob = self.model_class.knob
        self._background = BackgroundField(self.model_class, self.fields[knob])
        general = [self.image_fields.voxel_size, *general_controls(self.viewer)]
        output = output_controls()
        inputs = [self.image, self.image_fields.axes, *self.psf.controls, *general]
        inputs.append(self._background.control)
        named = {control.name: control for control in (*inputs, *self.fields.values(), *output)}
        for name, control in named.items():
            setattr(self, name, control)
        self.splitter = Splitter(self)
        self.channel_knobs = ChannelKnobs(
            self.fields[knob], lambda: self._control(knob, specs(self.model_class)[knob])
        )
        self._previewer = Preview(self, self.settings)
        self.preview = self._previewer.switch
        self.sweep = Sweep(self, self.settings, knob, self._adopt)
        self.recipes = Recipes(self, self.model_class, named, self.psf)
        self.saving, self.batch = Saving(self), Folder(self, self._request)
        self.blink, self.profile = Blink(self.viewer, lambda: self.is_deleted), Profile(self)
        self.error_bars = ErrorBars(self)
        self.plot = ConvergencePlot(self.viewer)
        self.stop_button = controls.button(
            "Stop and keep", "End the run and keep the image as it stands.", self.stop
        )
        self._lay_out(general, output)
        for control in inputs:
            control.changed.connect(self._previewer.renew_all)
        for control in (*self.fields.values(), self.channel_knobs):
            control.changed.connect(self._previewer.renew_model)
            control.changed.connect(self._show_background)
        self.selection.pass_over(self.variance)
        self.selection.changed.connect(self._recall_selected)
        self.viewer.events.theme.connect(self._on_theme)
        self.image_fields.follow_image()
        self.psf.show()
        self.selection.changed.connect(self._follow_images)
        self.axes.native.textChanged.connect(lambda _: self.splitter.update())
        self._follow_images()
        self.psf.layer.changed.connect(self._recall_selected)
        self._recall_selected()

    @property
    def result(self) -> Any:
        """The last run's ``Result``, or None. Of several layers, it is the first one's."""
        return self.results[0] if self.results else None

    def split_channels(self) -> list[Any]:
        """Replace the selected scene's layer by one for each channel, and select those.

        Returns
        -------
        list of napari.layers.Image
            The channels' layers.
        """
        return self.splitter.split()

    def _follow_images(self) -> None:
        self._scenes.update()
        self.splitter.update()
        self.channel_knobs.show(self.selection.layers)

    def _control(self, name: str, spec: Spec) -> Any:
        return controls.control_for(name, spec)

    def _extras(self) -> list[Any]:
        """Controls beside the model's everyday fields."""
        return []

    def _lay_out(self, general: list[Any], output: list[Any]) -> None:
        own = specs(self.model_class)
        everyday = [self.fields[name] for name in own if not own[name].expert]
        expert = [self.fields[name] for name in own if own[name].expert]
        expert.sort(key=lambda control: control.name in _STOPPING)
        (everyday if self.model_class in OF_THE_PAPERS else general).append(self.background)
        self.legend = controls.text(rich=True)
        self.legend.tooltip = (
            "The layers of negative pixels and of the active set, which start hidden: each colour, "
            "and its share of the pixels."
        )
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
                controls.group(*self.selection.controls, self.scene, self.image_fields.axes),
                self.splitter.box,
                controls.group(*self.psf.controls, *self._extras(), *everyday),
                self.channel_knobs.box,
                controls.row(self.preview, self.sweep.start_button, self.sweep.adopt_button),
            ],
            [self.stop_button],
            [
                self.legend,
                controls.row(self.blink.button, self.profile.switch),
                self.profile.box,
                self.error_bars.box,
                self.batch.button,
                self.message.fold,
                self.expert,
                self.convergence,
                self.output,
            ],
            [self.saving.buttons],
        )

    def model(self, layer: Any = None) -> Model:
        """A channel's layer may have its own value of the knob."""
        own = {} if layer is None else {self.model_class.knob: self.channel_knobs.of(layer)}
        return self.model_class(**{k: controls.value_of(c) for k, c in (self.fields | own).items()})

    def recipe(self, layer: Any = None) -> Recipe:
        """What the controls say, but for the PSF."""
        model, image = self.model(layer), self.image.value if layer is None else layer
        background = self._background.value(model, image is None or "kspace" not in image.metadata)
        boundary, dtype = self.boundary.value, self.precision.value
        recipe = Recipe(None, model, boundary, background=background, dtype=dtype)
        completed = self.recipes.completed(recipe)
        if layer is None or SPLIT not in layer.metadata:
            return completed
        if self.channel_knobs.of(layer).value != self.fields[self.model_class.knob].value:
            completed = replace(completed, model=recipe.model)
        return channels.for_one(completed, layer.metadata[SPLIT])

    def settings(self, layer: Any) -> Settings:
        self.image_fields.check()
        painted = self.bad_pixels.value
        mask = None if painted is None else picture_of(painted).data == 0
        picture, noise = picture_of(layer), noise_map.NoiseMap.of(self.variance.value, layer)
        return Settings(
            picture if noise is None else noise.given_to(picture),
            self.recipe(layer),
            self.psf.makers(layer),
            mask[..., None] if mask is not None and layer.rgb else mask,
        )

    def _request(self) -> batch.Request:
        axes, sizes = self.image_fields.parsed()
        recipe, layers = self.recipe(), self.selection.layers
        splits = {x.metadata[SPLIT].number: x for x in layers if SPLIT in x.metadata}
        models = tuple(self.model(splits[number]) for number in sorted(splits))
        if any(not model.is_same_as(self.model()) for model in models):
            axis = next(iter(splits.values())).metadata[SPLIT].axis
            recipe = replace(recipe, model=PerChannel(axis, models) if models[1:] else models[0])
        if splits and axes:  # They were typed for one channel, and the files hold them all.
            axis = next(iter(splits.values())).metadata[SPLIT].axis
            axes = f"{axes[:axis]}C{axes[axis:]}"
        return batch.Request(recipe, self.psf.makers(None), sizes, axes=axes)

    def _begin(self) -> None:
        self.sweep.clear()
        self.splitter.split_unasked()
        self.chosen_layer()  # It says so if there is none.
        images = self.selection.layers
        settings, psfs = list(map(self.settings, images)), list(map(self.psf.in_words, images))
        origins = [Origin.of(x, own.picture) for x, own in zip(images, settings, strict=True)]
        folder = Path(self.folder.value)
        with_residual = [
            self.residual.value or self._renews(x, result_layers.RESIDUAL) for x in images
        ]
        note_run = self.recipes.noting(images)

        def work(task: Task) -> list[tuple[Any, Account, Any]]:
            done = []
            task.expect(len(images))
            for task.part, own in enumerate(settings):
                started = task.seconds
                job, result = own.restored(task, folder)
                seconds, task.saying = task.seconds - started, "Judging the result…"
                task.progress = (task.part + 1) / task.parts
                said = account(result, job, own.picture, psfs[task.part], seconds)
                wanted = with_residual[task.part]
                misfit = residual(job, result) if wanted and isinstance(result, Result) else None
                if wanted and misfit is None:
                    said = without_residual(said, job)
                done.append((result, said, misfit))
                if task.stopping:
                    break
            return done

        def finish(done: list[tuple[Any, Account, Any]]) -> None:
            self.results, accounts, residuals = map(list, zip(*done, strict=True))
            restored = self._show(images[: len(done)], residuals)
            made = zip(origins, self.results, accounts, note_run(self.results), strict=False)
            for layer, own, run in zip(restored, settings, made, strict=False):
                runs.remember(layer, runs.Run(*run, _estimated(own.recipe, run[1])))
            self._recall(images)

        self.start(images, work, finish)

    def _adopt(self, value: float) -> None:
        image = self.image.value
        was_estimated = self._background.estimates(self.model(image))
        self.channel_knobs.of(image).value = value
        self._background.keep(was_estimated)

    def stop(self) -> None:
        """End the run, and keep the image as it stands."""
        if self.runner.task is not None:
            self.runner.task.stopping = True

    def _show(self, images: list[Any], residuals: list[Any]) -> list[Any]:
        viewer, keep, restored = self.viewer, self.keep.value, []
        on_view = [x for x in images if scenes.is_on_view(viewer, scenes.scene_of(viewer, x))]
        scenes.show(viewer, shown := (on_view or images)[0])
        for like, result, misfit in zip(images, self.results, residuals, strict=True):
            self.error_bars.clear(like)
            restored.append(result_layers.add_restored(viewer, result, like, keep))
            if len(images) == 1 or self.all_masks.value or self._renews(like, ACTIVE):
                result_layers.add_masks(viewer, result, like, keep)
            if self.excluded.value or self._renews(like, EXCLUDED):
                result_layers.add_excluded(viewer, result, like, keep)
            if misfit is not None:
                result_layers.add_residual(viewer, misfit, like, keep)
            elif not keep:
                result_layers.remove(viewer, like, result_layers.RESIDUAL)
            self._show_parts(result, like)
        for like in images:
            result_layers.uncover(viewer, like)
        scenes.show(viewer, shown)  # Again, to put away the other scenes' results.
        if len(psfs := psfs_of(self.results[images.index(shown)])) > 1:  # Some may be left as is.
            show_a_channel(viewer, shown, [i for i, x in enumerate(psfs) if not is_one_pixel(x)])
        result_layers.select(viewer, restored)
        if isinstance(self.result, Result):
            self.plot.draw(self.result.history.objective)
        return restored

    def _renews(self, like: Any, role: str) -> bool:
        """Whether an earlier run left such a layer, which would not fit the updated result."""
        return not self.keep.value and result_layers.find(self.viewer, like, role) is not None

    def _wants_parts(self) -> bool:
        return False

    def _show_parts(self, result: Any, like: Any) -> None:
        """Most models give none, and no model does for an image that is left as it is."""
        stale = [role for role in result_layers.PARTS if self._renews(like, role)]
        if (stale or self._wants_parts()) and result.components is not None:
            result_layers.add_components(self.viewer, result, like, self.keep.value)
            return
        for role in stale:
            result_layers.remove(self.viewer, like, role)

    def _recall_selected(self) -> None:
        if not self.running:
            self._recall(self.selection.layers)

    def _recall(self, images: list[Any]) -> None:
        """The status and Save are for the results of these images, as far as they have any."""
        made = runs.of(self.viewer, images)
        latest = [run.result for run in made.values()]
        # A result that has gained error bars keeps its recipe.
        renewed = {id(result.recipe): result for result in latest}
        self.results = [renewed.get(id(x.recipe), x) for x in self.results] or latest
        self.saving.offer([(run.origin, run.result) for run in made.values()])
        self.recipes.offer([run.repeat for run in made.values()])
        names = short_names(images)
        said = together({names[x]: run.account for x, run in made.items()}, named=len(images) > 1)
        self.say(said.line, [*self.doubts(), *said.warnings], said.details)
        gain = max((Contrast.of(self.viewer, image).gain for image in made), default=1)
        own = f"The result is {gain:.1f} times as bright, so it has its own contrast limits."
        for note in [*self.psf.notes(), *said.notes, *([own] if gain > 1 else [])]:
            self.message.add(note)
        self.legend.value, self.legend.visible = legend(said.counts), bool(made)
        self._show_background()

    def doubts(self) -> list[str]:
        return self.psf.doubts()

    def _show_background(self) -> None:
        made = runs.of(self.viewer, self.selection.layers).values()
        with suppress(ValueError):  # The user is still typing; Run would say what is wrong.
            levels = [level for run in made for level in run.estimated]
            self._background.show(self.model(self.image.value), levels)

    def _tick(self, task: Task) -> None:
        super()._tick(task)
        if task.cancelled:
            return
        if task.objectives:
            self.plot.draw(list(task.objectives))
        if task.image is not None and self.sources:
            image, task.image, like = task.image, None, self.sources[0]
            shaped = image.reshape(picture_of(like).data.shape)
            result_layers.show_passing(self.viewer, like, IN_PROGRESS, shaped, {})

    def _show_running(self, running: bool) -> None:
        sources = self.sources
        super()._show_running(running)
        self.preview.value = self.preview.value and not running
        self.saving.show_running(running)
        self.stop_button.enabled = self.cancel_button.enabled
        self.sweep.start_button.enabled = self.batch.button.enabled = not running
        if sources and not running:
            remove = partial(result_layers.remove, self.viewer, sources[0], IN_PROGRESS)
            if all(source in self.viewer.layers for source in sources):
                remove()
            else:  # This is inside napari's own removal of a source, so it must wait.
                QTimer.singleShot(0, remove)

    def _on_layers_changed(self, added: Any) -> None:
        self.psf.follow_new(added)
        self.sweep.update()
        self._scenes.update()

    def _on_theme(self, _: Any) -> None:
        if not self.is_deleted:
            self.plot.draw()


def _estimated(asked: Recipe, result: Any) -> tuple[float, ...]:
    given = asked.background
    is_auto = given is None and models_of(asked.model)[0].estimates_background
    is_open = is_auto or (isinstance(given, str) and given == ESTIMATE)
    return tuple(np.ravel(result.background).tolist()) if is_open else ()
