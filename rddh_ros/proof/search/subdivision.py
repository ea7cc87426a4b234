"""The cells of the present lattice, and the passes that prove them for each kind of problem."""

import math

import numpy as np

from rddh_ros.problem.regions import body_of, grid_of, scales_of
from rddh_ros.proof.search.cell_escapes import PROVED
from rddh_ros.proof.search.geometry import lattice_of
from rddh_ros.proof.search.guide import values_in_cells
from rddh_ros.proof.search.motion import longest_step
from rddh_ros.proof.search.passes import Passes
from rddh_ros.proof.search.triage import LARGE_PASS
from rddh_ros.reachability.indexing import kernel_grid
from rddh_ros.reachability.interpolation import values_at
from rddh_ros.support.arrays import Array

USUAL_PENDING = 2**23  # unproved cells in one pass
MUCH = 0.2  # a lost share for which refinement goes on even while it gains little
_MOST_STAGES = 200
_MOST_IN_BLOCK = 4  # cells along one state


class Subdivision:
    """The cells of the present lattice, and how much of them is proved.

    A cell's *depth* is its mean value, divided by the rise from that mean to its highest corner.
    An unproved cell is *wanted*, and is searched from, if its depth is 0 or more.

    Attributes:
        proved: a mask of the cells that are proved.
        pending: the flat indices of cells that overlap the solver's set, unproved when last split.
    """

    def __init__(self, passes: Passes, shape: tuple[int, ...], reach: bool) -> None:
        self.passes, self._reach = passes, reach
        self.proved = np.zeros(shape, dtype=bool)
        # Per cell: its seconds to the target, or in an avoid problem PROVED if it is safe for ever.
        self._label = np.full(shape, np.inf, np.float32) if reach else np.zeros(shape, np.uint8)
        self._set_pending(np.arange(self.proved.size, dtype=np.int32))

    @property
    def share(self) -> float:
        """How much of the solver's set is proved."""
        proved = np.count_nonzero(self.proved)
        # A cell on the solver's edge costs about half of itself when the values are fitted.
        unproved = np.count_nonzero(~self.proved.reshape(-1)[self.pending])
        return float(proved / (proved + (unproved + len(self._wanted())) / 2)) if proved else 0.0

    def values_in(self, cells: Array) -> tuple[Array, Array]:
        """Return the solver's mean and greatest value in some cells."""
        lattice = lattice_of(self.passes.problem, self.proved.view(np.uint8))
        return values_in_cells(self.passes.guide, lattice, cells)

    def _set_pending(self, cells: Array) -> None:
        """Of some cells in rising order, keep those that overlap the solver's set."""
        mean, greatest = self.values_in(cells)
        overlaps = greatest >= 0
        cells, mean, rise = cells[overlaps], mean[overlaps], (greatest - mean)[overlaps]
        rise = np.maximum(rise, 1e-6 * np.abs(mean) + 1e-30)
        order = self._shifts_together(cells, self.proved.shape)
        self.pending, self._depth = cells[order], (mean / rise)[order]

    def _shifts_together(self, cells: Array, shape: tuple[int, ...]) -> Array:
        """Return an order in which cells that can share their moves follow one another."""
        group = np.zeros_like(cells)
        for axis in np.flatnonzero(~self.passes.dynamics.shifts):
            group = group * shape[axis] + cells // math.prod(shape[axis + 1 :]) % shape[axis]
        return np.argsort(group.astype(np.min_scalar_type(group.max(initial=0))), kind="stable")

    def _is_wanted(self) -> Array:
        return (self._depth >= 0) & ~self.proved.reshape(-1)[self.pending]

    def _wanted(self) -> Array:
        return self.pending[self._is_wanted()]

    def split(self, axes: list[int]) -> None:
        """Halve the cells along some states."""
        cells = self.pending[~self.proved.reshape(-1)[self.pending]]
        for axis in sorted(axes):
            stride = math.prod(self.proved.shape[axis + 1 :])
            first = cells + cells // stride * stride
            cells = np.column_stack([first, first + stride]).ravel()
            self.proved, self._label = self.proved.repeat(2, axis), self._label.repeat(2, axis)
        self._set_pending(np.sort(cells))

    def prove(self) -> None:
        """Prove as many of the pending cells as possible."""
        horizon = self.passes.problem.safety.horizon
        if self._reach:
            self._reach_target()
        elif horizon:
            self._last_for(horizon)
        else:
            self._last_for_ever()

    def _last_for_ever(self) -> None:
        """Prove cells safe for ever.

        Escapes into proved cells need no second look, so they are tried first. The costlier
        `erode` runs only if most of the cells are still unproved.
        """
        count = len(cells := self._wanted())
        if self._label.any():
            cells = self.passes.extend(self._label, cells, self._depth[self._is_wanted()])
        elif count >= LARGE_PASS:
            self._prove_blocks(cells)
            count = len(cells := cells[self._label.reshape(-1)[cells] != PROVED])
        if len(cells) > (0.7 if count < LARGE_PASS else 0.85) * count:
            self.passes.erode(self._label, cells)
        self.proved |= self._label == PROVED

    def _prove_blocks(self, cells: Array) -> None:
        """Prove blocks of cells by one escape each, since open places are all alike."""
        shape, shifts = np.array(self.proved.shape), self.passes.dynamics.shifts
        sides = [max(k for k in range(1, _MOST_IN_BLOCK + 1) if size % k == 0) for size in shape]
        block = np.where(shifts, sides, 1)
        if block.prod() > 2:
            by_block = np.column_stack([shape // block, block]).ravel()
            is_wanted = np.zeros(by_block, bool)
            inner = tuple(range(1, len(by_block), 2))
            is_wanted.reshape(-1)[cells] = True
            blocks = np.flatnonzero(is_wanted.all(inner)).astype(np.int32)
            marks = np.zeros(shape // block, np.uint8)
            self.passes.erode(marks, blocks[self._shifts_together(blocks, marks.shape)])
            self._label.reshape(by_block)[...] = np.expand_dims(marks, inner)

    def _last_for(self, horizon: float) -> None:
        """Prove cells safe for a horizon. Short escapes often show that most are safe for ever."""
        if not self.proved.any():
            self._last_for_ever()
        cells, depth = self._wanted(), self._depth[self._is_wanted()]
        self.proved.reshape(-1)[cells] = ~self.passes.outlast(self._label, cells, horizon, depth)
        longest_stage = 4 * longest_step(self.passes.problem.lipschitz)
        stages = min(math.ceil(horizon / longest_stage), _MOST_STAGES)
        if stages > 1 and self.share < 1 - MUCH / 2 and self.proved.size <= USUAL_PENDING:
            self._last_in_stages(horizon, stages)

    def _last_in_stages(self, horizon: float, stages: int) -> None:
        """Work back from the horizon in stages, since a box may grow too wide in a long escape."""
        seconds, for_ever = horizon / stages, self._label
        cells = np.flatnonzero(for_ever != PROVED).astype(np.int32)
        cells = cells[~self.passes.outlast(for_ever, cells, seconds)]
        for stage in range(1, stages):
            marks = for_ever.copy()
            marks.reshape(-1)[cells] = PROVED
            cells = self._wanted() if stage == stages - 1 else cells
            cells = cells[self.passes.relay(marks, cells, seconds, stage * seconds)]
        self.proved.reshape(-1)[cells] = True

    def _reach_target(self) -> None:
        """Grow the set outward from the target, through the cells that are known to reach it."""
        slow_gains_until = self.passes.work + self.passes.budget / 16
        for _ in range(_MOST_STAGES):
            cells = self._wanted()
            seconds = self.passes.approach(self._label, cells)
            self._label.reshape(-1)[cells] = seconds
            self.proved = np.isfinite(self._label)
            gained = np.isfinite(seconds).sum()
            if gained <= len(cells) * (0.02 if self.passes.work > slow_gains_until else 0.002):
                return


class ParkedSubdivision(Subdivision):
    """For a robot that can park, one cell serves along every state that no obstacle names."""

    def __init__(self, passes: Passes, shape: tuple[int, ...], values: Array) -> None:
        best = values.max(axis=tuple(np.flatnonzero(np.array(shape) == 1).tolist()), keepdims=True)
        self._values = np.broadcast_to(best, values.shape).flatten()
        super().__init__(passes, shape, reach=False)

    def values_in(self, cells: Array) -> tuple[Array, Array]:
        """Return the value at each centre, and a bound in the cell, as the value is a distance."""
        problem, shape = self.passes.problem, np.array(self.proved.shape)
        grid, scales = grid_of(problem), scales_of(problem)
        centres = np.column_stack(np.unravel_index(cells, self.proved.shape)) + 0.5
        centres = grid.lower + centres * grid.widths / shape
        mean = values_at(kernel_grid(grid), self._values, 1.0, centres)
        if body := body_of(problem):  # a turn moves a corner by the arm, per radian
            scales[body.states[2]] = scales[body.states[0]] * body.footprint.arm
        sides = grid.widths / shape * scales * (shape > 1)
        return mean, mean + np.linalg.norm(sides) / 2
