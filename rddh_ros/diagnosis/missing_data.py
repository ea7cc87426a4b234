"""What more recordings could gain at best, and where to make them."""

import itertools
from dataclasses import replace

import numpy as np

from rddh_ros.bounds.sets.hamiltonian import hamiltonian_of
from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.diagnosis.trials import Trials
from rddh_ros.problem.regions import grid_of
from rddh_ros.proof.search.guide import worth_holding
from rddh_ros.support.arrays import Array

_PROBES = 300


def best_with_more_data(evidence: Evidence, trials: Trials) -> tuple[float, str]:
    """Return the share that more data would certify if they came out well, and what to record.

    More data narrow each bound until it is as tight as the tightest, somewhere inside what it is.
    """
    problem, velocities = evidence.problem, evidence.velocities
    if not problem.bounds.learned.any():
        return 0.0, ""
    tried = worth_holding(problem, velocities.inputs, False) if problem.inputs else np.array([0])
    sides = zip(velocities.lower, velocities.upper, strict=True)
    tightest = np.array([(upper - lower).min() for lower, upper in sides])
    tightest = np.maximum(tightest, 2 * problem.bounds.disturbance_slack)
    tightest[~problem.bounds.learned] = np.inf
    hamiltonian = hamiltonian_of(problem, _hopeful(velocities, tried, tightest))[0]
    solution, share = trials.solve(problem, hamiltonian, velocities.inputs)
    return share, _what_to_record(evidence, solution.values, tried, tightest) if share else ""


def _hopeful(velocities: Envelope, tried: Array, tightest: Array) -> Envelope:
    """Let the control also choose, per state, the lowest or the highest part of a wide bound."""
    lower, upper = [], []
    for low, high, columns, width in zip(
        velocities.lower, velocities.upper, velocities.columns, tightest, strict=True
    ):
        low, high = low[..., columns[tried]], high[..., columns[tried]]
        kept = np.where(high - low > 2 * width, width, high - low).astype(np.float32)
        lower.append(np.concatenate([low, high - kept], axis=-1))
        upper.append(np.concatenate([low + kept, high], axis=-1))
    halves = np.array(list(itertools.product((0, 1), repeat=len(lower)))).T
    columns = (halves[:, :, None] * len(tried) + np.arange(len(tried))).reshape(len(lower), -1)
    inputs = np.tile(velocities.inputs[tried], (halves.shape[1], 1))
    return replace(
        velocities, inputs=inputs, lower=tuple(lower), upper=tuple(upper), columns=columns
    )


def _what_to_record(evidence: Evidence, values: Array, tried: Array, tightest: Array) -> str:
    """Find the inputs whose bounds are in doubt where they would hold the hoped-for edge."""
    velocities, grid = evidence.velocities, grid_of(evidence.problem)
    nodes = np.argwhere(grid.rim(values >= 0) & (values >= 0))
    nodes = nodes[:: 1 + len(nodes) // _PROBES]
    if not len(nodes):
        return ""
    states, costates = grid.lower + nodes * grid.spacing, grid.gradient(values)[(..., *nodes.T)].T
    lower, upper = (side[:, tried] for side in velocities.near(states))
    hoped, sure = (
        pick(costates[:, None] * lower, costates[:, None] * upper).sum(axis=2)
        for pick in (np.maximum, np.minimum)
    )
    best, doubt = hoped.argmax(axis=1), np.maximum(-sure.max(axis=1), 0)
    weights = np.bincount(best, doubt > 0)
    chosen = [k for k in np.argsort(-weights)[:2] if weights[k] > weights.max() / 4]
    stretches = (
        _stretches(
            evidence, states[(best == k) & (doubt > 0)], velocities.inputs[tried[k]], tightest
        )
        for k in chosen
    )
    return f"record {'; and '.join(stretches)}" if chosen else ""


def _stretches(evidence: Evidence, states: Array, inputs: Array, tightest: Array) -> str:
    """Say how many runs, and how long, would make the bounds tight among some states."""
    problem = evidence.problem
    low, high = np.percentile(states, [5, 95], axis=0, method="nearest")
    gains, learned = problem.bounds.lipschitz_state, problem.bounds.learned
    enough = np.maximum(tightest, 0.1 * problem.bounds.max_rate)[learned]
    seconds = max((4 * problem.noise[learned] / enough).max(), 10 * evidence.steps.duration.max())
    runs = np.prod(np.ceil((gains[learned] * (high - low) / enough[:, None]).max(axis=0) + 0.01))
    where = ", ".join(
        f"{state.name} {a:.3g} to {b:.3g}"
        for state, a, b, matters in zip(problem.states, low, high, gains.sum(axis=0), strict=True)
        if matters
    )
    held = ", ".join(
        f"{command.name} = {level:.3g}"
        for command, level in zip(problem.inputs, inputs, strict=True)
    )
    return (
        f"{int(np.clip(runs, 3, 200))} stretches of {seconds:.2g} s "
        f"{f'spread over {where}' if where else 'anywhere'}{held and ', holding '}{held}"
    )
