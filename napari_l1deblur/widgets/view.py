"""Which part of a layer the user is looking at."""

from typing import Any

import numpy as np

from ..engine.arrays import Region
from .controls import is_kind


def region_in_view(viewer: Any, layer: Any, widest: int) -> Region:
    """The last rectangle drawn in a visible Shapes layer, or else what is on screen.

    It is one pixel thick on the axes that have a slider, and at most ``widest`` on the others.
    """
    shape = np.array(layer.level_shapes[0][: layer.ndim])
    extra = viewer.dims.ndim - layer.ndim
    shown = [axis - extra for axis in viewer.dims.displayed if axis >= extra]
    low = np.rint(layer.world_to_data(viewer.dims.point)).astype(int).clip(0, shape - 1)
    high = low + 1
    corners = _drawn_corners(viewer, layer)
    if corners is None:
        factors = layer.downsample_factors[layer.data_level][: layer.ndim]
        corners = (layer.corner_pixels + [[0], [1]]) * factors
    start = np.floor(corners.min(axis=0)).astype(int).clip(0, shape)
    stop = np.ceil(corners.max(axis=0)).astype(int).clip(0, shape)
    if viewer.dims.ndisplay == 3 or (stop - start)[shown].min() < 2:
        start, stop = 0 * shape, shape
    limit = widest if len(shown) < 3 else widest // 4
    surplus = (stop - start - limit).clip(0)
    low[shown], high[shown] = (start + surplus // 2)[shown], (stop - (surplus + 1) // 2)[shown]
    return tuple(slice(int(a), int(b)) for a, b in zip(low, high, strict=True))


def _drawn_corners(viewer: Any, layer: Any) -> Any:
    for shapes in reversed(viewer.layers):
        if is_kind(shapes, "Shapes") and shapes.visible and "rectangle" in shapes.shape_type:
            last = max(i for i, kind in enumerate(shapes.shape_type) if kind == "rectangle")
            others = viewer.dims.point[: viewer.dims.ndim - shapes.ndim]
            world = [(*others, *shapes.data_to_world(corner)) for corner in shapes.data[last]]
            return np.array([layer.world_to_data(point) for point in world])
    return None
