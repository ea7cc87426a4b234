"""Says why a set is empty or small, and what would help."""

from contextlib import suppress
from typing import NamedTuple

from rddh_ros.bounds.sets.hamiltonian import build_hamiltonian
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.diagnosis.changes import ProblemChange, finer_grids, tighter_bounds, wider_inputs
from rddh_ros.diagnosis.edges import describe_edges, hardest_edges, one_way_state
from rddh_ros.diagnosis.missing_data import best_with_more_data
from rddh_ros.diagnosis.trials import MOST_NODES, Trials, affordable, nodes_of
from rddh_ros.errors import RddhError
from rddh_ros.problem import Problem

SMALL = 0.5  # of the allowed states
_MOST_ADVICE = 3
_SAMPLES_IN_ALL = 4_000_000  # over all trials
_TRIALS_PER_PROOF = 12  # a proof takes about as long as this many solves
_MOST_NODES_OF_MANY_STATES = 16_000  # with over three, each node costs far more
_PROVED_UP_TO = 45_000  # nodes; on larger grids, advice is tried with the solver alone


def _worthwhile(share: float) -> float:
    """Return the least share that is worth a change. For an empty set, hardly any is."""
    return share + min(max(share / 2, 0.002), 0.05)


class Advice(NamedTuple):
    """A change that was tried. `rank` orders them: the lower, the more surely it is the cause."""

    rank: float
    cause: str
    text: str


def explain_set(
    problem: Problem, trials: Trials, share: float, proof: bool, most_nodes: int = MOST_NODES
) -> list[str]:
    """Say why a safe set is empty or small.

    Args:
        problem: the one that was certified.
        trials: certifies its variants from the same data.
        share: of the allowed states, those that were certified.
        proof: whether advice must also gain once it is proved.
        most_nodes: of the grid on which other bounds are tried.

    Returns:
        Sentences on the hardest edge, the likely cause, and changes that were tried and do help.
    """
    with suppress(RddhError):  # a Python region may not fit the trials' grid
        most_nodes = (
            min(most_nodes, _MOST_NODES_OF_MANY_STATES) if len(problem.states) > 3 else most_nodes
        )
        return _explain(problem, affordable(problem, most_nodes), trials, share, proof)
    return []


def _explain(
    problem: Problem, small: Problem, trials: Trials, share: float, proof: bool
) -> list[str]:
    evidence = Evidence(small, trials.steps)
    hamiltonian = build_hamiltonian(evidence).hamiltonian
    solution, proposed = trials.solve(small, hamiltonian, evidence.envelope.inputs)
    endless = problem.safety.horizon is None and problem.safety.target is None
    if endless and (drift := one_way_state(small, evidence.velocities)):
        edge, rate = drift
        name, back = problem.states[edge.state].name, "down" if edge.is_upper else "up"
        cure = (
            "Widen an input's range, and record there. Or else give" if problem.inputs else "Give"
        )
        return [
            f"It cannot hold {describe_edges(problem, [edge])}.",
            f"The likely cause is that no input in range moves {name} {back}: it always drifts "
            f"the other way, at {rate:.2g} per second or more.",
            f"{cure} a finite `horizon`.",
        ]

    # A set that the solver proposes and the proof loses must be regained with the proof.
    proof = proof and nodes_of(small) <= _PROVED_UP_TO
    search = _Search(trials, share if proof else max(share, proposed), proof)
    advice = search.try_change(finer_grids(problem, solution.steps), rank=0)
    for change in tighter_bounds(small):
        advice += search.try_change(change, rank=1)
    hoped, recording = best_with_more_data(evidence, trials)
    if recording and hoped >= _worthwhile(max(proposed, share)):
        advice.append(
            Advice(
                1.5, "missing data", f"{recording}: up to {hoped:.0%}, should they come out well"
            )
        )
    for change in [] if advice else wider_inputs(small):
        advice += search.try_change(change, rank=3)

    edges = hardest_edges(small, hamiltonian, trials.regions(small).constraint >= 0)
    named = describe_edges(problem, edges)
    lines = []
    if edges:
        lines = [
            f"It cannot hold {named}." if not edges[0].share else f"It is hardest to hold {named}."
        ]
    if not advice:
        return [*lines, _no_cure(proposed > _worthwhile(share))]
    advice = sorted(advice)[:_MOST_ADVICE]
    lines.append(f"The likely cause is {advice[0].cause}. Each of these was tried, one at a time:")
    return lines + [f"  {each.text}" for each in advice]


def _no_cure(lost_in_proof: bool) -> str:
    tried = "No finer grid, tighter bound, wider input or further data that was tried would help."
    if lost_in_proof:
        return f"The solver proposes more than can be proved. {tried}"
    return f"{tried} Widen the constraint or the ranges, or give a finite `horizon`."


class _Search:
    """Tries changes, within a budget that shrinks as the recordings grow."""

    def __init__(self, trials: Trials, share: float, proof: bool) -> None:
        self._trials, self._share, self._proof = trials, share, proof
        self._left = min(max(_SAMPLES_IN_ALL // len(trials.steps), 8 + _TRIALS_PER_PROOF), 80)

    def _try(self, problem: Problem, proof: bool = False, doubtful: bool = False) -> float | None:
        self._left -= _TRIALS_PER_PROOF if proof else 1
        return self._trials.share(problem, proof, doubtful) if self._left >= 0 else None

    def try_change(self, change: ProblemChange, rank: float) -> list[Advice]:
        """Find the mildest variant that gains at least half as much as the most drastic one."""
        shares: dict[int, float] = {}
        for step in reversed(range(len(change.variants))):
            share = self._try(change.variants[step][1], doubtful=change.tightens)
            if share is None and not shares:
                continue
            best = max([share or 0.0, *shares.values()])
            if (share or 0.0) < max(_worthwhile(self._share), (best + self._share) / 2):
                break
            shares[step] = share or 0.0
        for step in sorted(shares)[:2]:
            text, problem = change.variants[step]
            proves = self._proof and nodes_of(problem) <= 4 * _PROVED_UP_TO
            share = self._try(problem, proof=True) if proves else shares[step]
            if share and share >= _worthwhile(self._share):
                mildness = step / len(change.variants)
                return [Advice(rank + mildness, change.cause, f"{text}: {share:.1%} is certified")]
        return []
