"""Finite differences, as tables of taps that one pair of compiled loops applies."""

import itertools
import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, Region, Shape
from ..cores import compiled, over_rows
from . import blend
from .geometry import Geometry
from .transforms import Transform

Order = Literal["identity", "gradient", "second", "hessian", "blend"]
Taps = dict[Shape, float]


class Table(NamedTuple):
    """A stencil in the form that compiled loops read. Images count as 3D."""

    taps: Array  # Rows of (component, dz, dy, dx).
    coefficients: Array
    mirrored: Array  # Per component: looks past an edge into a mirror, not around.
    boxes: Array  # Per component and axis: the (start, stop) within which it counts.
    confined: bool  # Whether a component is zero outside its box.


class Stencil:
    """``K x``: a stack of forward or second differences, one component each.

    "hessian" scales its mixed terms by √2, so that the norm over components is Frobenius'.
    "blend" is the Hessian and a third of the gradient.
    A difference that reaches past the edge wraps under "periodic", sees the mirror image
    under "reflect", and is otherwise left out.

    With ``on_grid`` it acts on the grid of the transform, which diagonalises it there; the
    caller then disregards each component outside its box.
    """

    def __init__(
        self, order: Order, geometry: Geometry, dtype: DTypeLike, *, on_grid: bool = False
    ) -> None:
        self.dtype: np.dtype = np.dtype(dtype)
        self.shape = geometry.grid if on_grid else geometry.domain
        self.components = _components(order, len(self.shape))
        self.volume = (1, 1, *self.shape)[-3:]
        padded = on_grid and not geometry.is_diagonal
        region = geometry.support if padded else tuple(slice(0, n) for n in self.shape)
        self.boxes = [_box(taps, region, geometry.boundary) for taps in self.components]
        self.table = self._table(mirror=geometry.boundary == "reflect" and not padded, free=padded)
        confined = not padded and geometry.boundary in ("unknown", "zero")
        self._is_plain_blend = order == "blend" and confined

    def forward(self, x: Array) -> Array:
        out = np.empty((len(self.components), *self.volume), self.dtype)
        volume = np.ascontiguousarray(x).reshape(self.volume)
        over_rows(lambda *rows: _forward(volume, self.table, out, *rows), self.rows, x.size)
        return out.reshape(-1, *self.shape)

    def energy(self, x: Array, out: Array | None = None) -> Array:
        """``‖K x‖²`` at each pixel, over the components that count there."""
        volume = np.ascontiguousarray(x).reshape(self.volume)
        out = np.empty(self.volume, self.dtype) if out is None else out.reshape(self.volume)
        if self._is_plain_blend:
            blend.energy(volume, out)
            return out.reshape(self.shape)
        out.fill(0)

        def work(*rows: int) -> None:
            _add_energy(volume, self.table, out, np.empty(self.shape[-1], self.dtype), *rows)

        over_rows(work, self.rows, x.size)
        return out.reshape(self.shape)

    def normal(self, x: Array, weights: Array | float = 1.0) -> Array:
        """``Kᵀ diag(weights) K x``."""
        out = np.zeros(self.shape, self.dtype)
        self.add_normal(x, weights, 1.0, out)
        return out

    def add_normal(self, x: Array, weights: Array | float, factor: float, out: Array) -> None:
        if self._is_plain_blend and np.shape(weights) == self.shape:
            x, weights, out = (np.reshape(each, self.volume) for each in (x, weights, out))
            blend.add_normal(x, weights, factor, out)
        else:
            stack = self.forward(x)
            stack *= weights
            self.add_adjoint(stack, factor, out)

    def adjoint(self, stack: Array) -> Array:
        if self.table.confined:
            stack = self._confine(stack)
        out = np.zeros(self.shape, self.dtype)
        self.add_adjoint(stack, 1.0, out)
        return out

    def add_adjoint(self, stack: Array, factor: float, out: Array) -> None:
        """``out += factor Kᵀ stack``, for a stack that is zero wherever ``K x`` must be."""
        volumes = np.ascontiguousarray(stack).reshape(-1, *self.volume)
        target, scale = out.reshape(self.volume), self.dtype.type(factor)
        over_rows(
            lambda *rows: _add_adjoint(volumes, self.table, scale, target, *rows),
            self.rows,
            out.size,
        )

    def gram(self, transform: Transform) -> Array:
        """Eigenvalues of ``KᵀK`` on the grid of a transform."""
        # Every component is a product of one-axis differences, each with power 4 sin²(θ/2).
        powers = [(4 * np.sin(a / 2) ** 2).astype(self.dtype) for a in transform.angles()]
        gram = np.zeros((), self.dtype)
        for taps in self.components:
            orders = np.ptp(np.array(list(taps)), axis=0)
            factors = [p ** int(n) for p, n in zip(powers, orders, strict=True) if n]
            gram = gram + min(c * c for c in taps.values()) * math.prod(factors)
        return np.asarray(gram, self.dtype)

    @property
    def rows(self) -> int:
        return self.volume[0] * self.volume[1]

    def _confine(self, stack: Array) -> Array:
        confined = np.zeros(stack.shape, self.dtype)
        for component, box in enumerate(self.boxes):
            confined[component][box] = stack[component][box]
        return confined

    def _table(self, *, mirror: bool, free: bool) -> Table:
        missing = 3 - len(self.shape)
        taps = [
            (component, *[0] * missing, *offset)
            for component, each in enumerate(self.components)
            for offset in each
        ]
        return Table(
            np.array(taps, np.int64),
            np.array([c for each in self.components for c in each.values()], self.dtype),
            np.array([mirror and _is_centred(each) for each in self.components]),
            np.array(
                [[(0, 1)] * missing + [(r.start, r.stop) for r in box] for box in self.boxes],
                np.int64,
            ),
            not free,
        )


