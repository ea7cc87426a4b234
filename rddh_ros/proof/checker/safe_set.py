"""Checks a stored proof. It calls neither the solver nor the search.

Each cell has a *time*: the seconds that its escape takes, plus the `after` that it relies on. In an
avoid problem its states can be kept safe for that long. In a reach-avoid problem they can be
brought safely to the target within that time. Both follow by induction over the escapes, each of
which takes a positive time, once these hold:

1. Every escape keeps its whole box inside the constraint.
2. Every escape *lands*: it ends in cells whose time is as good as its `after`. Or else it ends in
   the target, or in a box that is invariant or coasts to rest, or has lasted as long as it claims.
3. The values are 0 or more only inside the walls, and on cells whose time meets the horizon.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.errors import ProofError
from rddh_ros.problem import Problem
from rddh_ros.problem.known import why_not_periodic
from rddh_ros.problem.premises import REVISION, cautious_readings, is_nearly_a_turn
from rddh_ros.problem.regions import grid_of
from rddh_ros.proof.checker import sets
from rddh_ros.proof.checker.base.escapes import Escapes, Proof
from rddh_ros.proof.checker.base.seal import seal_of
from rddh_ros.proof.checker.base.unproved import highest_unproved
from rddh_ros.proof.checker.base.walls import (
    CELL_PADDING,
    ROUNDING,
    magnitudes,
    wall_margin,
    walls_of,
)
from rddh_ros.proof.checker.flow import Flow
from rddh_ros.proof.checker.sets import CellSet, Constraint
from rddh_ros.support.arrays import HIGH, LOW, OUTWARD, Array
from rddh_ros.support.progress import progress_bar
from rddh_ros.support.threads import map_in_threads

_CELLS_AT_ONCE = 2**16


def check_proof(
    problem: Problem, envelope: Envelope, values: Array, proof: Proof, progress: bool = False
) -> None:
    """Check that the values are 0 or more only on states that the escapes prove.

    Args:
        problem: gives the constraint, the known rates and the Lipschitz bounds.
        envelope: the velocity bounds, which are taken as true.
        values: on the problem's grid.
        proof: the escapes.
        progress: show a bar on a terminal.

    Raises:
        ProofError: with the first failure.
    """
    checker = _Checker(problem, envelope, proof)
    if seal_of(problem, envelope, proof.allowed, proof.goal) != proof.seal:
        raise ProofError("its problem or its velocity bounds were changed after it was proved.")
    checker.check_values(values)
    parts, ends = [part for escapes in proof.escapes for part in _parts(escapes)], []
    with progress_bar("checking", len(parts), "part", progress) as bar:
        for end in map_in_threads(checker.follow, parts):
            ends.append(end)
            bar.update()
    if ends:
        checker.check_landings(*map(np.concatenate, zip(*ends, strict=True)))


def why_outdated(problem: Problem, envelope: Envelope, values: Array, proof: Proof) -> str:
    """Say why a proof of an earlier revision must be built again, or return an empty string.

    The proof stands if its problem means the same in both revisions, or if it passes the check now.
    """
    readings = " ".join(cautious_readings(problem)) if proof.revision < REVISION else ""
    if not readings:
        return ""
    # Bounds that were learned on a grid of another period are not the bounds of this one.
    moved = problem.bounds.learned.any() and any(map(is_nearly_a_turn, problem.states))
    with suppress(ProofError):
        if not moved:
            check_proof(problem, envelope, values, proof)
            return ""
    return (
        "it must be built again with `rddh certify`, since an earlier release took more for "
        f"granted than its problem says. {readings}"
    )


def _parts(escapes: Escapes) -> Iterator[Escapes]:
    """Yield a few escapes at a time, to bound the memory."""
    first_leg = 0
    for start in range(0, len(escapes.cells), _CELLS_AT_ONCE):
        rows = slice(start, start + _CELLS_AT_ONCE)
        legs = slice(first_leg, first_leg + int(escapes.legs[rows].sum()))
        per_cell = (each[rows] for each in (escapes.after, escapes.cells, escapes.legs))
        per_leg = (each[legs] for each in (escapes.inputs, escapes.durations, escapes.steps))
        yield Escapes(escapes.lattice, *per_cell, *per_leg)
        first_leg = legs.stop


def _equal_rows(rows: Array) -> tuple[Array, Array]:
    """Group equal rows. Return the index of each group's first row, and the group of every row."""
    keys = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


