"""The scans of a recording, fed to the monitor of a replay; and what they did to the commands."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from heapq import merge
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rddh_ros.problem.beams import Beams
from rddh_ros.problem.scans import Scan
from rddh_ros.recordings import Recording
from rddh_ros.recordings.scans.recorded import ScanBag, scan_bags
from rddh_ros.runtime.monitor import Monitor, Verdict
from rddh_ros.runtime.scans.guard import ScanGuard
from rddh_ros.support.arrays import Array

_SAME_CLOCK = -1.0, 0.1  # seconds from a scan's receipt to its stamp, on the clock of the states
_PAUSE = 1.0  # seconds between two cycles, after which a run begins anew
_APART = 2.0  # seconds between two slowdowns that are kept
_MOST_KEPT = 3


@dataclass(frozen=True, eq=False)
class Slowdown:
    """A moment at which a scan would have slowed the robot. Places are in the frame of the states.

    Attributes:
        cut: how much was taken off the command, as a share of the inputs' ranges.
        returns: (R, 2) all that the scans showed, and limiting: (2,) the one that was in the way.
        poses: (K, 3) where the slowed command, and then the stop, would have taken the robot.
        outermost: (8 K, 3) where the bounds allow it to be instead.
    """

    time: float
    cut: float
    returns: Array
    limiting: tuple[float, float]
    poses: Array
    outermost: Array


class _Arrival(NamedTuple):
    """A scan, with the times in its recording at which it came and that it is stamped with."""

    time: float
    stamp: float | None
    source: int
    beams: Beams | str


class ScanPlayer:
    """Plays the scans of one recording.

    Attributes:
        slowdowns: the few hardest, in the order of time.
        trouble: why the scans of the latest cycle were unusable, or an empty string.
        is_starting: that is only because a run has just begun.
    """

    def __init__(self, monitor: Monitor, arrivals: Iterator[_Arrival]) -> None:
        self._monitor, self._coming, self._next = monitor, arrivals, next(arrivals, None)
        self.slowdowns: list[Slowdown] = []
        self.trouble, self.is_starting, self._last, self._began = "", True, math.inf, 0.0

    def cycle(self, now: float) -> Verdict:
        """Feed the monitor with the scans that have come by a time, and let it decide."""
        feed = self._monitor.scans
        assert feed is not None
        if not 0 <= now - self._last <= _PAUSE:
            self._began = now
        while (
            now < self._last - _PAUSE < math.inf and self._next and self._next.time > now + _PAUSE
        ):
            self._next = next(self._coming, None)  # it is left over from the run before
        self._last = now
        while self._next and self._next.time <= now:
            (came, stamp, source, beams), self._next = self._next, next(self._coming, None)
            if isinstance(beams, str):
                feed.reject(source, beams)
            elif came >= self._began:
                feed.put(source, beams, came, stamp)
        verdict, self.trouble = self._monitor.cycle(now), feed.guard.trouble(now)
        self.is_starting = bool(self.trouble) and now - self._began < _PAUSE
        self._note(now, verdict, feed.guard)
        return verdict

    def _note(self, now: float, verdict: Verdict, guard: ScanGuard) -> None:
        """Keep a cycle, if it is among the hardest slowdowns."""
        monitor, widths = self._monitor, np.ptp(self._monitor.certificate.problem.input_ranges, 1)
        if guard.latest.point is None or not verdict.intervenes or verdict.fault:
            return
        cut = float((np.abs(monitor.commands.values - verdict.advice) / widths).max())
        rivals = [each for each in self.slowdowns if abs(now - each.time) < _APART]
        if not rivals and len(self.slowdowns) == _MOST_KEPT:
            rivals = [min(self.slowdowns, key=lambda each: each.cut)]
        if all(cut > each.cut for each in rivals):
            poses = guard.swept_poses(), guard.swept_poses(outermost=True)
            found = Slowdown(now, cut, guard.returns(), guard.latest.point, *poses)
            self.slowdowns = [each for each in self.slowdowns if each not in rivals] + [found]


def scan_player(
    monitor: Monitor, recording: Recording, renames: Mapping[str, str] | None
) -> ScanPlayer | None:
    """Return the player of a recording's scans, or None for a problem without any."""
    problem = monitor.certificate.problem
    if not (scans := problem.safety.scans):
        return None
    files = [recording.name] if Path(recording.name).exists() else []
    bags = scan_bags(files, problem.states[scans[0].states[0]], renames)[:1]
    streams = [_arrivals(bag, recording, *each) for bag in bags for each in enumerate(scans)]
    return ScanPlayer(monitor, iter(merge(*streams, key=lambda arrival: arrival.time)))


def _arrivals(bag: ScanBag, recording: Recording, index: int, scan: Scan) -> Iterator[_Arrival]:
    """Yield the scans of one source, on the clock of the recording's states."""
    scanner = bag.scanner(scan)
    is_stamped = recording.clock.startswith("header stamps")
    lead = bag.lead_of_stamps() if is_stamped else 0
    for received, stamp, beams in bag.scans(scan, scanner.mount) if scanner else ():
        came, taken = (received + lead) / 1e9 - recording.start, stamp / 1e9 - recording.start
        is_shared = _SAME_CLOCK[0] <= taken - came <= _SAME_CLOCK[1]
        yield _Arrival(
            max(came, taken) if is_shared else came, taken if is_shared else None, index, beams
        )
