"""How much memory a job takes."""

import math

from .. import memory
from ..arrays import Shape
from ..cores import threads_for
from ..models import (
    Auto,
    Bounded,
    LpLq,
    MixedNorm,
    Model,
    NoiseBound,
    Poisson,
    Sparse,
    TwoComponent,
)
from ..models.diagnosed import Diagnosed
from ..models.priors import PRIORS
from .job import Job

_SIDE_BY_SIDE_BYTES = 2**31
_MAPS = 4  # Copies for each pixel's variance and weight, and for the prior's stiffness.
_REPLICATING = 10  # Copies that are held while a replicate is solved: the result, its fit and more.


def copies(model: Model, ndim: int) -> float:
    """Peak memory of a run, in copies of the padded image. See the benchmark `memory`."""
    match model:
        case Auto() | TwoComponent():  # The largest of those that Auto chooses.
            return 28 if ndim == 3 else 36
        case Poisson():
            return 23 if PRIORS[model.prior].shape.root else _admm_copies(model.prior, ndim) + 2
        case MixedNorm():
            return 300 if model.solver == "interior-point" else _admm_copies(model.prior, ndim)
        case Bounded():
            return 14 + 2 * ndim if model.solver == "admm" else 32
        case Sparse():
            return {"tmp": 26, "salsa": 26, "split-bregman": 26, "owlqn": 30}.get(model.solver, 20)
        case LpLq():
            framelet = 1 + model.levels * (3**ndim - 1)
            bands = {"framelet": framelet, "identity": 1}.get(model.prior, ndim)
            return 11 + 4.5 * bands + (12 if model.solver.endswith("gks") else 2) * (2 + bands)
        case NoiseBound():
            bands = {"haar": 1 + model.levels * (2**ndim - 1), "l1": 1}.get(model.prior, ndim)
            return 16 + (3.5 if model.prior == "haar" else 2) * bands
    return 36


def _admm_copies(prior: str, ndim: int) -> int:
    """Two arrays for each component of the differences, beside what ADMM always holds."""
    (shape, norm, _), hessian = PRIORS[prior], ndim * (ndim + 1) // 2
    components = {"hessian": hessian, "blend": hessian + ndim}.get(shape.order, ndim)
    return 13 + math.ceil(2.4 * components) + (0 if norm else 4)


def working_bytes(job: Job, shape: Shape) -> float:
    """Peak memory while one block of this shape is solved."""
    replicating = _REPLICATING if job.replicates else 0

    def needed(channel: int) -> float:
        blur, model = job.blur(channel), job.model(channel)
        is_weighed = job.variance is not None or (isinstance(model, Diagnosed) and model.weighs)
        held = copies(model, len(shape)) + replicating + (_MAPS if is_weighed else 0)
        thin = model.has_thin_margin and job.boundary == "unknown"
        pixels = held * (blur.with_thin_margin() if thin else blur).padded_pixels(shape)
        return (pixels + blur.extra_pixels(shape)) * job.precision(channel).itemsize

    return max(map(needed, range(job.channels)))


def bytes_in_one_piece(job: Job) -> float:
    """Peak memory when every plane is solved whole and the result is held."""
    several = math.prod(job.shape) > math.prod(job.plane_shape)
    held = math.prod(job.shape) * (job.dtype.itemsize + 3) * several
    return working_bytes(job, job.plane_shape) + held + replicates_bytes(job, job.shape)


def replicates_bytes(job: Job, shape: Shape) -> int:
    """Of the replicates of a block, and their scatter."""
    return math.prod(shape) * job.dtype.itemsize * (job.replicates + 1) if job.replicates else 0


def planes_at_once(job: Job) -> int:
    """Cores that each take a plane never wait for each other, but each need the memory."""
    count = math.prod(job.shape) // math.prod(job.plane_shape)
    affordable = min(memory.available_bytes() / 4, _SIDE_BY_SIDE_BYTES)
    fitting = int(affordable / working_bytes(job, job.plane_shape))
    return max(min(threads_for(math.prod(job.shape)), count // 2, fitting), 1)
