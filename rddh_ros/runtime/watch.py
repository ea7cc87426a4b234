"""Checks live data against the certificate's velocity bounds."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.certificate import Certificate
from rddh_ros.runtime.prediction import box_round, narrow, predict

_MOST_KEPT = 4096
_LONGEST_SLICE = 0.2  # seconds
_MOST_SLICES = 16


class Acting(NamedTuple):
    """The inputs that may be acting on the robot.

    Attributes:
        least, most: the range of each input.
        may_rest: the robot may also be slowing to a halt. A fallback zeroes fields that are not
            inputs too, such as the taxi's speed.
    """

    least: tuple[float, ...]
    most: tuple[float, ...]
    may_rest: bool = False

    @classmethod
    def exactly(cls, command: Array, may_rest: bool = False) -> "Acting":
        values = tuple(command.tolist())
        return cls(values, values, may_rest)


class BoundsWatch:
    """Keeps the box of true states that all measurements so far, and the bounds, allow.

    If a measurement misses that box, the robot no longer behaves as recorded. Small departures
    add up until they show, so no window length has to be chosen. The box is carried through gaps
    in the measurements, and grows at `max_rate` while the inputs are unknown.
    """

    def __init__(self, certificate: Certificate) -> None:
        self._tables, problem = certificate.tables, certificate.problem
        delays = [command.delay for command in problem.inputs] or [0.0]
        self._shortest_delay, self._longest_delay = min(delays), max(delays)
        self._steered = bool(problem.inputs)
        self._commands: deque[tuple[float, Acting | None]] = deque(maxlen=_MOST_KEPT)
        self._measurements: deque[tuple[float, Array, Array]] = deque(maxlen=_MOST_KEPT)
        self._box: Array | None = None
        self._time = 0.0
        none = np.zeros(len(problem.inputs))
        box = box_round(problem.noise, problem.noise, 1.0)
        box = predict(self._tables, box, none, none, False, 0.0)  # compile now
        narrow(self._tables, box, problem.noise, problem.noise, 0.0)

    def reset(self) -> None:
        """Start again from the next measurement."""
        self._box = None
        self._measurements.clear()

    def take_over(self, old: "BoundsWatch") -> None:
        """Carry on from the watch of another certificate for the same signals."""
        self._commands, self._measurements = old._commands, old._measurements
        self._box, self._time = old._box, old._time

    def shift(self, seconds: float) -> None:
        """Move every time that is held, to follow a step of the clock."""
        self._time += seconds
        self._commands = deque(((t + seconds, u) for t, u in self._commands), _MOST_KEPT)
        self._measurements = deque(
            ((t + seconds, state, noise) for t, state, noise in self._measurements), _MOST_KEPT
        )

    def command(self, time: float, acting: Acting | None) -> None:
        """Note what the robot is told from now on, or None if that is unknown."""
        if not self._commands or self._commands[-1][1] != acting:
            self._commands.append((time, acting))

    def measure(self, time: float, state: Array, noise: Array) -> None:
        """Note a measurement, and a bound on its error."""
        self._measurements.append((time, state, noise))

    def check(self, now: float, early: float, late: float) -> int | None:
        """Return the index of a state whose measurement contradicts the bounds, if there is one.

        A command may act up to `early` seconds before its time and delay say, or `late` after. So
        a measurement waits for that long, until all the commands behind it are known.
        """
        contradicted = None
        while self._measurements and (not early or self._measurements[0][0] <= now - early):
            time, state, noise = self._measurements.popleft()
            if self._box is None:
                self._box, self._time = box_round(state, noise, 1.0), time
                continue
            box = self._predict(self._box, self._time, time, early, late)
            index = narrow(self._tables, box, state, noise, abs(time - self._time))
            self._box, self._time = box, time
            contradicted = contradicted if index < 0 else index
        return contradicted

    def _predict(self, box: Array, start: float, end: float, early: float, late: float) -> Array:
        """Move a box on, in slices if the gap is long. A sample out of order ends early."""
        slices = min(max(math.ceil((end - start) / _LONGEST_SLICE), 1), _MOST_SLICES)
        seconds = (end - start) / slices
        for index in range(slices):
            time = start + index * seconds
            acting = self._acting(time - late, time + seconds + early) if seconds > 0 else None
            if acting is None:
                reach = self._tables.max_rate * abs(seconds)
                box = box + np.array([-reach, reach])
            elif np.isfinite(box).all():
                least, most = np.array(acting.least), np.array(acting.most)
                box = predict(self._tables, box, least, most, acting.may_rest, seconds)
        return box

    def _acting(self, start: float, end: float) -> Acting | None:
        """Return all that may have acted between two times."""
        commands = self._commands
        if not self._steered:
            return Acting((), ())
        while len(commands) > 1 and commands[1][0] <= start - self._longest_delay:
            commands.popleft()
        if not commands or commands[0][0] > start - self._longest_delay:
            return None
        window = [acting for time, acting in commands if time < end - self._shortest_delay]
        known = [acting for acting in window if acting is not None]
        if not known or len(known) < len(window):
            return None
        least, most, may_rest = zip(*known, strict=True)
        return Acting(
            tuple(map(min, zip(*least, strict=True))),
            tuple(map(max, zip(*most, strict=True))),
            any(may_rest),
        )
