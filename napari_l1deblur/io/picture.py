"""An image together with what its file says about it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.arrays import Array, Shape
from ..engine.result import Recipe
from ..psf.instrument import Optics
from .recipe import to_json

NEGATIVE, ACTIVE = "negative pixels", "active set"
LAZY_BYTES = 2**29  # Larger images are read piece by piece, when they are needed.

_MICROMETRES = {
    "um": 1.0, "µm": 1.0, "μm": 1.0, "\\u00b5m": 1.0, "micron": 1.0, "microns": 1.0,
    "micrometer": 1.0, "micrometre": 1.0, "nm": 1e-3, "nanometer": 1e-3, "mm": 1e3,
    "millimeter": 1e3, "cm": 1e4, "centimeter": 1e4, "m": 1e6, "meter": 1e6, "å": 1e-4,
    "angstrom": 1e-4,
}  # fmt: skip


class FileError(ValueError):
    """A file cannot be read or written; the message says why."""


@dataclass(frozen=True, eq=False)
class Picture:
    """An image, its geometry and its provenance.

    Attributes
    ----------
    data : array
        A dask array if the file is large.
    axes : str
        A letter for each axis: T time, C channel, Z, Y, X, S colour sample, Q unknown.
    scale : tuple of float
        The pixel size on each axis, in ``unit`` on the spatial ones.
    unit : {"micrometer", "arcsec", ""}
    labels : bool
        Whether this is a mask rather than an image.
    recipe : str
        The JSON of the recipe that made it, if it is a result.
    header, primary_header : str
        FITS cards of its own extension and of the file.
    coarser : tuple of arrays
        Further levels of a pyramid.
    optics : Optics or None
        What the file says about the microscope.
    """

    data: Any
    axes: str = ""
    scale: tuple[float, ...] = ()
    unit: str = ""
    name: str = ""
    labels: bool = False
    recipe: str = ""
    header: str = ""
    primary_header: str = ""
    coarser: tuple[Any, ...] = ()
    optics: Optics | None = None

    def __post_init__(self) -> None:
        ndim = len(self.data.shape)
        object.__setattr__(self, "axes", self.axes or ("Q" * ndim + "YX")[-ndim:])
        object.__setattr__(self, "scale", tuple(map(float, self.scale)) or (1.0,) * ndim)

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self.data, np.ndarray)

    @property
    def channel_axis(self) -> int | None:
        return next((self.axes.index(letter) for letter in "CS" if letter in self.axes), None)

    def spatial_axes(self, count: int | None = None) -> Shape:
        """The last ``count`` axes that a PSF can blur; by default all, up to three."""
        known = "ZYX" if "Z" in self.axes else "QYX"
        axes = [axis for axis, letter in enumerate(self.axes) if letter in known][-3:]
        if count is not None and count > len(axes):
            raise ValueError(
                f"The PSF has too many axes: {count}, for an image with {len(axes)} in space "
                f"(its axes are {self.axes}). Use a PSF with {len(axes)}."
            )
        return tuple(axes[-count:] if count else axes)

    def pixel_size(self, count: int | None = None) -> tuple[float, ...]:
        return tuple(abs(self.scale[axis]) for axis in self.spatial_axes(count))

    def with_voxel_size(self, sizes: Sequence[float]) -> "Picture":
        """The picture with sizes in micrometres on its last spatial axes; one serves y and x."""
        sizes = [*sizes] * 2 if len(sizes) == 1 else sizes
        known = dict(zip(self.spatial_axes(len(sizes)), sizes, strict=True))
        scale = tuple(known.get(axis, size) for axis, size in enumerate(self.scale))
        axes = "".join("Z" if a == "Q" and i in known else a for i, a in enumerate(self.axes))
        return replace(self, axes=axes, scale=scale, unit="micrometer")

    def placed(self, recipe: Recipe) -> Recipe:
        """A recipe that names no axes, with this picture's blurred and channel axes."""
        if recipe.axes is not None:
            return recipe
        kernel = recipe.psf[0] if isinstance(recipe.psf, list) else recipe.psf
        return replace(recipe, axes=self.spatial_axes(kernel.ndim), channel_axis=self.channel_axis)


def result_pictures(result: Any, like: Picture) -> list[Picture]:
    """A ``Result``'s image and two masks, with the geometry and header of its source."""
    image = replace(like, data=result.image, recipe=to_json(result.recipe), coarser=())
    mask = replace(image, labels=True, recipe="")
    return [
        image,
        replace(mask, data=result.negative_mask.astype(np.uint8), name=NEGATIVE),
        replace(mask, data=result.active_set, name=ACTIVE),
    ]


def micrometres(unit: object) -> float | None:
    """The length of a unit as files spell it."""
    return _MICROMETRES.get(str(unit).strip().lower())


def cut_short(path: Path, needed: int, held: int) -> FileError:
    return FileError(
        f"{path} is truncated: its header claims {needed:,} bytes, and the file holds {held:,}. "
        "Copy or download it again."
    )


@dataclass(frozen=True)
class _Pieces:
    """Opens the file anew for each piece, so that it can be sent to any thread or process."""

    read: Callable[[Any], Array]
    shape: Shape
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> Array:
        return native(self.read(index))


def loaded(read: Callable[[Any], Array], shape: Shape, itemsize: int) -> Any:
    """The array that ``read`` slices: whole if it is small, else as a dask array."""
    if math.prod(shape) * itemsize <= LAZY_BYTES:
        return native(read(...))
    import dask.array as da

    dtype = native(read((slice(0, 1),) * len(shape))).dtype
    chunks = (*[1] * (len(shape) - 2), "auto", -1)[-len(shape) :]
    pieces, meta = _Pieces(read, shape, dtype), np.empty((0,) * len(shape), dtype)
    return da.from_array(pieces, chunks, name=False, meta=meta, fancy=False)


def native(values: Array) -> Array:
    return np.array(values, values.dtype.newbyteorder("="))


def only_image(pictures: list[Picture], kind: str) -> Picture:
    images = [picture for picture in pictures if not picture.labels] or pictures[:1]
    if len(images) != 1:
        raise FileError(f"{kind} holds one image, not {len(images)}. Write .fits or .ome.tif.")
    return images[0]
