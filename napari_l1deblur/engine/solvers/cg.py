"""Preconditioned conjugate gradients.

SciPy's ``cg`` neither reports its count nor keeps float32 sums accurate.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, add_scaled, dot

Map = Callable[[Array], Array]


def conjugate_gradients(
    apply: Map, rhs: Array, tol: float, max_iter: int, precondition: Map | None = None
) -> tuple[Array, int]:
    """Solve ``apply(x) = rhs`` from zero to a relative residual; return x and the count."""
    residual = rhs.copy()
    x, direction = np.zeros_like(residual), np.zeros_like(residual)
    target = tol**2 * dot(rhs, rhs)
    previous = np.inf
    for count in range(max_iter):
        if dot(residual, residual) <= target:
            return x, count
        scaled = residual if precondition is None else precondition(residual)
        current = dot(residual, scaled)
        direction *= float(current / previous)
        direction += scaled
        image = apply(direction)
        curvature = dot(direction, image)
        if curvature <= 0 or current <= 0:
            return x, count
        add_scaled(x, current / curvature, direction)
        add_scaled(residual, -current / curvature, image)
        previous = current
    return x, max_iter
