import time

import numpy as np


def timed(function, repeats=1):
    """The result, and the least of the times taken."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - started)
    return result, min(times)


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    texts = (
        f"{cell:.3g}" if isinstance(cell, float | np.floating) else str(cell) for cell in cells
    )
    print("| " + " | ".join(texts) + " |", flush=True)


class Reached(Exception):
    pass


def iterations_until(good, run):
    """``run(watch)`` calls ``watch(x)`` each iteration. None if x never gets good."""
    count = 0

    def watch(x):
        nonlocal count
        count += 1
        if good(x):
            raise Reached

    try:
        run(watch)
    except Reached:
        return count
    return None
