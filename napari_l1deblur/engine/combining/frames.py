"""What one channel of one exposure shows by itself."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..diagnosis.measurements import Measurements
from ..diagnosis.noise import Noise
from ..diagnosis.pixels.outliers import screened
from ..observation import Excluded, filled
from ..planning.blocks import Block, cut, model_of
from ..planning.job import Job
from ..planning.observe import observe


class Frame(NamedTuple):
    image: Array  # The input's own pixels.
    excluded: Array  # Its outliers are only suspects, until the other exposures have been seen.
    kernel: Array  # In its own pixels.
    level: float  # The median.
    noise: Noise
    variance: Array | None  # A map that was given,
    correlation: float  # and how many times it understates the noise.

    def cleaned(self) -> Array:
        """Above its level, with what is excluded filled in."""
        values, trusted = np.subtract(self.image, self.level, dtype=float), self.excluded == 0
        return (values if trusted.all() else filled(values, trusted)).astype(np.float32)


def frame_of(job: Job, block: Block, saturation: float | None) -> Frame | None:
    """None if no pixel is trusted."""
    if (observation := observe(job, block)) is None:
        return None
    measured, image = Measurements(observation), cut(job, job.image, block)
    saturation = measured.saturation if saturation is None else saturation
    codes = screened(observation, model_of(job, block).outliers, None).excluded
    excluded = np.zeros(image.shape, np.uint8) if codes is None else codes.copy()
    if saturation is not None:
        excluded[(image >= saturation) & np.isin(excluded, (0, Excluded.OUTLIER))] = (
            Excluded.SATURATED
        )
    if excluded.all():
        return None
    usable = image[excluded == 0]
    return Frame(
        image,
        excluded,
        observation.kernel,
        float(np.median(usable[:: usable.size // 200_000 * 2 + 1])),
        measured.noise,
        None if job.variance is None else cut(job, job.variance, block),
        measured.noise_spectrum.correlation,
    )
