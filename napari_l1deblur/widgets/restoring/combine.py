"""The widget that makes one image of several exposures."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from magicgui import widgets as gui

from ...engine.combining.run import PLANNING, combined
from ...engine.models import Auto
from ...engine.planning.recipe import Combination
from ...io.picture import EXCLUDED, Picture, finer
from ...io.requests.exposures import Named, check_company, frames_axis, frames_of, prepared
from ...reporting.combined import CombinedResult
from ..inspecting.summary import Account, account, legend
from ..layers import result_layers
from ..layers.blink import Blink
from ..panels import controls
from ..panels.image_fields import ImageFields
from ..panels.panel import Panel
from ..panels.worker import Task
from ..pictures import FILE, SPLIT, UPSIDE_DOWN, VOXEL_SIZE, picture_of, upside_down, without_data
from ..psf_tools.psf_picker import PSFPicker
from .catalogue import smoothness_slider
from .saving import Origin, Saving


class CombineWidget(Panel):
    """Restores one image from the selected layers, or from the frames of one.

    It has the ``run``, ``wait``, ``cancel`` and ``saving`` of the other widgets.

    Attributes
    ----------
    upsample, smoothness, excluded, axes
        Controls, each of which has a ``value``.
    result : Result or None
        That of the last run.

    Examples
    --------
    >>> import napari
    >>> from napari_l1deblur import samples
    >>> viewer, sky = napari.Viewer(), samples.stars().observed
    >>> viewer.layers.selection = {viewer.add_image(sky[y : y + 64, :64]) for y in (0, 3)}
    >>> _, widget = viewer.window.add_plugin_dock_widget("napari-l1deblur", "Combine exposures")
    >>> widget.run()
    >>> widget.wait()
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.result: Any = None
        self._like: Any = None  # Stands for the exposures on the result's grid. It is not shown.
        self.psf = PSFPicker(self.viewer, self.selection, self.warn)
        self.image_fields = ImageFields(self.selection)
        self.axes = self.image_fields.axes
        self.upsample = gui.SpinBox(
            value=1,
            min=1,
            max=4,
            name="upsample",
            tooltip="Divide each pixel into this many in y and in x. 2 helps if a star or bead is "
            "under two pixels wide.",
        )
        self.smoothness = smoothness_slider()
        self.excluded = gui.CheckBox(
            name="excluded",
            text="add the excluded pixels",
            tooltip="A layer on each exposure, of the cosmic rays and all else that was left out.",
        )
        self.count, self.legend = controls.text(), controls.text(rich=True)
        self.saving, self.blink = Saving(self), Blink(self.viewer, lambda: self.is_deleted)
        self.arrange(
            [
                controls.text(
                    "Makes one sharper image of several. Select their layers, or one layer that "
                    "holds them as frames."
                ),
                controls.group(*self.selection.controls, self.axes),
                self.count,
                controls.group(*self.psf.controls, self.upsample, self.smoothness, self.excluded),
            ],
            [],
            [self.legend, self.blink.button, self.message.fold],
            [self.saving.buttons],
        )
        self.image_fields.follow_image()
        self.psf.show()
        self.selection.changed.connect(self._show_count)
        self.axes.native.textChanged.connect(lambda _: self._show_count())
        self._show_count()

    def _exposures(self) -> list[Named]:
        return frames_of([Named(x.name, picture_of(x)) for x in self.selection.layers])

    def _show_count(self) -> None:
        names = [each.name for each in self._exposures()]
        said = f"{len(names)} exposures, to be aligned with {names[0]}." if names[1:] else ""
        self.count.value = said or ("One exposure." if names else "")

    def _begin(self) -> None:
        self.chosen_layer()  # It says so if there is none.
        self.image_fields.check()
        layers, images = self.selection.layers, self._exposures()
        if len(layers) > 1 and any(SPLIT in layer.metadata for layer in layers):
            raise ValueError("These layers are channels, not exposures. Pick one of them as image.")
        kinds = {(bool(upside_down(layer)), layer.data.shape) for layer in layers}
        if len(kinds) > 1 and any(is_flipped for is_flipped, _ in kinds):
            raise ValueError(
                "napari's own reader turned some of these images upside down. Open them all with "
                "the L1 Deblur reader."
            )
        check_company(images, across := self.upsample.value)
        makers, chosen = self.psf.makers(layers[0]), self.psf.in_words(layers[0])
        model = Auto(smoothness=self.smoothness.value)
        asked = Combination(makers * len(images) or None, model, (across, across))
        origin = Origin.of(layers[0], images[0].picture)

        def work(task: Task) -> tuple[Any, Picture, Account]:
            def planning(share: float) -> None:
                task.check()
                task.progress, task.saying = PLANNING * share, "Aligning the exposures…"

            def solving(state: Any) -> None:
                task.check()
                task.progress = PLANNING + (1 - PLANNING) * state.progress
                task.saying = "Restoring…"

            request = prepared(images, asked, upside_down=origin.upside_down)
            result = CombinedResult.of(combined(*request, solving, planning))
            picture = finer(origin.picture, result.image.shape)
            return result, picture, account(result, result._job, picture, chosen, task.seconds)

        def finish(done: tuple[Any, Picture, Account]) -> None:
            self.result, picture, said = done
            self._show(layers, picture)
            self.saving.offer([(origin._replace(picture=picture), self.result)])
            self.say(said.line, [*self.psf.doubts(), *said.warnings], said.details)
            self.legend.value = legend(said.counts)

        self.start(layers, work, finish)

    def _show(self, layers: list[Any], picture: Picture) -> None:
        """In place of an earlier result that has the same first exposure."""
        viewer, first, earlier = self.viewer, layers[0], self._like
        self._like = _stand_in(first, len(layers) == 1, picture, self.result._coadd)
        stale = [result_layers.find(viewer, layer, EXCLUDED) for layer in layers]
        if earlier is not None and earlier.name == self._like.name:
            stale += [x for x in viewer.layers if x.metadata.get("source_id") == earlier.unique_id]
        for layer in filter(None, stale):
            viewer.layers.remove(layer)
        restored = result_layers.add_result(viewer, self.result, self._like)[0]
        codes = iter(self.result.excluded)
        for layer in layers if self.excluded.value else ():
            own = picture_of(layer)
            if (axis := frames_axis(own, len(layers) == 1)) is None:
                found = next(codes)
            else:
                found = np.stack([next(codes) for _ in range(own.shape[axis])], axis)
            part = SimpleNamespace(excluded=found[tuple(map(slice, own.shape))])
            result_layers.add_excluded(viewer, part, layer, False)
        for layer in layers:  # So that the first is what shows in the result's place.
            for own in filter(None, (layer, result_layers.find(viewer, layer, EXCLUDED))):
                own.visible = layer is first
        result_layers.select(
            viewer, layers
        )  # The widget keeps to these once the result is selected.
        result_layers.select(viewer, [restored])

    def _show_running(self, running: bool) -> None:
        super()._show_running(running)
        self.saving.show_running(running)

    def _on_layers_changed(self, added: Any) -> None:
        self.psf.follow_new(added)


