"""A validated problem. There are n states, m inputs and p disturbances."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from rddh_ros.arrays import Array

Interval = tuple[float, float]


@dataclass(frozen=True)
class Rate:
    """Where the derivative of a state is measured, and a hard bound on its error."""

    topic: str | None
    field: str
    noise: float


@dataclass(frozen=True)
class State:
    """One axis of the grid. A periodic state's range is exactly one period."""

    name: str
    range: Interval
    points: int
    noise: float
    unit: str = ""
    periodic: bool = False
    topic: str | None = None
    field: str | None = None
    type: str | None = None
    rate: Rate | None = None

    @property
    def width(self) -> float:
        return self.range[1] - self.range[0]

    @property
    def spacing(self) -> float:
        """The distance between neighbouring grid nodes."""
        return self.width / (self.points if self.periodic else self.points - 1)


@dataclass(frozen=True)
class Input:
    """A command. It acts `delay` seconds after it is sent; after `timeout` the robot drops it."""

    name: str
    range: Interval
    unit: str = ""
    topic: str | None = None
    field: str | None = None
    type: str | None = None
    delay: float = 0.0
    timeout: float | None = None


@dataclass(frozen=True, eq=False)
class Bounds:
    """What is assumed of the dynamics.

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
    estimated: bool = False  # fitted to data, and not yet confirmed by the user

    @property
    def disturbance_slack(self) -> Array:
        """(n,) how far a disturbance, now and in the recordings, can move each velocity."""
        return self.lipschitz_disturbance @ (self.disturbance + self.recorded_disturbance)


@dataclass(frozen=True)
class Sampling:
    """How trajectories become velocity bounds. A `period` of None is `auto`."""

    method: Literal["tight", "paper"] = "tight"
    period: float | None = None
    period_range: Interval = (0.0, np.inf)
    time: str = "auto"


@dataclass(frozen=True)
class Box:
    """An interval for each of some states, by index."""

    ranges: dict[int, Interval]


@dataclass(frozen=True)
class Disc:
    """The points within `radius` of `center` in some states, by index."""

    states: tuple[int, ...]
    center: tuple[float, ...]
    radius: float


@dataclass(frozen=True)
class Safety:
    """What safe means. A `horizon` of None is `converge`."""

    constraint: Box | None = None
    target: Box | None = None
    obstacles: tuple[Box | Disc, ...] = ()
    horizon: float | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything in a problem file. `document` is its JSON form, which loads back to the same."""

    states: tuple[State, ...]
    inputs: tuple[Input, ...]
    bounds: Bounds
    sampling: Sampling
    safety: Safety
    source: str
    document: dict[str, Any] = field(repr=False)

    @property
    def noise(self) -> Array:
        """(n,) the bound on each state's measurement error."""
        return np.array([state.noise for state in self.states])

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
