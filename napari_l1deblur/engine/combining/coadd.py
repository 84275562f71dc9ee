"""The one image that stands for a series while a model is chosen, and the way back to the series.

With even noise and no binning, the sum of the exposures, each filtered by its own PSF and the
whole made white again, holds all that they know of the scene (Zackay and Ofek 2017). Here the
pilot supplies what that sum lacks: the excluded pixels, the edges, and the aliases of binning.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from ..arrays import Array, central
from ..observation import Observation, filled
from ..operators.blurs.joint import as_recorded
from ..operators.filters import gaussian
from ..operators.kernels import narrowed
from ..operators.transforms import filtered
from ..problem import Problem, ShiftedPoisson
from .grids import binned, repeated
from .pilot import Pilot


class Coadd:
    """``image`` and ``variance`` lie on the fine grid, in the first exposure's units."""

    def __init__(self, pilot: Pilot) -> None:
        self.series = series = pilot.series
        self.kernel = _mean_psf(pilot)
        geometry, dtype = pilot.geometry, pilot.x.dtype
        otf = geometry.transform.eigenvalues(self.kernel.astype(dtype))
        whitening = otf / np.maximum(pilot.power(), np.abs(otf) ** 2).clip(1e-10)
        rest = filtered(geometry.transform, pilot.unexplained(), whitening)[geometry.frame]
        blur = type(pilot.operator)([self.kernel.astype(dtype)], geometry, (1,) * rest.ndim, None)
        scene = blur.forward(pilot.x)[0] + rest
        self._light = gaussian(binned(scene, series.bins), 1.0, truncate=2)
        information = np.zeros(series.shape, dtype)
        for k, codes in enumerate(series.excluded):
            information += (codes == 0) / series.variance(k, self._light)
        self.is_covered = information > 0
        self._variance = series.bin_size / filled(information, self.is_covered)
        unit = float(series.gains[0])
        self._scene = scene
        self.image = scene.astype(float) * unit + series.levels[0]
        self.variance = repeated(self._variance.astype(float), series.bins) * unit**2

    def fitting_all(
        self, problem: Problem[Any, Any], observation: Observation, narrowing: float
    ) -> Problem[Any, Any]:
        """A problem that was posed on this image, with the exposures themselves for its data.

        It takes over the series' arrays, and so can be called once.
        """
        series, bins = self.series, self.series.bins
        unit = float(series.gains[0]) / observation.scale
        # The model has taken its background and its floor off the image, and added to the noise.
        below = binned(self._scene * unit - problem.data, bins)
        doubt = binned(problem.likelihood.variance, bins) / (self._variance * unit**2)
        # Each exposure is scaled to its share of the photons, so that one gain serves all.
        shares = series.shares * series.bin_size
        gain = min(shares * [frame.noise.gain for frame in series.frames] / series.gains)
        data, variance = series.data, np.empty_like(series.data)
        trusted, below = series.excluded == 0, below.astype(data.dtype)
        del series.excluded
        for k, share in enumerate(shares.tolist()):
            own = np.where(trusted[k], series.data[k], self._light)
            data[k] = (own * unit - below) * share * trusted[k]
            variance[k] = series.variance(k, self._light) * doubt * (share * unit) ** 2
            variance[k] += (own - self._light) * (gain * share * unit**2)
        psfs = [narrowed(psf, narrowing) if narrowing else psf for psf in series.psfs]
        kernels = [
            as_recorded(p, f * bins, bins) for p, f in zip(psfs, series.fractions, strict=True)
        ]
        return replace(
            problem,
            operator=series.operator(problem.geometry, kernels, shares, trusted),
            data=data,
            weights=None,
            likelihood=ShiftedPoisson(gain * unit, variance.clip(0, out=variance)),
            start=problem.first(),
        )


def _mean_psf(pilot: Pilot) -> Array:
    """Its OTF is the root mean square of the exposures'."""
    grid = [fft.next_fast_len(n + n // 2, real=True) for n in pilot.widest]
    terms = zip(pilot.series.shares, pilot.kernels, strict=True)
    power = sum(share * np.abs(fft.rfftn(kernel, grid)) ** 2 for share, kernel in terms)
    kernel = central(fft.fftshift(fft.irfftn(np.sqrt(power), grid)), pilot.widest).clip(0)
    return np.asarray(kernel / kernel.sum())
