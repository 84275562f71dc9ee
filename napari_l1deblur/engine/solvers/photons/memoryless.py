"""BFGS that remembers one step (Shanno 1978), with a backtracking line search.

With a good preconditioner H, more steps gain little. H is applied once in each iteration, since
its product with the change of the gradient is the change of its product with the gradient.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ...arrays import Array, add_scaled, on_all_cores
from ...cores import compiled, over_rows
from ...schedule import Stride
from ..loop import relative_change

# The change is that over so many iterations together. The objective hardly shows a sharp corner
# that is still forming, so a run must not end at the first lull.
_WINDOW = 8
_RUN = 4096  # So many products are summed in the working precision.
# The length that scales H follows each step by this share. At 1 it swings, and makes the least
# difference between two runs grow, so that tiles and the whole image disagree.
_FIRST_LENGTH, _FOLLOWING = 1.5, 0.15
# Steps are mirrored while that change is so large. Later, half of them would fail by it.
_LARGE_GAIN = 0.04


def memoryless_bfgs(
    evaluate: Callable[[Array, Array], float],
    precondition: Callable[[Array, Array], None],
    x: Array,
    roots: int = 0,
    strides: Sequence[Stride] = (),
) -> Iterator[tuple[float, float, tuple[Stride, ...]]]:
    """Move the vector x in place. Yield the objective, its relative change, and all steps so far.

    ``evaluate(gradient, spare)`` fills in the gradient at x. ``precondition(gradient, spare)``
    finds ``spare`` as that left it, and writes its product there.

    So many ``roots`` come first in x. An early step that takes them past zero is mirrored, unless
    it then fails. Dark lines would otherwise remain wherever an image's root changes its sign.

    It takes the given ``strides`` of another run in place of its own, as long as they go downhill.
    """
    g, z, old_g, old_z, s = (np.zeros(x.size, x.dtype) for _ in range(5))
    objective, length, floor = evaluate(g, z), _FIRST_LENGTH, 1e-3 * x.size
    objectives, real = deque([math.inf], maxlen=_WINDOW), x.dtype.type
    mirrored, mirrors = np.empty(roots, bool), True
    given, taken = deque(strides), list[Stride]()
    while True:
        precondition(g, z)
        sums = np.empty((-(-x.size // _RUN), 6))
        over_rows(partial(_products, s, g, old_g, z, old_z, sums), len(sums), x.size)
        length, factors, slope = _direction(length, *sums.sum(axis=0))
        stride, slope = (given.popleft(), 0.0) if given else (Stride(*factors, mirrors), slope)
        on_all_cores(partial(_combine, *map(real, stride[:3])), z, old_z, s)
        g, z, old_g, old_z = old_g, old_z, g, z
        first = roots * stride.is_mirrored
        on_all_cores(_advance, x[:first], s[:first], mirrored[:first])
        x[first:] += s[first:]
        before = objective
        for _ in range(12):
            if (objective := evaluate(g, z)) <= before + 1e-4 * min(slope, 0):
                break
            given.clear()
            on_all_cores(_unmirror, x[:first], s[:first], mirrored[:first])
            add_scaled(x, -0.7, s)
            s *= real(0.3)
            slope, first = 0.3 * slope, 0
            stride = Stride(0.3 * stride[0], 0.3 * stride[1], 0.3 * stride[2], False)
        else:
            add_scaled(x, -1.0, s)
            s.fill(0)
            objective = evaluate(g, z)
        change = relative_change(objectives[0], objective, floor)
        objectives.append(objective)
        mirrors &= change > _LARGE_GAIN
        taken.append(stride)
        yield objective, change, tuple(taken)


def _direction(
    length: float, sy: float, sg: float, yhy: float, yz: float, ghy: float, gz: float
) -> tuple[float, tuple[float, float, float], float]:
    """The new length, the step's factors of z, of the old z and of s, and the slope along it."""
    if sy > 0 and yhy > 0:
        length, share = length * (sy / yhy / length) ** _FOLLOWING, sg / sy
        of_s = length * (yz - share * yhy) / sy - share
        if (slope := of_s * sg - length * (gz - share * ghy)) < 0:
            return length, (length * (share - 1), -length * share, of_s), slope
    return length, (-length, 0.0, 0.0), -length * gz


@compiled
def _products(
    s: Array, g: Array, old_g: Array, z: Array, old_z: Array, sums: Array, first: int, last: int
) -> None:
    for run in range(first, last):
        part = slice(run * _RUN, (run + 1) * _RUN)
        step, now, then, z_now, z_then = s[part], g[part], old_g[part], z[part], old_z[part]
        sy = sg = yhy = yz = ghy = gz = step[0] * np.float32(0)
        for i in range(step.size):
            y, hy = now[i] - then[i], z_now[i] - z_then[i]
            sy, sg, yhy = sy + step[i] * y, sg + step[i] * now[i], yhy + y * hy
            yz, ghy, gz = yz + y * z_now[i], ghy + now[i] * hy, gz + now[i] * z_now[i]
        out = sums[run]
        out[0], out[1], out[2], out[3], out[4], out[5] = sy, sg, yhy, yz, ghy, gz


@compiled
def _combine(of_z: float, of_old: float, of_s: float, z: Array, old_z: Array, s: Array) -> None:
    for i in range(s.size):
        s[i] = of_z * z[i] + of_old * old_z[i] + of_s * s[i]


@compiled
def _advance(roots: Array, step: Array, mirrored: Array) -> None:
    for i in range(roots.size):
        moved = roots[i] + step[i]
        step[i] += abs(moved) - moved
        roots[i], mirrored[i] = abs(moved), moved < 0


@compiled
def _unmirror(roots: Array, step: Array, mirrored: Array) -> None:
    for i in range(roots.size):
        if mirrored[i]:
            roots[i], step[i] = -roots[i], step[i] - 2 * roots[i]
