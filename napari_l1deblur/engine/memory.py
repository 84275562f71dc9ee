"""How much memory a run needs, and how much there is."""

import math

from . import quota
from .arrays import Shape


def available_bytes() -> int:
    import psutil

    in_worker = quota.worker_limit() - psutil.Process().memory_info().rss
    free = min(psutil.virtual_memory().available, quota.group_bytes_left(), in_worker)
    return max(int(free), 0)


def bytes_per_tile() -> float:
    """What each of the tiles that are solved at once can have, here or on the active cluster."""
    return quota.cluster_bytes_per_thread() or available_bytes() / quota.available_cores()


def padded_pixels(shape: Shape, kernel: Shape) -> int:
    return math.prod(n + k - 1 for n, k in zip(shape, kernel, strict=True))


def refuse_if_too_large(needed: float, remedy: str) -> None:
    free = available_bytes()
    if needed > free:
        raise MemoryError(
            f"This restoration needs about {needed / 1e9:.3g} GB of memory, "
            f"and {free / 1e9:.3g} GB is free. {remedy}"
        )
