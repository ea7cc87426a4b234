"""The monitor's logic: each cycle turns the latest messages and the time into one verdict."""

import math
from dataclasses import replace

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.certificate.timing import timing_for_monitor, why_not_held
from rddh_ros.problem import Problem, Timing
from rddh_ros.problem.regions import reference_state
from rddh_ros.reachability.interpolation import value_without_a_state
from rddh_ros.runtime.clock import Clock
from rddh_ros.runtime.decision import Decision, faulty
from rddh_ros.runtime.feeds import Feeds, by_topic
from rddh_ros.runtime.filter import SafetyFilter, checked_fallback, default_correction
from rddh_ros.runtime.recovery import why_cannot_scan, why_cannot_slow
from rddh_ros.runtime.scans.feed import ScanFeed
from rddh_ros.runtime.verdict import Settings, Verdict
from rddh_ros.support.arrays import Array

__all__ = ["Monitor", "Settings", "Verdict", "standby_verdict"]


def standby_verdict(problem: Problem, settings: Settings, quiet: bool) -> Verdict:
    """Return the verdict for the time before a `Monitor` is ready. It needs no compiled code."""
    fallback, fault = checked_fallback(problem, settings.fallback), "the monitor is starting"
    silent = quiet or settings.mode == "observe"
    return Verdict(
        command=fallback,
        advice=fallback,
        safe_control=fallback,
        value=value_without_a_state(reference_state(problem).width),
        overridden=not silent,
        intervenes=True,
        stopped=True,
        reason=fault,
        fault=fault,
        mismatch="",
        state=None,
        age=math.nan,
        silent=silent,
        why_unproved=fault,
    )


