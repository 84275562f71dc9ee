"""A PSF that changes across the field or with depth."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy  # Loads its slower parts when they are first used.
from numpy.typing import ArrayLike

from ...arrays import Array, Region, Shape, central
from ...inputs import checked_psf
from ..geometry import Boundary, Geometry, folded
from ..kernels import lateral_sigma, narrowed
from ..operator import Blur
from ..transforms import Fourier
from .convolution import Uniform
from .patches import Axis, Patch, cheapest_spans, spectra_pixels

# Copies of the padded image that a patch's spectra and ADMM's linearised step take while they run.
_WORKING_COPIES = 7


class Varying(Blur):
    """A grid of PSFs: ``A x = Σ kᵢ * (wᵢ x)``.

    A source's PSF is the multilinear blend of its nodes', and stays as it is beyond them.

    Parameters
    ----------
    kernels : array
        With the grid's shape, then a kernel's. Each is normalised to sum 1.
    nodes : sequence of sequences of float
        Rising pixel coordinates for each blurred axis; a single one where nothing varies.
    field : sequence of int, optional
        The shape of the image that it belongs to, so that its use on another is noticed. It counts
        only on the axes that have several nodes.

    Examples
    --------
    >>> from napari_l1deblur import psf
    >>> left, right = psf.gaussian(1.2, shape=15), psf.gaussian(1.8, shape=15)
    >>> across = psf.Varying([[left, right]], nodes=([0], [0, 511]))
    """

    # The arguments that made it from the optics, which a recipe holds in place of the kernels.
    making: Mapping[str, Any] | None = None

    def __init__(
        self, kernels: ArrayLike, nodes: Sequence[ArrayLike], field: Sequence[int] | None = None
    ) -> None:
        self.nodes = _checked_nodes(nodes)
        self.field = _checked_field(field, len(self.nodes))
        self.kernels, self.concerns = _checked_kernels(kernels, tuple(map(len, self.nodes)))
        self.kernel = _sharpest(self.every_kernel)

    def __repr__(self) -> str:
        grid, shape = self.kernels.shape[: self.ndim], self.kernel.shape
        return f"<Varying: {' x '.join(map(str, grid))} PSFs of shape {shape}>"

    @property
    def every_kernel(self) -> Array:
        return self.kernels.reshape(-1, *self.kernels.shape[len(self.nodes) :])

    @property
    def middle(self) -> Array:
        """The PSF halfway between the outermost nodes."""
        return self.at([(nodes[0] + nodes[-1]) / 2 for nodes in self.nodes])

    def at(self, place: Sequence[float]) -> Array:
        """The PSF of a source at these pixel coordinates."""
        if len(place) != self.ndim:
            raise ValueError(f"Give a coordinate for each of the PSF's {self.ndim} axes.")
        return self.on([[coordinate] for coordinate in place]).kernel

    def on(self, nodes: Sequence[ArrayLike]) -> "Varying":
        """The PSFs at other nodes."""
        kernels, places = self.kernels, tuple(np.array(each, float) for each in nodes)
        for axis, (old, new) in enumerate(zip(self.nodes, places, strict=True)):
            if not np.array_equal(old, new):
                blend = shares(old, new).astype(kernels.dtype)
                kernels = np.moveaxis(np.tensordot(blend, kernels, (0, axis)), 0, axis)
        return self._with(kernels, places)

    def operator(self, shape: Shape, boundary: Boundary, dtype: np.dtype) -> "VaryingBlur":
        kernels = self.kernels.astype(dtype, copy=False)
        geometry = Geometry.of(shape, kernels.mean(axis=tuple(range(self.ndim))), boundary)
        return VaryingBlur(kernels, _shares_on_grid(self.nodes, geometry), geometry)

    def restricted(self, region: Region) -> "Varying":
        spans = zip(self.nodes, region, self.kernel.shape, strict=True)
        near = self.on([np.unique(n.clip(r.start - k // 2, r.stop + k // 2)) for n, r, k in spans])
        nodes = (own - r.start for own, r in zip(near.nodes, region, strict=True))
        return self._with(near.kernels, tuple(nodes))

    def changed(self, change: Callable[[Array], Array]) -> "Varying":
        """With each kernel put through a function, which must keep its sum at 1."""
        kernels = np.array([change(kernel) for kernel in self.every_kernel])
        grid = self.kernels.shape[: self.ndim]
        return self._with(kernels.reshape(grid + kernels.shape[1:]), self.nodes)

    def narrowed(self, variance: float) -> "Varying":
        return self.changed(lambda kernel: narrowed(kernel, variance))

    def relative_contrast(self, places: Array, steps: Array) -> Array:
        kernels = np.concatenate([self.every_kernel, self.kernel[None]]).astype(float)
        rows, blend = kernels.reshape(len(kernels), -1), blends(self.nodes, places)
        contrasts = []
        for step in steps:
            wide = np.pad(kernels, [(0, 0), *((abs(s), abs(s)) for s in step)])
            box = (
                slice(abs(s) + s, abs(s) + s + n)
                for s, n in zip(step, self.kernel.shape, strict=True)
            )
            drops = rows @ (kernels - wide[(slice(None), *box)]).reshape(rows.shape).T
            contrasts.append(((blend @ drops[:-1, :-1]) * blend).sum(axis=1) / drops[-1, -1])
        return np.array(contrasts)

    def relative_width(self, places: Array) -> Array:
        widths = np.array([lateral_sigma(kernel) for kernel in self.every_kernel])
        return np.asarray(blends(self.nodes, places) @ widths / lateral_sigma(self.kernel))

    def trimmed(self, dtype: np.dtype) -> "Varying":
        kept = Uniform(self.every_kernel.sum(axis=0)).trimmed(dtype).kernel.shape
        kernels = central(self.kernels, kept)
        sums = kernels.sum(axis=tuple(range(self.ndim, kernels.ndim)), keepdims=True)
        return self._with((kernels / sums).astype(dtype), self.nodes)

    def extra_pixels(self, shape: Shape) -> float:
        """For a block in the corner, or one about the middle node, whichever needs more."""
        middle = [int(n[len(n) // 2]) - m // 2 for n, m in zip(self.nodes, shape, strict=True)]
        geometry, needs = Geometry.of(shape, self.kernel, "unknown"), []
        for corner in ([0] * self.ndim, middle):
            nodes = [own - start for own, start in zip(self.nodes, corner, strict=True)]
            blur = VaryingBlur(self.kernels, _shares_on_grid(nodes, geometry), geometry)
            needs.append(blur.otf_pixels + blur.on_grid().otf_pixels)
        return float(max(needs) + _WORKING_COPIES * np.prod(geometry.grid) + 4 * self.kernels.size)

    def _with(self, kernels: Array, nodes: tuple[Array, ...]) -> "Varying":
        """From parts that need no checking."""
        other = copy.copy(self)
        other.kernels, other.nodes, other.making = kernels, nodes, None
        other.kernel = _sharpest(other.every_kernel)
        return other


class VaryingBlur:
    """``A x``: the frame of ``Σ kᵢ * (wᵢ x)``, each term under the boundary rule.

    ``shares`` holds the factors of w: for each axis, by node and pixel of the grid.
    """

    is_diagonal = False

    def __init__(self, kernels: Array, shares: Sequence[Array], geometry: Geometry) -> None:
        self._kernels, self._shares = kernels, shares
        self.geometry, self.dtype = geometry, kernels.dtype
        self._axes, self._margins = list[Axis](), list[int]()
        wraps, widths = geometry.boundary == "periodic", kernels.shape[len(shares) :]
        for own, width, frame in zip(shares, widths, geometry.frame, strict=True):
            # Such a grid is the frame, and has no room for the light from outside.
            margin = width // 2 if geometry.is_diagonal and not (wraps and len(own) == 1) else 0
            padded = np.pad(own, [(0, 0), (margin, margin)], _continuation(geometry))
            inside = slice(frame.start + margin, frame.stop + margin)
            self._axes.append(Axis(padded, inside, width, wraps))
            self._margins.append(margin)

    def on_grid(self) -> "VaryingBlur":
        """The same blur from the transform's whole grid to that grid."""
        if self.geometry.is_diagonal:
            return self
        whole = Geometry.of(self.geometry.grid, np.ones(()), "periodic")
        return VaryingBlur(self._kernels, self._shares, whole)

    @property
    def otf_pixels(self) -> int:
        return sum(map(spectra_pixels, cheapest_spans(self._axes)))

    @cached_property
    def _patches(self) -> list[Patch]:
        return [Patch(spans, self._kernels) for spans in cheapest_spans(self._axes)]

    def forward(self, x: Array) -> Array:
        scene = self.geometry.extend(x)
        if any(self._margins):
            scene = np.pad(scene, [(m, m) for m in self._margins], _continuation(self.geometry))
        data = np.zeros(self.geometry.shape, x.dtype)
        for patch in self._patches:
            data[patch.target] += patch.forward(scene[patch.source])
        return data

    def adjoint(self, y: Array) -> Array:
        scene = np.zeros([axis.shares.shape[1] for axis in self._axes], y.dtype)
        for patch in self._patches:
            scene[patch.source] = patch.adjoint(y[patch.target])
        if any(self._margins):
            scene = folded(scene, tuple(a.frame for a in self._axes), _continuation(self.geometry))
        return self.geometry.fold(scene)

    @property
    def power(self) -> Array:
        """The mean over the frame."""
        return self._powers[0].copy()

    @property
    def greatest_power(self) -> Array:
        """At each frequency, the most that any node passes."""
        return self._powers[1].copy()

    @cached_property
    def _powers(self) -> tuple[Array, Array]:
        areas = np.ones(())
        for axis in self._axes:
            areas = np.multiply.outer(areas, axis.shares[:, axis.frame].mean(axis=1))
        mean: Any = 0
        greatest: Any = 0
        for node in np.ndindex(areas.shape):
            power = self._power(self._kernels[node])
            mean, greatest = mean + float(areas[node]) * power, np.maximum(greatest, power)
        return mean, greatest

    def _power(self, kernel: Array) -> Array:
        transform = self.geometry.transform
        if isinstance(transform, Fourier):
            return np.asarray(np.abs(transform.eigenvalues(kernel)) ** 2)
        # Cosines see only the even part of a kernel, and a node's may have another.
        exact = kernel.astype(float)
        power = transform.eigenvalues(scipy.signal.correlate(exact, exact))
        return np.asarray(power.clip(0), self.dtype)


