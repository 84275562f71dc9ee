"""The priors on differences that several models offer."""

import math
from typing import NamedTuple

from ..problem import Differences, Norm, Pooled
from ..rules.evidence import PriorShape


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
    "roughness": Definition(PriorShape("blend", root=True, factor=1.1), None, "Good's roughness"),
}
# In a stack the most probable weight leaves grain. This is from the benchmark `stacks`.
_ROUGHNESS_OF_STACKS = PriorShape("blend", root=True, factor=2.0, flat=0.5)


def shape_of(name: str, ndim: int) -> PriorShape:
    return _ROUGHNESS_OF_STACKS if (name, ndim) == ("roughness", 3) else PRIORS[name].shape


def posed_prior(
    name: str, scale: float, weight: float, epsilon: float | None
) -> Differences | Pooled:
    """In scaled units, for a ``weight`` that multiplies the prior of the image in its own."""
    shape, norm, _ = PRIORS[name]
    weight *= scale**shape.degree
    if norm is not None:
        return Differences(weight, shape.order, norm)
    return Pooled(weight, shape.power, (epsilon or 0.0) / scale**shape.unit, shape.root)


def admm_copies(name: str, ndim: int) -> int:
    """Two arrays for each component of the differences, beside what ADMM always holds."""
    shape, norm, _ = PRIORS[name]
    hessian = ndim * (ndim + 1) // 2
    components = {"hessian": hessian, "blend": hessian + ndim}.get(shape.order, ndim)
    return 13 + math.ceil(2.4 * components) + (0 if norm else 4)
