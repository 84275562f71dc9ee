"""From finished solutions to the layers and figures of a result, in the image's units."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Region, window
from ..diagnosis.crops import busiest_region
from ..diagnosis.pixels.border import unexposed
from ..finishing.resolution import beyond_finest
from ..models import Auto, Model, PerChannel
from ..notes import Chose, Ended, Note
from ..observation import Excluded, Observation
from ..operators.kernels import recorded_share
from ..planning.blocks import Block, channel_of, cut, model_of, planes, region_of, uncut
from ..planning.check import nothing_trusted
from ..planning.job import Job
from ..planning.observe import background_of, exclusions
from ..planning.recipe import Recipe
from ..planning.reuse import recorded
from ..solvers.loop import HISTORY, Run, Solution
from .audit import AuditCrop
from .result import Restoration

# Of the crop on which a result is audited, by the number of axes.
_SAMPLE_PIXELS = {1: 2**16, 2: 2**17, 3: 2**18}


class Solved(NamedTuple):
    observation: Observation  # As it was fitted.
    run: Run
    light: tuple[float, float]  # Above the background: in the input, and in its outliers.
    replicates: Iterable[Array] = ()  # Each is solved when it is asked for.


class Part(NamedTuple):
    """One block of a result."""

    # The image, the negative pixels, the active set, the excluded pixels and perhaps the points.
    layers: tuple[Array, ...]
    history: Array = np.zeros(0, HISTORY)
    converged: bool = False
    ending: Ended = Ended("")
    sample: AuditCrop | None = None
    replicates: Iterable[Array] = ()


def of_block(job: Job, block: Block, solved: Solved) -> Part:
    observation, run, _, replicates = solved
    model, frame = model_of(job, block), observation.operator.geometry.frame_in_domain
    history = run.history.copy()
    history["objective"] *= observation.scale**model.degree
    history["residual"] *= observation.scale
    x = model.confine(run.solution.x[frame] * observation.scale)
    image = image_of(job, model, observation, run.solution)
    points = _no_points(job, image)
    if points and run.solution.points is not None:
        points[0][...] = run.solution.points[frame] * observation.scale
    negative, active = x < 0, run.solution.active_set[frame]
    if observation.empty is not None:
        for layer in (negative, active, *points):
            layer[observation.empty] = 0
    excluded = np.zeros(x.shape, np.uint8) if observation.excluded is None else observation.excluded
    layers = tuple(uncut(job, each) for each in (image, negative, active, excluded, *points))
    ending = Ended(run.message, run.stopped)
    return Part(layers, history, run.converged, ending, _sample(job, block, solved, x), replicates)


def image_of(job: Job, model: Model, observation: Observation, found: Solution) -> Array:
    """In the image's units, with its background and its blanks."""
    x = model.confine(found.x[observation.operator.geometry.frame_in_domain] * observation.scale)
    image = (x + observation.background).astype(job.dtype, copy=False)
    if observation.empty is not None:
        image[observation.empty] = 0
    if model.empty_border and observation.excluded is not None:
        image[unexposed(observation.excluded == Excluded.NOT_FINITE, observation.kernel)] = np.nan
    return image


def untouched(job: Job, block: Block) -> Part:
    """A block left as it was, after no iteration."""
    image = cut(job, job.image, block).real.astype(job.dtype)
    masks = np.zeros(image.shape, bool), np.zeros(image.shape, np.uint8)
    layers = image, *masks, exclusions(job, block, image), *_no_points(job, image)
    return Part(tuple(uncut(job, layer) for layer in layers))


def _no_points(job: Job, like: Array) -> list[Array]:
    return [np.zeros(like.shape, job.dtype)] if has_components(job) else []


def has_components(job: Job) -> bool:
    return any(model.has_components for model in job.models)


def light_of(observation: Observation, data: Array) -> float:
    """The sum of scaled values, in the image's units, outside the empty border."""
    counted = True if observation.empty is None else ~observation.empty
    return observation.scale * float(np.sum(data, dtype=float, where=counted))


