"""Finding the PSFs of an image that may have channels, planes and frames."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..engine.arrays import Array, Region, Shape
from ..engine.axes import blurred_axes
from ..engine.axes import channel_axis as engine_channel_axis
from ..engine.inputs import as_array, check_fits, check_image
from ..engine.models import PerChannel
from ..engine.result import Recipe
from .find import find
from .instrument import Optics

_MOST_CHANNELS, _MOST_COLOURS = 6, 4


class Findings(NamedTuple):
    psf: Array | list[Array]  # A list has one for each channel, all with the same axes.
    axes: Shape  # Those that the PSF blurs, which may be the last two of those offered.
    message: str


def with_found_psf(image: Any, recipe: Recipe, mask: Any = None) -> tuple[Recipe, str]:
    """A recipe that has no PSF, completed for a bare array; and what was found and guessed."""
    image = as_array(image)
    check_image(image)
    shape, model = tuple(image.shape), recipe.model
    given = None if recipe.axes is None else np.size(recipe.axes)
    if min(len(shape), 2 if given is None else given) < 2:
        raise ValueError("A PSF can be found only for 2 or 3 axes. Pass one, such as psf.gaussian.")
    named = model.axis if isinstance(model, PerChannel) else recipe.channel_axis
    axes = blurred_axes(recipe.axes, len(shape), given) if given else None
    channels = None if named is None else engine_channel_axis(named, shape, axes or (), set())
    axes, channels = _guessed_axes(shape, axes, channels)
    if len(axes) < 2:
        raise ValueError("Beside its channels the image has one axis, too few to find a PSF.")
    if mask is not None:
        mask = as_array(mask)
        check_fits("The mask", mask, shape)
    psf, blurred, message = find_each(image, axes, channels, mask=mask)
    if given is None and len(blurred) == 3:
        message += f" Axis {blurred[0]} was taken for z; if it is not, pass axes={blurred[1:]}."
    return replace(recipe, psf=psf, axes=blurred, channel_axis=channels), message


def _guessed_axes(
    shape: Shape, axes: Shape | None, channel_axis: int | None
) -> tuple[Shape, int | None]:
    """The axes that may be blurred, and the channels', where they are not given."""
    free = [a for a in range(len(shape)) if a != channel_axis and a not in (axes or ())]
    if axes is None:
        if channel_axis is None and len(shape) > 2 and shape[-1] <= _MOST_COLOURS:
            channel_axis = free.pop()
        depth = [a for a in free[:-2] if shape[a] > _MOST_CHANNELS][-1:]
        axes = (*depth, *free[-2:])
    short = [a for a in free if a not in axes and 1 < shape[a] <= _MOST_CHANNELS]
    return axes, short[-1] if channel_axis is None and short else channel_axis


def find_each(
    image: Any,
    axes: Shape,
    channel_axis: int | None = None,
    optics: Optics | None = None,
    voxel_size: Sequence[float] | None = None,
    *,
    unit: str = "micrometer",
    mask: Any = None,
) -> Findings:
    """:func:`find` on the middle frame of each channel; ``voxel_size`` goes with ``axes``."""
    found = []
    for channel in range(1 if channel_axis is None else image.shape[channel_axis]):
        index = [channel if a == channel_axis else n // 2 for a, n in enumerate(image.shape)]
        frame = _Frame(image, image.shape, axes, index)
        trusted = None if mask is None else _Frame(mask, image.shape, axes, index)
        found.append(find(frame, optics, voxel_size, channel=channel, unit=unit, mask=trusted))
    ndim = max(kernel.ndim for kernel, _ in found)
    kernels = [kernel[(None,) * (ndim - kernel.ndim)] for kernel, _ in found]
    if len(found) == 1:
        return Findings(kernels[0], axes[-ndim:], found[0].sentence)
    sentences = (f"Channel {i}: {s[0].lower()}{s[1:]}" for i, (_, s) in enumerate(found))
    return Findings(kernels, axes[-ndim:], " ".join(sentences))


class _Frame:
    """One image of many, with its axes in the order given. Only the parts asked for are read."""

    chunks = None  # Marks it as lazy.

    def __init__(self, values: Any, shape: Shape, axes: Shape, index: list[int]) -> None:
        self._values, self._axes, self._index = values, axes, index
        self.shape, self.dtype = tuple(shape[a] for a in axes), values.dtype

    def __getitem__(self, region: Region) -> Array:
        wanted = [slice(i, i + 1) for i in self._index]
        for axis, part in zip(self._axes, region, strict=True):
            wanted[axis] = part
        # A mask may have fewer axes than the image, or length 1 on some.
        own = zip(wanted[len(wanted) - len(self._values.shape) :], self._values.shape, strict=True)
        block = np.asanyarray(self._values[tuple(part if n > 1 else slice(1) for part, n in own)])
        size = tuple(part.stop - part.start for part in wanted)
        block = block if block.shape == size else np.broadcast_to(block, size)
        others = [a for a in range(len(size)) if a not in self._axes]
        return block.transpose(*others, *self._axes)[(0,) * len(others)]
