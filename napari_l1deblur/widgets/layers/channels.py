"""Joining the results of layers that are the channels of one image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...engine.models import PerChannel
from ...engine.optics.instrument import Optics
from ...engine.planning.recipe import Recipe, for_one_image
from ...io.picture import UNCERTAINTY, Channel, Picture
from ...io.recipes.json_form import from_json, to_json
from ..pictures import Split


def are_channels(sources: Sequence[Picture], recipes: Sequence[Recipe]) -> bool:
    """They lie on one grid, and are not scenes or extensions, which a file holds one by one."""
    grids = {(each.shape, each.axes, each.scale, each.origin) for each in sources}
    if len(sources) == 1 or len(grids) > 1 or sources[0].channel_axis is not None:
        return False
    if any(each.source is not None and each.source.shape == each.shape for each in sources):
        return False
    return can_be_joined(recipes)


def can_be_joined(recipes: Sequence[Recipe]) -> bool:
    """One recipe must hold them all, so none may have channels of its own."""
    if any(isinstance(r.psf, list) or isinstance(r.model, PerChannel) for r in recipes):
        return False
    psfs = [recipe.psf for recipe in recipes]
    # A flat kernel can join deep ones, but a PSF that varies cannot.
    deepest = max(psf.ndim for psf in psfs)
    return all(isinstance(psf, np.ndarray) or psf.ndim == deepest for psf in psfs)


def channel_of(layer: Any, picture: Picture) -> Channel:
    """As its file names it, or else as the layer does."""
    own = picture.channels[0] if picture.channels else Channel()
    colour = bytes(np.rint(255 * layer.colormap.colors[-1][:3]).astype(np.uint8)).hex().upper()
    return own._replace(name=own.name or layer.name, colour=own.colour or colour)


def joined(parts: Sequence[Picture], channels: Sequence[Channel], split: Split | None) -> Picture:
    """Along the axis that was split, or else a new one after that of time."""
    first = parts[0]
    axis = int(first.axes.startswith("T")) if split is None else split.axis
    name, beam = "" if split is None else split.name, first.beam
    if beam is not None and beam.sizes.ndim > 1:
        beam = replace(beam, sizes=np.stack([x.beam.sizes for x in parts if x.beam], axis))

    def widened(values: Any, new: Any) -> Any:
        return values[:axis] + new + values[axis:]

    name = f"{name} {UNCERTAINTY}".lstrip() if first.is_uncertainty else name
    recipes = [for_one_image(from_json(part.recipe)) for part in parts if part.recipe]
    return replace(
        first,
        data=np.stack([part.data for part in parts], axis),
        axes=widened(first.axes, "C"),
        scale=widened(first.scale, (1.0,)),
        origin=widened(first.origin, (0.0,)),
        name=first.name if first.labels else name,
        beam=beam,
        channels=tuple(channels),
        optics=Optics.of([(part.optics or Optics()).channel(0) for part in parts]),
        recipe=to_json(for_all(recipes, axis, len(first.shape) + 1)) if recipes else "",
    )


def for_one(recipe: Recipe, split: Split) -> Recipe:
    """One channel's share of a recipe that was made for them all."""
    model, levels = recipe.model, recipe.background
    if isinstance(model, PerChannel) and len(model.models) == split.total:
        model = model.models[split.number]
    if isinstance(levels, np.ndarray) and levels.size == split.total:
        levels = float(levels.flat[split.number])
    return replace(recipe, model=model, background=levels)


def for_all(recipes: Sequence[Recipe], axis: int, ndim: int) -> Recipe:
    """For the image of ``ndim`` axes that holds their channels along ``axis``."""
    deepest = max(recipes, key=lambda recipe: recipe.psf.ndim)
    psfs = [r.psf if r.psf.ndim == deepest.psf.ndim else r.psf[None] for r in recipes]
    levels = np.stack(np.broadcast_arrays(*(recipe.background for recipe in recipes)))
    levels = levels.reshape(len(recipes), *[1] * (ndim - levels.ndim), *levels.shape[1:])
    models: Any = tuple(recipe.model for recipe in recipes)
    # They count from the end, so those before the channels lie one further back.
    axes = deepest.axes and tuple(a - (a + ndim <= axis) for a in map(int, deepest.axes))
    return replace(
        deepest,
        axes=axes,
        psf=psfs,
        model=PerChannel(axis, models),
        channel_axis=axis,
        background=np.moveaxis(levels, 0, axis),
        made_for=None,
    )
