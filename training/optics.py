"""Random PSFs on a periodic grid, with the family and the widths that they should be read as."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from napari_l1deblur.engine.diagnosis.network import (
    AIRY,
    DISC,
    GAUSSIAN,
    MOFFAT,
    SECTIONING,
    WIDEFIELD,
)

from .scenes import spread

_RADII = np.linspace(0, 30, 1500)  # In FWHM.


class Blur(NamedTuple):
    kernel: np.ndarray  # With its centre at index 0.
    family: int
    width: float
    depth: float = 1.0
    stretch: complex = 0


@cache
def _aperture(number):
    """The profile of a round aperture, most often with some aberration or obstruction."""
    rng, rho = np.random.default_rng(number), np.linspace(0, 1, 120)
    defocus, spherical = rng.normal(0, 0.9, 2) * (number % 3 == 0)
    pupil = np.exp(1j * (defocus * rho**2 + 2 * spherical * (rho**4 - rho**2)))
    pupil *= rho * (rho > 0.33 * (number % 10 == 1))
    light = abs(special.j0(np.pi * 1.029 * np.outer(_RADII, rho)) @ pupil) ** 2
    light /= light[0]
    return np.interp(_RADII * 2 * _RADII[np.argmax(light < 0.5)], _RADII, light)


def lateral_width(rng, widest=28.0):
    return spread(rng, 1.3, min(9, widest)) if rng.random() < 0.8 else spread(rng, 0.8, widest)


def flat_psf(rng, shape, sharp=False):
    family = rng.choice(4, p=[0.46, 0.26, 0.255, 0.025])
    width = spread(rng, 0.6, 2) if sharp else lateral_width(rng, min(shape) / 8)
    width = max(width, spread(rng, 3, 8)) if family == DISC else width
    y, x = np.ix_(*(fft.fftfreq(n, 1 / n).astype("f4") for n in shape))
    turn = np.exp(2j * np.pi * rng.random()) if rng.random() < 0.6 else 1  # Scanners use the axes.
    plane = (x + 1j * y) * np.complex64(1 / turn)
    is_round = rng.random() > (0.15 if family == AIRY else 0.6)
    trailed = rng.random() < 0.25  # By a telescope's drive, or as a radio beam far from the zenith.
    stretch = 1.0 if is_round else float(np.exp(rng.normal(0, 0.22 if trailed else 0.07)))
    radius = np.sqrt((plane.real / stretch) ** 2 + (plane.imag * stretch) ** 2) / width
    if family == AIRY:
        kernel = _aperture(rng.integers(200))[(radius / _RADII[1] + 0.5).astype(int).clip(0, 1499)]
    elif family == GAUSSIAN:
        kernel = np.exp2(-4 * radius**2)
    elif family == MOFFAT:
        beta = rng.uniform(2.2, 4.5)
        kernel = (1 + 4 * (2 ** (1 / beta) - 1) * radius**2) ** -beta
    else:
        kernel = ((0.5 - radius) * width + 0.5).clip(0, 1)
    reach = spread(rng, 2, 8) * width + 4
    kernel = kernel * ((abs(y) < reach) & (abs(x) < reach))
    kernel = (kernel / kernel.sum()).astype("f4")
    return Blur(kernel, family, width, stretch=np.log(stretch) * turn**2)


def deep_psf(rng, shape):
    width = max(lateral_width(rng, 10), 1.1)
    depth = float(np.clip(3.3 * (width / 3) ** 0.5 * rng.lognormal(0, 0.5), 1, 12))
    z, y, x = np.ix_(*(fft.fftfreq(n, 1 / n).astype("f4") for n in shape))
    kind = rng.choice(3, p=[0.25, 0.25, 0.5])
    if kind == 0:
        kernel = np.exp2(-4 * ((z / depth) ** 2 + (y**2 + x**2) / width**2))
        return Blur(kernel / kernel.sum(), SECTIONING, width, depth)
    # A pinhole about squares the widefield PSF, which narrows it.
    power = rng.uniform(1.7, 2) if kind == 1 else 1
    sine, widening = rng.uniform(0.4, 0.95), power**0.48
    rho = np.hypot(y[0] / shape[1], x[0] / shape[2]) * 2 * width * widening / 1.029
    sag = (1 - np.sqrt((1 - (sine * rho) ** 2).clip(0))) / (1 - np.sqrt(1 - sine**2))
    phase = (2 * np.pi * 0.886 / (depth * widening) * sag).astype("f4") * z
    phase += rng.normal(0, 2.5) * (rng.random() < 0.5) * (rho**4 - rho**2).clip(max=0)
    rim = ((1 - rho) * shape[1] * 1.029 / (2 * width * widening) + 0.5).clip(0, 1).astype("f4")
    kernel = abs(fft.ifft2(rim * (np.cos(phase) + 1j * np.sin(phase)))) ** (2 * power)
    kernel *= abs(z) < spread(rng, 2.5, 10) * depth + 2
    reach = spread(rng, 6, 25) * width
    kernel *= (abs(y) < reach) & (abs(x) < reach)
    return Blur(kernel / kernel.sum(), SECTIONING if kind == 1 else WIDEFIELD, width, depth)
