"""PNG files, in 8 or 16 bits."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np

from .picture import FileError, Picture, only_image


def read(path: Path) -> Iterator[Picture]:
    content = path.read_bytes()
    if content.startswith(b"\x89PNG") and b"IEND" not in content[-1024:]:
        raise EOFError
    data = imagecodecs.png_decode(content)
    if data.ndim == 3:
        data = data[..., : 1 if data.shape[-1] == 2 else 3]  # Opacity is not light.
        if (data == data[..., :1]).all():  # Grey that was saved as colour, or with a palette.
            data = data[..., 0]
    yield Picture(data, "YXS"[: data.ndim])


def write(path: Path, pictures: list[Picture], ending: str) -> None:
    picture = only_image(pictures, "A PNG file")
    if picture.axes not in ("YX", "YXS"):
        raise FileError(f"PNG cannot hold an image with axes {picture.axes}. Write .tif instead.")
    values = np.nan_to_num(np.asarray(picture.data))
    # A few overshooting pixels must not turn an 8-bit picture into a dark 16-bit one.
    kind = np.uint8 if np.quantile(values, 0.99) < 300 else np.uint16
    stored = np.rint(values).clip(0, np.iinfo(kind).max).astype(kind)
    if (stored != values).any():
        warnings.warn(
            f"PNG holds whole numbers from 0 to {np.iinfo(kind).max}, so the values were rounded "
            "and clipped. Write .tif to keep them.",
            stacklevel=3,
        )
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(stored)))
