"""A validated problem. There are n states, m inputs and p disturbances."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from rddh_ros.problem.expressions import ZERO, Expression
from rddh_ros.problem.occupancy import Occupancy
from rddh_ros.problem.scans import Scan
from rddh_ros.problem.shapes import Box, Map, Obstacle, Range
from rddh_ros.support.arrays import Array

DEFAULT_PERIOD = 0.05  # seconds
UNBOUNDED = (-1e6, 1e6)  # the period that stands in for a `range` that is left out
TF_FIELDS = ("x", "y", "z", "roll", "pitch", "yaw")


def tf_source(chain: tuple[str, str]) -> str:
    """Return what stands for a topic's name, for the pose of a child frame in a parent."""
    return f"tf {chain[0]} -> {chain[1]}"


@dataclass(frozen=True)
class Rate:
    """Where the derivative of a state is measured, and a hard bound on its error."""

    topic: str | None
    field: str
    noise: float


@dataclass(frozen=True)
class State:
    """One axis of the grid. A periodic state's range is exactly one period.

    Attributes:
        tf: a parent and a child frame, if `field` is of the child's pose.
        play: how far the true state may be from one that obeys the bounds.
        limit: whether the user declares a hard stop at the low and at the high end of the range.
        closed_ends: the ends that cannot be passed: those, and without play any that the known
            rate shows.
        unbounded: it has no range, and nothing fixed depends on it. It is held as a periodic state
            with a single node, which has no ends, and along which every table is constant.
    """

    name: str
    range: Range
    points: int
    noise: float
    unit: str = ""
    periodic: bool = False
    topic: str | None = None
    field: str | None = None
    type: str | None = None
    rate: Rate | None = None
    play: float = 0.0
    limit: tuple[bool, bool] = (False, False)
    closed_ends: tuple[bool, bool] = (False, False)
    tf: tuple[str, str] | None = None
    unbounded: bool = False

    @property
    def source(self) -> str:
        """What brings this state: a topic by its full name, a tf chain, or an empty string."""
        return tf_source(self.tf) if self.tf else _absolute(self.topic)

    @property
    def width(self) -> float:
        return self.range[1] - self.range[0]

    @property
    def spacing(self) -> float:
        """The distance between neighbouring grid nodes."""
        return self.width / (self.points if self.periodic else self.points - 1)

    @property
    def walls(self) -> Range:
        """The part of the range that the state must stay in. An end that is no wall is infinite."""
        (low, high), (closed_low, closed_high) = self.range, self.closed_ends
        return (
            -np.inf if self.periodic or closed_low else low + self.play,
            np.inf if self.periodic or closed_high else high - self.play,
        )


@dataclass(frozen=True)
class Input:
    """A command. It acts `delay` seconds after it is sent; after `timeout` the robot drops it.

    Attributes:
        values: the only ones that it can take, in rising order; or none, if it can take any.
    """

    name: str
    range: Range
    unit: str = ""
    topic: str | None = None
    field: str | None = None
    type: str | None = None
    delay: float = 0.0
    timeout: float | None = None
    values: tuple[float, ...] = ()

    @property
    def source(self) -> str:
        """Its topic by its full name, or an empty string."""
        return _absolute(self.topic)


def _absolute(topic: str | None) -> str:
    return "/" + topic.lstrip("/") if topic else ""


@dataclass(frozen=True, eq=False)
class Known:
    """Each state's rate is `rates` plus a remainder, which `within` bounds where it is given.

    Attributes:
        names: of the states, and then the inputs.
        lipschitz, roughness: (n, n) and (n,). On the grid and at a fixed input, a row's two
            expressions together change by at most `lipschitz @ |Δx| + roughness`.
        written: per state, the text of both expressions, or an empty string.
    """

    names: tuple[str, ...]
    rates: tuple[Expression, ...]
    within: tuple[Expression | None, ...]
    lipschitz: Array
    roughness: Array
    written: tuple[tuple[str, str], ...]

    @cached_property
    def given(self) -> Array:
        """(n,) whether anything is known of each rate."""
        return np.array([rate != ZERO for rate in self.rates]) | self.has_within

    @property
    def has_within(self) -> Array:
        """(n,) whether `within` bounds the remainder of each rate."""
        return np.array([within is not None for within in self.within])

    @property
    def depends(self) -> Array:
        """(n, n + m) whether each row names each state and input."""
        rows = zip(self.rates, self.within, strict=True)
        return np.array([np.isin(self.names, a.names + (b or ZERO).names) for a, b in rows])


