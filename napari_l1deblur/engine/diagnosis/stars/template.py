"""One profile fitted to many sources, each at its own fraction of a pixel.

The profile is a Gaussian plus a cubic spline whose knots may be closer than the pixels, as in the
effective PSF of Anderson and King (2000). No source is interpolated, which would widen one that
its pixels undersample.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays import Array, Shape, along
from ...operators.kernels import FWHM_IN_SIGMAS
from ...optics.grid import offsets
from .peak_fits import PeakFits, declines, gaussians
from .wings import in_wings

_KNOTS_PER_FWHM = 4  # More follow finer detail, and more of the noise.
# The share by which one source may differ from the profile. Less lets the brightest take over.
PROFILE_ERROR = 0.02
_ROUNDS, _SWEEPS = 6, 5


class Template(NamedTuple):
    profile: Array  # Of a source in the middle of the central pixel.
    error: Array  # Its standard error.
    # The share of that which neighbouring pixels have in common, as a nebula beneath them gives.
    shared: float
    places: Array
    misfits: Array  # Of each source's core, beyond its noise, as a share of its light.


def fit_template(boxes: Array, spots: PeakFits, rim: Array) -> Template:
    """``boxes`` are cut about the spots' nearest pixels; the profile averages 0 on the ``rim``."""
    shape, pixels = boxes.shape[1:], tuple(range(1, boxes.ndim))
    known, data = np.isfinite(boxes), np.nan_to_num(boxes).astype(np.float32)
    widths = np.median(spots.widths, axis=0)
    profile = _Profile(shape, widths, float(np.median(spots.skews)), len(boxes))
    shifts = spots.places - np.rint(spots.places)
    heights = along(spots.heights, 0, boxes.ndim).astype(np.float32)
    slopes = [np.ones(shape, np.float32), *(o.astype(np.float32) for o in offsets(shape)[-2:])]
    sky = along(_medians(data, known), 0, boxes.ndim)
    for turn in range(_ROUNDS):
        bell, gradients = profile.bell(shifts)
        bases = profile.bases(shifts)
        model = bell + profile.spline(bases)
        residual = (data - sky - heights * model) * known
        if turn == 0:  # Later, a source that the profile follows would seem free of noise.
            noise = along(1.48 * _medians(np.abs(residual), known), 0, boxes.ndim) + 1e-4 * heights
        clutter = clutter_variance(residual + heights * profile.one_sided() * known, widths)
        weights = known / (np.maximum(noise**2, clutter) + (PROFILE_ERROR * heights * model) ** 2)
        # The same weight all over the core, or a blend would be fitted as its brighter half.
        level = (weights * bell).sum(pixels, keepdims=True) / bell.sum(pixels, keepdims=True)
        columns = [model, *(heights * g for g in gradients), *slopes]
        step = _least_squares(columns, residual, np.where(bell > 0.1, level * known, weights))
        changes = [along(s, 0, boxes.ndim) * c for s, c in zip(step.T, columns, strict=True)]
        heights = np.maximum(heights + along(step[:, 0], 0, boxes.ndim), heights / 2)
        shifts = shifts + step[:, 1 : 1 + len(shape)].clip(-widths / 4, widths / 4)
        sky, residual = sky + sum(changes[-3:]), residual - sum(changes)
        weights = weights * heights**2
        profile.improve(bases, residual / heights, weights)
        pedestal = profile.level_on(rim)
        sky = sky + pedestal * heights
    excess = (bell * (residual**2 - noise**2) * known).sum(pixels).clip(0)
    misfits = np.sqrt(excess / (bell * (heights * model) ** 2).sum(pixels))
    error = weights.sum(axis=0).clip(1e-12) ** -0.5
    shared = _smooth_share(residual / heights * np.sqrt(weights), widths)
    return Template(profile.centred(), error, shared, np.rint(spots.places) + shifts, misfits)


def _smooth_share(scores: Array, widths: Array) -> float:
    """Of their standard deviation, over what white noise would have."""
    sizes = 2 * np.ceil(widths[-2:]).astype(int) + 1
    smooth = ndimage.uniform_filter(scores, sizes, axes=(-2, -1), mode="wrap")
    return (
        max(float(np.mean(smooth**2) / (np.mean(scores**2) + 1e-30) - 1 / sizes.prod()), 0) ** 0.5
    )