class _Checker:
    """Checks the premises of one proof, and then the three conditions of the module's docstring."""

    def __init__(self, problem: Problem, envelope: Envelope, proof: Proof) -> None:
        self.problem, self.proof, self.grid = problem, proof, grid_of(problem)
        self.reach = problem.safety.target is not None or proof.goal is not None
        self.rounding = ROUNDING * magnitudes(problem)
        self.flow = Flow(problem, envelope, self.rounding)
        self.growth = self.flow.growth(proof.durations)
        self.times = [each.seconds(proof.durations) + each.after for each in proof.escapes]
        self.walls = walls_of(problem)
        if not (np.isfinite(self.growth).all() and (proof.durations > 0).all()):
            raise ProofError("a step is too long for the Lipschitz bounds, or takes no time.")
        if not all((each.after >= 0).all() for each in proof.escapes):
            raise ProofError("an escape relies on a negative time.")
        if not problem.permits(envelope.inputs):
            raise ProofError("an input is beyond its range.")
        if why_not := why_not_periodic(problem):
            raise ProofError(why_not)
        self.is_safe = Constraint(problem, self.walls, proof.allowed).contains
        self.goal = CellSet(self.grid, proof.goal)

    def cells_with_time(self, limit: float) -> Array:
        """Return the cells of the finest lattice whose time is as good as a limit, or better.

        A longer time is better in an avoid problem, and a shorter one in a reach-avoid problem.
        """
        found = np.zeros(self.proof.lattice, dtype=bool)
        for escapes, times in zip(self.proof.escapes, self.times, strict=True):
            good = (times <= limit) & (times < math.inf) if self.reach else times >= limit
            if not good.any():
                continue
            cells = np.zeros(escapes.lattice, dtype=bool)
            cells.flat[escapes.cells[good]] = True
            for axis in np.flatnonzero(np.not_equal(found.shape, cells.shape))[::-1]:
                cells = cells.repeat(found.shape[axis] // cells.shape[axis], axis)
            found |= cells
        return found

    def check_values(self, values: Array) -> None:
        """Check that the values are 0 or more only inside the walls and on proved cells."""
        beyond = np.argwhere(~(values <= wall_margin(self.problem)))
        proved = self.cells_with_time(self.problem.safety.horizon or math.inf)
        unproved = np.vstack([beyond, highest_unproved(self.grid, values, proved)[0]])
        if len(unproved):
            where = _describe(self.problem, self.grid.lower + unproved[0] * self.grid.spacing)
            raise ProofError(f"near {where}, the value claims more than is proved.")

    def follow(self, escapes: Escapes) -> tuple[Array, Array, Array]:
        """Replay escapes, and check that each keeps its whole box inside the constraint.

        Returns:
            The first box, the last box and the `after` of each escape that must end in other cells.
        """
        index = np.column_stack(np.unravel_index(escapes.cells, escapes.lattice))
        sides = self.grid.widths / escapes.lattice
        corners = self.grid.lower + (index[:, None] + [[0], [1]]) * sides
        starts = corners + OUTWARD * CELL_PADDING * self.rounding
        starts = OUTWARD * np.minimum(OUTWARD * starts, OUTWARD * self.walls)
        starts = self.flow.within_limits(starts)
        self.require(self.is_safe(starts), starts, "starts outside the constraint")

        boxes, holds = starts.copy(), np.zeros(len(starts), dtype=bool)
        first_leg = np.cumsum(escapes.legs, dtype=np.int64) - escapes.legs
        for leg in range(escapes.legs.max()):
            going = np.flatnonzero(escapes.legs > leg)
            going = going[np.argsort(escapes.steps[first_leg[going] + leg], kind="stable")[::-1]]
            boxes[going], holds[going] = self.follow_leg(
                escapes, first_leg[going] + leg, boxes[going], starts[going]
            )

        seconds = escapes.seconds(self.proof.durations)
        if self.reach:
            target = self.problem.safety.target
            done = sets.is_inside(self.problem, boxes, target) & self.goal.contains(boxes)
            progress = seconds + escapes.after > escapes.after
        else:
            done, progress = holds | (escapes.after == 0), seconds > 0
        self.require(done | progress, starts, "takes no time")
        return starts[~done], boxes[~done], escapes.after[~done]

    def check_landings(self, starts: Array, ends: Array, after: Array) -> None:
        """Check that the escapes that `follow` returned end in cells whose time is good enough."""
        for limit in np.unique(after):
            cells, rows = CellSet(self.grid, self.cells_with_time(limit)), after == limit
            parts = np.array_split(ends[rows], 1 + np.count_nonzero(rows) // _CELLS_AT_ONCE)
            landed = np.concatenate(list(map_in_threads(cells.contains, parts)))
            self.require(landed, starts[rows], "ends on states that are not proved")

    def follow_leg(
        self, escapes: Escapes, legs: Array, boxes: Array, starts: Array
    ) -> tuple[Array, Array]:
        """Move boxes through one leg each. Return the boxes, and whether each stays safe for ever.

        The legs come longest first, so the boxes that are still moving are always the first few.
        """
        inputs, steps = escapes.inputs[legs], escapes.steps[legs]
        durations = escapes.durations[legs]
        seconds = self.proof.durations[durations]
        trims = self.reach and self.proof.goal is None
        # Boxes that differ only along states on which no rate depends have the same rates. The
        # rates are computed for the first box of each such group, its leader.
        relevant = boxes[:, :, ~self.problem.shifts | trims].reshape(len(boxes), -1)
        leaders, group = _equal_rows(np.column_stack([relevant, inputs, durations]))
        rates = self.flow.rates(boxes[leaders], inputs[leaders])
        travel, holds = np.zeros_like(rates), np.zeros(len(boxes), dtype=bool)
        boxes = np.asfortranarray(boxes)  # NumPy is several times faster along its longest axis
        for count in range(steps.max()):
            going, leading = slice(np.count_nonzero(steps > count)), steps[leaders] > count
            rows, before = leaders[leading], boxes[going]
            growth = self.growth[durations[rows]]
            rates[leading] = self.flow.rates_in_step(
                boxes[rows], rates[leading], inputs[rows], seconds[rows], growth
            )
            travel[leading] = self.flow.travel(rates[leading], seconds[rows])
            after = self.flow.within_limits(before + travel.T.take(group[going], axis=-1).T)
            swept = OUTWARD * np.maximum(OUTWARD * before, OUTWARD * after)
            is_ordered = (after[:, LOW] <= after[:, HIGH]).all(axis=1)
            is_safe = is_ordered & self.is_safe(swept)
            self.require(is_safe, starts[going], "may leave the constraint")
            ending = slice(np.count_nonzero(steps > count + 1), going.stop)
            holds[ending] = self.flow.holds(after[ending], rates[group[ending]])
            boxes[going] = after
            if trims:  # the part of a box that has arrived in the target need not be followed
                boxes[going] = sets.without(after, self.problem.safety.target)
                trimmed = np.flatnonzero((boxes[going] != after).any(axis=(1, 2)))
                rates[group[trimmed]] = self.flow.rates(boxes[trimmed], inputs[trimmed])
        may_rest = np.flatnonzero(self.flow.brakes(inputs) & (steps > 0))
        rests, way = self.flow.coasting(boxes[may_rest], inputs[may_rest])
        holds[may_rest[rests]] |= self.is_safe(way[rests])
        return boxes, holds

    def require(self, holds: Array, starts: Array, failure: str) -> None:
        require(self.problem, holds, starts, failure)


def require(problem: Problem, holds: Array, starts: Array, failure: str) -> None:
    """Raise `ProofError` for the first of N escapes, from (N, 2, n) boxes, that fails a check."""
    if not holds.all():
        where = _describe(problem, starts[holds.argmin()].mean(axis=0))
        raise ProofError(f"the escape from {where} {failure}.")


def _describe(problem: Problem, state: Array) -> str:
    return ", ".join(f"{s.name} = {x:.4g}" for s, x in zip(problem.states, state, strict=True))
