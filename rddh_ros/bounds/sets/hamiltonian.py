"""The robust data-driven Hamiltonian, pruned to a few velocity sets per node.

It is equation (40) of arXiv 2606.17292: the maximum, over the data, of the least p . v in each set.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.data.error_terms import effect
from rddh_ros.bounds.data.samples import Samples
from rddh_ros.bounds.sets.dominance import UNUSED, select_boxes
from rddh_ros.bounds.sets.pruning import Cones, select_samples
from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.bounds.tables.intersection import wrap
from rddh_ros.bounds.tables.total import dependence
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.reachability import Grid, Hamiltonian, VelocitySets
from rddh_ros.support import limits
from rddh_ros.support.arrays import Array
from rddh_ros.support.threads import map_in_threads

_BOXES_AT_ONCE = 2**17
_CHOICES_IN_ALL = 2**25


@dataclass(frozen=True, eq=False)
class Pruned:
    """A Hamiltonian and what pruning left.

    Attributes:
        samples: those that win somewhere; none if the Hamiltonian comes from the envelope.
        exact: False if some node had too many unbeaten sets, and kept only the winners for a
            spread of costates. The Hamiltonian is then a little below the full maximum.
    """

    hamiltonian: Hamiltonian
    samples: Samples
    exact: bool


def build_hamiltonian(evidence: Evidence) -> Pruned:
    """Select each node's velocity sets once, so that the time loop never sees the data."""
    problem = evidence.problem
    if not evidence.intersects:
        return _from_samples(problem, evidence.candidates)
    hamiltonian, exact = hamiltonian_of(problem, evidence.velocities)
    return Pruned(hamiltonian, evidence.samples[np.arange(0)], exact)


def hamiltonian_of(problem: Problem, velocities: Envelope) -> tuple[Hamiltonian, bool]:
    """Return the Hamiltonian of an envelope of whole velocities, and whether it is exact."""
    built = [_from_envelope(problem, velocities, group) for group in _groups(problem)]
    hamiltonian = Hamiltonian(grid_of(problem), tuple(choices for choices, _ in built))
    return hamiltonian, not any(cut for _, cut in built)


def check_table_size(problem: Problem) -> None:
    """Raise, before any work is done, if the grid alone makes the tables too large."""
    grid, depends = grid_of(problem), dependence(problem)
    if problem.only_data and (problem.sampling.method == "paper" or problem.bounds.form == "ball"):
        _sample_table(problem)
    needed = grid.size * limits.LEAST_BYTES_PER_NODE
    for group in _groups(problem):
        shape = tuple(np.where(depends[list(group)].any(axis=0), grid.shape, 1).tolist())
        _check_tables(shape, 2 * len(group))
        needed += 16 * len(group) * math.prod(shape)  # one set per node, here and in the solver
    limits.check_memory(f"{grid.size:,} grid nodes", needed, "Lower `points`.")


def cones_of(problem: Problem, position: Array, velocity: Array, slack: Array) -> Cones:
    """Return samples in the form that kernels take."""
    position, velocity, slack = map(np.ascontiguousarray, (position, velocity, slack))
    bounds = problem.bounds
    return Cones(
        position, velocity, slack, bounds.lipschitz_state, problem.periods, bounds.form == "ball"
    )


def _groups(problem: Problem) -> list[tuple[int, ...]]:
    """Split the states into groups that share no input."""
    n, gains = len(problem.states), problem.bounds.lipschitz_input
    steered = np.ones((n, len(problem.inputs))) if gains is None else gains > 0
    steered = np.logical_or(steered, problem.known.depends[:, n:]).astype(float)
    linked = np.linalg.matrix_power(np.eye(n) + (steered @ steered.T > 0), n) > 0
    return sorted({tuple(np.flatnonzero(row).tolist()) for row in linked})


