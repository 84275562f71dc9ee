"""One model a file: its objective, its parameters, and the solvers that run it."""

from .auto import Auto
from .base import Model
from .bounded import Bounded
from .lp_lq import LpLq
from .mixed_norm import MixedNorm
from .noise_bound import NoiseBound
from .per_channel import PerChannel
from .poisson import Poisson
from .sparse import Sparse
from .two_component import TwoComponent

MODELS: tuple[type[Model], ...] = (
    Auto,
    Sparse,
    MixedNorm,
    Bounded,
    LpLq,
    NoiseBound,
    Poisson,
    TwoComponent,
)

__all__ = [
    "MODELS",
    "Auto",
    "Bounded",
    "LpLq",
    "MixedNorm",
    "Model",
    "NoiseBound",
    "PerChannel",
    "Poisson",
    "Sparse",
    "TwoComponent",
]
