"""From a measurement to the box that the state is in when a new command can first act."""

import math
from itertools import pairwise
from operator import gt, lt
from typing import NamedTuple

import numpy as np

from rddh_ros.certificate import GridCertificate
from rddh_ros.certificate.control import safe_control
from rddh_ros.certificate.tables import CertificateTables
from rddh_ros.problem.known import evident_ends
from rddh_ros.proof.search.geometry import Regions, is_allowed
from rddh_ros.proof.search.motion import Dynamics, Motion, new_motion
from rddh_ros.runtime.lowest_value import lowest_value
from rddh_ros.runtime.prediction import SENT, Commands, copy_box, enclose, oldest_acting, predict
from rddh_ros.support.arrays import OUTWARD, Array
from rddh_ros.support.compiled import kernel


class Measurement(NamedTuple):
    """An estimate as a (2, n) box of true states, each at the time of its own measurement.

    Attributes:
        youngest, oldest: the least and the greatest age, in seconds.
        lags: (n,) by how much each state is older than the youngest; or 0 if none is.
    """

    box: Array
    youngest: float
    oldest: float
    lags: Array | float = 0.0


class Forecast(NamedTuple):
    """A prediction made at the time `now` for the time `acts`, when a new command can first act.

    Attributes:
        box: (2, n) holds the state then.
        in_flight: (2, m) the least and the greatest of the commands that may still act then.
        safe_control: (m,) at the worst state of the box.
        value: the lowest safety value in the box, or in that of the measurement.
        is_exact: every command until then, and when it was sent, is known exactly.
        is_bounded: the bounds cover all that may still act then, so that a plan can be made.
        stays_allowed: the state stays inside the constraint until then.
    """

    now: float
    acts: float
    box: Array
    in_flight: Array
    safe_control: Array
    value: float
    is_exact: bool
    is_bounded: bool
    stays_allowed: bool


