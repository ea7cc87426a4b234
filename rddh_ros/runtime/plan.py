"""The plan that backs a command. docs/method.md has the argument, under "Filtering"."""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.certificate import GridCertificate
from rddh_ros.problem import Timing
from rddh_ros.proof.checker.base.filter_set import MOST_STEPS, FilterSet
from rddh_ros.proof.search.guide import advice_at_worst
from rddh_ros.proof.search.holding import first_escape, new_tube
from rddh_ros.proof.search.motion import STEP_COST, new_motion
from rddh_ros.runtime.estimate import Forecast
from rddh_ros.support.arrays import HIGH, LOW, OUTWARD, Array
from rddh_ros.support.compiled import kernel

CLOCK_ROUNDING = 1e-6  # seconds; a clock that counts from 1970 is no finer as a float
_BUDGET_PER_SECOND = 40_000  # box steps per second of the period; each takes under a microsecond


class Plan(NamedTuple):
    """A command, then a backup that is held until the robot lands in the filter's set or stops.

    Attributes:
        safe_from: the time from which this plan, and those before it, keep the robot safe. It is
            infinite if the plan rests on a guess.
        begins: the time at which the command can first act.
        start: (2, n) a box that holds the state at that time.
        command, backup: (m,) the input that is sent now, and the one that is held afterwards.
        others: (2, m) a box round the inputs that may act in the backup's place, during the lead.
        lead: the seconds after which only the backup acts.
        ends: (S,) the seconds after `begins` at which each of the plan's steps ends. The last is
            infinite if the plan ends at rest.
        tube: (S, 2, n) holds the state throughout each step.
    """

    safe_from: float
    begins: float
    start: Array
    command: Array
    backup: Array
    others: Array
    lead: float
    ends: Array
    tube: Array

    @property
    def is_guess(self) -> bool:
        """Whether its timing is in doubt, so that it proves nothing."""
        return self.safe_from == math.inf

    @property
    def ends_at_rest(self) -> bool:
        return self.ends[-1] == math.inf

    def narrow(self, forecast: Forecast, periods: Array) -> tuple[Array, Array] | None:
        """Return the part of a forecast's box that lies in the plan's, and the plan's own box.

        Return None if the plan has run out, or if the two do not meet.
        """
        seconds, both = forecast.acts - self.begins - CLOCK_ROUNDING, forecast.box.copy()
        index = _intersect(self.ends, self.tube, seconds, periods, both)
        return None if index is None else (both, self.tube[index])

    def caught_up(self, forecast: Forecast, periods: Array) -> "Plan":
        """Delay the plan until it meets the forecast: less time may have passed than assumed."""
        plan = self
        for end in self.ends[self.ends < forecast.acts - self.begins][::-1].tolist():
            if plan.narrow(forecast, periods) is not None:
                break
            plan = self._replace(begins=forecast.acts - end)
        return plan


def is_proved(plan: Plan | None, forecast: Forecast, periods: Array) -> bool:
    """Whether a plan keeps the robot safe from now on, which `Decision.proved` requires."""
    if plan is None or forecast.now < plan.safe_from - CLOCK_ROUNDING:
        return False
    return plan.narrow(forecast, periods) is not None


