"""The monitor's settings, and the verdict that it returns on every cycle."""

import math
from dataclasses import dataclass

from rddh_ros.problem.model import DEFAULT_PERIOD
from rddh_ros.support.arrays import Array

MODES = ("filter", "observe", "shadow")


@dataclass(frozen=True)
class Settings:
    """The monitor's settings. All but `overhearing` are node parameters, and described there.

    Attributes:
        overhearing: where the robot obeys the nominal command directly, how many seconds later
            than the robot the monitor may hear it.
    """

    period: float = DEFAULT_PERIOD
    state_timeout: float = 0.5
    command_timeout: float = 0.5
    future_tolerance: float = 0.02
    hysteresis: float = 1.0
    fallback: tuple[float, ...] | None = None
    stop_on_mismatch: bool = False
    idle_timeout: float = 0.0
    mode: str = "filter"
    max_age: float = 0.0
    jitter: float = 0.0
    pass_fallback: bool = False
    advisory: bool = False
    overhearing: float = 0.1
    correction: str | None = None


@dataclass(frozen=True, eq=False)
class Verdict:
    """One cycle's outcome.

    Attributes:
        command: (m,) what to send. It is the fallback if `stopped`.
        advice: (m,) what the filter makes of the nominal command, whether or not it is on.
        value: the lowest safety value that the noise allows; negative without a usable state.
        overridden: a command is sent, and it is not the nominal one.
        intervenes: the command would not be the nominal one, if filtering were on.
        reason: why the filter intervenes, or empty.
        fault: what keeps the monitor from vouching for the robot, or empty.
        mismatch: how the robot has broken the certificate's bounds, until that is acknowledged.
        state, age: the estimate and its age in seconds, if usable.
        clamped: the filter intervenes only because the nominal command is beyond its range.
        idle: the controller has fallen silent, which `idle_timeout` allows.
        silent: nothing is to be sent.
        why_unproved: why no checked escape backs what the robot is told, or empty if one does.
    """

    command: Array
    advice: Array
    safe_control: Array
    value: float
    overridden: bool
    intervenes: bool
    stopped: bool
    reason: str = ""
    fault: str = ""
    mismatch: str = ""
    state: Array | None = None
    age: float = math.nan
    clamped: bool = False
    idle: bool = False
    silent: bool = False
    why_unproved: str = ""

    @property
    def proved(self) -> bool:
        """Whether the filter's theorem covers this command."""
        return not self.why_unproved
