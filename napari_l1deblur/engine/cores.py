"""Sharing work among cores.

Compiled kernels are serial and release the GIL; each run splits their rows over threads of
its own. Unlike numba's default threading layer, that is safe for concurrent callers, and no
thread outlives the run.
"""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numba

from .quota import available_cores

Item = TypeVar("Item")
Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Waking a thread costs as much as a pass over about this many pixels.
_PIXELS_PER_THREAD = 200_000
_BATCH = 2**17
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "_nrt": False,  # Without reference counts a row slice is free, and threads share no counter.
    "no_cfunc_wrapper": True,
}


class _Team(threading.local):
    size: int | None = None
    pool: ThreadPoolExecutor | None = None


_team = _Team()


def compiled(function: Kernel) -> Kernel:
    """Compile a loop that allocates nothing, and cache it on disk."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)  # type: ignore[no-any-return]
    except RuntimeError:  # No writable cache folder: compile in each process.
        return numba.njit(**_OPTIONS)(function)  # type: ignore[no-any-return]


def inlined(function: Kernel) -> Kernel:
    """Compile a function into each compiled loop that calls it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)  # type: ignore[no-any-return]


@contextmanager
def use_cores(count: int | None = None) -> Iterator[None]:
    """Let this thread's work use ``count`` cores; by default all, or an outer limit."""
    if count is None and _team.size is not None:
        yield
        return
    outer = _team.size, _team.pool
    size = count or available_cores()
    with ThreadPoolExecutor(max(size - 1, 1), thread_name_prefix="l1deblur-core") as pool:
        _team.size, _team.pool = size, pool
        try:
            yield
        finally:
            _team.size, _team.pool = outer


def threads_for(pixels: int) -> int:
    return max(1, min(_team.size or 1, pixels // _PIXELS_PER_THREAD))


def over_rows(work: Callable[[int, int], object], rows: int, pixels: int) -> None:
    """Call ``work(start, stop)`` on consecutive runs of rows, one run a core."""
    count = min(threads_for(pixels), rows)
    if count <= 1 or _team.pool is None:
        work(0, rows)
        return
    edges = [rows * i // count for i in range(count + 1)]
    others = [_team.pool.submit(work, *edges[i : i + 2]) for i in range(1, count)]
    work(edges[0], edges[1])
    for other in others:
        other.result()


def in_batches(work: Callable[[slice], None], shape: tuple[int, ...], least: int = 1) -> None:
    """Call ``work`` on runs along the first axis of a shape, each small enough for the cache."""
    step = max(_BATCH // math.prod(shape[1:]), least, 1)

    def run(first: int, last: int) -> None:
        for start in range(first, last, step):
            work(slice(start, min(start + step, last)))

    over_rows(run, shape[0], math.prod(shape))


def each_on_a_core(work: Callable[[int], Item], count: int, at_once: int) -> list[Item]:
    """``work`` for each number below ``count``. An error lets only those under way finish."""
    if at_once == 1:
        return [work(number) for number in range(count)]
    share = max((_team.size or 1) // at_once, 1)

    def alone(number: int) -> Item:
        with use_cores(share):
            return work(number)

    with ThreadPoolExecutor(at_once, thread_name_prefix="l1deblur-core") as pool:
        return list(pool.map(alone, range(count)))


def side_by_side(*works: Callable[[], Any]) -> list[Any]:
    """The results of calls that do not depend on each other, and cannot each use all cores."""
    at_once = min(_team.size or 1, len(works))
    return each_on_a_core(lambda number: works[number](), len(works), at_once)
