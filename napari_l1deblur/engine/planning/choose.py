"""Making a job's automatic choices: once for a time series, and anew for each channel."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Shape
from ..axes import MOST_CHANNELS
from ..diagnosis.crops import core_shape, crop_shape
from ..diagnosis.measurements import Measurements
from ..diagnosis.reading import NoiseSpectrum
from ..diagnosis.record import Findings
from ..exposures import NoiseModel
from ..models import Model, NoiseBound
from ..notes import Fact
from ..observation import Observation
from ..rules.trial import Trial, Watch
from .blocks import Block, channel_of, cut, model_of, planes, region_of, spread_out, tiles
from .check import nothing_trusted
from .in_parts import couples_tiles, for_tiles
from .job import Job
from .observe import exclusions, observe

_CANDIDATES, _MOST_CANDIDATES = 5, 16  # The latter covers any plane that is solved in one piece.
_SAMPLE_PIXELS = 2**21
_UNLIKE = 1.5
_NOTICEABLE_OUTLIERS = 10


class _Chosen(NamedTuple):
    model: Model | None  # None for a channel with no usable pixel.
    background: float = 0.0
    findings: Findings = Findings()
    noise: NoiseModel | None = None  # For replicates.


class _OfCoadd(Measurements):
    """Bad pixels and the noise's correlation were measured in the exposures."""

    @cached_property
    def saturation(self) -> None:
        return None

    @cached_property
    def outliers(self) -> Array:
        return np.zeros(self.whole.data.shape, bool)

    @cached_property
    def inpainted(self) -> Observation:
        return self.whole

    @cached_property
    def noise_spectrum(self) -> NoiseSpectrum:
        return NoiseSpectrum()


def choose(job: Job, watch: Watch | None = None, *, in_parts: bool = False) -> Job:
    """The job with no automatic choice left.

    The choices for large planes come from samples, so that they do not depend on the tiling.
    If the planes are to be solved ``in_parts``, nothing in the models couples distant pixels.
    """
    couples = any(map(couples_tiles, job.models))
    estimating = isinstance(job.background, str)
    measures = estimating or (couples and in_parts) or job.replicates
    if not measures and all(model.is_resolved for model in job.models):
        return job
    if job.is_local:
        job = replace(job, models=tuple(model.to_measure() for model in job.models))
    blocks = tiles(job, job.plane_shape if couples and not in_parts else sample_shape(job))
    if job.channel_axis is None and job.is_local:
        job = replace(job, channel_axis=_unlike_axis(job, blocks))
    chosen = [
        _for_channel(job, [b for b in blocks if channel_of(job, b) == channel], in_parts, watch)
        for channel in range(job.channels)
    ]
    known = [each.model for each in chosen if each.model is not None]
    if not known:
        raise nothing_trusted()
    models = [each.model or known[0] for each in chosen]
    shared = all(model.is_same_as(models[0]) for model in models[1:])
    findings = tuple(each.findings for each in chosen)
    job = replace(job, models=tuple(models[:1] if shared else models), findings=findings)
    if job.replication:
        is_series = len(planes(job)) > job.channels and sample_shape(job) == job.plane_shape
        noises, by_plane = tuple(each.noise for each in chosen), is_series and not in_parts
        job = replace(job, replication=job.replication._replace(noises=noises, by_plane=by_plane))
    if not estimating:
        return job
    levels = [each.background for each in chosen]
    shape = [len(levels) if a == job.channel_axis else 1 for a in range(len(job.shape))]
    return replace(job, background=levels[0] if len(levels) == 1 else np.reshape(levels, shape))


def sample_shape(job: Job) -> Shape:
    """Of the blocks that stand for a large plane. They divide it evenly, and leave no sliver."""
    plane = job.plane_shape
    if not job.is_local:
        return plane
    cores = [core_shape(job.blur(channel).kernel) for channel in range(len(job.blurs))]
    most = crop_shape(plane, tuple(np.max(cores, axis=0).tolist()), _SAMPLE_PIXELS)
    return tuple(math.ceil(n / math.ceil(n / m)) for n, m in zip(plane, most, strict=True))


