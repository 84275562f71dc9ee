"""What a container, a batch job or a dask cluster allows, which is less than the machine has."""

import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
# The files that hold a limit and its use, and the key of the cache in memory.stat; v2, then v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "active_file"),
    ("memory.high", "memory.current", "active_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_active_file"),
)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return max(1, math.ceil(min(cores, _cpu_quota(_PROCESS))))


def group_bytes_left() -> float:
    """The least room under any limit of this process's control groups, or of those above."""
    room = math.inf
    for group in _groups(_PROCESS, "memory"):
        for limit, usage, cache in _MEMORY_FILES:
            if allowed := _numbers(group / limit):
                words = _text(group / "memory.stat").split()
                counts = dict(zip(words[::2], words[1::2], strict=False))
                # Cached files count as used, but are dropped when the memory is needed.
                keys = (cache, cache.replace("active", "inactive"))
                used = sum(_numbers(group / usage)) - sum(int(counts.get(k, 0)) for k in keys)
                room = min(room, allowed[0] - max(used, 0))
    return room


def worker_limit() -> float:
    """The memory limit of the dask worker that runs this thread, if one does."""
    distributed = sys.modules.get("distributed")  # Slow to import, and loaded if it is in use.
    try:
        return (distributed and distributed.get_worker().memory_manager.memory_limit) or math.inf
    except ValueError:
        return math.inf


def cluster_bytes_per_thread() -> float | None:
    """The least memory that a thread of the active dask cluster has; None without a cluster."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        client = distributed.default_client()
    except ValueError:
        return None
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    shares = [each["memory_limit"] / each["nthreads"] for each in workers if each["memory_limit"]]
    return min(shares, default=None)


@functools.cache
def _cpu_quota(process: Path) -> float:
    cores = math.inf
    for group in _groups(process, "cpu"):
        share = _numbers(group / "cpu.max") or [
            *_numbers(group / "cpu.cfs_quota_us"),
            *_numbers(group / "cpu.cfs_period_us"),
        ]
        if len(share) == 2 and min(share) > 0:
            cores = min(cores, share[0] / share[1])
    return cores


def _groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's control groups for one resource, and of all above them."""
    entries = [line.split(":", 2) for line in _text(process / "cgroup").splitlines()]
    member = {name: path for _, names, path in entries for name in names.split(",")}
    for line in _text(process / "mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if system[:1] == ["cgroup2"]:
            own = member.get("")
        elif system[:1] == ["cgroup"] and controller in system[-1].split(","):
            own = member.get(controller)
        else:
            continue
        path, root = PurePosixPath(own or "/"), mount[3]
        # A container mounts its own group, and may still be told its name on the host.
        inside = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
        yield from (Path(mount[4], part) for part in (inside, *inside.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _numbers(path: Path) -> list[int]:
    """Nothing if the file is missing, or says "max"."""
    try:
        return [int(word) for word in _text(path).split()]
    except ValueError:
        return []
