"""The passes that prove cells of one lattice: for ever, for a time, or until a target."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from rddh_ros.bounds.boxes.velocity import tabulate
from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.problem import Problem
from rddh_ros.proof.checker.base.escapes import Escapes
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.proof.checker.base.walls import ROUNDING, magnitudes
from rddh_ros.proof.search.cell_escapes import (
    ASSUMED,
    FAILED,
    FINISHED,
    HOLDS,
    MOST_LEGS,
    PROVED,
    TOP_MARK,
    Attempts,
    Rules,
    drop_lost_landings,
    new_attempts,
    search,
)
from rddh_ros.proof.search.geometry import Lattice, Regions, lattice_of
from rddh_ros.proof.search.guide import Guide
from rddh_ros.proof.search.motion import (
    STEP_COST,
    Dynamics,
    Motion,
    growth_of,
    longest_step,
    new_motion,
)
from rddh_ros.proof.search.triage import LARGE_PASS, Triage, triage
from rddh_ros.support.arrays import Array
from rddh_ros.support.threads import in_threads

_CELLS_AT_ONCE, _CELLS_IN_A_BATCH = 2**14, 2**19
_CACHED_MOVES = 2**14
_TIME_LEVELS = 128
_SLACK = 1e-6  # the share by which times are rounded toward safety


def dynamics_of(problem: Problem, envelope: Envelope, velocities: Envelope) -> Dynamics:
    """Return the velocity bounds, with step durations spaced geometrically round a cell's crossing.

    `velocities` is the envelope with the known rates added.
    """
    lipschitz, speeds = problem.lipschitz, np.maximum(velocities.speeds, 1e-30)
    crossing = (np.array([state.spacing for state in problem.states]) / speeds).min()
    longest = min(2.0**12 * crossing, longest_step(lipschitz))
    if problem.safety.horizon:  # so that steps can end on the horizon
        horizon = problem.safety.horizon * (1 + 2 * _SLACK)
        longest = horizon / 2 ** max(math.ceil(math.log2(horizon / longest)), 4)
    durations = longest * 2 ** (np.arange(-47, 1) / 2)
    rest = resting_inputs(problem, envelope.inputs)
    return Dynamics(
        table=tabulate(envelope, problem),
        rounding=ROUNDING * magnitudes(problem),
        **stepping(problem, durations),
        varies=np.count_nonzero(lipschitz, axis=1) > 0,
        shifts=problem.shifts,
        limits=problem.limits,
        rests=rest.rests,
        rest_reach=rest.reach,
        rest_travel=rest.travel,
    )


def stepping(problem: Problem, durations: Array) -> dict[str, Any]:
    """Return the fields of `Dynamics` that depend on the (D,) durations of its steps."""
    growth = growth_of(problem.lipschitz, durations)
    roughness = (np.eye(len(problem.states)) + growth) @ problem.known.roughness
    return {"durations": durations, "growth": growth, "roughness": roughness}


def _drop_lost_landings(lattice: Lattice, rows: Array, found: Attempts) -> None:
    in_threads(lambda part: drop_lost_landings(lattice, rows[part], found), len(rows), least=8192)


class Passes:
    """Runs searches, counts their work, and keeps the escapes that stand.

    Attributes:
        escapes: all escapes that have been kept.
        work: the number of steps by which boxes have been moved so far.
        budget: the limit on `work`. A pass that reaches it keeps only what is proved by then.
    """

    def __init__(
        self,
        problem: Problem,
        dynamics: Dynamics,
        regions: Regions,
        guide: Guide,
        on_work: Callable[[int], object],
    ) -> None:
        self.problem, self.dynamics, self.regions, self.guide = problem, dynamics, regions, guide
        self.escapes: list[Escapes] = []
        self.work, self.budget, self._on_work = 0, math.inf, on_work

    def extend(self, marks: Array, cells: Array, depth: Array | None = None) -> Array:
        """Mark cells PROVED if they have an escape into proved cells. Return the cells that fail.

        With their `depth`, as `triage` takes it, unpromising cells may be left untried.
        """
        proved = np.zeros(len(cells), bool)
        for rows, found in self._batches(marks, self.rules(marks.shape, PROVED), cells, depth):
            proved[rows] = self._keep_for_ever(marks, cells[rows], found)
        return cells[~proved]

    def erode(self, marks: Array, cells: Array) -> Array:
        """Prove cells safe for ever, letting them rely on each other. Return the cells that fail.

        Assume that all the cells are safe, and drop each that has no escape. Then search again from
        every cell whose escape landed on a dropped cell, until nothing more is dropped.
        """
        flat = marks.reshape(-1)
        not_dropped = lattice_of(self.problem, np.ones_like(marks))
        rules = self.rules(marks.shape, ASSUMED)
        found = new_attempts(len(cells), marks.ndim)
        flat[cells] = ASSUMED
        rows = np.arange(len(cells))
        while len(rows) and self.work < self.budget:
            self._search(marks, rules, cells, rows, found)
            flat[cells[rows]] = np.minimum(found.ending[rows], PROVED)
            assumed = np.flatnonzero(found.ending == ASSUMED)
            not_dropped.marks[cells[rows]] = found.ending[rows] != FAILED
            _drop_lost_landings(not_dropped, assumed, found)
            not_dropped.marks[cells[rows]] = 1
            rows = assumed[found.ending[assumed] == FAILED]
            self.work += self.work_of_dropping(found, assumed)
        if len(rows):  # out of budget, so the assumption was never shown to hold
            found.ending[found.ending == ASSUMED] = FAILED
        return cells[~self._keep_for_ever(marks, cells, found)]

    def work_of_dropping(self, found: Attempts, rows: Array) -> int:
        """Return what it costs to look at where some escapes have landed, in steps of boxes."""
        return len(rows) // 8

    def outlast(
        self, marks: Array, cells: Array, seconds: float, depth: Array | None = None
    ) -> Array:
        """Prove cells safe for some seconds by one escape each. Return a mask of the failures."""
        rules = replace(
            self.rules(marks.shape, PROVED), enough=seconds * (1 + _SLACK), prune_hopeless=False
        )
        failed = np.ones(len(cells), bool)
        for rows, found in self._batches(marks, rules, cells, depth):
            self._keep_for_ever(marks, cells[rows], found)
            self._keep(marks.shape, 0.0, cells[rows], found, found.ending == FINISHED)
            failed[rows] = found.ending == FAILED
        return failed

    def relay(self, marks: Array, cells: Array, seconds: float, after: float) -> Array:
        """Return which cells can stay safe for `seconds`, and then land in marked cells.

        The marked cells must be known to stay safe for `after` seconds more.
        """
        earliest = seconds * (1 + _SLACK)
        rules = replace(self.rules(marks.shape, PROVED), earliest=earliest, prune_hopeless=False)
        found = self._attempt(marks, replace(rules, latest=2 * earliest), cells)
        self._keep(marks.shape, after, cells, found, found.ending == PROVED)
        self._keep(marks.shape, math.inf, cells, found, found.ending == HOLDS)
        return found.ending != FAILED

    def approach(self, seconds: Array, cells: Array) -> Array:
        """Return the seconds in which each cell reaches the target, or infinity if none is found.

        An escape ends in the target, or in cells whose own `seconds`, on the lattice, are known.
        The known times are rounded up to a few levels, since the checker builds a set per level.
        """
        horizon, known = self.problem.safety.horizon, np.isfinite(seconds)
        quantum = horizon / _TIME_LEVELS if horizon else float(seconds[known].max(initial=1e-9))
        levels = np.ceil(seconds.astype(float) / quantum)
        marks = np.where(known, TOP_MARK - np.maximum(levels, not horizon), 0).astype(np.uint8)
        rules = replace(self.rules(marks.shape, PROVED), reach=True)
        if horizon:
            rules = replace(rules, latest=horizon * (1 - _SLACK), quantum=quantum)
        found = self._attempt(marks, rules, cells)
        result = np.full(len(cells), math.inf)
        reached = found.ending != FAILED
        after = quantum * np.where(found.ending == PROVED, TOP_MARK - found.mark, 0)[reached]
        self._keep(marks.shape, after, cells, found, reached)
        result[reached] = self.escapes[-1].seconds(self.dynamics.durations) + after
        return result * (1 + _SLACK / 2)

    def rules(self, shape: tuple[int, ...], least_mark: int) -> Rules:
        """Return the usual rules for a lattice.

        Steps are short along the states that rates depend on, where long steps cost accuracy.
        """
        spacing = np.array([state.width for state in self.problem.states]) / shape
        matters = self.problem.lipschitz.any(axis=0)
        return Rules(
            least_mark=least_mark,
            reach=False,
            earliest=0.0,
            latest=math.inf,
            enough=math.inf,
            quantum=0.0,
            prune_hopeless=True,
            holds_inputs=True,
            most_steps=min(200 + 2 * max(shape), 60_000),
            stride=spacing * np.where(matters, 1, 2),
            share=0.3,
        )

    def _batches(
        self, marks: Array, rules: Rules, cells: Array, depth: Array | None
    ) -> Iterator[tuple[Array, Attempts]]:
        """Search from cells. Yield the outcomes a few rows at a time, to bound the memory."""

        def search_rows(rows: Array, holds: bool) -> Attempts:
            return self._attempt(marks, replace(rules, holds_inputs=holds), cells[rows])

        chosen = Triage(np.zeros(len(cells), bool), np.ones(len(cells), bool))
        if depth is not None and len(cells) >= LARGE_PASS:
            chosen = triage(depth, search_rows)
        for holds, rows in ((True, chosen.every_plan), (False, chosen.guided_only)):
            for some in np.array_split(np.flatnonzero(rows), 1 + rows.sum() // _CELLS_IN_A_BATCH):
                yield some, search_rows(some, holds)

    def _attempt(self, marks: Array, rules: Rules, cells: Array) -> Attempts:
        found = new_attempts(len(cells), marks.ndim)
        self._search(marks, rules, cells, np.arange(len(cells)), found)
        return found

    def _search(
        self, marks: Array, rules: Rules, cells: Array, rows: Array, found: Attempts
    ) -> None:
        lattice = lattice_of(self.problem, marks)
        at_once = _CELLS_AT_ONCE * (8 if self.dynamics.shifts.any() else 1)
        for some in np.array_split(rows, 1 + len(rows) // at_once):
            if self.work >= self.budget:
                return

            def search_slice(part: slice, some: Array = some) -> None:
                self.search_part(lattice, rules, cells, some[part], found)

            in_threads(search_slice, len(some), least=64)
            work = int(found.work[some].sum(dtype=float)) // STEP_COST
            self.work += work
            self._on_work(work)

    def search_part(
        self, lattice: Lattice, rules: Rules, cells: Array, rows: Array, found: Attempts
    ) -> None:
        """Search from some cells, on one thread. The filter's prover overrides this."""
        motion = self.new_motion()
        search(self.dynamics, self.regions, self.guide, lattice, rules, motion, cells, rows, found)

    def new_motion(self) -> Motion:
        """Return work space for one thread."""
        return new_motion(len(self.problem.states), len(self.problem.inputs), _CACHED_MOVES)

    def _keep_for_ever(self, marks: Array, cells: Array, found: Attempts) -> Array:
        """Keep the escapes that prove their cells for ever. Update `marks`, and return a mask."""
        proved = (found.ending != FAILED) & (found.ending != FINISHED)
        self._keep(marks.shape, math.inf, cells, found, proved)
        marks.reshape(-1)[cells] = proved * PROVED
        return proved

    def _keep(
        self,
        lattice: tuple[int, ...],
        after: Array | float,
        cells: Array,
        found: Attempts,
        chosen: Array,
    ) -> None:
        """Add the escapes of the `chosen` rows to the proof."""
        legs = found.legs[chosen]
        used = np.arange(MOST_LEGS) < legs[:, None]
        parts = (part[chosen][used] for part in (found.inputs, found.durations, found.steps))
        kept = cells[chosen].astype(np.uint32)
        self.escapes.append(Escapes(lattice, np.broadcast_to(after, len(kept)), kept, legs, *parts))

    def by_lattice(self) -> tuple[Escapes, ...]:
        """Return the escapes in one group per lattice."""
        groups = (list(group) for _, group in groupby(self.escapes, lambda each: each.lattice))
        return tuple(each for each in map(Escapes.join, groups) if len(each.cells))