def shares(nodes: Array, places: Array) -> Array:
    """By node and place, the share of a source's light that goes through that node's kernel."""
    return np.array([np.interp(places, nodes, row) for row in np.eye(len(nodes))])


def blends(nodes: Sequence[Array], places: Array) -> Array:
    """:func:`shares` on a grid: by place, and by node in the order of ``every_kernel``."""
    blend = np.ones((len(places), 1))
    for own, coordinates in zip(nodes, places.T, strict=True):
        blend = blend[:, :, None] * shares(own, coordinates).T[:, None]
        blend = blend.reshape(len(places), blend.shape[1] * len(own))
    return blend


def _shares_on_grid(nodes: Sequence[Array], geometry: Geometry) -> list[Array]:
    factors = []
    for own, frame, length in zip(nodes, geometry.frame, geometry.grid, strict=True):
        places = np.arange(length) - frame.start
        if geometry.boundary == "reflect":  # A source's mirror image keeps its PSF.
            places = np.pad(places[frame], (frame.start, length - frame.stop), "symmetric")
        factors.append(shares(own, places))
    return factors


def _continuation(geometry: Geometry) -> Literal["symmetric", "wrap"]:
    return "wrap" if geometry.boundary == "periodic" else "symmetric"


def _sharpest(kernels: Array) -> Array:
    """It stands for them all, so that no real source seems too sharp to be one."""
    return np.asarray(kernels[(kernels.reshape(len(kernels), -1) ** 2).sum(axis=1).argmax()])


