"""Why the data-driven Hamiltonian falls short of the exact one, and what would help.

That gap is equation (43) of arXiv 2606.17292.
"""

from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.error_terms import effect
from rddh_ros.bounds.evidence import Evidence
from rddh_ros.bounds.intersection import wrap
from rddh_ros.reachability import Grid
from rddh_ros.support.arrays import HIGH, LOW, Array

REMEDIES = {
    "sparsity": "record more data near the boundary, with the inputs that steer away from it",
    "noise": "use a better sensor, a measured rate, or longer stretches of steady input",
    "sampling": "record faster, or choose a shorter period",
    "disturbance": "tighten `disturbance` or `within`, or record in calm with recorded_disturbance",
}
SLIGHT = 0.02  # a gap of this `size_of` or less is not worth any remedy
_PROBES = 48


@dataclass(frozen=True, eq=False)
class Gap:
    """The Hamiltonian at one state and costate: `seen`, less the four `terms`.

    So its gap to the exact H is the sum of the terms plus H - seen. That remainder is negative
    when the winning data were lucky, which is how more data cancel noise and disturbance.

    Where a Lipschitz constant is tight, a far sample ties with a near one: its velocity gains
    what its distance costs. More data would not help there, so such distance is not sparsity.

    Attributes:
        seen: the costate times the velocity that the winning data suggest.
        terms: by the names in `REMEDIES`.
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
    return (_from_envelope if evidence.intersects else _from_samples)(evidence, state, costate)


def _from_samples(evidence: Evidence, state: Array, costate: Array) -> Gap:
    """Take the terms from the best sample nearby: the winner when distance costs double."""
    samples, bounds, weights = evidence.candidates, evidence.problem.bounds, np.abs(costate)
    if bounds.form == "ball":
        weights = np.full(len(costate), np.linalg.norm(costate) / len(costate))
    offsets = np.abs(wrap(state - samples.position, evidence.problem.periods))
    sparsity, slack = effect(bounds, offsets) @ weights, samples.slack @ weights
    worth = samples.velocity @ costate - slack - sparsity
    near = (worth - sparsity).argmax()
    noise, disturbance = samples.noise[near] @ weights, float(bounds.disturbance_slack @ weights)
    terms = sparsity[near], noise, slack[near] - noise - disturbance, disturbance
    seen = worth.max() + sum(terms)
    return Gap(state, samples.inputs[near], seen, dict(zip(REMEDIES, terms, strict=True)))


def _from_envelope(evidence: Evidence, state: Array, costate: Array) -> Gap:
    """Count as sparsity only as much as the other terms leave unexplained of the box's width."""
    envelope, problem = evidence.velocities, evidence.problem
    lower, upper = (side[0] for side in envelope.near(state[None]))
    worth = np.minimum(costate * lower, costate * upper).sum(axis=1)
    best = worth.argmax()
    inputs, terms = envelope.inputs[best], np.zeros(len(REMEDIES))
    for c, p in enumerate(costate):
        w = evidence.intersection_for(inputs).witness(
            c, LOW if p > 0 else HIGH, np.append(state, inputs)
        )
        half_width = (upper[best, c] - lower[best, c]) / 2
        unexplained = half_width - w.noise - w.sampling - w.disturbance
        own = [np.clip(unexplained, 0, w.sparsity), w.noise, w.sampling, w.disturbance]
        within = problem.known.within[c]
        point = dict(zip(problem.known.names, [*state, *inputs], strict=True))
        if within is not None and not (
            problem.bounds.learned[c] and half_width < 0.99 * within(point)
        ):
            own = [0, 0, 0, half_width]  # `within` is what bounds it here
        terms += abs(p) * np.array(own)
    return Gap(
        state, inputs, worth[best] + terms.sum(), dict(zip(REMEDIES, terms.tolist(), strict=True))
    )


def probe_boundary(evidence: Evidence, grid: Grid, values: Array, constraint: Array) -> list[Gap]:
    """Explain the Hamiltonian where the dynamics, not the constraint, bound the safe set.

    If there is no such place, as in an empty set, probe the allowed states in all directions.

    Args:
        evidence: the velocity bounds that the set was solved from.
        grid: the problem's.
        values, constraint: on that grid, 0 or more where states are safe, and allowed.

    Returns:
        One gap for each of a few nodes, which are drawn with a fixed seed.
    """
    rng, safe = np.random.default_rng(0), values >= 0
    limited = safe & grid.rim(safe | (constraint < 0) | grid.rim(constraint >= 0))
    index = np.argwhere(limited if limited.any() else constraint >= 0)
    gaps = []
    for node in index[rng.choice(len(index), min(_PROBES, len(index)), replace=False)]:
        costate = _slope(grid, values, node) if limited.any() else np.zeros(grid.ndim)
        if not costate.any():
            costate = rng.choice([-1, 1], grid.ndim) / evidence.problem.bounds.max_rate
        costate /= np.abs(costate) @ evidence.problem.bounds.max_rate
        gaps.append(split_gap(evidence, grid.lower + node * grid.spacing, costate))
    return gaps


def _slope(grid: Grid, values: Array, node: Array) -> Array:
    steps, shape = np.eye(grid.ndim, dtype=int), np.array(grid.shape)
    ahead, back = (
        np.where(grid.periodic, index % shape, np.clip(index, 0, shape - 1))
        for index in (node + steps, node - steps)
    )
    return (values[tuple(ahead.T)] - values[tuple(back.T)]) / grid.spacing


def shares(gaps: list[Gap]) -> dict[str, float]:
    """Return each term's share of all the gaps, the largest first."""
    totals = {name: float(sum(max(gap.terms[name], 0) for gap in gaps)) for name in REMEDIES}
    whole = sum(totals.values()) or 1.0
    return {name: totals[name] / whole for name in sorted(totals, key=lambda name: -totals[name])}


def size_of(gaps: list[Gap]) -> float:
    """Return the mean of the gaps from `probe_boundary`, as a share of the fastest motion."""
    return float(np.mean([sum(gap.terms.values()) for gap in gaps]))
