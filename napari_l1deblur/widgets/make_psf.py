"""The "Make PSF" widget."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui import widgets as gui

from .. import psf
from ..engine.arrays import Array, Shape
from ..engine.models.fields import Spec
from ..io import psf_request
from ..io.picture import Picture
from ..psf.channels import estimate_each, measure_each
from ..psf.frames import MOST_CHANNELS
from ..psf.prediction import predict
from . import controls
from .inspector import Inspector
from .layers import picture_of
from .panel import Panel
from .pictures import VOXEL_SIZE
from .psf_layers import mark_sources
from .psf_picker import MEASURED, SHAPES, ShapePicker, add_psf

WIDEFIELD, CONFOCAL, SEEING = "Widefield microscope", "Confocal microscope", "Seeing (telescope)"
ESTIMATED, RECORDED = "Estimated from the image", "From the optics in its file"
_OPTICS = (WIDEFIELD, CONFOCAL)


class _Made(NamedTuple):
    psf: Any
    sources: Array | None = None  # In pixels, on the image's spatial axes.
    note: str = ""


def _number(name: str, label: str, default: float | None, help: str, blank: str = "") -> Any:
    return controls.NumberEdit(Spec(float, default, help, low=0, blank=blank), name, label)


class MakePSFWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Make PSF")
        self.shapes = ShapePicker(MEASURED, ESTIMATED, RECORDED, *_OPTICS, SEEING, first=True)
        self.method = self.shapes.shape
        self.method.label = "method"
        points = controls.layer_combo(
            self.viewer,
            "Points",
            none="(find them)",
            name="points",
            label="sources",
            tooltip="A Points layer that marks the beads or stars to use.",
        )
        flat = gui.CheckBox(
            name="planar",
            text="2D, for plane-by-plane work",
            tooltip="Make a 2D PSF even for a stack.",
        )
        wavelength = gui.LineEdit(
            value="520",
            name="wavelength",
            label="emission (nm)",
            tooltip="The emitted wavelength. For channels, one each, with spaces between.",
        )
        self._shown_for = {
            points: (MEASURED,),
            _number(
                "bead_diameter", "bead size (nm)", None, "Their diameter, to take out.", "a point"
            ): (MEASURED,),
            _number("na", "NA", 1.4, "The objective's numerical aperture."): _OPTICS,
            wavelength: _OPTICS,
            _number("excitation", "excitation (nm)", None, "The laser's wavelength.", "auto"): (
                CONFOCAL,
            ),
            _number("pinhole", "pinhole (AU)", 1.0, "Its diameter in Airy units."): (CONFOCAL,),
            _number(
                "n_immersion", "immersion index", 1.515, "Air 1.0, water 1.33, oil 1.515."
            ): _OPTICS,
            _number(
                "n_sample", "sample index", None, "Of the mounting medium.", "the same"
            ): _OPTICS,
            _number("depth", "depth (µm)", 0.0, "Of the sample below the coverslip."): _OPTICS,
            _number("pixel_size", "pixel (nm)", None, "Its width in the sample.", "the layer's"): (
                *_OPTICS,
                RECORDED,
                MEASURED,
            ),
            _number("z_step", "z step (nm)", None, "The distance between planes.", "the layer's"): (
                *_OPTICS,
                RECORDED,
                MEASURED,
            ),
            _number(
                "fwhm", "FWHM", 2.0, "In arcseconds if the layer has a pixel scale, else pixels."
            ): (SEEING,),
            flat: (MEASURED, ESTIMATED, RECORDED, *_OPTICS),
        }
        for control in (*self._shown_for, *self.shapes.controls[1:]):
            setattr(self, control.name, control)
        intro = "The point spread function (PSF) is what a single point looks like in your image."
        self.inspector = Inspector()
        self.arrange(
            [
                controls.text(intro),
                controls.group(self.image, *self.shapes.controls, *self._shown_for),
            ],
            [],
            [self.inspector.box],
        )
        self.method.changed.connect(self._show_method)
        self.bead_diameter.changed.connect(self._show_method)
        self.image.changed.connect(self._fill_optics)
        self.image.changed.connect(self._clear_sizes)
        self.viewer.layers.selection.events.active.connect(self._inspect_selected)
        self._show_method()
        self._fill_optics()

    def _show_method(self) -> None:
        self.shapes.show()
        for control, methods in self._shown_for.items():
            control.visible = self.method.value in methods
        if self.method.value == MEASURED and not self.bead_diameter.value:
            self.pixel_size.visible = self.z_step.visible = False

    def _clear_sizes(self) -> None:
        """They were typed for another image, which has kept them."""
        self.pixel_size.value = self.z_step.value = None

    def _fill_optics(self) -> None:
        """With what the chosen image's file says; the other fields stay as they are."""
        optics = None if self.image.value is None else picture_of(self.image.value).optics
        if optics is None:
            return
        channels = [optics.channel(i) for i in range(optics.channel_count)]
        first = next((channel for channel in channels if not channel.transmitted), channels[0])
        laser = first.excitation and 1000 * first.excitation
        stated = {
            name: getattr(first, name) for name in ("na", "n_immersion", "n_sample", "pinhole")
        }
        for name, value in (stated | {"excitation": laser}).items():
            if value is not None:
                getattr(self, name).value = round(value, 3)
        if colours := [1000 * channel.emission for channel in channels if channel.emission]:
            self.wavelength.value = " ".join(f"{colour:.0f}" for colour in colours)

    def _inspect_selected(self, event: Any) -> None:
        layer = event.value
        if not self.is_deleted and layer is not None and "psf_for" in layer.metadata:
            self.inspector.show(picture_of(layer))

    def _begin(self) -> None:
        like, picture = self.chosen_layer(), picture_of(self.chosen_layer())
        beads = self.method.value == MEASURED and self.bead_diameter.checked()
        if beads or self.method.value in (*_OPTICS, RECORDED):
            picture = self._calibrated(picture)
            if self.pixel_size.checked() or self.z_step.checked():
                like.metadata[VOXEL_SIZE] = tuple(filter(np.isfinite, picture.pixel_size()))
        build = self._builder(like, picture)

        def finish(made: _Made) -> None:
            kernels = made.psf if isinstance(made.psf, list) else [made.psf]
            if all(kernel.size == 1 for kernel in kernels):
                self.say("This image shows no blur that a PSF could describe, so none was added.")
                return
            if made.sources is not None:
                mark_sources(self.viewer, like, made.sources, kernels[0])
            layer = add_psf(self.viewer, made.psf, f"{like.name} PSF", like)
            self.inspector.show(picture_of(layer))
            shown = kernels if len(kernels) <= MOST_CHANNELS else [kernels[len(kernels) // 2]]
            widths = [psf_request.describe_width(k, picture) for k in shown if k.size > 1]
            self.say(" ".join(filter(None, ["Added the PSF as a layer.", made.note, *widths])))

        self.start(like, lambda task: build(), finish)

    def _calibrated(self, picture: Picture) -> Picture:
        across, down = self.pixel_size.checked(), self.z_step.checked()
        known = picture.pixel_size(2 if self.planar.value else None)
        uncalibrated = picture.unit != "micrometer" and np.allclose(known[-2:], 1)
        if (across is None and uncalibrated) or (
            len(known) == 3 and down is None and known[0] == 1 and uncalibrated
        ):
            raise ValueError(
                "This layer does not know its voxel size. Type the pixel size and z step."
            )
        sizes = [down / 1000 if down else known[0]] * (len(known) == 3)
        return picture.with_voxel_size(sizes + ([across / 1000] * 2 if across else [*known[-2:]]))

    def _builder(self, like: Any, picture: Picture) -> Callable[[], _Made]:
        """Reads the controls now, for a thread to finish."""
        method, ndim = self.method.value, 2 if self.planar.value else None
        if method in SHAPES or method == SEEING:
            kernel = (
                self.shapes.kernel()
                if method in SHAPES
                else psf_request.seeing(self.fwhm.checked(), picture)
            )
            return lambda: _Made(kernel)
        axes = picture.spatial_axes(ndim)
        if method == ESTIMATED:
            return partial(_estimated, picture, axes)
        if method == RECORDED:
            return partial(_recorded, picture, picture.pixel_size(ndim))
        if method == MEASURED:
            marks = None if self.points.value is None else self._marks(like, axes)
            return partial(_measured, picture, axes, marks, self.bead_diameter.checked())
        options = {
            name: getattr(self, name).checked()
            for name in ("na", "n_immersion", "n_sample", "depth")
        }
        if method == CONFOCAL:
            excitation = self.excitation.checked()
            options |= {
                "pinhole": self.pinhole.checked(),
                "excitation": excitation and excitation / 1000,
            }
        nanometres = Spec(float, 0, "", low=100, high=3000)
        typed = self.wavelength.value.replace(", ", " ").split() or [""]
        colours = [nanometres.parsed("The emission in nm", word) / 1000 for word in typed]
        formula, voxel = (
            psf.confocal if method == CONFOCAL else psf.widefield,
            picture.pixel_size(ndim),
        )

        def build() -> _Made:
            shape = formula(wavelength=max(colours), voxel_size=voxel, **options).shape
            kernels = [
                formula(wavelength=c, voxel_size=voxel, shape=shape, **options) for c in colours
            ]
            return _Made(kernels if len(kernels) > 1 else kernels[0])

        return build

    def _marks(self, like: Any, axes: Shape) -> Array:
        """Flat marks on a stack stay flat: they show in every plane, and so name none."""
        points = self.points.value
        if not len(points.data):
            raise ValueError("The Points layer is empty. Click on some beads or stars first.")
        others = self.viewer.dims.point[: self.viewer.dims.ndim - points.ndim]
        marks = [like.world_to_data((*others, *points.data_to_world(p))) for p in points.data]
        return np.array(marks)[:, axes[-points.ndim :]]


def _measured(picture: Picture, axes: Shape, marks: Array | None, bead_nm: float | None) -> _Made:
    voxel = picture.pixel_size(len(axes))
    bead = {"bead_diameter": bead_nm / 1000, "voxel_size": voxel} if bead_nm else {}
    made, places = measure_each(
        picture.data, axes, picture.channel_axis, picture.mask, marks, **bead
    )
    count = f"{len(places)} sources, which are" if len(places) > 1 else "one source, which is"
    return _Made(made, places, f"It comes from {count} marked.")


def _estimated(picture: Picture, axes: Shape) -> _Made:
    made = estimate_each(picture.data, axes, picture.channel_axis, picture.mask)
    kernels = made if isinstance(made, list) else [made]
    if all(kernel.ndim == 3 and len(kernel) == 1 for kernel in kernels):
        kernels = [kernel[0] for kernel in kernels]
    note = "It is estimated from the image's spectrum, and errs on the narrow side."
    return _Made(kernels if len(kernels) > 1 else kernels[0], note=note)


def _recorded(picture: Picture, voxel: tuple[float, ...]) -> _Made:
    if picture.optics is None:
        raise ValueError("This layer's file records no optics. Choose a microscope, and type them.")
    channels = [predict(picture.optics, voxel, c) for c in range(picture.optics.channel_count)]
    assumed = dict.fromkeys(phrase for channel in channels for phrase in channel.assumed)
    notes = [f"It assumes {' and '.join(assumed)}."] * bool(assumed)
    notes += ["It is 2D, as the planes lie too far apart."] * channels[0].planes_too_far
    kernels = [channel.kernel for channel in channels]
    return _Made(kernels if len(kernels) > 1 else kernels[0], note=" ".join(notes))