@dataclass(frozen=True)
class HeldOut:
    """How drafted bounds fared on data that were left out of their fit, a part at a time."""

    minutes: float
    breaches: int
    recordings: int

    def __str__(self) -> str:
        from scipy.special import gammaincinv  # slow to import

        rate = gammaincinv(self.breaches + 1, 0.95) / self.minutes  # of a Poisson process
        count = f"{self.breaches} breach(es)" if self.breaches else "no breach"
        left_out = "whole recordings" if self.recordings > 1 else "parts of the one recording"
        text = (
            f"With {left_out} left out of the fit in turn, the bounds had {count} in "
            f"{self.minutes:.3g} min. If the future is like those minutes, expect under "
            f"{rate:.2g} breaches a minute, with 95% confidence."
        )
        if self.recordings == 1:
            text += " One recording says little of another day, floor or driver: record several."
        return text


@dataclass(frozen=True, eq=False)
class Bounds:
    """What is assumed of the dynamics. All but `max_rate` are of the remainder after `Known`.

    A ball's scalars fill arrays of the same shapes as a box's (with p = 1). A bound on a norm
    also bounds each component, so the arrays are valid component-wise bounds in either form.
    """

    form: Literal["box", "ball"]
    lipschitz_state: Array  # (n, n)
    lipschitz_input: Array | None  # (n, m); None: nothing is known between recorded inputs
    lipschitz_disturbance: Array  # (n, p)
    disturbance: Array  # (p,)
    recorded_disturbance: Array  # (p,)
    max_rate: Array  # (n,)
    learned: Array  # (n,) whether the Lipschitz and disturbance bounds apply; else only `within`
    incomplete: Array  # (n,) whether some of those were given, but too few to apply
    derived: Array  # (n,) whether `max_rate` was not given, and follows from `Known`
    estimated: bool = False  # fitted to data, and not yet confirmed by the user
    checked: HeldOut | None = None

    @property
    def disturbance_slack(self) -> Array:
        """(n,) how far a disturbance, now and in the recordings, can move each velocity."""
        return self.lipschitz_disturbance @ (self.disturbance + self.recorded_disturbance)


@dataclass(frozen=True)
class Sampling:
    """How trajectories become velocity bounds. A `period` of None is `auto`."""

    method: Literal["tight", "paper"] = "tight"
    period: float | None = None
    period_range: Range = (0.0, np.inf)
    time: str = "auto"
    leave_out: tuple[tuple[str, float, float], ...] = ()  # a recording's name, and two times in it


@dataclass(frozen=True)
class Safety:
    """What safe means, with the states' `play` taken off. A `horizon` of None is `converge`.

    The `obstacles` are fixed, and the certificate's values allow for them. Those that the `scans`
    show are known only as the robot runs, so the filter alone keeps clear of them.
    """

    constraint: Box | None = None
    target: Box | None = None
    obstacles: tuple[Obstacle, ...] = ()
    horizon: float | None = None
    scans: tuple[Scan, ...] = ()

    @property
    def maps(self) -> list[Occupancy]:
        """The pixels of each map and mask, in order."""
        return [
            each.occupancy for each in self.obstacles if isinstance(each, Map) and each.occupancy
        ]


