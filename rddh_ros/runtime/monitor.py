"""The monitor's logic: one decision record from one clock reading."""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.certificate import Certificate
from rddh_ros.runtime.feeds import Feeds, by_topic
from rddh_ros.runtime.filter import SafetyFilter
from rddh_ros.runtime.watch import BoundsWatch

MISMATCH_SHOWN_FOR = 2.0  # seconds
CLOCK_STOPPED_AFTER = 1.0  # seconds of real time


@dataclass(frozen=True)
class Settings:
    """The node's parameters of the same names describe these."""

    period: float = 0.05
    state_timeout: float = 0.5
    command_timeout: float = 0.5
    future_tolerance: float = 0.02
    hysteresis: float = 1.0
    fallback: tuple[float, ...] | None = None
    stop_on_mismatch: bool = False


@dataclass(frozen=True, eq=False)
class Verdict:
    """One cycle's outcome.

    Attributes:
        command: (m,) what to send. It is the fallback if `stopped`.
        advice: (m,) what the filter makes of the nominal command, whether or not it is on.
        value: the lowest safety value that the noise allows; negative without a usable state.
        overridden: the command is not the nominal one.
        intervenes: it would not be, if filtering were on.
        reason: why the filter intervenes, or empty.
        fault: what keeps the monitor from vouching for the robot, or empty.
        mismatch: how the robot has lately broken the certificate's bounds, or empty.
        state, age: the estimate and its age in seconds, if usable.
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


class Monitor:
    """Feed it through `states` and `commands`, and call `cycle` at least once a period.

    With `filtering` off it only observes: a usable nominal command passes as it is.
    """

    def __init__(
        self, certificate: Certificate, settings: Settings, filtering: bool = True
    ) -> None:
        problem = certificate.problem
        self.certificate, self.settings, self.filtering = certificate, settings, filtering
        self.states = Feeds(
            problem.states, "state", settings.state_timeout, settings.future_tolerance
        )
        self.commands = Feeds(problem.inputs, "nominal command", settings.command_timeout)
        self._filter = SafetyFilter(
            certificate,
            settings.period,
            hysteresis=settings.hysteresis,
            fallback=settings.fallback,
            advisory=True,
        )
        self._watch = BoundsWatch(certificate, transport=settings.period)
        self._noise = problem.noise
        self._refusal = ""
        if problem.inputs and certificate.why_no_filter:
            self._refusal = (
                f"this certificate monitors only and cannot filter: {certificate.why_no_filter}. "
                "Turn filtering off to pass commands unchecked"
            )
        self._now = self._measured = self._mismatch_time = -math.inf
        self._advanced, self._mismatch = math.inf, ""
        self._rehearse()

    def _rehearse(self) -> None:
        """Run a few cycles on made-up input, so that the first real one is as fast as the rest."""
        problem = self.certificate.problem
        for now in np.linspace(0, 1, 20).tolist():
            for feeds, signals in ((self.states, problem.states), (self.commands, problem.inputs)):
                for topic, indices in by_topic(signals).items():
                    feeds.put(topic, [sum(signals[i].range) / 2 for i in indices], now)
            self.cycle(now)
        self.reset()
        self._now = -math.inf

    def take_over(self, old: "Monitor") -> None:
        """Carry on from a monitor of the same topics, with its messages and all its doubts."""
        self.states, self.commands, self.filtering = old.states, old.commands, old.filtering
        self._now, self._advanced = old._now, old._advanced
        self._mismatch, self._mismatch_time = old._mismatch, old._mismatch_time

    def clear_mismatch(self) -> None:
        """Forget that the robot has broken its bounds."""
        self._mismatch = ""
        self._watch.reset()

    def reset(self) -> None:
        """Forget every message, as at the start of a new run."""
        self.states.reset()
        self.commands.reset()
        self._filter.reset()
        self._watch = BoundsWatch(self.certificate, transport=self.settings.period)
        self._mismatch, self._measured = "", -math.inf

    def tick(self, now: float, wall: float | None = None) -> None:
        """Note the time, before feeding anything. A jump back, as in a looping bag, resets all."""
        if now < self._now:
            self.reset()
        if now != self._now and wall is not None:
            self._advanced = wall
        self._now = now

    def cycle(self, now: float, wall: float | None = None) -> Verdict:
        """Decide, and never raise. `wall` is a steady clock, to tell if `now` has stopped."""
        try:
            self.tick(now, wall)
            verdict = self._decide(now, wall)
            self._watch.command(now, None if verdict.stopped else verdict.command)
        except Exception as error:
            return self.failed(error)
        return verdict

    def failed(self, error: Exception) -> Verdict:
        """Return the verdict for a cycle in which the monitor's own code raised."""
        self._watch.reset()
        return self.blind(f"internal error: {type(error).__name__}: {error}")

    def blind(self, fault: str, passing: Array | None = None) -> Verdict:
        """Return the verdict for when nothing is known of the state."""
        fallback, stopped = self._filter.fallback, passing is None
        value = -2 * self.certificate.tables.depth
        command = fallback if passing is None else passing
        return Verdict(command, fallback, fallback, value, stopped, True, stopped, fault, fault)

    def _decide(self, now: float, wall: float | None) -> Verdict:
        no_state, no_command = self.states.trouble(now), self.commands.trouble(now)
        if wall is not None and wall - self._advanced > CLOCK_STOPPED_AFTER:
            no_state = no_command = "the clock has stopped; with use_sim_time, check /clock"
        nominal = self._filter.fallback if no_command else self.commands.values.copy()
        if no_state:
            self._watch.reset()
            return self.blind(no_state, None if self.filtering or no_command else nominal)

        state, stamps = self.states.values.copy(), self.states.stamps
        newest, oldest = max(stamps), min(stamps)
        ages = (
            now - newest
            if newest == oldest
            else np.array([abs(now - newest) + newest - t for t in stamps])
        )
        decision = self._filter.step(state, nominal, ages)
        mismatch = self._check_bounds(now, state, newest, oldest)
        fault = decision.reason if decision.fault else no_command
        if self.filtering:
            fault = fault or self._refusal or (mismatch if self.settings.stop_on_mismatch else "")
        stopped = bool(fault if self.filtering else no_command)
        return Verdict(
            command=self._filter.fallback
            if stopped
            else decision.command
            if self.filtering
            else nominal,
            advice=self._filter.fallback if fault else decision.command,
            safe_control=decision.safe_control,
            value=decision.value,
            overridden=stopped or (self.filtering and decision.overridden),
            intervenes=bool(fault) or decision.overridden,
            stopped=stopped,
            reason=fault or decision.reason,
            fault=fault,
            mismatch=mismatch,
            state=state,
            age=now - oldest,
        )

    def _check_bounds(self, now: float, state: Array, newest: float, oldest: float) -> str:
        if newest != self._measured:
            self._measured, noise = newest, self._noise
            if oldest < newest:
                noise = noise + self.certificate.tables.max_rate * (
                    newest - np.array(self.states.stamps)
                )
            index = self._watch.measure(newest, state, noise)
            if index is not None:
                name = self.certificate.problem.states[index].name
                self._mismatch_time = now
                self._mismatch = (
                    f"the robot no longer behaves as recorded: {name} breaks the bounds"
                )
        if now - self._mismatch_time > MISMATCH_SHOWN_FOR and not self.settings.stop_on_mismatch:
            self._mismatch = ""
        return self._mismatch
