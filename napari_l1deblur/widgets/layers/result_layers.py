"""Showing results as layers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...engine.arrays import Array
from ...engine.observation import Excluded
from ...io.picture import ACTIVE, EXCLUDED, NEGATIVE
from ..pictures import GEOMETRY, inherited, picture_of
from .contrast import Contrast

RESTORED, RESIDUAL, REPLICATES = "restored", "residual", "replicates"
EXTENDED, POINTS = PARTS = "extended", "points"
BLINKED = "blinked"  # In a result's metadata: it is hidden only to show its source.
# Okabe and Ito's colours, which stay apart for colour-blind eyes.
ACTIVE_COLOURS = {
    1: ("#56b4e9", "lower bound"),
    2: ("#e69f00", "upper bound"),
    3: ("#009e73", "flat"),
}
NEGATIVE_COLOUR, OUTLINE_COLOUR = "#d55e00", "#f0e442"


def unwrapped(proxy: Any) -> Any:
    """A script's viewer and its layers may come inside napari's proxy."""
    return getattr(proxy, "__wrapped__", proxy)


def add_result(viewer: Any, result: Any, like: Any, *, keep: bool = False) -> list[Any]:
    """Show a result in the viewer, exactly on top of the layer that was restored.

    Parameters
    ----------
    viewer : napari.Viewer
        The viewer that holds ``like``.
    result : Result or TiledResult
        What ``restore`` or ``restore_tiled`` returned.
    like : napari.layers.Image
        The layer that was restored. The new ones take its place, scale and colours.
    keep : bool
        Add new layers, and leave those of an earlier result as they are. By default those are
        updated.

    Returns
    -------
    list of napari.layers.Layer
        The restored image, its negative pixels and its active set.

    Examples
    --------
    >>> import napari
    >>> from napari_l1deblur import Bounded, restore, samples
    >>> from napari_l1deblur.widgets import add_result
    >>> viewer, sky = napari.Viewer(), samples.stars()
    >>> layer = viewer.add_image(sky.observed[:64, :64], name="sky")
    >>> result = restore(layer.data, sky.psf, Bounded(weight=0.01))
    >>> [added.name for added in add_result(viewer, result, like=layer)]
    ['sky restored', 'sky negative pixels', 'sky active set']
    """
    viewer, like = unwrapped(viewer), unwrapped(like)
    source = picture_of(like).data
    if tuple(result.image.shape) != tuple(source.shape):
        raise ValueError(
            f"The result has shape {result.image.shape}, and the layer {like.name!r} has "
            f"{source.shape}. Pass the layer that was restored as like."
        )
    added = [add_restored(viewer, result, like, keep), *add_masks(viewer, result, like, keep)]
    viewer.layers.selection.active = added[0]
    return added


def add_restored(viewer: Any, result: Any, like: Any, keep: bool) -> Any:
    image = result.image
    layer = place(viewer, like, RESTORED, image, facts_of(result, like), look_of(like), keep)
    Contrast.of(viewer, like).fit(layer)
    if isinstance(image, np.ndarray) and np.isfinite(image).any():
        low, high = layer.contrast_limits
        layer.contrast_limits_range = min(low, np.nanmin(image)), max(high, np.nanmax(image))
    layer.visible, like.visible = True, like.visible and covers(layer)
    return layer


def add_masks(viewer: Any, result: Any, like: Any, keep: bool) -> list[Any]:
    negative, active = result.negative_mask, result.active_set
    if like.rgb:  # Subtracting 1 wraps "free" around to 255, so any other state wins over it.
        negative, active = negative.any(axis=-1), (active - np.uint8(1)).min(axis=-1) + np.uint8(1)
    facts, look = facts_of(result, like), {"visible": False, "opacity": 0.6}
    return [
        place(viewer, like, role, mask, facts, look | mask_colours(role), keep)
        for role, mask in ((NEGATIVE, negative.astype(np.uint8)), (ACTIVE, active))
    ]


def add_excluded(viewer: Any, result: Any, like: Any, keep: bool) -> None:
    """Each reason is a label, which napari names under the pointer."""
    codes = result.excluded.max(axis=-1) if like.rgb else result.excluded
    names = ["fitted", *(why.name.lower().replace("_", " ") for why in Excluded)]
    place(viewer, like, EXCLUDED, codes, inherited(like), {"features": {"reason": names}}, keep)


def facts_of(result: Any, like: Any) -> dict[str, Any]:
    facts = {"model": result.model, "background": result.background, "recipe": result.recipe}
    return facts | inherited(like)


def covers(layer: Any) -> bool:
    """Whether it hides its source. Channels are blended so that they do not."""
    return layer.opacity == 1 and layer.blending not in ("additive", "minimum", "multiplicative")


def covering(viewer: Any, layer: Any) -> list[Any]:
    """The images above this one that hide some of it."""
    low, high = layer.extent.world[:, -2:]

    def overlaps(other: Any) -> bool:
        first, last = other.extent.world[:, -2:]
        return bool((first < high).all() and (last > low).all())

    above = list(viewer.layers)[viewer.layers.index(layer) + 1 :]
    return [x for x in above if hasattr(x, "rgb") and x.visible and covers(x) and overlaps(x)]


def uncover(viewer: Any, like: Any) -> None:
    """Lift what was made from ``like`` over any image that was added since."""
    own = [layer for layer in viewer.layers if layer.metadata.get("source_id") == like.unique_id]
    if any(other not in own for other in covering(viewer, find(viewer, like, RESTORED))):
        for layer in own:
            viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))


def add_residual(viewer: Any, residual: Array, like: Any, keep: bool) -> None:
    limit = 4 * float(np.nanstd(residual)) or 1.0
    look = {"visible": False, "rgb": like.rgb, "contrast_limits": (-limit, limit)}
    place(viewer, like, RESIDUAL, residual, {}, look, keep)


def show_passing(
    viewer: Any,
    like: Any,
    role: str,
    image: Array,
    facts: dict[str, Any],
    geometry: dict[str, Any] | None = None,
) -> Any:
    """Show work in progress. A part of the image, which has its own ``geometry``, is outlined."""
    earlier = find(viewer, like, role)
    with selection_kept(viewer):
        look = look_of(like) | {"blending": "translucent_no_depth", "opacity": 1}
        layer = place(viewer, like, role, image, facts, look, geometry=geometry)
    Contrast.of(viewer, like).join(layer)
    if layer is not earlier and geometry is not None:
        outline = layer.bounding_box
        outline.line_color, outline.points, outline.visible = OUTLINE_COLOUR, False, True
    return layer


@contextmanager
def selection_kept(viewer: Any) -> Iterator[None]:
    """napari selects each new layer, and the widgets follow the selection."""
    selected = list(viewer.layers.selection)
    yield
    select(viewer, selected)


def select(viewer: Any, chosen: list[Any]) -> None:
    if len(chosen) == 1:
        viewer.layers.selection.active = chosen[0]
    else:
        viewer.layers.selection = set(chosen)


def add_components(viewer: Any, result: Any, like: Any, keep: bool) -> None:
    """They start hidden, so that the whole result stays in view."""
    look = look_of(find(viewer, like, RESTORED))
    look["visible"] = False
    low, high = look["contrast_limits"]
    points, extended = result.components
    place(viewer, like, EXTENDED, extended, inherited(like), look, keep)
    look["contrast_limits"] = 0, high - low
    place(viewer, like, POINTS, points, inherited(like), look, keep)


def mask_colours(role: str) -> dict[str, Any]:
    shades = (
        {1: NEGATIVE_COLOUR} if role == NEGATIVE else {k: v[0] for k, v in ACTIVE_COLOURS.items()}
    )
    return {"colormap": {None: "transparent", 0: "transparent", **shades}}


def look_of(like: Any) -> dict[str, Any]:
    """The source's display settings, so that switching between the two shows only the change."""
    keys = ["contrast_limits", "gamma", "blending", "opacity", "rendering", "rgb"]
    return {key: getattr(like, key) for key in (keys if like.rgb else [*keys, "colormap"])}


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
    metadata = facts | _belonging(like, role)
    layer, levels = None if keep else find(viewer, like, role), _levels(data, bool(look.get("rgb")))
    if layer is not None and (layer.multiscale or len(levels) > 1 or layer.data.ndim != data.ndim):
        viewer.layers.remove(layer)
        layer = None
    if layer is None:
        add = viewer.add_labels if role in (NEGATIVE, ACTIVE, EXCLUDED) else viewer.add_image
        shown = levels if len(levels) > 1 else data
        return add(shown, name=f"{like.name} {role}", metadata=metadata, **geometry, **look)
    layer.data, layer.metadata = data, metadata
    for key, value in geometry.items():
        setattr(layer, key, value)
    return layer


def overlay_of(like: Any, role: str, first_axis: int = -2) -> dict[str, Any]:
    """The state of a Points or Shapes layer over the axes of ``like`` from that one on."""
    return {
        "name": f"{like.name} {role}",
        "scale": np.abs(like.scale[first_axis:]),
        "units": like.units[first_axis:],
        "axis_labels": like.axis_labels[first_axis:],
        "metadata": _belonging(like, role),
    }


def _belonging(like: Any, role: str) -> dict[str, Any]:
    return {"role": role, "source_id": like.unique_id}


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


def source_of(viewer: Any, layer: Any) -> Any:
    """The layer that this one was made from, if it is still there."""
    source_id = layer.metadata.get("source_id")
    return next((other for other in viewer.layers if other.unique_id == source_id), None)


def remove(viewer: Any, like: Any, role: str) -> None:
    if (layer := find(viewer, like, role)) is not None:
        viewer.layers.remove(layer)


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
