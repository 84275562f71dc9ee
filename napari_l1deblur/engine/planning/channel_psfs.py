"""Finding the PSFs of an image that may have channels, planes and frames."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import axes as rules
from ..arrays import Array, Shape
from ..diagnosis.blur.blind import estimate
from ..diagnosis.blur.find import find
from ..diagnosis.blur.frames import telling_frames
from ..diagnosis.blur.part import read_part, telling_part
from ..diagnosis.stars.selection import NoSourceError
from ..diagnosis.stars.sources import measure_sources, measure_varying
from ..inputs import as_array, check_image
from ..notes import Fact, Note
from ..operators.blurs.varying import Varying
from ..optics.instrument import Optics
from .check import Acquisition, checked_variance, given_channel, per_pixel
from .recipe import Recipe

_ON_REQUEST = 4  # Times as many pixels are searched when a user asks for the sources.


class ChannelPSFs(NamedTuple):
    psf: Any  # A list has one for each channel, all with the same axes.
    axes: Shape  # Those that the PSF blurs, which may be the last two of those offered.
    notes: tuple[Note, ...]


def with_found_psf(
    image: Any, recipe: Recipe, mask: Any, variance: Any, known: Acquisition
) -> tuple[Recipe, tuple[Note, ...]]:
    """A recipe that has no PSF, completed; and what was found and guessed."""
    image = as_array(image)
    check_image(image)
    shape = tuple(image.shape)
    letters, assumed = _letters(shape, recipe)
    axes, channels = _offered(letters, shape, recipe)
    mask, variance = per_pixel("The mask", mask, shape), checked_variance(variance, shape)
    size = [known.scale[axis] for axis in axes] if known.scale else None
    psf, blurred, found = find_each(
        image, axes, channels, known.optics, size, unit=known.unit, mask=mask, variance=variance
    )
    notes = (*assumed, *found, *rules.taken(letters, shape, blurred, channels))
    return replace(recipe, psf=psf, axes=blurred, channel_axis=channels), notes


def _letters(shape: Shape, recipe: Recipe) -> tuple[str, rules.Guesses]:
    """What the recipe, or else the shape, says of each axis; and any guess."""
    axes, channel, ndim = recipe.axes, given_channel(recipe), len(shape)
    count = 2 if axes is None or isinstance(axes, str) else np.size(axes)
    if ndim < 2 or count not in (2, 3):
        raise ValueError("A PSF can be found only for 2 or 3 axes. Pass one, such as psf.gaussian.")
    if channel is not None:
        channel = rules.channel_axis(channel, shape, (), set())
    if isinstance(axes, str):
        return rules.lettered(rules.checked_letters(axes, shape), (), channel), ()
    if axes is not None:
        return rules.lettered("Q" * ndim, rules.blurred_axes(axes, ndim, count), channel), ()
    if channel is not None and ndim == 2:
        raise ValueError("Beside its channels the image has one axis, too few to find a PSF.")
    return rules.guessed(shape) if channel is None else (rules.around_channel(ndim, channel), ())


def _offered(letters: str, shape: Shape, recipe: Recipe) -> tuple[Shape, int | None]:
    """The axes that may be blurred, and the channels'."""
    letters, channel = rules.with_channels(letters, shape), given_channel(recipe)
    count = None if isinstance(recipe.axes, str | None) else np.size(recipe.axes)
    axes = rules.spatial(letters, shape, count)[0]
    if channel is None:
        return axes, rules.named_channel(letters, shape)
    return axes, rules.channel_axis(channel, shape, axes, set())


def find_each(
    image: Any,
    axes: Shape,
    channel_axis: int | None = None,
    optics: Optics | None = None,
    voxel_size: Sequence[float] | None = None,
    *,
    unit: str = "micrometer",
    mask: Any = None,
    variance: Any = None,
) -> ChannelPSFs:
    """:func:`find` on a telling frame of each channel; ``voxel_size`` goes with ``axes``."""
    found = {
        channel: find(frame, optics, voxel_size, channel=channel, unit=unit, mask=trusted)
        for channel, frame, trusted in telling_frames(image, axes, channel_axis, mask, variance)
    }
    ndim = max(kernel.ndim for kernel, _ in found.values())
    kernels = {c: _with_axes(kernel, ndim) for c, (kernel, _) in found.items()}
    psf = _for_every_channel(kernels, image, channel_axis)
    if not isinstance(psf, list):
        return ChannelPSFs(psf, axes[-ndim:], (found[0].origin,))
    origins = tuple(replace(origin, channel=c) for c, (_, origin) in found.items())
    nearest = (Fact.NEAREST_PSF,) if len(found) < len(psf) else ()
    return ChannelPSFs(psf, axes[-ndim:], (*origins, *nearest))


