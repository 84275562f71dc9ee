"""A PSF seen from above and from the side, with its width and how that varies."""

from typing import Any

import numpy as np
from magicgui import widgets as gui
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap

from ...engine.arrays import Array
from ...engine.diagnosis.stars.profile import UNDERSAMPLED
from ...engine.operators.blurs.varying import Varying
from ...engine.optics.grid import symbol
from ...engine.optics.widths import fwhm_range
from ...io.picture import Picture
from ...io.requests.psf_pictures import whole
from ...psf import fwhm
from ...reporting.wording import width_in_words
from ..panels import controls
from . import psf_map

_SIDE = 150  # Of each view, in screen pixels.
_GAMMA = 0.4  # Low enough to show wings at a thousandth of the peak.
_REACH = 4.0  # In FWHM. A wide kernel is cut, or its core would be a dot.
_ACROSS, _DOWN = "across the field", "with depth"


class Inspector:
    def __init__(self) -> None:
        self.channel = gui.SpinBox(label="channel", tooltip="Whose PSF to show.")
        self.views = {
            name: gui.Label(tooltip="Faint light is brightened.") for name in ("xy", "xz")
        }
        self.maps = {
            name: gui.Label(tooltip="The PSF's outline at half its peak, from place to place.")
            for name in (_ACROSS, _DOWN)
        }
        self._panes = {
            name: controls.group(controls.text(name), view, labels=False)
            for name, view in (self.views | self.maps).items()
        }
        self.caption = controls.text()
        self._chooser = controls.group(self.channel)
        panes, self._map_row = (
            controls.row(*(self._panes[name] for name in row)) for row in (self.views, self.maps)
        )
        self.box = controls.group(self._chooser, panes, self._map_row, self.caption, labels=False)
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
        width = width_in_words(fwhm_range(kernel), picture.pixel_size(kernel.ndim), picture.unit)
        psf = whole(kernel, picture)
        where = "" if psf is kernel else ", in the middle"
        self.caption.value = f"FWHM in {', '.join(names)}{where}: {width}."
        if coarse := [name for name, w in zip(names, widths, strict=True) if w < UNDERSAMPLED]:
            self.caption.value += (
                f" The pixels undersample it in {', '.join(coarse)}: below a FWHM of "
                f"{UNDERSAMPLED:g} pixels there is little to sharpen."
            )
        self._draw_maps(psf, sizes, picture.unit)

    def _draw_maps(self, psf: Array | Varying, sizes: Array, unit: str) -> None:
        counts = [len(nodes) for nodes in psf.nodes] if isinstance(psf, Varying) else [1]
        varies = {_ACROSS: max(counts[-2:]) > 1, _DOWN: len(counts) == 3 and counts[0] > 1}
        self._map_row.visible = any(varies.values())
        for name, axis in ((_ACROSS, psf.ndim - 2), (_DOWN, 0)):
            self._panes[name].visible = varies[name]
            if isinstance(psf, Varying) and varies[name]:
                rows = psf_map.outlines(psf, axis, sizes.tolist() if unit else [1.0] * psf.ndim)
                self.maps[name].native.setPixmap(psf_map.drawn(rows, _SIDE))
                words = psf_map.in_words(rows, symbol(unit) or "pixels")
                self.caption.value += f" {name.capitalize()}, {words}."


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
