"""Which axes are blurred, and which holds the channels."""

from typing import Any

import numpy as np

from .arrays import Shape


def blurred_axes(axes: Any, image_ndim: int, psf_ndim: int) -> Shape:
    if psf_ndim > min(image_ndim, 3):
        raise ValueError(
            f"The PSF has too many axes: {psf_ndim}, for an image with {image_ndim}. "
            f"Use a PSF with at most {min(image_ndim, 3)}."
        )
    if axes is None:
        return tuple(range(image_ndim - psf_ndim, image_ndim))
    given = np.atleast_1d(axes)
    valid = given.dtype.kind in "iu" and all(-image_ndim <= a < image_ndim for a in given)
    if not valid or len(given) != psf_ndim or len(set(given % image_ndim)) != psf_ndim:
        raise ValueError(
            f"axes must name {psf_ndim} different axes of the image, one for each axis of the "
            f"PSF, from 0 to {image_ndim - 1}; got {axes!r}."
        )
    return tuple(int(a) for a in given % image_ndim)


def channel_axis(named: int | None, shape: Shape, axes: Shape, counts: set[int]) -> int | None:
    """The axis given; else the one as long as the list of PSFs; else a short last one (RGB)."""
    free = [a for a in range(len(shape)) if a not in axes]
    if named is not None:
        if not -len(shape) <= named < len(shape) or named % len(shape) not in free:
            raise ValueError(f"channel_axis must be one of the axes that are not blurred, {free}.")
        free = [named % len(shape)]
    elif not counts:
        return len(shape) - 1 if len(shape) - 1 in free and shape[-1] <= 4 else None
    fitting = [a for a in free if counts <= {shape[a]}]
    if not fitting:
        raise ValueError(
            f"There are {max(counts)} PSFs or models, one for each channel, but the image, of "
            f"shape {tuple(shape)}, has no channel axis of that length."
        )
    return fitting[-1]
