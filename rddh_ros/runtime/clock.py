"""The monitor's clock, and how far its readings may be from the true time."""

import math
from collections import deque

STOPPED_AFTER = 1.0  # seconds of real time
LONGEST_TICK = 0.5  # seconds; a longer step is a jump, as when a bag skips ahead
_TICKS_KEPT = 16


class Clock:
    """Follows a clock that may stop, step back or, if it is simulated, advance in coarse ticks.

    Between two messages on `/clock`, the true time runs on while the reading stands still. So the
    true time lies between `now` and `now + lag`.

    Attributes:
        now: the latest reading, in seconds.
        lag: how far that reading may be behind.
        likely: the best estimate of the true time, assuming that simulated time runs evenly.
        speed: simulated seconds per real second.
        step_forward: by how much more than the steady clock a real clock has just advanced.
        simulated: set this if the time comes from `/clock`, and report each message to `ticked`.
    """

    def __init__(self) -> None:
        self.now, self.lag, self.speed, self.simulated = -math.inf, 0.0, 1.0, False
        self.likely, self._advanced, self._stands_for = -math.inf, math.inf, 0.0
        self._ticks: deque[tuple[float, float]] = deque(maxlen=_TICKS_KEPT)
        self._longest_tick, self.step_forward, self._offset = 0.0, 0.0, math.inf

    def ticked(self, seconds: float, wall: float) -> None:
        """Note that simulated time has advanced by some seconds, at a steady-clock time."""
        if not 0 < seconds <= LONGEST_TICK:
            return
        self._ticks.append((wall, seconds))
        sizes = [size for _, size in self._ticks]
        self._longest_tick = max(sizes)
        elapsed = wall - self._ticks[0][0]
        if len(sizes) > 3 and elapsed > 0:
            self.speed = sum(sizes[1:]) / elapsed

    def read(self, now: float, wall: float | None) -> float:
        """Take a reading, and return how many seconds the clock has stepped back."""
        step_back = max(self.now - now, 0.0)
        offset = math.inf if wall is None or self.simulated else now - wall
        self.step_forward = max(offset - self._offset, 0.0) if offset < math.inf else 0.0
        self._offset = offset
        if wall is not None:
            self._advanced = wall if now != self.now else self._advanced
            self._stands_for = wall - self._advanced
        self.now, self.lag, earlier = now, 0.0, self.likely - step_back
        self.likely = now
        if self.simulated and self._ticks:  # the next tick may be late
            overdue = self.speed * ((wall or 0.0) - self._ticks[-1][0])
            self.lag = min(max(self._longest_tick, overdue), LONGEST_TICK)
            self.likely = max(now + min(max(overdue, 0.0), self._longest_tick), earlier)
        return step_back

    def trouble(self) -> str:
        """Say why the age of a message cannot be measured, or return an empty string."""
        if self.simulated and not self._ticks:
            return "simulated time is not running; with use_sim_time, check /clock"
        if self._stands_for > STOPPED_AFTER:
            return "the clock has stopped; with use_sim_time, check /clock"
        return ""