def _sample(job: Job, block: Block, solved: Solved, x: Array) -> AuditCrop:
    """It holds the PSF as given, and light is counted from the job's background."""
    given, observation = job.blur(channel_of(job, block)), solved.observation
    given = given.restricted(region_of(job, block))
    raised = observation.background - background_of(job, block)
    after = light_of(observation, (x + raised) / observation.scale)
    region = busiest_region(observation, _SAMPLE_PIXELS[x.ndim])
    crop = replace(observation, blur=given).crop(region).astype(np.float32)
    return AuditCrop(
        crop,
        (x[region] / observation.scale).astype(np.float32),
        _blurred_again(solved, crop, region) if given.is_local else crop.data,
        beyond_finest(model_of(job, block).resolution or 0.0),
        np.array([*solved.light, after]),
        1 - float(recorded_share(given.kernel, x.shape).mean()),
    )


def _blurred_again(solved: Solved, crop: Observation, region: Region) -> Array:
    """With the light around the crop, of which a widefield stack's margin holds much."""
    x, whole = solved.run.solution.x, solved.observation.operator.geometry
    blur = crop.blur.with_thin_margin().operator(crop.data.shape, crop.boundary, crop.data.dtype)
    corner = [
        frame.start + part.start - own.start
        for frame, part, own in zip(
            whole.frame_in_domain, region, blur.geometry.frame_in_domain, strict=True
        )
    ]
    return blur.forward(window(x, corner, blur.geometry.domain).astype(np.float32))


def of_planes(given: Job, job: Job, parts: list[Part], layers: Sequence[Array]) -> Restoration:
    """All planes together; ``job`` is ``given`` with its choices."""
    solved = [part for part in parts if part.sample]
    if not solved:
        raise nothing_trusted()
    last = next((part for part in solved[::-1] if not part.converged), solved[-1])
    ending = replace(last.ending, planes_left=len(parts) - len(solved))
    history = _combined_history([part.history for part in solved])
    by_channel: dict[int, list[AuditCrop]] = {}
    for plane, part in zip(planes(job), parts, strict=True):
        if part.sample:
            by_channel.setdefault(channel_of(job, plane), []).append(part.sample)
    # Of each channel, the plane with the most light speaks for the rest.
    samples = {
        channel: max(own, key=lambda s: s.light[0])._replace(
            light=np.sum([s.light for s in own], 0)
        )
        for channel, own in by_channel.items()
    }
    image, negative, active, excluded, points = (*layers, None)[:5]
    return Restoration(
        *(image, negative, active, excluded, points),
        recipe_of(job),
        notes_of(given, job, ending),
        replace(job, image=image, mask=None, variance=None),  # So that the input can be freed.
        len(history),
        last.converged,
        history,
        samples,
    )


def notes_of(given: Job, job: Job, ending: Note) -> tuple[Note, ...]:
    level = job.background if isinstance(job.background, float) else None
    chose = [Chose(job.models, level)] if any(isinstance(m, Auto) for m in given.models) else []
    return (*job.notes, *chose, ending, *(note for each in job.findings for note in each.notes))


def recipe_of(job: Job) -> Recipe:
    model: Model | PerChannel = job.models[0]
    if job.channel_axis is not None and len(job.models) > 1:
        model = PerChannel(job.channel_axis, job.models)
    psfs = [blur.psf for blur in job.blurs]
    psf, channel_axis = (psfs, job.channel_axis) if len(psfs) > 1 else (psfs[0], None)
    # Counted from the end, the axes also fit a series of such images.
    axes = tuple(axis - len(job.shape) for axis in job.axes)
    made_for, dtype = recorded(job.made_for, job.background), job.dtype.name
    return Recipe(psf, model, job.boundary, axes, channel_axis, job.background, dtype, made_for)


def _combined_history(histories: Sequence[Array]) -> np.recarray:
    """The history of independent planes as of one problem; a finished plane keeps its values."""
    combined = np.zeros(max(map(len, histories)), HISTORY)
    for history in histories:
        held = history[np.minimum(np.arange(len(combined)), len(history) - 1)]
        combined["objective"] += held["objective"]
        combined["residual"] = np.hypot(combined["residual"], held["residual"])
        combined["seconds"] += held["seconds"]
        combined["inner_iterations"][: len(history)] += history["inner_iterations"]
    return combined.view(np.recarray)
