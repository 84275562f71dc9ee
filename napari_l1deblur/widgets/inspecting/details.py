"""The table under Details: what a run found and chose, a row for each."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...engine import notes as n
from ...engine.planning.check import models_of
from ...io.picture import Picture
from ...reporting.status import Ruler, core_widths, halo
from ...reporting.wording import each_in_words, width_in_words
from ..panels.message import Row

_SOURCES = {
    "given": "your choice",
    "points": "the stars or beads",
    "optics": "the file's optics",
    "header": "the file's header",
    "spectrum": "the image's spectrum",
    "none": "none",
}
_MOST_LISTED = 4  # Of more channels, only the first and the last value are given.


def details(result: Any, picture: Picture, seconds: float) -> list[Row]:
    """Where channels differ, a row has a value for each."""
    found = result.diagnosis
    names = [channel.name for channel in picture.channels] if len(found) > 1 else []
    rows = [
        ("Channel", _each(names) if names and all(names) else ""),
        ("PSF", _each(_SOURCES.get(each.psf_source, each.psf_source) for each in found)),
        *_widths(result, picture),
        ("Noise", _numbers(each.noise for each in found)),
        ("Gain", _numbers(each.gain for each in found) if any(x.gain for x in found) else ""),
        ("Background", _numbers(each.background for each in found)),
        ("Excluded", _excluded(found)),
        *figures(result, seconds),
        ("Notes", _adjustments(result)),
    ]
    return [row for row in rows if row[1]]


def figures(result: Any, seconds: float) -> list[Row]:
    """The model and its run, which are known without judging the result."""
    models, rows = models_of(result.model), []
    for name in ("prior", "weight", "sigma"):
        values: list[Any] = [getattr(model, name, None) for model in models]
        if None not in values:
            rows.append((name.capitalize(), (_each if name == "prior" else _numbers)(values)))
    count = getattr(result, "iterations", 0)
    run = [f"{count} iteration{'s' if count > 1 else ''}"] if count else []
    run += [f"{note.count} tiles" for note in result.notes if isinstance(note, n.Tiled)]
    run += [] if getattr(result, "converged", True) else ["not converged"]
    run.append(f"{seconds:.2g} s" if seconds < 100 else f"{seconds:.0f} s")
    return [("Model", _each(model.title for model in models)), *rows, ("Run", ", ".join(run))]


def _widths(result: Any, picture: Picture) -> list[Row]:
    if not core_widths(result):
        return []
    widths = [each.psf_fwhm for each in result.diagnosis if max(each.psf_fwhm) > 1]
    widths = [each for each in widths if len(each) == len(widths[0])]
    rows, report = [], result.report
    if widths:
        span, count = (np.min(widths, axis=0), np.max(widths, axis=0)), len(widths[0])
        across = width_in_words(span, picture.pixel_size(count), picture.unit)
        rows.append((f"FWHM ({', '.join('zyx'[-count:])})", across))
    change = Ruler.of(picture).spelt([report.resolution_before, report.resolution_after], " → ")
    why = f", counting the {kind} round the PSF's core" if (kind := halo(result)) else ""
    return [*rows, ("Point width", change + why)]


def _excluded(found: Any) -> str:
    reasons = dict.fromkeys(reason for each in found for reason in each.excluded)
    counts = {why: sum(each.excluded.get(why, 0) for each in found) for why in reasons}
    return ", ".join(f"{why.name.lower().replace('_', ' ')}: {k}" for why, k in counts.items())


def _adjustments(result: Any) -> str:
    """In the words of the result's message. What has a row of its own is left out."""
    notes = [note for note in result.notes if not isinstance(note, n.Chose | n.Ended | n.Tiled)]
    origins = [note for note in notes if isinstance(note, n.PSFOrigin)]
    assumed = dict.fromkeys(phrase for origin in origins for phrase in origin.assumed)
    notes = [note for note in notes if not isinstance(note, n.PSFOrigin)]
    notes += [note for each in result.diagnosis for note in each.adjustments]
    sentences = [f"The PSF assumes {' and '.join(assumed)}."] if assumed else []
    kept = (note for note in notes if not isinstance(note, n.Applied))
    return " ".join(filter(None, [*sentences, *(words.sentence for words in each_in_words(*kept))]))


def _numbers(values: Iterable[float]) -> str:
    return _each("?" if np.isnan(value) else f"{float(f'{value:.4g}'):g}" for value in values)


def _each(values: Iterable[str]) -> str:
    texts = list(values)
    if len(set(texts)) == 1:
        return texts[0]
    return " / ".join(texts if len(texts) <= _MOST_LISTED else [texts[0], "…", texts[-1]])
