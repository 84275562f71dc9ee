"""Choosing a PSF: a layer, or a shape with its parameters."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ... import psf
from ...engine.inputs import checked_psf
from ...engine.models.fields import Spec
from ...io import FileError
from ...io.picture import Picture
from ...io.requests import microscopes, psf_request
from ...io.requests.psf_pictures import shown
from ...io.requests.psf_request import PSFMaker
from ...reporting.status import is_sky
from ..layers.foreign import flipped_psf
from ..layers.selection import Selection
from ..panels import controls
from ..pictures import SPLIT, UPSIDE_DOWN, VOXEL_SIZE, data_code, picture_of, upside_down
from .psf_layers import add_within

AUTOMATIC = "Find it automatically"
MEASURED = "From the image's stars or beads"
MADE_FOR = "made_for"  # In a PSF's metadata: its image's name, and whether that is of the sky.
ALSO_FOR = "also_for"  # There too: the unique_id of each further image that it belongs to.
_SHORTER = {MEASURED: "From stars or beads"}  # As a narrow dock can show it.

MICROSCOPE = "Microscope: "  # The name under which it was saved follows.


class Shape(NamedTuple):
    function: str
    width: str
    extra: str = ""


SHAPES = {
    "Gaussian": Shape("gaussian", "sigma (px)", "sigma in z"),
    "Disc (defocus)": Shape("disc", "radius (px)"),
    "Motion": Shape("motion", "length (px)", "angle (°)"),
    "Moffat (stars)": Shape("moffat", "FWHM (px)", "beta"),
    "Airy": Shape("airy", "dark ring (px)"),
}
_EXTRAS = {
    "sigma in z": Spec(
        float,
        None,
        "Blur across the planes of a stack. Empty: each plane is restored alone.",
        positive=True,
        blank="plane by plane",
    ),
    "angle (°)": Spec(float, 0.0, "Direction of the motion, anticlockwise from level."),
    "beta": Spec(float, 2.5, "Smaller values give wider wings.", positive=True),
}


class ShapePicker:
    """A shape and the controls of its parameters."""

    def __init__(self, *more: str, further: Callable[[], list[str]] = list) -> None:
        """``more`` and ``further`` name entries that come first; the latter's may change."""
        self.shape = controls.combo(
            choices=lambda _: [
                (_SHORTER.get(name, name.removeprefix(MICROSCOPE)), name)
                for name in (*more, *further(), *SHAPES)
            ],
            name="psf_shape",
            label="PSF shape",
            tooltip="The kind of blur.",
        )
        help = (
            "The blur's size in pixels. A Gaussian's sigma is a star's or bead's FWHM over 2.355."
        )
        self.width = controls.NumberEdit(Spec(float, 1.5, help, positive=True), "psf_width")
        names = ("psf_depth", "psf_angle", "psf_beta")
        self.extras = {
            label: controls.NumberEdit(spec, name, label)
            for name, (label, spec) in zip(names, _EXTRAS.items(), strict=True)
        }
        self.controls = [self.shape, self.width, *self.extras.values()]

    def show(self, visible: bool = True) -> None:
        chosen = SHAPES.get(self.shape.value) if visible else None
        self.shape.visible, self.width.visible = visible, chosen is not None
        self.width.label = chosen.width if chosen else "width"
        for label, control in self.extras.items():
            control.visible = chosen is not None and chosen.extra == label

    def call(self) -> tuple[str, list[Any]]:
        """The function of ``psf`` that makes the shape, and its arguments."""
        chosen, width = SHAPES[self.shape.value], self.width.checked()
        extra = [self.extras[chosen.extra].checked()] if chosen.extra else []
        if chosen.function == "gaussian":
            return chosen.function, [(extra[0], width, width) if extra[0] else width]
        return chosen.function, [width, *extra]

    def kernel(self) -> Any:
        function, arguments = self.call()
        return getattr(psf, function)(*arguments)