def clutter_variance(residual: Array, widths: Array) -> Array:
    """A neighbour, a cosmic ray or a galaxy's arm counts as noise where it lies.

    The residual's last axes, one for each of the ``widths``, are a source's box.
    """
    stray, sizes = residual**2, (2 * (widths // 2) + 1).clip(3).astype(int)
    nearby = ndimage.uniform_filter(stray, sizes, axes=range(-len(sizes), 0))
    return np.asarray(np.maximum(nearby, stray / 4))


def b_spline(apart: Array) -> Array:
    """The cubic one, so many knots from its middle."""
    t = np.abs(apart)
    return np.asarray(((2 - t).clip(0) ** 3 - 4 * (1 - t).clip(0) ** 3) / 6)


class _Profile:
    def __init__(self, shape: Shape, widths: Array, skew: float, sources: int) -> None:
        self.shape, self.sigmas, self.skew = shape, widths / FWHM_IN_SIGMAS, skew
        # Knots between the pixels need sources that fall there.
        self.spacings = np.maximum(widths / _KNOTS_PER_FWHM, max(0.5, sources ** (-1 / 4)))
        reaches = np.ceil((np.array(shape) // 2 + 1) / self.spacings).astype(int) + 2
        self.coefficients = np.zeros(2 * reaches + 1, np.float32)

    def bell(self, shifts: Array) -> tuple[Array, list[Array]]:
        """The Gaussian at each shift, and how it changes with the shift on each axis."""
        scaled = [
            ((o - along(shift, 0, len(self.shape) + 1)) / sigma).astype(np.float32)
            for o, shift, sigma in zip(offsets(self.shape), shifts.T, self.sigmas, strict=True)
        ]
        bell = gaussians(scaled, self.skew)
        falls = declines(scaled, self.skew)
        return bell, [bell * (f / float(s)) for f, s in zip(falls, self.sigmas, strict=True)]

    def bases(self, shifts: Array) -> list[Array]:
        """For each axis, the B-splines' values by source, pixel and knot."""
        bases = []
        for axis, (n, knots) in enumerate(zip(self.shape, self.coefficients.shape, strict=True)):
            pixels = (np.arange(n) - n // 2 - shifts[:, [axis]]) / self.spacings[axis]
            apart = pixels[..., None] - (np.arange(knots) - knots // 2)
            bases.append(b_spline(apart.astype(np.float32)))
        return bases

    def spline(self, bases: list[Array]) -> Array:
        return _on_each_axis(bases, self.coefficients[None])

    def improve(self, bases: list[Array], residual: Array, weights: Array) -> None:
        """A few sweeps toward least squares, which leave alone what the sources do not decide."""
        back = [basis.swapaxes(1, 2) for basis in bases]
        coverage = _on_each_axis(back, weights).sum(axis=0).clip(1e-20)
        for _ in range(_SWEEPS):
            change = _on_each_axis(back, weights * residual).sum(axis=0) / coverage
            self.coefficients += change
            residual = residual - _on_each_axis(bases, change[None])

    def level_on(self, rim: Array) -> float:
        """Take out the pedestal, which the sources cannot tell from their backgrounds."""
        pedestal = float(np.median(self.centred()[rim]))
        self.coefficients -= pedestal
        return pedestal

    def one_sided(self) -> Array:
        """Light in the wings with none opposite: a neighbour's, unless many sources show it."""
        profile = self.centred().astype(np.float32)
        opposite = profile[..., ::-1, ::-1]
        far = in_wings(self.shape, FWHM_IN_SIGMAS * self.sigmas)
        return np.where(far & (np.abs(profile) > np.abs(opposite)), profile - opposite, 0)

    def centred(self) -> Array:
        middle = np.zeros((1, len(self.shape)))
        return np.asarray(self.bell(middle)[0] + self.spline(self.bases(middle)), float)[0]


def _on_each_axis(matrices: list[Array], values: Array) -> Array:
    """Each source's matrices applied to its array. The axes take turns in the last place."""
    for matrix in matrices:
        rest = values.shape[2:]
        flat = values.reshape(len(values), values.shape[1], -1)
        values = (flat.swapaxes(1, 2) @ matrix.swapaxes(1, 2)).reshape(len(matrix), *rest, -1)
    return values


def _least_squares(columns: list[Array], target: Array, weights: Array) -> Array:
    """A row of coefficients for each source."""
    root = np.sqrt(weights)
    design = np.stack([(c * root).reshape(len(target), -1) for c in columns], axis=1)
    gram = (design @ design.swapaxes(1, 2)).astype(float)
    gram += np.eye(len(columns)) * (1e-5 * gram + 1e-20)
    right = design @ (target * root).reshape(len(target), -1, 1)
    return np.linalg.solve(gram, right)[..., 0].astype(np.float32)


def _medians(values: Array, known: Array) -> Array:
    return np.array([np.median(v[k]) for v, k in zip(values, known, strict=True)])
