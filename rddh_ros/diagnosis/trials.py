"""Certifies variants of a problem quickly, from steps that are already read."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.bounds.audits.audit import is_plausible
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.bounds.sets.hamiltonian import build_hamiltonian
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.bounds.tables.resolution import evidence_for_proof
from rddh_ros.bounds.tables.total import with_known
from rddh_ros.errors import RddhError
from rddh_ros.problem import Problem, State, Timing
from rddh_ros.problem.functions import RegionFunction
from rddh_ros.problem.regions import SafeRegions, safe_regions
from rddh_ros.proof.checker.base.padding import least_padding
from rddh_ros.proof.checker.base.walls import walls_of
from rddh_ros.proof.search.filter_guide import solve_for_centres
from rddh_ros.proof.search.motion import longest_step
from rddh_ros.proof.search.proposal import can_park, propose
from rddh_ros.proof.search.prover import prove
from rddh_ros.reachability import Hamiltonian, Solution
from rddh_ros.support.arrays import Array

MOST_NODES = 120_000
MOST_ROUNDS = 30
_PROOF_BUDGET = 3_000_000


@dataclass(frozen=True, eq=False)
class Trials:
    """The recorded steps, and any Python functions that `certify` was given."""

    steps: Steps
    constraint: RegionFunction | None = None
    target: RegionFunction | None = None

    def regions(self, problem: Problem) -> SafeRegions:
        return safe_regions(problem, self.constraint, self.target, grown=False)

    def solve(
        self, problem: Problem, hamiltonian: Hamiltonian, inputs: Array
    ) -> tuple[Solution, float]:
        """Return the solver's result, and the share of the allowed nodes that it holds."""
        regions = self.regions(problem)
        solution = propose(problem, hamiltonian, inputs, regions, rounds=MOST_ROUNDS)
        return solution, _share(solution.values, regions)

    def share(self, problem: Problem, proof: bool = False, doubtful: bool = False) -> float | None:
        """Return the certified share; or None if the data speak against `doubtful` bounds."""
        try:
            evidence = Evidence(problem, self.steps)
            if doubtful and not is_plausible(evidence):
                return None
            pruned = build_hamiltonian(evidence)
            solution, share = self.solve(problem, pruned.hamiltonian, evidence.envelope.inputs)
            if not (proof and share):
                return share
            envelope = evidence_for_proof(evidence, pruned.samples).envelope
            regions = self.regions(problem)
            return _share(
                prove(problem, envelope, regions, solution, budget=_PROOF_BUDGET)[1], regions
            )
        except RddhError:
            return 0.0

    def filter_share(self, problem: Problem, timing: Timing) -> float:
        """Return the share of the allowed nodes that the solver expects a filter to hold."""
        envelope = Evidence(problem, self.steps).envelope
        regions = self.regions(problem)
        step = min(timing.latency(problem), longest_step(problem.lipschitz)) / 20
        recorded = self.steps.states.min(axis=0), self.steps.states.max(axis=0)
        padding = least_padding(
            problem, envelope, timing, step, np.clip(recorded, *walls_of(problem))
        )
        if not np.isfinite(padding).all():
            return 0.0
        velocities = with_known(problem, envelope)
        return _share(
            solve_for_centres(problem, velocities, regions.constraint, padding)[0], regions
        )


def _share(values: Array, regions: SafeRegions) -> float:
    return float(np.count_nonzero(values >= 0) / np.count_nonzero(regions.constraint >= 0))


def nodes_of(problem: Problem) -> int:
    """Return the number of nodes in a problem's grid."""
    return math.prod(state.points for state in problem.states)


def rescaled(problem: Problem, factor: float) -> Problem:
    """Return the problem with that many times as many cells along each state."""

    def rescale(state: State) -> State:
        end = not state.periodic
        points = max(round(factor * (state.points - end)) + end, 5)
        return state if state.unbounded else replace(state, points=points)

    return replace(problem, states=tuple(map(rescale, problem.states)))


def affordable(problem: Problem, most_nodes: int = MOST_NODES) -> Problem:
    """Return the problem on a grid of about so many nodes or fewer, unless that saves nothing."""
    if can_park(problem, np.zeros((1, len(problem.inputs)))) and problem.safety.target is None:
        return problem
    axes = sum(not state.unbounded for state in problem.states)
    return rescaled(problem, min((most_nodes / nodes_of(problem)) ** (1 / axes), 1))
