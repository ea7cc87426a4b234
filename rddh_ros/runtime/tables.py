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
    gains: Array  # (n, n) the Lipschitz constants
    max_rate: Array  # (n,)
    winners: Array  # (S, 3 n + m) position, velocity, slack, inputs
    ball: bool


def pack_tables(
    problem: Problem, values: Array, costate: Array | None, envelope: Envelope, winners: Winners
) -> Tables:
    """Flatten the parts of a certificate. The envelope is that of the whole velocity."""
    bounds, n = problem.bounds, len(problem.states)
    shapes = np.array([table.shape for table in envelope.lower])
    strides = np.cumprod(shapes[:, ::-1], axis=1)[:, ::-1] // shapes
    starts = np.cumsum(shapes.prod(axis=1)) - shapes.prod(axis=1)
    sides = [np.concatenate([t.ravel() for t in side]) for side in (envelope.lower, envelope.upper)]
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
        gains=np.ascontiguousarray(problem.lipschitz),
        max_rate=bounds.max_rate,
        winners=np.ascontiguousarray(
            np.hstack([winners.position, winners.velocity, winners.slack, winners.inputs])
        ),
        ball=bounds.form == "ball",
    )
