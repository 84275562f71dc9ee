"""An image's signature: what its spectrum shows at each frequency, in numbers free of its units.

The mean power alone cannot tell a smooth scene from a blurred one, nor a texture from noise. So the
signature also holds how the power differs between patches, which for noise it hardly does, and
how far each frequency is in phase with the strongest details, which for a sharp scene it is.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from ..arrays import Array, Shape

RINGS = np.geomspace(0.018, 0.64, 36)  # In cycles a pixel.
PATCH = 24  # Its side in pixels, and the least side of an image that has a signature.
_DETAILS = (0.9, 1.8, 3.6)  # The sigmas, in pixels, at which strong details are picked out.
_LAGS = (1, 2, 4, 7)  # In planes.
_TINY = 1e-9  # Of the greatest power. Below it lies the rounding of single precision.


class Patches(NamedTuple):
    power: Array  # By patch and ring, scaled so that white noise has its variance.
    levels: Array

    @classmethod
    def of(cls, planes: Array) -> "Patches":
        views = np.lib.stride_tricks.sliding_window_view(planes, (PATCH, PATCH), (1, 2))
        rows, columns = (
            np.linspace(0, n - PATCH, (3 * n // PATCH - 1) // 2).astype(int)
            for n in planes.shape[1:]
        )
        patches = views[:: len(planes) // 10 + 1, rows[:, None], columns].reshape(-1, PATCH, PATCH)
        window = _window((PATCH, PATCH), 2)
        levels = np.tensordot(patches, window / window.sum())
        spectra = fft.rfft2((patches - levels[:, None, None]) * window)
        return cls(_on_rings(_product(spectra, spectra), (PATCH, PATCH)), levels)


def ring_power(planes: Array) -> Array:
    """The mean power on each ring."""
    spectra = _spectra(planes)
    return _on_rings(_product(spectra, spectra).mean(axis=0), planes.shape[1:])[0]


def signature(planes: Array) -> Array:
    """One row for each ring. ``planes`` has three axes, and holds more than one value."""
    planes = ((planes - planes.mean()) / np.ptp(planes)).astype(np.float32)
    shape, spectra = planes.shape[1:], _spectra(planes)
    flat = _product(spectra, spectra).mean(axis=0)
    turn = np.exp(2j * np.arctan2(*np.ix_(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]))))
    power, along, across, square = _on_rings(
        flat * np.array([abs(turn), turn.real, turn.imag, (turn**2).real], np.float32), shape
    )
    least = _TINY * power.max() + 1e-30
    logs = np.log(power := power + least)
    rows = [
        (logs - logs.mean()) / 4,
        np.gradient(logs) * 2,
        *np.array([along, across, np.hypot(along, across)]) / power * 2,
        square / power * 3,  # Interpolation and compression leave a square spectrum.
        np.log(RINGS) + 2.2,
        np.full(len(RINGS), np.log(flat.size) - 8.5),
        np.full(len(RINGS), np.log(len(planes)) / 2),
        *(_between_patches(Patches.of(planes), least) - logs) / 2,
        *_in_phase(spectra, power, shape),
        *_along_depth(spectra, power, shape),
    ]
    return np.array(rows, np.float32).T


def _between_patches(patches: Patches, least: float) -> Array:
    """The log power of dark, bright, quiet and busy patches, and its range."""
    logs = np.log(patches.power + least)
    rows = list(np.quantile(logs, [0.1, 0.5, 0.9, 1], axis=0))
    for trait in (patches.levels, logs[:, RINGS < 0.12].mean(axis=1)):
        ranks = (trait.argsort().argsort() + 0.5) / len(trait)
        rows += [np.average(logs, 0, weights) for weights in ((1 - ranks) ** 4, ranks**4)]
    return np.array(rows)


def _in_phase(spectra: Array, power: Array, shape: Shape) -> Array:
    """The coherence with the square and the cube of the detail, also with nearby planes.

    It is the spectrum of a typical peak or edge, from which the noise averages out.
    """
    rows, squares = [], (2 * np.pi * radii(shape)).astype(np.float32) ** 2
    for sigma in _DETAILS:
        detail = fft.irfft2(spectra * (squares * np.exp(-squares * sigma**2 / 2)), shape)
        detail /= detail.std() + 1e-30
        even = detail * detail
        for strong, lags in ((even, ()), (even * detail, _LAGS[:3])):
            other = fft.rfft2(strong)
            products = [_product(other, other).mean(axis=0), _product(other, spectra).mean(axis=0)]
            own, *shared = _on_rings(
                np.array(products + [_lagged(other, spectra, lag) for lag in lags]), shape
            )
            spread = np.sqrt((own + _TINY / 10 * own.max()) * power + 1e-30)
            rows += list(np.arcsinh(6 * np.array(shared) / spread) / 1.5)
        rows.append(np.log(own / even[0].size + 1e-4) / 5)
    return np.array(rows)


def _along_depth(spectra: Array, power: Array, shape: Shape) -> Array:
    """The power in differences between planes: of several lags, and of higher orders."""
    changes = [spectra[lag:] - spectra[:-lag] for lag in _LAGS]
    for _ in range(2):
        changes.insert(0, np.diff(changes[0], axis=0))
    rows = np.zeros((len(changes), len(RINGS)))
    for row, change, of_noise in zip(rows, changes, (20, 6, 2, 2, 2, 2), strict=True):
        if len(change):
            own = _on_rings(_product(change, change).mean(axis=0), shape)[0]
            row[:] = np.log(own / of_noise / power + 1e-6) / 2
    return rows


def radii(shape: Shape) -> Array:
    """The frequencies of ``rfft2`` for planes of this shape."""
    return np.asarray(np.hypot(*np.ix_(fft.fftfreq(shape[-2]), fft.rfftfreq(shape[-1]))))


def _spectra(planes: Array) -> Array:
    window = _window(planes.shape[1:], 6)
    means = np.tensordot(planes, window / window.sum())
    return np.asarray(fft.rfft2((planes - means[:, None, None]) * window))


def _product(a: Array, b: Array) -> Array:
    return np.asarray((a * b.conj()).real)


def _lagged(a: Array, b: Array, lag: int) -> Array:
    if len(a) <= lag:
        return np.zeros(a.shape[1:], np.float32)
    return np.asarray((_product(a[lag:], b[:-lag]) + _product(a[:-lag], b[lag:])).mean(axis=0) / 2)


@lru_cache(maxsize=64)
def _window(shape: Shape, parts: int) -> Array:
    """It rises over one of so many parts of each side, and its squares sum to 1."""
    edges = (np.minimum(at := np.arange(n) + 0.5, n - at) * parts / n for n in shape)
    window = np.outer(*(np.sin(np.pi / 2 * edge.clip(max=1)) ** 2 for edge in edges))
    return np.asarray(window / np.linalg.norm(window), np.float32)


def _on_rings(spectra: Array, shape: Shape) -> Array:
    means = _ring_means(shape)
    return np.asarray(means @ spectra.reshape(-1, means.shape[1]).T, float).T


@lru_cache(maxsize=64)
def _ring_means(shape: Shape) -> sparse.csr_array:
    """The matrix that averages a periodogram round each ring."""
    radius, step = radii(shape).reshape(-1), 1 / min(shape)
    centres = RINGS.clip(step)[:, None]
    weights = (1 - np.abs(radius - centres) / np.maximum(0.1 * centres, step)).clip(0)
    # The axes hold a camera's stripes and the seams of a mosaic, so wide rings leave them out.
    off_axis = np.minimum(*np.ix_(np.abs(fft.fftfreq(shape[0])), fft.rfftfreq(shape[1])))
    weights *= (radius > 0) & ((off_axis.reshape(-1) > 1.5 * step) | (centres < 7 * step))
    return sparse.csr_array((weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))
