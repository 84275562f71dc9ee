"""The "Make PSF" widget."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui import widgets as gui

from ...engine.arrays import Array, Shape
from ...engine.optics.prediction import MissingOptics
from ...engine.planning.channel_psfs import estimate_each
from ...io.picture import Picture
from ...io.recipes.json_form import listed
from ...io.requests import microscopes, psf_request
from ...io.requests.microscopes import Microscope
from ...io.requests.psf_pictures import shown
from ..layers.view import in_world
from ..panels import controls
from ..panels.image_fields import show_anew
from ..panels.panel import Panel
from ..pictures import VOXEL_SIZE, picture_of
from .inspector import Inspector
from .microscope_menu import MicroscopeMenu
from .optics_fields import MICROSCOPES, RECORDED, OpticsFields, Typed, number
from .psf_layers import mark_sources
from .psf_picker import MEASURED, SHAPES, ShapePicker, add_psf

SEEING, ESTIMATED = "Seeing (telescope)", "Estimated from the image"
_OPTICS = (RECORDED, *MICROSCOPES)
_LEAST_NANOMETRES = 4  # A smaller pixel, step or bead was typed in micrometres.
_WIDTHS = (1 / 8, 80)  # In pixels: the least and the most for which optics can give a PSF.
_NO_PIXEL_SIZE = "This PSF needs the voxel size, which the layer lacks. Type it under pixel (nm)."
_NO_Z_STEP = (
    "The layer does not say how far apart its planes are. Type that under z step (nm), or tick 2D."
)


class _Made(NamedTuple):
    psf: Any
    sources: Array | None = None  # In pixels, on the image's spatial axes.
    note: str = ""


class MakePSFWidget(Panel):
    shuns_psfs = False  # A bead slide often looks like one.

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Make PSF")
        self.shapes = ShapePicker(MEASURED, ESTIMATED, *_OPTICS, SEEING)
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
        varying = gui.CheckBox(
            name="varying",
            text="let it vary across the image",
            tooltip="As far as the sources show it to. It needs a dozen or more, spread widely.",
        )
        bead = number("bead_diameter", "bead size (nm)", None, "Their diameter.", "a point")
        pixel = number("pixel_size", "pixel (nm)", None, "Its width in the sample.", "the layer's")
        step = number("z_step", "z step (nm)", None, "The distance between planes.", "the layer's")
        seeing = "In arcseconds if the layer has a pixel scale, else pixels."
        self._optics = OpticsFields()
        self._shown_for = {
            **dict.fromkeys((points, bead, varying), (MEASURED,)),
            **self._optics.shown_for,
            **dict.fromkeys((pixel, step), (MEASURED, *_OPTICS)),
            number("fwhm", "FWHM", 2.0, seeing): (SEEING,),
            flat: (MEASURED, ESTIMATED, *_OPTICS),
        }
        for control in (*self._shown_for, *self.shapes.controls[1:]):
            setattr(self, control.name, control)
        intro = "The point spread function (PSF) is what a single point looks like in your image."
        self.inspector = Inspector()
        self._typed = Typed([*self._optics.shown_for, pixel, step])
        self.microscopes = MicroscopeMenu(self, self._as_microscope, self._fill_from)
        self.microscope = self.microscopes.menu
        self.arrange(
            [
                controls.text(intro),
                controls.group(
                    self.image, self.microscope, *self.shapes.controls, *self._shown_for
                ),
                self.microscopes.row,
            ],
            [],
            [self.inspector.box],
        )
        self.method.changed.connect(self._show_method)
        for control in (self.bead_diameter, self.n_sample):
            control.changed.connect(self._show_method)
        self.image.changed.connect(self._fill_optics)
        self.viewer.layers.selection.events.active.connect(self._inspect_selected)
        self._show_method()
        self._fill_optics()
        self.attempt(microscopes.names)  # It says so if their file is faulty.

    def _show_method(self) -> None:
        self.shapes.show()
        self.microscopes.row.visible = self.method.value in MICROSCOPES
        for control, methods in self._shown_for.items():
            control.visible = self.method.value in methods
        if self.method.value == MEASURED and not self.bead_diameter.value:
            self.pixel_size.visible = self.z_step.visible = False
        if not self.n_sample.value:  # The PSF is then symmetric about its focus.
            self.upwards.visible = False

    def _fill_optics(self) -> None:
        image, recorded = self.image.value, {}
        if image is not None:
            picture = picture_of(image)
            recorded = self._optics.recorded(picture.optics)
            if recorded:  # The fields are now the file's.
                self.microscope.value = ""
            if picture.unit:  # Blank fields stand for the layer's own sizes.
                recorded |= {"pixel_size": None, "z_step": None}
        self._typed.turn_to(image, recorded)

    def _as_microscope(self, name: str) -> Microscope:
        if (method := self.method.value) not in MICROSCOPES:
            raise ValueError("Choose the kind of microscope under method first.")
        options, *others = channels = self._optics.options(method)
        if others:
            options = options | {"wavelength": [each["wavelength"] for each in channels]}
        sizes = {field.name: _micrometres(field) for field in (self.pixel_size, self.z_step)}
        options |= {key: size for key, size in sizes.items() if size}
        options |= {"planar": True} if self.planar.value else {}
        return Microscope(name, MICROSCOPES[method], options)

    def _fill_from(self, saved: Microscope) -> None:
        self.method.value = next(name for name, kind in MICROSCOPES.items() if kind == saved.kind)
        self.planar.value = saved.options.get("planar", False)
        values = self._typed.defaults | self._optics.saved(saved.options)
        if self.image.value is not None and (picture := picture_of(self.image.value)).unit:
            has_step = np.isfinite(picture.pixel_size()).all()  # The image's own sizes win.
            values |= {"pixel_size": None, "z_step": None if has_step else values["z_step"]}
        self._typed.set(values)

    def _inspect_selected(self, event: Any) -> None:
        layer = event.value
        if not self.is_deleted and layer is not None and "psf_for" in layer.metadata:
            self.inspector.show(picture_of(layer))

    def _on_layers_changed(self, added: Any) -> None:
        if not any("psf_for" in layer.metadata for layer in self.viewer.layers):
            self.inspector.box.visible = False

    def _begin(self) -> None:
        like = self.chosen_layer()
        picture = picture_of(like)
        beads = self.method.value == MEASURED and self.bead_diameter.checked()
        needs_sizes = beads or self.method.value in _OPTICS
        is_typed = needs_sizes and (self.pixel_size.checked() or self.z_step.checked())
        picture = self._with_typed_sizes(picture) if is_typed else picture
        if needs_sizes:
            self._check_sizes(picture)
        if is_typed:  # The image keeps them, and so do its other channels.
            for layer in self.selection.layers:
                if layer.data.shape == like.data.shape:
                    layer.metadata[VOXEL_SIZE] = tuple(filter(np.isfinite, picture.pixel_size()))
            show_anew(self.selection.layers)
        build = self._builder(like, picture)

        def finish(made: _Made) -> None:
            psfs = listed(made.psf)
            if not (widths := psf_request.describe_width(made.psf, picture)):
                self.say("This image shows no blur that a PSF could describe, so none was added.")
                return
            if made.sources is not None:
                mark_sources(self.viewer, like, made.sources, shown(psfs[0])[0])
            layer = add_psf(self.viewer, made.psf, f"{like.name} PSF", like)
            self.inspector.show(picture_of(layer))
            self.say(" ".join(filter(None, ["Added the PSF as a layer.", made.note, widths])))

        self.start([like], lambda task: build(), finish)

    def _with_typed_sizes(self, picture: Picture) -> Picture:
        across, down = _micrometres(self.pixel_size), _micrometres(self.z_step)
        known = picture.pixel_size(2 if self.planar.value else None)
        if not across and picture.unit != "micrometer":
            raise ValueError(_NO_PIXEL_SIZE)
        sizes = [down or known[0]] if len(known) == 3 else []
        if np.isnan(sizes).any():
            raise ValueError(_NO_Z_STEP)
        return picture.with_voxel_size(sizes + ([across] * 2 if across else [*known[-2:]]))

    def _check_sizes(self, picture: Picture) -> None:
        """In this widget's own units and words, before the PSF's maker does so in a script's."""
        sizes = picture.pixel_size(2 if self.planar.value else None)
        if picture.unit == "arcsec" or (not picture.unit and np.allclose(sizes[-2:], 1)):
            raise ValueError(_NO_PIXEL_SIZE)
        if np.isnan(sizes).any():
            raise ValueError(_NO_Z_STEP)
        method = self.method.value
        for each in self._optics.options(method) if method in MICROSCOPES else ():
            width = (each.get("wavelength") or each["excitation"]) / (2 * each["na"] or np.nan)
            if width < _WIDTHS[0] * min(sizes[-2:]) or width > _WIDTHS[1] * sizes[-1]:
                raise ValueError(
                    f"These optics give a PSF {1000 * width:.0f} nm wide, which does not fit "
                    f"pixels of {1000 * sizes[-1]:.6g} nm. Check the NA and the wavelength, and "
                    "type the pixel's width in the sample under pixel (nm)."
                )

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
        if method == MEASURED:
            marks = None if self.points.value is None else self._marks(like, axes)
            bead = _micrometres(self.bead_diameter)
            options = {"varying": self.varying.value, "bead_diameter": bead}
            return lambda: _Made(*psf_request.from_sources(picture, marks, ndim, **options))
        make = (
            psf_request.recorded
            if method == RECORDED
            else partial(psf_request.from_optics, MICROSCOPES[method])
        )
        channels = self._optics.options(method)
        return partial(_modelled, [partial(make, picture, ndim=ndim, **each) for each in channels])

    def _marks(self, like: Any, axes: Shape) -> Array:
        """Flat marks on a stack stay flat: they show in every plane, and so name none."""
        points = self.points.value
        if not len(points.data):
            raise ValueError("The Points layer is empty. Click on some beads or stars first.")
        marks = [like.world_to_data(place) for place in in_world(self.viewer, points, points.data)]
        return np.array(marks)[:, axes[-points.ndim :]]


