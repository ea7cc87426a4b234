"""Finds the angles, the responses, the speeds and the rates of a draft."""

import copy
import re
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from rddh_ros.bounds.audits.jumps import round_up
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.drafting import findings, signals
from rddh_ros.drafting.angles import GOES_ROUND, declared_turns, fitted_turns
from rddh_ros.drafting.curves import with_curves
from rddh_ros.drafting.drive_search import DriveSearch
from rddh_ros.drafting.fit import FittedRate, Windows, fit_rates
from rddh_ros.drafting.model import Model, Observed
from rddh_ros.drafting.parts import Share, shares_of
from rddh_ros.drafting.reading import Reader, Reading, make_periodic
from rddh_ros.drafting.regressors import Group, Signals, general_groups, vehicle_groups
from rddh_ros.drafting.response import Response, signals_of
from rddh_ros.drafting.response_search import ResponseSearch
from rddh_ros.drafting.speeds import Speeds, state_name, with_speeds
from rddh_ros.errors import InputError
from rddh_ros.support.arrays import Array

_LEAST_DITHER = 0.01  # of an input's variance, that the states do not explain
_SEARCHED_STEPS = 20_000
_VELOCITY = re.compile(r"\b(linear|angular)\.[xyz]$|^(drive\.)?(speed|steering_angle)$")
_SLIGHT = 1e-3  # of a rate's mean square; the least slip covers errors of that size anyway


