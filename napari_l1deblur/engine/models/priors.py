"""The priors on differences that several models offer."""

import math
from typing import NamedTuple

from ..arrays import Array
from ..observation import Observation
from ..selection.evidence import PriorShape
from ..solvers.admm import assemble
from ..solvers.admm.priors import Norm
from ..solvers.admm.split import Prior


class Definition(NamedTuple):
    shape: PriorShape
    norm: Norm | None  # None for a pooled norm.
    phrase: str


PRIORS = {
    "tv": Definition(PriorShape("gradient", factor=3.3), "isotropic", "total variation"),
    "gradient": Definition(PriorShape("gradient", factor=2.5), "anisotropic", "a gradient prior"),
    "second": Definition(PriorShape("second", factor=1.2), "anisotropic", "second differences"),
    "hessian": Definition(PriorShape("hessian", factor=1.15), "isotropic", "a Hessian prior"),
    "adaptive": Definition(PriorShape("blend", 0.5, factor=1.35), None, "an edge-keeping prior"),
    "roughness": Definition(PriorShape("blend", root=True, factor=1.1), None, "a dark-field prior"),
}


def admm_prior(
    name: str, seen: Observation, weight: float, epsilon: float | None, start: Array
) -> Prior:
    """``weight`` multiplies the prior of the image in its own units; ``start`` is scaled."""
    shape, norm, _ = PRIORS[name]
    weight *= seen.scale**shape.degree
    if norm is not None:
        return assemble.differences(seen, shape.order, norm, weight, start)
    return assemble.reweighted(seen, shape.power, (epsilon or 0.0) / seen.scale, weight, start)


def admm_copies(name: str, ndim: int) -> int:
    """Two arrays for each component of the differences, beside what ADMM always holds."""
    shape, norm, _ = PRIORS[name]
    hessian = ndim * (ndim + 1) // 2
    components = {"hessian": hessian, "blend": hessian + ndim}.get(shape.order, ndim)
    return 13 + math.ceil(2.4 * components) + (0 if norm else 4)