class Monitor:
    """Runs the filter on messages, which may be stale, unusable or missing.

    Feed it through `states`, `commands` and `scans`, and call `cycle` at least once a period.

    Attributes:
        filtering: if off, a usable nominal command passes as it is.
        active: if not, the monitor still gives verdicts, but nothing is to be sent.
        objection: why no command may pass, as when another node drives the robot too; or empty.
        timing: what the filter was prepared for.
        why_not_held: why a certificate that can filter cannot at that timing, or an empty string.
        why_not_slowing: why it steers although the correction is to be `slow`, or an empty string.
        why_no_filter: why the certificate cannot filter at all, or else `why_not_held`; or None.
        unproved_cycles: for how many cycles in a row no command has been proved.
    """

    def __init__(
        self, certificate: Certificate, settings: Settings, filtering: bool = True
    ) -> None:
        self.certificate, self.settings = certificate, settings
        self.filtering, self.active = filtering and settings.mode != "observe", True
        self.objection = ""
        self.timing = Timing(settings.period, settings.max_age, settings.jitter)
        if not settings.max_age:
            self.timing = timing_for_monitor(certificate, settings.period, settings.jitter)
        fallback = checked_fallback(certificate.problem, settings.fallback)
        correction = settings.correction or default_correction(certificate.problem)
        self.why_not_held = why_cannot_scan(certificate, fallback)
        if settings.mode == "filter" and not (certificate.why_no_filter or settings.advisory):
            self.why_not_held = self.why_not_held or why_not_held(certificate, self.timing)
        self.why_no_filter = certificate.why_no_filter or self.why_not_held or None
        self.why_not_slowing = ""
        if correction == "slow":
            self.why_not_slowing = why_cannot_slow(certificate, fallback)
        # The fallback also zeroes message fields that are not inputs, such as a constant speed.
        # That halts a robot whose certificate assumes such a field to be nonzero.
        self._fallback_halts = any(any(f.values()) for f in certificate.summary.assumed.values())
        self._filter = SafetyFilter(
            certificate,
            settings.period,
            max_age=self.timing.max_age,
            jitter=settings.jitter,
            hysteresis=settings.hysteresis,
            fallback=settings.fallback,
            advisory=True,
            correction="steer" if self.why_not_slowing else correction,
        )
        self._audit, self._log = self._filter.audit, self._filter.log
        self.reset()
        self._rehearse()
        self.reset()

    def reset(self) -> None:
        """Forget every message and any mismatch, as for a new recording."""
        problem, settings = self.certificate.problem, self.settings
        self.clock = Clock()
        self.states = Feeds(
            problem.states, "state", self.clock, settings.state_timeout, settings.future_tolerance
        )
        timeout = settings.command_timeout
        self.commands = Feeds(problem.inputs, "nominal command", self.clock, timeout, timeout)
        guard, lead = self._filter.scans, settings.future_tolerance
        self.scans = ScanFeed(self._filter, guard, self.clock, lead) if guard else None
        self._filter.restart()
        self._start_run()
        if self.settings.mode != "filter":  # the robot was not left with the fallback
            self._log.add(-math.inf, problem.input_ranges.T.copy(), may_rest=True)
        self.clear_mismatch()

    def _start_run(self) -> None:
        self.states.reset()
        self.commands.reset()
        self._audit.restart()
        self._measured, self._began = -math.inf, math.inf
        self.unproved_cycles = 0

    def _rehearse(self) -> None:
        """Run a few cycles on made-up input, so that the first real one is as fast as the rest."""
        problem = self.certificate.problem
        for now in np.linspace(0, 1, 20).tolist():
            for feeds, signals in ((self.states, problem.states), (self.commands, problem.inputs)):
                for topic, indices in by_topic(signals).items():
                    feeds.put(topic, [sum(signals[i].range) / 2 for i in indices], now)
            self.cycle(now)

    def take_over(self, old: "Monitor") -> None:
        """Carry on from a monitor of the same topics, with its messages, audit and command log."""
        self.clock, self.states, self.commands = old.clock, old.states, old.commands
        self.filtering, self.active = old.filtering, old.active
        self._measured, self._began = old._measured, old._began
        self._filter.take_over(old._filter)
        if self.scans and old.scans:
            self.scans.take_over(old.scans)

    @property
    def mismatch_time(self) -> float:
        """When the robot last broke the certificate's bounds."""
        return self._audit.mismatch_time

    @property
    def latest_miss(self) -> tuple[int, float]:
        """The state that last broke those bounds, and by how much."""
        return self._audit.latest_miss

    def clear_mismatch(self) -> None:
        """Acknowledge that the robot has broken its bounds."""
        self._audit.reset()

    def disregard_state(self) -> None:
        """Keep the latest state, a known glitch, out of the check of the bounds."""
        self._measured = max(self.states.stamps)

    def assume(self, now: float, inputs: Array) -> None:
        """Say between which (2, m) inputs the robot is driven from now until the next cycle."""
        self._log.add(now, inputs, may_rest=True)

    def tick(self, now: float, wall: float | None = None) -> None:
        """Note the time, before feeding anything. `wall` is a steady clock.

        A step back by more than a period, as in a looping bag, starts a new run. A smaller one
        keeps the messages. Neither clears a mismatch, or forgets the commands in flight.
        """
        step_back = self.clock.read(now, wall)
        if step_back:
            for part in (self.states, self.commands, self._filter):
                part.shift(-step_back)
            self._measured -= step_back
        elif self.clock.step_forward > self.settings.period:
            self._filter.shift(self.clock.step_forward)
        if self.scans and (step_back or self.clock.step_forward > self.settings.period):
            self.scans.forget_states()
        if step_back > self.settings.period:
            self._start_run()
        self._began = min(self._began, now)

    def cycle(self, now: float, wall: float | None = None) -> Verdict:
        """Return a verdict, and never raise. The steady clock `wall` shows if `now` has stopped."""
        try:
            self.tick(now, wall)
            return self._decide(now)
        except Exception as error:
            return self.failed(error)

    def failed(self, error: Exception) -> Verdict:
        """Return the verdict for a cycle in which the monitor's own code raised."""
        self._log.add(self.clock.likely, None)
        self._filter.drop_escape()
        return self.blind(f"internal error: {type(error).__name__}: {error}")

    def blind(self, fault: str) -> Verdict:
        """Return the verdict for when nothing is known of the state or the command."""
        return self._verdict(self._no_decision(fault), None, fault)

    def _decide(self, now: float) -> Verdict:
        """Filter the latest messages, or fall back if they cannot be used, and log what is sent.

        A message is garbled if it has come in time but is unusable. It reaches the filter as NaN,
        so that a plan can bridge the gap. A stale or missing message gives the fallback.
        """
        clock_fault = self.clock.trouble()
        state_fault = clock_fault or self.states.trouble(now)
        command_fault = clock_fault or self.commands.trouble(now) or self.objection
        nominal = None if command_fault else self.commands.values.copy()
        garbled = not (clock_fault or self.objection) and self.commands.is_garbled(now)
        wanted = (
            self._filter.fallback + (math.nan if garbled else 0) if nominal is None else nominal
        )
        if state_fault:
            decision, state, age = self._no_decision(state_fault), None, math.nan
            if self._filter.plan and not clock_fault and self.states.is_garbled(now):
                blind = self._filter.step(
                    self.states.values + math.nan, wanted, now=self.clock.likely, record=False
                )
                decision = replace(decision, command=blind.command)
            else:
                self._filter.drop_escape()
        else:
            state = self.states.values.copy()
            age = now + self.clock.lag - min(self.states.stamps)
            decision = self._audit_and_filter(now, state, wanted)

        overdue = self._seconds_overdue(now) if command_fault else -math.inf
        idle = self.settings.idle_timeout > 0 and overdue >= 0
        stop_reason = self._why_refusing()
        if self.filtering and self.settings.stop_on_mismatch:
            stop_reason = stop_reason or self._audit.mismatch
        # One fault is reported. For a garbled command, the feed's says more than the filter's.
        filter_fault = decision.reason if decision.fault and (state_fault or not garbled) else ""
        fault = filter_fault or ("" if idle else command_fault) or stop_reason
        follows_plan = decision.fault and bool(self._filter.plan) and self.filtering
        follows_plan = follows_plan and not (stop_reason or (command_fault and not garbled))
        quiet = idle and overdue >= self.settings.idle_timeout
        verdict = self._verdict(decision, nominal, fault, state, age, idle, quiet, follows_plan)
        self._note_command(verdict, nominal, follows_plan)
        self.unproved_cycles = 0 if verdict.proved else self.unproved_cycles + 1
        return verdict

    def _no_decision(self, fault: str) -> Decision:
        fallback, value = self._filter.fallback, self.certificate.blind_value
        return faulty(fault, fallback, value, fallback)

    def _audit_and_filter(self, now: float, state: Array, wanted: Array) -> Decision:
        """Check the state against the bounds, and the nominal command against the state."""
        stamps, clock, settings = self.states.stamps, self.clock, self.settings
        newest, oldest = max(stamps), min(stamps)
        # Without a stamp, a coarse clock leaves it open when the state was measured.
        doubt = 0.0 if self.states.all_stamped else clock.lag
        lags = 0.0 if newest == oldest else newest - np.array(stamps)
        if newest != self._measured:
            self._measured = newest
            box = self._filter.box_round(state, lags + doubt)
            self._audit.measure(newest, box)
            if self.scans:
                self.scans.note_state(newest, box)
        early = clock.lag
        if settings.mode != "filter":
            early += settings.overhearing * max(clock.speed, 1)
        late = settings.period + settings.jitter + clock.lag
        self._audit.check(now + clock.lag, early, late)
        if self._audit.mismatch and self.states.dispute:
            self._audit.mismatch = f"the pose breaks the bounds because {self.states.dispute}"
        self._filter.pass_fallback = settings.pass_fallback and self.commands.all_like_fallback
        ages = abs(clock.likely - newest) + lags
        return self._filter.step(state, wanted, ages, now=clock.likely, doubt=doubt, record=False)

    def _why_not_obeyed(self, idle: bool) -> str:
        """Say why the robot may not move as the filter predicts, or return an empty string."""
        if not self.active:
            return "the monitor is inactive"
        if not self.filtering or self.settings.mode != "filter":
            return "the monitor is only observing"
        if idle:
            return "there is no nominal command"
        return next(iter(self.commands.departures.values()), "")

    def _seconds_overdue(self, now: float) -> float:
        """Return for how many seconds the controller's next command has been overdue."""
        return now - max(self.commands.heard + self.settings.command_timeout, self._began)

    def _why_refusing(self) -> str:
        """Say why no command may pass, if filtering is on but the certificate cannot filter."""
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
        follows_plan: bool = False,
    ) -> Verdict:
        """Build the verdict. A fault gives the fallback, unless the filter `follows_plan`."""
        unusable = bool(fault) or nominal is None
        advice = self._filter.fallback if unusable and not follows_plan else decision.command
        if self.filtering or nominal is None:
            stopped = unusable and bool((advice == self._filter.fallback).all())
            command, overridden = advice, unusable or decision.overridden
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
            reason=fault or ("" if idle else decision.why_overridden),
            fault=fault,
            mismatch=self._audit.mismatch,
            state=state,
            age=age,
            clamped=decision.clamped and not unusable,
            idle=idle,
            silent=silent,
            why_unproved=fault or self._why_not_obeyed(idle) or decision.why_unproved,
        )

    def _note_command(self, verdict: Verdict, nominal: Array | None, follows_plan: bool) -> None:
        """Log this cycle's command. Drop the plan if the robot may not be following the filter."""
        stops_all_fields = bool(self.commands.stops_all_fields)
        is_planned = follows_plan and not self._fallback_halts
        may_rest = stops_all_fields or (verdict.stopped and not is_planned)
        if self.settings.mode != "filter":
            self._log.add(self.clock.likely, nominal, stops_all_fields)
        else:
            sent = None if verdict.silent or self.objection else verdict.command
            self._log.add(self.clock.likely, sent, may_rest)
        if may_rest or self._why_not_obeyed(verdict.idle):
            self._filter.drop_escape()
