"""Runs one function on many items: in this process, in several, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from rddh_ros.errors import InputError
from rddh_ros.recordings.fleet.cluster import map_on_cluster

Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """Who does the work. `certify` explains both fields."""

    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"cannot read with {self.jobs} jobs. Give 1 or more.")

    def map(
        self, function: Callable[..., Result], items: Sequence[Any], *arguments: Any, worth: int
    ) -> Iterator[Result]:
        """Yield `function(item, *arguments)` in order. The work is `worth` so many processes."""
        if self.scheduler and items:
            return map_on_cluster(self.scheduler, function, items, *arguments)
        count = min(self.jobs or worth, len(items))
        if count <= 1:
            return (function(item, *arguments) for item in items)
        # Unlike multiprocessing's, these workers neither fork numba's threads nor rerun the caller.
        import joblib

        count = count if self.jobs else min(count, joblib.cpu_count())
        parallel = joblib.Parallel(count, return_as="generator", max_nbytes=None)
        return parallel(joblib.delayed(function)(item, *arguments) for item in items)
