"""Keeps a node's outputs safe, and Ctrl-C alive, while slow work runs at its start."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from rddh_ros.nodes.shell import Shell, StoppedEarlyError

Result = TypeVar("Result")
_WORTH_SAYING = 3.0  # seconds


def while_preparing(
    node: Shell, prepare: Callable[[], Result], stand_by: Callable[[float], None], period: float
) -> Result:
    """Run `prepare` on a thread, and return its result.

    Until then, call `stand_by` once a period, with the seconds that have passed.

    Raises:
        StoppedEarlyError: the node was told to stop. The thread cannot be, and runs on.
    """
    result: Future[Result] = Future()

    def work() -> None:
        try:
            result.set_result(prepare())
        except Exception as error:
            result.set_exception(error)

    began = time.monotonic()
    stand_by(0.0)
    threading.Thread(target=work, daemon=True).start()
    while not wait([result], min(period, 0.25)).done:
        seconds = time.monotonic() - began
        stand_by(seconds)
        if node.stop.is_set():
            raise StoppedEarlyError
        if seconds > _WORTH_SAYING:
            node.get_logger().warning(
                "not ready yet: it is proving a timing that is not stored, or compiling "
                "(`rddh compile` does that ahead). No command passes until then.",
                once=True,
            )
    return result.result()
