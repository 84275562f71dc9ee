"""Faint tracks of cosmic rays: straight stretches that are thinner than the blur allows.

No one pixel of such a track stands out, but left in, it is restored as a row of false stars.
"""

import numpy as np

from ...arrays import Array
from ...operators.kernels import is_bell_shaped, plane_of_focus, sigmas
from .. import thresholds

_ALONG = np.arange(-5, 6)  # Longer stretches find fainter tracks, but only long and straight ones.
_ACROSS = np.array([0, 1, -1, 3, -3])  # The track, its flanks, and the background.
_SLOPES = np.linspace(-1, 1, 11)
_MOST_OF_ONE_PIXEL = 4.0  # In σ, so that a hot pixel alone makes no track.
_BY_CHANCE = 1000  # Places at which to measure how thin the noise itself can look.


def faint_tracks(values: Array, excess: Array, sigma: Array, kernel: Array) -> Array:
    """Stretches that are surely thinner than the PSF, and likely so even if that is too wide.

    ``excess`` is each pixel's over its neighbours, and ``sigma`` its noise.
    """
    found, sure, reach = np.zeros(values.shape, bool), thresholds.OUTLIER_SIGMAS, _ALONG[-1]
    if min(values.shape[-2:]) <= 2 * reach or not is_bell_shaped(kernel):
        return found
    rises, inside = excess / sigma, np.zeros_like(found)
    inside[..., reach:-reach, reach:-reach] = True
    anywhere = np.random.default_rng(0).integers(values.size, size=_BY_CHANCE)
    anywhere = anywhere[inside.take(anywhere)]
    seeds = np.r_[anywhere, np.flatnonzero(inside & (rises > sure / 2))]
    steps, slants = _stretches(values.shape[-1])
    ways = np.argmax([rises.take(seeds + each[0, :, None]).sum(axis=0) for each in steps], axis=0)
    at = (seeds + np.moveaxis(steps[ways], 0, -1)).clip(0, values.size - 1)
    cuts = values.take(at) / sigma.take(at[:3]).max(axis=0)
    widths = sigmas(plane_of_focus(kernel)).min() * slants[ways]
    thin, thinner = (_thinness(cuts, share * widths) for share in (1, thresholds.NARROWEST_POINT))
    low, high = np.quantile(np.r_[0, thin[: len(anywhere)]], [0.16, 0.84])
    chance = max((high - low) / 2, 1)  # Above 1 if the noise is correlated.
    found.flat[at[:3, :, np.minimum(thin, 2 * thinner) > sure * chance]] = True
    return found


def _stretches(row_length: int) -> tuple[Array, Array]:
    """Flat offsets by direction, step across and step along; and by how much each is slanted."""
    across = _ACROSS[:, None] + np.rint(_SLOPES[:, None, None] * _ALONG).astype(int)
    steps = np.concatenate([across + row_length * _ALONG, row_length * across + _ALONG])
    return steps, np.tile(np.hypot(1, _SLOPES), 2)


def _thinness(cuts: Array, widths: Array) -> Array:
    """In σ, how far a stretch's flanks lie below those of a line whose Gaussian is so wide."""
    top, flank, _, foot, _ = np.exp(-(_ACROSS[:, None] ** 2) / (2 * widths**2))
    share, flanks = (flank - foot) / (top - foot), (cuts[1] + cuts[2]) / 2
    # The lower side is the background, since the other may hold a star; in a valley, neither is.
    base = np.where(cuts[3].sum(axis=0) < cuts[4].sum(axis=0), cuts[3], cuts[4]).clip(max=flanks)
    scores = (share * (cuts[0] - base) - (flanks - base)) / (share**2 + 0.5) ** 0.5
    return np.asarray(scores.clip(max=_MOST_OF_ONE_PIXEL).sum(axis=0) / len(_ALONG) ** 0.5)
