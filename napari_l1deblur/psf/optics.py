"""PSFs of a fluorescence microscope, by scalar diffraction. All lengths share one unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # Loads its slower parts when they are first used.
from scipy import special

from ..engine.arrays import Array, Shape
from .grid import Size, normalised, per_axis, positive, sized


def widefield(
    na: float,
    wavelength: float,
    voxel_size: float | Sequence[float],
    *,
    n_immersion: float = 1.515,
    n_sample: float | None = None,
    depth: float = 0.0,
    shape: Size = None,
) -> Array:
    """Born and Wolf's PSF, or Gibson and Lanni's (1992) under an index mismatch.

    Parameters
    ----------
    na : float
        Numerical aperture.
    wavelength : float
        Of the emitted light in vacuum, in the unit of ``voxel_size``.
    voxel_size : float or sequence
        (y, x) for the plane of focus, or (z, y, x) for a stack whose index grows with depth.
    n_immersion, n_sample : float
        Refractive indices; the sample's is by default the immersion's.
    depth : float
        Of the source below the coverslip. The PSF is centred on its best focus.
    shape : sequence of int, optional
    """
    lens = _Lens(na, wavelength, n_immersion, n_sample or n_immersion, depth)
    grid = _Grid.of(lens, voxel_size, shape, rings=5.3, depths=16)
    return grid.binned(lens.intensity(grid))


def confocal(
    na: float,
    wavelength: float,
    voxel_size: float | Sequence[float],
    *,
    excitation: float | None = None,
    pinhole: float = 1.0,
    n_immersion: float = 1.515,
    n_sample: float | None = None,
    depth: float = 0.0,
    shape: Size = None,
) -> Array:
    """The exciting spot times the emission that passes the pinhole.

    ``excitation`` is by default 0.93 of the emitted ``wavelength``. ``pinhole`` is a diameter in
    Airy units. The other arguments are those of :func:`widefield`.
    """
    emitted = _Lens(na, wavelength, n_immersion, n_sample or n_immersion, depth)
    exciting = replace(emitted, wavelength=excitation or 0.93 * wavelength)
    grid = _Grid.of(exciting, voxel_size, shape, rings=2.0, depths=2, fineness=8)
    radius = positive("pinhole", pinhole) * emitted.airy_radius
    margin = [math.ceil(min(radius, 10 * emitted.airy_radius) / step) + 1 for step in grid.steps]
    y, x = np.ix_(
        *(np.arange(-m, m + 1) * step for m, step in zip(margin, grid.steps, strict=True))
    )
    opening = ((radius - np.hypot(y, x)) / max(grid.steps) + 0.5).clip(0, 1)
    wide = emitted.intensity(grid, margin)
    passed = scipy.signal.fftconvolve(wide, opening[None], mode="valid", axes=(1, 2)).clip(0)
    return grid.binned(exciting.intensity(grid) * passed)


@dataclass(frozen=True)
class _Lens:
    na: float
    wavelength: float
    n_immersion: float
    n_sample: float
    depth: float

    def __post_init__(self) -> None:
        for name in ("na", "wavelength", "n_immersion", "n_sample"):
            positive(name, getattr(self, name))
        if self.na >= self.n_immersion:
            raise ValueError(
                f"The NA, {self.na:g}, must be below the immersion's refractive index, "
                f"{self.n_immersion:g} (air 1.0, water 1.33, oil 1.515)."
            )
        if not 0 <= self.depth < math.inf:
            raise ValueError(f"depth must be 0 or more, not {self.depth!r}.")

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.na

    @property
    def axial_width(self) -> float:
        return (
            0.88
            * self.wavelength
            / (self.n_immersion - math.sqrt(self.n_immersion**2 - self.na**2))
        )

    def intensity(self, grid: "_Grid", margin: Sequence[int] = (0, 0)) -> Array:
        """On the grid's fine (z, y, x) points, widened by a margin."""
        y, x = np.ix_(
            *(
                (np.arange(-m, n * f + m) - (n // 2 * f + f // 2)) * step
                for n, f, step, m in zip(
                    grid.shape[-2:], grid.fine, grid.steps, margin, strict=True
                )
            )
        )
        distance = np.hypot(y, x)
        samples = np.arange(0, distance.max() + self.airy_radius, self.airy_radius / 60)
        profiles = self._profiles(self._best_focus() + grid.defocus, samples)
        return np.array([np.interp(distance, samples, profile) for profile in profiles])

    def _best_focus(self) -> float:
        if self.depth == 0 or self.n_sample == self.n_immersion:
            return self.depth
        reach = self.depth * abs(self.n_immersion / self.n_sample - 1) * 3 + self.axial_width
        stage = self.depth + np.linspace(-reach, reach, 1201)
        return float(stage[self._profiles(stage, np.zeros(1))[:, 0].argmax()])

    def _profiles(self, stage: Array, distance: Array) -> Array:
        """Kirchhoff's integral over the pupil, for each stage position and distance."""
        k = 2 * np.pi / self.wavelength
        # Light beyond the critical angle does not leave a source below the coverslip.
        aperture = min(self.na, self.n_sample) if self.depth > 0 else self.na
        swing = k * (distance.max() * aperture + np.abs(stage - self.depth).max() + self.depth)
        nodes, weights = special.roots_legendre(int(min(64 + swing, 2000)))
        sine = aperture * (nodes + 1) / 2
        path = self.depth * np.sqrt((self.n_sample**2 - sine**2).clip(0))
        path = path - np.outer(stage, np.sqrt(self.n_immersion**2 - sine**2))
        rings = special.j0(k * np.outer(sine, distance)) * (weights * sine)[:, None]
        return np.asarray(np.abs(np.exp(1j * k * path) @ rings) ** 2)


@dataclass(frozen=True)
class _Grid:
    """Voxels, each split laterally into as many points as resolve the PSF."""

    shape: Shape
    fine: Shape
    steps: tuple[float, ...]
    defocus: Array

    @classmethod
    def of(
        cls,
        lens: _Lens,
        voxel_size: float | Sequence[float],
        shape: Size,
        rings: float,
        depths: float,
        fineness: int = 4,
    ) -> "_Grid":
        voxel = per_axis("voxel_size", voxel_size)
        if voxel.size < 2:
            raise ValueError("voxel_size must be (y, x) or (z, y, x).")
        if not 0.01 < lens.airy_radius / voxel[-1] < 100:
            raise ValueError(
                f"A wavelength of {lens.wavelength:g} and pixels of {voxel[-1]:g} do not fit "
                "together. Give both in the same unit, such as micrometres."
            )
        lateral, axial = rings * lens.airy_radius, depths * lens.axial_width
        if voxel.size == 3:  # Hold most of the cone of light at the top and bottom.
            lateral = max(lateral, 0.7 * axial * lens.na / lens.n_immersion)
        lengths = sized(shape, np.array([axial, lateral, lateral])[-voxel.size :] / voxel)
        needed = voxel[-2:] * fineness * lens.na / lens.wavelength
        fine = tuple(2 * math.ceil((n - 1) / 2) + 1 for n in needed.clip(1))
        planes = (np.arange(lengths[0]) - lengths[0] // 2) * voxel[0]
        return cls(
            lengths, fine, tuple(voxel[-2:] / fine), planes if voxel.size == 3 else np.zeros(1)
        )

    def binned(self, intensity: Array) -> Array:
        (height, width), (down, across) = self.shape[-2:], self.fine
        voxels = intensity.reshape(-1, height, down, width, across).sum(axis=(2, 4))
        return normalised(voxels.reshape(self.shape))
