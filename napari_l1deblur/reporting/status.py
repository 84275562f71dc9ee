"""A result in one plain line."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..engine.notes import PSFOrigin
from ..engine.observation import Excluded
from ..engine.optics.grid import symbol
from ..engine.planning.check import models_of
from ..engine.running.result import Restoration
from ..io.picture import Picture
from ..io.recipes.json_form import listed
from ..psf import fwhm
from .wording import each_in_words, more_or_less

# Between these shares of the width before, it is as it was. Noise may need more smoothing.
_SHARPER, _WIDER = 0.97, 1.1
_HALO = 1.25  # A blur this much wider than its PSF's core owes that to haze or wings.
_MANY_NEGATIVE = 0.1  # Of the pixels.
_KEPT, _KEPT_LOCALLY = 0.02, 0.05  # Light that changes by less than this share is said to be kept.
_FEW = 0.001  # Most cameras have up to this share of bad pixels.
_ORIGINS = {
    "optics": "the file's optics",
    "header": "the file's header",
    "spectrum": "the image's blur",
}


class Ruler(NamedTuple):
    """Gives lengths across the plane in the picture's unit, or else in pixels."""

    size: float = 1.0
    unit: str = "px"

    @classmethod
    def of(cls, picture: Picture | None) -> "Ruler":
        if picture is None or not picture.unit:
            return cls()
        size = float(np.sqrt(np.prod(picture.pixel_size(2))))
        return cls(size, symbol(picture.unit)) if 0 < size < np.inf else cls()

    def spelt(self, pixels: Iterable[float], between: str = "") -> str:
        """With the digits that a tenth of a pixel needs. A length that repeats stands once."""
        digits = max(0, int(np.ceil(0.9 - np.log10(self.size))))
        lengths = dict.fromkeys(f"{self.size * each:.{digits}f}" for each in pixels)
        return f"{between.join(lengths)} {self.unit}"


def status(result: Any, like: Picture | None = None, chosen_psf: str | None = None) -> str:
    """Such as "Stars 3.3 → 1.8 arcsec, light kept, PSF from 41 stars".

    ``like`` is the picture that was restored. With ``chosen_psf``, the name of the user's choice or
    else empty, the PSF's width is given too. This reads ``result.report``, which takes a moment,
    and for a tiled result restores a part of it.
    """
    points = "stars" if like is not None and is_sky(like) else "points"
    guesses = [each.short for each in each_in_words(*result.notes)]
    ruler = Ruler.of(like)
    parts = [*_figures(result, points, ruler), _psf(result, points, chosen_psf, ruler), *guesses]
    line = ", ".join(dict.fromkeys(filter(None, parts)))
    return line[0].upper() + line[1:]


def _psf(result: Any, points: str, chosen: str | None, ruler: Ruler) -> str:
    origins = [note for note in result.notes if isinstance(note, PSFOrigin)]
    found = [origin for origin in origins if not origin.asked]
    counts = sorted(origin.points for origin in origins if origin.points)
    sources = [name for source, name in _ORIGINS.items() if any(o.source == source for o in found)]
    if counts:
        number = counts[0] if counts[0] == counts[-1] else f"{counts[0]} to {counts[-1]}"
        sources.insert(0, f"{number} {points[:-1] if number == 1 else points}")
    asides = ["partly assumed"] if any(origin.assumed for origin in found) else []
    asides += ["an estimate"] if any(origin.source == "spectrum" for origin in found) else []
    name = f"PSF from {' and '.join(sources)}" if sources else chosen
    if name and chosen is not None and (widths := core_widths(result)):
        measure = "core FWHM" if halo(result) else "FWHM"
        asides.append(f"{measure} {ruler.spelt([min(widths), max(widths)], ' to ')}")
    return f"{name} ({', '.join(asides)})" if name and asides else name or ""


def core_widths(result: Any) -> list[float]:
    """The FWHM across the plane, in pixels, of each kernel that blurs."""
    kernels = [k for psf in psfs_of(result) for k in getattr(psf, "every_kernel", [psf])]
    blurring = [k for k in kernels if isinstance(k, np.ndarray) and not is_one_pixel(k)]
    return [float(np.nanmax([*fwhm(kernel)[-2:], 1])) for kernel in blurring]


