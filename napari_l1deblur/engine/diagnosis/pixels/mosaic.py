"""Recognising a colour camera's raw frame, in which neighbouring pixels see different colours."""

import numpy as np

from ...arrays import Array

MOSAIC_REMEDY = "No PSF describes its checkerboard. Demosaic it, and restore the colour image."
_LEAST_CELLS = 200  # With fewer, chance could tip the count.


def is_bayer_mosaic(plane: Array) -> bool:
    """Whether one diagonal of the 2 x 2 cells, the green one, is nearly always the brighter."""
    rows, columns = (n // 2 * 2 for n in plane.shape)
    cells = np.asarray(plane[:rows, :columns], float)
    with np.errstate(invalid="ignore"):
        checker = cells[::2, ::2] + cells[1::2, 1::2] - cells[::2, 1::2] - cells[1::2, ::2]
    signs = np.sign(checker[np.isfinite(checker) & (checker != 0)])
    return bool(signs.size >= max(_LEAST_CELLS, checker.size / 2) and abs(signs.mean()) > 0.5)


def mosaic_concern(samples: list[Array]) -> tuple[str, ...]:
    raw = all(sample.ndim == 2 and is_bayer_mosaic(sample) for sample in samples)
    return (f"The image looks like a colour camera's Bayer mosaic. {MOSAIC_REMEDY}",) if raw else ()
