"""A PSF that is a picture of its own, as a file or a layer.

Such a picture shows the middle of a PSF that varies, and its recipe holds the whole. A program
that knows no recipes then still finds a PSF there.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ...engine.arrays import Array
from ...engine.axes import HOW_TO_NAME, MOST_CHANNELS
from ...engine.models import Auto
from ...engine.operators.blurs.partial_fourier import PartialFourier
from ...engine.operators.blurs.varying import Varying
from ...engine.optics.matching import matched, matched_varying
from ...engine.optics.widths import padded_to
from ...engine.planning.recipe import Recipe
from ...reporting.wording import worded
from ..picture import Picture
from ..recipes.json_form import from_json, listed

_MOST_PSF_PIXELS = 2**28


def shown(psf: Any) -> tuple[Array, Recipe | None]:
    """The pixels for a PSF or a list of them, and the recipe that must go with these."""
    psfs = listed(psf)
    kernels = [each.middle if isinstance(each, Varying) else np.asarray(each) for each in psfs]
    shape = np.max([kernel.shape for kernel in kernels], axis=0)
    data = np.array([padded_to(kernel, shape) for kernel in kernels], float)
    varies = any(isinstance(each, Varying) for each in psfs)
    return data if psfs is psf else data[0], Recipe(psf, Auto()) if varies else None


def whole(kernel: Array, picture: Picture) -> Any:
    """The PSF that varies, if this kernel of the picture is still its middle; else the kernel."""
    for psf in _varying_in(picture.recipe):
        if psf.ndim == kernel.ndim and np.less_equal(psf.kernel.shape, kernel.shape).all():
            middle = padded_to(psf.middle, np.array(kernel.shape))
            if np.allclose(kernel, middle, rtol=0, atol=1e-5 * middle.max()):
                return psf
    return kernel


@lru_cache(maxsize=2)
def _varying_in(recipe: str) -> list[Varying]:
    psf = from_json(recipe).psf if recipe else None
    return [each for each in listed(psf) if isinstance(each, Varying)]


def _may_be_planes(source: Picture, image: Picture) -> bool:
    """ImageJ, and tifffile writing for it, file the planes of a stack as channels without names."""
    is_told = image.has_given_axes or image.header or any(c.name for c in image.channels)
    return (
        all("C" in each.axes and "Z" not in each.axes for each in (source, image)) and not is_told
    )


def _passes_through_focus(kernels: list[Array]) -> bool:
    """Whether their peaks fall towards both ends; if they are few, evenly from the middle."""
    peaks = np.array([kernel.max() for kernel in kernels], float)
    focus = int(peaks.argmax())
    if max(peaks[0], peaks[-1]) >= 0.9 * peaks[focus]:
        return False
    if len(peaks) > MOST_CHANNELS:
        return True
    is_even = np.isclose(peaks[focus - 1], peaks[focus + 1], rtol=0.25) or len(peaks) % 2 == 0
    each_sums_to_one = np.allclose([kernel.sum() for kernel in kernels], 1, atol=1e-3)
    return bool(is_even and abs(focus - (len(peaks) - 1) / 2) < 1 and not each_sums_to_one)


def fitted(source: Picture, image: Picture) -> tuple[Any, str]:
    """A PSF that is a picture of its own, on the image's pixels."""
    shape, letters, channels = source.shape, source.axes, source.channel_axis
    if math.prod(shape) > _MOST_PSF_PIXELS:
        raise ValueError(
            f"The PSF has shape {shape}, and the limit is {_MOST_PSF_PIXELS:,} pixels. Crop it."
        )
    values = np.asarray(source.data)
    if image.data.dtype.kind == "c":  # For k-space it shows what was sampled.
        return PartialFourier(values), ""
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
    if len(kept) == 2 and _may_be_planes(source, image) and _passes_through_focus(kernels):
        raise ValueError(
            f"The files call the {own} planes of the image and of the PSF channels, but the PSF's "
            "pass through a focus, as a stack's do. Name the image's axes ZYX if it is a stack, "
            f"or CYX if they are channels, {HOW_TO_NAME}."
        )
    if image.channel_axis is None and channels is not None and letters[channels] == "S":
        kernels = [np.mean(kernels[:3], axis=0)]
    size = [
        abs(source.scale[a]) if source.is_sized(a) and letters[a] not in "TC" else math.nan
        for a in kept
    ]
    sizes = size, source.unit, image.pixel_size(len(kept)), image.unit
    results = [
        matched_varying(psf, *sizes) if isinstance(psf, Varying) else matched(psf, *sizes)
        for psf in (whole(kernel, source) for kernel in kernels)
    ]
    psfs = [kernel for kernel, _ in results]
    return psfs[0] if len(psfs) == 1 else psfs, worded(results[0][1])
