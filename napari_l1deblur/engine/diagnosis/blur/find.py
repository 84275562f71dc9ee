"""One channel's PSF: choosing among those that its points, its optics and its spectrum offer."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...cores import side_by_side, use_cores
from ...notes import Candidate, Fact, Note, PSFOrigin, UnusableOptics
from ...operators.blurs.varying import Varying
from ...operators.kernels import FWHM_IN_SIGMAS
from ...optics.instrument import CONFOCAL, WIDEFIELD, Optics
from ...optics.prediction import planes_too_far, predict
from ...optics.shapes import gaussian
from ...optics.widths import fwhm_or_one, fwhm_range
from .. import thresholds
from ..stars.across import Sources, View, sources_across
from ..stars.selection import NoSourceError
from .blind import Blind, blended
from .part import checked_image, read_part, sharpest_plane, telling_part
from .point_tests import is_flat_topped, point_sources, shows_trend, varying_points


class Found(NamedTuple):
    kernel: Array | Varying
    origin: PSFOrigin


class _Whole(NamedTuple):
    image: Any
    mask: Any


class _Points(NamedTuple):
    found: Found
    unread: _Whole | None = None  # A larger image, over which they may vary.

    @property
    def kernel(self) -> Array | Varying:
        return self.found.kernel

    def everywhere(self) -> Found:
        return (self.unread and _varying(_sources(View.of(*self.unread)))) or self.found


def find(
    image: Any,
    optics: Optics | None = None,
    voxel_size: Sequence[float] | None = None,
    *,
    channel: int = 0,
    unit: str = "micrometer",
    mask: Any = None,
) -> Found:
    """The PSF of a 2D or 3D image, and how it came about.

    A stack gets a 2D PSF if its planes are best restored one by one, and one with no structure
    a single pixel. Points that clearly change over the image give a ``Varying``. Of a large or lazy
    image only parts are read.

    Parameters
    ----------
    voxel_size : sequence of float, optional
        For each of the image's axes, in ``unit``. The optics need it in micrometres.
    channel : int
        Which of the optics' channels this is.
    mask : array of bool, optional
        With the image's shape; true where a pixel is trusted.
    """
    values = checked_image(image)
    voxel = None if voxel_size is None or not unit else [abs(float(v)) for v in voxel_size]
    if voxel is not None and len(voxel) != len(values.shape):
        raise ValueError(f"Give a voxel size for each of the image's {len(values.shape)} axes.")
    channel = channel if optics is not None and optics.channel_count > 1 else 0
    if optics and channel < optics.channel_count and optics.channel(channel).transmitted:
        return Found(np.ones((1, 1)), PSFOrigin("none", transmitted=True))
    pixels = read_part(values, telling_part(values), mask)
    microns = voxel if unit == "micrometer" else None
    flat_because = _why_flat(pixels, optics, microns)
    planar = bool(flat_because) or len(pixels) == 1
    microns = microns[-2:] if microns and planar else microns
    predicted, doubt = _predicted(optics, microns, channel)
    with use_cores():
        blind = Blind(pixels)
        if optics is not None and optics.deconvolved:
            kernel, origin = _left_over(blind, predicted, planar)
        else:
            kernel, origin = _best(blind, predicted, planar, _Whole(values, mask))
    if not isinstance(kernel, Varying) and kernel.size == 1:
        origin = replace(origin, source="none")
    notes = tuple(filter(None, [doubt, flat_because, *origin.notes]))
    size = tuple(voxel[-kernel.ndim :]) if voxel else ()
    origin = replace(origin, fwhm=fwhm_range(kernel), voxel_size=size, unit=unit, notes=notes)
    return Found(kernel, origin)


def _best(blind: Blind, predicted: list[Found], planar: bool, whole: _Whole) -> Found:
    # The search for points takes as long as the reading, and needs nothing of it.
    points, _ = side_by_side(lambda: _measured(blind.pixels, planar, whole), lambda: blind.reading)
    believed = any(blind.allows(_width(each.kernel)) for each in predicted)
    is_deep = predicted[0].kernel.ndim == 3 if believed else blind.is_deep(planar)
    share = 0.0
    if points and (points.kernel.ndim == 3 or not is_deep):
        needed = thresholds.BEADS_BELIEF if believed or is_deep else thresholds.POINTS_BELIEF
        share = float(np.interp(blind.belief_in_points(points.kernel), needed, (0, 1)))
    width = _width(points.kernel) if points and share else 0.0
    if believed and width > thresholds.WIDEST_BEAD * max(_width(predicted[0].kernel), 1.5):
        # Either they are vesicles, or the optics are wrong.
        believed = blind.reading is None or blind.reading.points < thresholds.SURE_STARS
        share *= not believed
    doubts = (Fact.UNLIKE_OPTICS,) if predicted and not believed else ()
    if points and (share == 1 or (believed and share > 0.5)):
        kernel, origin = _winner([points.everywhere(), *predicted], 0)
    elif believed:
        scores = [blind.score(_typical(k)) for k, _ in predicted] if len(predicted) > 1 else [0.0]
        kernel, origin = _winner(predicted, int(np.argmin(scores)), scores)
    else:
        kernel, origin = _estimated(blind.kernel(planar=planar), points, share)
    return Found(kernel, replace(origin, notes=(*doubts, *origin.notes)))


def _estimated(kernel: Array, points: _Points | None, share: float) -> Found:
    """The PSF that was read, with its share of the points' image."""
    offered = [Found(kernel, PSFOrigin("spectrum")), *([points.found] if points else [])]
    winner = _winner(offered, int(share > 0.5))
    if not (points and share) or points.kernel.ndim != kernel.ndim:
        return winner
    kernel = blended(np.array([1 - share, share]), [kernel, _typical(points.kernel)])
    return Found(kernel, replace(winner.origin, nodes=1, notes=(Fact.BLENDED_PSF,)))


