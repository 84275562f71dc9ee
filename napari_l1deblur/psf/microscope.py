"""A microscope's PSFs, for all its channels."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from .depth import changes_with_depth, for_each_depth
from .grid import per_axis
from .instrument import Optics
from .prediction import checked_optics, predict


class Modelled(NamedTuple):
    psfs: list[Any]
    assumed: list[str]  # Phrases that follow "assuming".
    planes_too_far: bool


def from_optics(
    optics: Optics | None,
    voxel_size: float | Sequence[float],
    *,
    depth: float = 0.0,
    planes: int | None = None,
    upwards: bool = False,
) -> list[Any]:
    """One PSF for each channel, by vectorial diffraction.

    The PSFs are 2D if the planes lie too far apart for 3D. A channel of transmitted light gets a
    single pixel, which blurs nothing. A warning names whatever had to be assumed.

    Parameters
    ----------
    optics : Optics
        Such as a ``Picture.optics``. It needs the NA, and a wavelength for each channel.
    voxel_size : float or sequence
        (y, x) or (z, y, x), in micrometres.
    depth : float
        Of the source below the coverslip, which matters if ``optics.n_sample`` differs from the
        immersion's index. With ``planes``, that of the plane nearest the coverslip.
    planes : int, optional
        How many the stack has. If the indices differ, each PSF is then a :class:`Varying`.
    upwards : bool
        Whether the stack runs towards the coverslip, so that its last plane is the nearest.
    """
    psfs, assumed, _ = modelled(optics, voxel_size, depth, planes, upwards)
    if assumed:
        warnings.warn(f"The PSF was made assuming {'; '.join(assumed)}.", stacklevel=2)
    return psfs


def modelled(
    optics: Optics | None,
    voxel_size: float | Sequence[float],
    depth: float = 0.0,
    planes: int | None = None,
    upwards: bool = False,
) -> Modelled:
    optics, voxel = checked_optics(optics), per_axis("voxel_size", voxel_size).tolist()
    psfs, assumed = list[Any](), list[str]()
    for channel in range(optics.channel_count):
        prediction = predict(optics, voxel, channel, depth=depth)
        assumed += prediction.assumed
        psf: Any = prediction.kernel
        if planes is not None and changes_with_depth(optics, voxel, channel):
            psf = for_each_depth(optics, voxel, planes, channel, depth, upwards)
        elif upwards and psf.ndim == 3:
            psf = psf[::-1]
        psfs.append(psf)
    return Modelled(psfs, list(dict.fromkeys(assumed)), prediction.planes_too_far)
