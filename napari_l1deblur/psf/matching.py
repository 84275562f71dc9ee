"""Fitting a PSF that was sampled elsewhere to an image's pixels."""

from collections.abc import Sequence

import numpy as np

from ..engine.arrays import Array
from .measure import resample


def matched(
    kernel: Array, size: Sequence[float], unit: str, image_size: Sequence[float], image_unit: str
) -> tuple[Array, str]:
    """The PSF on the image's pixels, and a sentence on what was done, if there is need of one.

    A size of 1 without a unit means that nobody has said how large the pixels are.
    """
    if np.allclose(size, image_size, rtol=0.005):
        return kernel, ""
    if not unit and np.allclose(size, 1):
        return kernel, "The PSF has no pixel size, so it is taken to be the image's."
    if unit and not image_unit and np.allclose(image_size, 1):
        return kernel, "The image has no pixel size, so it is taken to be the PSF's."
    if unit and image_unit and unit != image_unit:
        raise ValueError(
            f"The PSF's pixel size is in {unit} and the image's in {image_unit}. "
            "Give both the same unit."
        )
    # A depth of exactly 1 beside a known pixel size is a default, not a measurement.
    known = [
        own if 1 not in (own, other) or axis >= len(size) - 2 or not unit else other
        for axis, (own, other) in enumerate(zip(size, image_size, strict=True))
    ]
    if np.allclose(known, image_size, rtol=0.005):
        return kernel, ""
    sizes = [" x ".join(f"{v:.4g}" for v in each) for each in (known, image_size)]
    note = f"The PSF was resampled from a pixel size of {sizes[0]} to the image's, {sizes[1]}."
    return resample(kernel, known, image_size), note
