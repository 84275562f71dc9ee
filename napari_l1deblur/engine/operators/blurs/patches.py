"""A blend of convolutions, computed patch by patch and summed where the patches overlap.

Between two nodes only their own kernels count, so a patch needs few. The weights are a product
over the axes, so each axis is weighted just before its transform and the earlier ones are shared.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...arrays import Array, along, on_axis
from ...cores import threads_for
from ..transforms import wrapped

_CELLS_IN_A_PATCH = (1, 2, 4)  # Besides all. Fewer need fewer kernels, and overlap more.
# Beside the transform of one pixel along one axis: a product of spectra, and a call into NumPy.
_PRODUCT_COST, _CALL_COST = 1.0, 2000


class Span(NamedTuple):
    """A patch along one axis."""

    source: slice  # Of the scene.
    target: slice  # Of the frame.
    length: int  # Of the transform.
    shift: int  # Where in it the kernel's first element goes.
    nodes: Array  # Those that have a share here.
    shares: Array  # By node and source pixel.


class Axis(NamedTuple):
    shares: Array  # By node and pixel of the scene.
    frame: slice  # Where in the scene the data lie.
    width: int  # Of the kernel.
    wraps: bool = False  # Whether the scene repeats the frame.

    def spans(self, cells: int | None) -> list[Span]:
        """Cut at every so many nodes, or not at all."""
        before, after = self.width // 2, (self.width - 1) // 2  # How far light spreads.
        first, last = self.frame.start, self.frame.stop
        if self.wraps and cells is None:
            nodes = np.flatnonzero(self.shares.any(axis=1))
            shares, length = self.shares[nodes, self.frame], last - first
            return [Span(self.frame, slice(0, length), length, -before, nodes, shares)]
        # Beyond the last node, the blend is still one of the last cell's.
        cell = (self.shares > 0).argmax(axis=0).clip(0, max(len(self.shares) - 2, 0))
        group = cell // (cells or len(self.shares))
        cuts = [first - after, last + before]
        # What wraps round from the far side is cut off too, or its node would join every patch.
        changes = (np.flatnonzero(np.diff(group)) + 1).tolist()
        cuts[1:1] = [c for c in changes if first <= c <= last and c not in cuts]
        spans = []
        for start, stop in itertools.pairwise(cuts):
            low, high = max(start - before, first), min(stop + after, last)
            # Light may wrap around, as long as it lands outside the target.
            length = max(high - start + before, stop + after - low, stop - start, high - low)
            shares = self.shares[:, start:stop]
            nodes = np.flatnonzero(shares.any(axis=1))
            source, target = slice(start, stop), slice(low - first, high - first)
            length = fft.next_fast_len(length, real=True)
            spans.append(Span(source, target, length, start - before - low, nodes, shares[nodes]))
        return spans


def cheapest_spans(axes: Sequence[Axis]) -> list[tuple[Span, ...]]:
    """The patches of the way to cut the scene that takes least work."""
    ways = [
        [axis.spans(n) for n in (None, *_CELLS_IN_A_PATCH) if n is None or n < len(axis.shares) - 1]
        for axis in axes
    ]
    layouts = (list(itertools.product(*way)) for way in itertools.product(*ways))
    return min(layouts, key=lambda layout: sum(map(_work, layout)))


def spectra_pixels(spans: Sequence[Span]) -> int:
    """The size of a patch's OTFs, in real numbers."""
    return math.prod(span.length * len(span.nodes) for span in spans)


def _work(spans: Sequence[Span]) -> float:
    branches = np.cumprod(sorted(len(span.nodes) for span in spans)).tolist()
    passes = sum(branches) + len(spans) + _PRODUCT_COST * branches[-1]
    return float(passes * (math.prod(span.length for span in spans) + _CALL_COST))


class Patch:
    def __init__(self, spans: Sequence[Span], kernels: Array) -> None:
        self.source = tuple(span.source for span in spans)
        self.target = tuple(span.target for span in spans)
        self._spans, self._ndim = spans, len(spans)
        self._kept = tuple(slice(part.stop - part.start) for part in self.target)
        self._size = math.prod(span.length for span in spans)
        # The axes with fewest nodes go first. The very first has the real transform.
        self._order = sorted(range(self._ndim), key=lambda a: (len(spans[a].nodes), -a))
        self._shares = [
            [along(row.astype(kernels.dtype), axis, self._ndim) for row in span.shares]
            for axis, span in enumerate(spans)
        ]
        own = kernels[np.ix_(*(span.nodes for span in spans))]
        own = own.transpose(*self._order, *range(self._ndim, own.ndim))
        self._otfs = [self._otf(kernel) for kernel in own.reshape(-1, *own.shape[self._ndim :])]

    def forward(self, scene: Array) -> Array:
        parts = zip(self._spectra(scene, 0), self._otfs, strict=True)
        products = (np.multiply(spectrum, otf, out=spectrum) for spectrum, otf in parts)
        total = next(products)
        for product in products:
            total += product
        workers, (first, *others) = threads_for(self._size), self._order
        for axis in others:
            total = fft.ifft(total, axis=axis, overwrite_x=True, workers=workers)
            total = total[on_axis(axis, self._kept[axis])]
        blurred = fft.irfft(total, self._spans[first].length, first, workers=workers)
        return np.asarray(blurred[self._kept])

    def adjoint(self, data: Array) -> Array:
        spectrum = data
        for level in range(self._ndim):
            spectrum = self._transformed(spectrum, level)
        # Conjugated here and at the end, which spares a conjugate copy of each OTF.
        return self._gathered(np.conjugate(spectrum, out=spectrum), iter(self._otfs), 0)

    def _otf(self, kernel: Array) -> Array:
        lengths = tuple(span.length for span in self._spans)
        grid = wrapped(kernel, lengths, [span.shift for span in self._spans])
        return np.asarray(fft.rfftn(grid, axes=self._order[::-1]))

    def _transformed(self, values: Array, level: int, shares: Array | None = None) -> Array:
        axis, workers = self._order[level], threads_for(self._size)
        shape = list(values.shape)
        own, shape[axis] = shape[axis], self._spans[axis].length
        padded = np.empty(shape, values.dtype)
        np.multiply(values, 1 if shares is None else shares, out=padded[on_axis(axis, slice(own))])
        padded[on_axis(axis, slice(own, None))] = 0
        transform = fft.fft if level else fft.rfft
        return np.asarray(transform(padded, axis=axis, overwrite_x=True, workers=workers))

    def _spectra(self, values: Array, level: int) -> Iterator[Array]:
        """That of each node's share of the scene, in the order of the OTFs."""
        if level == self._ndim:
            yield values
            return
        for shares in self._shares[self._order[level]]:
            yield from self._spectra(self._transformed(values, level, shares), level + 1)

    def _gathered(self, conjugate: Array, otfs: Iterator[Array], level: int) -> Array:
        """The adjoint of :meth:`_spectra` and the products; conjugated, but for the first level."""
        if level == self._ndim:
            return np.asarray(conjugate * next(otfs))
        axis, workers, total = self._order[level], threads_for(self._size), None
        for shares in self._shares[axis]:
            part = self._gathered(conjugate, otfs, level + 1)
            if level:
                part = fft.fft(part, None, axis, "forward", overwrite_x=True, workers=workers)
            else:
                part = np.conjugate(part, out=part)
                part = fft.irfft(part, self._spans[axis].length, axis, workers=workers)
            part = part[on_axis(axis, slice(shares.size))]
            part *= shares
            total = part if total is None else np.add(total, part, out=total)
        assert total is not None
        return total
