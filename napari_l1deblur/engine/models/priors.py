"""The priors on differences that several models offer."""

from typing import NamedTuple

from ..diagnosis.evidence import PriorShape
from ..problem import Differences, Norm, Pooled


class Definition(NamedTuple):
    shape: PriorShape
    norm: Norm | None  # None for a pooled norm.
    is_oriented: bool = False


_SPARSE = PriorShape("blend", 0.5, root=True, factor=1.45, passes=2, rounds=(3, 3, 4))
PRIORS = {
    "tv": Definition(PriorShape("gradient", factor=3.3), "isotropic"),
    "gradient": Definition(PriorShape("gradient", factor=2.5), "anisotropic"),
    "second": Definition(PriorShape("second", factor=1.2), "anisotropic"),
    "hessian": Definition(PriorShape("hessian", factor=1.15), "isotropic"),
    "adaptive": Definition(PriorShape("blend", 0.5, factor=1.35), None),
    "roughness": Definition(PriorShape("blend", root=True, factor=1.1, rounds=(4, 4, 5, 5)), None),
    "sparse-roughness": Definition(_SPARSE, None),
    "oriented-roughness": Definition(_SPARSE, None, is_oriented=True),
}


def shape_of(name: str, ndim: int) -> PriorShape:
    shape = PRIORS[name].shape
    if not shape.root or ndim < 3:
        return shape
    # In a stack, the most probable weight of the convex prior leaves grain.
    return shape._replace(factor=2.0 if shape.power == 1 else shape.factor, flat=0.2)


def posed_prior(
    name: str, scale: float, weight: float, epsilon: float | None
) -> Differences | Pooled:
    """In scaled units, for a ``weight`` that multiplies the prior of the image in its own."""
    shape, norm, is_oriented = PRIORS[name]
    weight *= scale**shape.degree
    if norm is not None:
        return Differences(weight, shape.order, norm)
    epsilon = (epsilon or 0.0) / scale**shape.unit
    return Pooled(weight, shape.power, epsilon, shape.root, shape.passes, is_oriented)
