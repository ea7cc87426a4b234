"""The checker's part on motion: where boxes of states can go under the velocity bounds.

A set of N boxes is an (N, 2, n) array of lower and upper corners. `rates` has the same shape, and
bounds how fast the flow can cross each face outward.

A trajectory cannot leave a box whose faces each move outward at least as fast as the flow does
anywhere on that face. That is Nagumo's condition, for a box that moves.
"""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope, fastest_on_grid
from rddh_ros.problem import Problem
from rddh_ros.problem.intervals import Interval, enclose
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.support.arrays import HIGH, LOW, OUTWARD, Array


class Flow:
    """The known rates, plus the stored bounds on the remainder.

    The Lipschitz matrix extends the bounds between their nodes. No face passes a physical limit.
    """

    def __init__(self, problem: Problem, envelope: Envelope, rounding: Array) -> None:
        self._problem, self._envelope, self._rounding = problem, envelope, rounding
        self._grid, self._lipschitz = envelope.grid, problem.bounds.lipschitz_state
        self._limits, self._rest = problem.limits, resting_inputs(problem, envelope.inputs)
        self._fastest = fastest_on_grid(problem, envelope)
        self._origin, self._spacing = self._grid.lower, self._grid.spacing
        self._cells = np.array(self._grid.shape) - np.logical_not(self._grid.periodic)
        # Per state, (2, *nodes, columns): bounds on minus its rate, and on its rate.
        sides = zip(envelope.lower, envelope.upper, strict=True)
        self._at_nodes = [np.stack([-lower, upper]).astype(float) for lower, upper in sides]
        self._in_cells = [self._bound_cells(c) for c in range(self._grid.ndim)]

    def growth(self, durations: Array) -> Array:
        """Return (D, n, n) G = (I - h L)^-1 h L for each duration h, or NaN if h is too long.

        L is the Lipschitz matrix. If the faces start at the speeds s, then within h their rates
        change by at most G s, because they move by at most h (s + G s), and L times that is G s.
        The *roughness* e, by which a known rate may change beyond what L allows, adds e + G e.
        """
        step = durations[:, None, None] * self._problem.lipschitz
        short = np.abs(np.linalg.eigvals(step)).max(axis=1) < 0.5
        growth = np.zeros_like(step)
        for _ in range(80):  # the series of powers, which unlike an inverse keeps zeros exact
            growth = step * short[:, None, None] @ (np.eye(len(self._lipschitz)) + growth)
        return np.where(short[:, None, None], growth * (1 + 1e-9), np.nan)

    def within_limits(self, boxes: Array) -> Array:
        """Return boxes cut off at the physical limits of the states."""
        return np.clip(boxes, *self._limits) if np.isfinite(self._limits).any() else boxes

    def holds(self, boxes: Array, rates: Array) -> Array:
        """Return (N,) whether no face of a box could move outward in the step that led to it."""
        return ((rates <= 0) | (boxes == self._limits)).all(axis=(1, 2))

    def brakes(self, inputs: Array) -> Array:
        """Return (N,) whether each input brings some states to rest."""
        return self._rest.rests[inputs]

    def coasting(self, boxes: Array, inputs: Array) -> tuple[Array, Array]:
        """Return (N,) whether boxes coast to rest (`base/rest.py`), and a box round each path."""
        size, reach = np.abs(boxes).max(axis=1), self._rest.reach[inputs]
        travel = (self._rest.travel[inputs] @ size[..., None]).transpose(0, 2, 1)
        way = boxes + OUTWARD * (travel + self._rounding * (travel > 0))
        to_zero = OUTWARD * np.maximum(OUTWARD * boxes, 0)
        rests = self.brakes(inputs) & (size <= reach).all(axis=1)
        return rests, np.where(np.isfinite(reach)[:, None], to_zero, way)

    def rates(self, boxes: Array, inputs: Array) -> Array:
        """Return the rates on the faces of boxes, each under one of the envelope's inputs."""
        return self._bound_faces(boxes, boxes, inputs)

    def rates_in_step(
        self, boxes: Array, rates: Array, inputs: Array, seconds: Array, growth: Array
    ) -> Array:
        """Return steady rates at which the faces may move for the next (N,) seconds.

        Each new rate is within `change` of the old one, so its face stays between `innermost` and
        `outermost`. The new rate is either at least the table's bound over that range, or the old
        rate plus `change`. Both bound the flow on the face throughout the step, its end included.
        """
        roughness = self._problem.known.roughness
        change = roughness + (growth @ (np.abs(rates).max(axis=1) + roughness)[..., None])[..., 0]
        change = change[:, None]
        outward = seconds[:, None, None] * OUTWARD
        outermost = boxes + outward * np.maximum(rates + change, 0)
        innermost = boxes + outward * np.minimum(rates - change, 0)
        bounds = self._bound_faces(outermost, innermost, inputs)
        return np.clip(bounds, rates - change, rates + change)

    def travel(self, rates: Array, seconds: Array) -> Array:
        """Return how far each face moves in (N,) seconds, rounded outward."""
        return OUTWARD * (seconds[:, None, None] * rates + self._rounding * (rates != 0))

    def _bound_faces(self, outermost: Array, innermost: Array, inputs: Array) -> Array:
        """Return the rates on faces that each lie anywhere from `innermost` to `outermost`."""
        outermost, innermost = self._rounded(outermost, OUTWARD), self._rounded(innermost, -OUTWARD)
        rates = np.empty(outermost.shape)
        for side, state in np.ndindex(2, self._grid.ndim):
            face = outermost.copy()
            face[:, 1 - side, state] = innermost[:, side, state]
            rates[:, side, state] = self._bound(face, side, state, inputs)
        return rates

    def _rounded(self, boxes: Array, direction: Array) -> Array:
        """Move faces by one rounding. A face at a limit stays exactly there, so it can rest."""
        free = (self._limits[0] < boxes) & (boxes < self._limits[1])
        return self.within_limits(boxes + direction * self._rounding * free)

    def _bound(self, boxes: Array, side: int, state: int, inputs: Array) -> Array:
        """Return (N,) a bound on one outward rate over the part of each box that is on the grid."""
        remainder = np.array(np.inf)
        if self._problem.bounds.learned[state]:
            remainder = self._bound_remainder(boxes, side, state, inputs)
        if not self._problem.known.given[state]:
            return remainder
        acting = [(u, u) for u in self._envelope.inputs[inputs].T]
        return self._add_known(boxes, side, state, acting, remainder)

    def _add_known(
        self, boxes: Array, side: int, state: int, acting: Iterable[Any], remainder: Array
    ) -> Array:
        """Add the known rate to a bound on the remainder. `acting` gives each input's two ends."""
        known = self._problem.known
        boxes = np.where(
            self._grid.periodic, boxes, np.clip(boxes, *np.transpose(self._grid.ranges))
        )
        ends = [*boxes.transpose(2, 1, 0), *acting]
        variables = {name: Interval(*pair) for name, pair in zip(known.names, ends, strict=True)}
        if (within := known.within[state]) is not None:
            remainder = np.minimum(remainder, np.maximum(enclose(within, variables).high, 0))
        rate = OUTWARD[side] * enclose(known.rates[state], variables)[side] + remainder
        return np.where(rate < np.inf, rate, self._fastest[state])

    def _bound_remainder(self, boxes: Array, side: int, state: int, inputs: Array) -> Array:
        """Return (N,) the lesser of two bounds that the table gives on one outward remainder."""
        grid, column = self._grid, self._envelope.columns[state][inputs]
        axes = np.flatnonzero(self._lipschitz[state])
        shape = [grid.shape[axis] for axis in axes]
        at_nodes = self._at_nodes[state][side].reshape(*shape, -1)
        in_cells = self._in_cells[state][side].reshape(*shape, -1)
        if not len(axes) or not len(boxes):
            return at_nodes.ravel()[column]

        cells, periodic = self._cells[axes], np.array(grid.periodic)[axes]
        place = (boxes[:, :, axes] - self._origin[axes]) / self._spacing[axes]  # in cells
        place = np.where(periodic, place, np.clip(place, 0, cells))
        index = np.floor(np.where(periodic, place, np.minimum(place, cells - 1))).astype(np.int64)
        first, last = index[:, LOW], index[:, HIGH]

        # The Lipschitz cone from a node bounds the rate at the box's farthest corner from it.
        gain = self._lipschitz[state, axes] * self._spacing[axes]
        by_cone = np.full(len(boxes), np.inf)
        for above in map(np.array, itertools.product((False, True), repeat=len(axes))):
            node = np.where(above, last + 1, first)
            farthest = np.where(above, node - place[:, LOW], place[:, HIGH] - node)
            by_cone = np.minimum(by_cone, at_nodes[(*(node % shape).T, column)] + farthest @ gain)

        # The greatest bound of the cells that the box overlaps is a second bound. Many boxes
        # overlap the same block of cells, so each block is scanned once.
        blocks = np.column_stack([first % cells, np.minimum(last - first + 1, cells), column])
        blocks, which = _distinct_rows(blocks)
        greatest = _block_maxima(
            in_cells, blocks[:, : len(axes)], blocks[:, len(axes) : -1], blocks[:, -1]
        )
        return np.minimum(by_cone, greatest[which])

    def _bound_cells(self, state: int) -> Array:
        """Bound a rate throughout the cell that begins at each node.

        The mean of the Lipschitz cones from two opposite corners is constant over the cell, so it
        bounds the rate there. The best pair of corners is taken.
        """
        table, axes = self._at_nodes[state], tuple(np.flatnonzero(self._lipschitz[state]) + 1)
        climb = self._lipschitz[state] @ self._spacing
        bounds = np.full(table.shape, np.inf)
        for corner in itertools.product((0, -1), repeat=len(axes)):
            opposite = [-1 - shift for shift in corner]
            pair = (
                np.roll(table, corner, axes) + np.roll(table, opposite, axes) if axes else 2 * table
            )
            bounds = np.minimum(bounds, (pair + climb) / 2)
        return bounds