@dataclass(frozen=True)
class Timing:
    """What a filter's guarantee holds for, in seconds.

    Attributes:
        period: the longest time between two steps.
        max_age: the greatest age of an estimate.
        jitter: how much later than its declared delay a command may act.
    """

    period: float
    max_age: float
    jitter: float = 0.0

    def covers(self, other: "Timing") -> bool:
        """Whether the other timing is this one, or faster."""
        return all(getattr(other, name) <= seconds for name, seconds in vars(self).items())

    def latency(self, problem: "Problem") -> float:
        """Return the most seconds from a measurement until the answer to it can first act."""
        return self.max_age + min(problem.delays)

    def overlap(self, problem: "Problem") -> float:
        """Return for how many seconds after that the old and the new command may both act."""
        return self.jitter + max(problem.delays) - min(problem.delays)

    def settles(self, problem: "Problem") -> bool:
        """Whether an escape must hold its backup for the latency before it may land.

        Commands that overlap, or were never recorded, widen the filter's box beyond its padding.
        Then the padding can be relied on only when all commands in flight are that one input.
        """
        return self.overlap(problem) > 0 or problem.bounds.lipschitz_input is None


@dataclass(frozen=True)
class FilterSection:
    """The timing that `certify` proves the filter for. Without a `max_age`, one is chosen."""

    period: float = DEFAULT_PERIOD
    max_age: float | None = None
    jitter: float = 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything in a problem file. `document` is its JSON form, which loads back to the same."""

    states: tuple[State, ...]
    inputs: tuple[Input, ...]
    known: Known
    bounds: Bounds
    sampling: Sampling
    safety: Safety
    source: str
    document: dict[str, Any] = field(repr=False)
    filter: FilterSection = field(default_factory=FilterSection)

    @property
    def has_several_sources(self) -> bool:
        """Whether the states come in several messages, and so may differ in age."""
        return len({state.source for state in self.states}) > 1

    @property
    def delays(self) -> list[float]:
        """Each input's delay, or a single 0 for a closed loop."""
        return [command.delay for command in self.inputs] or [0.0]

    @property
    def noise(self) -> Array:
        """(n,) how far a measurement may be from the state that obeys the bounds."""
        return np.array([state.noise + state.play for state in self.states])

    @property
    def lipschitz(self) -> Array:
        """(n, n) the Lipschitz constants of the whole rates: the known part and the remainder."""
        return self.known.lipschitz + self.bounds.lipschitz_state

    @property
    def limits(self) -> Array:
        """(2, n) the ends of the ranges that cannot be passed, and elsewhere infinity."""
        closed = np.array([state.closed_ends for state in self.states])
        return np.where(closed, self.ranges[: len(self.states)], [-np.inf, np.inf]).T.copy()

    @property
    def shifts(self) -> Array:
        """(n,) the states on which no rate depends. Shifting a motion along them gives another."""
        return np.count_nonzero(np.vstack([self.lipschitz, np.isfinite(self.limits)]), axis=0) == 0

    @property
    def only_data(self) -> bool:
        """Whether the recordings decide every rate alone, with nothing known and no limit."""
        return not (self.known.given.any() or np.isfinite(self.limits).any())

    @property
    def ranges(self) -> Array:
        """(n + m, 2) the range of each state, and then of each input."""
        return np.vstack([[state.range for state in self.states], self.input_ranges])

    @property
    def rate_noise(self) -> Array:
        """(n,) the bound on each measured rate's error, or 0 where there is none."""
        return np.array([state.rate.noise if state.rate else 0.0 for state in self.states])

    @property
    def periods(self) -> Array:
        """(n,) each state's period, or 0 where it has none."""
        return np.array([state.width if state.periodic else 0.0 for state in self.states])

    @property
    def input_ranges(self) -> Array:
        """(m, 2) the lowest and highest value of each input."""
        return np.array([command.range for command in self.inputs], dtype=float).reshape(-1, 2)

    def nearest_permitted(self, inputs: Array) -> Array:
        """Return the nearest to (..., m) inputs that are in range, and among any `values`."""
        nearest = np.clip(inputs, *self.input_ranges.T)
        for j, command in enumerate(self.inputs):
            if command.values:
                values = np.array(command.values)
                nearest[..., j] = values[np.abs(nearest[..., j, None] - values).argmin(axis=-1)]
        return nearest

    def permits(self, inputs: Array) -> bool:
        """Whether all of (..., m) inputs are exactly in range, and among any `values`."""
        return bool((self.nearest_permitted(inputs) == inputs).all())