class PSFPicker:
    """A PSF layer, a shape, or else what the image shows. A new PSF is picked by itself."""

    def __init__(self, viewer: Any, selection: Selection, warn: Callable[[str], object]) -> None:
        self.layer = controls.layer_combo(
            viewer,
            "Image",
            none="(none)",
            name="psf_layer",
            label="PSF layer",
            tooltip="An image of a single point, with its centre in the middle. See Make PSF.",
        )
        self._selection, self._warn = selection, warn
        self._picked: Any = None  # The unique_id of the layer that the user or a script chose.
        self._dropped: tuple[Any, str] = (None, "")  # For which image a PSF was let go, and why.
        self.shapes = ShapePicker(
            AUTOMATIC, MEASURED, further=lambda: [MICROSCOPE + name for name in saved_names()]
        )
        self.shapes.shape.label = "PSF"
        self.shapes.shape.tooltip = (
            "The blur. It is found from the image's stars or beads, its file's optics, or its "
            "spectrum, unless you choose a shape, or a microscope saved in Make PSF."
        )
        self.controls = [self.layer, *self.shapes.controls]
        for control in (self.layer, self.shapes.shape):
            control.changed.connect(self.show)
        # Scripts set these alone, and mean a Gaussian.
        for control in (self.shapes.width, self.shapes.extras["sigma in z"]):
            control.assigned.connect(self.insist_on_a_shape)
        self.layer.picked.connect(self._note_pick)
        self.layer.lost.connect(self._say_lost)
        selection.pass_over(self.layer)
        selection.menu.changed.connect(self.follow_image)
        self.layer.offer(next(iter(self._made(portable=True)[::-1]), None))
        self.follow_image()

    def show(self) -> None:
        self.shapes.show(self.layer.value is None)

    def insist_on_a_shape(self) -> None:
        if self.shapes.shape.value == AUTOMATIC:
            self.shapes.shape.value = "Gaussian"

    def follow_image(self) -> None:
        """Another image's PSF stays, as one from a bead slide should, unless it cannot serve."""
        images = [self._selection.menu.value, *self._selection.layers]
        if (own := next(filter(None, map(self._made_for, images)), None)) is not None:
            self.layer.offer(own)
        elif self.layer.value in self._made(portable=False):
            self.layer.offer(None)
        elif self._is_anothers() and self.layer.value.unique_id != self._picked:
            layer, image = self.layer.value, self._selection.menu.value
            if reason := _unfit(layer, picture_of(image)):
                made_for = f"{layer.name} was made for {layer.metadata[MADE_FOR][0]}"
                self._dropped = image.unique_id, f"{made_for}, and is not used: {reason}."
                self.layer.offer(None)

    def doubts(self) -> list[str]:
        if not self._is_anothers():
            return []
        return [
            f"The PSF was made for {self.layer.value.metadata[MADE_FOR][0]}. Unless this image has "
            "the same blur, set PSF layer to (none)."
        ]

    def notes(self) -> list[str]:
        image, (which, note) = self._selection.menu.value, self._dropped
        is_due = image is not None and image.unique_id == which and self.layer.value is None
        return [note] if is_due else []

    def _is_anothers(self) -> bool:
        layer, images = self.layer.value, self._selection.layers
        if layer is None or MADE_FOR not in layer.metadata or not images:
            return False
        return not any(_is_for(layer, image) for image in images)

    def _note_pick(self) -> None:
        self._picked = None if self.layer.value is None else self.layer.value.unique_id

    def follow_new(self, layer: Any) -> None:
        if layer in self._made():
            self.layer.offer(layer)
            self.follow_image()

    def _made(self, portable: bool | None = None) -> list[Any]:
        """A sample's PSF belongs to that sample alone."""
        made = [layer for layer in self.layer.choices[1:] if "psf_for" in layer.metadata]
        return [x for x in made if portable in (None, x.metadata.get("portable", True))]

    def _made_for(self, image: Any) -> Any:
        made = (x for x in self._made()[::-1] if image and _is_for(x, image))
        return next(made, None)

    def _say_lost(self, name: str) -> None:
        self._warn(f"The PSF layer {name} is gone. Run now uses: {self.shapes.shape.value}.")

    def _layer_for(self, image: Any) -> Any:
        """Of several images, none takes the PSF that was made for another of them."""
        layer, images = self.layer.value, self._selection.layers
        if layer is not None and any(_is_for(layer, x) for x in images):
            return layer if _is_for(layer, image) else self._made_for(image)
        return layer

    def in_words(self, image: Any) -> str:
        """For the status line; nothing if the PSF is to be found."""
        layer, shape = self._layer_for(image), self.shapes.shape.value
        if layer is not None:
            return f"PSF from the layer {layer.name}"
        if shape == AUTOMATIC or self.layer.value is not None:
            return ""
        if shape.startswith(MICROSCOPE):
            return f"PSF from the microscope {shape.removeprefix(MICROSCOPE)}"
        return f"PSF from {'the stars or beads' if shape == MEASURED else f'the shape {shape}'}"

    def code(self, image: Any) -> Callable[[Any], str | None]:
        """Given the PSF as run, Python that gives it; None if it has been changed on the way."""
        layer = self._layer_for(image)
        if layer is not None:
            text, given = data_code(layer), picture_of(layer).data
        elif self.layer.value is None and self.shapes.shape.value in SHAPES:
            function, arguments = self.shapes.call()
            text, given = f"psf.{function}({', '.join(map(repr, arguments))})", self.shapes.kernel()
        else:
            return lambda used: None

        def code(used: Any) -> str | None:
            same = isinstance(used, np.ndarray) and np.array_equal(checked_psf(given)[0], used)
            return text if same else None

        return code

    def makers(self, image: Any) -> list[PSFMaker]:
        """For an image layer, or with None for files; none if the PSF is to be found.

        The controls are read now, and a maker may be called on another thread.
        """
        layer = self.layer.value if image is None else self._layer_for(image)
        if layer is not None:
            if layer is image:
                raise ValueError("The image and the PSF are the same layer. Choose another PSF.")
            up = False if image is None else upside_down(image)
            turned = {upside_down(layer), up} == {True, False}
            return [partial(_fitted, picture_of(layer), turned, self._channel(image))]
        shape = self.shapes.shape.value
        if shape == AUTOMATIC or self.layer.value is not None:
            return []
        if shape == MEASURED:
            return [psf_request.measured]
        if shape.startswith(MICROSCOPE):
            name = shape.removeprefix(MICROSCOPE)
            if (saved := microscopes.find(name)) is None:
                raise ValueError(f"The microscope {name} is no longer saved. Choose another PSF.")
            is_part = image is not None and picture_of(image).channel_axis is None
            return [partial(saved.psf, channel=self._channel(image) if is_part else None)]
        kernel, shown = self.shapes.kernel(), self._selection.menu.value
        if image is None and shown is not None and upside_down(shown):
            kernel = flipped_psf(kernel)
        return [lambda picture: (kernel, "")]

    def _channel(self, image: Any) -> tuple[int, int]:
        """Which of how many images this is."""
        if image is not None and (split := image.metadata.get(SPLIT)):
            return split.number, split.total
        images = self._selection.layers
        return (images.index(image), len(images)) if image in images else (0, 1)


