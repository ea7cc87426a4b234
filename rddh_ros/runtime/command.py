"""Finds the command nearest the nominal one that a plan backs."""

from collections.abc import Callable
from enum import Enum
from operator import le
from typing import NamedTuple

import numpy as np

from rddh_ros.certificate import GridCertificate
from rddh_ros.proof.checker.base.filter_set import FilterSet
from rddh_ros.runtime.estimate import Forecast
from rddh_ros.runtime.plan import Plan, Planner
from rddh_ros.runtime.recovery import Recovery
from rddh_ros.support.arrays import OUTWARD, Array

_BISECTIONS = 7
_LEVELS_TRIED = 8  # candidate inputs, where the values between them cannot be sent or bounded
_EASING = 4.0  # with a hysteresis of 1, a correction fades over about this many steps
_RESERVE = 0.25  # of the noise: a robot stops this much early, to have room to move off again


class Change(Enum):
    """What became of the nominal command, and why."""

    NONE = ""
    CLAMPED = "the nominal command is beyond its range, and is clamped"
    CORRECTED = "the nominal command could leave the safe set, and is corrected"
    ESCAPING = "at the edge of the safe set, so the escape steers"
    STOPPED = "at the edge of the safe set or outside it, so only what goes no deeper passes"
    STEERED = "at the edge of the safe set or outside it, so the safe control steers"
    SLOWED = "a scan shows something in the way"
    FOLLOWING_PLAN = "the latest reading is wild, so the stored escape is followed"


class Choice(NamedTuple):
    """A command, with the plan that backs it if there is one."""

    command: Array
    change: Change
    plan: Plan | None


