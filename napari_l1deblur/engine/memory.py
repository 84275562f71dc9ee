"""How much memory a run needs, and how much there is."""

import math
from pathlib import Path

from .arrays import Shape

_CONTAINER = Path("/sys/fs/cgroup")


def available_bytes() -> int:
    import psutil

    free = int(psutil.virtual_memory().available)
    try:  # In a container or batch job the limit is lower than what the machine has free.
        limit = int((_CONTAINER / "memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - int(psutil.Process().memory_info().rss))


def padded_pixels(shape: Shape, kernel: Shape) -> int:
    return math.prod(n + k - 1 for n, k in zip(shape, kernel, strict=True))


def refuse_if_too_large(needed: float, remedy: str) -> None:
    free = available_bytes()
    if needed > free:
        raise MemoryError(
            f"This restoration needs about {needed / 1e9:.3g} GB of memory, "
            f"and {free / 1e9:.3g} GB is free. {remedy}"
        )
