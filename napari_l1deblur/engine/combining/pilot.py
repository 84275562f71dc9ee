"""A quick linear fit to all exposures, against which each of them is then measured.

It minimises ``Σ share ‖A x - data‖² + λ ‖∇x‖²`` over the trusted pixels, by conjugate gradients.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..observation import filled
from ..operators.blurs.stack import thin_margin_geometry
from ..operators.geometry import Geometry
from ..operators.transforms import filtered
from ..solvers.cg import conjugate_gradients
from .grids import repeated
from .series import Series

# λ, for differences over an exposure's pixel. Less lets the sharpest exposure explain its own
# cosmic rays; more leaves a misfit at stars.
_SMOOTHING = 2e-3
_ITERATIONS = 5


class Pilot:
    def __init__(self, series: Series) -> None:
        self.series, kernels = series, series.kernels()
        self.widest = tuple(np.max([kernel.shape for kernel in kernels], axis=0).tolist())
        self.geometry = _geometry(series, kernels[0], self.widest)
        self.renew()
        angles = self.geometry.transform.angles()
        bends = (4 * (b * np.sin(a / 2)) ** 2 for a, b in zip(angles, series.bins, strict=True))
        self._roughness = np.asarray(_SMOOTHING * sum(bends), series.data.dtype)
        self.x = self.geometry.continued(repeated(self._mean(), series.bins), self.geometry.frame)

    def renew(self) -> None:
        """Follow a change of the shifts or the PSFs."""
        self.kernels = self.series.kernels()
        self.operator = self.series.operator(self.geometry, self.kernels)

    def predicted(self) -> Array:
        return self.operator.forward(self.x)

    def improve(self) -> None:
        transform, weights = self.geometry.transform, self._weights()
        inverse = 1 / (self.power() + self._roughness)

        def normal(x: Array) -> Array:
            pulled = self._pull(self.operator.forward(x), weights)
            return np.asarray(pulled + filtered(transform, x, self._roughness))

        step, _ = conjugate_gradients(
            normal,
            self.unexplained(weights) - filtered(transform, self.x, self._roughness),
            0.0,
            _ITERATIONS,
            lambda x: filtered(transform, x, inverse),
        )
        self.x = self.x + step

    def smoother(self, smoothing: float) -> Array:
        """About what the fit would be under this λ, if that is larger."""
        power, times = self.power(), max(smoothing / _SMOOTHING, 1.0)
        response = (power + self._roughness) / (power + times * self._roughness)
        return filtered(self.geometry.transform, self.x, response)

    def power(self) -> Array:
        """The mean of the exposures' squared OTFs."""
        otfs = map(self.geometry.transform.eigenvalues, self.kernels)
        terms = zip(self.series.shares, otfs, strict=True)
        return np.asarray(sum(s * (o.real**2 + o.imag**2) for s, o in terms), self.x.dtype)

    def unexplained(self, weights: list[Array] | None = None) -> Array:
        """What the fit leaves of the exposures, carried back to the scene."""
        residual = self.predicted()
        np.subtract(self.series.data, residual, out=residual)
        return self._pull(residual, weights or self._weights())

    def _pull(self, y: Array, weights: list[Array]) -> Array:
        """``Aᵀ W y``; y is overwritten."""
        for plane, weight, share in zip(y, weights, self.series.shares, strict=True):
            plane *= weight
            plane *= float(share * self.series.bin_size)
        return self.operator.adjoint(y)

    def _weights(self) -> list[Array]:
        """Beside its share: 0 for an excluded pixel, and less than 1 where a map doubts it."""
        series = self.series
        weights = [codes == 0 for codes in series.excluded]
        if all(frame.variance is None for frame in series.frames):
            return weights
        dark = np.zeros(series.shape, series.data.dtype)
        for k, frame in enumerate(series.frames):
            typical = float(frame.noise.sigma / series.gains[k]) ** 2
            weights[k] = weights[k] * (typical / series.variance(k, dark))
        best = np.maximum.reduce(weights).clip(1e-30)
        return [weight / best for weight in weights]

    def _mean(self) -> Array:
        total, count = np.zeros((2, *self.series.shape), self.series.data.dtype)
        terms = zip(self.series.data, self._weights(), self.series.shares.tolist(), strict=True)
        for plane, weight, share in terms:
            total += share * weight * plane
            count += share * weight
        return filled(total / count.clip(1e-30), count > 0)


def _geometry(series: Series, kernel: Array, widest: tuple[int, ...]) -> Geometry:
    """Every pixel of its grid is an unknown."""
    kernel = np.pad(
        kernel, [((w - n) // 2,) * 2 for w, n in zip(widest, kernel.shape, strict=True)]
    )
    if kernel.ndim == 3:
        return thin_margin_geometry(series.fine_shape, kernel)
    geometry = Geometry.of(series.fine_shape, kernel, "unknown")
    return replace(geometry, support=tuple(slice(0, n) for n in geometry.grid))
