"""A certificate in the flat form that compiled look-ups take."""

from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope, WinningSamples
from rddh_ros.problem import Problem
from rddh_ros.problem.regions import grid_of, reference_state
from rddh_ros.reachability.indexing import KernelGrid, kernel_grid
from rddh_ros.support.arrays import Array
from rddh_ros.support.structs import Struct


@dataclass(frozen=True, eq=False)
class CertificateTables(Struct):
    """There are n states, m inputs, K candidate inputs and S winning samples."""

    grid: KernelGrid
    values: Array  # flat
    depth: float  # how far the value falls off the grid
    costate: Array  # (n, nodes), or (0, nodes) to follow the value's gradient
    velocity_grid: KernelGrid
    lower: Array  # flat bounds on all components of the whole velocity
    upper: Array
    strides: Array  # (n, n) of each component's table in those, along each state
    columns: Array  # (n, K) where each candidate's entry at the first node lies in those
    inputs: Array  # (K, m)
    lipschitz: Array  # (n, n)
    max_rate: Array  # (n,)
    sample_position: Array  # these four as in `WinningSamples`
    sample_inputs: Array
    sample_velocity: Array
    sample_slack: Array
    ball: bool


def pack_tables(
    problem: Problem,
    values: Array,
    costate: Array | None,
    envelope: Envelope,
    winners: WinningSamples,
) -> CertificateTables:
    """Flatten the parts of a certificate. The envelope is that of the whole velocity."""
    bounds, n = problem.bounds, len(problem.states)
    shapes = np.array([table.shape for table in envelope.lower])
    strides = np.cumprod(shapes[:, ::-1], axis=1)[:, ::-1] // shapes
    starts = np.cumsum(shapes.prod(axis=1)) - shapes.prod(axis=1)
    costate = np.zeros(0, np.float32) if costate is None else costate
    return CertificateTables(
        grid=kernel_grid(grid_of(problem)),
        values=values.ravel(),
        depth=reference_state(problem).width,
        costate=np.ascontiguousarray(costate).reshape(-1, values.size),
        velocity_grid=kernel_grid(envelope.grid),
        lower=np.concatenate([table.ravel() for table in envelope.lower]),
        upper=np.concatenate([table.ravel() for table in envelope.upper]),
        strides=np.ascontiguousarray((strides * (shapes > 1))[:, :n]),
        columns=np.ascontiguousarray(starts[:, None] + envelope.columns),
        inputs=np.ascontiguousarray(envelope.inputs),
        lipschitz=np.ascontiguousarray(problem.lipschitz),
        max_rate=bounds.max_rate,
        sample_position=np.ascontiguousarray(winners.position),
        sample_inputs=np.ascontiguousarray(winners.inputs),
        sample_velocity=np.ascontiguousarray(winners.velocity),
        sample_slack=np.ascontiguousarray(winners.slack),
        ball=bounds.form == "ball",
    )
