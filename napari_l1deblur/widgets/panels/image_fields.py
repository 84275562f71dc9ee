"""The fields in which a user corrects a layer's axes and voxel size.

What is typed is kept with the layer. So it holds in every widget, and goes into its results and
their files. It also goes to the other selected layers of that shape, such as its channels.
"""

import re
import weakref
from contextlib import suppress
from typing import Any

from magicgui import widgets as gui

from ...engine.axes import lettered, parsed_letters, spatial, with_channels
from ...engine.models.fields import Spec
from ...io.picture import Picture
from ..layers.selection import Selection
from ..pictures import AXES, VOXEL_SIZE, as_typed, contents, described, picture_of

_SIZE = Spec(float, 1, "", positive=True)
_WORDS = {
    "T": "time",
    "C": "channel",
    "Z": "depth",
    "Y": "y",
    "X": "x",
    "S": "colour",
    "Q": "other",
}
_LETTERS = {word: letter for letter, word in _WORDS.items()} | {"color": "S"}
_OPEN: "weakref.WeakSet[ImageFields]" = weakref.WeakSet()


def in_words(picture: Picture) -> str:
    """An axis without a name is given as what a run would take it for, with a question mark."""
    letters = picture.axes
    with suppress(ValueError):  # Run says so if nothing tells them apart.
        guessed = with_channels(letters, picture.shape)
        letters = lettered(guessed, spatial(guessed, picture.shape)[0], None)
    pairs = zip(letters, picture.axes, strict=True)
    return ", ".join(_WORDS[new] if new == old else f"{_WORDS[new]}?" for new, old in pairs)


def _as_letters(text: str) -> str:
    words = re.findall(r"[^\s,?]+", text.lower())
    return "".join(_LETTERS.get(word.removesuffix("s"), word).upper() for word in words)


def show_anew(layers: list[Any], but: "ImageFields | None" = None) -> None:
    """In each widget that is on one of these layers, or its next edit would undo the change."""
    for fields in _OPEN:
        if fields is not but and fields._image.value in layers:
            fields.follow_image()


class ImageFields:
    def __init__(self, selection: Selection) -> None:
        self._selection, self._image = selection, selection.menu
        self.axes = gui.LineEdit(
            name="axes",
            tooltip="What each axis is: time, channel, depth, y, x or other. If the grey words are "
            "wrong, type the right ones, or their letters, such as TCZYX.",
        )
        self.voxel_size = gui.LineEdit(
            name="voxel_size",
            label="voxel size (µm)",
            tooltip="Z, Y and X with spaces between, or Y and X. For a layer that lacks them.",
        )
        for field in (self.axes, self.voxel_size):
            field.native.textChanged.connect(lambda _: self._keep_if_valid())
        self._image.changed.connect(self.follow_image)
        _OPEN.add(self)
        self.axes.native.destroyed.connect(lambda *_: _OPEN.discard(self))

    def follow_image(self) -> None:
        metadata = {} if self._image.value is None else self._image.value.metadata
        sizes = " ".join(f"{size:.12g}" for size in metadata.get(VOXEL_SIZE, ()))
        for field, text in ((self.axes, metadata.get(AXES, "")), (self.voxel_size, sizes)):
            field.native.blockSignals(True)
            field.native.setText(text)
            field.native.blockSignals(False)
        self._show_defaults()

    def check(self) -> None:
        """Raise if what is typed does not fit the layer."""
        self._typed()

    def parsed(self) -> tuple[str, tuple[float, ...]]:
        letters = _as_letters(self.axes.value)
        words = self.voxel_size.value.replace(", ", " ").split()
        sizes = tuple(_SIZE.parsed("The voxel size", word) for word in words)
        return letters and parsed_letters(letters), sizes

    def _typed(self) -> dict[str, Any]:
        letters, sizes = self.parsed()
        data, state = contents(self._image.value)
        untyped = state["metadata"] | {AXES: "", VOXEL_SIZE: ()}
        as_typed(described(data, state | {"metadata": untyped}), letters, sizes)
        return {AXES: letters, VOXEL_SIZE: sizes}

    def _keep_if_valid(self) -> None:
        if (first := self._image.value) is None:
            return
        try:
            typed = self._typed()
        except ValueError:  # The user is still typing; Run would say what is wrong.
            typed = {}
        for layer in self._selection.layers:
            if layer.data.shape == first.data.shape:
                for key in (AXES, VOXEL_SIZE):
                    layer.metadata.pop(key, None)
                layer.metadata.update({key: value for key, value in typed.items() if value})
        self._show_defaults()
        show_anew(self._selection.layers, but=self)

    def _show_defaults(self) -> None:
        letters = sizes = ""
        if self._image.value is not None:
            picture = picture_of(self._image.value)
            letters = in_words(picture)
            if picture.unit == "micrometer":
                sizes = " ".join(f"{size:.4g}" for size in picture.pixel_size())
        self.axes.native.setPlaceholderText(letters)
        self.voxel_size.native.setPlaceholderText(sizes.replace("nan", "?") or "not known")