def _components(order: Order, ndim: int) -> list[Taps]:
    def at(*steps: tuple[int, int]) -> Shape:
        return tuple(dict(steps).get(axis, 0) for axis in range(ndim))

    if order == "identity":
        return [{at(): 1.0}]
    if order == "gradient":
        return [{at(): -1.0, at((a, 1)): 1.0} for a in range(ndim)]
    if order == "blend":
        thirds = [{o: c / 3 for o, c in taps.items()} for taps in _components("gradient", ndim)]
        return _components("hessian", ndim) + thirds
    pure = [{at((a, -1)): 1.0, at(): -2.0, at((a, 1)): 1.0} for a in range(ndim)]
    if order == "second":
        return pure
    r = math.sqrt(2)
    return pure + [
        {at(): r, at((a, 1)): -r, at((b, 1)): -r, at((a, 1), (b, 1)): r}
        for a, b in itertools.combinations(range(ndim), 2)
    ]


def _is_centred(taps: Taps) -> bool:
    return any(min(offset) < 0 for offset in taps)


def _box(taps: Taps, region: Region, boundary: str) -> Region:
    if boundary == "periodic" or (boundary == "reflect" and _is_centred(taps)):
        return region
    offsets = np.array(list(taps))
    starts = [r.start - int(low) for r, low in zip(region, offsets.min(0), strict=True)]
    stops = [r.stop - int(high) for r, high in zip(region, offsets.max(0), strict=True)]
    return tuple(slice(min(a, b), b) for a, b in zip(starts, stops, strict=True))


@compiled
def neighbour(index: int, step: int, length: int, mirrored: bool) -> int:
    moved = index + step
    if 0 <= moved < length:
        return moved
    return index if mirrored else moved % length


@compiled
def add_shifted(out: Array, row: Array, factor: float, step: int, mirrored: bool) -> None:
    """``out[i] += factor row[i + step]``, for a step of -1, 0 or 1."""
    n = out.size
    target, source = out[max(-step, 0) : n - max(step, 0)], row[max(step, 0) :]
    for i in range(target.size):
        target[i] += factor * source[i]
    if step != 0:
        edge = n - 1 if step > 0 else 0
        out[edge] += factor * row[neighbour(edge, step, n, mirrored)]


@compiled
def span(table: Table, component: int, z: int, y: int) -> tuple[int, int]:
    """The part of row (z, y) that lies in a component's box."""
    box = table.boxes[component]
    if box[0, 0] <= z < box[0, 1] and box[1, 0] <= y < box[1, 1]:
        return box[2, 0], box[2, 1]
    return 0, 0


@compiled
def difference_row(x: Array, table: Table, component: int, z: int, y: int, out: Array) -> None:
    """Write row (z, y) of one component of ``K x``."""
    mirrored = table.mirrored[component]
    for i in range(out.size):
        out[i] = 0
    for tap in range(len(table.taps)):
        if table.taps[tap, 0] == component:
            plane = neighbour(z, table.taps[tap, 1], x.shape[0], mirrored)
            line = neighbour(y, table.taps[tap, 2], x.shape[1], mirrored)
            add_shifted(out, x[plane, line], table.coefficients[tap], table.taps[tap, 3], mirrored)
    if table.confined:
        start, stop = span(table, component, z, y)
        for i in range(start):
            out[i] = 0
        for i in range(stop, out.size):
            out[i] = 0


@compiled
def _forward(x: Array, table: Table, out: Array, first: int, last: int) -> None:
    for row in range(first, last):
        z, y = divmod(row, x.shape[1])
        for component in range(len(out)):
            difference_row(x, table, component, z, y, out[component, z, y])


@compiled
def _add_energy(x: Array, table: Table, out: Array, line: Array, first: int, last: int) -> None:
    for row in range(first, last):
        z, y = divmod(row, x.shape[1])
        for component in range(len(table.boxes)):
            difference_row(x, table, component, z, y, line)
            start, stop = span(table, component, z, y)
            target, source = out[z, y, start:stop], line[start:stop]
            for i in range(target.size):
                target[i] += source[i] * source[i]


@compiled
def _add_adjoint(
    stack: Array, table: Table, factor: float, out: Array, first: int, last: int
) -> None:
    for row in range(first, last):
        z, y = divmod(row, out.shape[1])
        for tap in range(len(table.taps)):
            component = table.taps[tap, 0]
            mirrored = table.mirrored[component]
            plane = neighbour(z, -table.taps[tap, 1], out.shape[0], mirrored)
            line = neighbour(y, -table.taps[tap, 2], out.shape[1], mirrored)
            weight = factor * table.coefficients[tap]
            source = stack[component, plane, line]
            add_shifted(out[z, y], source, weight, -table.taps[tap, 3], mirrored)
