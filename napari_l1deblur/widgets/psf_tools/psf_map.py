"""A map of how a PSF's width and elongation change, across the field or with depth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF
from qtpy.QtGui import QColor, QPainter, QPixmap

from ...engine.operators.blurs.varying import Varying
from ...engine.optics.widths import Outline, outline

_CELLS = 5


def outlines(psf: Varying, axis: int, sizes: Sequence[float]) -> list[list[Outline]]:
    """In the plane of ``axis`` and x, from the first node to the last on both."""
    shown, last = (axis, psf.ndim - 1), psf.ndim - 1
    nodes = [
        np.linspace(own[0], own[-1], _CELLS) if a in shown else [(own[0] + own[-1]) / 2]
        for a, own in enumerate(psf.nodes)
    ]
    found = []
    for place in np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, psf.ndim):
        kernel = psf.at(place)
        peak = np.unravel_index(kernel.argmax(), kernel.shape)
        plane = kernel[tuple(slice(None) if a in shown else i for a, i in enumerate(peak))]
        found.append(outline(plane, (sizes[axis], sizes[last])))
    return [found[row * _CELLS : (row + 1) * _CELLS] for row in range(_CELLS)]


def in_words(rows: list[list[Outline]], unit: str) -> str:
    long, short, _ = np.reshape(rows, (-1, 3)).T
    ratios = long / short
    return (
        f"the longest FWHM runs from {long.min():.3g} (blue) to {long.max():.3g} {unit} (yellow), "
        f"and the elongation from {ratios.min():.2f} to {ratios.max():.2f}"
    )


def drawn(rows: list[list[Outline]], side: int) -> Any:
    """Each outline at one scale, on a colour for its length."""
    from napari.utils.colormaps import ensure_colormap

    lengths, cell = np.array(rows)[..., 0], side / _CELLS
    shades = (lengths - lengths.min()) / max(np.ptp(lengths), 0.01 * lengths.max())
    colours, scale = ensure_colormap("viridis"), 0.45 * cell / lengths.max()
    pixmap = QPixmap(side, side)
    painter = QPainter(pixmap)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setBrush(QColor("white"))
    for (row, column), shade in np.ndenumerate(shades):
        colour, own = colours.map([0.2 + 0.8 * shade])[0], rows[row][column]
        painter.resetTransform()
        painter.translate((column + 0.5) * cell, (row + 0.5) * cell)
        painter.fillRect(
            QRectF(-cell / 2, -cell / 2, cell, cell), QColor.fromRgbF(*colour.tolist())
        )
        painter.rotate(own.angle)
        painter.drawEllipse(QPointF(), scale * own.long, scale * own.short)
    painter.end()
    return pixmap
