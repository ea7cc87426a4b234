"""Checks live data against the certificate's velocity bounds."""

import math
from collections import deque

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.proof.search.motion import Dynamics, Motion, new_motion
from rddh_ros.runtime.command_log import CommandLog
from rddh_ros.runtime.prediction import Commands, copy_box, predict
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import kernel

_MOST_WAITING = 4096
_TOLERANCE = 0.1  # the share by which the bounds may widen, so that steps can be longer


class LiveAudit:
    """Keeps the box of true states that all measurements so far, and the bounds, allow.

    A measurement that misses that box is wild, and is left out. If one of the next three misses
    too, the robot no longer behaves as recorded. Small departures add up until they show, so no
    window length has to be chosen. The box is carried through gaps in the measurements.

    Attributes:
        box, time: (2, n) at the time of the latest measurement, or None before the first.
        wild: the name of a state whose latest measurement was left out, or an empty string.
        has_jumped: that measurement is further off than even `max_rate` allows.
        mismatch: how the robot has broken its bounds, until `reset`; or an empty string.
        mismatch_time: when it last did.
        latest_miss: the index of the state that did, and how far its measurement was off.
    """

    def __init__(self, problem: Problem, dynamics: Dynamics, step: float, log: CommandLog) -> None:
        self._problem, self._dynamics, self._step, self._log = problem, dynamics, step, log
        self._periods = problem.periods
        self._motion = new_motion(len(problem.states), len(problem.inputs))
        self._motion.acting.off_grid[0] = True
        self._waiting: deque[tuple[float, Array]] = deque(maxlen=_MOST_WAITING)
        self.reset()

    def reset(self) -> None:
        """Forget the measurements, and any mismatch."""
        self.restart()
        self.mismatch, self.mismatch_time, self.latest_miss = "", -math.inf, (0, 0.0)

    def restart(self) -> None:
        """Start again from the next measurement."""
        self.box: Array | None = None
        self.wild, self.has_jumped, self.time, self._suspicion = "", False, 0.0, 0
        self._waiting.clear()

    def start_from(self, box: Array) -> None:
        """Believe a wild measurement after all. Another straight after it is still a mismatch."""
        self.box, self.wild, self.has_jumped = box.copy(), "", False

    def take_over(self, old: "LiveAudit") -> None:
        """Carry on from the audit of another certificate for the same signals."""
        self.box, self.time, self._waiting = old.box, old.time, old._waiting
        self.wild, self._suspicion = old.wild, old._suspicion
        self.mismatch, self.mismatch_time = old.mismatch, old.mismatch_time
        self.latest_miss = old.latest_miss

    def shift(self, seconds: float, doubt: float) -> None:
        """Move every time, to follow a step of the clock that may hide `doubt` seconds."""
        if self.box is not None:
            self.box = self.box + np.outer([-doubt, doubt], self._dynamics.table.max_rate)
        self.time += seconds
        self._waiting = deque(((t + seconds, box) for t, box in self._waiting), _MOST_WAITING)

    def measure(self, time: float, box: Array) -> None:
        """Note the (2, n) box of states that a measurement and its noise allow."""
        self._waiting.append((time, box))

    def check(self, now: float, early: float, late: float, untimed: bool = False) -> None:
        """Compare the measurements with the bounds.

        A command may act up to `early` seconds before its time and delay say, or `late` after. So
        a measurement waits until all the commands behind it are known. If `untimed`, two
        measurements may be closer together than their times say.
        """
        while self._waiting and (not early or self._waiting[0][0] <= now - early):
            time, measured = self._waiting.popleft()
            if self.box is None:
                self.box, self.time = measured.copy(), time
                continue
            before = self.box.copy() if untimed else self.box
            contradicted = _predict_and_narrow(
                self._dynamics,
                self._motion,
                self._log.view(early, late),
                self._step,
                self._periods,
                self.time,
                time,
                untimed,
                self.box,
                measured,
            )
            self._judge(now, contradicted, measured)
            self.has_jumped = bool(self.wild) and self._is_jump(before, measured, time - self.time)
            self.time = time

    def _is_jump(self, before: Array, after: Array, seconds: float) -> bool:
        """Whether two boxes are further apart than `max_rate` allows in some seconds."""
        return bool((self._gap(before, after) > self._dynamics.table.max_rate * abs(seconds)).any())

    def _gap(self, before: Array, after: Array) -> Array:
        """Return (n,) how far apart two boxes are, the short way round."""
        distance, periods = np.abs(after.mean(axis=0) - before.mean(axis=0)), self._periods
        turned = distance % np.where(periods, periods, math.inf)
        distance = np.where(periods, np.minimum(turned, periods - turned), distance)
        return distance - (np.ptp(before, axis=0) + np.ptp(after, axis=0)) / 2

    def _judge(self, now: float, contradicted: int | None, measured: Array) -> None:
        """Mark a measurement as wild or as a mismatch, if it has `contradicted` some state.

        A drift just beyond the bounds misses only now and then, so a miss is remembered for three
        measurements.
        """
        if contradicted is None:
            self.wild, self._suspicion = "", max(self._suspicion - 1, 0)
            return
        name = self._problem.states[contradicted].name
        if self._suspicion and self.box is not None:
            self.latest_miss = contradicted, float(self._gap(self.box, measured)[contradicted])
            self.mismatch = f"the robot no longer behaves as recorded: {name} breaks the bounds"
            self.mismatch_time, self.box, self.wild = now, measured.copy(), ""
        else:
            self.wild = name
        self._suspicion = 3


@kernel()
def _predict_and_narrow(
    dynamics: Dynamics,
    motion: Motion,
    commands: Commands,
    length: float,
    periods: Array,
    start: float,
    end: float,
    untimed: bool,
    box: Array,
    measured: Array,
) -> int | None:
    """Predict a box to the time of a measurement, and intersect the two.

    Return None if they meet. If not, leave the box as predicted, and return the index of a state in
    which they are apart.
    """
    n, max_rate = box.shape[1], dynamics.table.max_rate
    for c in range(n):  # keep a periodic state near the grid
        turns = np.rint((box[LOW, c] + box[HIGH, c]) / 2 / periods[c]) if periods[c] else 0.0
        reach = max_rate[c] * max(start - end, 0.0)  # for a measurement out of order
        motion.box[LOW, c] = box[LOW, c] - turns * periods[c] - reach
        motion.box[HIGH, c] = box[HIGH, c] - turns * periods[c] + reach
    copy_box(motion.box, motion.hull)
    predict(dynamics, commands, motion, start, end, length, _TOLERANCE)
    copy_box(motion.hull if untimed else motion.box, box)
    narrowed = motion.scratch
    copy_box(measured, narrowed)
    for c in range(n):
        low, high, period = box[LOW, c], box[HIGH, c], periods[c]
        ambiguous = 0 < period < high - low + measured[HIGH, c] - measured[LOW, c]
        if math.isfinite(low + high) and not ambiguous:
            offset = (measured[LOW, c] + measured[HIGH, c] - low - high) / 2
            shift = period * np.rint(offset / period) if period else 0.0
            low, high = max(measured[LOW, c], low + shift), min(measured[HIGH, c], high + shift)
            if low - high > 1e-6 * max_rate[c] * abs(end - start):
                return c
            narrowed[LOW, c], narrowed[HIGH, c] = min(low, high), max(low, high)
    copy_box(narrowed, box)
    return None
