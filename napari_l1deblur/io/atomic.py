"""Files that appear whole or not at all."""

import glob
import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil


@contextmanager
def appearing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden name to write to; it becomes ``path`` if the block succeeds."""
    _check_free(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    with scratch(path, "partial") as partial:
        yield partial
        _check_free(path, overwrite)
        if partial.is_file():
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        if not path.is_dir():
            partial.replace(path)
            return
        with scratch(path, "replaced") as old:  # A folder cannot be replaced in one step.
            path.replace(old)
            try:
                partial.replace(path)
            except OSError:
                old.replace(path)
                raise


@contextmanager
def scratch(path: Path, purpose: str) -> Iterator[Path]:
    """A hidden name beside ``path``, removed afterwards, as are those of killed runs."""
    for stale in path.parent.glob(f".{glob.escape(path.name)}.*-*.{purpose}"):
        owner = stale.name.split(".")[-2].split("-")[0]
        if owner.isdigit() and not psutil.pid_exists(int(owner)):
            _remove(stale)
    name = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_native_id()}.{purpose}")
    try:
        yield name
    finally:
        _remove(name)


def _check_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists already. Choose another name, or ask to overwrite it."
        )
    if path.is_dir() and not is_zarr(path) and any(path.iterdir()):
        raise FileExistsError(f"{path} is a folder of other files, so it is never overwritten.")


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
