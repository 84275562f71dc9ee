"""Where the observed frame and the unknown image lie on the grid of the transform."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft

from ..arrays import Array, Region, Shape, on_axis
from .transforms import Cosine, Fourier, Transform, filtered

Boundary = Literal["unknown", "reflect", "periodic", "zero"]
BOUNDARIES: tuple[Boundary, ...] = ("unknown", "reflect", "periodic", "zero")


@dataclass(frozen=True)
class Geometry:
    """Three nested boxes: the ``frame`` of the data, the ``support`` of x, and the grid.

    The support is the frame, except under "unknown", where it is every pixel whose light
    reaches the frame. The grid is larger where the transform must not wrap around.
    """

    boundary: Boundary
    transform: Transform
    frame: Region
    support: Region

    @classmethod
    def of(cls, shape: Shape, kernel: Array, boundary: Boundary) -> "Geometry":
        whole = tuple(slice(0, n) for n in shape)
        if boundary == "periodic":
            return cls(boundary, Fourier(shape), whole, whole)
        if boundary == "reflect" and _is_symmetric(kernel):
            return cls(boundary, Cosine(shape), whole, whole)
        grid, frame, support = [], [], []
        for n, k in zip(shape, kernel.shape, strict=True):
            before, after = (k - 1) // 2, k // 2
            if boundary == "reflect":  # Second differences look one pixel into the mirror.
                before, after = max(before, 1), max(after, 1)
            length = fft.next_fast_len(before + n + after, real=True)
            start = before + (length - before - n - after) // 2
            grid.append(length)
            frame.append(slice(start, start + n))
            support.append(slice(start - before, start + n + after))
        unknowns = support if boundary == "unknown" else frame
        return cls(boundary, Fourier(tuple(grid)), tuple(frame), tuple(unknowns))

    @property
    def grid(self) -> Shape:
        return self.transform.shape

    @property
    def shape(self) -> Shape:
        """Shape of the data."""
        return _extent(self.frame)

    @property
    def domain(self) -> Shape:
        """Shape of the unknown image."""
        return _extent(self.support)

    @property
    def is_diagonal(self) -> bool:
        """Whether the transform diagonalises the blur as it stands, with no padding."""
        return self.boundary == "periodic" or isinstance(self.transform, Cosine)

    @property
    def frame_in_domain(self) -> Region:
        pairs = zip(self.frame, self.support, strict=True)
        return tuple(slice(f.start - s.start, f.stop - s.start) for f, s in pairs)

    def place(self, values: Array, region: Region) -> Array:
        """The grid, zero but for ``values`` in ``region``. May be ``values`` itself."""
        if values.shape == self.grid:
            return values
        grid = np.zeros(self.grid, values.dtype)
        grid[region] = values
        return grid

    def pad(self, values: Array, region: Region, mode: Literal["edge", "symmetric"]) -> Array:
        """The grid, with ``values`` in ``region`` and continued outwards."""
        widths = [(r.start, n - r.stop) for r, n in zip(region, self.grid, strict=True)]
        return np.pad(values, widths, mode=mode)

    def extend(self, x: Array) -> Array:
        """Continue the unknown image over the grid by the boundary rule."""
        if self.boundary == "reflect" and not self.is_diagonal:
            return self.pad(x, self.support, "symmetric")
        return self.place(x, self.support)

    def continued(self, values: Array, region: Region) -> Array:
        """A plausible image on the grid, with ``values`` in ``region``."""
        if values.shape == self.grid:
            return values
        return (
            self.pad(values, region, "edge") if self.boundary == "unknown" else self.extend(values)
        )

    def unknown_like(self, data: Array) -> Array:
        """A new unknown image that is like the data, in the margin too."""
        return self.continued(data, self.frame)[self.support].copy()

    def filter(self, x: Array, response: Array) -> Array:
        """Apply a real frequency response to an unknown image.

        The map is symmetric, and positive definite if the response is positive, so it serves
        as a metric or preconditioner under every boundary.
        """
        grid = filtered(self.transform, self.place(x, self.support), response)
        return np.ascontiguousarray(grid[self.support])

    def fold(self, grid: Array) -> Array:
        """Adjoint of :meth:`extend`."""
        if self.boundary != "reflect" or self.is_diagonal:
            return np.ascontiguousarray(grid[self.support])
        return folded(grid, self.support, "symmetric")


def folded(padded: Array, region: Region, mode: Literal["symmetric", "wrap"]) -> Array:
    """Adjoint of ``np.pad``: what lies outside the region is added to where it was copied from."""
    for axis, inside in enumerate(region):
        n, inner = inside.stop - inside.start, padded[on_axis(axis, inside)].copy()
        for index in (*range(inside.start), *range(inside.stop, padded.shape[axis])):
            phase = (index - inside.start) % (n if mode == "wrap" else 2 * n)
            inner[on_axis(axis, min(phase, 2 * n - 1 - phase))] += padded[on_axis(axis, index)]
        padded = inner
    return padded


def _extent(region: Region) -> Shape:
    return tuple(r.stop - r.start for r in region)


def _is_symmetric(kernel: Array) -> bool:
    odd = np.pad(kernel, [(0, 1 - k % 2) for k in kernel.shape])
    tolerance = 4 * np.finfo(kernel.dtype).eps * kernel.max()
    return all(np.abs(odd - np.flip(odd, axis)).max() <= tolerance for axis in range(odd.ndim))