def _micrometres(field: Any) -> float:
    """From a field in nanometres; 0 if it is blank."""
    if 0 < (typed := field.checked() or 0) < _LEAST_NANOMETRES:
        raise ValueError(
            f"{field.label} is in nanometres, and {typed:g} is too small. Is it {1000 * typed:g}?"
        )
    return float(typed / 1000)


def _modelled(makers: list[Callable[[], tuple[Any, str]]]) -> _Made:
    try:
        psfs, notes = zip(*(make() for make in makers), strict=True)
    except MissingOptics:
        raise ValueError(
            "The file's optics lack the NA or a wavelength, or name a microscope that has no "
            "model. Choose the kind of microscope under method, and type them there."
        ) from None
    return _Made(list(psfs) if len(psfs) > 1 else psfs[0], note=" ".join(dict.fromkeys(notes)))


def _estimated(picture: Picture, axes: Shape) -> _Made:
    kernels = listed(estimate_each(picture.data, axes, picture.channel_axis, picture.mask))
    if all(kernel.ndim == 3 and len(kernel) == 1 for kernel in kernels):
        kernels = [kernel[0] for kernel in kernels]
    note = "It is estimated from the image's spectrum, so a measured one is better."
    return _Made(kernels if len(kernels) > 1 else kernels[0], note=note)