def _checked_nodes(nodes: Any) -> tuple[Array, ...]:
    try:
        places = tuple(np.array(each, float) for each in nodes)
    except (TypeError, ValueError):
        places = ()
    if not places or any(each.ndim != 1 or not each.size for each in places):
        raise ValueError(
            "nodes must hold a list of pixel coordinates for each blurred axis, such as "
            "[[0, 255, 511], [0]]. Give a single one where nothing varies."
        )
    for axis, each in enumerate(places):
        if not np.isfinite(each).all() or (np.diff(each) <= 0).any():
            raise ValueError(
                f"The nodes of axis {axis} must be finite and rise, and are {each.tolist()}. "
                "Sort them, and the kernels with them."
            )
    return places


def _checked_field(field: Any, ndim: int) -> Shape | None:
    if field is None:
        return None
    lengths = np.asarray(field)
    if lengths.shape != (ndim,) or lengths.dtype.kind not in "iu" or lengths.min() < 1:
        raise ValueError(f"field must be an image's shape on the {ndim} axes, not {field!r}.")
    return tuple(lengths.tolist())


def _checked_kernels(kernels: Any, grid: Shape) -> tuple[Array, tuple[str, ...]]:
    try:
        given = np.asarray(kernels)
    except ValueError:
        raise ValueError("The kernels must all have one shape. Pad them about n // 2.") from None
    if given.ndim != 2 * len(grid) or given.shape[: len(grid)] != grid:
        raise ValueError(
            f"The nodes make a grid of shape {grid}, so kernels must have that shape and then a "
            f"kernel's {len(grid)} axes. Its shape is {given.shape}."
        )
    checked, concerns = zip(*_each_checked(given, grid), strict=True)
    return np.reshape(checked, given.shape), tuple(max(concerns, key=len))


def _each_checked(kernels: Array, grid: Shape) -> Iterator[tuple[Array, list[str]]]:
    for node in np.ndindex(grid):
        try:
            kernel, concerns = checked_psf(kernels[node])
        except ValueError as error:
            raise ValueError(f"At node {node}: {error}") from None
        yield kernel, [f"At node {node}: {concern}" for concern in concerns]
