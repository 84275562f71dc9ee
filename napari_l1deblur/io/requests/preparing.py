"""From a picture and what was asked, to a job: for scripts, the viewer and batches alike."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...engine import axes as rules
from ...engine.arrays import Shape, along
from ...engine.diagnosis.pixels.mosaic import MOSAIC_REMEDY, is_bayer_mosaic
from ...engine.inputs import as_array, check_fits, check_image
from ...engine.models import Auto, Model, PerChannel
from ...engine.models.auto import UNCHANGED
from ...engine.notes import Note, PSFOrigin, VarianceFrom
from ...engine.operators.blurs.partial_fourier import PartialFourier
from ...engine.planning.check import Acquisition, blurs_of, given_channel
from ...engine.planning.job import Job
from ...engine.planning.plan import planned
from ...engine.planning.recipe import Recipe
from ...engine.planning.reuse import crops, traits
from ...reporting.wording import notes_in
from ..picture import Picture
from .psf_pictures import fitted
from .psf_request import PSFMaker, from_beam, has_beam
from .sections import in_section, thin_axis

_BAYER_CARD = re.compile(r"(?:BAYERPAT|COLORTYP|BAYER|CFAPAT)\s*=\s*'\s*([RGB]{4})", re.IGNORECASE)


def job_for(
    picture: Picture,
    recipe: Recipe,
    makers: Sequence[PSFMaker] = (),
    mask: Any = None,
    *,
    keep_axes: bool = False,
) -> Job:
    """``mask`` holds beside the picture's own, and ``keep_axes`` keeps any that the recipe names.

    Makers replace the recipe's PSF. With neither, each channel's is found from the picture.
    """
    check_image(picture.data, complex_too=True)
    axes, channel = recipe.axes, given_channel(recipe)
    notes = notes_in(picture.assumed, *picture.notes, _mosaic_note(picture))
    if not makers and recipe.psf is None and has_beam(picture):
        makers = [from_beam]
    if makers:
        recipe, made = _with_made_psf(picture, recipe, makers)
        notes += made
    elif recipe.psf is None and picture.data.dtype.kind == "c":  # k-space, sampled where not 0.
        recipe = replace(recipe, psf=PartialFourier(picture.data))
    elif recipe.psf is None:
        recipe = replace(recipe, model=_sparing_transmitted_light(picture, recipe.model))
    if thin_axis(picture) and recipe.made_for is None and axes is None:
        recipe, found = in_section(picture, recipe)
        notes += found
    if keep_axes and (axes is not None or channel is not None):
        channel = picture.channel_axis if channel is None else channel
        axes = picture.axes if axes is None else axes
        recipe, note = replace(recipe, axes=axes, channel_axis=channel), ""
    else:
        recipe, note = _placed(picture, recipe)
    if mask is None or picture.mask is None:
        mask = picture.mask if mask is None else mask
    else:
        check_fits("The mask", mask := as_array(mask), picture.shape)
        mask = (mask != 0) & (picture.mask != 0)
    scale = (abs(s) if picture.is_sized(a) else math.nan for a, s in enumerate(picture.scale))
    known = Acquisition(picture.optics, tuple(scale), picture.unit)
    return planned(picture.data, recipe, mask, picture.variance, known, notes + notes_in(note))


def job_for_script(image: Any, recipe: Recipe, mask: Any, variance: Any) -> Job:
    """From the arguments of ``restore``, which win over what a picture says."""
    picture = image if isinstance(image, Picture) else Picture(as_array(image))
    if variance is not None:
        picture = with_variance(picture, variance)
    own = recipe.made_for is None  # Else the axes are those of the image that a recipe came from.
    if own and isinstance(recipe.axes, str):
        picture, recipe = picture.with_axes(recipe.axes), replace(recipe, axes=None)
    makers = [partial(fitted, recipe.psf)] if isinstance(recipe.psf, Picture) else []
    return job_for(picture, recipe, makers, mask, keep_axes=own)


def with_variance(picture: Picture, variance: Any, *notes: str) -> Picture:
    """In place of the file's own map."""
    kept = (t for t in picture.notes if not any(isinstance(n, VarianceFrom) for n in notes_in(t)))
    return replace(picture, variance=variance, notes=(*kept, *notes))


