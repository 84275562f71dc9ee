"""Data terms of ADMM. Each also takes the linear step, which is exact in its transform."""

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import Protocol

import numpy as np

from ...arrays import Array, as_rows
from ...cores import compiled, over_rows
from ...operators.blur import Blur
from ..counts import Counts, divergence
from .split import Split, relax


class DataTerm(Protocol):
    value: float
    residual: float  # ‖A x - b‖

    def gram(self) -> Array:
        """This term's share of the eigenvalues of the linear step."""

    def solve(self, rhs: Array, inverse: Array) -> Array:
        """Add this term's pull to ``rhs``, solve for x, and update the term with it."""


class DiagonalSquares:
    """``½‖A x - b‖²`` where the transform diagonalises A: it needs no split, nor ``A x``."""

    def __init__(self, blur: Blur, data: Array) -> None:
        self.blur = blur
        self.value = self.residual = 0.0
        self._data = as_rows(blur.transform.forward(data))
        self._energy = blur.transform.energy_weights().astype(blur.dtype)

    def gram(self) -> Array:
        return self.blur.power

    def solve(self, rhs: Array, inverse: Array) -> Array:
        spectrum = self.blur.transform.forward(rhs)
        arrays = as_rows(spectrum), as_rows(self.blur.spectrum), self._data, as_rows(inverse)
        sums = np.empty(len(self._data))
        over_rows(
            lambda *rows: _solve_diagonal(*arrays, self._energy, sums, *rows), len(sums), rhs.size
        )
        self.value, self.residual = float(sums.sum()) / 2, math.sqrt(sums.sum())
        return self.blur.transform.inverse(spectrum)


class SplitData(Split, ABC):
    """A term on ``z = kernel * x`` over the whole grid; z is free where nothing was observed."""

    def __init__(self, blur: Blur, data: Array, start: Array, penalty: float) -> None:
        super().__init__(start, penalty)
        self.blur = blur
        self.residual = 0.0
        self.data = np.full(blur.geometry.grid, np.nan, blur.dtype)
        trusted = True if blur.trusted is None else blur.trusted
        np.copyto(self.data[blur.geometry.frame], data, where=trusted)

    def gram(self) -> Array:
        return self.penalty * self.blur.power

    def solve(self, rhs: Array, inverse: Array) -> Array:
        transform, penalty = self.blur.transform, rhs.dtype.type(self.penalty)
        spectrum, blurred = transform.forward(rhs), transform.forward(self.pull)
        arrays = as_rows(spectrum), as_rows(blurred), as_rows(self.blur.spectrum), as_rows(inverse)
        over_rows(partial(_solve_split, *arrays, penalty), len(arrays[0]), rhs.size)
        del arrays  # Or the spectra would outlive their inverse transforms.
        blurred = transform.inverse(blurred)
        self.update(blurred)
        del blurred  # Frees a copy of the volume before the next one is made.
        return transform.inverse(spectrum)

    @abstractmethod
    def update(self, blurred: Array) -> None: ...

    def _update_compiled(self, kernel: object, blurred: Array, *options: object) -> None:
        arrays = [as_rows(a) for a in (blurred, self.point, self.pull, self.data)]
        sums, step = np.empty((len(arrays[0]), 3)), blurred.dtype.type(1 / self.penalty)
        over_rows(
            lambda *rows: kernel(*arrays, step, *options, sums, *rows),  # type: ignore[operator]
            len(sums),
            blurred.size,
        )
        self.value, squares, self.gap = map(float, sums.sum(axis=0))
        self.residual = math.sqrt(squares)


class Squares(SplitData):
    """``½‖A x - b‖²``."""

    def update(self, blurred: Array) -> None:
        self._update_compiled(_update_norm, blurred, False)


class Absolute(SplitData):
    """``‖A x - b‖₁``."""

    balance = 3.0

    def update(self, blurred: Array) -> None:
        self._update_compiled(_update_norm, blurred, True)


