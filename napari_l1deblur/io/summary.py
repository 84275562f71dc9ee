"""A result in one plain line."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine.models import Model, PerChannel
from ..engine.result import Result
from .picture import Picture

_WIDER = 1.1  # A noisy image may be smoothed more than it is sharpened.
_KEPT = 0.02  # Light that changes by less than this share is said to be kept.

# The sentences that tell of a guess, and each one's short form.
_PSF_ORIGINS = {
    r"PSF was computed from the [^.:(]*optics, assuming": "the file's optics (partly assumed)",
    r"PSF was computed from the [^.:(]*optics(?!, assuming)": "the file's optics",
    r"PSF was estimated from": "the image's blur (an estimate)",
}
_ON_SOURCES = r"PSF (?:was measured on|comes from) (\d+)"
_GUESSES = {
    r"varies across it|and varies over": "varying across the image",
    r"as the file was deconvolved before": "narrow PSF as it was deconvolved before",
    r"spectrum shows no blur": "no blur found",
    r"light is transmitted": "transmitted light left as it is",
    r"\(in 2D, as|; in 2D, as|PSF is 2D, as": "plane by plane",
    r"The PSF assumes": "optics partly assumed",
    r"the (first|last) plane is taken to be nearest": r"\1 plane taken to lie at the coverslip",
    r"Took axis (\d+), of length \d+, for (\w+)": r"axis \1 taken for \2",
    r"Axis (\d+) was taken for z": r"axis \1 taken for depth",
    r"Took the last axis, of length \d+, for (\w+)": r"last axis taken for \1",
    r"Took the cube's (\d+) planes for (\w+)": r"\1 planes taken for \2",
    r"The file calls its (\d+) planes (\w+)": r"\1 planes taken for \2",
    r"has no unit, and is taken to be in µm": "pixel size taken to be in µm",
    r"has no pixel size, so it is taken": "PSF and image taken to share a pixel size",
    r"has no z step, so the PSF's planes": "PSF and image taken to share a z step",
    r"Stopped on request": "stopped early",
}


def status(result: Any, notes: Sequence[str] = (), like: Picture | None = None) -> str:
    """Such as "Stars 3.3 → 1.8 px, light kept, PSF from 41 stars".

    ``notes`` are those of ``prepared``, and ``like`` is the picture that was restored. This reads
    ``result.report``, which takes a moment, and for a tiled result restores a part of it.
    """
    told = " ".join([*notes, result.message])
    points = "stars" if like is not None and _is_sky(like) else "points"
    parts = _figures(result, points) + _psf_origin(told, points)
    for pattern, short in _GUESSES.items():
        parts += [match.expand(short) for match in re.finditer(pattern, told)]
    line = ", ".join(dict.fromkeys(parts))
    return line[0].upper() + line[1:]


def models_of(model: Model | PerChannel) -> tuple[Model, ...]:
    return model.models if isinstance(model, PerChannel) else (model,)


def psfs_of(result: Any) -> list[Any]:
    return result.recipe.psf if isinstance(result.recipe.psf, list) else [result.recipe.psf]


def is_one_pixel(psf: Any) -> bool:
    return isinstance(psf, np.ndarray) and np.count_nonzero(psf) == 1


def _is_sky(picture: Picture) -> bool:
    return picture.unit == "arcsec" or (bool(picture.header) and not picture.unit)


def _figures(result: Any, points: str) -> list[str]:
    if all(map(is_one_pixel, psfs_of(result))):
        return ["not sharpened"]
    report = result.report
    subject = points if any(model.has_components for model in models_of(result.model)) else "blur"
    before, after, change = report.resolution_before, report.resolution_after, report.flux_ratio - 1
    light = f"{abs(change):.0%} {'more' if change > 0 else 'less'} light"
    figures = [
        f"{subject} {before:.1f} → {after:.1f} px" + " (smoothed)" * (after > _WIDER * before),
        "light kept" if abs(change) < _KEPT else light,
    ]
    # A tiled result is judged on a small part, and too much of a stack's light leaves that.
    is_tiled_stack = not isinstance(result, Result) and psfs_of(result)[0].ndim == 3
    return figures[:1] if is_tiled_stack else figures


def _psf_origin(told: str, points: str) -> list[str]:
    """Nothing for a PSF whose shape the user gave."""
    counts = sorted(map(int, re.findall(_ON_SOURCES, told)))
    origins = [short for pattern, short in _PSF_ORIGINS.items() if re.search(pattern, told)]
    if counts:
        number = counts[0] if counts[0] == counts[-1] else f"{counts[0]} to {counts[-1]}"
        origins.insert(0, f"{number} {points[:-1] if number == 1 else points}")
    return [f"PSF from {' and '.join(origins)}"] if origins else []