def _costates(problem: Problem, components: tuple[int, ...], nodes: int) -> tuple[Array, Array]:
    """Return every pattern of signs, and a spread of unit costates with no negative entry.

    The spread is as fine as a table of this many nodes can afford.
    """
    n = len(components)
    signs = np.array(list(itertools.product((1.0, -1.0), repeat=n)))
    most = min(16 if n <= 2 else 66, _CHOICES_IN_ALL // (nodes * len(signs)))
    order = max(k for k in range(2, 16) if k == 2 or math.comb(k + n - 1, k) <= most)
    picks = itertools.combinations_with_replacement(range(n), order)
    spread = np.array([np.bincount(pick, minlength=n) for pick in picks])
    directions = (spread + 1e-6) / np.array([problem.states[c].width for c in components])
    return signs, directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _merge(chosen: Array) -> tuple[Array, Array]:
    """Merge the orthants' indices into (nodes, K) distinct ones, and return their count per node.

    `chosen` is padded with `UNUSED`, which is below every index.
    The result is padded with each node's first index.
    """
    chosen = chosen[..., : (chosen != UNUSED).any(axis=(0, 1)).sum()]  # drop what is only padding
    ordered = -np.sort(-chosen.reshape(len(chosen), -1), axis=1)
    ordered[:, 1:][ordered[:, 1:] == ordered[:, :-1]] = UNUSED
    ordered = -np.sort(-ordered, axis=1)
    count = (ordered != UNUSED).sum(axis=1)
    ordered = ordered[:, : count.max()]
    return np.where(ordered != UNUSED, ordered, ordered[:, :1]), count


def _check_tables(shape: tuple[int, ...], numbers_per_node: int) -> None:
    remedy = "Lower `points`, or use box bounds with zeros where a rate ignores a state."
    limit = limits.MAX_TABLE_BYTES // 16
    limits.check_size("table entries", math.prod(shape) * numbers_per_node, limit, 16, remedy)


def _from_envelope(
    problem: Problem, envelope: Envelope, group: tuple[int, ...]
) -> tuple[VelocitySets, int]:
    """Return the velocity sets of one group of states, and how many lists were thinned."""
    shape = np.broadcast_shapes(*(envelope.lower[c].shape[:-1] for c in group))
    columns = np.unique(envelope.columns[list(group)], axis=1)

    def boxes(tables: tuple[Array, ...], nodes: Array, chosen: Array) -> Array:
        index = [axis[:, None] for axis in np.unravel_index(nodes, shape)]
        full = (np.broadcast_to(tables[c], (*shape, tables[c].shape[-1])) for c in group)
        return np.stack(
            [t[(*index, row[chosen])] for t, row in zip(full, columns, strict=True)], -1
        )

    nodes = np.arange(math.prod(shape))
    all_columns = np.arange(columns.shape[1])[None]
    costates = _costates(problem, group, len(nodes))

    def select(part: Array) -> tuple[Array, int]:
        lower = boxes(envelope.lower, part, all_columns)
        upper = boxes(envelope.upper, part, all_columns)
        return select_boxes(lower, upper, *costates)

    batches = min(1 + len(nodes) * all_columns.size // _BOXES_AT_ONCE, len(nodes))
    parts = list(map_in_threads(select, np.array_split(nodes, batches)))
    chosen, count = _merge(np.concatenate([part for part, _ in parts]))
    lower, upper = (
        boxes(tables, nodes, chosen).reshape(*shape, -1, len(group))
        for tables in (envelope.lower, envelope.upper)
    )
    choices = VelocitySets(group, lower, upper, count=count.reshape(shape))
    return _refine(problem, envelope.grid, choices), sum(thinned for _, thinned in parts)


def _refine(problem: Problem, coarse: Grid, choices: VelocitySets) -> VelocitySets:
    """Carry sets from the nearest node of a coarser grid, widened by the distance."""
    grid = grid_of(problem)
    lower, upper, count = choices.lower, choices.upper, choices.count
    assert count is not None
    shape = tuple(
        full if size > 1 else 1 for full, size in zip(grid.shape, count.shape, strict=True)
    )
    _check_tables(shape, 2 * math.prod(lower.shape[-2:]))
    for axis in np.flatnonzero(np.array(shape) != count.shape).tolist():
        cells = (grid.axes[axis] - coarse.lower[axis]) / coarse.spacing[axis]
        nearest = np.round(cells).astype(int)
        gains = problem.lipschitz[list(choices.components), axis]
        slack = np.outer(np.abs(cells - nearest) * coarse.spacing[axis], gains).astype(np.float32)
        slack = slack.reshape(-1, *[1] * (grid.ndim - axis), len(gains))
        lower = lower.take(nearest, axis, mode="wrap") - slack
        upper = upper.take(nearest, axis, mode="wrap") + slack
        count = count.take(nearest, axis, mode="wrap")
    return VelocitySets(choices.components, lower, upper, count=count)


def _sample_table(problem: Problem) -> tuple[tuple[int, ...], Array, Array]:
    """Return the shape of a table of single samples and its costates, if it is not too large."""
    grid = grid_of(problem)
    shape = tuple(np.where(problem.bounds.lipschitz_state.any(axis=0), grid.shape, 1).tolist())
    signs, directions = _costates(problem, tuple(range(grid.ndim)), math.prod(shape))
    _check_tables(shape, len(signs) * len(directions))
    return shape, signs, directions


def _from_samples(problem: Problem, samples: Samples) -> Pruned:
    """Build the Hamiltonian from single samples, each widened by its distance from the node."""
    grid, bounds = grid_of(problem), problem.bounds
    components = tuple(range(grid.ndim))
    shape, signs, directions = _sample_table(problem)
    cones = cones_of(problem, samples.position, samples.velocity, samples.slack)
    chosen, thinned = select_samples(
        cones, grid.lower, grid.spacing, np.array(shape), signs, directions
    )
    chosen, count = _merge(chosen)
    _check_tables(shape, chosen.shape[1] * (2 * grid.ndim + 1))

    nodes = grid.nodes(shape).reshape(-1, grid.ndim)
    width = np.empty((*chosen.shape, grid.ndim), dtype=np.float32)
    for k, rows in enumerate(chosen.T):
        offsets = np.abs(wrap(nodes - samples.position[rows], problem.periods))
        width[:, k] = samples.slack[rows] + effect(bounds, offsets)
    width = width.reshape(*shape, -1, grid.ndim)
    velocity = samples.velocity.astype(np.float32)[chosen].reshape(width.shape)
    if bounds.form == "ball":
        choices = VelocitySets(components, velocity, velocity, width[..., 0], count.reshape(shape))
    else:
        choices = VelocitySets(
            components, velocity - width, velocity + width, None, count.reshape(shape)
        )
    return Pruned(Hamiltonian(grid, (choices,)), samples[np.unique(chosen)], not thinned)
