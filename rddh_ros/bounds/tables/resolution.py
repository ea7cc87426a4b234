"""How fine a table the proof needs, and for which recorded inputs."""

from dataclasses import replace

import numpy as np

from rddh_ros.bounds.data.samples import Samples
from rddh_ros.bounds.tables import table_nodes
from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.reachability import Grid
from rddh_ros.support.arrays import Array

# A loss between nodes is negligible below either share: of a bound's half-width, or of the speed.
_SHARE_OF_WIDTH = 0.1
_SHARE_OF_SPEED = 0.002
_MOST_NODES = 2048  # along one state
_MOST_LEVELS = 256


def evidence_for_proof(evidence: Evidence, winners: Samples) -> Evidence:
    """Return the evidence tabulated so finely that little is lost between nodes.

    If more inputs were recorded than the table had room for, the new table takes the inputs of
    the `winners`, which are the samples that the solver relies on.
    """
    envelope, levels = evidence.envelope, evidence.nodes.levels
    depends = evidence.problem.bounds.lipschitz_state > 0
    columns = np.array([table.shape[-1] for table in envelope.lower])
    if not evidence.nodes.complete and len(winners):
        nodes = np.where(depends, envelope.grid.shape, 1).prod(axis=1).max()
        most = int(np.clip(table_nodes.MAX_CELLS // nodes, table_nodes.MAX_LEVELS, _MOST_LEVELS))
        levels = table_nodes.recorded_levels(evidence.problem, winners.inputs, most)[0]
        columns[:] = len(levels)
    grid = _finer_grid(envelope, evidence.problem.bounds.lipschitz_state, columns)
    if grid == envelope.grid and levels is evidence.nodes.levels:
        return evidence
    return evidence.tabulated(replace(evidence.nodes, grid=grid, levels=levels))


def _finer_grid(envelope: Envelope, lipschitz: Array, columns: Array) -> Grid:
    """Halve the spacing along the state that loses most, while that matters and the tables fit."""
    grid, excess = envelope.grid, _loss_between_nodes(envelope, lipschitz)
    extra = np.logical_not(grid.periodic)
    cells = np.array(grid.shape) - extra
    while excess.max() > 1:
        axis = int(excess.argmax())
        finer = cells * (1 + (np.arange(grid.ndim) == axis))
        entries = np.where(lipschitz > 0, finer + extra, 1).prod(axis=1, dtype=float) * columns
        if entries.max() <= table_nodes.MAX_CELLS and finer[axis] <= _MOST_NODES:
            cells, excess[axis] = finer, excess[axis] / 2
        else:
            excess[axis] = 0
    return replace(grid, shape=tuple((cells + extra).tolist()))


def _loss_between_nodes(envelope: Envelope, lipschitz: Array) -> Array:
    """Return (n,) what each state's spacing costs, in units of what may be neglected.

    Between nodes h apart with equal bounds, the rate can be L h / 2 higher. Where the bounds
    already differ by L h, it cannot rise above the line between them.
    """
    excess = np.zeros(envelope.grid.ndim)
    for c, (lower, upper) in enumerate(zip(envelope.lower, envelope.upper, strict=True)):
        half_width = np.percentile(upper - lower, 25) / 2
        speed = np.abs(upper + lower).max() / 2
        negligible = max(_SHARE_OF_WIDTH * half_width, _SHARE_OF_SPEED * speed, 1e-30)
        for axis in np.flatnonzero(lipschitz[c]):
            rise = np.mean([np.abs(np.diff(side, axis=axis)).mean() for side in (lower, upper)])
            bulge = (lipschitz[c, axis] * envelope.grid.spacing[axis] - rise) / 2
            excess[axis] = max(excess[axis], bulge / negligible)
    return excess