def _with_axes(psf: Array | Varying, ndim: int) -> Array | Varying:
    """A 2D PSF as one that blurs each plane of a stack apart, if it must have three axes."""
    if psf.ndim == ndim:
        return psf
    if not isinstance(psf, Varying):
        return psf[None]
    return Varying(psf.kernels[None, :, :, None], [[0], *psf.nodes], psf.field and (1, *psf.field))


def estimate_each(
    image: Any, axes: Shape, channel_axis: int | None = None, mask: Any = None
) -> Any:
    """``estimate`` on a telling frame of each channel."""
    kernels = {
        channel: estimate(read_part(frame, telling_part(frame), trusted))
        for channel, frame, trusted in telling_frames(image, axes, channel_axis, mask)
    }
    return _for_every_channel(kernels, image, channel_axis)


def measure_each(
    image: Any,
    axes: Shape,
    channel_axis: int | None = None,
    mask: Any = None,
    points: Array | None = None,
    *,
    varying: bool = False,
    variance: Any = None,
    **options: Any,
) -> tuple[Any, Array]:
    """``from_sources`` on a telling frame of each channel, and the sources used, on ``axes``.

    ``points`` with only y and x on a stack stand for the brightest plane there.
    """
    kernels, places = {}, []
    for channel, frame, trusted in telling_frames(image, axes, channel_axis, mask, variance):
        try:
            if varying:
                kernel, used = _measured_across(frame, trusted, points, options)
            else:
                kernel, used = _measured_in_part(frame, trusted, points, options)
        except NoSourceError:
            # Neighbouring planes of a spectral cube have nearly one PSF, and some show no star.
            if channel_axis is None or image.shape[channel_axis] <= rules.MOST_CHANNELS:
                raise
            continue
        kernels[channel] = kernel
        places.append(used)
    if not kernels:
        raise NoSourceError
    return _for_every_channel(kernels, image, channel_axis), np.concatenate(places)


def _measured_in_part(
    frame: Any, trusted: Any, points: Array | None, options: dict[str, Any]
) -> tuple[Any, Array]:
    middle = [n // 2 for n in frame.shape]
    if points is not None:
        middle[-points.shape[1] :] = np.median(points, axis=0).astype(int)
    part = telling_part(frame, _ON_REQUEST, None if points is None else tuple(middle))
    pixels, corner = read_part(frame, part, trusted), np.array([p.start for p in part])
    near = None if points is None else _in_focus(points - corner[-points.shape[1] :], pixels)
    measurement = measure_sources(pixels, near, **options)
    return measurement.kernel, measurement.places + corner


def _measured_across(
    frame: Any, trusted: Any, points: Array | None, options: dict[str, Any]
) -> tuple[Any, Array]:
    if points is None:
        return measure_varying(frame, mask=trusted, **options)
    pixels = read_part(frame, tuple(slice(0, n) for n in frame.shape), trusted)
    return measure_varying(pixels, _in_focus(points, pixels), **options)


def _in_focus(points: Array, pixels: Array) -> Array:
    if points.shape[1] == pixels.ndim:
        return points
    corners = np.rint(points - 2).astype(int).clip(0)
    columns = (np.nansum(pixels[:, y : y + 5, x : x + 5], axis=(1, 2)) for y, x in corners)
    return np.column_stack([[column.argmax() for column in columns], points])


def _for_every_channel(kernels: dict[int, Any], image: Any, channel_axis: int | None) -> Any:
    count = 1 if channel_axis is None else image.shape[channel_axis]
    nearest = [kernels[min(kernels, key=lambda own: abs(own - c))] for c in range(count)]
    return nearest if count > 1 else nearest[0]