class Planner:
    """Makes the plans of one step after another, each step within a budget.

    Attributes:
        known: (2, n) the forecast's box, narrowed by `previous`.
        previous: the plan of the step before if it is still valid, or else None.
    """

    def __init__(self, certificate: GridCertificate, filter_set: FilterSet, timing: Timing) -> None:
        problem = certificate.problem
        self._problem, self._set = problem, filter_set
        prover, self._periods = certificate.filter_sets.prover, problem.periods
        self.setting = prover.setting(filter_set, timing)
        self._setting_of_cells = prover.setting(filter_set, filter_set.timing)
        self._period, self._overlap = timing.period, timing.overlap(problem)
        self._latency, self._settles = timing.latency(problem), timing.settles(problem)
        self._budget = int(min(max(_BUDGET_PER_SECOND * timing.period, 600), 6000))
        self._motion = new_motion(len(problem.states), len(problem.inputs))
        self._tube = new_tube(len(problem.states), len(problem.inputs))
        self.previous: Plan | None = None

    def begin(self, forecast: Forecast, previous: Plan | None) -> None:
        """Start a step with a full budget, and narrow its forecast by the previous plan."""
        self._forecast, self._motion.span.scanned[0] = forecast, 0
        self._safe_from = forecast.now if forecast.stays_allowed else forecast.acts
        narrowed = previous.narrow(forecast, self._periods) if previous else None
        if previous and narrowed:
            self.previous, (self.known, self._planned) = previous, narrowed
            self._safe_from = min(previous.safe_from, self._safe_from)
        else:
            self.previous, self.known, self._planned = None, forecast.box, forecast.box

    def rehearse(self) -> None:
        """Call each kernel once, so that it is loaded before it is needed."""
        box, command = self._forecast.box, self._forecast.safe_control
        self.escape(box, command)
        self.advised()
        _intersect(self._tube.ends[:0], self._tube.boxes[:0], 0.0, self._periods, box)

    def advised(self) -> Array:
        """Return the recorded input that is the safe control, at the worst corner of the box."""
        candidate = advice_at_worst(self.setting.guide, self._forecast.box)
        return self.setting.dynamics.table.inputs[candidate]

    def escape(
        self,
        start: Array,
        command: Array,
        backups: Array | None = None,
        caution: float = 1.0,
        share: float = 1.0,
        prune_hopeless: bool = True,
    ) -> Plan | None:
        """Return a plan for a command, with the first of (K, m) backups that escapes.

        Args:
            start: (2, n) a box that holds the state.
            command: (m,) the input that acts first.
            backups: (K, m) the inputs to try after it. If None, the command is its own backup.
            caution: the factor by which the period is stretched.
            share: give up once the step as a whole has spent this share of its budget.
            prune_hopeless: also give up where the solver's values show no prospect of an escape.
        """
        forecast, lead = self._forecast, self._overlap
        if backups is None:
            backups = command[None]
        else:
            lead += caution * self._period
        # After inexact commands, the padding can be relied on only once they have been replaced.
        settling = lead + self._latency if self._settles or not forecast.is_exact else 0.0
        found = first_escape(
            self.setting,
            self._motion,
            self._tube,
            start,
            command,
            backups,
            forecast.in_flight,
            lead,
            settling,
            int(share * self._budget),
            prune_hopeless,
        )
        return None if found is None else self._plan(start, command, backups[found], lead)

    def lasting(self) -> Plan | None:
        """Return the previous plan if it cannot run out before the next step, or else None."""
        plan, next_step = self.previous, self._forecast.acts + self._period + CLOCK_ROUNDING
        return plan if plan and next_step < plan.begins + plan.ends[-1] else None

    def remembered(self) -> Plan | None:
        """Return a proved cell's plan, or else the rest of the previous plan, or None.

        Once the previous plan has landed, the centre of the known box, clamped into the plan's box
        shrunk by the padding, lies in a proved cell. That is step 3 of the argument.
        """
        known, planned, padding = self.known, self._planned, self._set.padding
        if not np.isfinite(known).all():
            return self.lasting()
        middle = planned.mean(axis=0)
        shrunk = (
            np.minimum(planned[LOW] + padding, middle),
            np.maximum(planned[HIGH] - padding, middle),
        )
        centre = np.mean(known, axis=0)
        offset = np.zeros_like(centre)
        # Bring periodic states onto the same turn as the plan's box.
        turns = np.round(np.divide(middle - centre, self._periods, offset, where=self._periods > 0))
        known, centre = known + turns * self._periods, centre + turns * self._periods
        for candidate in (np.clip(centre, *shrunk), centre):
            if plan := self._escape_of_cell(candidate, known):
                return plan
        # A box that fits the padding finds no cell only if the plan has not landed yet.
        fits = (np.ptp(self._forecast.box, axis=0) <= 2 * padding).all()
        return self.previous if fits else self.lasting()

    def _escape_of_cell(self, centre: Array, box: Array) -> Plan | None:
        """Replay the stored escape of the cell at `centre`, if the padded cell contains `box`."""
        setting, cells, problem = self._setting_of_cells, self._set, self._problem
        lattice = setting.lattice
        if cells.steps.size == 1:
            return None
        index = np.floor((centre - lattice.grid.lower) / lattice.grid.spacing)
        index = np.where(lattice.grid.period, index, np.clip(index, 0, lattice.grid.cells - 1))
        cell = tuple((index % lattice.grid.cells).astype(int))
        turns = index // lattice.grid.cells * self._periods
        start = cells.start_of(np.array([cell]), problem)[0]
        inside = (start[LOW] <= box[LOW] - turns).all() and (box[HIGH] - turns <= start[HIGH]).all()
        if not (cells.steps[cell] and inside):
            return None
        backup = setting.dynamics.table.inputs[cells.inputs[cell]]
        lead, settling = cells.lead_and_settling(problem)
        inputs = backup, backup[None], problem.input_ranges.T.copy()
        budget = self._motion.span.scanned[0] // STEP_COST + MOST_STEPS  # it is never cut short
        work = setting, self._motion, self._tube
        found = first_escape(*work, start, *inputs, lead, settling, budget, False)
        return None if found is None else self._plan(start, backup, backup, lead)

    def _plan(self, start: Array, command: Array, backup: Array, lead: float) -> Plan:
        """Copy the escape that was just found out of the work space, as a plan."""
        tube, count, acts = self._tube, self._tube.count[0], self._forecast.acts
        ends, boxes = tube.ends[:count].copy(), tube.boxes[:count].copy()
        others = tube.others.copy()
        safe_from, box = self._safe_from, self._forecast.box
        # After a guess, only a plan that starts from all of the forecast's box is proved.
        is_guess = self.previous is not None and self.previous.is_guess
        if is_guess and not (OUTWARD * start >= OUTWARD * box).all():
            safe_from = math.inf
        return Plan(safe_from, acts, start, command, backup, others, lead, ends, boxes)


@kernel()
def _intersect(ends: Array, tube: Array, seconds: float, periods: Array, box: Array) -> int | None:
    """Narrow a box to a tube's box at some time. Return that box's index, or None if they miss."""
    index = int(np.searchsorted(ends, seconds))
    if index == len(ends):
        return None
    for c in range(box.shape[1]):
        low, high, period = tube[index, LOW, c], tube[index, HIGH, c], periods[c]
        if 0 < period < high - low + box[HIGH, c] - box[LOW, c]:
            continue  # the two may meet on both sides of the circle
        offset = (box[LOW, c] + box[HIGH, c] - low - high) / 2
        shift = period * np.rint(offset / period) if period else 0.0
        box[LOW, c], box[HIGH, c] = max(box[LOW, c], low + shift), min(box[HIGH, c], high + shift)
        if not box[LOW, c] <= box[HIGH, c]:
            return None
    return index
