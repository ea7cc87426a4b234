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


class Level(IntEnum):
    """As in diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Status:
    level: Level
    message: str

    def differs_from(self, other: "Status | None") -> bool:
        """Whether this is news. A figure that wavers inside the same message is not."""
        if other is None or self.level != other.level:
            return True
        return self != other and _wording(self.message) != _wording(other.message)


def _wording(message: str) -> str:
    return re.sub(r"[\d.]+", "", message)


def status_of(monitor: Monitor, verdict: Verdict) -> Status:
    """Return the monitor's condition. An override is routine, and no part of it."""
    why_no_filter = monitor.certificate.why_no_filter
    if verdict.fault:
        sending = verdict.stopped and len(verdict.command)
        return Status(Level.ERROR, verdict.fault + ("; sending the fallback" if sending else ""))
    if verdict.mismatch:
        return Status(Level.ERROR, f"{verdict.mismatch}, so the certificate may not hold")
    mode = "filtering" if monitor.filtering else "only observing: commands pass unchecked"
    if why_no_filter:
        mode = f"monitoring only, cannot filter: {why_no_filter}"
    if verdict.value < 0:
        return Status(Level.WARN, f"outside the safe set; {mode}")
    return Status(Level.OK, mode)


class Figures:
    """Recent cycles, in constant memory."""

    def __init__(self) -> None:
        self._cycles: deque[tuple[float, bool, float]] = deque(maxlen=_MOST_CYCLES)

    def add(self, wall: float, verdict: Verdict, latency: float) -> None:
        """Note a cycle at a steady-clock time, and the seconds it took to send its command."""
        self._cycles.append((wall, verdict.intervenes, latency))
        while self._cycles[0][0] < wall - _WINDOW:
            self._cycles.popleft()

    def describe(self, verdict: Verdict) -> dict[str, str]:
        """Return the key-value pairs of a diagnostic, after at least one `add`."""
        walls, flags, latencies = zip(*self._cycles, strict=True)
        switches = sum(a != b for a, b in pairwise(flags))
        return {
            "value": f"{verdict.value:.4g}",
            "state_age": f"{verdict.age:.4f}",
            "override_share": f"{sum(flags) / len(flags):.3f}",
            "switches_per_second": f"{switches / max(walls[-1] - walls[0], 1):.2f}",
            "latency": f"{statistics.median(latencies):.6f}",
            "latency_max": f"{max(latencies):.6f}",
            "reason": verdict.reason,
            "mismatch": verdict.mismatch,
        }
