"""Scans as messages bring them: stamped on some clock, and with no state estimate beside them."""

from collections import deque

from rddh_ros.problem.beams import Beams
from rddh_ros.runtime.clock import Clock
from rddh_ros.runtime.filter import SafetyFilter
from rddh_ros.runtime.scans.guard import ScanGuard
from rddh_ros.support.arrays import Array

_STATES_KEPT = 1024


class ScanFeed:
    """Hands each scan to a filter, with the last state that was measured before it.

    Args:
        safety_filter, guard: the filter, and the guard that holds its scans.
        clock: the monitor's clock.
        lead: how many seconds a stamp may lie in the future.
    """

    def __init__(
        self, safety_filter: SafetyFilter, guard: ScanGuard, clock: Clock, lead: float
    ) -> None:
        self._filter, self.guard, self.clock, self._lead = safety_filter, guard, clock, lead
        self._states: deque[tuple[float, Array]] = deque(maxlen=_STATES_KEPT)

    def take_over(self, old: "ScanFeed") -> None:
        """Carry on from the feed of another certificate, with its exclusions as they are."""
        self.clock, self._states = old.clock, old._states
        for name in set(self.guard.exclusions) & set(old.guard.exclusions):
            self.guard.exclude(name, old.guard.exclusions[name])

    def note_state(self, measured: float, box: Array) -> None:
        """Keep the (2, n) box of states that a measurement allows."""
        if self._states and measured < self._states[-1][0]:  # the clock has stepped back
            self._states.clear()
        self._states.append((measured, box))

    def forget_states(self) -> None:
        """Follow a step of the clock, after which the times of earlier states mean nothing."""
        self._states.clear()

    def reject(self, index: int, cause: str) -> None:
        """Note that a source's latest message is unusable."""
        self.guard.sources[index].reject(cause)

    def put(self, index: int, beams: Beams, now: float, stamp: float | None = None) -> None:
        """Take a scan. No stamp means that it has just ended.

        A stamp should be that of the first beam, but some drivers give that of the last. A scan
        cannot have ended after it was received, so a stamp that implies that is moved back.
        """
        latest, timeout = now + self.clock.lag, self.guard.sources[index].scan.timeout
        stamp = latest if stamp is None else stamp
        if not -self._lead <= latest - stamp <= timeout + beams.duration:
            when = "in the future" if stamp > latest else "ago"
            remedy = "correct the skew between clocks, or set state_time to receive"
            self.reject(index, f"it is stamped {abs(latest - stamp):.3g} s {when}; {remedy}")
            return
        began = min(stamp, now - beams.duration)
        ended = min(stamp + beams.duration, latest)
        before = next((each for each in reversed(self._states) if each[0] <= began + 1e-6), None)
        if before:
            beams = beams._replace(duration=ended - began)
            self._filter.add_beams(beams, before[1], before[0], began, index)
