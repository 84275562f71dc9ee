"""Fitting a PSF that was sampled elsewhere to an image's pixels."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..notes import Fact, Note, Resampled
from ..operators.blurs.varying import Varying
from .grid import symbol
from .widths import resample

# Models are oversampled up to about tenfold. A factor far beyond that is a wrong unit.
_ABSURD = 25.0
# With more of its light than this in one pixel, a PSF leaves nothing to restore.
_POINT = 0.95


def matched(
    kernel: Array, size: Sequence[float], unit: str, image_size: Sequence[float], image_unit: str
) -> tuple[Array, Note]:
    """The PSF on the image's pixels, and a note on what was done, which may be empty.

    A size of 1 without a unit means that nobody has said how large the pixels are, and a z step
    of NaN that nobody has said how far apart the planes lie.
    """
    own, wanted = np.array(size, float), np.array(image_size, float)
    has_size, image_has_size = _is_given(own, unit), _is_given(wanted, image_unit)
    if not has_size:
        return kernel, Fact.PSF_HAS_NO_SIZE if image_has_size else ""
    if unit and not image_has_size:
        return kernel, Fact.IMAGE_HAS_NO_SIZE
    if unit and image_unit and unit != image_unit:
        raise ValueError(
            f"The PSF's pixel size is in {unit} and the image's in {image_unit}. "
            "Give both the same unit."
        )
    sizes = f"{_spelt(own, unit)} to the image's, {_spelt(wanted, image_unit)}"
    unknown, lacking = np.isnan(own / wanted), "image" if np.isnan(wanted).any() else "PSF"
    ratios = np.where(unknown, 1, own / wanted)
    if np.allclose(ratios, 1, rtol=0.005):
        note = Fact.IMAGE_HAS_NO_Z_STEP if lacking == "image" else Fact.PSF_HAS_NO_Z_STEP
        return kernel, note if unknown.any() else ""
    if unknown.any():
        raise ValueError(
            f"The PSF must be resampled from a pixel size of {sizes}, and the {lacking} has no z "
            "step. Give it, with --voxel-size or as the layer's scale."
        )
    remedy = "One of the two is probably wrong: correct it, with --voxel-size or the layer's scale."
    if (factor := max(ratios.max(), 1 / ratios.min())) > _ABSURD:
        raise ValueError(
            f"Resampling the PSF from a pixel size of {sizes}, would change it {factor:.0f}-fold, "
            f"which is more than {_ABSURD:.0f}. {remedy}"
        )
    resampled = resample(kernel, own.tolist(), wanted.tolist())
    if _is_point(resampled) and not _is_point(kernel):
        raise ValueError(
            f"Resampling the PSF from a pixel size of {sizes}, would shrink it to one pixel. "
            f"{remedy}"
        )
    return resampled, Resampled(sizes)


def matched_varying(
    psf: Varying, size: Sequence[float], unit: str, image_size: Sequence[float], image_unit: str
) -> tuple[Varying, Note]:
    """:func:`matched` for each node. The two fields are taken to start at the same corner."""
    pairs = [matched(kernel, size, unit, image_size, image_unit) for kernel in psf.every_kernel]
    kernels, note = np.array([kernel for kernel, _ in pairs]), pairs[0][1]
    if np.array_equal(kernels, psf.every_kernel):
        return psf, note
    ratios = np.divide(size, image_size)
    nodes = [(own + 0.5) * ratio - 0.5 for own, ratio in zip(psf.nodes, ratios, strict=True)]
    field = psf.field and np.rint(psf.field * ratios).clip(1).astype(int).tolist()
    grid = psf.kernels.shape[: psf.ndim]
    return Varying(kernels.reshape(grid + kernels.shape[1:]), nodes, field), note


def _is_point(kernel: Array) -> bool:
    """Whether the plane of focus is all but one pixel."""
    planes = kernel.reshape(-1, *kernel.shape[-2:])
    focus = planes[planes.reshape(len(planes), -1).max(axis=1).argmax()]
    return bool(focus.max() > _POINT * focus.sum())


def _is_given(sizes: Array, unit: str) -> bool:
    return bool(unit) or not np.allclose(np.nan_to_num(sizes, nan=1), 1)


def _spelt(sizes: Array, unit: str) -> str:
    numbers = " x ".join("?" if np.isnan(size) else f"{size:.4g}" for size in sizes)
    return f"{numbers} {symbol(unit)}".strip()
