"""What a certificate holds. `result` adds what can be done with it, and `file` stores it."""

from dataclasses import dataclass

from rddh_ros.bounds.tables.envelope import Envelope, WinningSamples
from rddh_ros.certificate.summary import Summary
from rddh_ros.problem import Problem
from rddh_ros.proof.checker.base.escapes import Proof
from rddh_ros.proof.checker.base.filter_set import FilterSet
from rddh_ros.support.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """A value function, and all that is needed to use it and to defend it.

    Attributes:
        values: on the grid; 0 or more is safe.
        constraint, target: on the grid; 0 or more inside. No target: an avoid problem.
        costate: (n, *grid.shape) what the safe control of a reach-avoid problem follows.
        envelope: the bounds on the remainder of the velocity, after the known rates.
        winners: the samples that win somewhere, unless the envelope made the Hamiltonian.
        visited: (V, n) an even selection of the recorded states, for plots.
        proof: None if the values are only the solver's estimate.
        filter_set: what the filter can hold at the problem's timing, if that was proved ahead.
    """

    problem: Problem
    summary: Summary
    values: Array
    constraint: Array
    target: Array | None
    costate: Array | None
    envelope: Envelope
    winners: WinningSamples
    visited: Array
    proof: Proof | None = None
    filter_set: FilterSet | None = None
