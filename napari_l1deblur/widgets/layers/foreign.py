"""Layers that napari's own reader opened, which lack what their file says.

That reader also turns a FITS image upside down, ignores its BZERO and BSCALE, and shows only the
first plane of a cube. Work is done the way up that the layer is, and turned back when it is saved.
"""

import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import io
from ...engine.arrays import Array
from ...engine.models import PerChannel
from ...engine.operators.blurs.varying import Varying
from ...engine.planning.recipe import Combination
from ...io.files import FORMATS, ending, read_image


class Opened(NamedTuple):
    picture: io.Picture  # The way up that the layer is.
    upside_down: bool
    misread: Array | None  # What napari made of the values, if they are not the file's.


_OPENED: weakref.WeakKeyDictionary[Any, Opened | None] = weakref.WeakKeyDictionary()


def opened(layer: Any) -> Opened | None:
    """What the layer's source file holds, if napari's own reader opened it."""
    path = layer.source.path
    if not path or layer.source.reader_plugin not in ("napari", "builtins") or layer.multiscale:
        return None
    if layer not in _OPENED:
        _OPENED[layer] = _read(Path(path), layer.data) if ending(Path(path)) else None
    return _OPENED[layer]


def _read(path: Path, shown: Any) -> Opened | None:
    is_fits, blank = FORMATS[ending(path)] == "fits", np.broadcast_to(False, shown.shape)
    try:
        picture = read_image(path)
    except io.FileError as error:
        note = f"The layer is taken as it is, but its file has a fault: {error}"
        return Opened(io.Picture(blank, notes=(note,)), False, None)
    if is_fits and len(shown.shape) == 2 < len(picture.shape):
        picture = _first_plane(picture)
    if picture.shape != tuple(shown.shape):
        return None
    if not is_fits:  # The layer's values are right, so no second copy is kept.
        return Opened(replace(picture, data=blank), False, None)
    from napari_builtins.io import magic_imread

    values, misread = np.asarray(picture.data), np.asarray(magic_imread([str(path)]))
    upside_down = _agreement(misread, np.flip(values, -2)) >= _agreement(misread, values)
    picture = flipped(picture) if upside_down else picture
    same = np.array_equal(misread, picture.data, equal_nan=True)
    return Opened(picture, upside_down, None if same else misread)


def _first_plane(cube: io.Picture) -> io.Picture:
    first = (0,) * (len(cube.shape) - 2)
    note = "napari's own reader opened only the first plane. The L1 Deblur reader opens them all."
    plane = io.Picture(cube.data[first], "YX", cube.scale[-2:], cube.unit)
    return replace(
        plane,
        header=cube.header,
        primary_header=cube.primary_header,
        notes=(note,) * (cube.data.size > plane.data.size),
        source=cube.source,
        beam=cube.beam and replace(cube.beam, sizes=cube.beam.sizes.reshape(-1, 3)[0]),
    )


def _agreement(one: Array, other: Array) -> float:
    """The share of steps between neighbours that go the same way, whatever the scale and offset."""
    rising = [values[..., 1:] > values[..., :-1] for values in (one, other)]
    return float(np.mean(rising[0] == rising[1]))


def flipped(picture: io.Picture) -> io.Picture:
    arrays = {name: getattr(picture, name) for name in ("data", "mask", "variance")}
    axis = picture.axes.index("Y")
    changes: dict[str, Any] = {k: np.flip(v, axis) for k, v in arrays.items() if v is not None}
    return replace(picture, beam=picture.beam and picture.beam.upside_down(), **changes)


def flipped_psf(kernel: Any) -> Any:
    """Upside down, with its centre still at index n // 2."""
    if isinstance(kernel, list):
        return [flipped_psf(each) for each in kernel]
    if isinstance(kernel, Varying):
        return _flipped_varying(kernel)
    rows = [(0, 0)] * (kernel.ndim - 2) + [(0, 1 - kernel.shape[-2] % 2), (0, 0)]
    return np.flip(np.pad(kernel, rows), -2)


def _flipped_varying(psf: Varying) -> Varying:
    if psf.making is not None:  # The optics give round PSFs.
        return psf
    nodes = list(psf.nodes)
    if len(nodes[-2]) > 1:
        if psf.field is None:
            raise ValueError(
                "napari's own reader turned this image upside down, and the PSF that varies does "
                "not say how high its field is. Open the image with the L1 Deblur reader."
            )
        nodes[-2] = psf.field[-2] - 1 - nodes[-2][::-1]
    return Varying(np.flip(psf.changed(flipped_psf).kernels, psf.ndim - 2), nodes, psf.field)


def flipped_recipe(recipe: Any) -> Any:
    """The recipe that does the same to the image turned upside down."""

    def flip(values: Any) -> Any:
        return np.flip(values, -2) if isinstance(values, np.ndarray) and values.ndim > 1 else values

    model = recipe.model
    if isinstance(model, PerChannel):
        model = PerChannel(model.axis, tuple(each.with_arrays(flip) for each in model.models))
    else:
        model = model.with_arrays(flip)
    if isinstance(recipe, Combination):
        shifts = recipe.shifts * [1, -1, 1][-recipe.shifts.shape[1] :]
        return replace(recipe, psfs=flipped_psf(recipe.psfs), model=model, shifts=shifts)
    background = flip(recipe.background)
    return replace(recipe, psf=flipped_psf(recipe.psf), model=model, background=background)
