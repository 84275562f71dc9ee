"""A PSF from the image alone, and what else such an image can say of the PSFs that are offered."""

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...arrays import Array
from ...cores import use_cores
from ...observation import Observation
from ...operators.blurs.convolution import Uniform
from ...operators.blurs.varying import Varying
from ...operators.kernels import FWHM_IN_SIGMAS, smoothed
from ...optics.grid import normalised
from ...optics.shapes import gaussian
from ...optics.widths import padded_to
from .. import thresholds
from ..crops import busiest_region
from ..measurements import POINT_PIXELS, Measurements
from ..network import DISC, FAMILIES, GAUSSIAN, MOFFAT, SECTIONING, WIDEFIELD
from ..pixels.lines import without_stripes
from ..pixels.outliers import plain_outliers
from ..reading import BlurReading, read
from ..stars.points import find_points
from .families import deep_kernel, flat_kernel
from .fit import Judge
from .part import checked_image, read_part, sharpest_plane, telling_part
from .point_tests import shows_discs

_FEWEST_PLANES = 5
_OTHER = -1  # A candidate beside the network's families.
_SHORT_CONE = 0.68
_NEGLIGIBLE = 0.07  # A PSF's probability, over that of the likeliest.
# The same in a stack. A bright one fits no haze at all better than a cone that is slightly off.
_CLOSE_CALL = 0.5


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
        if (first := self.measured.reading.blur) is None or _is_noise(self.measured.clean[0].data):
            return None
        # The PSF of a first reading shows up more outliers, which would pass for sharp detail.
        family = int(np.argmax(first.probabilities * (np.arange(len(FAMILIES)) != DISC)))
        guess = self._flat_kernel(first, family)
        return _read_again(replace(self.measured.clean[0], blur=self._blur(guess)), first)[1]

    @cached_property
    def _plane(self) -> "Blind":
        return Blind(sharpest_plane(self.pixels))

    def allows(self, width: float) -> bool:
        """Whether optics that predict this FWHM can have made the image."""
        if (found := self.reading) is None:
            return True
        is_sharper = np.log(width / found.width) > thresholds.OPTICS_ERRORS * np.hypot(
            found.error, 0.1
        )
        return not is_sharper and found.width < thresholds.WIDEST_BLUR * width

    def is_deep(self, planar: bool) -> bool:
        """Whether it is blurred along z. If not, its planes are best restored one by one."""
        if planar or self.pixels.ndim < 3 or len(self.pixels) < _FEWEST_PLANES:
            return False
        return self.reading is not None and self.reading.probabilities[SECTIONING:].sum() > 0.5

    def belief_in_points(self, psf: Array | Varying) -> float:
        """From 0 to 1, how far the sources that look like this are to be trusted as its PSF.

        A trial cannot say, since it fits bright points slowly, and blobs of one size as well.
        """
        if psf.ndim < self.pixels.ndim:
            return self._plane.belief_in_points(psf)
        clean, region = self.measured.clean
        blur = psf.restricted(region) if isinstance(psf, Varying) else self._blur(psf)
        part = replace(clean, blur=blur).crop(busiest_region(clean, POINT_PIXELS))
        # This PSF shows up more outliers, which would pass for detail that is sharper than it.
        part, found = _read_again(part, self.reading)
        points = find_points(part.with_thin_margin(), self.measured.variance_of(part), 5.0)
        # Beads look like puncta, but only puncta differ in size, or have things between them.
        # Widths are read too roughly under a PSF that varies, and sources that show one are alike.
        alike = 1.0 if isinstance(psf, Varying) else points.likeness(part.kernel)
        alone = points.solitude(part.trusted) * alike
        return points.evidence * float(max(alone, found.points if found else thresholds.SURE_STARS))

    def kernel(self, *, planar: bool = False) -> Array:
        """With three axes only for a stack that is blurred along z, and never if ``planar``.

        The families are blended by their probabilities, so that no close call is a jump. A trial
        tells their wings apart better than the network does.
        """
        if self.reading is None:
            return np.ones((1, 1))
        if self.pixels.ndim == 3 and not self.is_deep(planar):
            return self._plane.kernel()
        shares, kernels = self._families(self.reading)
        if len(kernels) > 1:
            scores = np.array([self.score(kernel) for kernel in kernels.values()])
            costs = thresholds.SCORE_COST[self.pixels.ndim] * scores
            shares = special.softmax(np.log(shares) - costs)
            is_disc = np.equal([*kernels], DISC)
            if shares @ is_disc > _NEGLIGIBLE * shares.max() and shows_discs(self.pixels):
                shares = shares * ~is_disc + 1e-300  # Objects that look like it may be the cause.
        return blended(shares, [*kernels.values()])

    def score(self, kernel: Array) -> float:
        """For a scene whose finest details are as wide as pixels can show."""
        return self.judge.fit(self._blur(kernel).narrowed(-thresholds.POINT_VARIANCE))

    def _blur(self, kernel: Array) -> Uniform:
        """A 2D PSF blurs each plane of a stack alone."""
        return Uniform(kernel[(None,) * (self.pixels.ndim - kernel.ndim)].astype(np.float32))

    def _flat_kernel(self, found: BlurReading, family: int) -> Array:
        return flat_kernel(family, np.exp(found.widths[family]), found.stretch, self.pixels.shape)

    def _families(self, found: BlurReading) -> tuple[Array, dict[int, Array]]:
        """The probabilities and the PSFs of those that are likely, in the order of their trials."""
        frame, is_deep = self.pixels.shape, self.pixels.ndim == 3
        odds = found.probabilities * (np.arange(len(FAMILIES)) >= SECTIONING * is_deep)
        least = (_CLOSE_CALL if is_deep else _NEGLIGIBLE) * odds.max()
        likely = [family for family in np.argsort(-odds) if odds[family] > least]
        if is_deep:
            widths, depths = np.exp(found.widths), np.exp(found.depths)
            kernels = {f: deep_kernel(f, widths[f], depths[f], frame) for f in likely}
            if WIDEFIELD not in likely:
                return odds[likely], kernels
            # An open pinhole, or a thin specimen, shows less of the cone.
            short = deep_kernel(WIDEFIELD, widths[WIDEFIELD], depths[WIDEFIELD], frame, _SHORT_CONE)
            return odds[[*likely, WIDEFIELD]], kernels | {_OTHER: short}
        if DISC in likely:  # It must win a trial.
            likely = [*np.argsort(-odds[:DISC])[:2], DISC]
            odds[DISC] *= thresholds.DISC_ODDS
        # The first that is tried has a head start. Wings that are too heavy do the most harm.
        likely.sort(key=lambda family: family in (MOFFAT, DISC))
        kernels = {family: self._flat_kernel(found, family) for family in likely}
        # How likely it is that the image is sharp already, by the network's own errors.
        sharp = odds[likely] @ np.exp(-found.widths.clip(0) / found.errors)[likely]
        if sharp < _NEGLIGIBLE**2 * odds[likely].sum():
            return odds[likely], kernels
        none = flat_kernel(GAUSSIAN, thresholds.SHARP_WIDTH, found.stretch, frame)
        return np.r_[odds[likely], sharp], kernels | {_OTHER: none}


def _read_again(
    part: Observation, before: BlurReading | None
) -> tuple[Observation, BlurReading | None]:
    """The part without the outliers that its PSF shows up, and what is read from it then."""
    rest = part.without(plain_outliers(part))
    return rest, before if rest is part else before and read(rest.data, rest.trusted).blur


def _is_noise(image: Array) -> bool:
    """Whether smoothing calms it as much as it would calm white noise."""
    values = image - image.mean()
    for variance in (1.0, 16.0):
        area = 4 * np.pi * variance  # So many pixels are averaged.
        excess = smoothed(values, variance, "wrap").var() * area / values.var() - 1
        if excess * (values.size / area) ** 0.5 > thresholds.LEAST_SCENE:
            return False
    return True


def blended(shares: Array, kernels: list[Array]) -> Array:
    """Their weighted mean, without those that hardly count and would only enlarge its array."""
    weights = (shares / shares.max() - _NEGLIGIBLE).clip(0)
    shape = np.max([kernel.shape for kernel in itertools.compress(kernels, weights)], axis=0)
    parts = [w * padded_to(kernel, shape) for w, kernel in zip(weights, kernels, strict=True) if w]
    return normalised(np.sum(parts, axis=0))
