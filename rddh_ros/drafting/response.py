"""How commands act: late, lagging, dropped, saturated, or not at all while they are small."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.drafting.drive import DriveModel
from rddh_ros.drafting.regressors import Signals
from rddh_ros.problem.expressions import Expression, parse_expression
from rddh_ros.support.arrays import Array

_RAMP = 0.2  # of a dead zone, over which a command comes into force


class Wheels(NamedTuple):
    """The wheels, `lever` to either side of the middle, go no faster than `limit`.

    The drive `scales` both commands down to keep to that, or else it clips each wheel by itself.
    """

    limit: float
    lever: float
    scales: bool

    def text(self, name: str) -> str:
        """Return the `speed` or the `turn` that acts, as an expression of both commands."""
        limit, lever = f"{self.limit:g}", f"{self.lever:g}"
        if self.scales:
            return f"({name} / max((abs(speed) + {lever} * abs(turn)) / {limit}, 1))"
        right, left = (f"clip(speed {sign} {lever} * turn, -{limit}, {limit})" for sign in "+-")
        if name == "speed":
            return f"(({right} + {left}) / 2)"
        return f"(({right} - {left}) / {2 * self.lever:g})"


@dataclass(frozen=True)
class Response:
    """What the robot makes of one input.

    Attributes:
        delay, lag: the mean seconds until it acts, and how much of that is a first-order lag.
        ramps: that lag is a limit on acceleration instead. The commands' span then takes 4 lags.
        wheels: a limit that the inputs `speed` and `turn` share. It replaces the next three.
        low, high: where it saturates.
        dead_zone: smaller commands do nothing. Larger ones lose that much, or if `sticks`, nothing.
        drive: what follows the command after its delay, in the place of `lag`.
    """

    delay: float = 0.0
    lag: float = 0.0
    ramps: bool = False
    timeout: float | None = None
    wheels: Wheels | None = None
    low: float = -math.inf
    high: float = math.inf
    dead_zone: float = 0.0
    sticks: bool = False
    drive: DriveModel | None = None

    def text(self, name: str) -> str:
        """Return the command that acts, as an expression."""
        if self.wheels:
            return self.wheels.text(name)
        zone, text = f"{self.dead_zone:g}", name
        if self.dead_zone and self.sticks:
            text = f"{name} * clip((abs({name}) - {zone}) / {_RAMP * self.dead_zone:.2g}, 0, 1)"
        elif self.dead_zone:
            text = f"({name} - clip({name}, -{zone}, {zone}))"
        if math.isfinite(self.low + self.high):
            return f"clip({text}, {self.low:g}, {self.high:g})"
        if math.isfinite(self.low):
            return f"max({text}, {self.low:g})"
        return f"min({text}, {self.high:g})" if math.isfinite(self.high) else text

    def shaped(self, steps: Steps, signal: int, names: Sequence[str]) -> Array:
        """Return (N,) the mean of that expression over each step."""
        if self.wheels:
            means = dict(zip(names, steps.mean.T, strict=True))
            return parse_expression(self.text(names[signal]), list(names))(means)
        shape = _parsed(self.text("u"))
        low, high, mean = (part[:, signal] for part in (steps.low, steps.high, steps.mean))
        share = (mean - low) / np.where(high > low, high - low, 1)
        return (1 - share) * shape({"u": low}) + share * shape({"u": high})

    def lagged(self, steps: Steps, values: Array, applied: float, name: str) -> Array:
        """Return (N,) means over steps as they act, if `applied` seconds of delay are in them.

        `name` is the input's. With a drive, that is its role in a vehicle.
        """
        h, shift = steps.duration, self.delay - self.lag - applied
        if shift:  # before a run begins, its first command stands in
            clock, total = np.cumsum(h) - h, np.cumsum(values * h) - values * h
            begins = np.maximum(clock - shift, np.maximum.accumulate(clock * (np.roll(h, 1) == 0)))
            begins = np.minimum(begins, clock[-1] - h)
            moved = np.interp(begins + h, clock, total) - np.interp(begins, clock, total)
            values = np.where(h > 0, moved / np.where(h > 0, h, 1), values)
        if self.drive:
            return self.drive.follow(values, h, _starts(steps, values, name))[1]
        if not self.lag:
            return values
        steps_per_lag = self.lag / np.median(h[h > 0])
        if self.ramps:
            most = float(np.ptp(values) / (4 * steps_per_lag))
            ends = accumulate(values.tolist(), lambda now, to: min(max(to, now - most), now + most))
            at_end = np.fromiter(ends, float)
            return (at_end + np.append(at_end[0], at_end[:-1])) / 2
        kept = math.exp(-1 / steps_per_lag)
        at_start = values[0] + lfilter([0, 1 - kept], [1, -kept], values - values[0])
        return values + (at_start - values) * steps_per_lag * (1 - kept)


def _starts(steps: Steps, commands: Array, role: str) -> Array:
    """Return (N,) the speed of a vehicle's pose in the first step of each run, and elsewhere NaN.

    A run often begins with a command to a robot at rest. Steering does not show in the pose.
    """
    starts, h = np.full(len(steps), np.nan), steps.duration
    rows = np.flatnonzero((np.roll(h, 1) == 0) & (h > 0))
    dx, dy, turn = (steps.states[rows + 1] - steps.states[rows]).T / h[rows]
    cos, sin = np.cos(steps.mean[rows, 2]), np.sin(steps.mean[rows, 2])
    speeds = {"speed": dx * cos + dy * sin, "lateral": dy * cos - dx * sin, "turn": turn}
    starts[rows] = speeds.get(role, commands[rows])
    return starts


@lru_cache(maxsize=64)
def _parsed(text: str) -> Expression:
    return parse_expression(text, ["u"])


def signals_of(
    steps: Steps,
    names: Sequence[str],
    turns: Array,
    responses: Sequence[Response],
    with_lag: bool = False,
) -> Signals:
    """Return the signals of steps that were read with the responses' delays and timeouts.

    A problem file can say no more than that. To find the true gains, ask for them `with_lag`.
    """
    n, values, texts = len(turns), steps.mean.copy(), list(names)
    for k, response in enumerate(responses, n):
        values[:, k] = response.shaped(steps, k, names)
        texts[k] = response.text(names[k])
        if with_lag:
            values[:, k] = response.lagged(steps, values[:, k], response.delay, names[k])
    return Signals(tuple(texts), values, turns)
