"""Reading one block of a job."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..diagnosis.pixels.border import empty_border
from ..inputs import has_variance
from ..observation import Excluded, Observation
from .blocks import Block, channel_of, cut, region_of
from .job import Job


def observe(job: Job, block: Block) -> Observation | None:
    """None if no pixel of the block is trusted."""
    channel = channel_of(job, block)
    blur, dtype = job.blur(channel), job.precision(channel)
    image, samples = blur.recorded(cut(job, job.image, block))
    background, excluded = background_of(job, block), exclusions(job, block, image)
    if isinstance(background, np.ndarray):
        background = np.nan_to_num(background, posinf=0, neginf=0)
    trusted = excluded == 0
    if not trusted.any():
        return None
    empty = None
    if job.model(channel).empty_border and samples is None:
        empty = empty_border(image == 0)
        if (trusted & ~empty).any():
            excluded[trusted & empty] = Excluded.EMPTY_BORDER
            trusted &= ~empty
    observation = Observation.of(
        image,
        None if trusted.all() else np.ascontiguousarray(trusted),
        blur.restricted(region_of(job, block)),
        job.boundary if image.shape == job.plane_shape else "unknown",
        dtype,
        background,
    )
    if not trusted.all():
        observation = replace(observation, excluded=excluded)
    if empty is not None and empty.any():
        observation = replace(observation, empty=empty)
    if samples is not None:
        sigma = observation.scale * blur.noise(samples / observation.scale)
        return replace(
            observation, samples=(samples / observation.scale).astype(dtype), sigma=sigma
        )
    if job.variance is None:
        return observation
    variance = cut(job, job.variance, block)
    median = float(cut(job, job.median_variance, block).flat[0])
    # Beyond this range a weight is lost to rounding, or drowns all the others in it.
    relative = np.where(trusted, variance / median, 1).clip(1e-8, 1e16).astype(dtype, order="C")
    return replace(observation, variance=relative, sigma=median**0.5)


def exclusions(job: Job, block: Block, image: Array) -> Array:
    """The ``Excluded`` codes that follow from the arguments alone."""
    excluded = np.zeros(image.shape, np.uint8)
    if job.variance is not None:
        excluded[~has_variance(cut(job, job.variance, block))] = Excluded.NO_VARIANCE
    if job.mask is not None:  # A masked entry of the mask is NaN.
        excluded[~(np.abs(cut(job, job.mask, block)) > 0)] = Excluded.MASKED
    excluded[~(np.isfinite(image) & np.isfinite(background_of(job, block)))] = Excluded.NOT_FINITE
    return excluded


def background_of(job: Job, block: Block) -> Array | float:
    """A block's background; 0 while it has yet to be estimated."""
    if isinstance(job.background, str):
        return 0.0
    if isinstance(job.background, float):
        return job.background
    piece = cut(job, job.background, block)
    return piece.astype(np.float64) if any(piece.strides) else float(piece.flat[0])
