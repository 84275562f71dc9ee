"""The "blend" differences of ``Stencil``, written out, so that they need no stack of components.

They take most of the time and memory of a run otherwise. Differences that reach past an edge are
left out; a neighbour that is clamped to the image makes most of them vanish by themselves.
"""

import numpy as np

from ..arrays import Array
from ..cores import compiled, over_rows


def energy(x: Array, out: Array) -> None:
    """Write ``‖K x‖²`` at each voxel of a volume."""
    over_rows(lambda *rows: _energy(x, out, *rows), x.shape[0] * x.shape[1], x.size)


def add_normal(x: Array, weights: Array, factor: float, out: Array) -> None:
    """``out += factor Kᵀ diag(weights) K x``."""

    def work(*rows: int) -> None:
        lines = np.zeros((9, x.shape[2] + 1), x.dtype)
        _add_normal(x, weights, x.dtype.type(factor), out, lines, *rows)

    over_rows(work, x.shape[0] * x.shape[1], x.size)


@compiled
def _energy(x: Array, out: Array, first: int, last: int) -> None:
    f, (depth, height, n) = np.float32, x.shape
    ninth = x.dtype.type(1 / 9)
    for row in range(first, last):
        z, y = divmod(row, height)
        above, below = min(z + 1, depth - 1), min(y + 1, height - 1)
        here, zp, yp, e = x[z, y], x[above, y], x[z, below], out[z, y]
        ym, inside = x[z, max(y - 1, 0)], f(0 < y < height - 1)
        for i in range(n):
            dy = yp[i] - here[i]
            e[i] = ninth * dy * dy + inside * (dy + ym[i] - here[i]) ** 2
        right, yp_right = here[1:], yp[1:]
        for i in range(n - 1):
            dx = right[i] - here[i]
            e[i] += ninth * dx * dx + f(2) * (yp_right[i] - yp[i] - dx) ** 2
        inner, far = e[1:], here[2:]
        for i in range(n - 2):
            inner[i] += (here[i] - f(2) * right[i] + far[i]) ** 2
        if above == z:
            continue
        zm, zyp, zp_right, inside = x[max(z - 1, 0), y], x[above, below], zp[1:], f(z > 0)
        for i in range(n):
            dz = zp[i] - here[i]
            bend, twist = dz + zm[i] - here[i], zyp[i] - yp[i] - dz
            e[i] += ninth * dz * dz + inside * bend * bend + f(2) * twist * twist
        for i in range(n - 1):
            e[i] += f(2) * (zp_right[i] - zp[i] - right[i] + here[i]) ** 2


@compiled
def _add_normal(
    x: Array, weights: Array, factor: float, out: Array, lines: Array, first: int, last: int
) -> None:
    """Each row hands its weighted differences to its neighbours, if they are this call's own."""
    f, (depth, height, n) = np.float32, x.shape
    ninth, reach = x.dtype.type(1 / 9), 1 + height * (depth > 1)
    w, own, flow, bend, twist, unused = lines[0], lines[1], lines[2], lines[3], lines[4], lines[5]
    # These two hold a zero before their first value, and after their last.
    shear_before, shear, along_before, along = lines[6], lines[6, 1:], lines[7], lines[7, 1:]
    for row in range(max(first - reach, 0), min(last + reach, depth * height)):
        z, y = divmod(row, height)
        here, right, far, given = x[z, y], x[z, y, 1:], x[z, y, 2:], weights[z, y]
        for i in range(n):
            w[i] = factor * given[i]

        w_right, curve, curve_right = w[1:], lines[8], lines[8, 1:]
        for i in range(n - 2):
            curve_right[i] = w_right[i] * (here[i] - f(2) * right[i] + far[i])
        for i in range(n - 1):
            along[i] = ninth * w[i] * (right[i] - here[i]) + curve[i] - curve_right[i]
        for i in range(n):
            own[i] = along_before[i] - along[i]

        both = z + 1 < depth and y + 1 < height
        if both:
            zp, yp, zyp = x[z + 1, y], x[z, y + 1], x[z + 1, y + 1]
            for i in range(n):
                twist[i] = f(2) * w[i] * (zyp[i] - zp[i] - yp[i] + here[i])
            corner = out[z + 1, y + 1] if first <= row + height + 1 < last else unused
            for i in range(n):
                corner[i] += twist[i]
                own[i] -= twist[i]

        for dz in range(2):
            dy, step = 1 - dz, height if dz else 1
            if z + dz == depth or y + dy == height:
                continue
            has_before = z >= dz and y >= dy
            after, before = x[z + dz, y + dy], x[z - dz, y - dy] if has_before else here
            inside, twisted, after_right = f(has_before), f(both), after[1:]
            for i in range(n - 1):
                shear[i] = f(2) * w[i] * (after_right[i] - after[i] - right[i] + here[i])
            for i in range(n):
                bend[i] = inside * w[i] * (after[i] - f(2) * here[i] + before[i])
            for i in range(n):
                flow[i] = ninth * w[i] * (after[i] - here[i]) + bend[i]
            target = out[z + dz, y + dy] if first <= row + step < last else unused
            for i in range(n):
                flow[i] += shear_before[i] - shear[i] - twisted * twist[i]
            for i in range(n):
                target[i] += flow[i]
            for i in range(n):
                own[i] -= flow[i] + bend[i]
            if has_before and first <= row - step < last:
                target = out[z - dz, y - dy]
                for i in range(n):
                    target[i] += bend[i]

        if first <= row < last:
            target = out[z, y]
            for i in range(n):
                target[i] += own[i]