class Estimator:
    """Makes measurements and forecasts for one certificate. It remembers nothing between steps.

    Args:
        certificate: gives the noise, the delays and the bounds.
        step: the seconds by which a box is moved at a time.
        fallback: (m,) the one command that may be sent although it is out of range.

    Attributes:
        odd_fallback: the fallback is outside the range of the inputs.
    """

    def __init__(self, certificate: GridCertificate, step: float, fallback: Array) -> None:
        problem, prover = certificate.problem, certificate.filter_sets.prover
        self._dynamics, self._regions, self._step = prover.dynamics, prover.regions, step
        self._tables, self._noise = certificate.tables, OUTWARD * problem.noise
        self._delay, states = min(problem.delays), enumerate(problem.states)
        self._wrapping = [(c, each.range[0], each.width) for c, each in states if each.periodic]
        self._motion = new_motion(len(problem.states), len(problem.inputs))
        ranges = np.transpose(certificate.grid.ranges)
        self._lowest, self._highest = np.where(problem.periods, OUTWARD * math.inf, ranges).tolist()
        self._limits = problem.limits if np.isfinite(problem.limits).any() else None
        self.odd_fallback = bool((np.clip(fallback, *problem.input_ranges.T) != fallback).any())
        if self.odd_fallback:  # a limit that follows from the known rates needs inputs in range
            evident = evident_ends(problem.known, problem.states, problem.inputs).T
            self._soft_limits = np.where(evident, OUTWARD * ranges, math.inf)

    def box_round(self, state: Array, lags: Array | float = 0.0) -> Array:
        """Return the (2, n) box that holds the true state, `lags` seconds after each reading."""
        if isinstance(lags, float) and not lags:
            return state + self._noise
        return state + self._noise + OUTWARD * self._dynamics.table.max_rate * lags

    def read(self, state: Array, age: float | Array, doubt: float) -> Measurement:
        """Return an estimate as a measurement, whose time may be off by `doubt` seconds."""
        for axis, lower, period in self._wrapping:  # an angle may count on past a turn
            if math.isfinite(angle := state.item(axis)):
                state[axis] = angle - (angle - lower) // period * period
        box = self.box_round(state, doubt)
        if isinstance(age, (float, int)):
            return Measurement(box, abs(float(age)), abs(float(age)))
        ages = np.abs(np.broadcast_to(age, len(state)))
        youngest, oldest = float(ages.min()), float(ages.max())
        return Measurement(
            box, youngest, oldest, ages - youngest if youngest < oldest < math.inf else 0.0
        )

    def is_off_grid(self, box: Array) -> bool:
        """Whether even the near side of a box is beyond an edge of the grid."""
        low, high = box.tolist()
        return any(map(gt, low, self._highest)) or any(map(lt, high, self._lowest))

    def lowest_value(self, box: Array) -> float:
        """Return the lowest safety value in a box."""
        return lowest_value(self._tables, box, np.empty(box.shape[1]))

    def aligned(self, reading: Measurement, commands: Commands, now: float) -> Array:
        """Return the box at the time of a reading's youngest measurement.

        The box starts at the oldest measurement, where the younger states are known only by
        `max_rate`. It is predicted from one measurement to the next, and each replaces its state.
        """
        measured, _, _, lags = reading
        if isinstance(lags, float):
            return measured
        box = measured + OUTWARD * self._dynamics.table.max_rate * (lags.max() - lags)
        for older, younger in pairwise(np.unique(lags)[::-1].tolist()):
            start, end = (now - reading.youngest - lag for lag in (older, younger))
            box = np.where(lags == younger, measured, self.moved(box, commands, start, end))
        return box

    def forecast(self, box: Array, measured: float, commands: Commands, now: float) -> Forecast:
        """Move the box of the time `measured` through the commands in flight."""
        acts = now + self._delay
        inside = box if self._limits is None else np.clip(box, *self._limits)
        forecast = Forecast(now, acts, *self._look_ahead(inside, commands, measured, acts))
        if self.odd_fallback:
            may_have_passed = bool((OUTWARD * box > self._soft_limits).any())
            is_bounded = forecast.is_bounded and forecast.is_exact and not may_have_passed
            return forecast._replace(is_bounded=is_bounded)
        return forecast

    def moved(self, box: Array, commands: Commands, start: float, end: float) -> Array:
        """Predict a box from the time `start` to the time `end`, under the commands sent."""
        return self._look_ahead(box, commands, start, end)[0]

    def _look_ahead(
        self, box: Array, commands: Commands, start: float, end: float
    ) -> tuple[Array, Array, Array, float, bool, bool, bool]:
        bounds = self._dynamics, self._regions, self._tables
        return _look_ahead(*bounds, self._motion, commands, start, end, self._step, box)


@kernel()
def _look_ahead(
    dynamics: Dynamics,
    regions: Regions,
    tables: CertificateTables,
    motion: Motion,
    commands: Commands,
    start: float,
    end: float,
    step: float,
    box: Array,
) -> tuple[Array, Array, Array, float, bool, bool, bool]:
    """Move a box from one time to another. Return the fields of a `Forecast`, from `box` on."""
    worst, control = np.zeros(box.shape[1]), np.empty(commands.inputs.shape[2])
    value = lowest_value(tables, box, worst)
    copy_box(box, motion.box)
    copy_box(box, motion.hull)
    is_exact = predict(dynamics, commands, motion, start, end, step)
    if end > start:
        value = min(value, lowest_value(tables, motion.box, worst))
    safe_control(tables, worst, control)
    first, last = oldest_acting(commands, end), commands.count[0] - 1
    in_flight = np.empty(motion.inputs.shape)
    is_bounded = enclose(commands, first, last, in_flight) == SENT
    is_bounded |= commands.earliest == commands.latest  # then the new command replaces them at once
    allowed = is_allowed(regions, motion.hull, motion.span)
    return motion.box.copy(), in_flight, control, value, is_exact, is_bounded, allowed
