"""Finds the filter's set for a timing: in the certificate, in the cache, or else by proving it."""

import hashlib
from contextlib import suppress
from functools import cached_property

from rddh_ros.certificate.file import read_filter_set, write_filter_set
from rddh_ros.errors import InputError
from rddh_ros.problem import Timing
from rddh_ros.proof.checker.base.filter_set import FilterSet
from rddh_ros.proof.search.filter_prover import FilterProver, SafeSet
from rddh_ros.support.files import cache_folder
from rddh_ros.support.version import __version__

_MOST_IN_MEMORY = 32
_REVISION = 1  # of the filter's proof. Raise it when a change makes cached sets wrong or poor.


class FilterSets:
    """The filter's sets of one certificate.

    Attributes:
        stored: the one that came with the certificate, unless its problem has been changed since.
        uses_disk: sets that are proved on demand are kept in the cache folder.
    """

    def __init__(self, safe: SafeSet, stored: FilterSet | None, can_filter: bool) -> None:
        self._safe, self._can_filter, self.uses_disk = safe, can_filter, True
        self.stored = stored if stored and stored.seal == safe.seal else None
        self._known: dict[tuple[Timing, float], FilterSet] = {}

    @cached_property
    def prover(self) -> FilterProver:
        """The certificate in the form that the kernels of escapes take."""
        return FilterProver(self._safe)

    def at(self, timing: Timing, least_share: float = 0.0) -> FilterSet:
        """Return a set that covers a timing. It is empty if that cannot be held.

        It may also be empty if it would come to less than `least_share` of the safe set. That is
        found out much sooner.
        """
        if self.stored and self.stored.timing.covers(timing):
            return self.stored
        if found := self._recall(timing, 0.0) or self._recall(timing, least_share):
            return found
        if not self._can_filter:
            return self._note(timing, 0.0, self.prover.without_cells(timing))
        found = self.prover.prove(timing, least_share)
        least_share *= found.is_empty
        if self.uses_disk:
            with suppress(InputError):  # the cache is an aid only
                write_filter_set(self._path(timing, least_share), found)
        return self._note(timing, least_share, found)

    def _recall(self, timing: Timing, least_share: float) -> FilterSet | None:
        found, safe = self._known.get((timing, least_share)), self._safe
        if found or not (self.uses_disk and self._can_filter):
            return found
        found = read_filter_set(self._path(timing, least_share), safe.problem, safe.envelope)
        if found and (found.timing, found.seal) == (timing, safe.seal):
            return self._note(timing, least_share, found)
        return None

    def _note(self, timing: Timing, least_share: float, found: FilterSet) -> FilterSet:
        if len(self._known) >= _MOST_IN_MEMORY:
            del self._known[next(iter(self._known))]
        self._known[timing, least_share] = found
        return found

    def _path(self, timing: Timing, least_share: float) -> str:
        key = hashlib.sha256(self._safe.values.tobytes())
        key.update(repr([__version__, _REVISION, self._safe.seal, timing, least_share]).encode())
        return str(cache_folder() / f"{key.hexdigest()}.filter.zip")
