"""PNG files, in 8 or 16 bits."""

import struct
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import imagecodecs
import numpy as np

from ..engine.arrays import Array
from .errors import FileError, cut_short
from .picture import Picture, only_image

_BEST_COMPRESSION = 1032  # Deflate can do no better.


def read(path: Path) -> Iterator[Picture]:
    content = path.read_bytes()
    if content.startswith(b"\x89PNG"):
        if b"IEND" not in content[-1024:]:
            raise EOFError
        width, height, bits = struct.unpack(">IIB", content[16:25])
        if (needed := width * height * bits // 8) > _BEST_COMPRESSION * len(content):
            raise cut_short(path, needed, len(content))
    data = imagecodecs.png_decode(content)
    if data.ndim == 3:
        data = data[..., : 1 if data.shape[-1] == 2 else 3]  # Opacity is not light.
        if (data == data[..., :1]).all():  # Grey that was saved as colour, or with a palette.
            data = data[..., 0]
    yield Picture(data, "YXS"[: data.ndim])


def check(pictures: Sequence[Picture]) -> None:
    picture = only_image(pictures, "A PNG file")
    sizes = zip(picture.axes, picture.shape, strict=True)
    further = [(letter, n) for letter, n in sizes if n > 1 and letter not in "YX"]
    if further not in ([], [("S", 3)], [("S", 4)], [("C", 3)]) or picture.data.dtype.kind == "c":
        raise FileError(
            f"PNG cannot hold {picture.data.dtype} with axes {picture.axes} and shape "
            f"{picture.shape}. Write .tif instead."
        )


def write(path: Path, pictures: list[Picture], ending: str) -> None:
    picture = only_image(pictures, "A PNG file")
    plane = picture.spatial_axes(2)
    values = np.moveaxis(np.asarray(picture.data), plane, (0, 1))
    values = values.reshape(*values.shape[:2], -1)
    stored = _whole_numbers(values)
    if (stored != values).any():
        warnings.warn(
            f"PNG holds whole numbers from 0 to {np.iinfo(stored.dtype).max}, so the values were "
            "rounded and clipped. Write .tif to keep them.",
            stacklevel=3,
        )
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(stored)))


def _whole_numbers(values: Array) -> Array:
    rounded = np.rint(np.nan_to_num(values.astype(float)))
    # A few pixels that overshoot must not turn an 8-bit picture into a dark 16-bit one.
    overshoots = values.dtype.kind == "f" and rounded.max() < 512 and (rounded > 300).mean() < 0.01
    narrow = values.dtype != np.uint16 and (rounded.max() < 256 or overshoots)
    kind = np.uint8 if narrow else np.uint16
    return np.asarray(rounded.clip(0, np.iinfo(kind).max).astype(kind))
