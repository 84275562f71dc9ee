"""Fitting a Gaussian to each of many peaks at once, for their places and shapes."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...operators.kernels import FWHM_IN_SIGMAS
from ...optics.grid import offsets
from .. import thresholds

_NARROWEST = 1.0  # A pixel's own width. Only a hot pixel or a cosmic ray is narrower.
_STEPS = 12


@dataclass(frozen=True)
class PeakFits:
    """A row for each spot. Lengths are in pixels."""

    places: Array
    heights: Array
    widths: Array  # The FWHM along each axis, through the peak.
    skews: Array  # How y and x go together, from -1 to 1.
    errors: Array  # The standard error of the widths, as a share.

    @property
    def shapes(self) -> Array:
        """Coordinates in which a step of 0.01 changes some width by about 1%."""
        return np.column_stack([np.log(self.widths), self.skews / 2**0.5])

    def __getitem__(self, rows: Array) -> "PeakFits":
        return PeakFits(**{name: values[rows] for name, values in vars(self).items()})

    def brightest(self, count: int) -> "PeakFits":
        return self[np.argsort(-self.heights, kind="stable")[:count]]

    def sizes_over(self, widths: Array) -> Array:
        """The logarithm of each one's lateral width over these."""
        return np.asarray(np.log(self.widths / widths)[:, -2:].mean(axis=1))


def gaussians(scaled: list[Array], skews: Array | float) -> Array:
    """With height 1, given each axis's distance from the centre in standard deviations."""
    return np.exp(skews * scaled[-2] * scaled[-1] - sum(u**2 for u in scaled) / 2)


def declines(scaled: list[Array], skews: Array | float) -> list[Array]:
    """How fast the logarithm of :func:`gaussians` falls along each axis."""
    *others, y, x = scaled
    return [*others, y - skews * x, x - skews * y]


def fit_spots(boxes: Array, places: Array, guess: Array) -> PeakFits:
    """Gauss-Newton on a sloping background; peaks that no Gaussian describes are dropped."""
    count, ndim = places.shape
    grid = [o.ravel() for o in np.broadcast_arrays(*offsets(boxes.shape[1:]))]
    data = boxes.reshape(count, grid[0].size)
    known, data = np.isfinite(data), np.nan_to_num(data)
    floors = np.quantile(data, 0.2, axis=1, keepdims=True)
    heights = np.abs(data[:, [data.shape[1] // 2]] - floors) + 1e-12
    data = (data - floors) / heights
    background = np.array([np.ones(data.shape[1]), *grid[-2:]])
    # The columns: centre and log σ on each axis, skew, height, then the background's three.
    fit = np.zeros((count, 2 * ndim + 5))
    centres, logs, skews, scales, levels = np.split(fit, np.cumsum([ndim, ndim, 1, 1]), axis=1)
    start = np.log(guess / FWHM_IN_SIGMAS)
    logs[:], scales[:] = start, 1
    longest = np.r_[guess / 4, [0.3] * ndim, 0.2, 0.5, [np.inf] * 3]
    for _ in range(_STEPS):
        sigmas = np.exp(logs)
        scaled = [(grid[a] - centres[:, [a]]) / sigmas[:, [a]] for a in range(ndim)]
        bell = gaussians(scaled, skews)
        light = scales * bell
        falls = declines(scaled, skews)
        columns = [
            *(light * fall / sigmas[:, [a]] for a, fall in enumerate(falls)),
            *(light * fall * u for fall, u in zip(falls, scaled, strict=True)),
            light * scaled[-2] * scaled[-1],
            bell,
            *background,
        ]
        jacobian = np.stack([column * known for column in columns], axis=1)
        residual = (data - light - levels @ background) * known
        inverse = np.linalg.inv(jacobian @ jacobian.swapaxes(1, 2) + 1e-6 * np.eye(fit.shape[1]))
        step = (inverse @ (jacobian @ residual[..., None]))[..., 0]
        fit += step / np.abs(step / longest).max(axis=1, keepdims=True).clip(1)
        logs[:], skews[:] = logs.clip(np.log(0.25), start + np.log(4)), skews.clip(-0.9, 0.9)
    variance = (residual**2).sum(axis=1) / (known.sum(axis=1) - fit.shape[1]).clip(1)
    spread = np.diagonal(inverse, axis1=1, axis2=2)[:, ndim : 2 * ndim].mean(axis=1)
    widths, errors = FWHM_IN_SIGMAS * np.exp(logs), np.sqrt(np.abs(variance * spread))
    good = (scales[:, 0] > 0) & (errors < thresholds.WIDTH_ERROR) & (np.abs(skews[:, 0]) < 0.9)
    good &= (widths[:, -2:] > _NARROWEST).all(axis=1) & (np.abs(centres) < guess).all(axis=1)
    spots = PeakFits(places + centres, (heights * scales)[:, 0], widths, skews[:, 0], errors)
    return spots[good]
