"""Choosing a PSF: a layer, or a shape with its parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import psf
from ..engine.inputs import checked_psf
from ..engine.models.fields import Spec
from ..io import psf_request
from ..io.picture import Picture
from ..io.psf_pictures import shown
from ..io.psf_request import PSFMaker
from . import controls
from .foreign import flipped_psf
from .pictures import UPSIDE_DOWN, VOXEL_SIZE, picture_of, upside_down
from .psf_layers import add_within

MEASURED = "From the image's stars or beads"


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

    def __init__(self, *more: str, first: bool = False) -> None:
        """``more`` names further entries, which come first or last."""
        self.shape = controls.combo(
            choices=[*more, *SHAPES] if first else [*SHAPES, *more],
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
    """A PSF layer, or else a shape. A layer made for the chosen image is picked by itself."""

    def __init__(self, viewer: Any, image: Any) -> None:
        self.layer = controls.layer_combo(
            viewer,
            "Image",
            none="(the shape below)",
            name="psf_layer",
            label="PSF layer",
            tooltip="An image of a single point, with its centre in the middle. See Make PSF.",
        )
        self.shapes, self._image = ShapePicker(MEASURED), image
        self.controls = [self.layer, *self.shapes.controls]
        for control in (self.layer, self.shapes.shape):
            control.changed.connect(self.show)
        image.changed.connect(self.follow_image)

    def show(self) -> None:
        self.shapes.show(self.layer.value is None)

    def follow_image(self) -> None:
        name = self._image.value.name if self._image.value is not None else None
        made = [layer for layer in self.layer.choices[1:] if "psf_for" in layer.metadata]
        fitting = [layer for layer in made if layer.metadata["psf_for"] == name]
        if fitting or self.layer.value in made:
            self.layer.value = fitting[-1] if fitting else None

    def follow_new(self, layer: Any) -> None:
        if layer is not None and "psf_for" in layer.metadata:
            self.follow_image()

    def code(self) -> Callable[[Any], str | None]:
        """Given the PSF as run, Python that gives it; None if it has been changed on the way."""
        layer = self.layer.value
        if layer is not None:
            text, given = f"viewer.layers[{layer.name!r}].data", picture_of(layer).data
        elif self.shapes.shape.value in SHAPES:
            function, arguments = self.shapes.call()
            text, given = f"psf.{function}({', '.join(map(repr, arguments))})", self.shapes.kernel()
        else:
            return lambda used: None

        def code(used: Any) -> str | None:
            same = isinstance(used, np.ndarray) and np.array_equal(checked_psf(given)[0], used)
            return text if same else None

        return code

    def maker(self) -> PSFMaker:
        """The controls are read now; the maker may be called on another thread."""
        layer, image = self.layer.value, self._image.value
        if layer is image:
            raise ValueError("The image and the PSF are the same layer. Choose another PSF.")
        source = None if layer is None else picture_of(layer)
        if picture_of(image).data.dtype.kind == "c":
            return lambda kspace: (_sampling(source, kspace), "")
        if source is not None:
            turned = {upside_down(layer), upside_down(image)} == {True, False}
            return lambda picture: _fitted(source, picture, turned)
        if self.shapes.shape.value == MEASURED:
            return psf_request.measured
        kernel = self.shapes.kernel()
        return lambda picture: (kernel, "")


def add_psf(viewer: Any, kernel: Any, name: str, like: Any) -> Any:
    """Add a PSF, or a list with one for each channel, that is sampled like an image layer."""
    channels = isinstance(kernel, list)
    data, recipe = shown(kernel)
    state: dict[str, Any] = {"metadata": {"psf_for": None if like is None else like.name}}
    ndim = data.ndim - channels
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


def _fitted(source: Picture, image: Picture, turned: bool) -> tuple[Any, str]:
    kernel, note = psf_request.fitted(source, image)
    return flipped_psf(kernel) if turned else kernel, note


def _sampling(mask: Picture | None, kspace: Picture) -> psf.PartialFourier:
    """For k-space the PSF layer is the sampling mask; by default, where there are data."""
    return psf.PartialFourier(np.asarray((mask or kspace).data) != 0)