class Commander:
    """Passes a command that has a plan, and corrects one that has none.

    If no command at all has a plan, `Recovery` chooses an unproved one.

    Args:
        certificate, filter_set: give the bounds, and the cells that plans may land in.
        planner, recovery: make the plans, and the commands without one.
        hysteresis: the share by which the noise and the period grow while the filter is engaged.
        fallback: (m,) the command when nothing can be checked.
    """

    def __init__(
        self,
        certificate: GridCertificate,
        filter_set: FilterSet,
        planner: Planner,
        recovery: Recovery,
        hysteresis: float,
        fallback: Array,
    ) -> None:
        problem, table = certificate.problem, planner.setting.dynamics.table
        self._planner, self._recovery, self._table = planner, recovery, table
        self._stop, self._slows, self._fallback = recovery.stop, recovery.slows, fallback.tolist()
        if self._stop is None and filter_set.stops:  # only the data show that zero is a stop
            self._stop = np.zeros(len(fallback))
        prefers_stop = filter_set.stops or self._slows or bool(problem.safety.scans)
        self._only_stops = self._stop is not None and prefers_stop
        self._held, self._is_empty = table.inputs[planner.setting.guide.held], filter_set.is_empty
        self._range, self._hysteresis = problem.input_ranges.T, hysteresis
        (self._least, self._most), self._noise = self._range.tolist(), OUTWARD * problem.noise
        self._problem, self._has_values = problem, any(u.values for u in problem.inputs)
        self._reserve = self._noise * _RESERVE * self._only_stops
        self.reset()

    def reset(self) -> None:
        """Disengage, as if the last nominal command had passed unchanged."""
        self._correction: Array | None = None

    def choose(self, forecast: Forecast, previous: Plan | None, nominal: Array) -> Choice:
        """Decide on a finite nominal command, given the plan of the step before."""
        wanted, unchanged = self.in_range(nominal)
        self._planner.begin(forecast, previous)
        is_fallback = nominal.tolist() == self._fallback
        plan = None if self._is_empty else self._plan_unchanged(forecast, wanted, is_fallback)
        if plan:
            self._correction = None
            return Choice(wanted, unchanged, plan)
        anchor = None if self._is_empty else self._find_anchor(forecast, wanted)
        if anchor:
            plan = self._nearest(forecast, anchor, wanted)
            command = anchor.backup if plan is anchor else plan.command
            change = Change.ESCAPING if plan is anchor else Change.CORRECTED
        elif self._is_empty and self._keeps_its_value(forecast, wanted):
            command, change = wanted, unchanged
        else:
            command, steers = self._recovery.command(forecast, wanted, is_fallback)
            command = self._problem.nearest_permitted(command) if self._has_values else command
            change = Change.STEERED if steers else Change.STOPPED
        passes = command.tolist() == wanted.tolist()
        self._correction = None if passes else command - wanted
        return Choice(command.copy(), unchanged if passes else change, plan)

    def in_range(self, nominal: Array) -> tuple[Array, Change]:
        """Return the nearest command in range, and whether that counts as a change."""
        given = nominal.tolist()
        if not self._has_values and all(map(le, self._least + given, given + self._most)):
            return nominal.copy(), Change.NONE
        clamped = self._problem.nearest_permitted(nominal)
        # A limit that a 32-bit message has rounded outward is not worth a flag.
        if (np.abs(clamped - nominal) <= 1e-7 * np.abs(nominal)).all():
            return clamped, Change.NONE
        # Clamping one input alone would leave the arc.
        if self._slows and self._stop is not None and not self._has_values:
            moves = nominal != self._stop
            share = ((clamped - self._stop)[moves] / (nominal - self._stop)[moves]).min()
            clamped = np.clip(self._stop + share * (nominal - self._stop), *self._range)
        return clamped, Change.CLAMPED

    def _with_caution(self, forecast: Forecast) -> tuple[Array, float]:
        """Return the box and the factor on the period with which the nominal command must pass.

        Both are larger while a correction is in force. That is the filter's hysteresis.
        """
        if self._correction is None:
            return (forecast.box + self._reserve if self._only_stops else forecast.box), 1.0
        return forecast.box + self._reserve + self._hysteresis * self._noise, 1.0 + self._hysteresis

    def _keeps_its_value(self, forecast: Forecast, wanted: Array) -> bool:
        """Whether the safety value stays at 0 or more. An empty filter set has no other test."""
        box, caution = self._with_caution(forecast)
        return min(forecast.value, self._recovery.values_after(box, wanted[None], caution)[0]) >= 0

    def _plan_unchanged(self, forecast: Forecast, wanted: Array, is_fallback: bool) -> Plan | None:
        """Return a plan for the wanted command as it is, or None.

        This spends up to half the step's budget, and tries the gentlest backups first.
        """
        planner, stop = self._planner, self._stop
        # A fallback that is safe passes, engaged or not, and also outside the safe set.
        if is_fallback and (
            plan := planner.escape(forecast.box, wanted, share=0.5, prune_hopeless=False)
        ):
            return plan
        box, caution = self._with_caution(forecast)
        if self._only_stops and stop is not None:
            return planner.escape(box, wanted, stop[None], caution, share=0.5)
        if plan := None if is_fallback else planner.escape(box, wanted, None, caution, share=0.25):
            return plan
        advised = planner.advised()
        # With several inputs, each row is the safe control with one input left as it is wanted.
        left_alone = np.eye(len(wanted))[: len(wanted) * (len(wanted) > 1)]
        partly_advised = np.where(left_alone, wanted, advised)
        last_backup = [planner.previous.backup] if planner.previous else []
        backups = np.array([*partly_advised, *last_backup, advised, *self._held])
        return planner.escape(box, wanted, backups, caution, share=0.5)

    def _find_anchor(self, forecast: Forecast, wanted: Array) -> Plan | None:
        """Return a plan whose backup can be sent now, for a correction to start from; or None.

        In order, this tries the stop, the previous plan if its backup leaves some inputs as wanted,
        the safe control, a cell's plan or the rest of the previous one, and the inputs worth
        holding.
        """
        planner, stop, box = self._planner, self._stop, forecast.box
        if stop is not None:
            if plan := planner.escape(box, stop, share=0.75, prune_hopeless=False):
                return plan
            previous = planner.previous
            if previous and previous.ends_at_rest and (previous.backup == stop).all():
                return previous
            if self._slows:
                return None
        if (lasting := planner.lasting()) and 0 < np.sum(lasting.backup == wanted) < len(wanted):
            return lasting
        plan = planner.escape(box, planner.advised(), share=0.75) or planner.remembered()
        attempts = (planner.escape(planner.known, backup) for backup in self._held)
        return plan or next(filter(None, attempts), None)

    def _nearest(self, forecast: Forecast, anchor: Plan, wanted: Array) -> Plan:
        """Go from the anchor's backup toward the wanted command, for as long as a plan follows.

        This tries the goal, then the goal in one input at a time, and then bisects. It returns the
        anchor itself if no nearer command has a plan.
        """
        planner, start, goal = self._planner, forecast.box + self._reserve, self._eased_goal(wanted)
        if self._stop is not None and (anchor.backup == self._stop).all():
            goal = self._between_stop_and(wanted, goal, self._stop)
            # The previous plan narrows the box. That may show that the robot can move off, even
            # where its latest estimate alone is inside the margin.
            recovery = self._recovery
            if recovery.stop is not None and recovery.goes_no_deeper(forecast.box, wanted):
                start, goal = planner.known, wanted

        def attempt(command: Array) -> Plan | None:
            return planner.escape(start, command, best.backup[None], prune_hopeless=False)

        best, safe = anchor, anchor.backup
        if self._has_values or not self._table.between_inputs:
            return self._nearest_level(attempt, safe, goal) or anchor
        if plan := attempt(goal):
            return plan
        if len(goal) > 1 and not self._slows:
            for is_restored in np.eye(len(goal), dtype=bool):
                restored, plan = np.where(is_restored, goal, safe), None
                # If the command can be its own backup, later steps leave this input alone too.
                if not self._only_stops:
                    plan = planner.escape(start, restored, prune_hopeless=False)
                if plan := plan or attempt(restored):
                    best, safe = plan, restored
        for _ in range(_BISECTIONS):
            middle = (safe + goal) / 2
            if plan := attempt(middle):
                best, safe = plan, middle
            else:
                goal = middle
        return best

    def _eased_goal(self, wanted: Array) -> Array:
        """Add part of the last correction, which fades slowly so that noise causes no chatter."""
        if self._correction is None or self._has_values:
            return wanted
        kept = 1 - 1 / (1 + _EASING * self._hysteresis)
        return np.clip(wanted + kept * self._correction, *self._range)

    def _between_stop_and(self, wanted: Array, command: Array, stop: Array) -> Array:
        """Project a command to between the stop and the wanted one; for `slow`, onto their line."""
        way = wanted - stop
        if self._slows and way.any():
            return stop + np.clip((command - stop) @ way / (way @ way), 0, 1) * way
        return np.clip(command, np.minimum(stop, wanted), np.maximum(stop, wanted))

    def _nearest_level(
        self, attempt: Callable[[Array], Plan | None], safe: Array, goal: Array
    ) -> Plan | None:
        """Return a plan for the candidate input nearest the goal, if that is nearer than `safe`."""
        levels, widths = self._table.inputs, self._table.input_widths
        distances = (((levels - goal) / widths) ** 2).sum(axis=1)
        nearer = np.flatnonzero(distances < (((safe - goal) / widths) ** 2).sum())
        tried = list(levels[nearer[np.argsort(distances[nearer])[:_LEVELS_TRIED]]])
        if self._stop is not None and (safe == self._stop).all():
            tried = [u for u in tried if np.allclose(self._between_stop_and(goal, u, safe), u)]
        return next(filter(None, map(attempt, tried)), None)
