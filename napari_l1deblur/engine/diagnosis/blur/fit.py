"""The one test of a PSF: how probable the data are under it (MacKay 1992; Levin et al. 2009).

A crop is restored under x ≥ 0. A PSF that is too wide cannot fit it. One that is too narrow fits as
well, but only with a scene that is less probable, since that must supply the missing blur.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays import Array, window
from ...observation import Observation
from ...operators.operator import Blur
from ...problem import Pooled, ShiftedPoisson
from ...solvers.loop import Steps
from ...solvers.photons.counts import Counts
from ...solvers.photons.root_lbfgs import root_lbfgs
from ..background import estimate_background
from ..crops import TRIAL_PIXELS, busiest_region
from ..evidence import Choice, PriorShape, evidence_weight
from ..measurements import Measurements
from ..noise import Noise

# Good's roughness, which is convex, so that what tells two PSFs apart is not the solver's luck.
_PRIOR = PriorShape("blend", root=True, factor=1.1, flat=0.1, rounds=(4, 5, 8, 26))
_GOING_ON = (4, 16)


class _Restored(NamedTuple):
    cost: float  # The negative log probability of the data, given the PSF alone.
    freedom: float
    choice: Choice
    image: Array  # With its margin, in the image's units.
    corner: Array  # Where the crop begins in it.


class Judge:
    """Scores PSFs on one crop, against the first that it is shown. Lower is better.

    A wide PSF is slow to converge, and would lose by that alone. So the first is solved at length,
    and every trial goes on from there.
    """

    def __init__(self, measured: Measurements) -> None:
        part, _ = measured.clean
        inner = busiest_region(part, TRIAL_PIXELS[part.data.ndim])
        self.crop, self.noise = part.crop(inner).astype(np.float32), measured.noise
        self._pilot: _Restored | None = None
        self._unit = 0.0

    def fit(self, blur: Blur) -> float:
        """In hundredths of the first's freedom, since the model's errors grow with that."""
        pilot = self._pilot = self._pilot or _restored(blur, self.crop, self.noise, None)
        cost = _restored(blur, self.crop, self.noise, pilot).cost - pilot.cost
        # What the first still gains by going on shows how far from settled all the trials are.
        self._unit = self._unit or max(pilot.freedom / 100, -cost / 3, 1.0)
        return cost / self._unit


def _restored(blur: Blur, crop: Observation, noise: Noise, pilot: _Restored | None) -> _Restored:
    level = estimate_background(crop.image, blur.kernel, noise).level
    crop = replace(crop, blur=blur.with_thin_margin())
    variance = noise.variance_at(crop.image) * (1 if crop.variance is None else crop.variance)
    crop = crop.less(level - np.asarray(crop.background))
    data, variance = crop.data.astype(np.float32), (variance / crop.scale**2).astype(np.float32)
    crop, likelihood = replace(crop, data=data), ShiftedPoisson(noise.gain / crop.scale, variance)
    problem = crop.posed_in_counts(data, likelihood, None, None)

    def solve(choice: Choice, start: Array | None) -> Steps:
        root = crop.scale**0.5
        prior = Pooled(choice.weight * root, 1.0, choice.epsilon / root, root=True)
        return root_lbfgs(replace(problem, prior=prior, start=start))  # type: ignore[arg-type]

    geometry, start = crop.operator.geometry, None
    corner = np.array([span.start for span in geometry.frame_in_domain])
    if pilot is not None:
        image = window(pilot.image, pilot.corner - corner, geometry.domain)
        least = 0.03 * float(np.median(variance)) ** 0.5  # A root of 0 would never move.
        start = pilot.choice, ((image - level) / crop.scale).clip(least).astype(np.float32)
    prior = _PRIOR if pilot is None else _PRIOR._replace(rounds=_GOING_ON)
    found = evidence_weight(crop, prior, ndimage.gaussian_filter(variance, 1.5), solve, start=start)
    # Each of the effective unknowns has taken a half off the misfit.
    cost = Counts(problem).evaluate(found.x)[0] + found.freedom / 2 + found.occam
    image = found.x.astype(float) * crop.scale + level
    return _Restored(cost, found.freedom, found.choice, image, corner)
