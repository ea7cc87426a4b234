"""Runs the reading and bounding of recordings on a Dask cluster."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from rddh_ros.errors import InputError

Result = TypeVar("Result")

CONNECT_SECONDS = 10
IDLE_SECONDS = 30
_TIMEOUTS = (TimeoutError, asyncio.TimeoutError)  # distinct before Python 3.11


def map_on_cluster(
    address: str, function: Callable[..., Result], items: Sequence[Any], *arguments: Any
) -> Iterator[Result]:
    """Yield `function(item, *arguments)` in order. Dask repeats the work of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            f"{address}: a scheduler needs Dask. Install rddh_ros with the extra `cluster`."
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, *_TIMEOUTS):
        raise InputError(
            f"{address}: no Dask scheduler answers. Check the address, such as tcp://host:8786."
        ) from None
    with client:
        futures = deque(client.submit(function, item, *arguments, pure=False) for item in items)
        try:
            while futures:  # the cluster frees a result once its future is gone
                yield _result(client, futures.popleft(), address)
        except (
            distributed.KilledWorker,
            distributed.CancelledError,
            OSError,
            ImportError,
        ) as error:
            raise InputError(
                f"{address}: the cluster failed ({type(error).__name__}). Check that its workers "
                "have this version of rddh_ros, and enough memory."
            ) from None


def _result(client: Any, future: Any, address: str) -> Any:
    while True:
        try:
            return future.result(timeout=IDLE_SECONDS)
        except _TIMEOUTS:
            if not client.nthreads():
                raise InputError(
                    f"{address}: the scheduler has no workers. Start some with `dask worker`."
                ) from None
