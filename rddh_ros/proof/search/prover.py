"""Proves as much of the solver's set as a budget allows, on finer and finer cells."""

import math

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.bounds.tables.total import with_known
from rddh_ros.errors import EmptySafeSetError
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import SafeRegions, body_of, grid_of, scales_of, states_of_obstacles
from rddh_ros.proof.checker.base.escapes import Proof
from rddh_ros.proof.checker.base.seal import seal_of
from rddh_ros.proof.search.advice import explain_loss
from rddh_ros.proof.search.cell_escapes import PROVED
from rddh_ros.proof.search.fitting import fit_values
from rddh_ros.proof.search.geometry import lattice_of, regions_of
from rddh_ros.proof.search.guide import guide_of, values_in_cells
from rddh_ros.proof.search.motion import longest_step
from rddh_ros.proof.search.passes import Passes, dynamics_of
from rddh_ros.proof.search.proposal import can_park
from rddh_ros.proof.search.triage import LARGE_PASS
from rddh_ros.reachability import Solution
from rddh_ros.reachability.indexing import kernel_grid
from rddh_ros.reachability.interpolation import values_at
from rddh_ros.support.arrays import Array
from rddh_ros.support.limits import MAX_PROOF_CELLS
from rddh_ros.support.progress import progress_bar

# The budget counts steps of boxes, not seconds, so that the result is the same on any machine.
BUDGET = 30_000_000
BUDGET_PER_CELL = 100
USUAL_CELLS = 2**26  # in the lattice
USUAL_PENDING = 2**23  # unproved cells in one pass
# While more than TOO_MUCH of the solver's set is lost, a large grid may exceed the two limits
# above, until each of its cells is cut into PARTS_OF_A_CELL.
TOO_MUCH, PARTS_OF_A_CELL = 0.15, 32
MOST_SPLIT = 64  # parts of a grid cell along one state
ENOUGH = 0.01  # a lost share of the solver's set that is not worth another refinement
MUCH = 0.2  # a lost share for which refinement goes on even while it gains little
CHEAP = 200_000  # steps; after a pass this short, a quarter of ENOUGH is worth a refinement
_MOST_STAGES = 200
_MOST_IN_BLOCK = 4  # cells along one state


def prove(
    problem: Problem,
    envelope: Envelope,
    regions: SafeRegions,
    solution: Solution,
    progress: bool = False,
    budget: int | None = None,
) -> tuple[Proof, Array, str]:
    """Prove the states on which the solver's values are 0 or more, or as many as it can.

    Args:
        problem: gives the known rates, the obstacles and the horizon.
        envelope: the bounds on the remainder of each rate.
        regions: the constraint and the target.
        solution: what `propose` returned. It guides the search, and is not trusted.
        progress: show a bar on a terminal.
        budget: the steps of boxes that may be taken, besides some for each cell of the grid.

    Returns:
        The proof; values on the grid that are 0 or more only on proved states; and, if much of
        the solver's set is lost, where and what would help.

    Raises:
        EmptySafeSetError: nothing can be proved.
    """
    shape = tuple(state.points - (not state.periodic) for state in problem.states)
    velocities = with_known(problem, envelope)
    budget = (budget or BUDGET) + BUDGET_PER_CELL * math.prod(shape)
    with progress_bar("proving", budget, "step", progress) as bar:
        passes = Passes(
            problem,
            dynamics_of(problem, envelope, velocities),
            regions_of(problem, regions.allowed, regions.goal),
            guide_of(problem, solution.values, solution.costate, velocities),
            bar.update,
        )
        passes.budget = budget
        if regions.target is None and can_park(problem, envelope.inputs):
            shape = tuple(
                np.where(states_of_obstacles(problem, regions.allowed), shape, 1).tolist()
            )
            subdivision: Subdivision = ParkedSubdivision(passes, shape, solution.values)
        else:
            subdivision = Subdivision(passes, shape, reach=regions.target is not None)
        exhausted = refine(subdivision, shape)
    values = fit_values(problem, solution.values, subdivision.proved)
    loss = explain_loss(problem, velocities, solution.values >= 0, values >= 0, exhausted)
    if not (values >= 0).any():
        raise EmptySafeSetError(
            f"{problem.source}: the solver proposes a set, but nothing can be proved. {loss}\n"
            "To look at the solver's unproved estimate, use --no-proof."
        )
    seal = seal_of(problem, envelope, regions.allowed, regions.goal)
    escapes, durations = passes.by_lattice(), passes.dynamics.durations
    proof = Proof(subdivision.proved.shape, durations, escapes, regions.allowed, regions.goal, seal)
    return proof, values, loss


