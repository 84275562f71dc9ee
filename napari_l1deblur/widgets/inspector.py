"""A PSF seen from above and from the side, with its width."""

from typing import Any

import numpy as np
from magicgui import widgets as gui
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap

from ..engine.arrays import Array
from ..io.picture import Picture
from ..psf import fwhm
from ..psf.find import width_in_words
from ..psf.sources import UNDERSAMPLED
from . import controls

_SIDE = 150  # Of each view, in screen pixels.
_GAMMA = 0.4  # Low enough to show wings at a thousandth of the peak.
_REACH = 4.0  # In FWHM. A wide kernel is cut, or its core would be a dot.


class Inspector:
    def __init__(self) -> None:
        self.channel = gui.SpinBox(label="channel", tooltip="Whose PSF to show.")
        self.views = {
            name: gui.Label(tooltip="Faint light is brightened.") for name in ("xy", "xz")
        }
        self._panes = {
            name: controls.group(controls.text(name), view, labels=False)
            for name, view in self.views.items()
        }
        self.caption = controls.text()
        self._chooser = controls.group(self.channel)
        panes = controls.row(*self._panes.values())
        self.box = controls.group(self._chooser, panes, self.caption, labels=False)
        self.box.visible = False
        self._picture: Picture | None = None
        self.channel.changed.connect(self._draw)

    def show(self, picture: Picture) -> None:
        """Anything that is no PSF, such as a sampling mask, is passed over."""
        channels = 1 if picture.channel_axis is None else picture.data.shape[picture.channel_axis]
        if picture.data.ndim - (channels > 1) not in (2, 3) or picture.data.dtype.kind != "f":
            return
        self._picture, self.channel.max = picture, channels - 1
        self.box.visible, self._chooser.visible = True, channels > 1
        self._draw()

    def _draw(self) -> None:
        if (picture := self._picture) is None:
            return
        kernel = np.nan_to_num(np.asarray(picture.data, float))
        if self.channel.max:
            kernel = kernel.take(self.channel.value, picture.channel_axis)
        sizes = np.nan_to_num(picture.pixel_size(kernel.ndim), nan=picture.pixel_size(2)[-1])
        widths = np.nan_to_num(fwhm(kernel), nan=1.0)
        peak, reach = np.unravel_index(kernel.argmax(), kernel.shape), np.ceil(_REACH * widths)
        near = [slice(max(p - int(r), 0), p + int(r) + 1) for p, r in zip(peak, reach, strict=True)]
        self.views["xy"].native.setPixmap(_pixmap(kernel[(*peak[:-2], *near[-2:])], sizes[-2:]))
        self._panes["xz"].visible = kernel.ndim == 3
        if kernel.ndim == 3:
            self.views["xz"].native.setPixmap(
                _pixmap(kernel[near[0], peak[1], near[2]], sizes[::2])
            )
        names = "zyx"[-kernel.ndim :]
        width = width_in_words(kernel, picture.pixel_size(kernel.ndim), picture.unit)
        self.caption.value = f"FWHM in {', '.join(names)}: {width}."
        if coarse := [name for name, w in zip(names, widths, strict=True) if w < UNDERSAMPLED]:
            self.caption.value += (
                f" The pixels undersample it in {', '.join(coarse)}: below a FWHM of "
                f"{UNDERSAMPLED:g} pixels there is little to sharpen."
            )


def _pixmap(plane: Array, sizes: Array) -> Any:
    """In its true proportions, with its pixels left as blocks."""
    from napari.utils.colormaps import ensure_colormap

    shades = (plane / (plane.max() or 1)).clip(0, 1) ** _GAMMA
    colours = (255 * ensure_colormap("magma").map(shades.ravel())).astype(np.uint8).tobytes()
    rows, columns = plane.shape
    image = QImage(colours, columns, rows, 4 * columns, QImage.Format.Format_RGBA8888).copy()
    lengths = np.multiply(plane.shape, sizes)
    height, width = np.ceil(_SIDE * lengths / lengths.max()).astype(int).tolist()
    return QPixmap.fromImage(image).scaled(width, height, Qt.AspectRatioMode.IgnoreAspectRatio)