def _stand_in(first: Any, is_alone: bool, picture: Picture, coadd: Any) -> Any:
    """A layer on the result's grid, which lies and looks as the first exposure's does."""
    from napari.layers import Image

    axis = frames_axis(picture_of(first), is_alone)
    kept = [a for a in range(first.ndim) if a != axis]
    shape = np.array(picture_of(first).shape)[kept]
    bins, square = np.array(coadd.shape[: len(kept)]) / shape, np.ix_(kept, kept)
    corner = np.zeros(first.ndim)
    corner[kept] = (1 / bins - 1) / 2
    physical = np.array(first.rotate) @ (first.scale * corner) + first.translate
    file = replace(without_data(picture), origin=())
    facts: dict[str, Any] = {FILE: file, UPSIDE_DOWN: upside_down(first)}
    if picture.unit == "micrometer":  # The layer's own scale may not say so.
        facts[VOXEL_SIZE] = tuple(size for size in picture.pixel_size() if np.isfinite(size))
    return Image(
        coadd,
        name=f"{first.name} combined",
        metadata=facts,
        scale=first.scale[kept] / bins,
        translate=physical[kept],
        rotate=first.rotate[square],
        affine=first.affine.affine_matrix[np.ix_([*kept, -1], [*kept, -1])],
        units=[first.units[a] for a in kept],
        axis_labels=[first.axis_labels[a] for a in kept],
        **result_layers.look_of(first),
    )
