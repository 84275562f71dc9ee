"""Samples of an image's Fourier transform, as in magnetic resonance imaging."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ...arrays import Array, Shape
from ..geometry import Boundary, Geometry
from ..operator import Blur


class PartialFourier(Blur):
    """Stands in for the PSF when the data are k-space samples of a real image.

    The data are ``scipy.fft.fftn(image, norm="ortho")``, laid out like the mask.

    Parameters
    ----------
    mask : array of bool
        True where k-space was sampled; it has the image's shape.
    centered : bool, optional
        Whether the zero frequency lies at index ``n // 2`` (after ``fftshift``) or at index 0.
        By default, whichever of the two the mask samples more densely.

    Examples
    --------
    >>> from napari_l1deblur import NoiseBound, psf, restore
    >>> from skimage import data
    >>> phantom = data.shepp_logan_phantom()[::8, ::8]
    >>> lines = psf.PartialFourier(psf.radial_mask(phantom.shape, 22))
    >>> result = restore(lines.sample(phantom), lines, NoiseBound(sigma=1e-3))
    """

    is_local = False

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
        self.kernel = np.ones((1,) * self.mask.ndim)

    def sample(self, image: ArrayLike) -> Array:
        """Simulate the samples of an image.

        Parameters
        ----------
        image : array
            With the mask's shape.

        Returns
        -------
        array of complex
            Its k-space, laid out like the mask and zero where that is False.
        """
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
        both = (self.sampled.astype(float) + _opposite(self.sampled)) / 2
        return np.asarray(both[..., : self.mask.shape[-1] // 2 + 1])

    def operator(self, shape: Shape, boundary: Boundary, dtype: np.dtype) -> "_Sampling":
        return _Sampling(self, dtype)

    def arranged(self, data: Any) -> Any:
        """Samples may also come as the vector ``kspace[mask]``."""
        if tuple(data.shape) != (self.mask.sum(),) or self.mask.shape == data.shape:
            return data
        grid = np.zeros(self.mask.shape, data.dtype)
        grid[self.mask] = data
        return grid

    def recorded(self, plane: Array) -> tuple[Array, Array]:
        if plane.shape != self.mask.shape:
            raise ValueError(
                f"The k-space data have shape {plane.shape}, and the sampling mask "
                f"{self.mask.shape}. They must match."
            )
        if not np.isfinite(plane[self.mask]).all():
            raise ValueError("Some k-space samples are NaN or infinite; unset them in the mask.")
        kspace = np.where(self.sampled, self.unshifted(plane), 0).astype(complex)
        return self.adjoint(kspace), self.as_pairs(kspace)

    def noise(self, samples: Array) -> float:
        """For a real image, opposite frequencies differ by noise alone."""
        kspace, paired = self.from_pairs(samples), self.sampled & _opposite(self.sampled)
        if paired.sum() >= 16:
            squares = np.abs(kspace - _opposite(kspace).conj())[paired] ** 2 / 2
        else:  # The weakest samples hold little else.
            squares = np.sort(np.abs(kspace[self.sampled]) ** 2)
            squares = squares[: max(len(squares) // 2, 1)]
        return max(float(np.median(squares) / np.log(2)) ** 0.5, 1e-5)

    def count(self, shape: Shape) -> int:
        return int(self.mask.sum())

    def as_pairs(self, kspace: Array) -> Array:
        """The samples as one real vector."""
        return kspace[self.sampled].view(kspace.real.dtype)

    def from_pairs(self, pairs: Array) -> Array:
        kspace = np.zeros(self.mask.shape, np.result_type(pairs, np.complex64))
        kspace[self.sampled] = pairs.view(kspace.dtype)
        return kspace


class _Sampling:
    """The operator, with each complex sample as a pair of real numbers."""

    is_diagonal = True

    def __init__(self, sampling: PartialFourier, dtype: np.dtype) -> None:
        self._sampling, self.dtype = sampling, dtype
        self.geometry = Geometry.of(sampling.mask.shape, sampling.kernel, "periodic")

    def forward(self, x: Array) -> Array:
        return self._sampling.as_pairs(self._sampling.forward(x))

    def adjoint(self, y: Array) -> Array:
        return self._sampling.adjoint(self._sampling.from_pairs(y))

    @property
    def power(self) -> Array:
        return self._sampling.gram().astype(self.dtype)


def _opposite(kspace: Array) -> Array:
    """The values at minus each frequency."""
    return np.roll(np.flip(kspace), 1, tuple(range(kspace.ndim)))


def _central_density(mask: Array) -> float:
    middle = tuple(slice(n // 2 - n // 16, n // 2 + n // 16 + 1) for n in mask.shape)
    return float(mask[tuple(n // 2 for n in mask.shape)]) + float(mask[middle].mean())
