"""The safety filter. docs/method.md states what it guarantees."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rddh_ros.certificate import Certificate
from rddh_ros.certificate.timing import timing_for_filter, why_not_held, why_too_slow
from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.problem.beams import Beams, MalformedScanError, laser_beams
from rddh_ros.problem.scans import Mount
from rddh_ros.runtime.command import Change, Choice, Commander
from rddh_ros.runtime.command_log import CommandLog
from rddh_ros.runtime.decision import Decision, faulty
from rddh_ros.runtime.estimate import Estimator, Forecast, Measurement
from rddh_ros.runtime.live_audit import LiveAudit
from rddh_ros.runtime.plan import CLOCK_ROUNDING, Plan, Planner, is_proved
from rddh_ros.runtime.recovery import Recovery, why_cannot_scan
from rddh_ros.runtime.scans.guard import ScanGuard
from rddh_ros.support.arrays import Array

__all__ = ["CORRECTIONS", "Decision", "SafetyFilter", "checked_fallback", "default_correction"]

CORRECTIONS = ("steer", "slow")
_BAD_STATE = "the state or its age holds NaN or infinity"
_OFF_GRID = "the state is off the grid, where nothing is certified"
_BAD_NOMINAL = "the nominal command holds NaN or infinity"


class SafetyFilter:
    """Changes a command as little as it can, so that an escape always follows it.

    Use one per robot, and send every command that it returns: it predicts with them. A timing that
    the certificate's stored set does not cover is proved first, and kept in the cache folder.

    Args:
        certificate: a converged avoid certificate with inputs.
        period: the longest time between two steps, in seconds. This and the next two default to
            the problem's `filter` section; `timing` says what was chosen.
        max_age: the greatest age of an estimate, in seconds. If the problem gives none, it is one
            period, or less if that cannot be held.
        jitter: how many seconds later than its declared delay a command may act.
        hysteresis: once engaged, the filter adds this share to the noise and the period, and lets
            go only when the nominal command passes that stricter check. Until then its correction
            fades slowly. 0 turns both off.
        fallback: (m,) the command when nothing can be checked. Zeros by default.
        pass_fallback: let a nominal command that equals the fallback pass even if it has no
            escape. That gives up the guarantee.
        advisory: accept a certificate that cannot filter, or not at this timing. Its commands then
            guarantee nothing.
        correction: `steer` may change each input by itself. `slow` only ever scales the command
            toward the fallback, so the robot keeps to its arc. That fallback must be a stop. The
            default is `slow` if the problem has a scan, and else `steer`.

    Attributes:
        plan: what backs the latest command among the fixed obstacles, or None.
        scans: the latest scans and what they made of the command; None if the problem has none.

    Raises:
        InputError: the certificate cannot filter, or this timing cannot be held.
    """

    def __init__(
        self,
        certificate: Certificate,
        period: float | None = None,
        *,
        max_age: float | None = None,
        jitter: float | None = None,
        hysteresis: float = 1.0,
        fallback: ArrayLike | None = None,
        pass_fallback: bool = False,
        advisory: bool = False,
        correction: str | None = None,
    ) -> None:
        problem = certificate.problem
        if certificate.why_no_filter and not advisory:
            raise InputError(
                f"{problem.source}: this certificate cannot filter: {certificate.why_no_filter}. "
                "Monitor with `certificate.value`."
            )
        period = problem.filter.period if period is None else period
        jitter = problem.filter.jitter if jitter is None else jitter
        others = hysteresis, max_age or 0, jitter
        if not (0 < period < math.inf and all(0 <= x < math.inf for x in others)):
            raise InputError(
                "give the filter a finite period above 0, and a hysteresis, max_age and jitter of "
                "0 or more."
            )
        correction = correction or default_correction(problem)
        if correction not in CORRECTIONS:
            raise InputError(f"the correction is {correction!r}. Give `steer` or `slow`.")
        self.certificate, self.period, self.hysteresis = (
            certificate,
            float(period),
            float(hysteresis),
        )
        self.fallback, self.pass_fallback = checked_fallback(problem, fallback), pass_fallback
        self.timing = timing = timing_for_filter(certificate, period, max_age, jitter)
        if not advisory and (why_not := why_not_held(certificate, timing)):
            raise InputError(f"{problem.source}: {why_not}. With advisory=True it runs unproved.")

        filter_set = certificate.filter_sets.at(timing)
        step, slows = filter_set.prediction_step, correction == "slow"
        self.scans: ScanGuard | None = None
        if problem.safety.scans:
            if why_not := why_cannot_scan(certificate, self.fallback):
                if not advisory:
                    raise InputError(f"{problem.source}: {why_not}.")
                slows = False
            bounds = problem, certificate.filter_sets.prover.dynamics
            self.scans = ScanGuard(*bounds, timing, self.fallback, self.hysteresis, slows)
        self._estimator = Estimator(certificate, step, self.fallback)
        self._planner = planner = Planner(certificate, filter_set, timing)
        recovery = Recovery(certificate, filter_set, self.period, self.fallback, slows)
        self._commander = Commander(
            certificate, filter_set, planner, recovery, self.hysteresis, self.fallback
        )
        self._periods, self._never_proved = problem.periods, self._why_never_proved()
        covers_any_ages = filter_set.stops or problem.has_several_sources
        self._widest = math.inf if covers_any_ages else 2 * filter_set.padding
        self.log = CommandLog(problem)
        self.audit = LiveAudit(problem, certificate.filter_sets.prover.dynamics, step, self.log)
        self.reset()
        self._rehearse(recovery)
        self.reset()

    @property
    def watch(self) -> LiveAudit:
        """Another name for `audit`, which released programs may use."""
        return self.audit

    def _rehearse(self, recovery: Recovery) -> None:
        """Load the kernels now, also for the rare paths: the first fault must not wait for that."""
        grid = self.certificate.grid
        for state in (grid.lower, grid.lower, grid.lower - grid.widths):
            self.step(state, self.fallback)
        box = self.box_round(grid.lower)
        self._estimator.lowest_value(box), recovery.values_after(box, self.fallback[None], 1.0)
        self._planner.rehearse()
        if self.scans:
            self.scans.rehearse(self._forecast(box, self._time), self.log.view(0.0, 0.0))

    def _why_never_proved(self) -> str:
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

    def reset(self) -> None:
        """Forget all, as at the start of a new run. The fallback is taken to be in flight."""
        self.restart()
        self.audit.reset()

    def restart(self) -> None:
        """As `reset`, but a mismatch stands."""
        self.plan: Plan | None = None
        self._commander.reset()
        if self.scans:
            self.scans.reset()
        self._time, self._measured, self._was_late = -math.inf, math.nan, False
        self.log.clear()
        self.audit.restart()

    def step(
        self,
        estimate: ArrayLike,
        nominal: ArrayLike,
        age: float | Array = 0.0,
        *,
        now: float | None = None,
        doubt: float = 0.0,
        record: bool = True,
    ) -> Decision:
        """Decide on one command.

        Args:
            estimate: (n,) the measured state.
            nominal: (m,) the controller's command.
            age: the estimate's, in seconds; or (n,) each state's.
            now: the time in seconds. Without it, steps are taken to be exactly a period apart,
                and an estimate that jumps further than the robot can move starts a new run.
            doubt: by how many seconds the time of the measurement may be off.
            record: note the estimate in `audit`, and the command in `log`. A caller that turns this
                off must do both itself, as the monitor does, or the guarantee is void.

        Raises:
            InputError: an argument has the wrong shape, or `now` is not finite. NaN in the
                estimate or the command raises nothing, and is a `fault`.
        """
        state = _vector(estimate, len(self._periods), "estimate")
        wanted = _vector(nominal, len(self.fallback), "nominal command")
        if now is not None and not math.isfinite(now):
            raise InputError(f"the time is {now}. Give it in seconds, or leave it out.")
        time = max(self._time, 0.0) + self.period if now is None else float(now)
        late, self._is_untimed = self._keep_time(time, record), now is None
        reading = self._estimator.read(state, age, abs(doubt))
        box = self._estimator.aligned(reading, self.log.view(0.0, self.timing.jitter), time)
        if record:
            self._audit_box(box, time - reading.youngest)
        decision = self._decide(reading, box, wanted, late)
        if record:
            is_odd = self._estimator.odd_fallback and (decision.command == self.fallback).all()
            self.log.add(time, decision.command, may_rest=bool(is_odd))
        return decision

    def add_scan(
        self,
        ranges: ArrayLike,
        angles: ArrayLike,
        estimate: ArrayLike,
        time: float | None = None,
        source: int = 0,
        *,
        range_min: float = 0.0,
        range_max: float = math.inf,
        duration: float = 0.0,
    ) -> None:
        """Take a laser scan. One that is unusable raises nothing, and stops the robot.

        Args:
            ranges, angles: (B,) each, in metres and radians, in the scanner's frame. By REP 117,
                infinity is clear and minus infinity too close. NaN, 0 and a range that is not
                between `range_min` and `range_max` say nothing.
            estimate: (n,) the measured state when the first beam was taken.
            time: that time, on the clock of `step`. By default, some time since the last step.
            source: which of the problem's scans it is, counted from 0.
            range_min, range_max: as in a `LaserScan`.
            duration: the seconds from the first beam to the last.

        Raises:
            InputError: there is no such source, or it is not known where its scanner is.
        """
        guard, mount = self._guard_of(source), self.mount_of(source)
        if time is None:
            time, duration = max(self._time, 0.0), duration + self.period
        try:
            beams = laser_beams(ranges, angles, mount, range_min, range_max, duration)
        except MalformedScanError as error:
            guard.sources[source].reject(str(error))
            return
        state = _vector(estimate, len(self._periods), "estimate")
        self.add_beams(beams, self.box_round(state), time, time, source)

    def add_beams(
        self, beams: Beams, box: Array, measured: float, time: float, source: int
    ) -> None:
        """As `add_scan`, with a (2, n) box that held the state at an earlier time, `measured`."""
        guard = self._guard_of(source)
        if not math.isfinite(time + box.sum()):
            guard.sources[source].reject("its time or its estimate holds NaN or infinity")
            return
        if measured < time:
            box = self._estimator.moved(box, self.log.view(0.0, self.timing.jitter), measured, time)
        guard.put(source, beams, box, float(time))

    def mount_of(self, source: int) -> Mount:
        """Return where a scan's scanner is, by the problem or else by the recordings."""
        scan = self._guard_of(source).sources[source].scan
        recorded = self.certificate.summary.scanners.get(scan.topic)
        if mount := scan.mount or (recorded.mount if recorded else None):
            return mount
        raise InputError(
            f"{self.certificate.problem.source}: the recordings did not show where the scanner of "
            f"the {scan.name} is. Give it a `mount`, and certify again."
        )

    def exclude(self, name: str, enabled: bool = True) -> None:
        """Switch a scan's excluded sectors and zones of this name on or off."""
        self._guard_of(0).exclude(name, enabled)

    def _guard_of(self, source: int) -> ScanGuard:
        problem = self.certificate.problem
        if self.scans is None or source not in range(len(self.scans.sources)):
            raise InputError(
                f"{problem.source}: there is no scan number {source!r}; the problem has "
                f"{len(problem.safety.scans)}. Add a `scan` to its obstacles, or count from 0."
            )
        return self.scans

    def box_round(self, state: Array, lags: Array | float = 0.0) -> Array:
        """Return the (2, n) box of true states, some seconds after each was measured."""
        return self._estimator.box_round(state, lags)

    def drop_escape(self) -> None:
        """Note that the robot was told something else, so that the plan is void."""
        self.plan = None

    def shift(self, seconds: float) -> None:
        """Follow a step of the clock. It hides how much of a period has passed since the last."""
        self._time += seconds
        self._doubt_plan(seconds - self.period)
        self.log.shift(seconds - self.period, seconds)
        self.audit.shift(seconds, doubt=self.period)
        for source in self.scans.sources if self.scans else ():
            source.shift(seconds - self.period, seconds)

    def _doubt_plan(self, later: float) -> None:
        """Keep a plan whose time is no longer known as the best guess, which proves nothing."""
        if plan := self.plan:
            self.plan = plan._replace(safe_from=math.inf, begins=plan.begins + later)

    def _keep_time(self, time: float, record: bool) -> bool:
        """Note the time of a step, and return whether that step is late."""
        elapsed = time - self._time
        late = self.period + CLOCK_ROUNDING < elapsed < math.inf
        if elapsed < 0:
            self.shift(elapsed)
        elif late:
            self._doubt_plan(elapsed - self.period)
            if record and not self._was_late:  # the clock may have stepped meanwhile
                self.log.shift(0.0, elapsed)
                self.audit.shift(elapsed - self.period, doubt=elapsed - self.period)
        self._time, self._was_late = time, late
        if self.log.is_empty:
            self.log.add(-math.inf, self.fallback, self._estimator.odd_fallback)
        return late

    def _audit_box(self, box: Array, measured: float) -> None:
        """Check a measurement against the bounds, unless it is the last one again."""
        is_repeat = abs(measured - self._measured) <= CLOCK_ROUNDING
        if is_repeat or not math.isfinite(measured + box.sum()):
            return
        self._measured, late = measured, self.period + self.timing.jitter
        self.audit.measure(measured, box)
        self.audit.check(self._time, 0.0, late, self._is_untimed)
        if self._is_untimed and self.audit.has_jumped and not self._estimator.is_off_grid(box):
            self.audit.start_from(box)
            self.log.clear()
            self._commander.reset()
            self.plan = None
            self._keep_time(self._time, record=True)

    def _decide(self, reading: Measurement, box: Array, nominal: Array, late: bool) -> Decision:
        certificate, estimator, audit = self.certificate, self._estimator, self.audit
        if audit.mismatch:
            self.plan = None
        if not math.isfinite(reading.oldest + reading.box.sum()):
            return faulty(_BAD_STATE, self._blind(), -2 * certificate.tables.depth, self.fallback)
        if estimator.is_off_grid(reading.box):
            centre = reading.box.mean(axis=0)
            advice = certificate.value(centre), certificate.safe_control(centre)
            return faulty(_OFF_GRID, self._blind(), *advice)

        is_usable = math.isfinite(nominal.sum())
        if audit.wild and self.plan and (forecast := self._forecast_from_audit()):
            choice = self._choose(forecast, self.plan.command if is_usable else self.fallback)
            if (choice.command != nominal).any():
                choice = choice._replace(change=Change.RIDING)
            # The reading may yet be true, so the value allows for it too.
            value = min(forecast.value, estimator.lowest_value(box))
        else:
            forecast = self._forecast(box, self._time - reading.youngest)
            choice = self._choose(forecast, nominal if is_usable else self.fallback)
            value = forecast.value
        steered = choice.change is Change.STEERED
        value = self.scans.lowered(value) if self.scans else value
        safe_control = choice.command.copy() if steered else forecast.safe_control
        if not is_usable:
            return faulty(_BAD_NOMINAL, self._planned(choice), value, safe_control)
        if self.scans and (trouble := self.scans.trouble(self._time)):
            return faulty(trouble, choice.command, value, self.fallback)
        if self.pass_fallback and choice.change.value and (nominal == self.fallback).all():
            choice, self.plan = Choice(nominal, Change.NONE, None), None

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
        return self._estimator.forecast(box, measured, commands, self._time)

    def _forecast_from_audit(self) -> Forecast | None:
        """Return the forecast from the measurements that were believed, if there are any."""
        box = self.audit.box
        if box is None or not np.isfinite(box).all():
            return None
        return self._forecast(box, min(self.audit.time, self._time))

    def _choose(self, forecast: Forecast, wanted: Array) -> Choice:
        if self.plan and (self._is_untimed or self.plan.safe_from == math.inf):
            self.plan = self.plan.caught_up(forecast, self._periods)
        if self.scans:
            choice = self._choose_among_scans(self.scans, forecast, wanted)
        else:
            choice = self._commander.choose(forecast, self.plan, wanted)
        self.plan = choice.plan if forecast.is_bounded else None
        return choice

    def _choose_among_scans(self, scans: ScanGuard, forecast: Forecast, wanted: Array) -> Choice:
        """Slow a command for the scans, and then correct what is left for the fixed obstacles."""
        commander, plan = self._commander, self.plan
        in_time = plan is not None and plan.safe_from < math.inf
        wanted, clamped = commander.in_range(wanted)
        limit = scans.limit(forecast, self.log.view(0.0, self.timing.jitter), wanted, in_time)
        choice = commander.choose(forecast, plan, limit.command)
        if choice.change is Change.NONE:
            return choice._replace(change=Change.SLOWED if limit.why else clamped)
        if scans.allows_instead(choice.command):
            return choice
        halt = commander.choose(forecast, plan, self.fallback)
        return Choice(self.fallback.copy(), Change.SLOWED, None if halt.change.value else halt.plan)

    def _blind(self) -> Array:
        """Return the command without a usable estimate."""
        if self.plan and (forecast := self._forecast_from_audit()):
            return self._planned(self._choose(forecast, self.fallback))
        self.plan = None
        return self.fallback

    def _planned(self, choice: Choice) -> Array:
        """After a fault, send the fallback unless a plan backs something else."""
        if self.plan and not self.pass_fallback:
            return choice.command
        if (choice.command != self.fallback).any():
            self.plan = None
        return self.fallback

    def _why_unproved(self, forecast: Forecast, late: bool, reading: Measurement) -> str:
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


def default_correction(problem: Problem) -> str:
    """Return the correction of a filter that is given none."""
    return "slow" if problem.safety.scans else "steer"


def checked_fallback(problem: Problem, given: ArrayLike | None) -> Array:
    """Return (m,) the fallback that was given, or zeros. Raise `InputError` for a bad one."""
    m = len(problem.inputs)
    fallback = _vector(np.zeros(m) if given is None else given, m, "fallback")
    if not np.isfinite(fallback).all():
        raise InputError("the fallback holds NaN or infinity. Give one finite number per input.")
    return fallback


def _vector(values: ArrayLike, size: int, name: str) -> Array:
    vector = np.array(values, dtype=float, ndmin=1)
    if vector.shape != (size,):
        raise InputError(f"the {name} has shape {vector.shape}. Give {size} number(s).")
    return vector
