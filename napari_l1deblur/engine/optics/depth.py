"""How the PSF changes through a stack whose sample has another index than the immersion."""

import math
import weakref
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from ..arrays import Array
from ..operators.blurs.varying import Varying
from .diffraction import Lens
from .grid import per_axis
from .instrument import Optics
from .prediction import MissingOptics, instrument, planes_too_far

# The mean aberration from node to node, as an RMS in waves, and the most nodes. Closer nodes
# blend more truly, and each costs the restoration a convolution.
_WAVES_APART, _MOST_NODES = 0.04, 9
_SATURATING_WAVES = 0.4  # Beyond this much aberration, the nodes spread out in proportion.
# Each takes seconds to make, and a layer's recipe asks for its own again.
_IN_USE = weakref.WeakValueDictionary[str, Varying]()


@dataclass(frozen=True)
class DepthSeries:
    """PSFs at some planes of a stack, to be blended linearly in between.

    Attributes
    ----------
    kernels : array
        A 3D PSF for each node, all of one shape, centred on or near their best focus.
    planes : array
        Each node's place along z, in voxels.
    depths : array
        Of the source that is in focus there, in micrometres below the coverslip.
    foci : array
        The stage position on which each kernel is centred.
    """

    kernels: Array
    planes: Array
    depths: Array
    foci: Array


def changes_with_depth(optics: Optics, voxel_size: Sequence[float], channel: int) -> bool:
    if len(voxel_size) < 3 or optics.channel(channel).transmitted:
        return False
    lens = instrument(optics, channel).lens
    return lens.n_sample != lens.n_immersion and not planes_too_far(optics, voxel_size)


def for_each_depth(
    optics: Optics,
    voxel_size: Sequence[float],
    planes: int,
    channel: int = 0,
    depth: float = 0.0,
    upwards: bool = False,
) -> Varying:
    """:func:`through_depth` as a PSF that knows how it was made."""
    if not isinstance(planes, int | np.integer) or isinstance(planes, bool):
        raise ValueError(f"planes must be the stack's number of planes, not {planes!r}.")
    own = asdict(optics.channel(channel))
    making = {
        "optics": {key: np.array(value).item() for key, value in own.items() if value is not None},
        "voxel_size": [float(size) for size in voxel_size],
        "planes": int(planes),
        "depth": float(depth),
        "upwards": bool(upwards),
    }
    if (psf := _IN_USE.get(repr(making))) is None:
        series = through_depth(
            optics, voxel_size, planes, channel, first_depth=depth, upwards=upwards
        )
        psf = Varying(series.kernels[:, None, None], [series.planes, [0], [0]], (planes, 1, 1))
        psf.making, psf.concerns = making, ()  # A deep PSF is lopsided by nature.
        _IN_USE[repr(making)] = psf
    return psf


def through_depth(
    optics: Optics,
    voxel_size: Sequence[float],
    plane_count: int,
    channel: int = 0,
    *,
    first_depth: float = 0.0,
    upwards: bool = False,
) -> DepthSeries:
    """One channel's PSFs through a stack, at as many planes as the aberration calls for.

    ``first_depth`` is that of the plane nearest the coverslip. It is plane 0, or the last if the
    stack runs ``upwards``, towards the coverslip. The z step is the stage's travel; the focus
    moves less than that in a sample of lower index.
    """
    model, voxel = instrument(optics, channel), per_axis("voxel_size", voxel_size).tolist()
    if optics.n_sample is None:
        raise MissingOptics(
            "The optics do not give the sample's refractive index. Give it as n_sample: 1.33 for "
            "water, about 1.38 for cells."
        )
    if len(voxel) != 3 or plane_count < 1:
        raise ValueError("A PSF for each depth needs a stack, and its voxel size as (z, y, x).")
    if planes_too_far(optics, voxel):
        raise ValueError(f"Planes {voxel[0]:g} µm apart are too far for a 3D PSF. Use a 2D one.")
    if model.settings.get("scan_angle", 90) != 90:
        raise ValueError("The planes of a skewed stack do not each lie at one depth. Use one PSF.")
    top = replace(model.lens, depth=first_depth)
    first, travel = top.best_focus(), (plane_count - 1) * voxel[0]
    last_depth = source_depth(top, first + travel) if travel else first_depth
    depths = _node_depths(top, last_depth, min(_MOST_NODES, plane_count))
    planes = np.interp(depths, depths[[0, -1]], [0, plane_count - 1 if depths.size > 1 else 0])
    foci = np.array(_aligned_foci(top, depths))
    deepest = model.psf(voxel, depths[-1], foci[-1])
    above = [model.psf(voxel, depths[i], foci[i], deepest.shape) for i in range(depths.size - 1)]
    kernels = np.array([*above, deepest])
    if upwards:
        kernels, planes = kernels[::-1, ::-1], plane_count - 1 - planes[::-1]
        depths, foci = depths[::-1], foci[::-1]
    return DepthSeries(kernels, planes, depths, foci)


def _node_depths(top: Lens, last_depth: float, most: int) -> Array:
    """Closer near the coverslip, as a PSF that is aberrated already changes more slowly."""
    rate = _aberration_rate(top)
    if (waves := rate * (last_depth - top.depth)) < _WAVES_APART / 10:
        return np.array([top.depth])
    scale = _SATURATING_WAVES / rate
    low, high = np.log1p(np.array([top.depth, last_depth]) / scale)
    count = min(1 + math.ceil(waves / _WAVES_APART), most)
    return np.asarray(scale * np.expm1(np.linspace(low, high, count)))


def _aligned_foci(top: Lens, depths: Array) -> list[float]:
    """Centres that make each PSF most like the one above it.

    The best focus will not do: it hops from lobe to lobe as they take turns to be the brightest.
    """
    defocus, axis = np.arange(-200, 201) * top.axial_width / 25, np.zeros(1)
    foci, above = [top.best_focus()], top.profiles(defocus, axis)[:, 0]
    for depth in depths[1:]:
        lens = replace(top, depth=depth)
        likeness = np.correlate(lens.profiles(defocus, axis)[:, 0], above, "same")
        foci.append(lens.best_focus() + float(defocus[likeness.argmax()]))
        above = replace(lens, focus=foci[-1]).profiles(defocus, axis)[:, 0]
    return foci


def source_depth(lens: Lens, stage: float) -> float:
    """The depth of the source that is in best focus once the stage has come this far."""
    depth = stage * lens.n_sample / lens.n_immersion  # As for rays near the axis.
    for _ in range(4):  # The focal shift is nearly in proportion to the depth.
        focus = replace(lens, depth=depth).best_focus()
        depth *= stage / focus if focus > 0 else 1
    return depth


def _aberration_rate(lens: Lens) -> float:
    """The RMS wavefront error, in waves for each unit of depth, that refocusing cannot remove."""
    squared_sine = lens.aperture**2 * (np.arange(400) + 0.5) / 400  # Zones of equal area.
    sample, immersion = (np.sqrt(n**2 - squared_sine) for n in (lens.n_sample, lens.n_immersion))
    left = sample - np.polyval(np.polyfit(immersion, sample, 1), immersion)
    return float(left.std() / lens.wavelength)
