"""The PSF for a picture: from a formula, its optics, its own sources, or another picture."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import psf
from ..engine.arrays import Array, Shape
from ..engine.measure.crops import crop_shape
from ..psf.matching import matched
from .files import read_image
from .picture import NO_Z_STEP, Picture

_SEARCHED_PIXELS, _MOST_PSF_PIXELS = 2**24, 2**28
_MOST_FILTERS = 6  # More channels than this sample a spectrum.
_OPTICS_IN_ORDER = ("na", "wavelength", "n_immersion")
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
        source = read_image(text)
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
        placed = dict(zip(_OPTICS_IN_ORDER, values, strict=False))
        if len(values) > len(placed) or placed.keys() & named.keys():
            raise ValueError(f"its bare numbers are {', '.join(_OPTICS_IN_ORDER)}, each given once")
        named |= placed
        inspect.signature(OPTICS[name]).bind(voxel_size=1, **named)
        return lambda image: from_optics(name, image, **named)
    except (TypeError, ValueError) as error:
        cause = str(error).replace("<lambda>()", name).rstrip(".")
        raise ValueError(
            f"The PSF {text!r} is not understood: {cause}. Write it as in "
            "gaussian:1.5 or widefield:na=1.4,wavelength=0.52."
        ) from None


def seeing(fwhm: float, image: Picture) -> Array:
    """``fwhm`` is in arcseconds if the image knows its pixel scale, else in pixels."""
    if image.unit != "arcsec":
        return psf.seeing(fwhm)
    size = image.pixel_size(2)[-1]
    if 0 < fwhm < size / 4:
        raise ValueError(
            f"A seeing of {fwhm:g} arcsec would fall within one pixel of {size:.4g} arcsec. "
            "Check the header's pixel scale, or give the PSF in pixels."
        )
    return psf.seeing(fwhm, size)


def from_optics(name: str, image: Picture, **optics: Any) -> tuple[Array, str]:
    size = image.pixel_size()
    if image.unit == "arcsec" or (not image.unit and np.allclose(size[-2:], 1)):
        raise ValueError(
            "The image does not say how large its voxels are, which a PSF from the optics needs. "
            "Give the voxel size, in micrometres."
        )
    if np.isnan(size).any():
        raise ValueError(NO_Z_STEP)
    width = optics["wavelength"] / (2 * optics["na"]) if optics["na"] > 0 else math.inf
    if 0 < width < min(size[-2:]) / 8:
        raise ValueError(
            f"These optics give a PSF {width:.3g} µm wide, which falls within one pixel of "
            f"{size[-1]:.4g} µm. Check the wavelength, in µm, and give the true voxel size."
        )
    note = f"The pixel size, {size[-1]:.4g}, has no unit, and is taken to be in µm."
    return OPTICS[name](voxel_size=size, **optics), note * (not image.unit)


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
    kernels: dict[int, Array] = {}
    count = 1 if image.channel_axis is None else shape[image.channel_axis]
    for channel in range(count):
        if image.channel_axis is not None:
            index[image.channel_axis] = channel
        near = None if points is None else points - starts
        size = next((kernel.shape for kernel in kernels.values()), None)
        try:
            kernels[channel] = psf.from_sources(_trusted(image, tuple(index), axes), near, size)
        except ValueError:
            if count <= _MOST_FILTERS or (channel == count - 1 and not kernels):
                raise
    # Neighbouring planes of a spectral cube have nearly one PSF, and some show no star.
    nearest = [kernels[min(kernels, key=lambda own: abs(own - c))] for c in range(count)]
    shown = nearest if count <= _MOST_FILTERS else [nearest[count // 2]]
    note = " ".join(describe_width(kernel, image) for kernel in shown)
    if len(kernels) < count:
        note += f" {count - len(kernels)} channels show no source, and take their neighbour's PSF."
    return nearest[0] if count == 1 else nearest, note


def _trusted(image: Picture, index: tuple[Any, ...], axes: Shape) -> Array:
    """A part of the image as z, y, x, with NaN for the pixels that its file flags."""
    values = np.asarray(image.data[index])
    if image.mask is not None:
        values = np.where(np.asarray(image.mask[index]), values, np.nan)
    return values.transpose(np.argsort(np.argsort(axes)))


def describe_width(kernel: Array, image: Picture) -> str:
    widths = np.array(psf.fwhm(kernel))
    text = f"The PSF's FWHM is {' x '.join(f'{w:.3g}' for w in widths)} pixels"
    if image.unit:
        lengths = widths * image.pixel_size(kernel.ndim)
        physical = " x ".join("?" if np.isnan(length) else f"{length:.3g}" for length in lengths)
        text += f" ({physical} {image.unit.replace('micrometer', 'µm')})"
    return f"{text}."


def fitted(source: Picture, image: Picture) -> tuple[Any, str]:
    """A PSF that is a picture of its own, on the image's pixels."""
    shape, letters, channels = source.shape, source.axes, source.channel_axis
    if math.prod(shape) > _MOST_PSF_PIXELS:
        raise ValueError(
            f"The PSF has shape {shape}, and the limit is {_MOST_PSF_PIXELS:,} pixels. Crop it."
        )
    values = np.asarray(source.data)
    kept = [a for a, n in enumerate(shape) if a != channels and (n > 1 or letters[a] in "YX")]
    kept.sort(key=lambda axis: "YX".find(letters[axis]))
    # Whatever a PSF's file calls its planes, they are depth, unless the image has such channels.
    own = image.shape[image.channel_axis] if image.channel_axis is not None else 1
    planes = channels is not None and letters[channels] == "C" and shape[channels] not in (1, own)
    if channels is not None and planes and len(kept) == 2:
        kept, channels = [channels, *kept], None
    first = [] if channels is None else [channels]
    values = np.moveaxis(values, [*first, *kept], range(len(first) + len(kept)))
    kernels = list(values.reshape(-1, *(shape[a] for a in kept)))
    if image.channel_axis is None and channels is not None and letters[channels] == "S":
        kernels = [np.mean(kernels[:3], axis=0)]
    size = [
        abs(source.scale[a]) if source.is_sized(a) and letters[a] not in "TC" else math.nan
        for a in kept
    ]
    sizes = size, source.unit, image.pixel_size(len(kept)), image.unit
    results = [matched(kernel, *sizes) for kernel in kernels]
    return results[0] if len(results) == 1 else ([kernel for kernel, _ in results], results[0][1])
