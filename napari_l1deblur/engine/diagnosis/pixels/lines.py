"""Bad rows and columns: bands of up to three pixels, with edges sharper than the blur allows."""

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...cores import side_by_side
from ...operators.kernels import plane_of_focus
from .. import thresholds

_WIDEST = 3
_STRETCH = 8  # Pixels along the line that are averaged. More finds fainter lines, but only longer.
_RUN = 5  # Stretches in a row, which chance hardly ever gives.


def bad_lines(data: Array, kernel: Array) -> Array:
    found = np.zeros(data.shape, bool)
    if data.ndim > 1:
        plane = plane_of_focus(kernel)
        rows, columns = side_by_side(
            lambda: _bad_rows(data, plane.sum(axis=1)),
            lambda: _bad_rows(data.swapaxes(-1, -2), plane.sum(axis=0)).swapaxes(-1, -2),
        )
        found = rows | columns if columns.any() else rows
    return found


def _bad_rows(data: Array, profile: Array) -> Array:
    """``profile`` is that of a true line along the row."""
    found, count = np.zeros(data.shape, bool), data.shape[-1] // _STRETCH
    if count < _RUN or data.shape[-2] < 16:
        return found
    means = np.mean([data[..., i : count * _STRETCH : _STRETCH] for i in range(_STRETCH)], axis=0)
    # A band at the edge has only one side. It is given the nearest row that must be sound.
    outside = [means[..., [row] * 2, :] for row in (_WIDEST, -1 - _WIDEST)]
    means = np.concatenate([outside[0], means, outside[1]], axis=-2)
    steps, true_steps = np.diff(means, axis=-2), np.diff(np.pad(profile, _WIDEST + 2))[:, None]
    true_edges = (_edges(true_steps, width) for width in range(1, _WIDEST + 1))
    sharpness = [
        np.max(np.abs(jump) / (beside + 0.02 * profile.max())) for jump, beside in true_edges
    ]
    if max(sharpness) > 12:  # A true line has edges as sharp as a bad one.
        return found
    noise = np.median(np.abs(np.diff(steps, axis=-2))) / 1.65
    bad, run = np.zeros(np.shape(means), bool), np.ones((1, _RUN), bool)
    for width in range(1, _WIDEST + 1):
        jump, beside = _edges(steps, width)
        limit = 2 * noise + max(2 * sharpness[width - 1], 1) * (beside - 2 * noise).clip(0)
        # With only one side to stand out from, a mere slope would do.
        limit[..., [0, -1], :] = (2 * limit + beside)[..., [0, -1], :]
        for suspects in (jump > limit, -jump > limit):
            rows = np.nonzero(suspects.sum(axis=-1) >= _RUN)
            lines = ndimage.binary_opening(suspects[rows], run)
            # Where the scene is busy the line cannot be told, though it is surely there.
            lines = ndimage.binary_dilation(lines, run) | (lines.mean(1) > 0.2)[:, None]
            for row in range(2, 2 + width):
                bad[(*rows[:-1], rows[-1] + row)] |= lines
    bad = bad[..., 2:-2, :]
    if bad.mean() > 0.1:  # Stripes all over are a pattern, and too many to leave out.
        return found
    stretch = np.minimum(np.arange(data.shape[-1]) // _STRETCH, count - 1)
    return bad[..., stretch] if bad.any() else found


def _edges(steps: Array, width: int) -> tuple[Array, Array]:
    """For the band that begins two rows on: how far it stands out, and the slope beside it."""
    n = steps.shape[-2] - width - 2
    before, up, down, after = (steps[..., i : i + n, :] for i in (0, 1, width + 1, width + 2))
    jump = np.minimum(up, -down).clip(0) + np.maximum(up, -down).clip(max=0)
    return jump, np.maximum(np.abs(before), np.abs(after))


def without_stripes(image: Array) -> Array:
    """Less the offsets of whole rows and columns, if they are more than the noise would give."""
    for along, across in ((-1, -2), (-2, -1)):
        detail = image - ndimage.uniform_filter1d(image, 15, across, mode="reflect")
        offsets = np.median(detail, along, keepdims=True)
        chance = np.median(np.abs(detail - offsets)) / image.shape[along] ** 0.5
        if np.median(np.abs(offsets)) > thresholds.STRIPES * chance > 0:
            image = image - offsets
    return image
