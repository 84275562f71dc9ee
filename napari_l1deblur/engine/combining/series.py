"""The exposures of one channel, laid over each other and brought to common units."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, Region, Shape
from ..operators.blurs.joint import Joint, as_recorded
from ..operators.geometry import Geometry
from .frames import Frame
from .grids import overlap

BEYOND = 255  # The code of a pixel of the first frame that an exposure does not cover.


class Series:
    """Exposure k, moved by whole pixels, is ``levels[k] + gains[k] data[k]``.

    What is left of its shift, its ``fraction``, is the operator's to apply. ``data`` and
    ``excluded`` are changed in place as the exposures are matched and judged.
    """

    def __init__(
        self,
        frames: Sequence[Frame],
        psfs: Sequence[Array],
        shifts: Array,
        bins: Shape,
        dtype: DTypeLike,
        levels: Array | None = None,
        region: Region | None = None,
    ) -> None:
        """``region`` is the part of the first exposure that is wanted; by default all."""
        region = region or tuple(slice(0, n) for n in frames[0].image.shape)
        self.shape: Shape = tuple(span.stop - span.start for span in region)
        self.frames, self.psfs, self.bins = list(frames), list(psfs), bins
        self.fractions = shifts - np.rint(shifts)
        self.offsets = np.rint(shifts).astype(int) + [span.start for span in region]
        self.levels = np.array([f.level for f in frames] if levels is None else levels, float)
        self.gains = np.ones(len(frames))
        self.data = np.zeros((len(frames), *self.shape), dtype)
        self.excluded = np.full(self.data.shape, BEYOND, np.uint8)
        for k, frame in enumerate(frames):
            there, here = self.overlap(k)
            values = np.subtract(frame.image[here], self.levels[k], dtype=float)
            values = np.nan_to_num(values, posinf=0, neginf=0)
            self.gains[k] = np.abs(values[frame.excluded[here] == 0]).max(initial=0) or 1.0
            self.data[k][there] = (values / self.gains[k]).clip(-1e6, 1e6)
            self.excluded[k][there] = frame.excluded[here]

    def __len__(self) -> int:
        return len(self.data)

    @property
    def fine_shape(self) -> Shape:
        return tuple(n * b for n, b in zip(self.shape, self.bins, strict=True))

    def overlap(self, k: int) -> tuple[Region, Region]:
        return overlap(self.offsets[k], self.frames[k].image.shape, self.shape)

    def rescale(self, k: int, factor: float, level: Array | float = 0.0) -> None:
        """Exposure k was found to be ``level + factor scene``."""
        self.data[k] -= level
        self.data[k] /= factor
        self.levels[k] += self.gains[k] * float(np.mean(level))
        self.gains[k] *= factor

    @property
    def shares(self) -> Array:
        """How much of what is known of a typical pixel each exposure holds."""
        weights = (self.gains / [frame.noise.sigma for frame in self.frames]) ** 2
        return np.asarray(weights / weights.sum())

    def variance(self, k: int, light: Array) -> Array:
        """Of exposure k's data, if the scene gives them this light."""
        frame, gain = self.frames[k], float(self.gains[k])
        typical = (frame.noise.sigma / gain) ** 2
        if frame.variance is None:
            dark = (frame.noise.gain * float(self.levels[k]) + frame.noise.intercept) / gain**2
            return np.asarray(np.maximum(frame.noise.gain / gain * light + dark, 0.01 * typical))
        (there, here), variance = self.overlap(k), np.full(self.shape, typical, self.data.dtype)
        given = np.multiply(frame.variance[here], frame.correlation / gain**2, dtype=float)
        np.copyto(variance[there], given.clip(1e-8 * typical, 1e16 * typical), where=given > 0)
        return variance

    def kernels(self) -> list[Array]:
        pairs = zip(self.psfs, self.fractions, strict=True)
        return [as_recorded(psf, fraction * self.bins, self.bins) for psf, fraction in pairs]

    def operator(
        self,
        geometry: Geometry,
        kernels: Sequence[Array],
        factors: Array | None = None,
        trusted: Array | None = None,
    ) -> Joint:
        factors = np.ones(len(kernels)) if factors is None else factors
        scaled = [(f * k).astype(self.data.dtype) for f, k in zip(factors, kernels, strict=True)]
        return Joint(scaled, geometry, self.bins, trusted)

    @property
    def bin_size(self) -> int:
        return math.prod(self.bins)
