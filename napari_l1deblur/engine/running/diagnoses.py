"""Gathering each channel's diagnosis from the stages of a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..cores import use_cores
from ..diagnosis.measurements import Measurements
from ..diagnosis.record import Diagnosis, Findings, diagnosed
from ..models import Model
from ..notes import Applied, PSFOrigin
from ..planning.job import Job
from .audit import AuditCrop

# A model's fields that act before the fit, and those of the finishing stage.
PREPARING = ("outliers", "saturation", "floor", "narrowing", "psf_error")
FINISHING = ("add_residual", "keep_flux", "sieve", "softening", "resolution")


def applied(model: Model, names: tuple[str, ...]) -> tuple[Applied, ...]:
    values = {name: getattr(model, name, None) for name in names}
    if "keep_flux" in names and model.has_components:
        values["keep_flux"] = not model.add_residual
    return tuple(Applied(name, value) for name, value in values.items() if value)


def diagnoses(job: Job, excluded: Array, samples: Mapping[int, AuditCrop]) -> tuple[Diagnosis, ...]:
    """Where no choice needed the noise, it is measured now, on the crop kept for the audit."""
    origins = [note for note in job.notes if isinstance(note, PSFOrigin)] or [PSFOrigin("given")]

    def of(channel: int) -> Diagnosis:
        def own(values: Any) -> Array:
            at, values = job.channel_axis, np.array(values, copy=None, ndmin=len(job.shape))
            return np.asarray(values if at is None else values.take(channel, at, mode="wrap"))

        noise, notes = job.findings[channel] if job.findings else Findings()
        if noise is None and channel in samples:
            noise = Measurements(samples[channel].observation).noise
        found = Findings(noise, notes + applied(job.model(channel), PREPARING + FINISHING))
        origin = min(origins, key=lambda o: 0 if o.channel is None else abs(o.channel - channel))
        level = np.nanmean(own(job.background)) if np.ndim(job.background) else job.background
        return diagnosed(job.blur(channel).kernel, origin, found, float(level), own(excluded))

    with use_cores():
        return tuple(map(of, range(job.channels)))