def _winner(offered: list[Found], winner: int, scores: Sequence[float] = ()) -> Found:
    """With the others as the candidates that lost."""
    lost = tuple(
        Candidate(
            origin.source,
            fwhm_or_one(_typical(kernel)),
            float(scores[i] - scores[winner]) if scores else None,
        )
        for i, (kernel, origin) in enumerate(offered)
        if i != winner
    )
    return Found(offered[winner].kernel, replace(offered[winner].origin, candidates=lost))


def _measured(pixels: Array, planar: bool, whole: _Whole) -> _Points | None:
    """From the stars or beads, if there are any; of a stack, perhaps from its sharpest plane."""
    for part in (pixels, sharpest_plane(pixels))[planar and pixels.ndim == 3 : pixels.ndim - 1]:
        if (sources := _sources(View.whole(part))) is None:
            continue
        points = point_sources(sources)
        if points is not None and is_flat_topped(points.kernel):
            continue
        is_all = part.shape == tuple(whole.image.shape[-part.ndim :])
        if is_all and (varying := _varying(sources)):
            return _Points(varying)
        if points is not None:
            # Reading more of a stack is worth while only if its points seem to change.
            more = not is_all and part.ndim == len(whole.image.shape)
            more = more and (part.ndim == 2 or shows_trend(sources))
            origin = PSFOrigin("points", points=len(points.places))
            return _Points(Found(points.kernel, origin), whole if more else None)
    return None


def _varying(sources: Sources | None) -> Found | None:
    if sources is None or (across := varying_points(sources)) is None:
        return None
    count, nodes = len(across.places), len(across.psf.every_kernel)
    return Found(across.psf, PSFOrigin("points", points=count, nodes=nodes))


def _left_over(blind: Blind, predicted: list[Found], planar: bool) -> Found:
    """After an earlier deconvolution the haze is gone, and points show its rings, not a PSF."""
    kernel = _typical(predicted[0].kernel) if predicted else blind.kernel(planar=planar)
    if kernel.size > 1:
        widths = thresholds.LEFT_AFTER_DECONVOLUTION * np.array(fwhm_or_one(kernel))
        kernel = gaussian((widths / FWHM_IN_SIGMAS).tolist())
    return Found(kernel, PSFOrigin("optics" if predicted else "spectrum", deconvolved=True))


def _typical(kernel: Array | Varying) -> Array:
    return kernel.kernel if isinstance(kernel, Varying) else kernel


def _width(kernel: Array | Varying) -> float:
    return min(fwhm_or_one(_typical(kernel))[-2:])


def _sources(view: View) -> Sources | None:
    try:
        return sources_across(view)
    except NoSourceError:
        return None


def _why_flat(pixels: Array, optics: Optics | None, voxel: list[float] | None) -> Note:
    if optics is None or voxel is None or pixels.ndim == 2 or len(pixels) == 1:
        return ""
    if math.isnan(voxel[0]):
        return Fact.FLAT_FOR_NO_Z_STEP
    try:
        return Fact.PLANES_TOO_FAR if planes_too_far(optics, voxel) else ""
    except ValueError:  # The optics are of no use, which is said where they are tried.
        return ""


def _predicted(
    optics: Optics | None, voxel: list[float] | None, channel: int
) -> tuple[list[Found], Note]:
    """The PSF of each kind of microscope that the optics allow, or why they are of no use."""
    if optics is None:
        return [], ""
    if voxel is None:
        return [], Fact.OPTICS_NEED_SIZE
    try:
        own, found = optics.channel(channel), []
        unstated = own.kind is None and not own.pinhole
        for kind in (WIDEFIELD, CONFOCAL) if unstated else (optics.kind,):
            made = predict(replace(optics, kind=kind), voxel, channel)
            guess = (f"a {kind} microscope",) if unstated else ()
            origin = PSFOrigin("optics", instrument=made.kind, assumed=(*guess, *made.assumed))
            found.append(Found(made.kernel, origin))
    except ValueError as error:
        return [], UnusableOptics(str(error))
    return found, ""
