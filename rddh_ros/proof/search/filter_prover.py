"""Proves the filter's set for one timing. `checker/filter_escapes.py` replays the result."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.problem import Problem, Timing
from rddh_ros.problem.regions import grid_of
from rddh_ros.proof.checker.base.filter_set import MOST_STEPS, FilterSet
from rddh_ros.proof.checker.base.padding import least_padding
from rddh_ros.proof.checker.base.walls import walls_of
from rddh_ros.proof.search.cell_escapes import PROVED, Attempts, Rules
from rddh_ros.proof.search.filter_guide import solve_for_centres
from rddh_ros.proof.search.geometry import Lattice, lattice_of, regions_of
from rddh_ros.proof.search.guide import guide_of
from rddh_ros.proof.search.holding import EscapeSetting, first_escape, new_tube, search_cells
from rddh_ros.proof.search.motion import STEP_COST, new_motion
from rddh_ros.proof.search.passes import Passes, dynamics_of, stepping
from rddh_ros.reachability.indexing import kernel_grid
from rddh_ros.reachability.interpolation import values_at
from rddh_ros.support.arrays import Array

BUDGET = 80_000_000  # steps of boxes
_BUDGET_PER_NODE, _LEAST_BUDGET = 600, 3_000_000
_FIRST_CELLS, _MOST_CELLS, _MOST_PER_AXIS = 2**12, 2**22, 700
_FINER = 1.6  # along each state, from one lattice to the next
_ENOUGH = 0.6  # of the solver's set. The filter's own escapes reach the cells from the rest.
_NEARLY_ALL, _CHEAP = 0.9, 1_000_000  # the share to aim for while a lattice takes so few steps
_MOSTLY = 0.7  # of the safe states: a robot that can stop from so many needs no cells
_SAMPLE_SIZE = 400
_MOST_PREDICTION_STEPS = 60
_WIDEST_PADDING = 1e30  # an unbounded padding is cut to this, since a file holds finite numbers


class SafeSet(Protocol):
    """What the filter's set is proved from. `Certificate` documents each property."""

    @property
    def problem(self) -> Problem: ...
    @property
    def envelope(self) -> Envelope: ...
    @property
    def velocities(self) -> Envelope: ...
    @property
    def values(self) -> Array: ...
    @property
    def constraint(self) -> Array: ...
    @property
    def allowed_cells(self) -> Array | None: ...
    @property
    def seal(self) -> str: ...


