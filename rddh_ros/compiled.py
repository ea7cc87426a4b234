"""The decorator for numba kernels."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Inside a kernel, machine numbers stand in for Python's own.
prange = cast("Callable[[int], range]", numba.prange)
int64 = cast("Callable[[int], int]", np.int64)
uint64 = cast("Callable[[int], int]", np.uint64)
float32 = cast("Callable[[float], float]", np.float32)


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile on first use, and keep the machine code for the next run.

    numba keeps it beside the source or, where the install is read-only, in the user's cache
    folder (`NUMBA_CACHE_DIR` overrides both). With nowhere to write, every run compiles anew.
    """

    def decorate(function: Function) -> Function:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return cast("Function", numba.njit(cache=True, **settings)(function))
        except RuntimeError:
            return cast("Function", numba.njit(**settings)(function))

    return decorate


def threads() -> int:
    """Return how many threads parallel kernels use (`NUMBA_NUM_THREADS` sets it)."""
    return int(numba.get_num_threads())


class _Announcement(event.Listener):
    """Explains the wait of a first run, once."""

    said = False

    def on_start(self, start: Any) -> None:
        ours = str(start.data["dispatcher"].py_func.__module__).startswith(f"{__package__}.")
        if ours and not self.said and sys.stderr is not None and sys.stderr.isatty():
            print("Compiling kernels; later runs skip this.", file=sys.stderr, flush=True)
            self.said = True

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcement())
