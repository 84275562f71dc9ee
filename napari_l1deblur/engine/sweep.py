"""Restoring one job at a range of weights."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from . import choices
from .arrays import Array
from .cores import use_cores
from .job import Job
from .models import Auto
from .restore import Callback, Reporter, restore_job

_DOUBLINGS = range(-3, 4)


def sweep(job: Job, callback: Callback | None = None) -> Iterator[tuple[float, float, Array]]:
    """Yield the share done, the value of the model's knob, and the image; sharpest first.

    The range is centred on the value given, or else on the automatic one.
    """
    given = job.models[0]
    automatic = isinstance(given, Auto)
    if isinstance(given, Auto):
        job = replace(job, models=(replace(given, smoothness=0.0),))
    with use_cores():
        job = choices.resolved(job, watch=Reporter(callback, 1).choosing)
    knob = job.models[0].knob
    centres = [getattr(model, knob) for model in job.models]
    if not all(centres):
        raise ValueError(f"These settings have no {knob} above 0 to sweep. Clear or change them.")
    if not automatic:  # The value adopted will be one for all channels.
        centres = [sorted(centres)[len(centres) // 2]] * len(centres)
    for done, doublings in enumerate(_DOUBLINGS, start=1):
        # A noise bound is far more sensitive than a weight.
        factor = 1.04**doublings if knob == "sigma" else 2.0**doublings
        changes: list[dict[str, Any]] = [{knob: centre * factor} for centre in centres]
        models = tuple(replace(m, **change) for m, change in zip(job.models, changes, strict=True))
        value = float(doublings) if automatic else centres[0] * factor
        yield (
            done / len(_DOUBLINGS),
            value,
            restore_job(replace(job, models=models), callback).image,
        )
