"""The one search for stars, beads and puncta.

The image is correlated with a PSF, or with a guess at one. How far a place stands above its two
neighbours in some direction then gives a flux, whatever smooth light it lies on.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...arrays import Array, places_of
from ...cores import in_batches
from ...observation import Observation
from ...operators.filters import box_max, box_mean
from ...operators.kernels import (
    SLIGHT,
    lateral_sigma,
    local_mean,
    narrowed,
    recorded_share,
    sigmas,
    smoothed,
)
from ..crops import core_shape


class Peaks(NamedTuple):
    places: Array  # One row of whole coordinates for each.
    flux: Array  # At each pixel, that of a point there, in the observation's scaled units.
    errors: Array  # Of that flux.
    matched: Array  # The correlation, with a margin for the template's steps.
    template: "Template"

    def contrast(self, step: Array) -> Array:
        """How far each stands above the mean of its two neighbours at this step."""
        at = self.places + self.template.reach
        before, here, after = (self.matched[tuple((at + i * step).T)] for i in (-1, 0, 1))
        return np.asarray(here - (before + after) / 2)


def find_peaks(
    observation: Observation, variance: Array | None, threshold: float, wariness: float = 0.3
) -> Peaks:
    """Those of ``threshold`` sigma or more. With no ``variance`` the noise is taken to be even.

    So much of the depth of the troughs nearby counts as noise, by the ``wariness``.
    """
    kernel, operator = observation.kernel.astype(float), observation.operator
    template, frame = Template(kernel), operator.geometry.frame_in_domain
    recorded = recorded_share(kernel, observation.data.shape).astype(observation.data.dtype)
    pedestal = np.median(observation.data.reshape(-1)[::7])
    matched = operator.adjoint(observation.data - pedestal)[frame]
    if len(observation.blur.every_kernel) > 1:
        matched /= operator.adjoint(np.ones_like(observation.data))[frame].clip(1e-3)
    elif observation.boundary in ("unknown", "zero"):
        matched /= recorded
    reach = template.reach
    wide = np.pad(matched, [(r, r) for r in reach], "reflect")

    flux = np.empty_like(matched)

    def contrasts(part: slice) -> None:
        def shifted(step: Array) -> Array:
            spans = zip(reach + step, matched.shape, strict=True)
            return wide[tuple(slice(start, start + n) for start, n in spans)][part]

        flux[part] = matched[part] * float(np.mean(1 / template.near))
        for step, drop in zip(template.steps[0], template.near, strict=True):
            flux[part] -= (shifted(step) + shifted(-step)) * float(0.5 / drop / len(template.near))

    in_batches(contrasts, flux.shape)
    noise = recorded.max() / recorded  # Near the edge fewer pixels are averaged.
    if variance is not None:
        noise *= local_mean(variance, kernel, 4).clip(variance / 4)
    noise = np.sqrt(noise) * template.noise
    some = np.arange(0, flux.size, flux.size // 2**18 * 2 + 5)
    # Structure that is no point, and noise that was not measured, show in the troughs as well.
    scatter = np.ptp(np.quantile(flux.take(some) / noise.take(some), [0.3, 0.5])) / 0.524
    noise *= float(max(scatter, 1e-4) if variance is None else np.clip(scatter, 1, 1.4))
    troughs = box_mean(np.minimum(flux, 0) ** 2, 4 * reach + 1)
    noise = np.maximum(noise, wariness * np.sqrt(2 * troughs.clip(0)))
    places = np.transpose(places_of((flux > threshold * noise) & (flux == box_max(flux, 3))))
    return Peaks(places, flux, noise, wide, template)


class Template:
    """What a point of unit flux gives, at a ``step`` of so many sigmas and at twice that."""

    def __init__(self, kernel: Array, step: float = 1.7) -> None:
        self.steps = near, far = _steps(kernel, step)
        self.reach = np.abs(far).max(axis=0)
        core = zip(kernel.shape, core_shape(kernel), strict=True)  # Wings make no peaks.
        kernel = kernel[tuple(slice((n - c) // 2, n - (n - c) // 2) for n, c in core)]
        self._kernel = kernel
        self._grid = [
            fft.next_fast_len(n + int(r), real=True)
            for n, r in zip(kernel.shape, self.reach, strict=True)
        ]
        self._conjugate = fft.rfftn(kernel, self._grid).conj()
        correlation = self._correlation(kernel)
        self.near, self.far = (self._drops(correlation, steps) for steps in self.steps)
        taps = np.concatenate([[0 * near[0]], near, -near])
        weights = np.r_[np.mean(1 / self.near), np.tile(-0.5 / self.near / len(near), 2)]
        lags = np.moveaxis((taps[:, None] - taps) % self._grid, -1, 0)
        self.noise = float(np.sqrt(weights @ correlation[tuple(lags)] @ weights))

    def spread(self, excess: float) -> float:
        """The far flux over the near one, for a source that is wider by this variance."""
        if excess < 0:  # As it will be fitted: by a PSF that leaves room for a slight spot.
            source = smoothed(narrowed(self._kernel, SLIGHT - excess), SLIGHT, "nearest")
        else:
            source = smoothed(self._kernel, excess, "nearest")
        near, far = (self._drops(self._correlation(source), steps) for steps in self.steps)
        return float(np.mean(far / self.far) / np.mean(near / self.near))

    def excess(self, spreads: Array) -> Array:
        excesses = lateral_sigma(self._kernel) ** 2 * np.array([-0.6, -0.25, 0, 0.3, 1])
        known = [self.spread(excess) if excess else 1.0 for excess in excesses]
        return np.asarray(np.interp(spreads, np.maximum.accumulate(known), excesses))

    def _correlation(self, source: Array) -> Array:
        return np.asarray(fft.irfftn(fft.rfftn(source, self._grid) * self._conjugate, self._grid))

    def _drops(self, correlation: Array, steps: Array) -> Array:
        sides = (correlation[tuple((sign * steps % self._grid).T)] for sign in (1, -1))
        return np.asarray(correlation.flat[0] - sum(sides) / 2)


def _steps(kernel: Array, step: float) -> tuple[Array, Array]:
    """Along the axes and the diagonals of each plane: near, and twice as far."""
    directions = [d for d in itertools.product((-1, 0, 1), repeat=kernel.ndim) if d > (0,) * len(d)]
    units = np.array(
        [np.divide(d, np.linalg.norm(d)) for d in directions if np.count_nonzero(d) <= 2]
    )
    near = np.sign(units) * np.maximum(np.rint(np.abs(units) * step * sigmas(kernel)), 1)
    return near.astype(int), 2 * near.astype(int)
