"""Checks live data against the certificate's velocity bounds."""

from collections import deque

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.certificate import Certificate
from rddh_ros.runtime.prediction import box_round, follow

_MOST_COMMANDS = 4096


class BoundsWatch:
    """Keeps the box of true states that all measurements so far, and the bounds, allow.

    If a measurement misses that box, the robot no longer behaves as recorded. Small departures
    add up until they show, so no window length has to be chosen.

    Args:
        transport: how long a command may take to reach the robot, beyond its declared delay.
    """

    def __init__(self, certificate: Certificate, transport: float) -> None:
        self._tables, problem = certificate.tables, certificate.problem
        delays = [command.delay for command in problem.inputs] or [0.0]
        self._soonest, self._latest = min(delays), max(delays) + transport
        self._steered = bool(problem.inputs)
        self._commands: deque[tuple[float, tuple[float, ...] | None]] = deque(maxlen=_MOST_COMMANDS)
        self._box: Array | None = None
        self._time = 0.0
        none = np.zeros(len(problem.inputs))
        box = box_round(problem.noise, problem.noise, 1.0)
        follow(self._tables, box, none, none, 0.0, problem.noise, problem.noise)  # compile now

    def reset(self) -> None:
        """Start again from the next measurement."""
        self._box = None

    def command(self, time: float, command: Array | None) -> None:
        """Note the inputs that were sent, or None if the certificate does not cover what was."""
        sent = None if command is None else tuple(command.tolist())
        if not self._commands or self._commands[-1][1] != sent:
            self._commands.append((time, sent))

    def measure(self, time: float, state: Array, noise: Array) -> int | None:
        """Take a measurement, and return the index of a state that contradicts the bounds."""
        since, self._time = self._time, time
        acting = self._acting(since, time) if self._box is not None and time > since else None
        if self._box is None or acting is None:
            self._box = box_round(state, noise, 1.0)
            return None
        index = follow(self._tables, self._box, *acting, time - since, state, noise)
        return None if index < 0 else index

    def _acting(self, start: float, end: float) -> tuple[Array, Array] | None:
        """Return the least and greatest inputs that may have acted between two times."""
        commands = self._commands
        if not self._steered:
            return np.zeros(0), np.zeros(0)
        while len(commands) > 1 and commands[1][0] <= start - self._latest:
            commands.popleft()
        if not commands or commands[0][0] > start - self._latest:
            return None
        window = [sent for time, sent in commands if time < end - self._soonest]
        known = [sent for sent in window if sent is not None]
        if not known or len(known) < len(window):
            return None
        columns = list(zip(*known, strict=True))
        return np.array([min(c) for c in columns]), np.array([max(c) for c in columns])
