"""What the search takes from the solver: where to look, which way to steer, and when to give up.

None of it is trusted. A wrong guide costs time and cells, and cannot make a proof wrong.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.boxes.velocity import VelocityTable, tabulate
from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.proof.search.geometry import Lattice
from rddh_ros.reachability.indexing import KernelGrid, kernel_grid, nearest_node
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined, kernel, uint64
from rddh_ros.support.structs import Struct
from rddh_ros.support.threads import in_threads

_LOOK_AHEAD_CELLS = 3  # ties between inputs are broken by the rates this far along the flow
_LOOK_AHEAD_WEIGHT = 0.01
_MOST_HELD = 12
_FEW_CANDIDATES = 48
_NOT_YET = -1  # in `Guide.policy`, for a node whose best input has not been computed


@dataclass(frozen=True, eq=False)
class Guide(Struct):
    """The solver's result on its grid, in flat arrays."""

    grid: KernelGrid
    values: Array  # (nodes,)
    costate: Array  # (nodes, n) the direction in which to steer
    is_promising: Array  # (nodes,) whether the value is 0 or more somewhere within half a cell
    policy: Array  # (nodes,) the best candidate input; `_NOT_YET` until it is first needed
    held: Array  # candidate inputs that are worth holding for a whole escape
    velocities: VelocityTable  # bounds on the whole rates, known part included


def guide_of(
    problem: Problem,
    values: Array,
    costate: Array | None,
    velocities: Envelope,
    gentle: bool = False,
) -> Guide:
    """Return what steers the search for escapes.

    If the robot need only stay safe, and an input parks it anywhere, the guide advises that input.

    Args:
        problem: gives the grid.
        values: the solver's values on that grid.
        costate: (n, *shape) the direction in which to steer, or None for the values' gradient.
        velocities: the envelope with the known rates added.
        gentle: whether fractions of the extreme inputs are worth holding too.
    """
    grid = grid_of(problem)
    parks = np.flatnonzero(resting_inputs(problem, velocities.inputs).standstill)
    advice = parks[0] if len(parks) and costate is None else _NOT_YET
    costate = grid.gradient(values) if costate is None else costate
    return Guide(
        grid=kernel_grid(grid),
        values=np.ascontiguousarray(values, np.float32).ravel(),
        costate=np.ascontiguousarray(costate.reshape(grid.ndim, -1).T, np.float32),
        is_promising=(values + sum(map(_half_rise, costate, grid.spacing.tolist())) >= 0).ravel(),
        policy=np.full(grid.size, advice, np.int32),
        held=worth_holding(problem, velocities.inputs, gentle),
        velocities=tabulate(velocities, problem),
    )


def _half_rise(slopes: Array, spacing: float) -> Array:
    """Return by how much the value can rise within half a cell, along one state."""
    return np.abs(slopes) * (spacing / 2)


def worth_holding(problem: Problem, inputs: Array, gentle: bool) -> Array:
    """Return the candidates nearest the corners of the inputs' range, its edges, and zero input."""
    if not problem.inputs:
        return np.zeros(0, np.int64)  # the guided plan is the only one
    low, high = problem.input_ranges.T
    levels = list(zip(low, high, np.clip(0, low, high), strict=True))
    picks = sorted(itertools.product(range(3), repeat=len(levels)), key=lambda pick: pick.count(2))
    wanted = np.array([[level[k] for level, k in zip(levels, pick, strict=True)] for pick in picks])
    wanted = np.vstack([wanted[:-1][: _MOST_HELD - 1], wanted[-1:]])
    if gentle:
        corners, rest = wanted[: min(2 ** len(levels), _MOST_HELD - 1)], wanted[-1]
        shares = (0.5, 0.25, 0.125, 0.0625) if len(levels) == 1 else (0.5,)
        wanted = np.vstack([wanted, *(rest + share * (corners - rest) for share in shares)])
    nearest = np.abs((wanted[:, None] - inputs) / (high - low)).sum(axis=2).argmin(axis=1)
    return np.array(list(dict.fromkeys(nearest.tolist())), np.int64)


@inlined
def _centre_node(guide: Guide, box: Array) -> int:
    node = 0
    for c in range(box.shape[1]):
        node += guide.grid.stride[c] * nearest_node(guide.grid, c, (box[LOW, c] + box[HIGH, c]) / 2)
    return node


@inlined
def is_hopeless(guide: Guide, box: Array) -> bool:
    """Whether the solver calls even the centre of a box unsafe, judged from the nearest node."""
    return not guide.is_promising[uint64(_centre_node(guide, box))]


@inlined
def shrink_to_worst_corner(guide: Guide, box: Array) -> None:
    """Collapse a box to the corner where the value is lowest, by the gradient at its centre."""
    node = _centre_node(guide, box)
    for c in range(box.shape[1]):
        box[LOW, c] = box[HIGH, c] = box[LOW if guide.costate[uint64(node), c] > 0 else HIGH, c]


@helper
def advised_input(guide: Guide, box: Array, at_worst: bool, work: Array) -> int:
    """Return the safe control at the centre of a box, or at its worst corner. `work` is (2, n)."""
    table = guide.velocities
    if len(table.start) == 1:
        return 0
    node = centre = _centre_node(guide, box)
    if at_worst:
        node = 0
        for c in range(box.shape[1]):
            worst = box[LOW if guide.costate[centre, c] > 0 else HIGH, c]
            node += guide.grid.stride[c] * nearest_node(guide.grid, c, worst)
    if guide.policy[node] == _NOT_YET:  # threads that race here write the same number
        here, there = work[0], work[1]
        guide.policy[node] = _best_input(guide, table, node, here, there)
    return guide.policy[node]


