"""Files that appear whole or not at all, and never in the place of what is not ours to replace."""

import functools
import glob
import hashlib
import json
import os
import platform
import shutil
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

# Every Zarr group in which we store an image has this attribute, empty unless it is a result.
RECIPE_KEY = "l1deblur_recipe"
CLUTTER = (".DS_Store", "Thumbs.db", "desktop.ini")


@contextmanager
def appearing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden name to write to; it becomes ``path`` if the block succeeds."""
    path = path.absolute()  # A cluster's workers have folders of their own.
    check_free(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    with scratch(path, "partial") as partial:
        yield partial
        check_free(path, overwrite)
        if partial.is_file():
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        if not (path.is_dir() or (partial.is_dir() and path.exists())):
            partial.replace(path)
            return
        with scratch(path, "replaced") as old:  # A folder cannot be replaced in one step.
            path.replace(old)
            try:
                partial.replace(path)
            except BaseException:
                old.replace(path)
                raise


@contextmanager
def scratch(path: Path, purpose: str) -> Iterator[Path]:
    """A hidden name beside ``path``, removed afterwards, as are those of runs killed here.

    Whether another host's run is alive cannot be known, so its files are left alone.
    """
    path = path.absolute()
    for stale in path.parent.glob(f".{glob.escape(path.name)}.{_host()}-*-*.{purpose}"):
        owner = stale.name.split(".")[-2].split("-")[1]
        if owner.isdigit() and not psutil.pid_exists(int(owner)):
            _remove(stale)
    owner = f"{_host()}-{os.getpid()}-{threading.get_native_id()}"
    name = path.with_name(f".{path.name}.{owner}.{purpose}")
    _remove(name)  # A killed run may have had the same numbers.
    try:
        yield name
    finally:
        _remove(name)


@functools.cache
def _host() -> str:
    """Names the processes whose numbers this one can see: a host, or a container on it."""
    marks = [platform.node()]
    with suppress(OSError):
        marks.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        marks.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.sha256("".join(marks).encode()).hexdigest()[:10]


def check_free(path: Path, overwrite: bool) -> None:
    if obstacle := next(filter(Path.is_file, path.parents), None):
        raise FileExistsError(f"{obstacle} is a file, and no folder. Choose another name.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists already. Choose another name, or ask to overwrite it (--overwrite)."
        )
    if path.is_dir() and any(path.iterdir()) and not _is_ours(path):
        raise FileExistsError(
            f"{path} is a folder with files that napari-l1deblur did not write, so it is never "
            "overwritten. Choose another name, or remove it yourself."
        )


class Inputs:
    """Files and Zarr stores that no output may be, hold or lie in, under any name or link."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._own = {key: path for path in paths if (key := _identity(path))}
        folders = {
            folder: path
            for path in self._own.values()
            for folder in (*Path(os.path.abspath(path)).parents, *path.resolve().parents)
        }
        self._holders = {key: path for f, path in folders.items() if (key := _identity(f))}

    def check(self, output: Path) -> None:
        own, around = _identity(output), map(_identity, output.resolve().parents)
        clashes = {
            "is": self._own.get(own),
            "holds": self._holders.get(own),
            "lies in": next((self._own[key] for key in around if key in self._own), None),
        }
        for relation, source in clashes.items():
            if source is not None and (relation != "lies in" or is_zarr(source)):
                raise FileExistsError(
                    f"The output, {output}, {relation} an input, {source}, and inputs are never "
                    "changed. Choose another name."
                )


def same(one: Path, other: Path) -> bool:
    return bool(_identity(one)) and _identity(one) == _identity(other)


def _identity(path: Path) -> tuple[object, ...]:
    """What ``samefile`` compares; nothing if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return ()
    # Some network drives number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else (os.path.normcase(path.resolve()),)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _is_ours(group: Path) -> bool:
    """Whether a Zarr group holds images that we wrote, and nothing that was added since."""
    try:
        attributes = json.loads((group / "zarr.json").read_bytes()).get("attributes", {})
        written = {"zarr.json", *CLUTTER}
        if RECIPE_KEY in attributes:
            written |= {level["path"] for level in attributes["ome"]["multiscales"][0]["datasets"]}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False
    others = [entry for entry in group.iterdir() if entry.name not in written]
    return (RECIPE_KEY in attributes or bool(others)) and all(map(_is_ours, others))


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