def refine(subdivision: "Subdivision", grid_cells: tuple[int, ...]) -> bool:
    """Prove and split by turns. Return True if a limit on work or size ended the refinement."""
    shares, passes = [0.0], subdivision.passes
    while True:
        before = passes.work
        subdivision.prove()
        shares.append(subdivision.share)
        lost, cost = 1 - shares[-1], passes.work - before + subdivision.proved.size / 4
        patience = _fruitless_splits_allowed(lost, cost)
        recent_gain = shares[-1] - shares[max(len(shares) - 1 - patience, 0)]
        worthwhile = ENOUGH / 4 if cost < CHEAP else ENOUGH
        if lost < worthwhile or (
            shares[-1] and recent_gain < worthwhile and len(shares) > patience + 1
        ):
            return False
        pending = subdivision.pending
        if body_of(passes.problem):  # a footprint's lattice is large, but most needs no splitting
            pending = pending[~subdivision.proved.reshape(-1)[pending]]
        # Each state that is split doubles the cells, the pending ones and the cost.
        room = min(USUAL_CELLS / subdivision.proved.size, USUAL_PENDING / max(len(pending), 1))
        if lost > TOO_MUCH and shares[-1] > 0.5:
            finest = min(PARTS_OF_A_CELL * math.prod(grid_cells), MAX_PROOF_CELLS)
            room = max(room, min(8, finest / subdivision.proved.size))
        room = min(room, (passes.budget - passes.work) / cost)
        splits = np.array(subdivision.proved.shape) // grid_cells
        order = [
            axis
            for axis in np.argsort(splits * _fineness(passes.problem), kind="stable")
            if splits[axis] < MOST_SPLIT and grid_cells[axis] > 1
        ]
        axes = order[: int(math.log2(max(room, 1)))]
        if not axes or (len(axes) < len(order) and lost < MUCH / 2):
            return bool(order)
        subdivision.split(axes)


def _fineness(problem: Problem) -> Array:
    """Return (n,) how fine the grid is along each state, so that the coarsest is split first.

    Each is 1, but a footprint's heading is rated by how far a cell's turn moves a corner.
    """
    fineness, spacing = np.ones(len(problem.states)), grid_of(problem).spacing
    if body := body_of(problem):
        x, _, heading = body.states
        fineness[heading] = spacing[x] / (body.footprint.arm * spacing[heading])
    return fineness


def _fruitless_splits_allowed(lost: float, cost: float) -> int:
    """Return how many splits in a row may gain little, given the share lost and a pass's cost."""
    if lost >= MUCH:  # failure spreads from cell to cell, so it may yet vanish on finer cells
        return 3
    if lost >= MUCH / 4 and cost < CHEAP:  # an edge through the middle of its cells needs two
        return 2
    return 1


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
            is_wanted, inner = np.zeros(by_block, bool), tuple(range(1, len(by_block), 2))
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
            self.proved, gained = np.isfinite(self._label), np.isfinite(seconds).sum()
            if gained <= len(cells) * (0.02 if self.passes.work > slow_gains_until else 0.002):
                return


class SampledSubdivision(Subdivision):
    """A lattice that need not fit the grid. Each cell is judged by the value at its centre."""

    def __init__(self, passes: Passes, shape: tuple[int, ...], values: Array) -> None:
        self._grid, self._values = grid_of(passes.problem), np.ascontiguousarray(values).ravel()
        super().__init__(passes, shape, reach=False)

    def values_in(self, cells: Array) -> tuple[Array, Array]:
        grid, shape = self._grid, self.proved.shape
        centres = (
            grid.lower
            + (np.column_stack(np.unravel_index(cells, shape)) + 0.5) * grid.widths / shape
        )
        values = values_at(kernel_grid(grid), self._values, 1.0, centres)
        return values, values


class ParkedSubdivision(SampledSubdivision):
    """For a robot that can park, one cell serves along every state that no obstacle names."""

    def __init__(self, passes: Passes, shape: tuple[int, ...], values: Array) -> None:
        best = values.max(axis=tuple(np.flatnonzero(np.array(shape) == 1).tolist()), keepdims=True)
        super().__init__(passes, shape, np.broadcast_to(best, values.shape))

    def values_in(self, cells: Array) -> tuple[Array, Array]:
        """Return the value at each centre, and a bound in the cell, as the value is a distance."""
        shape, mean = np.array(self.proved.shape), super().values_in(cells)[0]
        scales = scales_of(self.passes.problem)
        if body := body_of(self.passes.problem):  # a turn moves a corner by the arm, per radian
            scales[body.states[2]] = scales[body.states[0]] * body.footprint.arm
        sides = self._grid.widths / shape * scales * (shape > 1)
        return mean, mean + np.linalg.norm(sides) / 2
