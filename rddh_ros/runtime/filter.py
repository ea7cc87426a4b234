"""The safety filter. docs/method.md states what it guarantees."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rddh_ros.certificate import Certificate
from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.runtime.chooser import Change, Chooser
from rddh_ros.runtime.commands import CommandLog
from rddh_ros.runtime.landing import Timing, landing_for
from rddh_ros.runtime.live_audit import LiveAudit
from rddh_ros.runtime.lowest_value import lowest_value
from rddh_ros.runtime.timing import DEFAULT_PERIOD, timing_for_filter, why_not_held
from rddh_ros.support.arrays import Array

_BAD_STATE = "the state or its age holds NaN or infinity"
_OFF_GRID = "the state is off the grid, where nothing is certified"
_BAD_NOMINAL = "the nominal command holds NaN or infinity"
_ROUNDING = 1e-6  # seconds; a clock that counts from 1970 is no finer as a float
_OUTWARD = np.array([[-1.0], [1.0]])


@dataclass(frozen=True, eq=False)
class Decision:
    """What the filter made of one estimate and one nominal command.

    Attributes:
        command: (m,) what to send.
        value: the lowest safety value that the estimate's noise allows, now and once the commands
            in flight have acted; 0 or more is safe.
        safe_control: (m,) the gradient-based control, at the worst state the robot may be in.
        overridden: the command is not the nominal one.
        reason: `why_overridden` and `why_unproved` in one, or empty.
        clamped: the nominal command was out of range, and safe once clamped.
        fault: nothing could be checked, and the command is the fallback.
        proved: a checked escape backs this command, and the bounds and the timing have been kept.
        why_overridden, why_unproved: a few words each, or empty.
    """

    command: Array
    value: float
    safe_control: Array
    overridden: bool
    reason: str = ""
    clamped: bool = False
    fault: bool = False
    proved: bool = False
    why_overridden: str = ""
    why_unproved: str = ""


class _Reading(NamedTuple):
    """An estimate as a (2, n) box of true states at its newest measurement, and its ages."""

    box: Array
    youngest: float
    oldest: float


class SafetyFilter:
    """Changes a command as little as it can, so that an escape always follows it.

    Use one per robot, and send every command that it returns: it predicts with them. The first
    filter for a certificate and a timing proves a landing set, and later ones share it.

    Args:
        certificate: a converged avoid certificate with inputs.
        period: the longest time between two steps, in seconds.
        max_age: the greatest age of an estimate, in seconds. By default one period, or less if
            that cannot be held; `timing` says what was chosen.
        jitter: how many seconds later than its declared delay a command may act.
        hysteresis: once engaged, the filter adds this share to the noise and the period, and lets
            go only when the nominal command passes that stricter check. Until then its correction
            fades slowly. 0 turns both off.
        fallback: (m,) the command when nothing can be checked. Zeros by default.
        pass_fallback: let a nominal command that equals the fallback pass even if it has no
            escape. That gives up the guarantee.
        advisory: accept a certificate that cannot filter, or not at this timing. Its commands then
            guarantee nothing.

    Raises:
        InputError: the certificate cannot filter, or this timing cannot be held.
    """

    def __init__(
        self,
        certificate: Certificate,
        period: float = DEFAULT_PERIOD,
        *,
        max_age: float | None = None,
        jitter: float = 0.0,
        hysteresis: float = 1.0,
        fallback: ArrayLike | None = None,
        pass_fallback: bool = False,
        advisory: bool = False,
    ) -> None:
        problem = certificate.problem
        if certificate.why_no_filter and not advisory:
            raise InputError(
                f"{problem.source}: this certificate cannot filter: {certificate.why_no_filter}. "
                "Monitor with `certificate.value`."
            )
        if not (
            0 < period < math.inf
            and all(0 <= x < math.inf for x in (hysteresis, max_age or 0, jitter))
        ):
            raise InputError(
                "give the filter a finite period above 0, and a hysteresis, max_age and jitter of "
                "0 or more."
            )
        self.certificate, self.period, self.hysteresis = (
            certificate,
            float(period),
            float(hysteresis),
        )
        if max_age is None:
            self.timing = timing_for_filter(certificate, period, jitter)
        else:
            self.timing = Timing(float(period), float(max_age), float(jitter))
        self.pass_fallback = pass_fallback
        self._n, self._m = len(problem.states), len(problem.inputs)
        self.fallback = checked_fallback(problem, fallback)
        if not advisory and (why_not := why_not_held(certificate, self.timing)):
            raise InputError(f"{problem.source}: {why_not}. With advisory=True it runs unproved.")

        self._landing = landing_for(certificate, self.timing)
        self._tables, self._noise_box = certificate.tables, _OUTWARD * problem.noise
        edges = _OUTWARD * np.transpose(certificate.grid.ranges)
        self._grid_edges = np.where(problem.periods > 0, math.inf, edges)
        self._limits = problem.limits if np.isfinite(problem.limits).any() else None
        self._chooser = Chooser(
            certificate, self._landing, self.timing, self.hysteresis, self.fallback
        )
        low, high = problem.input_ranges.T
        self._odd_fallback = bool(((self.fallback < low) | (self.fallback > high)).any())
        self._never_proved = self._why_never_proved()
        self.log = CommandLog(problem)
        self.audit = LiveAudit(problem, self._landing, self.log)
        self.reset()
        self._rehearse()
        self.reset()

    @property
    def watch(self) -> LiveAudit:
        """Another name for `audit`, which released programs may use."""
        return self.audit

    def _rehearse(self) -> None:
        """Compile now, also for the rare paths: the first fault must not wait for the compiler."""
        grid = self.certificate.grid
        for state in (grid.lower, grid.lower, grid.lower - grid.widths):
            self.step(state, self.fallback)
        self._lowest_value(self.box_round(grid.lower))

    def _lowest_value(self, box: Array) -> float:
        return lowest_value(self._tables, box, np.empty(self._n))

    def _why_never_proved(self) -> str:
        certificate, problem = self.certificate, self.certificate.problem
        if certificate.why_no_filter:
            return f"this certificate cannot filter: {certificate.why_no_filter}"
        if not certificate.proved:
            return "the certificate is unproved" + (
                f": {certificate.why_unproved}" if certificate.proof else ""
            )
        if self._landing.is_empty or any(
            (u.timeout or math.inf) < self.period for u in problem.inputs
        ):
            return "this timing cannot be held"
        return ""

    def reset(self) -> None:
        """Forget all, as at the start of a new run. The fallback is taken to be in flight."""
        self.restart()
        self.audit.reset()

    def restart(self) -> None:
        """As `reset`, but a mismatch stands."""
        self._chooser.reset()
        self._time, self._measured = -math.inf, math.nan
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
            now: the time in seconds. Without it, the commands in flight are taken to be a period
                apart, and a late step cannot be noticed.
            doubt: by how many seconds the time of the measurement may be off.
            record: note the estimate in `audit`, and the command in `log`. A caller that turns this
                off must do both itself, as the monitor does, or the guarantee is void.

        Raises:
            InputError: an argument has the wrong shape, or `now` is not finite. NaN in the
                estimate or the command raises nothing, and gives the fallback.
        """
        state = _vector(estimate, self._n, "estimate")
        wanted = _vector(nominal, self._m, "nominal command")
        if now is not None and not math.isfinite(now):
            raise InputError(f"the time is {now}. Give it in seconds, or leave it out.")
        time = max(self._time, 0.0) + self.period if now is None else float(now)
        if time < self._time:
            self.restart()
        reading = self._reading(state, age, abs(doubt))
        if not record:
            return self._decide(time, reading, wanted)
        self._audit_reading(time, reading, untimed=now is None)
        decision = self._decide(time, reading, wanted)
        self.log.add(time, decision.command, decision.fault and self._odd_fallback)
        return decision

    def _reading(self, state: Array, age: float | Array, doubt: float) -> _Reading:
        if isinstance(age, float | int):
            return _Reading(self.box_round(state, doubt), abs(float(age)), abs(float(age)))
        ages = np.abs(np.broadcast_to(age, self._n))
        youngest, oldest = float(ages.min()), float(ages.max())
        lags = ages - youngest if math.isfinite(oldest) else 0.0
        return _Reading(self.box_round(state, lags + doubt), youngest, oldest)

    def _audit_reading(self, time: float, reading: _Reading, untimed: bool) -> None:
        """Check a measurement against the bounds, unless it is the last one again."""
        measured = time - reading.youngest
        is_repeat = abs(measured - self._measured) <= _ROUNDING
        if math.isfinite(measured + reading.box.sum()) and not is_repeat:
            self._measured = measured
            self.audit.measure(measured, reading.box)
            self.audit.check(time, 0.0, self.period + self.timing.jitter, untimed)

    def box_round(self, state: Array, lags: Array | float = 0.0) -> Array:
        """Return the (2, n) box of true states, some seconds after each was measured."""
        if isinstance(lags, float) and not lags:
            return state + self._noise_box
        return state + self._noise_box + _OUTWARD * self._tables.max_rate * lags

    def _decide(self, time: float, reading: _Reading, nominal: Array) -> Decision:
        (box, youngest, oldest), chooser, audit = reading, self._chooser, self.audit
        if self.log.is_empty:
            self.log.add(time - chooser.latency - self.period, self.fallback, self._odd_fallback)
        late = time - self._time > self.period + _ROUNDING and self._time > -math.inf
        old = not oldest <= self.timing.max_age + _ROUNDING
        self._time = time
        chooser.has_backup &= not (late or old or audit.mismatch)
        if not math.isfinite(oldest + box.sum()):
            return self._fault(_BAD_STATE, -2 * self._tables.depth, self.fallback)
        if (_OUTWARD * box[::-1] > self._grid_edges).any():  # even its near side is beyond an edge
            centre, certificate = box.mean(axis=0), self.certificate
            return self._fault(
                _OFF_GRID, certificate.value(centre), certificate.safe_control(centre)
            )

        box = box if self._limits is None else np.clip(box, *self._limits)
        commands, usable = self.log.view(0.0, self.timing.jitter), math.isfinite(nominal.sum())
        if audit.wild and audit.box is not None and np.isfinite(audit.box).all():
            choice = chooser.choose(
                commands, min(audit.time, time), time, audit.box, chooser.backup.copy()
            )
            # The reading may yet be true, so the value allows for it too.
            doubt = self._lowest_value(box)
            change = Change.NONE if (choice.command == nominal).all() else Change.RIDING
            choice = choice._replace(change=change, value=min(choice.value, doubt))
        else:
            choice = chooser.choose(
                commands, time - youngest, time, box, nominal if usable else self.fallback
            )
            chooser.note(choice, nominal if usable else self.fallback)
        if not usable:
            return self._fault(_BAD_NOMINAL, choice.value, choice.safe_control)
        if self.pass_fallback and choice.change.value and (nominal == self.fallback).all():
            choice, chooser.has_backup = choice._replace(command=nominal, change=Change.NONE), False

        why_overridden = choice.change.value
        why_unproved = self._why_unproved(late, old or choice.too_wide, choice.value)
        return Decision(
            command=choice.command,
            value=choice.value,
            safe_control=choice.safe_control,
            overridden=bool(why_overridden),
            reason="; ".join(filter(None, (why_overridden, why_unproved))),
            clamped=choice.change is Change.CLAMPED,
            proved=not why_unproved,
            why_overridden=why_overridden,
            why_unproved=why_unproved,
        )

    def _why_unproved(self, late: bool, old: bool, value: float) -> str:
        if self._never_proved or self.audit.mismatch:
            return self._never_proved or self.audit.mismatch
        if self.audit.wild:
            return f"a wild reading of {self.audit.wild}, which the bounds rule out, was left out"
        if late:
            return f"this step came late, over {self.period:g} s after the one before"
        if old:
            return f"the estimate is too old: max_age is {self.timing.max_age:g} s"
        if not self._chooser.has_backup:
            return "no escape is known " + ("yet" if value >= 0 else "outside the safe set")
        return ""

    def drop_escape(self) -> None:
        """Note that the robot was told something else, so that the stored escape is void."""
        self._chooser.has_backup = False

    def shift(self, seconds: float) -> None:
        """Move every time that is held, to follow a step of the clock."""
        self._time += seconds
        self.log.shift(seconds)
        self.audit.shift(seconds)

    def _fault(self, reason: str, value: float, safe_control: Array) -> Decision:
        self._chooser.has_backup, self._chooser.engaged = False, True
        return Decision(
            self.fallback.copy(),
            float(value),
            safe_control.copy(),
            overridden=True,
            reason=reason,
            fault=True,
            why_overridden=reason,
            why_unproved=reason,
        )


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