def _with_made_psf(
    picture: Picture, recipe: Recipe, makers: Sequence[PSFMaker]
) -> tuple[Recipe, tuple[Note, ...]]:
    kernels, texts = zip(*(make(picture) for make in makers), strict=True)
    if len(makers) == 1:
        return replace(recipe, psf=kernels[0], axes=None), notes_in(*texts)
    notes = list[Note]()
    for channel, own in enumerate(map(notes_in, texts)):
        if not any(isinstance(note, PSFOrigin) for note in own):
            own += (PSFOrigin("given", asked=True),)
        notes += [replace(n, channel=channel) if isinstance(n, PSFOrigin) else n for n in own]
    return replace(recipe, psf=list(kernels), axes=None), tuple(notes)


def _sparing_transmitted_light(picture: Picture, model: Model | PerChannel) -> Model | PerChannel:
    """Its PSF is one pixel, for which ``Auto`` changes nothing; other models would denoise it."""
    optics, axis = picture.optics, picture.channel_axis
    if optics is None or isinstance(model, Auto | PerChannel):
        return model
    count = 1 if axis is None else picture.shape[axis]
    own = [c if optics.channel_count > 1 else 0 for c in range(count)]
    spared = [c < optics.channel_count and optics.channel(c).transmitted for c in own]
    if axis is None or not any(spared):
        return UNCHANGED if all(spared) else model
    return PerChannel(axis, tuple(UNCHANGED if each else model for each in spared))


def _placed(picture: Picture, recipe: Recipe) -> tuple[Recipe, str]:
    """A recipe numbers the axes of the image that it came from, which may have had others."""
    shape, model = picture.shape, recipe.model
    blurs = () if recipe.psf is None else blurs_of(recipe.psf)[0]
    models, ndim = (
        model.models if isinstance(model, PerChannel) else (),
        blurs[0].ndim if blurs else None,
    )
    counts = {len(blurs), len(models)} - {0, 1}
    letters = picture.axes if blurs else rules.with_channels(picture.axes, shape)
    blurred, note = rules.spatial(letters, shape, ndim, counts)[0], ""
    if (
        recipe.axes is not None
        and blurs
        and (given := _numbers(recipe, picture, blurs[0].ndim)) != blurred
    ):
        if _is_its_own(recipe, picture, given):
            return recipe, ""
        note = f"The recipe was made for other axes; it is fitted to {picture.axes}."
    old, channel = given_channel(recipe), picture.channel_axis
    if channel is None and old is not None and old in range(len(shape)) and old not in blurred:
        channel = old if counts <= {shape[old]} else None
    if counts:
        channel = rules.channel_axis(channel, shape, blurred, counts)
    if isinstance(model, PerChannel):
        model = PerChannel(channel, models) if channel is not None else models[0]
    background = _by_channel(recipe.background, channel, shape)
    axes = picture.axes if {*"YX"} <= {*picture.axes} else blurred
    return replace(
        recipe, model=model, axes=axes, channel_axis=channel, background=background
    ), note


def _numbers(recipe: Recipe, picture: Picture, ndim: int) -> Shape:
    """The axes of this picture that the recipe would blur, or none if it does not fit."""
    try:
        return rules.place(picture.shape, ndim, recipe.axes, None, set()).blurred
    except ValueError:
        return ()


def _is_its_own(recipe: Recipe, picture: Picture, axes: Shape) -> bool:
    """A script may have blurred unusual axes on purpose."""
    if not (recipe.made_for and axes) or any(picture.axes[axis] in "TC" for axis in axes):
        return False
    return bool(traits(crops(picture.data, axes))["image"] == recipe.made_for["image"])


def _by_channel(levels: Any, channel: int | None, shape: Shape) -> Any:
    """One level for each channel goes onto this picture's channel axis."""
    if not isinstance(levels, np.ndarray) or channel is None:
        return levels
    if not levels.size == max(levels.shape, default=0) == shape[channel]:
        return levels
    return along(levels, channel, len(shape))


def _mosaic_note(picture: Picture) -> str:
    """Programs that demosaic or bin a frame often leave its card, so the pixels must agree."""
    named = _BAYER_CARD.search(picture.header + picture.primary_header)
    if not named or (picture.channel_axis is not None and picture.shape[picture.channel_axis] == 3):
        return ""
    plane = picture.spatial_axes(2)
    middle = [
        slice(max(n // 2 - 256, 0), n // 2 + 256) if axis in plane else n // 2
        for axis, n in enumerate(picture.shape)
    ]
    if is_bayer_mosaic(np.asarray(picture.data[tuple(middle)])):
        raise ValueError(f"The image is a Bayer mosaic ({named[1]}). {MOSAIC_REMEDY}")
    return (
        f"The header calls this a Bayer mosaic ({named[1]}), but the pixels show none, so it is "
        "restored as grey. If it is a raw colour frame, demosaic it first."
    )
