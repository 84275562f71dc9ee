"""The light round an image's sources, before and after. A total can hide that it has moved."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..diagnosis import thresholds
from ..notes import SourcesChanged
from ..observation import Observation
from ..operators.filters import box_mean
from ..operators.kernels import sigmas

# In sigmas of the noise. Fainter peaks are often noise, which a result is right to smooth away.
_FAINTEST, _BRIGHT = 4.0, 10.0
_SURE = 2.5  # The standard errors by which the light must change.
_APERTURE, _SURROUNDINGS = 2.5, 10.0  # Their reach, in sigmas of a point's image.


def source_light(
    observation: Observation, fitted: Array, variance: Array, softness: float
) -> list[SourcesChanged]:
    """For the faint and the bright sources, if their light above their surroundings has changed.

    ``fitted`` is the result blurred again, so that an aperture holds the same share of a point.
    """
    data, widths = observation.data, sigmas(observation.kernel).clip(0.7)
    trusted = np.ones(data.shape, bool) if observation.trusted is None else observation.trusted
    aperture, around = (
        (2 * np.rint(reach * np.sqrt(widths**2 + softness)).astype(int) + 1).tolist()
        for reach in (_APERTURE, _SURROUNDINGS)
    )
    smooth = ndimage.gaussian_filter(data, widths)
    noise = np.sqrt(box_mean(variance, aperture) / np.prod(2 * np.sqrt(np.pi) * widths))
    height = (smooth - box_mean(data, around)) / noise
    peaks = (smooth == ndimage.maximum_filter(smooth, aperture)) & (height > _FAINTEST)
    near_bright, near_any = (
        ndimage.maximum_filter(each, aperture) for each in (peaks & (height > _BRIGHT), peaks)
    )
    # An aperture that the edge cuts holds only a part of its source.
    counted = ndimage.minimum_filter(np.ones_like(trusted), aperture, mode="constant") & trusted
    sky = (trusted & ~near_any).astype(data.dtype)
    share = box_mean(sky, around).clip(0.01)
    before, after = (image - box_mean(image * sky, around) / share for image in (data, fitted))
    changes = []
    for faint, near in ((True, near_any & ~near_bright), (False, near_bright)):
        light, kept, power = (
            float(each[near & counted].sum(dtype=float)) for each in (before, after, variance)
        )
        enough = np.count_nonzero(peaks & near & counted) >= thresholds.FEWEST_SOURCES
        if enough and min(light, abs(kept - light)) > _SURE * power**0.5:
            changes.append(SourcesChanged(max(kept, 0) / light, faint))
    return changes
