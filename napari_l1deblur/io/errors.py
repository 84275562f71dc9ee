"""Refusing a file, with the cause and the remedy."""

from pathlib import Path


class FileError(ValueError):
    """A file cannot be read or written; the message says why."""


def cut_short(path: Path, needed: int, held: int) -> FileError:
    return FileError(
        f"{path} is truncated: its header claims {needed:,} bytes, and the file holds {held:,}. "
        "Copy or download it again."
    )
