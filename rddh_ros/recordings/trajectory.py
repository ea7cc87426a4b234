"""What reading a recording yields."""

from collections.abc import Callable
from dataclasses import dataclass, field

from rddh_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One unbroken stretch of a run: no gap inside it, and every input known throughout.

    Attributes:
        time: (T,) seconds, strictly increasing; from the start of the recording when read from one.
        states: (T, n) measurements. Periodic states may be wrapped or not.
        inputs: (K, m) the inputs as they act on the system, so after any delay. Row k holds from
            `input_time[k]` until the next row. None for a closed-loop system.
        input_time: (K,) increasing, and starting no later than `time`. None: the same as `time`.
        rates: (T, n) measured derivatives, NaN where there is none.
        state_lag: (T, n) seconds. An interpolated state is off by up to `max_rate` times this,
            on top of its noise.
        rate_lag: (T, n) seconds between a rate's measurement and its row, with the inputs
            unchanged in between.
        input_age: (T, m) seconds since each input's latest command began to act. Only `rddh init`
            asks for this, to find a timeout.
    """

    time: Array
    states: Array
    inputs: Array | None = None
    input_time: Array | None = None
    rates: Array | None = None
    state_lag: Array | None = None
    rate_lag: Array | None = None
    input_age: Array | None = None


@dataclass(frozen=True, eq=False)
class Recording:
    """The trajectories of one bag, file or set of arrays, and how they were obtained.

    Attributes:
        name: the path as the user gave it.
        sha256: of the recording's content.
        clock: which clock the times are on, in a few words.
        notes: what was dropped, split or repaired, one sentence each.
        types: the message type of each topic that was read, such as `nav_msgs/msg/Odometry`.
        start: the time, on that clock, that is 0 in the trajectories.
        gaps: the [start, end] of each stretch of the recording in which the states are not known.
        seconds: how long it lasts, gaps included. 0 for trajectories that were given as such.
        unread: the parts of its files that are lost, one sentence each.
        skipped: files in the same given folder that may hold recordings, and were not read.
        frames: every `frame_id` on each state's topic.
        units: what its columns state, for each signal that has no unit in the problem.
        other_fields: by topic, the least and greatest of each field of a command that is no input.
        definition_digests: a hash of each message type that the bag itself does not define.
        set_aside: if its trajectories were left in the cache to save memory, how to get them.
        disputes: a clause on each link of its tf chains that two nodes seem to publish.
    """

    name: str
    sha256: str
    trajectories: tuple[Trajectory, ...]
    clock: str
    notes: tuple[str, ...] = ()
    types: dict[str, str] = field(default_factory=dict)
    start: float = 0.0
    gaps: list[list[float]] = field(default_factory=list)
    seconds: float = 0.0
    unread: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    frames: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    other_fields: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    definition_digests: dict[str, str] = field(default_factory=dict)
    set_aside: "SetAside | None" = None
    disputes: list[str] = field(default_factory=list)

    @property
    def samples(self) -> int:
        """How many it has, in memory or set aside."""
        if self.set_aside:
            return self.set_aside.samples
        return sum(len(run.time) for run in self.trajectories)

    def loaded(self) -> "Recording":
        """Return the recording with its trajectories in memory."""
        return self.set_aside.load() if self.set_aside else self


@dataclass(frozen=True, eq=False)
class SetAside:
    """Stands for the trajectories of a recording that has been read once."""

    samples: int
    load: Callable[[], Recording]
