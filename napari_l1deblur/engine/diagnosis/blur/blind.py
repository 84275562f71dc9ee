"""A PSF from the image alone, and what else such an image can say of the PSFs that are offered."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...cores import use_cores
from ...observation import Observation
from ...operators.blurs.convolution import Uniform
from ...operators.kernels import FWHM_IN_SIGMAS, SLIGHT, lateral_sigma
from ...optics.shapes import gaussian
from ...optics.widths import padded_to
from .. import thresholds
from ..crops import busiest_region
from ..measurements import POINT_PIXELS, Measurements
from ..network import SECTIONING
from ..pixels.lines import without_stripes
from ..pixels.outliers import plain_outliers
from ..reading import BlurReading, read
from ..stars.points import find_points
from .families import deep_kernel, flat_kernel
from .fit import Judge
from .part import checked_image, read_part, sharpest_plane, telling_part

_FEWEST_PLANES = 5
_NEGLIGIBLE = 0.05  # A family's probability. Leaving it out keeps the PSF's array small.


def estimate(image: ArrayLike) -> Array:
    """Estimate the PSF of an image that shows no beads or stars.

    It is a blend of an Airy pattern, a Gaussian, a Moffat profile and a disc; for a stack, of a
    Gaussian and a widefield cone.

    Parameters
    ----------
    image : 2D or 3D array
        Of a large image only a part is read.

    Returns
    -------
    array
        The PSF. An image with no structure gives a single pixel, and a stack with no measurable
        blur along z gives a single plane.

    Examples
    --------
    >>> from napari_l1deblur import psf, samples
    >>> kernel = psf.estimate(samples.cell().observed[100:196, 100:196])
    """
    values = checked_image(image)
    with use_cores():
        kernel = Blind(read_part(values, telling_part(values))).kernel()
    return kernel if kernel.ndim == len(values.shape) else kernel[None]


class Blind:
    """An image whose PSF is not known yet. Its untrusted pixels are NaN."""

    def __init__(self, pixels: Array) -> None:
        self.pixels, trusted = pixels, np.isfinite(pixels)
        blur = self._blur(gaussian(thresholds.SAFE_WIDTH / FWHM_IN_SIGMAS))
        known = None if trusted.all() or not trusted.any() else trusted
        image = without_stripes(np.where(trusted, pixels, 0))
        self.measured = Measurements(Observation.of(image, known, blur, "unknown", np.float32))

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.measured)

    @cached_property
    def reading(self) -> BlurReading | None:
        """None for an image that is too small or too empty to show its blur."""
        if (first := self.measured.reading.blur) is None:
            return None
        # The PSF of a first reading shows up more outliers, which would pass for sharp detail.
        clean = replace(self.measured.clean[0], blur=self._blur(self._blend(first, False)))
        rest = clean.without(plain_outliers(clean))
        return first if rest is clean else read(rest.data, rest.trusted).blur

    @property
    def width(self) -> float:
        """The lateral FWHM that was read."""
        found = self.reading
        return 1.0 if found is None else float(np.exp(found.probabilities @ found.widths))

    def is_deep(self, planar: bool) -> bool:
        """Whether it is blurred along z. If not, its planes are best restored one by one."""
        if planar or self.pixels.ndim < 3 or len(self.pixels) < _FEWEST_PLANES:
            return False
        return self.reading is not None and self.reading.probabilities[SECTIONING:].sum() > 0.5

    def stars(self, kernel: Array) -> float:
        """From 0 to 1, whether the image is about points, if they look like this."""
        if kernel.ndim < self.pixels.ndim:
            return Blind(sharpest_plane(self.pixels)).stars(kernel)
        clean, _ = self.measured.clean
        part = replace(clean, blur=self._blur(kernel)).crop(busiest_region(clean, POINT_PIXELS))
        part = part.without(plain_outliers(part))  # This PSF shows up more of them.
        points = find_points(part.with_thin_margin(), self.measured.variance_of(part), 5.0)
        # Nothing is narrower than a true PSF, so blobs of many sizes give themselves away.
        least = -SLIGHT - thresholds.NARROWER_STARS * lateral_sigma(kernel) ** 2
        narrower = np.count_nonzero(points.excesses[points.measurable] < least)
        are_alike = narrower <= np.count_nonzero(points.measurable) / 8
        return points.evidence if are_alike else min(points.evidence, thresholds.SURE_STARS)

    def kernel(self, *, planar: bool = False) -> Array:
        """With three axes only for a stack that is blurred along z, and never if ``planar``."""
        if self.reading is None:
            return np.ones((1, 1))
        return self._blend(self.reading, self.is_deep(planar))

    def doubt(self, width: float) -> float:
        """In units of a score, how far the reading speaks against points as wide as this."""
        if (found := self.reading) is None:
            return 0.0
        usual = np.log(np.exp(2 * found.widths) + FWHM_IN_SIGMAS**2 * thresholds.POINT_VARIANCE) / 2
        probability = found.probabilities @ np.exp(-np.abs(np.log(width) - usual) / found.errors)
        return float(-np.log(probability + 1e-30)) / thresholds.SCORE_COST

    def score(self, kernel: Array) -> float:
        """For a scene whose finest details are as wide as pixels can show."""
        return self.judge.fit(self._blur(kernel).narrowed(-thresholds.POINT_VARIANCE))

    def _blur(self, kernel: Array) -> Uniform:
        """A 2D PSF blurs each plane of a stack alone."""
        return Uniform(kernel[(None,) * (self.pixels.ndim - kernel.ndim)].astype(np.float32))

    def _blend(self, found: BlurReading, deep: bool) -> Array:
        """Each family's PSF, weighted by its probability, so that no close call is a jump."""
        widths = np.exp(found.widths - thresholds.CAUTION * found.errors)
        depths = np.exp(found.depths - thresholds.CAUTION * found.depth_errors)
        parts, frame = [], self.pixels.shape
        for family, share in enumerate(found.probabilities - _NEGLIGIBLE):
            if share > 0 and not deep:
                parts.append(share * flat_kernel(family, widths[family], found.stretch, frame))
            elif share > 0 and family >= SECTIONING:
                parts.append(share * deep_kernel(family, widths[family], depths[family], frame))
        shape = np.max([part.shape for part in parts], axis=0)
        total = np.sum([padded_to(part, shape) for part in parts], axis=0)
        return np.asarray(total / total.sum())
