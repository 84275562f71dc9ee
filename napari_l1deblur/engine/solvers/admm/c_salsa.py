"""The terms that make ADMM into C-SALSA (Afonso, Bioucas-Dias and Figueiredo 2009).

It minimises ``φ(x)`` subject to ``‖A x - b‖ ≤ radius``.
"""

import dataclasses

import numpy as np

from ...arrays import Array, as_rows, norm
from ...cores import compiled, over_rows
from ...operators.blur import Blur
from ...operators.frames import Haar
from ...operators.partial_fourier import PartialFourier
from ...operators.transforms import Transform, filtered
from ..loop import Steps
from .data_terms import SplitData
from .split import Prior, Split, relax

_SLACK = 0.005  # A run has not converged while its residual exceeds the radius by this share.


class Ball(SplitData):
    """The constraint on a blurred image."""

    def __init__(
        self, blur: Blur, data: Array, start: Array, penalty: float, radius: float
    ) -> None:
        super().__init__(blur, data, start, penalty)
        self.radius, self.multiplier = radius, 0.0
        self._seen = np.isfinite(self.data)
        self.data[~self._seen] = 0

    def update(self, blurred: Array) -> None:
        self.residual = norm(self._excess(blurred))
        self._update_with(blurred, self._project)

    def _excess(self, values: Array) -> Array:
        excess = values - self.data
        excess *= self._seen
        return np.asarray(excess)

    def _project(self, point: Array) -> Array:
        projected, self.multiplier = _onto_ball(
            point, self._excess(point), self.radius, self.penalty
        )
        return projected


class FourierBall(Split):
    """The constraint on k-space samples, each held as a pair of real numbers."""

    def __init__(
        self,
        sampling: PartialFourier,
        kspace: Array,
        transform: Transform,
        penalty: float,
        radius: float,
    ) -> None:
        self.sampling, self.transform, self._kspace = sampling, transform, np.zeros_like(kspace)
        self.data = self._pairs(kspace)
        super().__init__(self.data, penalty)
        self.radius, self.multiplier, self.residual = radius, 0.0, 0.0

    def gram(self) -> Array:
        return (self.penalty * self.sampling.gram()).astype(self.data.dtype)

    def solve(self, rhs: Array, inverse: Array) -> Array:
        self._kspace[self.sampling.sampled] = self.pull.view(self._kspace.dtype)
        rhs += self.penalty * self.sampling.adjoint(self._kspace)
        x = filtered(self.transform, rhs, inverse)
        samples = self._pairs(self.sampling.forward(x))
        self.residual = norm(samples - self.data)
        self._update_with(samples, self._project)
        return x

    def _pairs(self, kspace: Array) -> Array:
        return kspace[self.sampling.sampled].view(kspace.real.dtype)

    def _project(self, point: Array) -> Array:
        projected, self.multiplier = _onto_ball(point, point - self.data, self.radius, self.penalty)
        return projected


class HaarSynthesis(Prior):
    """``weight ‖c‖₁`` for frame coefficients c with ``x = Wᵀ c``.

    The frame is tight, so by the inversion lemma (17) the linear step needs only the image
    ``Wᵀ pull``, and the coefficients follow as ``pull + W (x - Wᵀ pull)``.
    """

    def __init__(
        self, frame: Haar, weight: float, start: Array, penalty: float, coverage: Array | None
    ) -> None:
        super().__init__(frame.forward(start), penalty)
        self.frame, self.weight, self._synthesised = frame, weight, start
        # The low band is an intensity, so it is weighted by the coverage.
        self._low_share = as_rows(np.ones_like(start) if coverage is None else coverage)

    def gram(self, transform: Transform) -> float:
        return 1.0

    def add_pull(self, rhs: Array) -> None:
        self._synthesised = self.frame.adjoint(self.pull)
        rhs += self.penalty * self._synthesised

    def update(self, x: Array) -> None:
        coefficients = self.frame.forward(x - self._synthesised)
        arrays = as_rows(coefficients), as_rows(self.point), as_rows(self.pull)
        threshold, sums = x.dtype.type(self.weight / self.penalty), np.empty((len(arrays[0]), 2))
        over_rows(
            lambda *rows: _shrink(*arrays, self._low_share, threshold, sums, *rows),
            len(sums),
            coefficients.size,
        )
        self.value, self.gap = self.weight * float(sums[:, 0].sum()), float(sums[:, 1].sum())

    def vanishes(self) -> Array:
        return np.asarray((self.point[1:] == -self.pull[1:]).all(axis=0))


@compiled
def _shrink(
    correction: Array,
    point: Array,
    pull: Array,
    low_share: Array,
    threshold: float,
    sums: Array,
    first: int,
    last: int,
) -> None:
    for row in range(first, last):
        coefficients, is_low = correction[row], row < len(low_share)
        shares, length = low_share[row if is_low else 0], threshold * np.float32(0)
        for i in range(coefficients.size):
            coefficients[i] += pull[row, i]
        gap = relax(coefficients, point[row], pull[row])
        for i in range(coefficients.size):
            share = shares[i] if is_low else np.float32(1)
            cut = min(max(point[row, i], -threshold * share), threshold * share)
            pull[row, i] = point[row, i] - (cut + cut)
            length += share * abs(coefficients[i])
        sums[row, 0], sums[row, 1] = length, gap


def _onto_ball(point: Array, excess: Array, radius: float, penalty: float) -> tuple[Array, float]:
    """Equation (15); also the constraint's multiplier, as the weight of ``½‖A x - b‖²``."""
    ratio = max(norm(excess) / radius, 1.0)
    excess *= 1 / ratio - 1
    excess += point
    return excess, penalty * (ratio - 1)


def held_to(radius: float, steps: Steps) -> Steps:
    """Count a run as converged only once the constraint holds."""
    for step in steps:
        if step.residual <= radius * (1 + _SLACK):
            yield step
            continue
        caveat = (
            f"The noise bound was not met: the residual is {step.residual / radius:.3g} times "
            "the bound. If more iterations do not help, no image fits: raise sigma or epsilon."
        )
        yield dataclasses.replace(step, change=np.inf, caveat=caveat)
