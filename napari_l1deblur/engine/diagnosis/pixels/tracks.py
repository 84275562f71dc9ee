"""Faint tracks of cosmic rays: straight stretches that are thinner than the blur allows.

No one pixel of such a track stands out, but left in, it is restored as a row of false stars.
"""

import numpy as np

from ...arrays import Array
from ...operators.kernels import is_bell_shaped, plane_of_focus, sigmas
from .. import thresholds

_ALONG = np.arange(-5, 6)  # Longer stretches find fainter tracks, but only long and straight ones.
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
    rises, (height, width) = excess / sigma, values.shape[-2:]
    anywhere = np.random.default_rng(0).integers(values.size, size=_BY_CHANCE)
    seeds = np.r_[anywhere, np.flatnonzero(rises > sure / 2)]
    narrow = float(sigmas(plane_of_focus(kernel)).min())
    # The track, its flanks where a blurred line falls most steeply, and the background.
    flank = min(round(1.2 * narrow) or 1, 2)
    across = np.array([0, flank, -flank, 2 * flank + 1, -2 * flank - 1])
    down, right, slants = _stretches(across)
    lines = (down * width + right)[0].T[..., None]
    ways = np.argmax([rises.take(seeds + each, mode="clip").sum(axis=0) for each in lines], axis=0)
    y, x = down[..., ways] + seeds // width % height, right[..., ways] + seeds % width
    inside = (y >= 0) & (y < height) & (x >= 0) & (x < width)
    planes = seeds - seeds % (height * width)
    at = planes + y.clip(0, height - 1) * width + x.clip(0, width - 1)
    cuts = values.take(at) / sigma.take(at[:3]).max(axis=0) * inside[:3].all(axis=0)
    thin, thinner = (
        _thinness(cuts, across, share * narrow * slants[ways])
        for share in (1, thresholds.NARROWEST_POINT)
    )
    low, high = np.quantile(np.r_[0, thin[: len(anywhere)]], [0.16, 0.84])
    chance = max((high - low) / 2, 1)  # Above 1 if the noise is correlated.
    scores = np.minimum(thin, 2 * thinner) / (sure * chance)
    # A stretch that goes on from a track needs only half the evidence.
    likely = scores > 0.5
    y, x, inside, planes, seeds, scores = (
        each[..., likely] for each in (y[:3], x[:3], inside[0], planes, seeds, scores)
    )
    y, x = ((v[0] + (v - v[0]) // flank).clip(0, n - 1) for v, n in ((y, height), (x, width)))
    pixels = np.where(inside, planes + y * width + x, seeds)
    found.flat[pixels[..., scores > 1]] = True
    found.flat[pixels[..., found.take(seeds)]] = True
    return found


def _stretches(steps: Array) -> tuple[Array, Array, Array]:
    """Offsets in y and x, by step across, step along and direction; and how slanted each is."""
    across = steps[:, None, None] + np.rint(_ALONG[:, None] * _SLOPES).astype(int)
    along = np.broadcast_to(_ALONG[:, None], across.shape)
    return np.dstack([along, across]), np.dstack([across, along]), np.tile(np.hypot(1, _SLOPES), 2)


def _thinness(cuts: Array, across: Array, widths: Array) -> Array:
    """In σ, how far a stretch's flanks lie below those of a line whose Gaussian is so wide."""
    top, flank, _, foot, _ = np.exp(-(across[:, None] ** 2) / (2 * widths**2))
    share, flanks = (flank - foot) / (top - foot), (cuts[1] + cuts[2]) / 2
    # The lower side is the background, since the other may hold a star; in a valley, neither is.
    base = np.where(cuts[3].sum(axis=0) < cuts[4].sum(axis=0), cuts[3], cuts[4]).clip(max=flanks)
    scores = (share * (cuts[0] - base) - (flanks - base)) / (share**2 + 0.5) ** 0.5
    return np.asarray(scores.clip(max=_MOST_OF_ONE_PIXEL).sum(axis=0) / len(_ALONG) ** 0.5)
