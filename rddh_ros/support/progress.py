"""One style of progress bar: on a terminal only, and only once the work proves long."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")


def progress_bar(label: str, total: float | None, unit: str, enabled: bool = True) -> "tqdm[Any]":
    """Return a bar to use as a context manager and `update`."""
    disable = None if enabled else True  # None: off unless standard error is a terminal
    return tqdm(desc=label, total=total, unit=unit, delay=0.5, leave=False, disable=disable)


def progress_over(items: Sequence[_Item], label: str) -> Iterator[_Item]:
    """Yield items under a bar."""
    with progress_bar(label, len(items), "trial") as bar:
        for item in items:
            yield item
            bar.update()
