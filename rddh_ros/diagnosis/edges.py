"""Which edge of the constraint cannot be held, and whether anything pushes back from it."""

from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.diagnosis.trials import MOST_ROUNDS
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of
from rddh_ros.proof.checker.base.walls import walls_of
from rddh_ros.reachability import Hamiltonian, solve
from rddh_ros.support.arrays import HIGH, LOW, Array


class Edge(NamedTuple):
    """One end of a state's allowed range. `share` is what it leaves if it is the only one."""

    share: float
    state: int
    is_upper: bool


def describe_edges(problem: Problem, edges: list[Edge]) -> str:
    """Return words such as "x below 1 m, or v between -2 and 2 (its range)"."""
    walls, phrases = walls_of(problem), []
    for c, state in enumerate(problem.states):
        sides = sorted(int(edge.is_upper) for edge in edges if edge.state == c)
        if sides:
            ends = " and ".join(f"{round(walls[side, c], 8) + 0:.3g}" for side in sides)
            word = {(LOW,): "above", (HIGH,): "below", (LOW, HIGH): "between"}[tuple(sides)]
            own = np.allclose(
                walls[sides, c], np.array(state.walls)[sides], atol=1e-9 * state.width
            )
            phrases.append(
                f"{state.name} {word} {ends} {state.unit}".strip() + own * " (its range)"
            )
    return ", or ".join(phrases)


def hardest_edges(problem: Problem, hamiltonian: Hamiltonian, allowed: Array) -> list[Edge]:
    """Solve for each edge alone. Return those that leave least, which may be none."""
    grid, walls, edges = grid_of(problem), walls_of(problem), []
    for c, (state, nodes) in enumerate(zip(problem.states, grid.mesh(), strict=True)):
        for side, wall in enumerate(walls[:, c]):
            if state.range[0] <= wall <= state.range[1]:
                margin = np.broadcast_to((wall - nodes) if side else (nodes - wall), grid.shape)
                margin = margin - state.spacing / 2  # so that a node beyond it is negative
                values = solve(
                    hamiltonian, margin, None, problem.safety.horizon, rounds=MOST_ROUNDS
                ).values
                edges.append(Edge(float(np.mean(values[allowed] >= 0)), c, bool(side)))
    least = min((edge.share for edge in edges), default=1.0)
    return [edge for edge in edges if edge.share <= least + 0.02 and edge.share < 0.8]


def one_way_state(problem: Problem, velocities: Envelope) -> tuple[Edge, float] | None:
    """Find a state that certainly moves one way under every input, and its slowest rate."""
    for c, (lower, upper) in enumerate(zip(velocities.lower, velocities.upper, strict=True)):
        state, slowest = problem.states[c], max(lower.min(), -upper.max())
        if slowest > 0 and not state.periodic:
            return Edge(0.0, c, bool(lower.min() > 0)), float(slowest)
    return None
