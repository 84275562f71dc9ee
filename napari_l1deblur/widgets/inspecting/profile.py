"""The values along a line through an image and its result."""

from typing import Any

import numpy as np
from magicgui import widgets as gui
from qtpy.QtCore import QTimer
from scipy import ndimage

from ...engine.arrays import Array
from ...engine.optics.grid import symbol
from ...engine.optics.widths import fwhm
from ...io.picture import UNCERTAINTY
from ..layers import result_layers
from ..layers.view import in_world, region_in_view
from ..panels import controls
from ..panels.panel import Panel
from ..panels.plot import BLUE, ORANGE, Plot
from ..pictures import picture_of

_ROLE = "profile"
_POLL_MS = 100
_BAND = "#7fb8dc"
_SEARCHED, _LENGTH = 512, 40  # In pixels: the box in which a first line is placed, and that line.


class Profile:
    def __init__(self, panel: Panel) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._drawn: Any = None
        self.plot = Plot(panel.viewer, "", "value")
        self.switch = gui.PushButton(
            text="Line profile",
            tooltip="Plot the image and its result along a line whose ends you can drag.",
        )
        self.switch.native.setCheckable(True)
        self.key = controls.text(rich=True)
        self.key.tooltip = "The width of the highest peak, halfway up from the line's lowest value."
        self.box = controls.group(self.plot.box, self.key, labels=False)
        self.box.visible = False
        # Watching covers dragging, sliders, new results and the theme alike.
        self._timer = QTimer(panel.native)
        self._timer.timeout.connect(lambda: panel.attempt(self._look))
        self.switch.native.toggled.connect(lambda on: panel.attempt(lambda: self._toggle(on)))

    def _toggle(self, on: bool) -> None:
        self.box.visible, self._drawn = on, None
        viewer, images = self._viewer, self._panel.selection.layers
        if any(layer.metadata.get("role") == _ROLE for layer in viewer.layers.selection):
            result_layers.select(viewer, images)  # Or napari would select the next layer down.
        result_layers.remove_role(viewer, _ROLE)
        self._timer.stop()
        if on:
            self._timer.start(_POLL_MS)
            self._add_line(self._panel.chosen_layer())

    def _add_line(self, like: Any) -> None:
        """Level, through the brightest spot in view."""
        region = region_in_view(self._viewer, like, _SEARCHED)
        values = _grey(like, np.asarray(_pixels(like)[region], float))
        smooth = ndimage.uniform_filter(np.nan_to_num(values), 3)
        peak = np.add(np.unravel_index(smooth.argmax(), smooth.shape), [r.start for r in region])
        axis = self._viewer.dims.displayed[-1] - self._viewer.dims.ndim
        span, ends = region[axis], np.array([peak, peak])
        reach = min(_LENGTH, span.stop - span.start) // 2
        ends[:, axis] = (peak[axis] + np.array([-reach, reach])).clip(span.start, span.stop - 1)
        state = result_layers.overlay_of(like, _ROLE)
        line = self._viewer.add_shapes(
            np.array([like.data_to_world(end)[-2:] for end in ends]) / state["scale"],
            shape_type="line",
            edge_color=BLUE,
            edge_width=max(reach / 60, 0.3),
            **state,
        )
        line.mode, line.selected_data = "direct", {0}

    def _look(self) -> None:
        viewer, like = self._viewer, self._panel.image.value
        line = None if like is None else result_layers.find(viewer, like, _ROLE)
        if line is None or not self._panel.native.isVisible():
            self.switch.native.setChecked(False)
            return
        if not line.nshapes:
            return
        if line.mode == "direct" and not line.selected_data:  # A click has missed its ends.
            line.selected_data = {line.nshapes - 1}
        roles = (controls.PREVIEW, result_layers.RESTORED)
        after = next((x for role in roles if (x := result_layers.find(viewer, like, role))), None)
        ends = in_world(viewer, line, line.data[-1][[0, -1]])
        is_preview = after is not None and after.metadata["role"] == controls.PREVIEW
        errors = None if is_preview else result_layers.find(viewer, like, UNCERTAINTY)
        state = ends, viewer.theme, after and id(after.data), errors and id(errors.data)
        if state == self._drawn:
            return
        self._drawn = state
        steps = np.subtract(*(like.world_to_data(end) for end in ends))
        pixels = float(np.linalg.norm(steps))
        length, unit = _physical(like, steps) or (pixels, "pixels")
        along = np.linspace(0, length, int(pixels) + 2 - int(np.isclose(pixels % 1, 0)))
        curves = {ORANGE: _along(like, ends, along), BLUE: _along(after, ends, along)}
        self.plot.labels["bottom"] = f"{unit} along the line"
        self.plot.show(curves)
        names = zip(curves.items(), ("before", "after"), strict=True)
        swatches = [(colour, name + _width(*curve, unit)) for (colour, curve), name in names]
        places, sigma = _along(after and errors, ends, along)
        values = curves[BLUE][1][: len(places)]
        self.plot.show_band(BLUE, places, values - 2 * sigma, values + 2 * sigma)
        if len(places):
            swatches.append((_BAND, "± twice the uncertainty"))
        self.key.value = controls.legend(swatches)


def _physical(like: Any, steps: Array) -> tuple[float, str] | None:
    """The length of a line that spans these pixels on each axis, if their size is known."""
    picture, axes = picture_of(like), np.flatnonzero(~np.isclose(steps, 0)).tolist()
    if not picture.unit or not all(picture.axes[a] in "ZYX" and picture.is_sized(a) for a in axes):
        return None
    return float(np.linalg.norm(steps * picture.scale[: len(steps)])), symbol(picture.unit)


def _width(distances: Array, values: Array, unit: str) -> str:
    """Nothing unless the values fall to half on both sides of their peak."""
    if np.isfinite(values).sum() < 3 or not np.nanmax(values) > np.nanmin(values):
        return ""
    (width,) = fwhm(values - np.nanmin(values), float(distances[1] - distances[0]))
    return f": FWHM {width:.3g} {unit}" if np.isfinite(width) else ""


def _pixels(layer: Any) -> Any:
    return layer.data if "kspace" in layer.metadata else picture_of(layer).data


def _grey(layer: Any, values: Array) -> Array:
    return values[..., :3].mean(axis=-1) if layer.rgb else values


def _along(layer: Any, ends: list[Any], along: Array) -> tuple[Array, Array]:
    """The distances that lie within the layer, and its values there."""
    if layer is None:
        return along[:0], along[:0]
    first, last = (np.array(layer.world_to_data(end)) for end in ends)
    places = np.linspace(first, last, len(along))
    level = np.isclose(first, last)  # A slider may stand between two planes.
    places[:, level] = np.rint(places[:, level])
    inside = ((places > -0.5) & (places < layer.level_shapes[0][: layer.ndim] - 0.5)).all(axis=1)
    if not inside.any():
        return along[:0], along[:0]
    low, high = places[inside].min(axis=0).clip(0).astype(int), places[inside].max(axis=0) + 2
    box = _grey(layer, np.asarray(_pixels(layer)[tuple(map(slice, low, high.astype(int)))], float))
    values = ndimage.map_coordinates(box, (places[inside] - low).T, order=1, mode="nearest")
    return along[inside], values
