"""How much memory a job takes."""

import math

from .arrays import Shape
from .job import Job


def working_bytes(job: Job, shape: Shape) -> float:
    """Peak memory while one block of this shape is solved."""
    maps = 0 if job.variance is None else 4

    def needed(channel: int) -> float:
        response, copies = job.response(channel), job.model(channel).copies(len(shape)) + maps
        lean = job.model(channel).is_lean and job.boundary == "unknown"
        pixels = copies * (response.lean() if lean else response).padded_pixels(shape)
        return (pixels + response.extra_pixels(shape)) * job.precision(channel).itemsize

    return max(map(needed, range(job.channels)))


def bytes_in_one_piece(job: Job) -> float:
    """Peak memory when every plane is solved whole and the result is held."""
    several = math.prod(job.shape) > math.prod(job.plane_shape)
    held = math.prod(job.shape) * (job.dtype.itemsize + 2) * several
    return working_bytes(job, job.plane_shape) + held
