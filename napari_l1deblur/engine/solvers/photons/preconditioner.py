"""About the inverse Hessian in the root u of an image, from three smoothing passes.

The Hessian is ``P + U Aᵀ W A U``: the prior's part, and the data's. The data hold only what the
blur lets through, so one number for each pixel would move fine detail far too slowly. By Woodbury's
identity the inverse is that of P, less a term that acts on blurred changes alone. Here that term's
inner matrix is replaced by its row sums, and ``AᵀA`` by a Gaussian G. With ``P⁻¹ = L Lᵀ`` that
gives ``L (I - N G N) Lᵀ`` for a diagonal N, which is positive definite whatever the PSF.
"""

from functools import partial

import numpy as np

from ...arrays import Array, on_all_cores
from ...cores import compiled
from ...operators.filters import bell, correlated
from ...operators.scaled_filter import ScaledFilter
from .counts import Counts

# The shares of the data's and of the prior's diagonal that P is taken to have. With less of the
# data's, fine detail moves faster, but the Gaussian's errors begin to count.
_OF_DATA, _OF_PRIOR = 0.2, 0.2
# Far from the minimum the curvature says little. No root then moves by more than about itself over
# this, or a start that suited another PSF would make half the steps fail.
_CAUTION = 3.0
# The prior is stiffest for the finest detail, so L gives each neighbour this weight.
_NEIGHBOUR = 0.125
# The Gaussian's variance over the PSF's, which is above 2 for the wings' sake; and its reach in σ.
_VARIANCE, _REACH = 2.5, 2.5


class Preconditioner:
    """``bend`` is the prior's curvature for a weight of 1, and ``sigmas`` are the PSF's."""

    def __init__(
        self, counts: Counts, x: Array, noise: float, bend: float, sigmas: Array | float
    ) -> None:
        real = x.dtype.type
        self._bend, self._faint = real(_OF_PRIOR * bend), real(noise**0.5 + 1e-20)
        taps = zip(*map(_taps, np.broadcast_to(sigmas, x.ndim)), strict=True)
        self._fine, self._coarse = (ScaledFilter(each, x.shape, x.dtype) for each in taps)
        weights = correlated(counts.variance, [bell(1, 2)] * x.ndim)  # Each alone is too noisy.
        light = counts.operator.forward(x)
        on_all_cores(
            partial(_weigh, real(counts.gain), real(noise**2 / 10 + 1e-30)), weights, light
        )
        self._curvature = _positive(counts.operator.adjoint(light))
        self._curvature *= real(_OF_DATA)
        del light
        self._variance = 1 / _positive(counts.operator.adjoint(weights))
        del weights
        self._own, self._blurred, self._spare = (np.empty_like(x) for _ in range(3))

    def update(self, u: Array, gradient: Array, weights: Array) -> None:
        """For the image as it is now, and the prior's weights there, which are overwritten."""
        on_all_cores(
            partial(_scales, self._bend, self._faint),
            u,
            gradient,
            weights,
            self._curvature,
            self._own,
        )
        moved, sums = self._blurred, weights
        self._fine.apply(u, moved, self._spare, before=self._own)
        self._coarse.apply(moved, sums, self._spare, before=moved)
        on_all_cores(_shares, sums, self._variance, moved)

    def apply(self, gradient: Array, out: Array) -> None:
        self._fine.apply(gradient, out, self._spare, before=self._own)
        self._coarse.apply(out, out, self._spare, self._blurred, self._blurred, subtract=True)
        self._fine.apply(out, out, self._spare, after=self._own)


def _taps(sigma: float) -> tuple[Array, Array]:
    """Of the smoothing in L, and of G."""
    spread = max(sigma**2 - 1 / (2 * np.pi), 0)  # A single pixel seems to have so much.
    near = min(_NEIGHBOUR, sigma**2 / 3)
    return np.array([near, 1 - 2 * near, near]), bell((_VARIANCE * spread) ** 0.5, _REACH)


def _positive(values: Array) -> Array:
    """Pixels that no datum sees still get a little."""
    values.clip(0, out=values)
    values += 1e-3 * float(values.mean()) + 1e-20
    return values


@compiled
def _scales(
    bend: float,
    faint: float,
    u: Array,
    gradient: Array,
    weights: Array,
    curvature: Array,
    out: Array,
) -> None:
    for i in range(out.size):
        caution = np.float32(_CAUTION) * abs(gradient[i]) / (abs(u[i]) + faint)
        out[i] = np.float32(1) / np.sqrt(bend * weights[i] + curvature[i] + caution)


@compiled
def _shares(sums: Array, variance: Array, moved: Array) -> None:
    for i in range(moved.size):
        moved[i] /= np.sqrt(sums[i] + variance[i])


@compiled
def _weigh(gain: float, least: float, weights: Array, light: Array) -> None:
    """The variances become W. A start that is far too bright is no stiffer than photons allow."""
    for i in range(light.size):
        weights[i] = np.float32(4) / max(weights[i], gain * light[i], least)
        light[i] *= weights[i]
