"""NumPy's .npy files."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..engine.arrays import Array
from .errors import FileError, cut_short
from .picture import Picture, loaded, only_image


def read(path: Path) -> Iterator[Picture]:
    with path.open("rb") as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
        needed = file.tell() + math.prod(shape) * dtype.itemsize
    if dtype.kind not in "buifc" or not shape or 0 in shape:
        raise FileError(f"{path} holds no image of numbers; pickled objects are never loaded.")
    if needed > path.stat().st_size:
        raise cut_short(path, needed, path.stat().st_size)
    yield Picture(loaded(partial(_piece, path), shape, dtype.itemsize))


def check(pictures: Sequence[Picture]) -> None:
    only_image(pictures, "A .npy file")


def write(path: Path, pictures: list[Picture], ending: str) -> None:
    data = only_image(pictures, "A .npy file").data
    target = npy.open_memmap(path, "w+", data.dtype, data.shape)
    if isinstance(data, np.ndarray):
        target[...] = data
    else:
        data.store(target, scheduler="threads")
    target.flush()


def _piece(path: Path, index: Any) -> Array:
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False)[index])
