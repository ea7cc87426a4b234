"""The filter of one independent part. docs/method.md states what it guarantees."""

import math

import numpy as np

from rddh_ros.certificate import GridCertificate
from rddh_ros.certificate.timing import why_too_slow
from rddh_ros.problem import Timing
from rddh_ros.problem.beams import Beams
from rddh_ros.runtime.command import Change, Choice, Commander
from rddh_ros.runtime.command_log import CommandLog
from rddh_ros.runtime.decision import Decision, faulty
from rddh_ros.runtime.estimate import Estimator, Forecast, Measurement
from rddh_ros.runtime.live_audit import LiveAudit
from rddh_ros.runtime.plan import CLOCK_ROUNDING, Plan, Planner, is_proved
from rddh_ros.runtime.recovery import Recovery
from rddh_ros.runtime.scans.guard import ScanGuard
from rddh_ros.support.arrays import Array, is_finite

_BAD_STATE = "the state or its age holds NaN or infinity"
_OFF_GRID = "the state is off the grid, where nothing is certified"
_BAD_NOMINAL = "the nominal command holds NaN or infinity"


class PartFilter:
    """Estimates, plans and corrects for one part. `SafetyFilter` documents the arguments.

    Attributes:
        plan: what backs the latest command among the fixed obstacles, or None.
        scans: the latest scans and what they made of the command; None if the problem has none.
        time: the time of the latest step.
        has_jumped: at that step, the estimate jumped so far that a new run was begun.
    """

    def __init__(
        self,
        certificate: GridCertificate,
        fallback: Array,
        timing: Timing,
        hysteresis: float,
        slows: bool,
    ) -> None:
        problem, filter_set = certificate.problem, certificate.filter_sets.at(timing)
        self.certificate, self.fallback, self.timing = certificate, fallback, timing
        self.period, step = timing.period, filter_set.prediction_step
        self.scans: ScanGuard | None = None
        if problem.safety.scans:
            dynamics = certificate.filter_sets.prover.dynamics
            self.scans = ScanGuard(problem, dynamics, timing, fallback, hysteresis, slows)
        self._estimator = Estimator(certificate, step, self.fallback)
        self._planner = planner = Planner(certificate, filter_set, timing)
        recovery = Recovery(certificate, filter_set, self.period, self.fallback, slows)
        self._commander = Commander(
            certificate, filter_set, planner, recovery, hysteresis, fallback
        )
        self._periods, self._never_proved = problem.periods, self._why_never_proved()
        # States of mixed ages widen the box, which the cells allow for only up to their padding.
        covers_any_ages = filter_set.stops or problem.has_several_sources
        self._widest = math.inf if covers_any_ages else 2 * filter_set.padding
        self.log = CommandLog(problem)
        self.audit = LiveAudit(problem, certificate.filter_sets.prover.dynamics, step, self.log)
        self.restart()
        self._rehearse(recovery)
        self.restart()
        self.audit.reset()

    def _rehearse(self, recovery: Recovery) -> None:
        """Load every kernel now, so that no step, even on a rare path, has to wait for one."""
        grid = self.certificate.grid
        for state in (grid.lower, grid.lower, grid.lower - grid.widths):
            self.step(state.copy(), self.fallback, 0.0, None, 0.0, record=True, pass_fallback=False)
        box = self.box_round(grid.lower)
        self._estimator.lowest_value(box)
        recovery.values_after(box, self.fallback[None], 1.0)
        self._planner.rehearse()
        if self.scans:
            self.scans.rehearse(self._forecast(box, self.time), self.log.view(0.0, 0.0))

    def _why_never_proved(self) -> str:
        """Say why no step can be proved with this certificate and timing, if that is so."""
        certificate, problem = self.certificate, self.certificate.problem
        if certificate.why_no_filter:
            return f"this certificate cannot filter: {certificate.why_no_filter}"
        if not certificate.proved:
            return "the certificate is unproved" + (
                f": {certificate.why_unproved}" if certificate.proof else ""
            )
        if certificate.filter_sets.at(self.timing).is_empty or why_too_slow(problem, self.timing):
            return "this timing cannot be held"
        return ""

    def restart(self) -> None:
        """Start a new run, but keep any mismatch. The fallback is taken to be in flight."""
        self.plan: Plan | None = None
        self._commander.reset()
        if self.scans:
            self.scans.reset()
        self.time, self._measured, self._was_late = -math.inf, math.nan, False
        self.log.clear()
        self.audit.restart()

    def step(
        self,
        state: Array,
        wanted: Array,
        age: float | Array,
        now: float | None,
        doubt: float,
        record: bool,
        pass_fallback: bool,
    ) -> Decision:
        """Decide on one command. Periodic states are wrapped into their range in place."""
        self._pass_fallback, self.has_jumped = pass_fallback, False
        time = max(self.time, 0.0) + self.period if now is None else float(now)
        late = self._note_time(time, record)
        self._is_untimed = now is None
        reading = self._estimator.read(state, age, abs(doubt))
        box = self._estimator.aligned(reading, self.log.view(0.0, self.timing.jitter), time)
        if record:
            self._audit_box(box, time - reading.youngest)
        decision = self._decide(reading, box, wanted, late)
        if record:
            off_range = self._estimator.odd_fallback and (decision.command == self.fallback).all()
            self.log.add(time, decision.command, may_rest=bool(off_range))
        return decision

    def add_beams(
        self, beams: Beams, box: Array, measured: float, time: float, source: int
    ) -> None:
        """Take a scan, with a (2, n) box that held the state at an earlier time, `measured`."""
        guard = self.scans
        assert guard is not None
        if not (math.isfinite(time) and is_finite(box)):
            guard.sources[source].reject("its time or its estimate holds NaN or infinity")
            return
        if measured < time:
            box = self._estimator.moved(box, self.log.view(0.0, self.timing.jitter), measured, time)
        guard.put(source, beams, box, float(time))

    def box_round(self, state: Array, lags: Array | float = 0.0) -> Array:
        """Return the (2, n) box that holds the true state, `lags` seconds after each reading."""
        return self._estimator.box_round(state, lags)

    def shift(self, seconds: float) -> None:
        """Follow a jump of the clock, which hides how much of the current period has passed."""
        self.time += seconds
        self._demote_plan(seconds - self.period)
        self.log.shift(seconds - self.period, seconds)
        self.audit.shift(seconds, doubt=self.period)
        if self.scans:
            for source in self.scans.sources:
                source.shift(seconds - self.period, seconds)

    def _demote_plan(self, seconds: float) -> None:
        """Shift a plan whose timing is in doubt, and keep it only as an unproved guess."""
        if plan := self.plan:
            self.plan = plan._replace(safe_from=math.inf, begins=plan.begins + seconds)

    def _note_time(self, time: float, record: bool) -> bool:
        """Note the time of a step, and return whether that step is late."""
        elapsed = time - self.time
        late = self.period + CLOCK_ROUNDING < elapsed < math.inf
        if elapsed < 0:
            self.shift(elapsed)
        elif late:
            self._demote_plan(elapsed - self.period)
            if record and not self._was_late:  # the clock may have stepped meanwhile
                self.log.shift(0.0, elapsed)
                self.audit.shift(elapsed - self.period, doubt=elapsed - self.period)
        self.time, self._was_late = time, late
        if self.log.is_empty:
            self.log.add(-math.inf, self.fallback, self._estimator.odd_fallback)
        return late

    def _audit_box(self, box: Array, measured: float) -> None:
        """Check a new measurement against the bounds. In untimed steps, a jump starts a new run."""
        is_repeat = abs(measured - self._measured) <= CLOCK_ROUNDING
        if is_repeat or not (math.isfinite(measured) and is_finite(box)):
            return
        self._measured, late = measured, self.period + self.timing.jitter
        self.audit.measure(measured, box)
        self.audit.check(self.time, 0.0, late, self._is_untimed)
        if self._is_untimed and self.audit.has_jumped and not self._estimator.is_off_grid(box):
            self.has_jumped = True
            self.audit.start_from(box)
            self.log.clear()
            self._commander.reset()
            self.plan = None
            self._note_time(self.time, record=True)

    def _decide(self, reading: Measurement, box: Array, nominal: Array, late: bool) -> Decision:
        """Choose the command, and say why it is overridden or unproved, if it is.

        An unusable estimate, nominal command or scan gives a fault. After a wild reading, the
        plan's command is tried in place of the nominal one, from the audit's predicted box.
        """
        certificate, estimator, audit = self.certificate, self._estimator, self.audit
        if audit.mismatch:
            self.plan = None
        if not (math.isfinite(reading.oldest) and is_finite(reading.box)):
            return faulty(
                _BAD_STATE, self._command_without_estimate(), certificate.blind_value, self.fallback
            )
        if estimator.is_off_grid(reading.box):
            centre = reading.box.mean(axis=0)
            advice = certificate.value(centre), certificate.safe_control(centre)
            return faulty(_OFF_GRID, self._command_without_estimate(), *advice)

        is_usable = is_finite(nominal)
        if audit.wild and self.plan and (forecast := self._forecast_from_audit()):
            choice = self._choose(forecast, self.plan.command if is_usable else self.fallback)
            if (choice.command != nominal).any():
                choice = choice._replace(change=Change.FOLLOWING_PLAN)
            # The reading may yet be true, so the value allows for it too.
            value = min(forecast.value, estimator.lowest_value(box))
        else:
            forecast = self._forecast(box, self.time - reading.youngest)
            choice = self._choose(forecast, nominal if is_usable else self.fallback)
            value = forecast.value
        steered = choice.change is Change.STEERED
        value = self.scans.lowered(value) if self.scans else value
        safe_control = choice.command.copy() if steered else forecast.safe_control
        if not is_usable:
            return faulty(_BAD_NOMINAL, self._command_after_fault(choice), value, safe_control)
        if self.scans and (trouble := self.scans.trouble(self.time)):
            return faulty(trouble, choice.command, value, self.fallback)
        if self._pass_fallback and choice.change.value and (nominal == self.fallback).all():
            choice = Choice(nominal, Change.NONE, None)
            self.plan = None

        why_overridden = choice.change.value
        if self.scans and choice.change is Change.SLOWED:
            why_overridden, safe_control = self.scans.latest.why, choice.command.copy()
        why_unproved = self._why_unproved(forecast, late, reading)
        return Decision(
            command=choice.command,
            value=value,
            safe_control=safe_control,
            overridden=bool(why_overridden),
            reason="; ".join(filter(None, (why_overridden, why_unproved))),
            clamped=choice.change is Change.CLAMPED,
            proved=not why_unproved,
            why_overridden=why_overridden,
            why_unproved=why_unproved,
        )

    def _forecast(self, box: Array, measured: float) -> Forecast:
        commands = self.log.view(0.0, self.timing.jitter)
        return self._estimator.forecast(box, measured, commands, self.time)

    def _forecast_from_audit(self) -> Forecast | None:
        """Return the forecast from the measurements that were believed, if there are any."""
        box = self.audit.box
        if box is None or not np.isfinite(box).all():
            return None
        return self._forecast(box, min(self.audit.time, self.time))

    def _choose(self, forecast: Forecast, wanted: Array) -> Choice:
        """Choose a command for the scans and the fixed obstacles, and store its plan."""
        if self.plan and (self._is_untimed or self.plan.is_guess):
            self.plan = self.plan.caught_up(forecast, self._periods)
        if self.scans:
            choice = self._choose_among_scans(self.scans, forecast, wanted)
        else:
            choice = self._commander.choose(forecast, self.plan, wanted)
        self.plan = choice.plan if forecast.is_bounded else None
        return choice

    def _choose_among_scans(self, scans: ScanGuard, forecast: Forecast, wanted: Array) -> Choice:
        """Slow a command for the scans, and then correct the result for the fixed obstacles.

        If the scans do not allow the corrected command, the fallback, which is a stop, is sent.
        """
        commander, plan = self._commander, self.plan
        in_time = plan is not None and not plan.is_guess
        wanted, clamped = commander.in_range(wanted)
        limit = scans.limit(forecast, self.log.view(0.0, self.timing.jitter), wanted, in_time)
        choice = commander.choose(forecast, plan, limit.command)
        if choice.change is Change.NONE:
            return choice._replace(change=Change.SLOWED if limit.why else clamped)
        if scans.allows_instead(choice.command):
            return choice
        halt = commander.choose(forecast, plan, self.fallback)
        return Choice(self.fallback.copy(), Change.SLOWED, None if halt.change.value else halt.plan)

    def _command_without_estimate(self) -> Array:
        """Return the fallback, or what the plan needs instead, going by the audit's prediction."""
        if self.plan and (forecast := self._forecast_from_audit()):
            return self._command_after_fault(self._choose(forecast, self.fallback))
        self.plan = None
        return self.fallback

    def _command_after_fault(self, choice: Choice) -> Array:
        """Return the fallback, unless a plan backs another command and `pass_fallback` is off."""
        if self.plan and not self._pass_fallback:
            return choice.command
        if (choice.command != self.fallback).any():
            self.plan = None
        return self.fallback

    def _why_unproved(self, forecast: Forecast, late: bool, reading: Measurement) -> str:
        """Say which premise of the theorem this step breaks, or return an empty string."""
        if self._never_proved or self.audit.mismatch:
            return self._never_proved or self.audit.mismatch
        if self.audit.wild:
            return f"a wild reading of {self.audit.wild}, which the bounds rule out, was left out"
        if late:
            return f"this step came late, over {self.period:g} s after the one before"
        if not reading.oldest <= self.timing.max_age + CLOCK_ROUNDING:
            return f"the estimate is too old: max_age is {self.timing.max_age:g} s"
        if reading.youngest < reading.oldest and (np.ptp(forecast.box, 0) > self._widest).any():
            return (
                "the states differ in age; to prove that, give each its own `topic` in the problem"
            )
        if not is_proved(self.plan, forecast, self._periods):
            return "no escape is known " + (
                "yet" if forecast.value >= 0 else "outside the safe set"
            )
        if self.scans and not self.scans.latest.is_proved:
            return "a return of a scan is inside the robot's margin"
        return ""