@kernel()
def advice_at_worst(guide: Guide, box: Array) -> int:
    """Return the candidate that is the safe control at a box's worst corner, to Python callers."""
    return advised_input(guide, box, True, np.empty(box.shape))


@helper
def _best_input(guide: Guide, table: VelocityTable, node: int, here: Array, there: Array) -> int:
    """Return the candidate whose worst case raises the value most at a node.

    Near ties are broken by the rates a few cells along the flow. If there are many candidates,
    only the steepest one and those worth holding are compared. `here` and `there` are work space.
    """
    n, remaining, count = len(here), node, len(table.start)
    for c in range(n - 1, -1, -1):
        remaining, index = divmod(remaining, guide.grid.points[c])
        here[c] = guide.grid.lower[c] + index * guide.grid.spacing[c]
    are_many = count > _FEW_CANDIDATES
    steepest = _steepest(guide, table, node, here, there) if are_many else 0
    count = len(guide.held) + 1 if are_many else count
    best, most = 0, -math.inf
    for k in range(count):
        candidate = k
        if are_many:
            candidate = guide.held[k - 1] if k else steepest
        rise, cell_rate = 0.0, 1e-300
        for c in range(n):
            offset = _offset_near(table, c, here)
            low = -table.at_nodes[table.start[candidate, LOW, c] + offset]
            high = table.at_nodes[table.start[candidate, HIGH, c] + offset]
            rise += min(guide.costate[node, c] * low, guide.costate[node, c] * high)
            there[c] = (low + high) / 2
            cell_rate = max(cell_rate, abs(there[c]) / guide.grid.spacing[c])
        for c in range(n):
            there[c] = here[c] + there[c] / cell_rate * _LOOK_AHEAD_CELLS
        for c in range(n):
            slope = guide.costate[node, c]
            entry = table.start[candidate, LOW if slope > 0 else HIGH, c]
            rate = table.at_nodes[entry + _offset_near(table, c, there)]
            rise -= _LOOK_AHEAD_WEIGHT * abs(slope) * rate
        if rise > most:
            best, most = candidate, rise
    return best


@inlined
def _steepest(guide: Guide, table: VelocityTable, node: int, here: Array, offsets: Array) -> int:
    """Return the candidate whose worst case raises the value most, without looking ahead."""
    for c in range(len(here)):
        offsets[c] = _offset_near(table, c, here)
    best, least = 0, math.inf
    for candidate in range(len(table.start)):
        fall = 0.0
        for c in range(len(here)):
            slope = guide.costate[uint64(node), c]
            entry = table.start[uint64(candidate), LOW if slope > 0 else HIGH, c] + int(offsets[c])
            fall += abs(slope) * table.at_nodes[uint64(entry)]
        if fall < least:
            best, least = candidate, fall
    return best


@helper
def _offset_near(table: VelocityTable, state: int, x: Array) -> int:
    """Return where the node nearest x lies in the tables of one rate."""
    offset = 0
    for k in range(table.axis_count[state]):
        axis = table.axes[state, k]
        offset += nearest_node(table.grid, axis, x[axis]) * table.strides[state, k]
    return offset


def values_in_cells(guide: Guide, lattice: Lattice, cells: Array) -> tuple[Array, Array]:
    """Return the mean and the greatest value in cells of a lattice that subdivides the grid."""
    mean, greatest = np.empty((2, len(cells)), np.float32)
    in_threads(
        lambda part: _summarise(guide, lattice, cells[part], mean[part], greatest[part]),
        len(cells),
        least=8192,
    )
    return mean, greatest


@kernel()
def _summarise(guide: Guide, lattice: Lattice, cells: Array, mean: Array, greatest: Array) -> None:
    n = len(guide.grid.points)
    corners = np.empty(1 << n)
    nodes = np.empty((2, n), np.int64)
    shares = np.empty((2, n))
    for row in range(len(cells)):
        _corner_values(guide, lattice, cells[row], corners, nodes, shares)
        total, most = 0.0, -math.inf
        for value in corners:
            total, most = total + value, max(most, value)
        mean[row], greatest[row] = total / len(corners), most


@inlined
def _corner_values(
    guide: Guide, lattice: Lattice, cell: int, corners: Array, nodes: Array, shares: Array
) -> None:
    """Interpolate the values at the corners of a cell. `nodes` and `shares` are work space."""
    n, stride = len(guide.grid.points), 1
    for c in range(n - 1, -1, -1):
        cell, index = divmod(cell, lattice.grid.cells[c])
        split = lattice.grid.cells[c] // guide.grid.cells[c]
        node, part = divmod(index, split)
        nodes[LOW, c] = node * stride
        nodes[HIGH, c] = (node + 1) * stride if node + 1 < guide.grid.points[c] else 0
        shares[LOW, c], shares[HIGH, c] = part / split, (part + 1) / split
        stride *= guide.grid.points[c]
    for corner in range(1 << n):
        node = 0
        for c in range(n):
            node += nodes[corner >> c & 1, c]
        corners[corner] = guide.values[node]
    for c in range(n):
        for corner in range(1 << n):
            if not corner >> c & 1:
                low, rise = corners[corner], corners[corner | 1 << c] - corners[corner]
                corners[corner] = low + shares[LOW, c] * rise
                corners[corner | 1 << c] = low + shares[HIGH, c] * rise
