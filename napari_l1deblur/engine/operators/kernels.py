"""Widths of kernels, and kernels of another width."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..arrays import Array, Shape
from .filters import box_mean, correlated

FWHM_IN_SIGMAS = 2.355
# Up to this variance a Gaussian can be divided out, which leaves the wings as they are.
SLIGHT = 0.3


def sigmas(kernel: Array) -> Array:
    """On each axis, that of the Gaussian that is like the kernel's core.

    They come from the squared kernel, in which wings count for little.
    """
    axes = list(range(kernel.ndim))
    profiles = [np.einsum(kernel, axes, kernel, axes, [a]).astype(float) for a in axes]
    return np.array([line.sum() ** 2 / (line**2).sum() for line in profiles]) / (2 * np.pi) ** 0.5


def lateral_sigma(kernel: Array) -> float:
    return float(np.sqrt(np.mean(sigmas(kernel)[-2:] ** 2)))


def spread_variance(kernel: Array) -> float:
    """Across the plane, beyond that which a single pixel seems to have."""
    return max(lateral_sigma(kernel) ** 2 - lateral_sigma(np.ones((1, 1))) ** 2, 0.0)


def plane_of_focus(kernel: Array) -> Array:
    return np.asarray(kernel[np.unravel_index(kernel.argmax(), kernel.shape)[:-2]])


def profile_along(kernel: Array, axis: int) -> Array:
    return np.asarray(np.moveaxis(kernel, axis, 0).reshape(kernel.shape[axis], -1).sum(axis=1))


def recorded_share(kernel: Array, shape: Shape) -> Array:
    """Of each pixel's light, that which stays in the frame, as if the kernel were separable."""
    share = np.ones((), kernel.dtype)
    for axis, n in enumerate(shape):
        profile = profile_along(kernel, axis)
        line = ndimage.correlate1d(np.ones(n, kernel.dtype), profile, mode="constant")
        share = np.multiply.outer(share, line.clip(1e-3))
    return share


def is_bell_shaped(kernel: Array) -> bool:
    """Whether its width says all about its core, unlike that of a disc or a streak."""
    plane = plane_of_focus(kernel).astype(float)
    bell = np.ones(())
    indices: tuple[Array, ...] = np.indices(plane.shape, sparse=True)
    for index, sigma in zip(indices, sigmas(plane), strict=True):
        centre = np.sum(index * plane**2) / np.sum(plane**2)
        bell = bell * np.exp(-((index - centre) ** 2) / (2 * sigma**2))
    return bool(np.sum(bell * plane) > 0.94 * np.linalg.norm(bell) * np.linalg.norm(plane))


def narrowed(kernel: Array, variance: float) -> Array:
    """The kernel with about this many square pixels taken off its core's variance.

    Of a stack's, only the planes are narrowed. A negative variance widens it.
    """
    if variance < 0:
        rim = [(0, 0)] * (kernel.ndim - 2) + [(2 * (n < 9),) * 2 for n in kernel.shape[-2:]]
        return smoothed(np.pad(kernel, rim), -variance)
    result, axes = kernel.astype(float), range(kernel.ndim)[-2:]
    slight = min(variance, SLIGHT)
    if variance > slight:
        scale = max(1 - (variance - slight) / lateral_sigma(kernel) ** 2, 0.1) ** 0.5
        for axis in axes:  # By a matrix, or the splines would also be taken through the planes.
            centre = (n := kernel.shape[axis]) // 2
            zoom = ndimage.affine_transform(np.eye(n), [1 / scale, 1], [centre - centre / scale, 0])
            result = np.moveaxis(np.tensordot(zoom, result, (1, axis)), 0, axis)
        result = result.clip(0)
    for axis in axes:  # Divide by the spectrum of (slight/2, 1 - slight, slight/2).
        ratio = (1 - slight - (1 - 2 * slight) ** 0.5) / max(slight, 1e-9)
        result = ndimage.correlate1d(
            result, (-ratio) ** np.abs(np.arange(-6, 7)), axis, mode="nearest"
        )
    result = result.clip(0)
    return np.asarray(result / result.sum(), kernel.dtype)


@lru_cache(maxsize=32)
def gaussian_taps(variance: float) -> Array:
    """A sampled Gaussian with exactly this variance, which below 0.4 is not its σ²."""
    offsets = np.arange(-(reach := int(4 * variance**0.5) + 1), reach + 1)
    sigma = max(variance**0.5, 0.3)
    for _ in range(30):
        taps = np.exp(-(offsets**2) / (2 * sigma**2))
        taps /= taps.sum()
        sigma *= (variance / (taps @ offsets**2)) ** 0.1
    return np.asarray(taps)


def smoothed(image: Array, variance: float, mode: str = "reflect") -> Array:
    """By a Gaussian, in each plane of a stack."""
    if variance <= 1e-3:
        return image
    return correlated(image, [gaussian_taps(variance)] * min(image.ndim, 2), mode)


def box_sizes(kernel: Array, width: float) -> list[int]:
    """Odd, at least 3, and about ``width`` times the kernel's sigma."""
    return [max(int(width * max(sigma, 0.75)) | 1, 3) for sigma in sigmas(kernel)]


def local_mean(image: Array, kernel: Array, width: float) -> Array:
    """Over a box of ``width`` times the kernel's sigma. The map is symmetric."""
    return np.asarray(box_mean(image, box_sizes(kernel, width)))


def detail(image: Array, kernel: Array) -> Array:
    """The image less its mean over three FWHM."""
    return np.asarray(image - local_mean(image, kernel, 7))


def detail_power(image: Array, kernel: Array, widest: int = 99) -> Array:
    """The local mean square of the detail, on a scale of at most ``widest`` pixels."""
    sizes = np.minimum(box_sizes(kernel, 7), widest)
    fine = image - box_mean(image, sizes)
    return np.asarray(box_mean(fine * fine, sizes).clip(0))
