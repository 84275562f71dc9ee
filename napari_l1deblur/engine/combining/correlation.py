"""A first shift between two exposures, from the peak of their cross-correlation."""

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array, Shape, norm
from ..operators.blurs.convolution import Uniform
from ..operators.kernels import box_sizes, detail, lateral_sigma, smoothed
from ..operators.transforms import Fourier
from .frames import Frame
from .grids import placed

# A peak is believed if it is this many times as high as any other, or if the two images are this
# much alike there. Less aligns unrelated images; more drops dim ones, and those that repeat.
_LEAD, _ALIKE = 1.5, 0.6
_FARTHEST = 0.6  # Of the frame, on each axis: the largest shift that is sought.


class Reference:
    """The exposure with which the others are aligned."""

    def __init__(self, frame: Frame, finest: float) -> None:
        """Images are filtered by their PSF, widened to a sigma of at least ``finest`` pixels."""
        self._finest = finest
        self._details, self._lobe = _details(frame, finest), box_sizes(_matched(frame, finest), 8)
        self._shape: Shape = frame.image.shape
        self._reach = [int(_FARTHEST * n) for n in self._shape]
        pairs = zip(self._shape, self._reach, strict=True)
        self._transform = Fourier(tuple(fft.next_fast_len(n + r, real=True) for n, r in pairs))
        self._whole = self._spectrum(self._details)

    def shift_of(self, frame: Frame, start: Array) -> Array | None:
        """How far the scene has moved in another exposure; None if the two share none."""
        offset = np.rint(start).astype(int)
        details = placed(_details(frame, self._finest), offset, self._shape, 0)
        # Bright objects outside the overlap that the files tell of would outbid those within it.
        first = self._spectrum(self._details * (details != 0)) if offset.any() else self._whole
        lags = self._transform.inverse(self._spectrum(details) * first.conj())
        lags = lags[np.ix_(*(np.arange(-r, r + 1) for r in self._reach))]
        top = np.array(np.unravel_index(lags.argmax(), lags.shape))
        height, lag = float(lags[tuple(top)]), top - self._reach
        if height <= 0:
            return None
        moved = placed(details, lag, self._shape, 0)
        alike = height / (norm(moved) * norm(self._details * (moved != 0)))
        if alike < _ALIKE and height < _LEAD * self._rival(lags, top):
            return None
        return np.asarray(offset + lag + _vertex(lags, top))

    def _spectrum(self, details: Array) -> Array:
        grid = np.zeros(self._transform.shape, np.float32)
        grid[tuple(map(slice, self._shape))] = details
        return self._transform.forward(grid)

    def _rival(self, lags: Array, top: Array) -> float:
        peaks = lags == ndimage.maximum_filter(lags, self._lobe)
        peaks[tuple(top)] = False
        return float(lags[peaks].max(initial=0))


def _matched(frame: Frame, finest: float) -> Array:
    lacking = finest**2 - lateral_sigma(frame.kernel) ** 2
    rim = [(0, 0)] * (frame.kernel.ndim - 2) + [(int(3 * finest),) * 2] * 2
    return smoothed(np.pad(frame.kernel, rim), lacking) if lacking > 0 else frame.kernel


def _details(frame: Frame, finest: float) -> Array:
    """At the scale of the PSF, and compressed so that no one bright object decides."""
    image, kernel = frame.cleaned(), _matched(frame, finest)
    blur = Uniform(kernel).with_thin_margin().operator(image.shape, "unknown", image.dtype)
    inside = blur.geometry.frame_in_domain
    matched = blur.adjoint(image)[inside] / blur.adjoint(np.ones_like(image))[inside].clip(1e-3)
    details = detail(matched, kernel)
    typical = float(np.quantile(np.abs(details.reshape(-1)[::3]), 0.9))
    return np.asarray(np.arcsinh(details / (2 * typical or float(np.abs(details).max()) or 1.0)))


def _vertex(values: Array, top: Array) -> Array:
    """From the highest sample to the top of a parabola through it, on each axis."""
    last, steps = np.array(values.shape) - 1, np.eye(values.ndim, dtype=int)
    before, after = (values[tuple((top + sign * steps).clip(0, last).T)] for sign in (-1, 1))
    bend = 2 * values[tuple(top)] - before - after
    return np.asarray((after - before) / (2 * bend + 1e-30), float)
