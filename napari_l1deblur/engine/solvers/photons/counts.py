"""The Kullback-Leibler data term."""

import numpy as np

from ...arrays import Array, as_rows
from ...cores import compiled, over_rows
from ...problem import Problem, ShiftedPoisson


class Counts:
    """``Σ (d - (variance / gain) log(1 + gain d / variance)) / gain`` with ``d = A x - b``.

    ``variance`` is the noise variance that each observed value implies. With no gain this is
    ``½ Σ d² / variance``.
    """

    def __init__(self, problem: Problem[ShiftedPoisson, object]) -> None:
        self.operator, self.data = problem.whitened()
        # Pixels that are merely left out cost no pass over the image.
        self._plain, self._left_out = self.operator, np.empty(0, int)
        if problem.weights is not None and problem.weights.dtype == bool:
            self._plain, self._left_out = problem.operator, np.flatnonzero(~problem.weights)
        self.gain, self.variance = problem.likelihood
        # Rounding in the transforms makes a dark prediction slightly negative.
        self._floor = 1e-6 * float(self.variance.mean()) + 1e-30

    def evaluate(self, x: Array) -> tuple[float, float, Array]:
        """The value, the norm of the residual, and the derivative by ``A x``."""
        slope, real = self._plain.forward(x), x.dtype.type
        slope.put(self._left_out, 0)
        arrays = as_rows(slope), as_rows(self.data), as_rows(self.variance)
        sums = np.empty((len(arrays[0]), 2))

        def work(*rows: int) -> None:
            line = np.empty(slope.shape[-1], real)
            _evaluate(*arrays, real(self.gain), real(self._floor), line, sums, *rows)

        over_rows(work, len(sums), slope.size)
        return float(sums[:, 0].sum()), float(sums[:, 1].sum()) ** 0.5, slope

    def gradient(self, slope: Array) -> Array:
        """By x, from the derivative that ``evaluate`` gave."""
        return self._plain.adjoint(slope)


@compiled
def divergence(misfit: Array, variance: Array, gain: float) -> float:
    """The term's value over one row. ``misfit`` is overwritten."""
    f = np.float32
    value, tiny, far = gain * f(0), f(1e-30), f(0)
    for i in range(misfit.size):
        # The logarithm as a series in s, which vectorises and holds as the gain goes to 0.
        d, v = misfit[i], variance[i]
        ratio = d / (f(2) * v + gain * d + tiny)
        s = gain * ratio
        s2 = s * s
        tail = s * (f(1 / 3) + s2 * (f(1 / 5) + s2 * (f(1 / 7) + s2 * (f(1 / 9) + s2 * f(1 / 11)))))
        near = abs(s) < f(0.3)
        value += ratio * (d - f(2) * v * ratio * tail) if near else f(0)
        misfit[i] = f(0) if near else d
        far += f(0) if near else f(1)
    for i in range(misfit.size if far else 0):
        if misfit[i] != 0:
            d, v = misfit[i], variance[i]
            value += (d - v / gain * np.log(max(v + gain * d, tiny) / (v + tiny))) / gain
    return value  # type: ignore[return-value]


@compiled
def _evaluate(
    blurred: Array,
    data: Array,
    variance: Array,
    gain: float,
    floor: float,
    misfit: Array,
    sums: Array,
    first: int,
    last: int,
) -> None:
    """``blurred`` becomes the derivative."""
    for row in range(first, last):
        squares = gain * np.float32(0)
        for i in range(misfit.size):
            misfit[i] = blurred[row, i] - data[row, i]
            squares += misfit[i] * misfit[i]
            blurred[row, i] = misfit[i] / max(variance[row, i] + gain * misfit[i], floor)
        sums[row, 0], sums[row, 1] = divergence(misfit, variance[row], gain), squares
