"""Moving images and PSFs between an exposure's grid, the first exposure's and the finer one."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from ..arrays import Array, Region, Shape
from ..operators.blurs.joint import as_recorded
from ..operators.kernels import sigmas

_NARROWEST = 0.25  # Of its variance: what a PSF keeps when the width of a pixel is taken off it.


def overlap(offset: Array, own: Shape, first: Shape) -> tuple[Region, Region]:
    """Where an exposure whose scene has moved by ``offset`` lies in the first, and that in it."""
    starts = np.clip(-offset, 0, first)
    stops = np.clip(own - offset, starts, first)
    there, here = (
        tuple(map(slice, (starts + move).tolist(), (stops + move).tolist())) for move in (0, offset)
    )
    return there, here


def placed(image: Array, offset: Array, first: Shape, fill: Any) -> Array:
    """An exposure in the first one's frame."""
    there, here = overlap(offset, image.shape, first)
    result = np.full(first, fill, image.dtype)
    result[there] = image[here]
    return result


def binned(image: Array, bins: Sequence[int]) -> Array:
    """The means of whole bins."""
    for axis, size in enumerate(bins):
        if size > 1:
            lines = np.moveaxis(image, axis, 0)
            parts = [lines[i : len(lines) // size * size : size] for i in range(size)]
            image = np.moveaxis(sum(parts[1:], parts[0]) / size, 0, axis)
    return image


def repeated(image: Array, bins: Sequence[int]) -> Array:
    for axis, size in enumerate(bins):
        image = image.repeat(size, axis) if size > 1 else image
    return image


def coarse_psf(kernel: Array, bins: Shape) -> Array:
    """What a PSF on the fine grid looks like in an exposure's own pixels."""
    if max(bins) == 1:
        return kernel
    kernel = as_recorded(kernel, -0.5 * (1 - np.array(bins) % 2), bins)
    pairs = zip(kernel.shape, bins, strict=True)
    kernel = kernel[tuple(slice(n // 2 % b, None, b) for n, b in pairs)]
    return np.asarray(kernel / kernel.sum())


def fine_psf(kernel: Array, bins: Shape) -> Array:
    """The reverse. Binning will add the width of an exposure's pixel, so that is taken off."""
    if max(bins) == 1:
        return kernel
    pixel = (1 - 1 / np.square(bins)) / 12
    return stretched(kernel, bins * np.sqrt((1 - pixel / sigmas(kernel) ** 2).clip(_NARROWEST)))


def stretched(kernel: Array, factors: Array) -> Array:
    """So many times as wide on each axis."""
    for axis, factor in enumerate(factors):
        n = kernel.shape[axis]
        if factor != 1:
            reach = math.ceil(n // 2 * factor)
            places = n // 2 + np.arange(-reach, reach + 1) / factor
            grid = np.meshgrid(places, np.arange(n), indexing="ij")
            matrix = ndimage.map_coordinates(np.eye(n), grid, order=5, mode="grid-constant")
            kernel = np.moveaxis(np.tensordot(matrix, kernel, (1, axis)), 0, axis)
    kernel = kernel.clip(0)
    return np.asarray(kernel / kernel.sum())
