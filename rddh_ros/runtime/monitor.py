"""The monitor's logic: one verdict from one clock reading."""

import math

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.certificate import Certificate
from rddh_ros.runtime.clock import Clock
from rddh_ros.runtime.feeds import Feeds, by_topic
from rddh_ros.runtime.filter import Decision, SafetyFilter, why_too_slow
from rddh_ros.runtime.verdict import Settings, Verdict
from rddh_ros.runtime.watch import Acting, BoundsWatch

__all__ = ["Monitor", "Settings", "Verdict"]


class Monitor:
    """Feed it through `states` and `commands`, and call `cycle` at least once a period.

    Attributes:
        filtering: if off, a usable nominal command passes as it is.
        active: if not, it judges as ever, but nothing is to be sent.
        why_no_filter: why this certificate cannot filter at this period, or None.
        mismatch_time: when the robot last broke the certificate's bounds.
    """

    def __init__(
        self, certificate: Certificate, settings: Settings, filtering: bool = True
    ) -> None:
        problem = certificate.problem
        self.certificate, self.settings = certificate, settings
        self.filtering, self.active = filtering and settings.mode != "observe", True
        self.why_no_filter = (
            certificate.why_no_filter or why_too_slow(problem, settings.period) or None
        )
        self._filter = SafetyFilter(
            certificate,
            settings.period,
            hysteresis=settings.hysteresis,
            fallback=settings.fallback,
            advisory=True,
        )
        self._noise = problem.noise
        self._mismatch, self.mismatch_time = "", -math.inf
        self.reset()
        self._rehearse()
        self.reset()

    def reset(self) -> None:
        """Forget every message and every doubt, as for a new recording."""
        problem, settings = self.certificate.problem, self.settings
        self.clock = Clock()
        self.states = Feeds(
            problem.states, "state", self.clock, settings.state_timeout, settings.future_tolerance
        )
        timeout = settings.command_timeout
        self.commands = Feeds(problem.inputs, "nominal command", self.clock, timeout, timeout)
        self._start_run()
        self.clear_mismatch()

    def _start_run(self) -> None:
        self.states.reset()
        self.commands.reset()
        self._filter.reset()
        self._watch = BoundsWatch(self.certificate)
        self._measured, self._began = -math.inf, math.inf

    def _rehearse(self) -> None:
        """Run a few cycles on made-up input, so that the first real one is as fast as the rest."""
        problem = self.certificate.problem
        for now in np.linspace(0, 1, 20).tolist():
            for feeds, signals in ((self.states, problem.states), (self.commands, problem.inputs)):
                for topic, indices in by_topic(signals).items():
                    feeds.put(topic, [sum(signals[i].range) / 2 for i in indices], now)
            self.cycle(now)

    def take_over(self, old: "Monitor") -> None:
        """Carry on from a monitor of the same topics, with its messages and all its doubts."""
        self.clock, self.states, self.commands = old.clock, old.states, old.commands
        self.filtering, self.active = old.filtering, old.active
        self._mismatch, self.mismatch_time = old._mismatch, old.mismatch_time
        self._measured, self._began = old._measured, old._began
        self._watch.take_over(old._watch)

    def clear_mismatch(self) -> None:
        """Acknowledge that the robot has broken its bounds."""
        self._mismatch, self.mismatch_time = "", -math.inf
        self._watch.reset()

    def disregard_state(self) -> None:
        """Keep the latest state, a known glitch, out of the check of the bounds."""
        self._measured = max(self.states.stamps)

    def assume(self, now: float, acting: Acting) -> None:
        """Say what may act on the robot from now until the next cycle."""
        self._watch.command(now, acting)

    def tick(self, now: float, wall: float | None = None) -> None:
        """Note the time, before feeding anything. `wall` is a steady clock.

        A step back by more than a period, as in a looping bag, starts a new run. A smaller one
        changes nothing. Neither clears a mismatch.
        """
        step_back = self.clock.read(now, wall)
        if step_back > self.settings.period:
            self._start_run()
        elif step_back:
            for part in (self.states, self.commands, self._watch):
                part.shift(-step_back)
            self._measured -= step_back
        self._began = min(self._began, now)

    def cycle(self, now: float, wall: float | None = None) -> Verdict:
        """Decide, and never raise. `wall` is a steady clock, to tell if `now` has stopped."""
        try:
            self.tick(now, wall)
            return self._decide(now)
        except Exception as error:
            return self.failed(error)

    def failed(self, error: Exception) -> Verdict:
        """Return the verdict for a cycle in which the monitor's own code raised."""
        self._watch.command(self.clock.now, None)
        return self.blind(f"internal error: {type(error).__name__}: {error}")

    def blind(self, fault: str) -> Verdict:
        """Return the verdict for when nothing is known of the state or the command."""
        return self._verdict(self._no_decision(fault), None, fault)

    def _decide(self, now: float) -> Verdict:
        no_clock = self.clock.trouble()
        no_state = no_clock or self.states.trouble(now)
        no_command = no_clock or self.commands.trouble(now)
        nominal = None if no_command else self.commands.values.copy()
        if no_state:
            decision, state, age = self._no_decision(no_state), None, math.nan
        else:
            state, age = self.states.values.copy(), now + self.clock.lag - min(self.states.stamps)
            wanted = self._filter.fallback if nominal is None else nominal
            decision = self._filter.step(state, wanted, self._ages(now))
            self._check_bounds(now, state)

        silence = self._silence(now) if no_command else -math.inf
        idle = self.settings.idle_timeout > 0 and silence >= 0
        faults = (  # the first that applies is reported
            decision.reason if decision.fault else "",
            "" if idle else no_command,
            self._refusal(),
            self._mismatch if self.filtering and self.settings.stop_on_mismatch else "",
        )
        fault = next(filter(None, faults), "")
        quiet = idle and silence >= self.settings.idle_timeout
        verdict = self._verdict(decision, nominal, fault, state, age, idle, quiet)
        self._watch.command(now, self._acting(verdict, nominal))
        return verdict

    def _no_decision(self, fault: str) -> Decision:
        fallback, value = self._filter.fallback, -2 * self.certificate.tables.depth
        return Decision(fallback, value, fallback, overridden=True, reason=fault, fault=True)

    def _ages(self, now: float) -> float | Array:
        """Return the most that each state's age can be."""
        stamps = self.states.stamps
        newest = max(stamps)
        age = abs(now + self.clock.lag - newest)
        return age if newest == min(stamps) else age + newest - np.array(stamps)

    def _silence(self, now: float) -> float:
        """Return for how many seconds the controller's next command has been overdue."""
        return now - max(self.commands.heard + self.settings.command_timeout, self._began)

    def _refusal(self) -> str:
        if not (self.filtering and self.why_no_filter and self.certificate.problem.inputs):
            return ""
        return (
            f"this certificate monitors only and cannot filter: {self.why_no_filter}. "
            "Turn filtering off to pass commands unchecked"
        )

    def _verdict(
        self,
        decision: Decision,
        nominal: Array | None,
        fault: str,
        state: Array | None = None,
        age: float = math.nan,
        idle: bool = False,
        quiet: bool = False,
    ) -> Verdict:
        unusable = bool(fault) or nominal is None
        advice = self._filter.fallback if unusable else decision.command
        if self.filtering or nominal is None:
            command, stopped, overridden = advice, unusable, unusable or decision.overridden
        else:
            command, stopped, overridden = nominal, False, False
        silent = quiet or not self.active or self.settings.mode == "observe"
        return Verdict(
            command=command,
            advice=advice,
            safe_control=decision.safe_control,
            value=decision.value,
            overridden=overridden and not silent,
            intervenes=not idle and (unusable or decision.overridden),
            stopped=stopped,
            reason=fault or ("" if idle else decision.reason),
            fault=fault,
            mismatch=self._mismatch,
            state=state,
            age=age,
            clamped=decision.clamped and not unusable,
            idle=idle,
            silent=silent,
        )

    def _acting(self, verdict: Verdict, nominal: Array | None) -> Acting | None:
        """Return what the robot is told in this cycle, if that is known."""
        if self.settings.mode != "filter":
            return None if nominal is None else Acting.exactly(nominal)
        return None if verdict.silent else Acting.exactly(verdict.command, verdict.stopped)

    def _check_bounds(self, now: float, state: Array) -> None:
        stamps, clock, settings = self.states.stamps, self.clock, self.settings
        newest = max(stamps)
        if newest != self._measured:
            self._measured, noise = newest, self._noise
            doubt = 0.0 if self.states.all_stamped else clock.lag  # of when it was measured
            if doubt or min(stamps) < newest:
                lags = newest - np.array(stamps) + doubt
                noise = noise + self.certificate.tables.max_rate * lags
            self._watch.measure(newest, state, noise)
        early = 0.0 if settings.mode == "filter" else settings.overhearing * max(clock.speed, 1)
        index = self._watch.check(now, early, late=settings.period + clock.lag)
        if index is not None:
            name = self.certificate.problem.states[index].name
            self._mismatch = f"the robot no longer behaves as recorded: {name} breaks the bounds"
            self.mismatch_time = now
