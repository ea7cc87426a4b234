"""The safety filter. docs/method.md states what it guarantees."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rddh_ros.certificate import Certificate
from rddh_ros.certificate.timing import timing_for_filter, why_not_held
from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.problem.beams import Beams, MalformedScanError, laser_beams
from rddh_ros.problem.scans import Mount
from rddh_ros.runtime.command_log import CommandLog
from rddh_ros.runtime.decision import Decision
from rddh_ros.runtime.joint import JointAudit, JointFilter, JointLog
from rddh_ros.runtime.live_audit import LiveAudit
from rddh_ros.runtime.part_filter import PartFilter
from rddh_ros.runtime.plan import Plan
from rddh_ros.runtime.recovery import why_cannot_scan
from rddh_ros.runtime.scans.guard import ScanGuard
from rddh_ros.support.arrays import Array

__all__ = ["CORRECTIONS", "Decision", "SafetyFilter", "checked_fallback", "default_correction"]

CORRECTIONS = ("steer", "slow")


class SafetyFilter:
    """Changes a command as little as it can, so that an escape always follows it.

    Use one per robot, and send every command that it returns, since its predictions rely on that.
    A timing that the certificate's stored set does not cover is proved first, and kept in the cache
    folder.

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
        fallback: (m,) the command when nothing can be checked. By default it is zeros, or for an
            input with `values` the nearest to zero.
        pass_fallback: let a nominal command that equals the fallback pass even if it has no
            escape. That gives up the guarantee.
        advisory: accept a certificate that cannot filter, or not at this timing. Its commands then
            guarantee nothing.
        correction: `steer` may change each input by itself. `slow` only ever scales the command
            toward the fallback, so the robot keeps to its arc. That fallback must be a stop. The
            default is `slow` if the problem has a scan, and else `steer`.

    Attributes:
        parts: a filter for each independent part of the problem. There may be just one.
        audit, log: the check of the measurements against the bounds, and the commands sent.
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
        non_negative = hysteresis, max_age or 0, jitter
        if not (0 < period < math.inf and all(0 <= x < math.inf for x in non_negative)):
            raise InputError(
                "give the filter a finite period above 0, and a hysteresis, max_age and jitter of "
                "0 or more."
            )
        correction = correction or default_correction(problem)
        if correction not in CORRECTIONS:
            raise InputError(f"the correction is {correction!r}. Give `steer` or `slow`.")
        self.certificate = certificate
        self.period = float(period)
        self.hysteresis = float(hysteresis)
        self.fallback, self.pass_fallback = checked_fallback(problem, fallback), pass_fallback
        self.timing = timing = timing_for_filter(certificate, period, max_age, jitter)
        if not advisory and (why_not := why_not_held(certificate, timing)):
            raise InputError(f"{problem.source}: {why_not}. With advisory=True it runs unproved.")

        if why_not := why_cannot_scan(certificate, self.fallback):
            if not advisory:
                raise InputError(f"{problem.source}: {why_not}.")
            correction = "steer"

        settings = timing, self.hysteresis, correction == "slow"
        self.parts = [
            (part, PartFilter(own, self.fallback[part.inputs], *settings))
            for part, own in certificate.parts
        ]
        self._filter = (
            self.parts[0][1] if len(self.parts) == 1 else JointFilter(problem, self.parts)
        )
        self.audit: LiveAudit | JointAudit = self._filter.audit
        self.log: CommandLog | JointLog = self._filter.log
        self.scans = next((own.scans for _, own in self.parts if own.scans), None)
        self._size = len(problem.states)

    @property
    def watch(self) -> LiveAudit | JointAudit:
        """Another name for `audit`, which released programs may use."""
        return self.audit

    @property
    def plan(self) -> Plan | None:
        """The plan behind the latest command (the first part's), or None if any part has none."""
        plans = [own.plan for _, own in self.parts]
        return plans[0] if all(plans) else None

    def reset(self) -> None:
        """Start a new run, and clear any mismatch. The fallback is taken to be in flight."""
        self.restart()
        self.audit.reset()

    def restart(self) -> None:
        """Start a new run, but keep any mismatch. The fallback is taken to be in flight."""
        for _, own in self.parts:
            own.restart()

    def take_over(self, old: "SafetyFilter") -> None:
        """Inherit the audit and command log of another certificate's filter of the same signals."""
        before = {(*part.states, None, *part.inputs): own for part, own in old.parts}
        for part, own in self.parts:
            if same := before.get((*part.states, None, *part.inputs)):
                own.audit.take_over(same.audit)
                own.log.take_over(same.log)
            else:  # the parts differ, so all that carries over is that anything may be in flight
                own.log.add(-math.inf, None)
                own.audit.mismatch = old.audit.mismatch
                own.audit.mismatch_time = old.audit.mismatch_time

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
            age: the age of the estimate in seconds, or (n,) that of each state.
            now: the time in seconds. Without it, steps are taken to be exactly a period apart,
                and an estimate that jumps further than the robot can move starts a new run.
            doubt: by how many seconds the time of the measurement may be off.
            record: note the estimate in `audit`, and the command in `log`. A caller that turns this
                off must do both itself, as the monitor does, or the guarantee is void.

        Raises:
            InputError: an argument has the wrong shape, or `now` is not finite. NaN in the
                estimate or the command raises nothing, and is a `fault`.
        """
        state = _vector(estimate, self._size, "estimate")
        wanted = _vector(nominal, len(self.fallback), "nominal command")
        if now is not None and not math.isfinite(now):
            raise InputError(f"the time is {now}. Give it in seconds, or leave it out.")
        return self._filter.step(state, wanted, age, now, doubt, record, self.pass_fallback)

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
            time, duration = max(self.parts[0][1].time, 0.0), duration + self.period
        try:
            beams = laser_beams(ranges, angles, mount, range_min, range_max, duration)
        except MalformedScanError as error:
            guard.sources[source].reject(str(error))
            return
        state = _vector(estimate, self._size, "estimate")
        self._filter.add_beams(beams, self.box_round(state), time, time, source)

    def add_beams(
        self, beams: Beams, box: Array, measured: float, time: float, source: int
    ) -> None:
        """Take a scan begun at `time`, with a (2, n) box of the state at the earlier `measured`."""
        self._filter.add_beams(beams, box, measured, time, source)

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
        """Return the (2, n) box that holds the true state, `lags` seconds after each reading."""
        return self._filter.box_round(state, lags)

    def drop_escape(self) -> None:
        """Discard the plan, because the robot was sent something other than the filter's output."""
        for _, own in self.parts:
            own.plan = None

    def shift(self, seconds: float) -> None:
        """Follow a jump of the clock, which hides how much of the current period has passed."""
        for _, own in self.parts:
            own.shift(seconds)


def default_correction(problem: Problem) -> str:
    """Return the correction of a filter that is given none."""
    return "slow" if problem.safety.scans else "steer"


def checked_fallback(problem: Problem, given: ArrayLike | None) -> Array:
    """Return (m,) the fallback that was given, or zeros. Raise `InputError` for a bad one."""
    m = len(problem.inputs)
    has_values = np.array([bool(u.values) for u in problem.inputs], bool)
    usual = np.where(has_values, problem.nearest_permitted(np.zeros(m)), 0.0)
    fallback = _vector(usual if given is None else given, m, "fallback")
    if not np.isfinite(fallback).all():
        raise InputError("the fallback holds NaN or infinity. Give one finite number per input.")
    if (fallback != problem.nearest_permitted(fallback))[has_values].any():
        raise InputError("the fallback is not among the `values` of its input. Give one of those.")
    return fallback


def _vector(values: ArrayLike, size: int, name: str) -> Array:
    vector = np.array(values, dtype=float, ndmin=1)
    if vector.shape != (size,):
        raise InputError(f"the {name} has shape {vector.shape}. Give {size} number(s).")
    return vector
