"""The PSF for a picture: from a formula, its optics, its own sources, or another picture."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import psf
from ..engine.arrays import Array
from ..engine.measure.crops import crop_shape
from ..psf.matching import matched
from .files import read
from .picture import Picture

_SEARCHED_PIXELS = 2**24
FORMULAS: dict[str, Callable[..., Array]] = {
    "gaussian": lambda sigma, *more: psf.gaussian((sigma, *more) if more else sigma),
    "disc": lambda radius: psf.disc(radius),
    "motion": lambda length, angle=0.0: psf.motion(length, angle),
    "moffat": lambda fwhm, beta=2.5: psf.moffat(fwhm, beta),
    "airy": lambda radius: psf.airy(radius),
}
OPTICS = {"widefield": psf.widefield, "confocal": psf.confocal}

# Gives the PSF, or one for each channel, and a sentence about it that may be empty.
PSFMaker = Callable[[Picture], tuple[Any, str]]


def parsed(text: str) -> PSFMaker:
    """From ``name:number,key=number``, ``sources``, or the name of a file."""
    name, _, listed = text.partition(":")
    name = name.lower()
    if name == "sources":
        return measured
    if name not in (*FORMULAS, *OPTICS, "seeing"):
        if listed and name.isalpha() and len(name) > 1:
            known = ", ".join([*FORMULAS, "seeing", *OPTICS, "sources"])
            raise ValueError(f"There is no PSF called {name!r}. Give a file, or one of {known}.")
        source = read(text)[0]
        return lambda image: fitted(source, image)
    try:
        words = [word.partition("=") for word in listed.split(",") if word.strip()]
        values = [float(key) for key, sign, _ in words if not sign]
        named = {key.strip(): float(value) for key, sign, value in words if sign}
        if name in FORMULAS:
            kernel = FORMULAS[name](*values, **named)
            return lambda image: (kernel, "")
        if name == "seeing":
            (width,) = values
            return lambda image: (seeing(width, image), "")
        named |= dict(zip(("na", "wavelength"), values, strict=False))
        inspect.signature(OPTICS[name]).bind(voxel_size=1, **named)
        return lambda image: (from_optics(name, image, **named), "")
    except (TypeError, ValueError) as error:
        cause = str(error).replace("<lambda>()", name).rstrip(".")
        raise ValueError(
            f"The PSF {text!r} is not understood: {cause}. Write it as in "
            "gaussian:1.5 or widefield:na=1.4,wavelength=0.52."
        ) from None


def seeing(fwhm: float, image: Picture) -> Array:
    """``fwhm`` is in arcseconds if the image knows its pixel scale, else in pixels."""
    return psf.seeing(fwhm, image.pixel_size(2)[-1] if image.unit == "arcsec" else 1.0)


def from_optics(name: str, image: Picture, **optics: Any) -> Array:
    if image.unit != "micrometer" and np.allclose(image.pixel_size(), 1):
        raise ValueError(
            "The image does not say how large its voxels are, which a PSF from the optics needs. "
            "Give the voxel size, in micrometres."
        )
    return OPTICS[name](voxel_size=image.pixel_size(), **optics)


def measured(
    image: Picture, points: Array | None = None, ndim: int | None = None
) -> tuple[Any, str]:
    """From the sources in the middle frame of each channel; ``points`` are on the spatial axes."""
    axes, shape = image.spatial_axes(ndim), image.data.shape
    index: list[Any] = [n // 2 for n in shape]
    searched = crop_shape(tuple(shape[a] for a in axes), (1,) * len(axes), _SEARCHED_PIXELS)
    centre = np.array([shape[a] // 2 for a in axes]) if points is None else np.median(points, 0)
    starts = np.clip(
        centre - np.array(searched) // 2,
        0,
        [shape[a] - n for a, n in zip(axes, searched, strict=True)],
    ).astype(int)
    for axis, start, n in zip(axes, starts, searched, strict=True):
        index[axis] = slice(start, start + n)
    kernels: list[Array] = []
    for channel in range(1 if image.channel_axis is None else shape[image.channel_axis]):
        if image.channel_axis is not None:
            index[image.channel_axis] = channel
        near = None if points is None else points - starts
        size = kernels[0].shape if kernels else None
        kernels.append(psf.from_sources(np.asarray(image.data[tuple(index)]), near, size))
    note = " ".join(describe_width(kernel, image) for kernel in kernels)
    return kernels[0] if len(kernels) == 1 else kernels, note


def describe_width(kernel: Array, image: Picture) -> str:
    widths = np.array(psf.fwhm(kernel))
    text = f"The PSF's FWHM is {' x '.join(f'{w:.3g}' for w in widths)} pixels"
    if image.unit:
        physical = " x ".join(f"{w:.3g}" for w in widths * image.pixel_size(kernel.ndim))
        text += f" ({physical} {image.unit.replace('micrometer', 'µm')})"
    return f"{text}."


def fitted(source: Picture, image: Picture) -> tuple[Any, str]:
    """A PSF that is a picture of its own, on the image's pixels."""
    values, channels = np.asarray(source.data), source.channel_axis
    kept = [
        a for a, n in enumerate(values.shape) if a != channels and (n > 1 or source.axes[a] in "YX")
    ]
    kernels = list(np.moveaxis(values, channels, 0)) if channels is not None else [values]
    if image.channel_axis is None and source.axes.endswith("S"):
        kernels = [values[..., :3].mean(axis=-1)]
    sizes = (
        [abs(source.scale[a]) for a in kept],
        source.unit,
        image.pixel_size(len(kept)),
        image.unit,
    )
    results = [matched(k.reshape([values.shape[a] for a in kept]), *sizes) for k in kernels]
    return results[0] if len(results) == 1 else ([kernel for kernel, _ in results], results[0][1])