class Drafter:
    """Fills an outline in, and reads again whenever that changes what would be read."""

    def __init__(
        self, outline: dict[str, Any], reader: Reader, names: list[str], vehicle: bool
    ) -> None:
        self._outline, self._reader, self._names, self._vehicle = outline, reader, names, vehicle
        self._n = len(outline["states"])
        self._responses = [Response()] * len(outline["inputs"])
        self._turns: Array = np.zeros(self._n)
        self._read()
        for name, values in zip(names, self.reading.steps.mean.T, strict=True):
            if np.ptp(values) < 1e-12 and not (vehicle and name == "speed" and values.any()):
                source = self.reading.recordings[0].name
                raise InputError(f"{source}: {name} never changes. Choose another field.")
        # A keyboard gives a few speeds too, but a robot that takes velocities can take any.
        self._levels = {
            k: levels
            for k, command in enumerate(outline["inputs"], self._n)
            if not (vehicle or _VELOCITY.search(command["field"]))
            and (levels := signals.few_values(self.reading.steps.inputs[:, k - self._n]))
        }

    def _read(self) -> None:
        self.reading: Reading = self._reader.read(self._outline)
        steps = self.reading.steps
        self._noise = self._noise_in(steps, np.zeros(steps.states.shape))

    def _noise_in(self, steps: Steps, rates: Array) -> Array:
        spans = np.minimum(np.ptp(steps.states, axis=0), np.where(self._turns, self._turns, np.inf))
        return round_up(
            np.maximum(signals.NOISE_HEADROOM * signals.scatter(steps, rates), 1e-4 * spans)
        )

    @property
    def _periodic(self) -> Array:
        return np.array([state.get("periodic", False) for state in self._outline["states"]])

    def _signals(self, steps: Steps) -> Signals:
        return signals_of(steps, self._names, self._turns, self._responses, with_lag=True)

    def _groups(self, steps: Steps) -> list[Group]:
        if self._vehicle:
            return vehicle_groups({name: k for k, name in enumerate(self._names)})
        return general_groups(self._signals(steps), self._periodic)

    def _windows(self, steps: Steps, usable: Array) -> list[Windows]:
        """Return each group's windows, over the steps that (N, n) `usable` marks for its states."""
        return [
            Windows.of(steps, group.states, self._noise, np.min(usable[:, group.states], axis=1))
            for group in self._groups(steps)
        ]

    def _free(self, steps: Steps) -> Array:
        """Return (N, n) the steps in which no limit can have held a state back."""
        return (
            ~signals.rests_at_zero(steps, self._noise)
            | (self._turns > 0)
            | (self._vehicle or self._n == 1)
        )

    def find_shares(self) -> list[Share]:
        """Return the independent parts, by a first fit of all the rates."""
        steps = self.reading.steps
        windows = self._windows(steps, self._free(steps))
        rates = fit_rates(self._groups(steps), windows, self._signals(steps))
        return shares_of(rates, len(self._responses))

    def drop_inputs_without_dither(self) -> list[str]:
        """Draft a closed loop, if an input follows from the states. Its sign could be either."""
        steps, names = self.reading.steps, self._names[self._n :]
        following = list(compress(names, findings.own_variation(steps) < _LEAST_DITHER))
        if not following:
            return []
        self._outline["inputs"], self._responses = [], []
        del self._names[self._n :]
        self._read()
        return [
            f"{following[0]} follows the states so closely that their effects cannot be told "
            "apart, not even by sign. So this draft has no inputs: it can monitor the loop as it "
            f"was recorded, but cannot filter. For that, record {following[0]} with dither, or "
            "with steps that the robot takes a moment to follow."
        ]

    def find_angles(self, declared: list[str]) -> None:
        states = self._outline["states"]
        wrapping = signals.wrapping_turns(
            [run for each in self.reading.recordings for run in each.trajectories]
        )
        self._turns = np.where(wrapping > 0, wrapping, declared_turns(states, declared))
        self._make_periodic((wrapping > 0) | np.isin(self._names[: self._n], declared))
        if not self._vehicle:
            steps, unitless = self.reading.steps, np.array([not s.get("unit") for s in states])
            windows = self._windows(steps, self._free(steps))
            self._turns = fitted_turns(self._signals(steps), windows, self._periodic, unitless)
            # An angle whose own size matters, as on a spring, does not repeat after a turn.
            wide = np.ptp(steps.states, axis=0) > GOES_ROUND * np.where(
                self._turns, self._turns, np.inf
            )
            as_it_is, wrapped = (
                fit_rates(
                    general_groups(self._signals(steps), periodic), windows, self._signals(steps)
                )
                for periodic in (self._periodic, self._periodic | wide)
            )
            pairs = zip(as_it_is, wrapped, strict=True)
            self._make_periodic(wide & all(b.unexplained < 2 * a.unexplained for a, b in pairs))

    def _make_periodic(self, which: Array) -> None:
        for c in np.flatnonzero(which):
            make_periodic(self._outline["states"][c], self._turns[c])
        if which.any():
            self._read()

    def find_responses(self, recorded: dict[str, dict[str, Any]]) -> tuple[Speeds | None, Reading]:
        """Find how the commands act.

        A vehicle's speeds become states if all of them are `recorded`, and a lag shows in the data.

        Returns:
            Those speeds, or None; and the reading of all the states that the draft then has.
        """
        commands, roles = self._outline["inputs"], self._names[self._n :]
        if not commands:
            return None, self.reading
        sent = [dict(command) for command in commands]
        states = [recorded.get(state_name(role), {}) for role in roles]
        varying = np.ptp(self.reading.steps.inputs, axis=0).all()
        if roles[0] == "speed" and varying and all(states) and self._search(DriveSearch):
            reading = self._reader.read(with_speeds(self._outline, states))
            if speeds := Speeds.fitted(self.fit(self.reading.steps), states, reading.steps):
                return speeds.loosened(partial(self._misfit, reading.steps)), reading
            self._outline["inputs"], self._responses = sent, [Response()] * len(sent)
            self._read()
        self._search(ResponseSearch)
        return None, self.reading

    def _misfit(self, steps: Steps, speeds: Speeds) -> float:
        _, position, heading = self.fit_on_speeds(speeds, steps).rates
        return (position.unexplained + _SLIGHT) * (heading.unexplained + _SLIGHT)

    def _search(self, kind: type[ResponseSearch]) -> bool:
        """Search for the responses. If there are any, read again with them, and return True."""
        commands, reading = self._outline["inputs"], self.reading
        first = np.arange(len(reading.steps)) < _SEARCHED_STEPS
        steps = reading.steps.keep(first)
        search = kind(
            steps,
            reading.ages[first],
            self._signals(steps),
            self._groups(steps),
            self._windows(steps, self._free(steps)),
        )
        topics = [command.get("topic") for command in commands]
        together = [
            [k for k, own in enumerate(topics) if own == topic] for topic in dict.fromkeys(topics)
        ]
        responses = search.run(together, find_timeouts="timeout" not in commands[0])
        if not responses:
            return False
        for command, response in zip(commands, responses, strict=True):
            command["delay"] = response.delay
            command |= {"timeout": response.timeout} if response.timeout else {}
        self._responses = responses
        self._read()
        return True

    def fit_on_speeds(self, speeds: Speeds, steps: Steps) -> Model:
        """Fit the rates of the pose alone, on steps that have the speeds as states too."""
        pose = copy.copy(self)
        pose._names = [state_name(name) for name in self._names]
        pose._responses = [Response(each.delay) for each in self._responses]
        return pose.fit(speeds.as_commands(steps))

    def fit(self, steps: Steps, like: Model | None = None) -> Model:
        """Fit the rates on some steps, with curves for the same states as in another model."""
        groups, free, known = self._groups(steps), self._free(steps), self._signals(steps)
        windows = self._windows(steps, free)
        rates = fit_rates(groups, windows, known)
        at_limit = ~free & _held_back(steps, rates, known, ~free)
        if (at_limit != ~free).any():
            windows = self._windows(steps, ~at_limit)
            rates = fit_rates(groups, windows, known)
        for c in range(0 if self._vehicle else self._n):
            if like is None or like.rates[c].curves:
                rates[c] = with_curves(rates[c], c, windows[c], known)
        fitted = np.column_stack([rate.values(known) for rate in rates])
        noise = np.minimum(self._noise, self._noise_in(steps, fitted))  # a bend is no noise
        levels = {
            k: values
            for k, values in self._levels.items()
            if all(value.is_integer() for value in values) or not _is_velocity(k, rates)
        }
        observed = Observed(
            steps, self._names, self._turns, self._responses, noise, at_limit, levels
        )
        return Model(observed, groups, rates)


def _is_velocity(signal: int, rates: list[FittedRate]) -> bool:
    """Whether an input alone gives the rate of a state that moves no other state."""
    drivers = [{factor.signal for _, term in rate.terms for factor in term} for rate in rates]
    return any(own == {signal} and c not in set().union(*drivers) for c, own in enumerate(drivers))


def _held_back(steps: Steps, rates: list[FittedRate], known: Signals, at_zero: Array) -> Array:
    """Return (n,) the speeds that stay at zero while their rate would carry them below it."""
    fitted = np.column_stack([rate.values(known) for rate in rates])
    pressed = at_zero & (fitted < -0.1 * np.abs(fitted).max(axis=0)) & (steps.duration > 0)[:, None]
    moved = (np.diff(steps.states, axis=0, append=0) * pressed).sum(axis=0)
    expected = (fitted * steps.duration[:, None] * pressed).sum(axis=0)
    drivers = {
        f.signal for c, r in enumerate(rates) for _, t in r.terms for f in t if f.signal != c
    }
    is_speed = np.isin(np.arange(len(rates)), list(drivers))
    return is_speed & (pressed.mean(axis=0) > 0.01) & (moved > 0.5 * expected)
