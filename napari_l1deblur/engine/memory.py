"""How much memory there is, and refusing what would not fit."""

import math

from . import quota
from .arrays import Shape

# Beyond these, merely listing an image's tiles takes minutes and gigabytes.
_MOST_PIXELS, _MOST_PIECES = 10**12, 10**7


def available_bytes() -> int:
    import psutil

    in_worker = quota.worker_limit() - psutil.Process().memory_info().rss
    free = min(psutil.virtual_memory().available, quota.group_bytes_left(), in_worker)
    return max(int(free), 0)


def bytes_per_tile() -> float:
    """What each of the tiles that are solved at once can have, here or on the active cluster."""
    return quota.cluster_bytes_per_thread() or available_bytes() / quota.available_cores()


def absurdity(shape: Shape, chunks: int = 1) -> str:
    """A sentence with the limit, if an image of this shape in so many chunks is beyond it."""
    pieces = max(chunks, math.prod(sorted(shape)[:-2]))
    if math.prod(shape) <= _MOST_PIXELS and pieces <= _MOST_PIECES:
        return ""
    return (
        f"The image declares {' x '.join(f'{n:,}' for n in shape)} pixels. The limit is "
        f"{_MOST_PIXELS:,} pixels, in up to {_MOST_PIECES:,} planes or chunks. Check its file, or "
        "take a part of it."
    )


def refuse_if_too_large(needed: float, remedy: str) -> None:
    free = available_bytes()
    if needed > free:
        raise MemoryError(
            f"This restoration needs about {needed / 1e9:.3g} GB of memory, "
            f"and {free / 1e9:.3g} GB is free. {remedy}"
        )