def _for_channel(job: Job, blocks: list[Block], in_parts: bool, watch: Watch | None) -> _Chosen:
    ranked = _by_contrast(job, blocks)
    if not ranked:
        return _Chosen(None)
    # The weight matters where there is structure; tiles of empty sky say nothing about it.
    block, observation = ranked[-1 if _per_plane(job, blocks[0]) > 1 else len(ranked) // 2]
    given, level = model_of(job, block), 0.0
    stand_ins = blocks if isinstance(job.image, np.ndarray) else [b for b, _ in ranked]
    brightest = partial(_brightest, job, stand_ins, block)
    measured = (_OfCoadd if job.refits else Measurements)(
        observation or _observed(job, block), brightest
    )
    wanted = given.estimates_background or not job.background_is_open
    if estimating := wanted and isinstance(job.background, str):
        # A level too high for any plane would clip that plane, so the lowest is taken.
        others = (s or _observed(job, b) for b, s in ranked if b != block)
        level = min([given.background(measured), *map(measured.level_of, others)])
    trial = Trial(measured, level, not given.resists_outliers and job.is_local, watch)
    model, notes = (given, ()) if given.is_resolved else given.choose(trial)
    if in_parts and isinstance(model, NoiseBound) and couples_tiles(model):
        model = for_tiles(model, trial, measured.whole.data.size / math.prod(job.plane_shape))
    model = replace(model, **job.model(channel_of(job, block)).arrays())
    noise = NoiseModel.of(measured) if job.replicates else None
    if given.is_resolved and not estimating:
        return _Chosen(model, noise=noise)
    if trial.fitted_outliers.size >= _NOTICEABLE_OUTLIERS:
        notes = (*notes, Fact.OUTLIERS_FITTED)
    return _Chosen(model, level, Findings(measured.noise, notes), noise)


def _brightest(job: Job, blocks: list[Block], measured: Block) -> Observation | None:
    """Of the block with the highest pixels, unless it is the one that is measured already."""

    def height(block: Block) -> tuple[float, int]:
        values = cut(job, job.image, block)
        values = values[exclusions(job, block, values) == 0]
        top = values.max() if values.size else -np.inf
        return float(top), int(np.sum(values == top))  # More clipped pixels show the level better.

    block = max(blocks, key=height) if len(blocks) > 1 and job.is_local else measured
    return None if block == measured else observe(job, block)


def _per_plane(job: Job, first: Block) -> int:
    spans = zip(job.plane_shape, region_of(job, first), strict=True)
    return math.prod(math.ceil(n / span.stop) for n, span in spans)


def _observed(job: Job, block: Block) -> Observation:
    observation = observe(job, block)
    assert observation is not None
    return observation


def _by_contrast(job: Job, blocks: list[Block]) -> list[tuple[Block, Observation | None]]:
    """A few usable blocks from dull to vivid; a lone one comes with its observation."""
    found: list[tuple[float, Block]] = []
    wanted = min(max(_per_plane(job, blocks[0]), _CANDIDATES), _MOST_CANDIDATES)
    for block in spread_out(blocks):
        observation = observe(job, block)
        if observation is None:
            continue
        if len(blocks) == 1:
            return [(block, observation)]
        found.append((observation.deviation, block))
        if sum(contrast > 0 for contrast, _ in found) == wanted:
            break
    varied = [pair for pair in found if pair[0] > 0] or found[:1]
    return [(block, None) for _, block in sorted(varied, key=lambda pair: pair[0])]


def _unlike_axis(job: Job, blocks: list[Block]) -> int | None:
    """A short axis along which brightness or noise jumps, as between channels but not frames."""
    middle = blocks[len(blocks) // 2]
    for axis in reversed(range(len(job.shape))):
        if axis in job.axes or not 1 < job.shape[axis] <= MOST_CHANNELS:
            continue
        traits = []
        for index in range(job.shape[axis]):
            observation = observe(job, (*middle[:axis], index, *middle[axis + 1 :]))
            if observation is not None:
                grain = np.abs(np.diff(observation.data.reshape(-1))).mean()
                traits.append(observation.scale * np.array([observation.data.std(), grain]))
        for before, after in zip(traits, traits[1:], strict=False):
            if (np.maximum(before, after) > _UNLIKE * np.minimum(before, after)).any():
                return axis
    return None
