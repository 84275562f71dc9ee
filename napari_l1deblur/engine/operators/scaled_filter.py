"""A separable filter between two scalings, in two passes that allocate no image."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Array, Shape
from ..cores import compiled, over_rows
from ..lanes import WIDTH, read, write

_RUN = 4096


class ScaledFilter:
    """``diag(after) F diag(before)``, for an odd number of taps on each axis. Edges reflect."""

    def __init__(self, taps: Sequence[Array], shape: Shape, dtype: np.dtype) -> None:
        self._volume = (1, 1, *shape)[-3:]
        self._taps = [np.asarray(each, dtype) for each in ([1], [1], *taps)[-3:]]
        pairs = zip(self._volume, self._taps, strict=True)
        self._places = [np.pad(np.arange(n), len(each) // 2, "symmetric") for n, each in pairs]

    def apply(
        self,
        image: Array,
        out: Array,
        spare: Array,
        before: Array | None = None,
        after: Array | None = None,
        *,
        subtract: bool = False,
    ) -> None:
        """Write the product to ``out``, or subtract it there. That may be the image itself."""
        (zs, ys, xs), (deep, down, across) = self._places, self._taps
        depth, height, width = volume = self._volume
        first, last = (np.empty(0, out.dtype) if a is None else a for a in (before, after))
        planes = image.reshape(volume), first.reshape(-1, height, width), spare.reshape(volume)

        def in_planes(*rows: int) -> None:
            _in_planes(*planes, ys, xs, down, across, np.empty(len(xs), out.dtype), *rows)

        over_rows(in_planes, depth * height, out.size)
        source, scales, target = (each.reshape(-1, height * width) for each in (spare, last, out))
        work = partial(_through_planes, source, scales, target, zs, deep, subtract)
        over_rows(work, depth * -(-height * width // _RUN), out.size)


@compiled
def _in_planes(
    image: Array,
    scales: Array,
    out: Array,
    ys: Array,
    xs: Array,
    down: Array,
    across: Array,
    line: Array,
    first: int,
    last: int,
) -> None:
    width, reach = image.shape[2], across.size // 2
    middle, zero = line[reach : reach + width], read(line[:0], 0, 0)
    for row in range(first, last):
        z, y = divmod(row, image.shape[1])
        plane, target = image[z], out[z, y]
        for i in range(0, width, WIDTH):
            total = zero
            for k in range(down.size):
                term = read(plane[ys[y + k]], i, 0) * down[k]
                total += term * read(scales[z, ys[y + k]], i, 0) if len(scales) else term
            write(middle, i, total)
        for i in range(reach):
            line[i], line[-1 - i] = middle[xs[i]], middle[xs[-1 - i]]
        for i in range(0, width, WIDTH):
            total = read(line, i, 0) * across[0]
            for k in range(1, across.size):
                total += read(line, i + k, 0) * across[k]
            write(target, i, total)


@compiled
def _through_planes(
    image: Array,
    scales: Array,
    out: Array,
    zs: Array,
    taps: Array,
    subtract: bool,
    first: int,
    last: int,
) -> None:
    """The planes are flat. A run of pixels is taken through them all, and stays in the cache."""
    for number in range(first, last):
        run, z = divmod(number, len(image))
        target = out[z]
        for i in range(run * _RUN, min((run + 1) * _RUN, target.size), WIDTH):
            total = read(image[zs[z]], i, 0) * taps[0]
            for k in range(1, taps.size):
                total += read(image[zs[z + k]], i, 0) * taps[k]
            if len(scales):
                total *= read(scales[z], i, 0)
            write(target, i, read(target, i, 0) - total if subtract else total)
