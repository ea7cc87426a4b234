"""A drive that brings a speed to its target with a lag, and at a limited acceleration."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import kernel

_PARTS = 4  # of a step, as it is integrated


@dataclass(frozen=True)
class DriveModel:
    """The rate of the speed is (target - speed) / `lag`, up to a limit.

    Attributes:
        speeding, braking: the limits on the rate away from rest, and toward it. Both are infinite,
            or neither is.
        by_sign: they are instead the limits on a rising and on a falling speed, also in reverse.
        slack: the share by which the rate varies, as with the load.
    """

    lag: float
    speeding: float = math.inf
    braking: float = math.inf
    by_sign: bool = False
    slack: float = 0.0

    @property
    def is_limited(self) -> bool:
        return math.isfinite(self.braking)

    @property
    def _width(self) -> float:
        """The speed up to which one limit gives way to the other."""
        return float(f"{self.lag * max(self.speeding, self.braking):.2g}")

    def scaled(self, gain: float) -> "DriveModel":
        """Return the drive of a speed that is `gain` times as large, with three digits."""
        numbers = self.lag, gain * self.speeding, gain * self.braking
        lag, speeding, braking = (float(f"{each:.3g}") for each in numbers)
        return replace(self, lag=lag, speeding=speeding, braking=braking)

    def text(self, name: str, target: str) -> str:
        """Return the rate of the speed of this name, as an expression."""
        rate, more = f"({target} - {name}) / {self.lag:g}", self.braking - self.speeding
        if not self.is_limited:
            return rate
        if self.by_sign or not more:
            return f"clip({rate}, -{self.braking:g}, {self.speeding:g})"
        down, up = (
            f"{self.speeding:g} {'+' if more > 0 else '-'} {abs(more):g} * "
            f"clip({sign}{name} / {self._width:g}, 0, 1)"
            for sign in ("", "-")
        )
        return f"clip({rate}, -({down}), {up})"

    def follow(
        self, targets: Array, durations: Array, starts: Array, readings: Array | None = None
    ) -> tuple[Array, Array]:
        """Return (N,) the speed at the start of each of N steps, and its mean over the step.

        Wherever (N,) `starts` is not NaN, the speed starts again from that. It uses its `slack` to
        keep near (N,) `readings`.
        """
        width = self._width if self.is_limited and not self.by_sign else 0.0
        slack, aims = (0.0, targets) if readings is None else (self.slack, np.roll(readings, -1))
        steps = np.column_stack([targets, durations, starts, aims])
        numbers = self.lag, self.speeding, self.braking, width, slack
        return _follow(steps, *map(float, numbers))  # an integer would compile it once more


@kernel()
def _follow(
    steps: Array, lag: float, speeding: float, braking: float, width: float, slack: float
) -> tuple[Array, Array]:
    speed, first, mean = 0.0, np.zeros(len(steps)), np.zeros(len(steps))
    for k in range(len(steps)):
        target, h, start, aim = steps[k, 0], steps[k, 1] / _PARTS, steps[k, 2], steps[k, 3]
        first[k] = speed = speed if math.isnan(start) else start
        closed = 1 - math.exp(-h / lag)
        for left in range(_PARTS, 0, -1):
            down, up = braking, speeding
            if width:
                down = speeding + (braking - speeding) * min(max(speed / width, 0.0), 1.0)
                up = speeding + (braking - speeding) * min(max(-speed / width, 0.0), 1.0)
            change = min(max((target - speed) * closed, -down * h), up * h) if h else 0.0
            room = slack * abs(change)
            change = min(max((aim - speed) / left, change - room), change + room)
            mean[k] += (speed + change / 2) / _PARTS
            speed += change
    return first, mean
