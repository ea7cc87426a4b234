"""One style of progress bar: on a terminal only, and only once the work proves long."""

from typing import Any

from tqdm import tqdm


def progress_bar(label: str, total: float | None, unit: str, enabled: bool = True) -> "tqdm[Any]":
    """Return a bar to use as a context manager and `update`."""
    disable = None if enabled else True  # None: off unless standard error is a terminal
    return tqdm(desc=label, total=total, unit=unit, delay=0.5, leave=False, disable=disable)
