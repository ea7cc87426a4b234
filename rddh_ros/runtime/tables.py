"""A certificate in the flat form that compiled look-ups take."""

from typing import NamedTuple

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.bounds.envelope import Envelope, Winners
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of, reference_state
from rddh_ros.reachability.interpolation import frame_of


class Tables(NamedTuple):
    """There are n states, m inputs, K candidate inputs and S winning samples."""

    frame: Array  # of the grid
    values: Array  # flat
    depth: float  # how far the value falls off the grid
    costate: Array  # (n, nodes), or (0, nodes) to follow the value's gradient
    envelope_frame: Array
    strides: Array  # (n, n) of each component's table in `velocities`, along each state
    columns: Array  # (n, K) where each candidate's entry at the first node lies in `velocities`
    velocities: Array  # (entries, 2) lower and upper bounds
    inputs: Array  # (K, m)
    input_facts: Array  # (3, m) the rows LEAST, MOST and GAP
    gains: Array  # (n, n + m) Lipschitz constants along the states, then the inputs
    max_rate: Array  # (n,)
    between_inputs: bool  # the gains along the inputs are known
    winners: Array  # (S, 3 n + m) position, velocity, slack, inputs
    ball: bool


# An input's range, and how far a value inside it can be from the nearest candidate.
LEAST, MOST, GAP = range(3)


def pack_tables(
    problem: Problem, values: Array, costate: Array | None, envelope: Envelope, winners: Winners
) -> Tables:
    """Flatten the parts of a certificate."""
    bounds, n, m = problem.bounds, len(problem.states), len(problem.inputs)
    shapes = np.array([table.shape for table in envelope.lower])
    strides = np.cumprod(shapes[:, ::-1], axis=1)[:, ::-1] // shapes
    starts = np.cumsum(shapes.prod(axis=1)) - shapes.prod(axis=1)
    sides = [np.concatenate([t.ravel() for t in side]) for side in (envelope.lower, envelope.upper)]
    gaps = [np.diff(np.unique(column)).max(initial=0) / 2 for column in envelope.inputs.T]
    input_gains = np.zeros((n, m)) if bounds.lipschitz_input is None else bounds.lipschitz_input
    return Tables(
        frame=frame_of(grid_of(problem)),
        values=values.ravel(),
        depth=reference_state(problem).width,
        costate=(np.zeros(0, np.float32) if costate is None else costate).reshape(-1, values.size),
        envelope_frame=frame_of(envelope.grid),
        strides=np.ascontiguousarray((strides * (shapes > 1))[:, :n]),
        columns=starts[:, None] + envelope.columns,
        velocities=np.stack(sides, axis=1),
        inputs=np.ascontiguousarray(envelope.inputs),
        input_facts=np.array([*problem.input_ranges.T, gaps], dtype=float),
        gains=np.hstack([bounds.lipschitz_state, input_gains]),
        max_rate=bounds.max_rate,
        between_inputs=bounds.lipschitz_input is not None or not m,
        winners=np.ascontiguousarray(
            np.hstack([winners.position, winners.velocity, winners.slack, winners.inputs])
        ),
        ball=bounds.form == "ball",
    )
