"""Checks the filter's set, and any plan that lands in it, without the solver or the search.

A filter that has a plan always finds the next before the first runs out, if these conditions hold:

1. The padding is as wide as the filter's box can be, anywhere in the region.
2. From every cell with its padding, the escape keeps its whole box inside the constraint and the
   region, whichever command was in flight.
3. That escape ends at rest, or else for a whole period its box, shrunk by the padding, lies in
   cells of the set.
"""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.errors import ProofError
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.proof.checker.base.filter_set import FilterSet
from rddh_ros.proof.checker.base.padding import padding_needed
from rddh_ros.proof.checker.base.seal import seal_of
from rddh_ros.proof.checker.base.walls import ROUNDING, magnitudes, walls_of
from rddh_ros.proof.checker.flow import FlowUnderAnyOf
from rddh_ros.proof.checker.safe_set import require
from rddh_ros.proof.checker.sets import CellSet, Constraint
from rddh_ros.support.arrays import HIGH, LOW, OUTWARD, Array
from rddh_ros.support.threads import map_in_threads

_CELLS_AT_ONCE = 2**14


class Escape(NamedTuple):
    """The inputs and the times of an escape.

    Attributes:
        backup: (m,) the input that is held.
        others: (2, m) a box of inputs that may act in place of the backup during the lead.
        lead: the seconds after which only the backup acts.
        settling: the seconds before which no landing counts.
        period: for how many seconds the box must stay landed.
    """

    backup: Array
    others: Array
    lead: float
    settling: float
    period: float


class FilterChecker:
    """Checks one set of the filter. `allowed` are the cells inside a Python constraint, if any."""

    def __init__(
        self, problem: Problem, envelope: Envelope, allowed: Array | None, filter_set: FilterSet
    ) -> None:
        if seal_of(problem, envelope, allowed) != filter_set.seal:
            raise ProofError("its problem or its velocity bounds were changed after it was proved.")
        self._problem, self._envelope, self._set = problem, envelope, filter_set
        self._flow = FlowUnderAnyOf(problem, envelope, ROUNDING * magnitudes(problem))
        self._growth = self._flow.growth(np.array([filter_set.step]))
        steps = np.array([filter_set.step, filter_set.prediction_step])
        if not (np.isfinite(self._flow.growth(steps)).all() and (steps > 0).all()):
            raise ProofError("a step is too long for the Lipschitz bounds, or takes no time.")
        walls = np.clip(filter_set.region, *walls_of(problem))
        self._constraint = Constraint(problem, walls, allowed)
        self._cells = CellSet(grid_of(problem), filter_set.steps > 0)

    def check_cells(self) -> None:
        """Check the three conditions above, and raise `ProofError` with the first failure."""
        problem, cells, timing = self._problem, self._set, self._set.timing
        arguments = timing, cells.prediction_step, cells.region, cells.padding
        needed = padding_needed(problem, self._envelope, *arguments)
        if cells.steps.any() and not (needed <= cells.padding).all():
            raise ProofError("its padding is narrower than the filter's box can be.")
        times, parts = (*cells.lead_and_settling(problem), timing.period), []
        for listed in np.unique(cells.inputs[cells.steps > 0]):
            escape = Escape(self._envelope.inputs[listed], problem.input_ranges.T, *times)
            own = np.argwhere((cells.steps > 0) & (cells.inputs == listed))
            parts += [
                (escape, each) for each in np.array_split(own, 1 + len(own) // _CELLS_AT_ONCE)
            ]

        def check(part: tuple[Escape, Array]) -> None:
            escape, own = part
            steps = cells.steps[tuple(own.T)].astype(int) + math.ceil(escape.lead / cells.step)
            self.check_escapes(cells.start_of(own, problem), escape, steps)

        list(map_in_threads(check, parts))

    def check_escapes(self, starts: Array, escape: Escape, steps: Array) -> None:
        """Check that an escape from (N, 2, n) boxes stays safe, and lands or comes to rest.

        The (N,) `steps` include the steps of the lead.
        """
        flow, lead_steps = self._flow, math.ceil(escape.lead / self._set.step)
        backup = np.array([escape.backup, escape.backup])
        if not self._problem.permits(backup):
            raise ProofError("an input is beyond its range.")
        boxes, seconds = flow.within_limits(starts), 0.0
        rates = np.zeros(boxes.shape)
        landed_since = np.full(len(boxes), np.inf)
        for count in range(steps.max()):
            leading = count < lead_steps
            length = escape.lead / lead_steps if leading else self._set.step
            acting = np.array([backup, escape.others] if leading else [backup])
            inputs = np.broadcast_to(acting, (len(boxes), *acting.shape))
            if count in (0, lead_steps):
                rates = flow.rates(boxes, inputs)
            lengths = np.full(len(boxes), length)
            rates = flow.rates_in_step(boxes, rates, inputs, lengths, self._growth)
            after = flow.within_limits(boxes + flow.travel(rates, lengths))
            swept = OUTWARD * np.maximum(OUTWARD * boxes, OUTWARD * after)
            is_ordered = (after[:, LOW] <= after[:, HIGH]).all(axis=1)
            is_safe = is_ordered & self._constraint.contains(swept)
            require(self._problem, is_safe, starts, "may leave the constraint")

            has_landed = self._cells.contains(self._shrunk(swept)) & (seconds >= escape.settling)
            landed_since = np.where(has_landed, np.minimum(landed_since, seconds), np.inf)
            seconds, ending = seconds + length, steps == count + 1
            done = seconds - landed_since[ending] >= escape.period * (1 - 1e-9)
            if not leading:
                done |= self._rests(after[ending], rates[ending], escape.backup)
            require(self._problem, done, starts[ending], "ends on states that are not proved")
            starts, steps, boxes = starts[~ending], steps[~ending], after[~ending]
            rates, landed_since = rates[~ending], landed_since[~ending]

    def _shrunk(self, boxes: Array) -> Array:
        """Shrink boxes by the padding on each side, but no further than to their middle."""
        middle = boxes.mean(axis=1, keepdims=True)
        return OUTWARD * np.maximum(OUTWARD * boxes - self._set.padding, OUTWARD * middle)

    def _rests(self, boxes: Array, rates: Array, backup: Array) -> Array:
        """Return (N,) whether boxes are invariant, or coast to rest inside the constraint."""
        rests = self._flow.holds(boxes, rates)
        for listed in np.flatnonzero((self._envelope.inputs == backup).all(axis=1))[:1]:
            coasts, way = self._flow.coasting(boxes, np.full(len(boxes), listed))
            rests[coasts] |= self._constraint.contains(way[coasts])
        return rests
