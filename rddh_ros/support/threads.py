"""Shares work among threads. NumPy and the compiled kernels release the interpreter's lock."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_SLICES = 32


def threads() -> int:
    """Return how many threads to use: as many as numba does, which `NUMBA_NUM_THREADS` sets."""
    numba = sys.modules.get("numba")  # the checker must not depend on it
    return int(numba.get_num_threads()) if numba else os.cpu_count() or 1


def map_in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield `work(item)` in order. After an error or Ctrl-C, no further item is begun."""
    if len(items) <= 1 or threads() == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads())
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


def in_threads(work: Callable[[slice], object], count: int, least: int) -> None:
    """Call `work` on slices of `count` items.

    Slices have at least `least` items, so that little work stays on the calling thread. They do
    not depend on the number of threads, so neither does any result.
    """
    size = max(least, count // _SLICES + 1)
    list(map_in_threads(work, [slice(start, start + size) for start in range(0, count, size)]))
