"""Arrays that are read piece by piece, and the largest that a file may declare."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.arrays import Array, Shape
from ..engine.memory import absurdity
from .errors import FileError


def check_size(shape: Shape, chunk: Shape | None = None) -> None:
    """Refuse an absurd size before any work."""
    counts = (math.ceil(n / max(m, 1)) for n, m in zip(shape, chunk or shape, strict=True))
    if sentence := absurdity(shape, math.prod(counts)):
        raise FileError(sentence)


@dataclass(frozen=True)
class Pieces:
    """Opens the file anew for each piece, so that it can be sent to any thread or process."""

    read: Callable[[Any], Array]
    shape: Shape
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> Array:
        return native(self.read(index))

    def chunked(self, chunks: Any) -> Any:
        import dask.array as da

        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks, name=False, meta=meta, fancy=False)


def native(values: Array) -> Array:
    return np.array(values, values.dtype.newbyteorder("="))


def sample(data: Any, most: int = 2**18) -> Array:
    """The middle of an array, whole rows and planes first, so that a lazy one is quick to read."""
    index, room = [], most
    for axis, n in reversed(list(enumerate(data.shape))):
        kept = max(1, min(n, room, math.isqrt(most) if axis else n))
        index.append(slice((n - kept) // 2, (n - kept) // 2 + kept))
        room //= kept
    return np.asarray(data[tuple(index[::-1])])