def saved_names() -> list[str]:
    with suppress(FileError):  # Make PSF says what is wrong with the file.
        return microscopes.names()
    return []


def _is_for(layer: Any, image: Any) -> bool:
    """A sample's PSF is made before its image has a layer, so their common source ties them."""
    if image.unique_id in layer.metadata.get(ALSO_FOR, ()):
        return True
    if layer.metadata.get("portable", True):
        whole = image.metadata[SPLIT].whole if SPLIT in image.metadata else image.unique_id
        return layer.metadata.get("psf_for", "") in (image.unique_id, whole)
    return layer.source.sample is not None and layer.source.sample == image.source.sample


def _unfit(layer: Any, image: Picture) -> str:
    """Why a PSF that was made for another image is unlikely to serve this one; else nothing."""
    if layer.metadata[MADE_FOR][1] or is_sky(image):
        return "each sky image has its own blur"
    return "it is 3D, and this image is no stack" if _is_too_deep(picture_of(layer), image) else ""


def _is_too_deep(kernel: Picture, image: Picture) -> bool:
    if sum(n > 1 for axis, n in enumerate(kernel.shape) if axis != kernel.channel_axis) < 3:
        return False
    try:
        image.spatial_axes(3)
    except ValueError:
        return not (image.axes.count("Q") > 1 and "Z" not in image.axes)  # Or it lacks only names.
    return False


def add_psf(viewer: Any, kernel: Any, name: str, like: Any) -> Any:
    """Add a PSF, or a list with one for each channel, that is sampled like an image layer."""
    channels = isinstance(kernel, list)
    data, recipe = shown(kernel)
    state: dict[str, Any] = {"metadata": {"psf_for": None if like is None else like.unique_id}}
    ndim = data.ndim - channels
    if like is not None:
        state["metadata"][MADE_FOR] = like.name, is_sky(picture_of(like))
    if like is not None and like.ndim >= ndim:
        picture = picture_of(like)
        axes, sizes = picture.spatial_axes(ndim), picture.pixel_size(ndim)
        state["metadata"][UPSIDE_DOWN] = upside_down(like)
        if picture.unit == "micrometer" and (
            VOXEL_SIZE in like.metadata or (like.scale == 1).all()
        ):
            state["metadata"][VOXEL_SIZE] = tuple(size for size in sizes if np.isfinite(size))
        state["scale"] = [1.0] * channels + [abs(like.scale[a]) for a in axes]
        state["units"] = ["pixel"] * channels + [like.units[a] for a in axes]
    labels = ["c"] * channels + ["z", "y", "x"][-ndim:]
    state |= {"name": name, "rgb": False, "axis_labels": labels, "visible": False}
    return add_within(viewer, data, like, recipe, **state)


def _fitted(
    source: Picture, turned: bool, channel: tuple[int, int], image: Picture
) -> tuple[Any, str]:
    """A PSF with as many channels as there are layers has one for each of them."""
    if _is_too_deep(source, image):
        other = " If it is one, say which axis is depth under axes." if image.shape[2:] else ""
        raise ValueError(
            f"The PSF layer {source.name} is 3D, and the image is no stack. Set PSF layer to "
            f"(none), or make a 2D PSF for this image.{other}"
        )
    (index, count), axis = channel, source.channel_axis
    if axis is not None and image.channel_axis is None and source.shape[axis] == count > 1:
        source = replace(source, data=np.take(source.data, [index], axis))
    kernel, note = psf_request.fitted(source, image)
    return flipped_psf(kernel) if turned else kernel, note
