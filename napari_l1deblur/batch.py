"""Restoring many files, so that one bad file or an interruption costs only itself."""

import math
import shutil
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import io
from .engine import memory
from .engine.planning.recipe import Recipe
from .engine.running.progress import Callback
from .engine.running.result import State
from .engine.running.run import restore_job
from .io.atomic import Inputs, check_free
from .io.files import FORMATS, check_writable, ending
from .io.listing import Input, output_for
from .io.picture import ACTIVE, NEGATIVE, derived, uncertainty_of
from .io.requests.preparing import job_for
from .io.requests.psf_request import PSFMaker
from .reporting import page, table
from .reporting.result import Result
from .reporting.status import status
from .reporting.wording import worded

Say = Callable[[str], object]

# Of the images in one file. Judging a tiled result restores a part of it again.
_MOST_JUDGED = 8
_TABLE_SECONDS = 10  # How much of the table a run that is killed may lose.
_TO_REDO = "Ask to overwrite it (--overwrite) to redo it."
_WAS_THERE = "Its result was there already."


@dataclass(frozen=True)
class Request:
    """What to do to each image.

    Makers, one for all channels or one for each, replace the recipe's PSF. With neither, each
    image's own is found.
    """

    recipe: Recipe
    psf_makers: Sequence[PSFMaker] = ()
    voxel_size: Sequence[float] = ()
    tile: int | None = None
    on_cluster: bool = False
    axes: str = ""
    replicates: int = 0


@dataclass(frozen=True)
class Output:
    """Where the results go."""

    path: Path  # A folder, or for one input a file.
    kind: str | None = None  # The ending of the files in a folder; by default each input's own.
    overwrite: bool = False
    report: bool | Path = False  # A page beside each result, or this one page for all.
    protected: Sequence[Path] = ()  # Further files that nothing may replace, such as the PSF's.
    output_type: str = "float"  # Or "uint16".

    @property
    def is_file(self) -> bool:
        return bool(ending(self.path))


class Position(NamedTuple):
    """How far a batch has come."""

    file: Path
    done: int  # Files before this one.
    total: int
    within: float  # The share of this file that is done.

    @property
    def share(self) -> float:
        return (self.done + self.within) / self.total


@dataclass
class Outcome:
    """What became of the inputs. Those that a cancelled batch did not finish are in no list."""

    restored: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failures: list[tuple[Path, str]] = field(default_factory=list)  # Each with its cause.
    cancelled: bool = False
    passed_over: Sequence[tuple[Path, str]] = ()  # What was no input, each with the reason.
    table: Path | None = None

    def __str__(self) -> str:
        counts = f"{len(self.restored)} restored, {len(self.skipped)} skipped"
        counts += f", {len(self.failures)} failed"
        counts += f", {len(self.passed_over)} not read" if self.passed_over else ""
        return f"{counts}, the rest cancelled" if self.cancelled else counts


class _Run(NamedTuple):
    picture: io.Picture
    result: Any
    say: Say


class _Cancelled(Exception):
    pass


def restore_files(
    sources: Sequence[Input],
    output: Output,
    request: Request,
    *,
    passed_over: Sequence[tuple[Path, str]] = (),
    say: Callable[[Path, str], object] = lambda file, sentence: None,
    failed: Callable[[Path, str], object] = lambda file, cause: None,
    progress: Callable[[Position], object] = lambda position: None,
    cancelled: Callable[[], bool] = lambda: False,
) -> Outcome:
    """Restore each of ``io.listing.find_inputs``, and go on whatever one of them does.

    ``progress`` and ``cancelled`` are called in each iteration, by any thread. A cancelled batch
    keeps the files that it has finished, and leaves nothing of the one under way. An output
    folder gets a table, which also names the files of ``io.listing.passed_over``.
    """
    if output.is_file and len(sources) > 1:
        raise ValueError(f"There are {len(sources)} inputs, so the output must be a folder.")
    protected = Inputs([*(path for source in sources for path in source.paths), *output.protected])
    if isinstance(output.report, Path):
        protected.check(output.report)
        page.check_name(output.report, output.overwrite)
    outcome, claimed = Outcome(passed_over=passed_over), dict[Path, Path]()
    sections = list[page.Section]()

    def advance(done: int, within: float) -> None:
        if cancelled():
            raise _Cancelled
        progress(Position(sources[done].name, done, len(sources), within))

    with _tabulating(output, outcome, say) as record:
        for name, reason in passed_over:
            say(name, f"skipped, as {reason}.")
            record(name, "not read", [{"remarks": f"Skipped, as {reason}."}])
        for done, source in enumerate(sources):
            name, tell = source.name, partial(say, source.name)
            target = output.path if output.is_file else output_for(name, output.path, output.kind)
            try:
                advance(done, 0.0)
                protected.check(target)
                if claimed.setdefault(target, name) != name:
                    raise io.FileError(
                        f"{claimed[target]} is also written to {target}. Rename one."
                    )
                if target.exists() and not (output.overwrite or output.is_file):
                    tell(f"skipped, as {target} exists. {_TO_REDO}")
                    outcome.skipped.append(name)
                    record(name, "skipped", [{"result": target.name, "remarks": _WAS_THERE}])
                    continue
                within = partial(advance, done)
                rows, own = _restore_file(source, target, output, request, tell, within)
                sections += own
                outcome.restored.append(name)
                record(name, "restored", rows)
            except _Cancelled:
                outcome.cancelled = True
                break
            except Exception as error:
                cause = str(error) or type(error).__name__
                failed(name, cause)
                outcome.failures.append((name, cause))
                record(name, "failed", [{"remarks": cause}])
    if isinstance(output.report, Path) and sections:
        page.write_page(output.report, sections, overwrite=output.overwrite)
    return outcome


