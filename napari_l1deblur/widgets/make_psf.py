"""The "Make PSF" widget."""

from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui import widgets as gui

from .. import psf
from ..engine.models.fields import Spec
from ..io import psf_request
from ..io.picture import Picture
from . import controls
from .layers import picture_of
from .panel import Panel
from .psf_picker import MEASURED, SHAPES, ShapePicker, add_psf

WIDEFIELD, CONFOCAL, SEEING = "Widefield microscope", "Confocal microscope", "Seeing (telescope)"
_OPTICS = (WIDEFIELD, CONFOCAL)


def _number(name: str, label: str, default: float | None, help: str, blank: str = "") -> Any:
    return controls.NumberEdit(Spec(float, default, help, low=0, blank=blank), name, label)


class MakePSFWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Make PSF")
        self.shapes = ShapePicker(MEASURED, *_OPTICS, SEEING, first=True)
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
            _number(
                "pixel_size", "pixel (nm)", None, "Its width in the sample.", "the layer's"
            ): _OPTICS,
            _number(
                "z_step", "z step (nm)", None, "The distance between planes.", "the layer's"
            ): _OPTICS,
            _number(
                "fwhm", "FWHM", 2.0, "In arcseconds if the layer has a pixel scale, else pixels."
            ): (SEEING,),
            flat: (MEASURED, *_OPTICS),
        }
        for control in (*self._shown_for, *self.shapes.controls[1:]):
            setattr(self, control.name, control)
        intro = "The point spread function (PSF) is what a single point looks like in your image."
        self.arrange(
            [
                controls.text(intro),
                controls.group(self.image, *self.shapes.controls, *self._shown_for),
            ],
            [],
        )
        self.method.changed.connect(self._show_method)
        self._show_method()

    def _show_method(self) -> None:
        self.shapes.show()
        for control, methods in self._shown_for.items():
            control.visible = self.method.value in methods

    def _begin(self) -> None:
        like, picture = self.chosen_layer(), picture_of(self.chosen_layer())
        if self.method.value in _OPTICS:
            picture = self._calibrated(picture)
        build = self._builder(like, picture)

        def finish(made: Any) -> None:
            add_psf(self.viewer, made, f"{like.name} PSF", like)
            kernels = made if isinstance(made, list) else [made]
            widths = " ".join(psf_request.describe_width(kernel, picture) for kernel in kernels)
            self.say(f"Added the PSF as a layer. {widths}")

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

    def _builder(self, like: Any, picture: Picture) -> Callable[[], Any]:
        """Reads the controls now, for a thread to finish."""
        method, ndim = self.method.value, 2 if self.planar.value else None
        if method in SHAPES or method == SEEING:
            kernel = (
                self.shapes.kernel()
                if method in SHAPES
                else psf_request.seeing(self.fwhm.checked(), picture)
            )
            return lambda: kernel
        if method == MEASURED:
            marks = (
                None
                if self.points.value is None
                else self._marks(like)[:, picture.spatial_axes(ndim)]
            )
            return lambda: psf_request.measured(picture, marks, ndim)[0]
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

        def build() -> Any:
            shape = formula(wavelength=max(colours), voxel_size=voxel, **options).shape
            kernels = [
                formula(wavelength=c, voxel_size=voxel, shape=shape, **options) for c in colours
            ]
            return kernels if len(kernels) > 1 else kernels[0]

        return build

    def _marks(self, like: Any) -> Any:
        points = self.points.value
        if not len(points.data):
            raise ValueError("The Points layer is empty. Click on some beads or stars first.")
        others = self.viewer.dims.point[: self.viewer.dims.ndim - points.ndim]
        return np.array(
            [like.world_to_data((*others, *points.data_to_world(p))) for p in points.data]
        )
