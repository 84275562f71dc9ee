"""Showing results as layers."""

from typing import Any

import numpy as np

from ..engine.arrays import Array
from ..io.picture import ACTIVE, NEGATIVE
from .pictures import GEOMETRY, inherited, is_misread, picture_of

RESTORED, RESIDUAL = "restored", "residual"
# Okabe and Ito's colours, which stay apart for colour-blind eyes.
ACTIVE_COLOURS = {
    1: ("#56b4e9", "lower bound"),
    2: ("#e69f00", "upper bound"),
    3: ("#009e73", "flat"),
}
NEGATIVE_COLOUR = "#d55e00"


def unwrapped(proxy: Any) -> Any:
    """A script's viewer and its layers may come inside napari's proxy."""
    return getattr(proxy, "__wrapped__", proxy)


def add_result(viewer: Any, result: Any, like: Any, *, keep: bool = False) -> list[Any]:
    """Add a result's image, negative pixels and active set exactly on top of the layer ``like``.

    Layers from an earlier result for that layer are updated, unless ``keep`` is true.
    Returns the three layers.
    """
    viewer, like = unwrapped(viewer), unwrapped(like)
    source = picture_of(like).data
    if tuple(result.image.shape) != tuple(source.shape):
        raise ValueError(
            f"The result has shape {result.image.shape}, and the layer {like.name!r} has "
            f"{source.shape}. Pass the layer that was restored as like."
        )
    facts = {"model": result.model, "background": result.background, "recipe": result.recipe}
    facts |= inherited(like)
    negative, active = result.negative_mask, result.active_set
    image = result.image
    if like.rgb:  # Subtracting 1 wraps "free" around to 255, so any other state wins over it.
        negative, active = negative.any(axis=-1), (active - np.uint8(1)).min(axis=-1) + np.uint8(1)
    masks = {"visible": False, "opacity": 0.6}
    added = [
        place(viewer, like, RESTORED, image, facts, look_of(like, image), keep),
        place(
            viewer,
            like,
            NEGATIVE,
            negative.astype(np.uint8),
            facts,
            masks | mask_colours(NEGATIVE),
            keep,
        ),
        place(viewer, like, ACTIVE, active, facts, masks | mask_colours(ACTIVE), keep),
    ]
    if isinstance(image, np.ndarray) and np.isfinite(image).any():
        low, high = added[0].contrast_limits
        added[0].contrast_limits_range = min(low, np.nanmin(image)), max(high, np.nanmax(image))
    viewer.layers.selection.active = added[0]
    return added


def add_components(viewer: Any, result: Any, like: Any, keep: bool) -> None:
    """They start hidden, so that the whole result stays in view."""
    active, look = viewer.layers.selection.active, look_of(like, result.image)
    look["visible"] = False
    low, high = look["contrast_limits"]
    points, extended = result.components
    place(viewer, like, "extended", extended, inherited(like), look, keep)
    place(
        viewer,
        like,
        "points",
        points,
        inherited(like),
        look | {"contrast_limits": (0, high - low)},
        keep,
    )
    viewer.layers.selection.active = active


def mask_colours(role: str) -> dict[str, Any]:
    shades = (
        {1: NEGATIVE_COLOUR} if role == NEGATIVE else {k: v[0] for k, v in ACTIVE_COLOURS.items()}
    )
    return {"colormap": {None: "transparent", 0: "transparent", **shades}}


def look_of(like: Any, image: Any) -> dict[str, Any]:
    """The source's display settings, so that switching between the two shows only the change."""
    look = {key: getattr(like, key) for key in ("gamma", "blending", "rendering", "rgb")}
    if not like.rgb:
        look["colormap"] = like.colormap
    if "kspace" in like.metadata:
        return look | {"contrast_limits": (0, float(np.max(image)) or 1)}
    if is_misread(like):  # Its limits are for other values.
        return look | sky_limits(picture_of(like).data)
    low, high = like.contrast_limits
    if isinstance(image, np.ndarray) and image.size > 1:
        # Deblurring can gather light into far brighter peaks, which would all show as white.
        bright = np.nanquantile(image.reshape(-1)[:: image.size // 200_000 * 2 + 1], 0.999)
        high = (
            float(bright)
            if bright > high + (high - low) / 2 and not picture_of(like).header
            else high
        )
    return look | {"contrast_limits": (low, high)}


def sky_limits(image: Array) -> dict[str, Any]:
    """The full range of a sky image shows a few stars on black."""
    values = image.reshape(-1)[:: image.size // 200_000 * 2 + 1]
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.005, 0.997]) if values.size else (0, 0)
    return {"contrast_limits": (float(low), float(high))} if high > low else {}


def place(
    viewer: Any,
    like: Any,
    role: str,
    data: Any,
    facts: dict[str, Any],
    look: dict[str, Any],
    keep: bool = False,
    geometry: dict[str, Any] | None = None,
) -> Any:
    """Show data in the layer that has this role for ``like``, making one if need be."""
    geometry = geometry or geometry_of(like)
    metadata = facts | {"role": role, "source_id": like.unique_id}
    layer, levels = None if keep else find(viewer, like, role), _levels(data, bool(look.get("rgb")))
    if layer is not None and (layer.multiscale or len(levels) > 1 or layer.data.ndim != data.ndim):
        viewer.layers.remove(layer)
        layer = None
    if layer is None:
        add = viewer.add_labels if role in (NEGATIVE, ACTIVE) else viewer.add_image
        shown = levels if len(levels) > 1 else data
        return add(shown, name=f"{like.name} {role}", metadata=metadata, **geometry, **look)
    layer.data, layer.metadata = data, metadata
    for key, value in geometry.items():
        setattr(layer, key, value)
    return layer


def _levels(data: Any, rgb: bool) -> list[Any]:
    """A pyramid for lazy planes that are too wide to be loaded whole."""
    levels, halved = [data], (..., *[slice(None, None, 2)] * 2, *[slice(None)] * rgb)
    while not isinstance(data, np.ndarray) and max(levels[-1].shape[-2 - rgb :]) > 4096:
        levels.append(levels[-1][halved])
    return levels


def find(viewer: Any, like: Any, role: str) -> Any:
    for layer in reversed(viewer.layers):
        if (layer.metadata.get("role"), layer.metadata.get("source_id")) == (role, like.unique_id):
            return layer
    return None


def remove_role(viewer: Any, role: str) -> None:
    for layer in list(viewer.layers):
        if layer.metadata.get("role") == role and "source_id" in layer.metadata:
            viewer.layers.remove(layer)


def geometry_of(like: Any) -> dict[str, Any]:
    return {key: getattr(like, key) for key in GEOMETRY} | {"affine": like.affine.affine_matrix}


def geometry_at(like: Any, offset: Array, stacked: str = "") -> dict[str, Any]:
    """For data that begin at an offset in the layer, perhaps stacked along a new first axis."""
    origin = np.array(like.data_to_world(offset))
    steps = [np.array(like.data_to_world(offset + step)) - origin for step in np.eye(like.ndim)]
    extra = bool(stacked)
    matrix = np.eye(like.ndim + extra + 1)
    matrix[extra:-1, extra:-1], matrix[extra:-1, -1] = np.transpose(steps), origin
    return {
        "affine": matrix,
        "units": (*["pixel"] * extra, *like.units),
        "axis_labels": (*[stacked] * extra, *like.axis_labels),
    }