def halo(result: Any) -> str:
    """What makes the blur far wider than the PSF's core: "haze", "wings" or nothing."""
    widths = core_widths(result)
    if not widths or result.report.resolution_before <= _HALO * max(widths):
        return ""
    return "haze" if any(psf.ndim == 3 for psf in psfs_of(result)) else "wings"


def psfs_of(result: Any) -> list[Any]:
    return listed(result.recipe.psf)


def is_one_pixel(psf: Any) -> bool:
    return isinstance(psf, np.ndarray) and np.count_nonzero(psf) == 1


def is_sky(picture: Picture) -> bool:
    return picture.unit == "arcsec" or (bool(picture.header) and not picture.unit)


def _figures(result: Any, points: str, ruler: Ruler) -> list[str]:
    if all(map(is_one_pixel, psfs_of(result))):
        return ["not sharpened"]
    # A tiled result is judged on a small part, and too much of a stack's light leaves that.
    is_tiled_stack = not isinstance(result, Restoration) and psfs_of(result)[0].ndim == 3
    light = [] if is_tiled_stack else _light(result.report)
    return [_sharpness(result, points, ruler), *light, _excluded(result), _negative(result)]


def _sharpness(result: Any, points: str, ruler: Ruler) -> str:
    before, after = result.report.resolution_before, result.report.resolution_after
    if after > _WIDER * before:
        return "denoised at some cost in sharpness"
    widths = ruler.spelt([before, after], " → ")
    if after > _SHARPER * before or widths == ruler.spelt([before]):
        return "denoised and about as sharp as before"
    subject = points if any(model.has_components for model in models_of(result.model)) else "blur"
    return f"{subject} with {kind} {widths}" if (kind := halo(result)) else f"{subject} {widths}"


def share_in_words(share: float) -> str:
    """A few pixels do not read as none."""
    if 0 < share < 0.001:
        return "under 0.1%"
    return f"{share:.1%}" if 0 < share < 0.01 else f"{share:.0%}"


def _negative(result: Any) -> str:
    if not isinstance(result.negative_mask, np.ndarray):  # Counting would solve every tile.
        return ""
    if not (share := np.count_nonzero(result.negative_mask) / result.negative_mask.size):
        return ""
    said = f"{share_in_words(share)} negative pixels"
    if share < _MANY_NEGATIVE:
        return said
    model = models_of(result.model)[0]
    bound = "non-negative" if hasattr(model, "nonnegative") else "the Bounded model"
    bound = "a lower bound of 0" if hasattr(model, "lower") else bound
    return f"{said} (try {bound}, a lower background or a larger {model.knob})"


def _light(report: Any) -> list[str]:
    ratio, excluded, local = report.flux_ratio, report.excluded_light, report.local_flux_ratio
    parts = []
    if min(abs(ratio - 1), abs(ratio + excluded - 1)) >= _KEPT:
        parts.append(f"{more_or_less(ratio)} light")
    if abs(excluded) >= _KEPT or (not parts and abs(ratio - 1) >= _KEPT):
        where = "lay in" if excluded > 0 else "was missing from"
        parts.append(f"{abs(excluded):.0%} of the light {where} excluded pixels")
    if abs(local - 1) >= _KEPT_LOCALLY:
        parts.append(f"{more_or_less(local)} light in some sources")
    return parts or ["light kept"]


def excluded_among(result: Any) -> tuple[Counter[Excluded], int]:
    """The pixels left out for each reason, in all channels, and how many were looked at."""
    counts = sum((Counter(each.excluded) for each in result.diagnosis), Counter[Excluded]())
    return counts, sum(each.pixels for each in result.diagnosis)


def _excluded(result: Any) -> str:
    counts, pixels = excluded_among(result)
    if (share := counts.total() / pixels) <= _FEW:
        return ""
    if isinstance(result.excluded, np.ndarray):
        return f"{counts.total()} pixels excluded"
    return f"about {share:.1%} of the pixels excluded"
