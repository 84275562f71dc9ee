"""Undecimated tight frames: ``adjoint(forward(x)) == x``."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Array, Shape, on_axis
from .transforms import Transform


class TightFrame(ABC):
    """Separable filters, applied again to the low band with their taps twice as far apart.

    Band 0 is the coarsest low band.
    """

    filters: int

    def __init__(self, shape: Shape, levels: int) -> None:
        self.shape, self.levels = shape, levels
        self._details = self.filters ** len(shape) - 1
        self.bands = 1 + levels * self._details

    def forward(self, x: Array) -> Array:
        out = np.empty((self.bands, *self.shape), x.dtype)
        for level in range(self.levels):
            bands = [x]
            for axis in range(x.ndim):
                bands = [part for band in bands for part in self._split(band, axis, 2**level)]
            x = bands[0]
            for index, band in enumerate(bands[1:], start=1 + level * self._details):
                out[index] = band
        out[0] = x
        return out

    def adjoint(self, stack: Array) -> Array:
        x: Array = stack[0]
        for level in reversed(range(self.levels)):
            first = 1 + level * self._details
            bands = [x, *stack[first : first + self._details]]
            for axis in reversed(range(x.ndim)):
                groups = range(0, len(bands), self.filters)
                bands = [self._merge(bands[i : i + self.filters], axis, 2**level) for i in groups]
            x = bands[0]
        return x

    @abstractmethod
    def _split(self, x: Array, axis: int, step: int) -> list[Array]: ...

    @abstractmethod
    def _merge(self, bands: list[Array], axis: int, step: int) -> Array: ...


class Haar(TightFrame):
    """The redundant Haar frame. It wraps around."""

    filters = 2

    def _split(self, x: Array, axis: int, step: int) -> list[Array]:
        low = np.roll(x, -step, axis)
        low += x
        low *= 0.5
        return [low, x - low]

    def _merge(self, bands: list[Array], axis: int, step: int) -> Array:
        x = np.roll(bands[0] - bands[1], step, axis)
        x += bands[0]
        x += bands[1]
        x *= 0.5
        return x


class Framelet(TightFrame):
    """Linear B-spline framelets: (1, 2, 1)/4, √2 (-1, 0, 1)/4 and (-1, 2, -1)/4."""

    filters = 3

    def __init__(self, shape: Shape, levels: int, periodic: bool) -> None:
        super().__init__(shape, levels)
        self._periodic = periodic

    def _split(self, x: Array, axis: int, step: int) -> list[Array]:
        before, after = self._neighbours(x, axis, step, odd=False)
        low = (before + after) / 4 + x / 2
        return [low, (after - before) * (math.sqrt(2) / 4), x - low]

    def _merge(self, bands: list[Array], axis: int, step: int) -> Array:
        low, slope, high = bands
        before, after = self._neighbours(low - high, axis, step, odd=False)
        x = (before + after) / 4 + (low + high) / 2
        # The slope of a mirrored image changes sign in the mirror.
        before, after = self._neighbours(slope, axis, step, odd=True)
        return np.asarray(x + (before - after) * (math.sqrt(2) / 4))

    def _neighbours(self, x: Array, axis: int, step: int, odd: bool) -> tuple[Array, Array]:
        n = x.shape[axis]
        widths = [(step, step) if a == axis else (0, 0) for a in range(x.ndim)]
        wide = np.pad(x, widths, mode="wrap" if self._periodic else "symmetric")
        if odd and not self._periodic:
            for index in np.flatnonzero(np.arange(-step, n + step) % (2 * n) >= n):
                wide[on_axis(axis, int(index))] *= -1
        return wide[on_axis(axis, slice(0, n))], wide[on_axis(axis, slice(2 * step, None))]


class FrameletDetails:
    """The framelet's bands but the low one, whose penalty would only darken the image."""

    def __init__(self, frame: Framelet) -> None:
        self.frame = frame

    def forward(self, x: Array) -> Array:
        stack = self.frame.forward(x)
        stack[0] = 0
        return stack

    def adjoint(self, stack: Array) -> Array:
        """For a stack whose band 0 is zero."""
        return self.frame.adjoint(stack)

    def gram(self, transform: Transform) -> Array:
        steps = 2 ** np.arange(self.frame.levels)
        low = math.prod(np.cos(a * step / 2) ** 4 for a in transform.angles() for step in steps)
        return np.asarray(1 - low)
