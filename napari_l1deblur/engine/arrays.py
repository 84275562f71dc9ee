"""Type aliases and reductions shared by the whole engine."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
Region = tuple[slice, ...]

_RUN = 4096


def dot(a: Array, b: Array) -> float:
    """Inner product, summed in short runs so that float32 keeps its accuracy.

    BLAS is avoided: its threads would compete with the engine's own.
    """
    a, b = a.reshape(-1), b.reshape(-1)
    whole = a.size - a.size % _RUN
    runs = np.einsum("ij,ij->i", a[:whole].reshape(-1, _RUN), b[:whole].reshape(-1, _RUN))
    return float(runs.sum(dtype=np.float64)) + float(np.einsum("i,i", a[whole:], b[whole:]))


def norm(a: Array) -> float:
    return float(np.sqrt(dot(a, a)))


def total(a: Array) -> float:
    return float(a.sum(dtype=np.float64))


def along(values: Array, axis: int, ndim: int) -> Array:
    """View a vector so that it broadcasts along one axis."""
    return values.reshape([-1 if a == axis else 1 for a in range(ndim)])


def on_axis(axis: int, index: int | slice) -> tuple[int | slice, ...]:
    """An index that applies to one axis alone."""
    return (*[slice(None)] * axis, index)
