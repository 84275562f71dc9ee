"""Finding where each exposure lies: to a pixel by correlation, and then by a fit on a crop."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array, Region, Shape
from ..diagnosis.crops import busiest_region, within
from ..observation import Observation
from ..operators.blurs.convolution import Uniform
from ..operators.kernels import FWHM_IN_SIGMAS, lateral_sigma
from .correlation import Reference
from .frames import Frame
from .grids import overlap
from .refining import Refined

# The filter's sigma in pixels, and up to what share of the frame a shift is then believed. A dim,
# smooth scene shows only at the second, at which unrelated ones often match somewhere.
_SCALES = (1.5, 1.0), (4.0, 0.1)
_CROP_PIXELS = 2**18  # Of the fine grid.
# How far, in the PSF's FWHM, a rotation or another scale may move the corners of the frame, and
# by how many standard errors. Less drops specimens that breathe; more blurs the corners.
_WARP, _SURE = 0.5, 5.0


def first_shifts(
    frames: Sequence[Frame | None], starts: Array, tick: Callable[[], object]
) -> Array:
    """NaN for an exposure that shares no scene with the first."""
    shifts = np.full(starts.shape, np.nan)
    shifts[0] = 0
    assert frames[0] is not None
    for finest, farthest in _SCALES:
        left = {k: frame for k, frame in enumerate(frames) if frame and np.isnan(shifts[k, 0])}
        if not left:
            break
        reference = Reference(frames[0], finest)
        for k, frame in left.items():
            tick()
            shift, most = reference.shift_of(frame, starts[k]), farthest * max(frame.image.shape)
            if shift is not None and np.abs(shift - starts[k]).max() <= most:
                shifts[k] = shift
    return shifts


def aligned_mean(frames: Sequence[Frame | None], shifts: Array) -> Array:
    assert frames[0] is not None
    total, count = np.zeros((2, *frames[0].image.shape))
    for frame, shift in zip(frames, shifts, strict=True):
        if frame and np.isfinite(shift).all():
            there, here = overlap(np.rint(shift).astype(int), frame.image.shape, total.shape)
            total[there] += frame.cleaned()[here]
            count[there] += 1
    return np.asarray(total / count + frames[0].level)


def telling_region(frames: Sequence[Frame], shifts: Array, bins: Shape) -> Region:
    """A busy part of the first exposure; if the others all share enough of it, a part of that."""
    first, offsets = frames[0], np.rint(shifts).astype(int)
    starts = np.max(-offsets, axis=0)
    stops = np.min([frame.image.shape for frame in frames] - offsets, axis=0)
    if (4 * (stops - starts) < first.image.shape).any():
        starts, stops = 0 * starts, np.array(first.image.shape)
    shared = tuple(map(slice, starts.tolist(), stops.tolist()))
    part = Observation.of(first.cleaned()[shared], None, Uniform(first.kernel), "unknown", "f4")
    return within(shared, busiest_region(part, _CROP_PIXELS // int(np.prod(bins))))


def warp_of(refined: Refined, k: int, first: Frame) -> tuple[float, float] | None:
    """The rotation in degrees and the change of scale, if either would smear exposure k."""
    ((yy, yx), (xy, xx)), error = refined.warps[k], float(refined.warp_errors[k].mean()) / 2**0.5
    turn, growth = (yx - xy) / 2, (yy + xx) / 2
    corner = float(np.hypot(*first.image.shape[-2:])) / 2
    allowed = _WARP * FWHM_IN_SIGMAS * max(lateral_sigma(first.kernel), 1) / corner
    if np.hypot(turn, growth) <= max(allowed, _SURE * error):
        return None
    return float(np.degrees(turn)), float(growth)
