"""Why the data-driven Hamiltonian falls short of the exact one, and what would help.

That gap is equation (43) of arXiv 2606.17292.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from rddh_ros.bounds.data.error_terms import effect
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.bounds.tables.intersection import wrap
from rddh_ros.reachability import Grid
from rddh_ros.support.arrays import HIGH, LOW, Array

REMEDIES = {
    "sparsity": "record more data near the boundary, with the inputs that steer away from it",
    "noise": "use a better sensor, a measured rate, or longer stretches of steady input",
    "sampling": "record faster, or choose a shorter period",
    "disturbance": "tighten `disturbance` or `within`, or record in calm with recorded_disturbance",
}
SLIGHT = 0.02  # if `size_of` the gaps is at most this, no remedy is worth suggesting
_PROBES = 48


@dataclass(frozen=True, eq=False)
class Gap:
    """The data-driven Hamiltonian at one state and costate, as `seen` minus the four `terms`.

    Its gap to the exact Hamiltonian H is the sum of the terms plus H - seen. H - seen is negative
    when the errors in the winning data happen to be favourable, which is how more data cancel
    noise and disturbance.

    Where a Lipschitz constant is tight, a far sample ties with a near one: its velocity gains
    what its distance costs. More data would not help there, so such distance is not sparsity.

    Attributes:
        seen: the costate times the velocity that the winning data suggest.
        terms: what each source of error costs, under the names in `REMEDIES`.
    """

    state: Array
    inputs: Array
    seen: float
    terms: dict[str, float]

    @property
    def hamiltonian(self) -> float:
        """The data-driven Hamiltonian itself."""
        return self.seen - sum(self.terms.values())


def split_gap(evidence: Evidence, state: Array, costate: Array) -> Gap:
    """Split what the bounds give away at one node into sparsity, noise, sampling and disturbance.

    Args:
        evidence: the velocity bounds, and the data behind them.
        state: (n,) a node of the grid.
        costate: (n,) the gradient of the value there.
    """
    return _split_gaps(evidence, np.array([state], float), np.array([costate], float))[0]


def _split_gaps(evidence: Evidence, states: Array, costates: Array) -> list[Gap]:
    if evidence.intersects:
        return _from_envelope(evidence, states, costates)
    return [_from_samples(evidence, *each) for each in zip(states, costates, strict=True)]


def _from_samples(evidence: Evidence, state: Array, costate: Array) -> Gap:
    """Take the terms from the best sample nearby: the winner when distance costs double."""
    samples, bounds, weights = evidence.candidates, evidence.problem.bounds, np.abs(costate)
    if bounds.form == "ball":
        weights = np.full(len(costate), np.linalg.norm(costate) / len(costate))
    offsets = np.abs(wrap(state - samples.position, evidence.problem.periods))
    sparsity, slack = effect(bounds, offsets) @ weights, samples.slack @ weights
    worst_case = samples.velocity @ costate - slack - sparsity
    near = (worst_case - sparsity).argmax()
    noise, disturbance = samples.noise[near] @ weights, float(bounds.disturbance_slack @ weights)
    terms = sparsity[near], noise, slack[near] - noise - disturbance, disturbance
    seen = worst_case.max() + sum(terms)
    return Gap(state, samples.inputs[near], seen, dict(zip(REMEDIES, terms, strict=True)))


def _from_envelope(evidence: Evidence, states: Array, costates: Array) -> list[Gap]:
    """Count as sparsity only as much as the other terms leave unexplained of the box's width."""
    envelope, problem = evidence.velocities, evidence.problem
    lower, upper = envelope.near(states)
    worst_case = np.minimum(costates[:, None] * lower, costates[:, None] * upper).sum(axis=2)
    best = worst_case.argmax(axis=1)
    terms = np.zeros((len(REMEDIES), len(states)))
    inputs, half_widths = envelope.inputs[best], (upper - lower)[range(len(best)), best] / 2
    points = np.hstack([states, inputs])
    table_of = evidence.intersection_of(inputs)
    for c, k in product(range(states.shape[1]), np.unique(table_of).tolist()):
        rows = table_of == k
        slope, half_width = costates[rows, c], half_widths[rows, c]
        witness = evidence.intersections[k].witnesses(
            c, np.where(slope > 0, LOW, HIGH), points[rows]
        )
        unexplained = half_width - witness.noise - witness.sampling - witness.disturbance
        parts = np.array(
            [
                np.clip(unexplained, 0, witness.sparsity),
                witness.noise,
                witness.sampling,
                witness.disturbance,
            ]
        )
        if (within := problem.known.within[c]) is not None:
            allowed = within(dict(zip(problem.known.names, points[rows].T, strict=True)))
            data_decide = problem.bounds.learned[c] & (half_width < 0.99 * allowed)
            parts = np.where(data_decide, parts, np.outer([0, 0, 0, 1], half_width))
        terms[:, rows] += np.abs(slope) * parts
    return [
        Gap(state, command, hamiltonian + sum(parts), dict(zip(REMEDIES, parts, strict=True)))
        for state, command, hamiltonian, parts in zip(
            states, inputs, worst_case.max(axis=1), terms.T.tolist(), strict=True
        )
    ]


def probe_boundary(evidence: Evidence, grid: Grid, values: Array, constraint: Array) -> list[Gap]:
    """Explain the Hamiltonian where the dynamics, not the constraint, bound the safe set.

    If there is no such place, as in an empty set, probe the allowed states in all directions.

    Args:
        evidence: the velocity bounds that the set was solved from.
        grid: the problem's grid.
        values, constraint: on that grid; 0 or more at safe and at allowed states respectively.

    Returns:
        One gap for each of a few nodes, which are drawn with a fixed seed.
    """
    rng, safe = np.random.default_rng(0), values >= 0
    limited = safe & grid.rim(safe | (constraint < 0) | grid.rim(constraint >= 0))
    index = np.argwhere(limited if limited.any() else constraint >= 0)
    nodes = index[rng.choice(len(index), min(_PROBES, len(index)), replace=False)]
    costates = _slopes(grid, values, nodes) * limited.any()
    max_rate = evidence.problem.bounds.max_rate
    for row in np.flatnonzero(~costates.any(axis=1)):
        costates[row] = rng.choice([-1, 1], grid.ndim) / max_rate
    costates /= (np.abs(costates) @ max_rate)[:, None]
    return _split_gaps(evidence, grid.lower + nodes * grid.spacing, costates)


def _slopes(grid: Grid, values: Array, nodes: Array) -> Array:
    """Return (P, n) central differences at P nodes, over one spacing: twice the gradient."""
    steps, shape = np.eye(grid.ndim, dtype=int), np.array(grid.shape)
    ahead, back = (
        np.where(grid.periodic, index % shape, np.clip(index, 0, shape - 1))
        for index in (nodes[:, None] + steps, nodes[:, None] - steps)
    )
    return (values[tuple(ahead.T)] - values[tuple(back.T)]).T / grid.spacing


def shares(gaps: list[Gap]) -> dict[str, float]:
    """Return each term's share of all the gaps, the largest first."""
    totals = {name: float(sum(max(gap.terms[name], 0) for gap in gaps)) for name in REMEDIES}
    whole = sum(totals.values()) or 1.0
    return {name: totals[name] / whole for name in sorted(totals, key=lambda name: -totals[name])}


def size_of(gaps: list[Gap]) -> float:
    """Return the mean of the gaps from `probe_boundary`, as a share of the fastest motion."""
    return float(np.mean([sum(gap.terms.values()) for gap in gaps]))
