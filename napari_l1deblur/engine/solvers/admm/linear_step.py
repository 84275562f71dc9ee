"""ADMM's linear step, which is one division in the domain of the transform."""

import math
from functools import partial
from typing import Protocol

import numpy as np

from ...arrays import Array, add_scaled, as_rows, dot
from ...cores import compiled, over_rows
from ...operators.blurs.convolution import Convolution
from ...operators.blurs.varying import VaryingBlur
from ...operators.operator import Operator
from ...operators.transforms import filtered
from .data_terms import DataTerm


class Fit(Protocol):
    value: float
    residual: float  # The norm of the weighted residual.


class LinearStep(Protocol):
    @property
    def fit(self) -> Fit:
        """The data term at the last solution."""

    def gram(self) -> Array:
        """The data term's share of the eigenvalues of the step."""

    def solve(self, rhs: Array, inverse: Array) -> Array:
        """Add the data term's pull to ``rhs``, solve for x, and update that term with it."""


class Unsplit:
    """For ``½‖A x - b‖²`` where the transform diagonalises A: it needs no split, nor ``A x``."""

    def __init__(self, operator: Convolution, data: Array) -> None:
        self._operator, self._transform = operator, operator.geometry.transform
        self.value = self.residual = 0.0
        self._data = as_rows(self._transform.forward(data))
        self._energy = self._transform.energy_weights().astype(operator.dtype)

    @property
    def fit(self) -> Fit:
        return self

    def gram(self) -> Array:
        return self._operator.power

    def solve(self, rhs: Array, inverse: Array) -> Array:
        spectrum = self._transform.forward(rhs)
        arrays = as_rows(spectrum), as_rows(self._operator.otf), self._data, as_rows(inverse)
        sums = np.empty(len(self._data))
        over_rows(
            lambda *rows: _solve_diagonal(*arrays, self._energy, sums, *rows), len(sums), rhs.size
        )
        self.value, self.residual = float(sums.sum()) / 2, math.sqrt(sums.sum())
        return self._transform.inverse(spectrum)


class OnGrid:
    """For a split of ``kernel * x`` over the whole grid, which is free where nothing was seen."""

    def __init__(self, operator: Convolution, term: DataTerm) -> None:
        self._operator, self.fit = operator, term

    def gram(self) -> Array:
        return self.fit.penalty * self._operator.power

    def solve(self, rhs: Array, inverse: Array) -> Array:
        transform, penalty = self._operator.geometry.transform, rhs.dtype.type(self.fit.penalty)
        spectrum, blurred = transform.forward(rhs), transform.forward(self.fit.z_minus_u)
        arrays = as_rows(spectrum), as_rows(blurred), as_rows(self._operator.otf), as_rows(inverse)
        over_rows(partial(_solve_split, *arrays, penalty), len(arrays[0]), rhs.size)
        del arrays  # Or the spectra would outlive their inverse transforms.
        blurred = transform.inverse(blurred)
        self.fit.update(blurred)
        del blurred  # Frees a copy of the volume before the next one is made.
        return transform.inverse(spectrum)


class OnData:
    """For a split of ``A x`` itself, where the transform diagonalises ``AᵀA``."""

    def __init__(self, operator: Operator, term: DataTerm) -> None:
        self._operator, self.fit = operator, term

    def gram(self) -> Array:
        return self.fit.penalty * self._operator.power

    def solve(self, rhs: Array, inverse: Array) -> Array:
        add_scaled(rhs, self.fit.penalty, self._operator.adjoint(self.fit.z_minus_u))
        x = filtered(self._operator.geometry.transform, rhs, inverse)
        self.fit.update(self._operator.forward(x))
        return x


class Linearised:
    """Like ``OnGrid``, for a blur that no transform diagonalises.

    A diagonal M takes its place, which adds ``½‖x - last x‖²`` in the metric ``M - AᵀA`` to the
    step and leaves the minimum where it is. That converges if M is the larger. It nearly always
    is, and a step along which it is not is cut back to the minimum on its line.
    """

    def __init__(self, operator: VaryingBlur, term: DataTerm, start: Array) -> None:
        self._operator, self.fit, self._power = operator, term, operator.greatest_power
        self._transform = operator.geometry.transform
        self._energy = self._transform.energy_weights().astype(operator.dtype)
        self._spectrum, self._blurred = self._transform.forward(start), operator.forward(start)

    def gram(self) -> Array:
        return self.fit.penalty * self._power

    def solve(self, rhs: Array, inverse: Array) -> Array:
        penalty, transform = self.fit.penalty, self._transform
        add_scaled(rhs, penalty, self._operator.adjoint(self.fit.z_minus_u - self._blurred))
        spectrum = transform.forward(rhs)
        spectrum += self.gram() * self._spectrum
        spectrum *= inverse
        x = transform.inverse(spectrum.copy())
        blurred = self._operator.forward(x)
        energy, change = (
            np.abs(spectrum - self._spectrum) ** 2 * self._energy,
            blurred - self._blurred,
        )
        excess = penalty * (dot(change, change) - dot(energy, self._power))
        if excess > 0:
            assumed = float(np.divide(energy, inverse, out=energy, where=inverse > 0).sum())
            back = excess / (assumed + excess)
            spectrum -= back * (spectrum - self._spectrum)
            blurred -= back * change
            x = transform.inverse(spectrum.copy())
        self._spectrum, self._blurred = spectrum, blurred
        self.fit.update(blurred.copy())
        return x


@compiled
def _solve_diagonal(
    spectrum: Array,
    otf: Array,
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
            x = (spectrum[row, i] + otf[row, i].conjugate() * data[row, i]) * inverse[row, i]
            miss = otf[row, i] * x - data[row, i]
            squares += energy[i] * (miss.real * miss.real + miss.imag * miss.imag)
            spectrum[row, i] = x
        sums[row] = squares


@compiled
def _solve_split(
    spectrum: Array,
    z_minus_u: Array,
    otf: Array,
    inverse: Array,
    penalty: float,
    first: int,
    last: int,
) -> None:
    for row in range(first, last):
        for i in range(spectrum.shape[1]):
            pulled = otf[row, i].conjugate() * z_minus_u[row, i] * penalty
            x = (spectrum[row, i] + pulled) * inverse[row, i]
            spectrum[row, i] = x
            z_minus_u[row, i] = otf[row, i] * x
