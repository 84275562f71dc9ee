"""The "blend" differences of ``Stencil``, written out, so that they need no stack of components.

They take most of the time and memory of a run otherwise. Differences that reach past an edge are
left out; a neighbour that is clamped to the image makes most of them vanish by themselves.
"""

from ..arrays import Array
from ..cores import compiled, inlined, over_rows
from ..lanes import WIDTH, Lanes, read, write


def energy(x: Array, out: Array) -> None:
    """Write ``‖K x‖²`` at each voxel of a volume."""
    over_rows(lambda *rows: _energy(x, out, *rows), x.shape[0] * x.shape[1], x.size)


def add_normal(x: Array, weights: Array, factor: float, out: Array) -> None:
    """``out += factor Kᵀ diag(weights) K x``."""
    arrays = x, weights, x.dtype.type(factor), out
    over_rows(lambda *rows: _add_normal(*arrays, *rows), x.shape[0] * x.shape[1], x.size)


@inlined
def _at(x: Array, z: int, y: int) -> tuple[int, int]:
    """The nearest row that exists."""
    return min(max(z, 0), x.shape[0] - 1), min(max(y, 0), x.shape[1] - 1)


@inlined
def _is_inner(x: Array, z: int, y: int, dz: int) -> bool:
    """Whether a row has both its neighbours: along z if ``dz``, and else along y."""
    return 0 < z < x.shape[0] - 1 if dz else 0 < y < x.shape[1] - 1  # type: ignore[no-any-return]


@inlined
def _steps(row: Array, i: int) -> tuple[Lanes, Lanes, Lanes]:
    """The values, and the differences to their left and right neighbours."""
    here = read(row, i, 0)
    return here, read(row, i - 1, here) - here, read(row, i + 1, here) - here


@compiled
def _energy(x: Array, out: Array, first: int, last: int) -> None:
    for row in range(first, last):
        z, y = divmod(row, x.shape[1])
        own, target, above, below = x[z, y], out[z, y], x[_at(x, z, y - 1)], x[_at(x, z, y + 1)]
        lefts, middles, rights, is_inner = own[:-2], own[1:-1], own[2:], _is_inner(x, z, y, 0)
        for i in range(0, own.size, WIDTH):
            (here, _, dx), (down, _, dx_down) = _steps(own, i), _steps(below, i)
            dy, dxy = down - here, dx_down - dx
            dxx = read(lefts, i - 1, 0) + read(rights, i - 1, 0) - read(middles, i - 1, 0) * 2
            dyy = (dy + read(above, i, 0) - here) * is_inner
            write(target, i, (dx * dx + dy * dy) * (1 / 9) + dxx * dxx + dyy * dyy + dxy * dxy * 2)
        if z + 1 == len(x):
            continue
        before, after, corner = x[_at(x, z - 1, y)], x[z + 1, y], x[_at(x, z + 1, y + 1)]
        for i in range(0, own.size, WIDTH):
            (here, _, dx), (deeper, _, dx_deeper) = _steps(own, i), _steps(after, i)
            dz, dxz = deeper - here, dx_deeper - dx
            dyz = read(corner, i, 0) - read(below, i, 0) - dz
            dzz = (dz + read(before, i, 0) - here) * (z > 0)
            more = dz * dz * (1 / 9) + dzz * dzz + (dxz * dxz + dyz * dyz) * 2
            write(target, i, read(target, i, 0) + more)


@compiled
def _add_normal(x: Array, weights: Array, factor: float, out: Array, first: int, last: int) -> None:
    for row in range(first, last):
        z, y = divmod(row, x.shape[1])
        _add_along_row(x[z, y], weights[z, y], factor, out[z, y])
        for dz in range(min(len(x), 2)):
            _add_across_rows(x, weights, z, y, dz, factor, out[z, y])
        if len(x) > 1:
            _add_twists(x, weights, z, y, factor, out[z, y])


@inlined
def _add_along_row(row: Array, w: Array, factor: float, out: Array) -> None:
    inner = w[1:-1]
    for i in range(0, row.size, WIDTH):
        here, left, right = _steps(row, i)
        total = (left * read(w, i - 1, 0) + right * read(w, i, 0)) * (-1 / 9)
        total += (read(row, i - 2, 0) - here - left * 2) * read(inner, i - 2, 0)
        total += (read(row, i + 2, 0) - here - right * 2) * read(inner, i, 0)
        total -= (left + right) * read(inner, i - 1, 0) * 2
        write(out, i, read(out, i, 0) + total * factor)


@inlined
def _add_across_rows(
    x: Array, weights: Array, z: int, y: int, dz: int, factor: float, out: Array
) -> None:
    """The differences along z if ``dz``, or else y; and those that mix that axis with x."""
    dy = 1 - dz
    own, w, is_inner = x[z, y], weights[z, y], _is_inner(x, z, y, dz)
    for way in (-1, 1):
        k, j = z + way * dz, y + way * dy
        near, far, w_near = (
            x[_at(x, k, j)],
            x[_at(x, k + way * dz, j + way * dy)],
            weights[_at(x, k, j)],
        )
        w_first, near_is_inner = w if way > 0 else w_near, _is_inner(x, k, j, dz)
        for i in range(0, own.size, WIDTH):
            (here, left, right), (there, far_left, far_right) = _steps(own, i), _steps(near, i)
            step, first = there - here, read(w_first, i, 0)
            total = (read(far, i, 0) - there - step) * read(w_near, i, 0) * near_is_inner
            total -= step * (first * (1 / 9) + read(w, i, 0) * (2 * is_inner))
            total += ((far_left - left) * read(w_first, i - 1, 0) + (far_right - right) * first) * 2
            write(out, i, read(out, i, 0) + total * factor)


@inlined
def _add_twists(x: Array, weights: Array, z: int, y: int, factor: float, out: Array) -> None:
    """The differences that mix z and y."""
    own, above, below = x[z, y], x[_at(x, z, y - 1)], x[_at(x, z, y + 1)]
    for k in (z - 1, z + 1):
        near, near_above, near_below = x[_at(x, k, y)], x[_at(x, k, y - 1)], x[_at(x, k, y + 1)]
        w_above, w = weights[_at(x, min(k, z), y - 1)], weights[_at(x, min(k, z), y)]
        for i in range(0, own.size, WIDTH):
            step = read(near, i, 0) - read(own, i, 0)
            total = (read(near_above, i, 0) - read(above, i, 0) - step) * read(w_above, i, 0)
            total += (read(near_below, i, 0) - read(below, i, 0) - step) * read(w, i, 0)
            write(out, i, read(out, i, 0) + total * (2 * factor))