@contextmanager
def _tabulating(
    output: Output, outcome: Outcome, say: Callable[[Path, str], object]
) -> Iterator[Callable[[Path, str, list[table.Row]], None]]:
    """Yields what records a file's rows. The table is written now and then, and at the end."""
    if output.is_file:
        yield lambda file, status, rows: None
        return
    summary, due = table.Table(output.path), time.monotonic() + _TABLE_SECONDS
    for edited in summary.left_alone:
        say(edited, "It was edited, or saved in another form, so it is left as it is.")

    def write() -> None:
        try:
            if outcome.restored or outcome.skipped:  # Else there may be no folder.
                summary.write()
                outcome.table = summary.path
        except OSError as error:  # As when a spreadsheet holds it open.
            say(summary.path, f"The table could not be written: {error}")

    def record(file: Path, status: str, rows: list[table.Row]) -> None:
        nonlocal due
        if status != "skipped" or not summary.has_figures_for(file):
            summary.add(file, status, rows)
        if time.monotonic() > due:
            write()
            due = time.monotonic() + _TABLE_SECONDS

    try:
        yield record
    finally:
        write()


def _restore_file(
    source: Input,
    target: Path,
    output: Output,
    request: Request,
    say: Say,
    advance: Callable[[float], None],
) -> tuple[list[table.Row], list[page.Section]]:
    """Returns its rows of the table, and its sections of the page for all files if there is one."""
    pictures = source.read()
    images = {
        picture: _as_told(picture, request, say)
        for picture in pictures
        if not (picture.labels or picture.auxiliary)
    }
    if not images:
        raise io.FileError(f"{source.name} holds only masks and error maps, and no image.")
    # A result is real, even of k-space.
    expected = [replace(derived(image), data=image.data.real) for image in images.values()]
    expected += [uncertainty_of(image, image.data) for image in expected if request.replicates]
    check_writable(target, expected, output.overwrite)
    own_page = target.with_name(f"{target.name}.html")
    if output.report is True:
        check_free(own_page, output.overwrite)
    size = 4 * sum(math.prod(image.shape) for image in images)
    _check_room(target, 2 * size if request.replicates else size)
    size *= request.replicates + 2 if request.replicates else 1
    streamed = size > memory.available_bytes() / 4  # As for a plate: each image fits, but not all.
    shares, written, runs = Shares(len(images), advance), [], list[_Run]()
    for picture in pictures:
        if picture in images:
            about = _prefixed(say, picture.name) if len(images) > 1 and picture.name else say
            image, watch = images[picture], partial(shares.watch, len(runs))
            result = _restored(image, request, streamed, about, watch)
            runs.append(_Run(image, result, about))
            written += io.result_pictures(result, image)
        elif picture.labels and picture.name not in (NEGATIVE, ACTIVE) and written:
            written.append(picture)
    changes = io.write(target, written, overwrite=output.overwrite, output_type=output.output_type)
    for sentence in changes:
        say(sentence)
    _say_what_was_copied(pictures, target, say)
    shares.is_over = True  # The result stands, even if a tile is solved again for its page.
    for image, result, about in runs[:_MOST_JUDGED]:
        about(status(result, image))
        for warning in result.report.warnings:
            about(f"Warning: {warning}")
    if len(runs) > _MOST_JUDGED:
        say(f"Of the {len(runs)} images, only the first {_MOST_JUDGED} were judged.")
    rows = [] if output.is_file else _rows(runs, target, changes)
    sections = _sections(source.name.name, runs, changes) if output.report else []
    if output.report is not True:
        return rows, sections
    page.write_page(own_page, sections, overwrite=output.overwrite)
    return rows, []