class FlowUnderAnyOf(Flow):
    """The flow under inputs that the envelope need not list, and that are not known exactly.

    In place of an index, the `inputs` of each box of states are (S, 2, m): S boxes of inputs, any
    of which may act at any time.
    """

    def _bound(self, boxes: Array, side: int, state: int, inputs: Array) -> Array:
        bounds = []
        for acting in inputs.transpose(1, 2, 0, 3):
            bound = np.full(len(boxes), np.inf)
            if self._problem.bounds.learned[state]:
                for from_above in (False, True):
                    listed, slack = self._nearest_listed(acting, from_above, state)
                    remainder = self._bound_remainder(boxes, side, state, listed)
                    bound = np.minimum(bound, remainder + slack)
            if self._problem.known.given[state]:
                bound = self._add_known(boxes, side, state, acting.transpose(2, 0, 1), bound)
            bounds.append(np.where(bound < np.inf, bound, self._fastest[state]))
        return np.max(bounds, axis=0)

    def _nearest_listed(self, acting: Array, from_above: bool, state: int) -> tuple[Array, Array]:
        """Return (N,) an envelope input near each of (2, N, m) boxes of inputs, and (N,) its slack.

        The slack is the most by which the rate in the box can differ from the rate under that
        input. Any input would be sound, but one just beyond the box gives the tightest bound.
        """
        listed, slopes = self._envelope.inputs, self._problem.bounds.lipschitz_input
        ends, which = np.unique(acting.transpose(1, 0, 2), axis=0, return_inverse=True)
        beyond = listed - ends[:, [HIGH]] if from_above else ends[:, [LOW]] - listed
        beyond /= np.ptp(self._problem.input_ranges, axis=1)
        penalty = 1.0 if slopes is None else 1e6
        nearest = np.where(beyond >= 0, beyond, -penalty * beyond).sum(axis=2).argmin(axis=1)
        distance = np.abs(ends - listed[nearest, None]).max(axis=1)
        if slopes is None:  # only the listed input itself is bounded, to 32-bit precision
            is_same = (distance <= 1e-7 * np.abs(listed[nearest])).all(axis=1)
            slack = np.where(is_same, 0, np.inf)
        else:
            slack = distance @ slopes[state]
        return nearest[which.ravel()], slack[which.ravel()]


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the distinct rows, and each row's index among them. `np.unique(axis=0)` is slower."""
    keys = np.ravel_multi_index(tuple(rows.T), rows.max(axis=0) + 1)
    _, kept, which = np.unique(keys, return_index=True, return_inverse=True)
    return rows[kept], which


def _block_maxima(table: Array, first: Array, count: Array, column: Array) -> Array:
    """Return the greatest entry in each block of a (*cells, columns) table. Blocks may wrap."""
    sizes = count.prod(axis=1)
    if sizes.sum() > 2**22 and len(sizes) > 1:  # to bound the memory
        halves = slice(len(sizes) // 2), slice(len(sizes) // 2, None)
        return np.concatenate([_block_maxima(table, first[h], count[h], column[h]) for h in halves])
    starts = np.cumsum(sizes) - sizes
    block = np.repeat(np.arange(len(sizes)), sizes)
    position, index = np.arange(sizes.sum()) - starts[block], []
    for axis in range(first.shape[1]):
        position, offset = np.divmod(position, count[block, axis])
        index.append((first[block, axis] + offset) % table.shape[axis])
    return np.maximum.reduceat(table[(*index, column[block])], starts)
