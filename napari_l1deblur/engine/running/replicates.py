"""Restoring a block again as other exposures might have recorded it: a parametric bootstrap."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, along
from ..diagnosis.measurements import Measurements
from ..diagnosis.noise import estimate_noise
from ..exposures import Exposures, NoiseModel
from ..models import Model, NoiseBound
from ..observation import Observation
from ..operators.filters import gaussian
from ..planning.blocks import Block, channel_of, uncut
from ..planning.in_parts import couples_tiles, on_schedule
from ..planning.job import Job
from ..schedule import UNSCHEDULED, Schedule
from ..solvers import loop
from .assemble import image_of
from .progress import Progress

# The share of the iterations that a replicate takes if it starts from the minimiser, and their
# least number. Fewer leave the darkest places too calm.
_SHARE, _FEWEST = 0.4, 12
# The solver is slow to move what is near 0, so that start is at least this share of the noise.
_LIFT = 0.5


class Fit(NamedTuple):
    """What replicates need of a block's own run."""

    screened: Observation  # Without its bad pixels, and not yet prepared for the model.
    predicted: Array  # Its data as the minimiser predicts them.
    start: Array  # The minimiser without its points, in the image's units.
    iterations: int
    weight: float | None  # Of the prior, in the image's units, if the solver found its own.

    @classmethod
    def of(
        cls, screened: Observation, prepared: Observation, floor: Array | float, run: loop.Run
    ) -> "Fit":
        assert run.minimiser is not None
        smooth, spots = run.minimiser.x, run.minimiser.spots
        x = smooth if spots is None else smooth + spots.image(smooth.shape, smooth.dtype)
        predicted = (prepared.operator.forward(x) + floor) * (prepared.scale / screened.scale)
        predicted += (prepared.background - screened.background) / screened.scale
        weight = run.weight and run.weight * prepared.scale
        return cls(screened, predicted, smooth * prepared.scale, len(run.history), weight)


def replicates_of(
    job: Job, block: Block, model: Model, fit: Fit, schedule: Schedule | None, progress: Progress
) -> Iterator[Array]:
    """Each in the image's units and order of axes. They end early if the run is stopped."""
    noise = _noise_of(job, block, fit.screened)
    exposures, places = Exposures(fit.screened, fit.predicted, noise), _places(job, block)
    start = None
    if isinstance(model, NoiseBound) and couples_tiles(model) and fit.weight:
        model = replace(model, weight=fit.weight)  # A replicate holds more noise than the bound.
    # Where stopping early is what holds the noise down, a replicate must start as the run did.
    if model.has_thin_margin and model.solver != "richardson-lucy":
        start = fit.start
        iterations = max(round(_SHARE * fit.iterations), min(fit.iterations, _FEWEST))
        model = on_schedule(model, iterations)
    del fit
    course = (schedule or UNSCHEDULED)._replace(strides=())  # They suit the run's own start alone.

    def restored(number: int) -> Array:
        exposure = exposures.drawn(number, places)
        observation, first = model.prepare(exposure), None
        if start is not None:
            first = _raised(start, model, observation, exposures, exposure) / observation.scale
        steps = model.steps(observation, first, course.for_scale(observation.scale, model.degree))
        watch = partial(progress.of_replicate(number + 1).solving, model, job.axes, observation)
        found = loop.run(steps, model.tol, model.max_iter, watch).solution
        return uncut(job, image_of(job, model, observation, found))

    for number in range(job.replicates):
        if not progress.stopped.is_set():
            yield restored(number)


def _raised(
    start: Array, model: Model, prepared: Observation, exposures: Exposures, exposure: Observation
) -> Array:
    """A run ends with some of the noise that its start had, and so must a replicate."""
    fresh = prepared.operator.geometry.unknown_like(exposures.noise_in(exposure))
    start, least = start + gaussian(fresh, 1.0, truncate=2), _LIFT * exposures.typical_noise
    return start.clip(0) + least if model.has_components else start.clip(least)


def _noise_of(job: Job, block: Block, screened: Observation) -> NoiseModel:
    assert job.replication is not None
    model = job.replication.noises[channel_of(job, block)]
    if model is None:  # The channel's samples were all blank.
        return NoiseModel.of(Measurements(screened))
    if not job.replication.by_plane or screened.sigma is not None:
        return model
    return model._replace(noise=estimate_noise(screened.image, screened.trusted, model.spectrum))


def _places(job: Job, block: Block) -> list[Array]:
    """Terms that sum to each pixel's index in the whole image."""
    assert job.replication is not None
    whole, terms = job.replication.whole or job.shape, []
    corner = job.replication.corner or (0,) * len(whole)
    for axis, index in enumerate(block):
        own = np.arange(index.start, index.stop) if isinstance(index, slice) else np.array([index])
        steps = (own + corner[axis]) % whole[axis] * math.prod(whole[axis + 1 :])
        terms.append(along(steps, job.axes.index(axis) if axis in job.axes else 0, len(job.axes)))
    return terms


def scatter(replicates: Array) -> Array:
    """Their standard deviation, without a second array of their size."""
    mean = replicates.mean(axis=0, dtype=float)
    squares = sum((each - mean) ** 2 for each in replicates)
    return np.asarray(np.sqrt(squares / (len(replicates) - 1)), replicates.dtype)
