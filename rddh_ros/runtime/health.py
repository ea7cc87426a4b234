"""What the monitor says about itself: a status, and figures over the last few seconds."""

import re
import statistics
from collections import deque
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise

from rddh_ros.runtime.monitor import Monitor, Verdict

_WINDOW = 10.0  # seconds
_MOST_CYCLES = 4096
_LAPSE_CYCLES = 3  # a shorter lapse shows only on ~/proved and in the figures


class Level(IntEnum):
    """The severity of a status, with the values of diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Status:
    """One diagnostic status, without ROS."""

    level: Level
    message: str

    def differs_from(self, other: "Status | None") -> bool:
        """Whether the level or the wording differs. A change in a number alone does not count."""
        if other is None or self.level != other.level:
            return True
        return self != other and _wording(self.message) != _wording(other.message)


def _wording(message: str) -> str:
    return re.sub(r"[\d.]+", "", message)


def status_of(monitor: Monitor, verdict: Verdict) -> Status:
    """Return the monitor's status. An override is routine, and does not affect it."""
    status = _condition(monitor, verdict)
    certificate = monitor.certificate
    if certificate.proved:
        return status
    has_proof = all(own.proof for _, own in certificate.parts)
    cause = f": {certificate.why_unproved}" if has_proof else ""
    message = f"{status.message}; the certificate is unproved{cause}"
    return Status(max(status.level, Level.WARN), message)


def _condition(monitor: Monitor, verdict: Verdict) -> Status:
    activity = _activity(monitor, verdict)
    if verdict.fault:
        sending = verdict.stopped and len(verdict.command) and not verdict.silent
        obeyed = monitor.settings.mode == "filter"
        response = "sending the fallback" if sending and obeyed else activity
        if obeyed and verdict.overridden and not verdict.stopped:
            response = "following the stored escape, since the fallback is not provably safe"
        return Status(Level.ERROR, f"{verdict.fault}; {response}")
    if verdict.mismatch:
        doubt = "so the certificate may not hold (call ~/acknowledge to clear this)"
        return Status(Level.ERROR, f"{verdict.mismatch}, {doubt}; {activity}")
    if verdict.value < 0:
        return Status(Level.WARN, f"outside the safe set; {activity}")
    guarding = monitor.filtering and not (verdict.silent or verdict.idle or monitor.why_no_filter)
    if guarding and monitor.settings.mode == "filter" and monitor.unproved_cycles >= _LAPSE_CYCLES:
        return Status(Level.WARN, f"not proved: {verdict.why_unproved}; {activity}")
    return Status(Level.OK if monitor.active else Level.WARN, activity)


def _activity(monitor: Monitor, verdict: Verdict) -> str:
    if not monitor.active:
        return "inactive: no command is passed"
    if verdict.idle and monitor.settings.mode == "filter":
        output = "nothing" if verdict.silent else "the fallback"
        return f"idle: no nominal command, so it sends {output}"
    if monitor.why_no_filter:
        return f"monitoring only, cannot filter: {monitor.why_no_filter}"
    if monitor.settings.mode != "filter":
        return "only observing: the robot obeys its controller unchecked"
    return "filtering" if monitor.filtering else "only observing: commands pass unchecked"


class Figures:
    """Statistics of the recent cycles, kept in constant memory."""

    def __init__(self) -> None:
        self._cycles: deque[tuple[float, bool, float, bool]] = deque(maxlen=_MOST_CYCLES)

    def add(self, wall: float, verdict: Verdict, latency: float) -> None:
        """Note a cycle at a steady-clock time, and the seconds it took to send its command."""
        self._cycles.append((wall, verdict.intervenes, latency, verdict.proved))
        while self._cycles[0][0] < wall - _WINDOW:
            self._cycles.popleft()

    def describe(self, verdict: Verdict) -> dict[str, str]:
        """Return the key-value pairs of a diagnostic, after at least one `add`."""
        walls, intervened, latencies, proved = zip(*self._cycles, strict=True)
        switches = sum(a != b for a, b in pairwise(intervened))
        return {
            "value": f"{verdict.value:.4g}",
            "state_age": f"{verdict.age:.4f}",
            "override_share": f"{sum(intervened) / len(intervened):.3f}",
            "switches_per_second": f"{switches / max(walls[-1] - walls[0], 1):.2f}",
            "latency": f"{statistics.median(latencies):.6f}",
            "latency_max": f"{max(latencies):.6f}",
            "proved": str(verdict.proved).lower(),
            "proved_share": f"{sum(proved) / len(proved):.3f}",
            "why_unproved": verdict.why_unproved,
            "reason": verdict.reason,
            "mismatch": verdict.mismatch,
        }
