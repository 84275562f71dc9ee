"""What kind of scene an image shows, as far as that decides what counts as harm."""

from ..diagnosis import thresholds
from ..diagnosis.measurements import Measurements


def has_background(measured: Measurements) -> bool:
    if measured.whole.data.ndim == 3:  # A stack shows things that shine, on its darkest level.
        return True
    found = measured.background
    return found.fullness < thresholds.DARK_FIELD or found.share > thresholds.PLATEAU


def shines_on_dark(measured: Measurements) -> bool:
    """Whether nothing in the scene can be darker than the background around it."""
    return measured.points.are_stars or (
        has_background(measured) and measured.points.skewness > -0.3
    )
