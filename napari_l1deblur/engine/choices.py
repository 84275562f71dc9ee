"""Making a job's automatic choices: once for a time series, and anew for each channel."""

import math
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .job import Block, Job, nothing_trusted
from .models import Model
from .observation import Observation
from .selection.survey import Survey, Watch

_CANDIDATES = 5
_MOST_CHANNELS = 6
_UNLIKE = 1.5
_NOTICEABLE_OUTLIERS = 10
_LEAVE_OUTLIERS_OUT = (
    "Some pixels look hot or dead, and were fitted like the rest. "
    "To leave them out, set the expert option outliers."
)


def resolved(
    job: Job,
    blocks_of: Callable[[Block], list[Block]] | None = None,
    watch: Watch | None = None,
) -> Job:
    """The job with no automatic choice left. ``blocks_of`` cuts a plane that is too large."""
    estimating = isinstance(job.background, str)
    coupled = blocks_of is not None and any(model.couples_tiles for model in job.models)
    if not estimating and not coupled and all(model.is_resolved for model in job.models):
        return job
    blocks = [part for plane in job.planes() for part in (blocks_of or _whole)(plane)]
    if job.channel_axis is None:
        job = replace(job, channel_axis=_unlike_axis(job, blocks))
    models, levels, outliers = [], [], 0
    for channel in range(job.channels):
        own = [block for block in blocks if job.channel(block) == channel]
        model, level, fitted = _choose(job, own, estimating, blocks_of is not None, watch)
        outliers += fitted
        models.append(model)
        levels.append(level)
    known = [model for model in models if model is not None]
    if not known:
        raise nothing_trusted()
    job = job.with_choices([model or known[0] for model in models], levels)
    return replace(job, advice=_LEAVE_OUTLIERS_OUT) if outliers >= _NOTICEABLE_OUTLIERS else job


def _whole(plane: Block) -> list[Block]:
    return [plane]


def _choose(
    job: Job, blocks: list[Block], estimating: bool, tiled: bool, watch: Watch | None
) -> tuple[Model | None, float, int]:
    """The resolved model, the background, and how many outliers the model is seen to fit."""
    ranked = _by_contrast(job, blocks)
    if not ranked:
        return None, 0.0, 0
    # The weight matters where there is structure; tiles of empty sky say nothing about it.
    block, seen = ranked[-1 if tiled else len(ranked) // 2]
    given, level = job.model_of(block), 0.0
    fits_outliers = not given.resists_outliers and job.sampling is None
    survey = Survey(seen or _observed(job, block), watch, fits_outliers)
    if estimating:
        # A level too high for any plane would clip that plane, so the lowest is taken.
        others = (Survey(s or _observed(job, b)).background.level for b, s in ranked if b != block)
        level = min([given.background(survey), *others])
        survey.subtract(level)
    model = given if given.is_resolved else given.resolve(survey)
    if tiled and model.couples_tiles:
        model = model.for_tiles(survey, survey.whole.data.size / math.prod(job.plane_shape))
    whole = job.model(job.channel(block))
    arrays: dict[str, Any] = {
        f.name: getattr(whole, f.name) for f in fields(whole) if np.ndim(getattr(whole, f.name))
    }
    return replace(model, **arrays) if arrays else model, level, survey.outliers_noticed


def _observed(job: Job, block: Block) -> Observation:
    seen = job.observe(block)
    assert seen is not None
    return seen


def spread_out(blocks: list[Block]) -> Iterator[Block]:
    """Every block once, in an order of which any beginning covers the whole evenly."""
    golden = (np.arange(len(blocks)) * 0.618034 + 0.5) % 1
    yield from (blocks[i] for i in np.argsort(np.argsort(golden)))


def _by_contrast(job: Job, blocks: list[Block]) -> list[tuple[Block, Observation | None]]:
    """A few usable blocks from dull to vivid; a lone one comes with its observation."""
    found: list[tuple[float, Block]] = []
    for block in spread_out(blocks):
        seen = job.observe(block)
        if seen is None:
            continue
        if len(blocks) == 1:
            return [(block, seen)]
        found.append((float(seen.data.std()) * seen.scale, block))
        if sum(contrast > 0 for contrast, _ in found) == _CANDIDATES:
            break
    varied = [pair for pair in found if pair[0] > 0] or found[:1]
    return [(block, None) for _, block in sorted(varied, key=lambda pair: pair[0])]


def _unlike_axis(job: Job, blocks: list[Block]) -> int | None:
    """A short axis along which brightness or noise jumps, as between channels but not frames."""
    middle = blocks[len(blocks) // 2]
    for axis in reversed(range(len(job.shape))):
        if axis in job.axes or not 1 < job.shape[axis] <= _MOST_CHANNELS or job.sampling:
            continue
        traits = []
        for index in range(job.shape[axis]):
            seen = job.observe((*middle[:axis], index, *middle[axis + 1 :]))
            if seen is not None:
                grain = np.abs(np.diff(seen.data.reshape(-1))).mean()
                traits.append(seen.scale * np.array([seen.data.std(), grain]))
        for before, after in zip(traits, traits[1:], strict=False):
            if (np.maximum(before, after) > _UNLIKE * np.minimum(before, after)).any():
                return axis
    return None
