"""The Kullback-Leibler data term."""

import numpy as np

from ..arrays import Array, dot, norm
from ..operators.blur import Blur


class Counts:
    """``Σ (d - (variance / gain) log(1 + gain d / variance)) / gain`` with ``d = A x - b``.

    ``variance`` is the noise variance that each observed value implies. With no gain this is
    ``½ Σ d² / variance``.
    """

    def __init__(self, blur: Blur, data: Array, gain: float, variance: Array) -> None:
        self.blur, self.data, self.gain, self.variance = blur, data, gain, variance
        # Rounding in the transforms makes a dark prediction slightly negative.
        self._floor = 1e-6 * float(variance.mean()) + 1e-30

    def evaluate(self, x: Array) -> tuple[float, float, Array]:
        """The value, the norm of the residual, and the derivative by ``A x``."""
        misfit = self.blur.forward(x)
        misfit -= self.data
        predicted = self.gain * misfit
        predicted += self.variance
        slope = misfit / np.maximum(predicted, self._floor, out=predicted)
        # The value is Σ d slope f(t), t = gain slope = 1 - variance / predicted, and
        # f(t) = (t + (1 - t) log(1 - t)) / t², which is taken from its series near 0.
        t = np.minimum(self.gain * slope, 1 - 1e-7)
        series = 1 / 2 + t * (1 / 6 + t * (1 / 12 + t * (1 / 20 + t / 30)))
        far = np.abs(t) > 0.1
        t = t[far]
        series[far] = (t + (1 - t) * np.log(1 - t)) / (t * t)
        series *= slope
        return dot(series, misfit), norm(misfit), slope
