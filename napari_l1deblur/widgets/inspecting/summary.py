"""A result in words: what the viewer adds to the line that the command line prints."""

from typing import Any, NamedTuple

import numpy as np

from ...engine.planning.job import Job
from ...io.picture import Picture
from ...reporting.status import share_in_words, status
from ...reporting.wording import each_in_words
from ..layers.result_layers import ACTIVE_COLOURS, NEGATIVE_COLOUR
from ..panels import controls
from ..panels.message import Row
from .details import details, figures


class Account(NamedTuple):
    line: str
    warnings: list[str]
    notes: list[str]  # On how the image was read.
    details: list[Row]
    # The pixels in all, then the negative ones and those of each kind in the active set.
    counts: tuple[int, ...] = ()


def account(result: Any, job: Job, picture: Picture, chosen_psf: str, seconds: float) -> Account:
    """Judging a result takes a moment, so this belongs on a thread."""
    try:
        name = chosen_psf if job.is_local else ""
        line, warnings = status(result, picture, name), result.report.warnings
        rows = details(result, picture, seconds)
    except MemoryError:  # Judging a tiled result restores a part of it in one piece.
        line, warnings = "Restored", ("There is too little memory to judge the result.",)
        rows = figures(result, seconds)
    return Account(
        line,
        [*job.concerns, *warnings],
        [*picture.notes, *(w.advice for w in each_in_words(*result.notes) if w.advice)],
        rows,
        _counts(result),
    )


def _counts(result: Any) -> tuple[int, ...]:
    if not isinstance(active := result.active_set, np.ndarray):
        return ()
    masks = [result.negative_mask, *(active == code for code in ACTIVE_COLOURS)]
    return (active.size, *(int(np.count_nonzero(mask)) for mask in masks))


def legend(counts: tuple[int, ...]) -> str:
    """The two masks' colours as rich text, each with its share of the pixels if that is known."""
    kinds = [(NEGATIVE_COLOUR, "negative pixels"), *ACTIVE_COLOURS.values()]
    if counts:
        shares = zip(
            kinds, (share_in_words(count / counts[0]) for count in counts[1:]), strict=True
        )
        kinds = [(colour, f"{name} {share}") for (colour, name), share in shares]
    return f"Active set: {controls.legend(kinds[1:])}<br>{controls.legend(kinds[:1])}"


def without_residual(said: Account, job: Job) -> Account:
    why = "the image was restored in tiles" if job.is_local else "k-space data are not pixels"
    return said._replace(notes=[*said.notes, f"There is no residual, as {why}."])


def together(by_name: dict[str, Account], named: bool) -> Account:
    """Of any number of layers."""
    pairs, accounts = by_name.items(), list(by_name.values())
    if not (accounts and named):
        return accounts[0] if accounts else Account("", [], [], [])
    common = [w for w in accounts[0].warnings if all(w in own.warnings for own in accounts)]
    return Account(
        "\n".join(f"{name}: {own.line}" for name, own in pairs),
        common + [f"{name}: {w}" for name, own in pairs for w in own.warnings if w not in common],
        list(dict.fromkeys(note for own in accounts for note in own.notes)),
        [row for name, own in pairs for row in [(name, ""), *own.details]],
        tuple(map(sum, zip(*(own.counts for own in accounts), strict=False))),
    )