def _rows(runs: list[_Run], target: Path, changes: list[str]) -> list[table.Row]:
    rows = []
    for number, (image, result, _) in enumerate(runs):
        is_judged = number < _MOST_JUDGED or isinstance(result, Result)
        row = table.figures(image, result) if is_judged else {"remarks": "It was not judged."}
        remarks = " ".join([row["remarks"], *changes]).strip()
        rows.append(row | {"image": image.name, "result": target.name, "remarks": remarks})
    return rows


def _sections(file: str, runs: list[_Run], changes: list[str]) -> list[page.Section]:
    sections = []
    for number, (image, result, _) in enumerate(runs[:_MOST_JUDGED], start=1):
        which = f", image {number} of {len(runs)}" + (f": {image.name}" if image.name else "")
        title = file + which if len(runs) > 1 else file
        sections.append(page.section(image, result, title, changes))
    return sections


class Shares:
    """Adds up the planes and tiles of a file's images, which threads solve in any order."""

    def __init__(self, images: int, advance: Callable[[float], None]) -> None:
        self._images, self._advance, self._lock = images, advance, threading.Lock()
        self._under_way: dict[int, tuple[tuple[int, int], float, float]] = {}
        self._finished, self.is_over = 0.0, False

    def watch(self, image: int, state: State) -> None:
        if self.is_over:
            return
        with self._lock:
            if state.stage == "solving":
                block, thread = (image, state.plane), threading.get_ident()
                weight = 1 / (state.planes * self._images)
                before, its_weight, _ = self._under_way.get(thread, (block, 0.0, 0.0))
                self._finished += its_weight * (before != block)
                self._under_way[thread] = block, weight, state.progress * state.planes - state.plane
            share = self._finished + sum(w * part for _, w, part in self._under_way.values())
        self._advance(min(share, 1.0))


def _prefixed(say: Say, name: str) -> Say:
    return lambda text: say(f"{name}: {text}")


def _as_told(picture: io.Picture, request: Request, say: Say) -> io.Picture:
    if request.axes:
        picture = picture.with_axes(request.axes)
    if not request.voxel_size:
        return picture
    sized = picture.with_voxel_size(request.voxel_size)
    own, typed = picture.pixel_size(2), sized.pixel_size(2)
    if picture.unit and (picture.unit != sized.unit or not np.allclose(own, typed, rtol=0.005)):
        say(f"--voxel-size replaces the file's own pixel size, {own[-1]:.4g} {picture.unit}.")
    return sized


def _check_room(target: Path, size: int) -> None:
    folder = next(each for each in target.absolute().parents if each.exists())
    free = shutil.disk_usage(folder).free
    if size > 2 * free:  # Compression seldom halves a restored image.
        raise io.FileError(
            f"The result would take {size / 1e9:.3g} GB, and the limit is the free space in "
            f"{folder}, {free / 1e9:.3g} GB. Choose another disk with -o."
        )


def _say_what_was_copied(pictures: list[io.Picture], target: Path, say: Say) -> None:
    if not any(picture.header for picture in pictures):
        return
    from .io.fits.writing import inputs_error_maps, other_extensions

    restored = [derived(picture) for picture in pictures if not picture.auxiliary]
    others, maps = other_extensions(restored), inputs_error_maps(restored)
    if FORMATS.get(ending(target)) != "fits":
        if names := ", ".join(maps + others):
            say(
                "Only a FITS file can take over the other extensions, so these are left out: "
                f"{names}."
            )
        return
    if others:
        say(f"Copied unchanged: {', '.join(others)}.")
    if maps:
        say(f"Renamed to INPUT_..., as they do not describe the result: {', '.join(maps)}.")


def _restored(
    picture: io.Picture, request: Request, streamed: bool, say: Say, watch: Callback
) -> Any:
    """The result, which if it is tiled is made only as it is written."""
    from .tiling.graph import tiled_job
    from .tiling.plan import needs_tiles

    job = job_for(picture, request.recipe, request.psf_makers).with_replicates(request.replicates)
    for text in filter(None, dict.fromkeys(map(worded, (*job.notes, *job.concerns)))):
        say(text)
    result: Any
    if request.tile or request.on_cluster or streamed or needs_tiles(job):
        result = tiled_job(job, request.tile, None if request.on_cluster else watch)
    else:
        result = Result.of(restore_job(replace(job, image=np.asanyarray(job.image)), watch))
    say(worded(*result.notes[len(job.notes) :]))
    return result
