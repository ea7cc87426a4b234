"""What the readers extract, before it is put on one time base."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.recordings.bags.message_types import Definitions
from rddh_ros.support.arrays import Array


class AbsentSignalError(InputError):
    """A recording lacks a topic or a column, which another may supply."""


@dataclass(frozen=True)
class Signal:
    """One number to read from every message of a topic, or from a column."""

    key: str  # in the problem file, such as states[0]
    name: str
    topic: str | None
    field: str | None
    period: float = 0.0
    delay: float = 0.0
    timeout: float | None = None
    unit: str = ""
    tf: tuple[str, str] | None = None


@dataclass(frozen=True)
class Request:
    """All of a problem that has a say in reading, and so the key to the cache.

    With `every_state`, samples under an unknown command stay, and have NaN inputs. With
    `command_ages`, trajectories say how old each command is.
    """

    states: tuple[Signal, ...]
    inputs: tuple[Signal, ...]
    rates: dict[int, Signal]  # by state
    time: str = "auto"
    definitions: Definitions = ()
    every_state: bool = False
    command_ages: bool = False
    renames: dict[str, str] = field(default_factory=dict)  # of the frames in tf

    @classmethod
    def of(cls, problem: Problem, definitions: Definitions = ()) -> "Request":
        """Return the signals of a problem, with any message definitions that its bags lack."""
        states, inputs = list(enumerate(problem.states)), list(enumerate(problem.inputs))
        return cls(
            tuple(
                Signal(
                    f"states[{i}]",
                    s.name,
                    s.topic,
                    s.field,
                    s.periodic * s.width,
                    unit=s.unit,
                    tf=s.tf,
                )
                for i, s in states
            ),
            tuple(
                Signal(f"inputs[{i}]", u.name, u.topic, u.field, 0.0, u.delay, u.timeout, u.unit)
                for i, u in inputs
            ),
            {
                i: Signal(
                    f"states[{i}].rate",
                    f"the rate of {s.name}",
                    s.rate.topic,
                    s.rate.field,
                    unit=s.unit and f"{s.unit}/s",
                )
                for i, s in states
                if s.rate
            },
            problem.sampling.time,
            definitions,
        )

    def as_sent(self) -> "Request":
        """Return the request for a replay: every state, and commands at the time of sending."""
        inputs = tuple(replace(signal, delay=0.0) for signal in self.inputs)
        return replace(self, inputs=inputs, rates={}, every_state=True)

    def in_units(self, units: Mapping[str, str]) -> "Request":
        """Return the request with these units, by name, for the signals that have none."""
        states, inputs = (
            tuple(replace(each, unit=each.unit or units.get(each.name, "")) for each in signals)
            for signals in (self.states, self.inputs)
        )
        return replace(self, states=states, inputs=inputs)

    @property
    def signals(self) -> tuple[Signal, ...]:
        return (*self.states, *self.inputs, *self.rates.values())


@dataclass(frozen=True, eq=False)
class Series:
    """One signal's N values, in the order recorded. Times are whole nanoseconds.

    Attributes:
        label: the topic or column, for messages.
        order: each value's place among all that were read from the recording.
        time: when received, until a clock is chosen.
        stamp: from the header, or 0.
        values: NaN where a message had no usable value.
    """

    label: str
    order: Array
    time: Array
    stamp: Array
    values: Array

    def __len__(self) -> int:
        return len(self.order)

    def __getitem__(self, rows: Array) -> "Series":
        names = ("order", "time", "stamp", "values")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


@dataclass(frozen=True)
class Extract:
    """The series of a recording, by `Signal.key`.

    Attributes:
        time_source: what `Series.time` is, in a few words.
        run_starts: the places in `Series.order` at which a new run is known to begin.
        span: the first and last time of anything in the recording, wanted or not.
        lead_ins: by the stamp of a run's first pose from tf, the nanoseconds before it in which
            there could be none, because a link is dated ahead.
        unread, frames, units, other_fields, definition_digests, disputes: as in `Recording`.
    """

    series: dict[str, Series]
    time_source: str
    notes: list[str] = field(default_factory=list)
    types: dict[str, str] = field(default_factory=dict)
    run_starts: tuple[int, ...] = ()
    span: tuple[int, int] | None = None
    unread: list[str] = field(default_factory=list)
    frames: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    other_fields: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    definition_digests: dict[str, str] = field(default_factory=dict)
    lead_ins: dict[int, int] = field(default_factory=dict)
    disputes: list[str] = field(default_factory=list)
