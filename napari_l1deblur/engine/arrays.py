"""Type aliases, reductions and views shared by the whole package."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cores import compiled, in_batches, over_rows

Array = NDArray[Any]
Shape = tuple[int, ...]
Region = tuple[slice, ...]

_RUN = 4096
_LIGHT = 4  # So light a pass must be this much longer to be worth a thread.


def dot(a: Array, b: Array) -> float:
    """Inner product, summed in short runs so that float32 keeps its accuracy.

    BLAS is avoided: its threads would compete with the engine's own.
    """
    a, b = a.reshape(-1), b.reshape(-1)
    sums = np.empty(-(-a.size // _RUN))
    over_rows(lambda *runs: _dot(a, b, sums, *runs), len(sums), a.size // _LIGHT)
    return float(sums.sum())


def add_scaled(target: Array, factor: float, source: Array) -> None:
    """``target += factor source`` in one pass, for a contiguous target."""
    arrays = target.reshape(-1), target.dtype.type(factor), source.reshape(-1)
    over_rows(lambda *part: _add_scaled(*arrays, *part), target.size, target.size // _LIGHT)


def on_all_cores(work: Callable[..., object], *arrays: Array) -> None:
    """Call an elementwise function on matching parts of contiguous arrays."""
    flat, size = [each.reshape(-1) for each in arrays], arrays[0].size
    over_rows(lambda *part: work(*(each[slice(*part)] for each in flat)), size, size // _LIGHT)


def by_planes(work: Callable[[Array], Array], image: Array, reach: int | None = None) -> Array:
    """Apply a function that treats each plane alone: a few at a time, and on all cores.

    If the function looks only ``reach`` pixels away, a lone plane is taken in strips.
    """
    if image.ndim < (3 if reach is None else 2):
        return work(image)
    out, halo = np.empty_like(image), (reach or 0) * (image.ndim == 2)

    def batch(part: slice) -> None:
        first = max(part.start - halo, 0)
        out[part] = work(image[first : part.stop + halo])[part.start - first : part.stop - first]

    in_batches(batch, image.shape, 12 * halo)
    return out


def norm(a: Array) -> float:
    return float(np.sqrt(dot(a, a)))


def total(a: Array) -> float:
    return float(a.sum(dtype=np.float64))


def along(values: Array, axis: int, ndim: int) -> Array:
    """View a vector so that it broadcasts along one axis."""
    return values.reshape([-1 if a == axis else 1 for a in range(ndim)])


def window(image: Array, corner: Iterable[int], shape: Shape) -> Array:
    """A copy of a box that may reach beyond the image, whose edge is then repeated."""
    spans = zip(corner, shape, image.shape, strict=True)
    return image[np.ix_(*((start + np.arange(n)).clip(0, end - 1) for start, n, end in spans))]


def on_axis(axis: int, index: int | slice) -> tuple[int | slice, ...]:
    """An index that applies to one axis alone."""
    return (*[slice(None)] * axis, index)


def central(array: Array, lengths: Shape | Array) -> Array:
    """The box of these lengths on the last axes, with the same centre at index ``n // 2``."""
    pairs = zip(array.shape[-len(lengths) :], lengths, strict=True)
    box: Any = (..., *(slice(n // 2 - k // 2, n // 2 - k // 2 + k) for n, k in pairs))
    return np.asarray(array[box])


def places_of(mask: Array) -> tuple[Array, ...]:
    """As ``np.nonzero``, which is ten times slower with more than one axis."""
    return np.unravel_index(np.flatnonzero(mask), mask.shape)


def as_rows(array: Array) -> Array:
    return array.reshape(-1, array.shape[-1])


@compiled
def _dot(a: Array, b: Array, sums: Array, first: int, last: int) -> None:
    for run in range(first, last):
        x, y = a[run * _RUN : (run + 1) * _RUN], b[run * _RUN : (run + 1) * _RUN]
        partial = x[0] * y[0] * np.float32(0)
        for i in range(x.size):
            partial += x[i] * y[i]
        sums[run] = partial


@compiled
def _add_scaled(target: Array, factor: float, source: Array, first: int, last: int) -> None:
    part, other = target[first:last], source[first:last]
    for i in range(part.size):
        part[i] += factor * other[i]
