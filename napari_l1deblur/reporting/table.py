"""A batch's table, which has a row for each image and for each file that was not restored."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from ..io.atomic import appearing
from ..io.picture import Picture
from .status import excluded_among

Row = dict[str, str]
COLUMNS = (
    "file", "image", "status", "result", "psf_source", "psf_fwhm_px", "fwhm_before_px",
    "fwhm_after_px", "light_kept", "excluded_pixels", "warnings", "remarks",
)  # fmt: skip
_NAME = "summary"
_STATUSES = ("restored", "skipped", "failed", "not read")
_TEXTS = ("file", "image", "result", "warnings", "remarks")
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*[=+\-@].*|[\d\W]+|[\d.,]+e[+-]?\d+|true|false|"
    r"(\d+\W?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W?\d*",
    re.IGNORECASE | re.DOTALL,
)


def figures(picture: Picture, result: Any) -> Row:
    """Channels that differ are given in turn. The widths and the light are their averages."""
    found, report = result.diagnosis, result.report
    counts, pixels = excluded_among(result)
    return {
        "psf_source": _by_channel(each.psf_source for each in found),
        "psf_fwhm_px": _by_channel(" x ".join(f"{w:.2f}" for w in each.psf_fwhm) for each in found),
        "fwhm_before_px": f"{report.resolution_before:.2f}",
        "fwhm_after_px": f"{report.resolution_after:.2f}",
        "light_kept": f"{report.flux_ratio:.3f}",
        "excluded_pixels": f"{counts.total() / pixels:.2%}",
        "warnings": " ".join([*result.concerns, *report.warnings]),
        "remarks": " ".join(filter(None, [picture.assumed, *picture.notes])),
    }


def _by_channel(values: Iterable[str]) -> str:
    listed = list(values)
    return " | ".join(listed if len(set(listed)) > 1 else listed[:1])


class Table:
    """The table in a folder. A file that is not restored again keeps the rows that it had.

    A table that another program has saved in another form is left alone, and a new one is begun.
    """

    def __init__(self, folder: Path) -> None:
        self._rows: dict[str, list[Row]] = {}
        self.left_alone: list[Path] = []
        for number in count(1):
            self.path = folder / (f"{_NAME}-{number}.csv" if number > 1 else f"{_NAME}.csv")
            if (earlier := _rows_in(self.path)) is not None:
                break
            self.left_alone.append(self.path)
        for row in earlier or ():
            self._rows.setdefault(row["file"], []).append(row)

    def has_figures_for(self, file: Path) -> bool:
        return any(row["status"] == "restored" for row in self._rows.get(_text(str(file)), ()))

    def add(self, file: Path, status: str, rows: Sequence[Row]) -> None:
        whole = [row | {"file": str(file), "status": status} for row in rows]
        self._rows[_text(str(file))] = [
            row | {key: _text(row.get(key, "")) for key in _TEXTS} for row in whole
        ]

    def write(self) -> None:
        # Without the byte-order mark, Excel garbles names that are not ASCII.
        with (
            appearing(self.path, overwrite=True) as hidden,
            hidden.open("w", encoding="utf-8-sig", newline="") as file,
        ):
            writer = csv.DictWriter(file, COLUMNS)
            writer.writeheader()
            writer.writerows(row for name in sorted(self._rows) for row in self._rows[name])


def _text(value: str) -> str:
    """An apostrophe keeps it text in a spreadsheet. A file's name may hold bytes that are none."""
    value = value.encode(errors="backslashreplace").decode()
    return f"'{value}" if _NOT_TEXT.fullmatch(value) else value


def _rows_in(path: Path) -> list[Row] | None:
    """None if a file is there that is not a table as we write them."""
    if not path.exists():
        return []
    try:
        text = path.read_bytes().decode("utf-8-sig")
        header, *lines = filter(any, csv.reader(io.StringIO(text, newline=""), strict=True))
        rows = [dict(zip(COLUMNS, line, strict=True)) for line in lines]
    except (OSError, ValueError, csv.Error):
        return None
    is_ours = tuple(header) == COLUMNS and all(row["status"] in _STATUSES for row in rows)
    return rows if is_ours else None
