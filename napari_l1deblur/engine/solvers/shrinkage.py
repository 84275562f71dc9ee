"""The weighted ℓ1 norm and its proximal map."""

import numpy as np

from ..arrays import Array, dot, total
from .loop import Solution, solution


def l1_norm(x: Array, weight: Array | float) -> float:
    return dot(np.abs(x), weight) if isinstance(weight, np.ndarray) else weight * total(np.abs(x))


def soft_threshold(x: Array, threshold: Array | float) -> Array:
    cut = np.clip(x, -threshold, threshold)
    return np.asarray(np.subtract(x, cut, out=cut))


def sparse_solution(x: Array) -> Solution:
    return solution(x, lower=x == 0)
