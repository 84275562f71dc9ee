"""Samples of an image's Fourier transform, as in magnetic resonance imaging."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..arrays import Array


class PartialFourier:
    """Stands in for the PSF when the data are k-space samples of a real image.

    The data are ``scipy.fft.fftn(image, norm="ortho")``, laid out like the mask.

    Parameters
    ----------
    mask : array of bool
        True where k-space was sampled; it has the image's shape.
    centered : bool, optional
        Whether the zero frequency lies at index ``n // 2`` (after ``fftshift``) or at index 0.
        By default, whichever of the two the mask samples more densely.
    """

    def __init__(self, mask: ArrayLike, centered: bool | None = None) -> None:
        self.mask = np.asarray(mask) != 0
        if not 1 <= self.mask.ndim <= 3 or not self.mask.any():
            raise ValueError(
                "The k-space mask must have 1 to 3 axes and be True where data were sampled; "
                f"this one has {self.mask.ndim} axes and {self.mask.sum()} samples."
            )
        if centered is None:
            centered = _central_density(self.mask) > _central_density(fft.fftshift(self.mask))
        self.centered = bool(centered)
        self.sampled = self.unshifted(self.mask)

    @property
    def ndim(self) -> int:
        return self.mask.ndim

    def sample(self, image: ArrayLike) -> Array:
        """The k-space of an image, laid out like the mask and zero where it is False."""
        kspace = self.forward(np.asarray(image))
        return np.asarray(fft.fftshift(kspace)) if self.centered else kspace

    def unshifted(self, kspace: Array) -> Array:
        return np.asarray(fft.ifftshift(kspace)) if self.centered else kspace

    def forward(self, x: Array) -> Array:
        return np.asarray(fft.fftn(x, norm="ortho") * self.sampled)

    def adjoint(self, kspace: Array) -> Array:
        return np.ascontiguousarray(fft.ifftn(kspace * self.sampled, norm="ortho").real)

    def gram(self) -> Array:
        """Eigenvalues of ``AᵀA`` on the real FFT's half spectrum."""
        both = (self.sampled.astype(float) + opposite(self.sampled)) / 2
        return np.asarray(both[..., : self.mask.shape[-1] // 2 + 1])


def opposite(kspace: Array) -> Array:
    """The values at minus each frequency."""
    return np.roll(np.flip(kspace), 1, tuple(range(kspace.ndim)))


def _central_density(mask: Array) -> float:
    middle = tuple(slice(n // 2 - n // 16, n // 2 + n // 16 + 1) for n in mask.shape)
    return float(mask[tuple(n // 2 for n in mask.shape)]) + float(mask[middle].mean())