class FilterProver:
    """Holds a safe set in the form that kernels take, which serves every timing."""

    def __init__(self, safe: SafeSet) -> None:
        self._safe, self._problem, problem = safe, safe.problem, safe.problem
        self.dynamics = dynamics_of(problem, safe.envelope, safe.velocities)
        self.regions = regions_of(problem, safe.allowed_cells, None)
        self._guide = guide_of(problem, safe.values, None, safe.velocities, gentle=True)
        self.backups = self.dynamics.table.inputs[self._guide.held]

    def setting(self, filter_set: FilterSet, timing: Timing) -> EscapeSetting:
        """Return what escapes into a set are checked against, at its timing or a faster one."""
        return EscapeSetting(
            dynamics=replace(self.dynamics, **stepping(self._problem, np.array([filter_set.step]))),
            regions=replace(self.regions, walls=filter_set.region),
            guide=self._guide,
            lattice=lattice_of(self._problem, (filter_set.steps > 0) * np.uint8(PROVED)),
            padding=filter_set.padding,
            period=timing.period,
            overlapping=timing.overlap(self._problem) > 0,
        )

    def without_cells(self, timing: Timing, region: Array | None = None) -> FilterSet:
        """Return an empty set, with its padding and its steps. The region defaults to the walls."""
        problem, durations = self._problem, self.dynamics.durations
        region = np.ascontiguousarray(walls_of(problem) if region is None else region)
        spacing = grid_of(problem).spacing
        speeds = np.maximum(self._safe.velocities.speeds, 1e-30)
        matters = problem.lipschitz.any(axis=0)  # a long step along these states costs accuracy
        shortest = timing.latency(problem) / _MOST_PREDICTION_STEPS
        crossing = (spacing / speeds)[matters].min(initial=np.inf)
        prediction_step = float(min(max(crossing / 8, shortest), durations[-1]))

        padding = least_padding(problem, self._safe.envelope, timing, prediction_step, region)
        padding = np.minimum(padding + 1e4 * self.dynamics.rounding, _WIDEST_PADDING)

        step = (np.maximum(spacing, padding / 2) * np.where(matters, 1, 2) / speeds).min()
        step = min(max(step, timing.period / 2), max(timing.period, step / 4), durations[-1])
        if step < timing.period:  # so that a landing need last no longer than the period
            step = timing.period / math.ceil(timing.period / step)
        none = np.zeros((1,) * len(spacing), np.uint16)
        return FilterSet(
            timing, region, padding, prediction_step, step, none, none, False, 0.0, self._safe.seal
        )

    def prove(self, timing: Timing, least_share: float = 0.0) -> FilterSet:
        """Return the filter's set for a timing.

        With a `least_share` the budget is smaller, and no cells are searched unless the solver
        proposes more than that share of the safe set.
        """
        problem, safe = self._problem, self._safe
        found = self.without_cells(timing)
        stop = np.zeros((1, len(problem.inputs)))
        if problem.permits(stop) and self._share_that_escapes(found, stop, np.zeros(1)) >= _MOSTLY:
            found = replace(found, stops=True)
        else:
            found = self.without_cells(timing, self._region())
            if (found.padding < _WIDEST_PADDING).all():
                values, velocities = solve_for_centres(
                    problem, safe.velocities, safe.constraint, found.padding
                )
                if np.count_nonzero(values >= 0) > least_share * np.count_nonzero(safe.values >= 0):
                    found = self._with_cells(found, values, velocities, 0.4 if least_share else 1)
        if found.is_empty:
            return found
        backups = stop if found.stops else self.backups
        return replace(found, share=self._share_that_escapes(found, backups, found.padding))

    def _region(self) -> Array:
        """Return the box round the safe set, which is all that a robot can be held in."""
        grid, region = grid_of(self._problem), walls_of(self._problem)
        nodes = np.argwhere(self._safe.values >= 0)
        ends = np.array([nodes.min(axis=0) - 2, nodes.max(axis=0) + 2])
        inside = (ends > 0) & (ends < np.array(grid.shape) - 1) & ~np.array(grid.periodic)
        return np.where(inside, np.clip(grid.lower + ends * grid.spacing, *region), region)

    def _with_cells(
        self, found: FilterSet, values: Array, velocities: Envelope, effort: float
    ) -> FilterSet:
        """Prove cells on finer and finer lattices, until most of the solver's set is proved."""
        problem, grid, best = self._problem, grid_of(self._problem), 0.0
        guide = guide_of(problem, values, None, velocities, gentle=True)
        setting = replace(self.setting(found, found.timing), guide=guide)
        passes = _HeldPasses(problem, setting, found.lead_and_settling(problem))
        passes.budget = min(max(_BUDGET_PER_NODE * grid.size, _LEAST_BUDGET), BUDGET) * effort
        coarsening = max((grid.size / _FIRST_CELLS) ** (1 / grid.ndim), 1)
        cells_along = np.maximum(np.array(grid.shape) / coarsening, 4)
        most_cells = min(_MOST_CELLS, max(_MOST_PER_AXIS**grid.ndim, 4 * _FIRST_CELLS))
        while cells_along.prod() <= most_cells:
            marks, before = np.zeros(np.ceil(cells_along).astype(int), np.uint8), passes.work
            cells = _cells_proposed(problem, values, marks.shape)
            share = 1 - len(passes.erode(marks, cells)) / len(cells) if len(cells) else 0.0
            if share > best:
                escapes = passes.escapes[-1]
                inputs, steps = np.zeros((2, *marks.shape), np.uint16)
                inputs.flat[escapes.cells] = escapes.inputs
                steps.flat[escapes.cells] = escapes.steps
                found = replace(found, inputs=inputs, steps=steps)
            # Cells that fail try every input, so a lattice that holds costs less for its size.
            next_cost = (passes.work - before) * _FINER**grid.ndim / (1 if share else 3)
            enough = _ENOUGH if next_cost > _CHEAP else _NEARLY_ALL
            if (
                share >= enough
                or 0 < share < 1.05 * best
                or passes.work + next_cost > passes.budget
            ):
                break
            best, cells_along = max(best, share), cells_along * _FINER
        return found

    def _share_that_escapes(self, found: FilterSet, backups: Array, reach: Array) -> float:
        """Return the share of sampled safe states whose box, the state ± `reach`, can escape."""
        problem, grid, timing = self._problem, grid_of(self._problem), found.timing
        nodes = np.random.default_rng(0).choice(
            np.flatnonzero(self._safe.values >= 0), _SAMPLE_SIZE
        )
        states = grid.lower + np.column_stack(np.unravel_index(nodes, grid.shape)) * grid.spacing
        setting = self.setting(found, timing)
        tube = new_tube(grid.ndim, len(problem.inputs))
        motion, escaped = new_motion(grid.ndim, len(problem.inputs)), 0
        any_input = problem.input_ranges.T.copy()
        for box in np.clip(states[:, None] + np.outer([-1, 1], reach), *problem.limits):
            motion.span.scanned[0] = 0
            times = *found.lead_and_settling(problem), len(backups) * MOST_STEPS
            escape = first_escape(
                setting, motion, tube, box, backups[0], backups, any_input, *times, True
            )
            escaped += escape is not None
        return escaped / _SAMPLE_SIZE


def _cells_proposed(problem: Problem, values: Array, shape: tuple[int, ...]) -> Array:
    """Return the cells whose centre has a value of 0 or more, ordered to share cached moves."""
    grid = grid_of(problem)
    order = np.argsort(problem.shifts, kind="stable")
    cells = np.arange(math.prod(shape)).reshape(shape).transpose(order).ravel()
    centres = np.column_stack(np.unravel_index(cells, shape)) + 0.5
    centres = grid.lower + centres * grid.widths / shape
    return cells[values_at(kernel_grid(grid), values.ravel(), 1.0, centres) >= 0].astype(np.int32)


class _HeldPasses(Passes):
    """The prover's passes, with the filter's kind of escape."""

    def __init__(
        self, problem: Problem, setting: EscapeSetting, times: tuple[float, float]
    ) -> None:
        super().__init__(problem, setting.dynamics, setting.regions, setting.guide, lambda _: None)
        self._setting, self._times = setting, times

    def work_of_dropping(self, found: Attempts, rows: Array) -> int:
        """Count the landings' cells too: a landing lasts a period, so it may cover very many."""
        return len(rows) // 8 + int(found.extent[rows].prod(axis=1, dtype=float).sum() / STEP_COST)

    def search_part(
        self, lattice: Lattice, rules: Rules, cells: Array, rows: Array, found: Attempts
    ) -> None:
        setting = replace(self._setting, lattice=lattice)
        tube = new_tube(len(self.problem.states), len(self.problem.inputs))
        any_input, times = self.problem.input_ranges.T.copy(), self._times
        search_cells(setting, self.new_motion(), tube, any_input, *times, cells, rows, found)
