"""How numba kernels are compiled, cached and threaded."""

import gc
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from rddh_ros.support.threads import threads

Function = TypeVar("Function", bound=Callable[..., Any])

_ARITHMETIC = {"error_model": "numpy"}  # dividing by 0 gives infinity, and does not raise
_KERNEL: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, **_ARITHMETIC}

# Inside a kernel, machine numbers stand in for Python's own.
prange = cast("Callable[[int], range]", numba.prange)
uint64 = cast("Callable[[int], int]", np.uint64)
float32 = cast("Callable[[float], float]", np.float32)


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile on first use, and keep the machine code for the next run.

    numba keeps it beside the source or, where the install is read-only, in the user's cache
    folder (`NUMBA_CACHE_DIR` overrides both). With nowhere to write, every run compiles anew.
    """

    def decorate(function: Function) -> Function:
        settings = _KERNEL | options
        try:
            return cast("Function", numba.njit(cache=True, **settings)(function))
        except RuntimeError:
            return cast("Function", numba.njit(**settings)(function))

    return decorate


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes no arrays.

    From Python it runs as it is written. The same holds for the next three.
    """
    return _helper(function)


def inlined(function: Function) -> Function:
    """As `helper`, for a small function that is to be copied into each caller."""
    return _helper(function, forceinline=True)


def vectorised(function: Function) -> Function:
    """As `helper`, for inner loops, which are free to reorder their arithmetic."""
    return _helper(function, fastmath=True)


def allocating(function: Function) -> Function:
    """As `helper`, for a function that makes arrays."""
    return _helper(function, _nrt=True)


def _helper(function: Function, **options: bool) -> Function:
    """Options that are left out are inherited from whichever caller comes first, so give all.

    numba counts the references to each array that a function is passed, with atomic instructions
    for which threads queue. Its option `_nrt` turns that off, and forbids making arrays.
    """
    plain = {"fastmath": False, "forceinline": False, "_nrt": False} | _ARITHMETIC
    return register_jitable(**(plain | options))(function)


class ThreadThrottle:
    """Sets the threads of a kernel that is called often and waits at many barriers.

    On a busy machine each barrier can cost a time slice, and two threads run ten times slower
    than one. So the throttle halves whenever its threads lacked processors, and tries again later.
    """

    def __init__(self, most: int) -> None:
        self._most = self._size = max(1, min(most, threads()))
        self._reviews = self._starved = 0
        self._wall = self._busy = 0.0

    @contextmanager
    def working(self) -> Iterator[int]:
        """Yield how many threads one call should use."""
        usual, wall, busy = threads(), time.perf_counter(), time.process_time()
        numba.set_num_threads(self._size)
        try:
            yield self._size
        finally:
            numba.set_num_threads(usual)
        self._wall += time.perf_counter() - wall
        self._busy += time.process_time() - busy
        if self._wall > 0.1:  # processor time is counted in ticks of some milliseconds
            self._review(starved=self._busy < 0.65 * self._size * self._wall)
            self._wall = self._busy = 0.0

    def _review(self, starved: bool) -> None:
        self._reviews, self._starved = self._reviews + 1, (self._starved + 1) * starved
        if self._starved == 2:  # once may be chance, or compiling
            self._size, self._starved = max(1, self._size // 2), 0
        elif self._reviews % 30 == 0:
            self._size = self._most


class _WhileCompiling(event.Listener):
    """Explains the wait of a first run, once, and spares the compiler the garbage collector."""

    said, depth, collecting = False, 0, True

    def on_start(self, start: Any) -> None:
        if not self._is_ours(start):
            return
        if not self.said and sys.stderr is not None and sys.stderr.isatty():
            print("Compiling kernels; later runs skip this.", file=sys.stderr, flush=True)
            self.said = True
        if not self.depth:
            self.collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, end: Any) -> None:
        if self._is_ours(end):
            self.depth -= 1
            if self.collecting and not self.depth:
                gc.enable()

    @staticmethod
    def _is_ours(happening: Any) -> bool:
        return str(happening.data["dispatcher"].py_func.__module__).startswith("rddh_ros.")


event.register("numba:compile", _WhileCompiling())