class Divergence(SplitData):
    """The Kullback-Leibler term. Its value is taken at z: ``A x`` may stray from its domain."""

    def __init__(self, counts: Counts, start: Array, penalty: float) -> None:
        super().__init__(counts.blur, counts.data, start, penalty)
        geometry = counts.blur.geometry
        self._gain = counts.blur.dtype.type(counts.gain)
        self._variance = as_rows(geometry.place(counts.variance, geometry.frame))

    def update(self, blurred: Array) -> None:
        self._update_compiled(_update_divergence, blurred, self._gain, self._variance)


@compiled
def _solve_diagonal(
    spectrum: Array,
    blur: Array,
    data: Array,
    inverse: Array,
    energy: Array,
    sums: Array,
    first: int,
    last: int,
) -> None:
    for row in range(first, last):
        squares = energy[0] * np.float32(0)
        for i in range(spectrum.shape[1]):
            x = (spectrum[row, i] + blur[row, i].conjugate() * data[row, i]) * inverse[row, i]
            miss = blur[row, i] * x - data[row, i]
            squares += energy[i] * (miss.real * miss.real + miss.imag * miss.imag)
            spectrum[row, i] = x
        sums[row] = squares


@compiled
def _solve_split(
    spectrum: Array, pull: Array, blur: Array, inverse: Array, penalty: float, first: int, last: int
) -> None:
    for row in range(first, last):
        for i in range(spectrum.shape[1]):
            pulled = blur[row, i].conjugate() * pull[row, i] * penalty
            x = (spectrum[row, i] + pulled) * inverse[row, i]
            spectrum[row, i] = x
            pull[row, i] = blur[row, i] * x


@compiled
def _update_norm(
    blurred: Array,
    point: Array,
    pull: Array,
    data: Array,
    step: float,
    absolute: bool,
    sums: Array,
    first: int,
    last: int,
) -> None:
    zero, share = step * np.float32(0), step / (np.float32(1) + step)
    for row in range(first, last):
        gap = relax(blurred[row], point[row], pull[row])
        lengths = squares = zero
        for i in range(blurred.shape[1]):
            seen = data[row, i] == data[row, i]
            miss = blurred[row, i] - data[row, i] if seen else zero
            excess = point[row, i] - data[row, i] if seen else zero
            cut = min(max(excess, -step), step) if absolute else share * excess
            pull[row, i] = point[row, i] - (cut + cut)
            lengths += abs(miss)
            squares += miss * miss
        sums[row, 0], sums[row, 1], sums[row, 2] = (
            lengths if absolute else squares / 2,
            squares,
            gap,
        )


@compiled
def _update_divergence(
    blurred: Array,
    point: Array,
    pull: Array,
    data: Array,
    step: float,
    gain: float,
    variance: Array,
    sums: Array,
    first: int,
    last: int,
) -> None:
    """``blurred`` is overwritten."""
    f = np.float32
    zero = step * f(0)
    for row in range(first, last):
        gap = relax(blurred[row], point[row], pull[row])
        squares = zero
        for i in range(blurred.shape[1]):
            seen = data[row, i] == data[row, i]
            miss = blurred[row, i] - data[row, i] if seen else zero
            excess = point[row, i] - data[row, i] if seen else zero
            v = variance[row, i]
            # d solves gain d² + linear d = v excess; each branch avoids cancellation.
            linear = step + v - gain * excess
            root = np.sqrt(max(linear * linear + f(4) * gain * v * excess, zero)) + abs(linear)
            d = (f(2) * v * excess if linear > 0 else root) / (root if linear > 0 else f(2) * gain)
            pull[row, i] = point[row, i] + f(2) * (d - excess)
            squares += miss * miss
            blurred[row, i] = d
        value = divergence(blurred[row], variance[row], gain)
        sums[row, 0], sums[row, 1], sums[row, 2] = value, squares, gap
