"""The search for two bounds on the same velocity that do not meet."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.bounds.sets.hamiltonian import cones_of
from rddh_ros.bounds.sets.pruning import Cones, separation
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.bounds.tables.intersection import Intersection
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import inlined, kernel
from rddh_ros.support.threads import in_threads

_MOST_PAIRS = 50_000_000  # beyond about this many, each sample meets only some of its partners
_FEWEST_PARTNERS = 32


@dataclass(frozen=True)
class Sighting:
    """A velocity that one stretch of a recording shows."""

    recording: int
    start: float
    end: float
    velocity: float


@dataclass(frozen=True)
class Conflict:
    """The two bounds on one component that overlap least. Their `excess` is positive if apart."""

    component: int
    excess: float
    witnesses: tuple[Sighting, Sighting]


class _Partners(NamedTuple):
    """For each of N samples, the range of rows that it is compared with."""

    start: Array
    stop: Array
    stride: Array


class _WorstPartner(NamedTuple):
    """For each of N samples, the partner whose bound lies furthest from its own."""

    excess: Array
    partner: Array
    component: Array


def closest_calls(evidence: Evidence) -> list[Conflict]:
    """Return the worst conflict of each component.

    The intersections compare every window with every other, to within a cell. Where they do not
    hold all that the Hamiltonian will use (balls, many recorded inputs), pairs are compared too.
    """
    n = len(evidence.problem.states)
    found = closest_on_lattice(evidence)
    if evidence.problem.bounds.form == "ball" or not evidence.nodes.complete:
        found += _among_pairs(evidence)
    return [max((f for f in found if f.component == c), key=lambda f: f.excess) for c in range(n)]


def closest_on_lattice(evidence: Evidence) -> list[Conflict]:
    """Return the worst conflict of each component at the nodes of the intersections."""
    return [
        max((_on_lattice(each, c) for each in evidence.intersections), key=lambda f: f.excess)
        for c in range(len(evidence.problem.states))
    ]


def _sighting(steps: Steps, start: int, end: int, velocity: float) -> Sighting:
    return Sighting(int(steps.recording[start]), steps.time[start], steps.time[end], velocity)


def _on_lattice(intersection: Intersection, component: int) -> Conflict:
    """Return the conflict at the node where one component's bounds are narrowest, or crossed."""
    widths = intersection.bounds[component].sum(axis=0)
    index = np.unravel_index(widths.argmin(), widths.shape)
    point = np.array([axis[i] for axis, i in zip(intersection.axes, index, strict=True)])
    found = intersection.witnesses(component, np.array([LOW, HIGH]), np.array([point, point]))
    first, second = map(
        partial(_sighting, intersection.steps), found.start, found.end, found.velocity
    )
    return Conflict(component, float(-widths[index]), (first, second))


def _among_pairs(evidence: Evidence) -> list[Conflict]:
    """Compare single samples in pairs, and return the worst conflict found for each component."""
    problem, samples = evidence.problem, evidence.single_samples
    gains, group = problem.bounds.lipschitz_input, np.zeros(len(samples), dtype=np.int64)
    if gains is None:  # only samples with the same input bound the same velocity
        gains = np.zeros((len(problem.states), len(problem.inputs)))
        if problem.inputs:
            samples = samples[np.lexsort(samples.inputs.T)]
            group[1:] = np.cumsum((samples.inputs[1:] != samples.inputs[:-1]).any(axis=1))
    start = np.searchsorted(group, group)
    stop = np.searchsorted(group, group, side="right")
    stride = 1 + (stop - start) // max(_MOST_PAIRS // len(samples), _FEWEST_PARTNERS)
    cones = cones_of(problem, samples.position, samples.velocity, samples.slack)
    inputs = np.ascontiguousarray(samples.inputs)
    partners = _Partners(start, stop, stride)
    rows = np.arange(len(samples))
    worst = _WorstPartner(np.full(len(rows), -np.inf), np.zeros_like(rows), np.zeros_like(rows))
    in_threads(
        lambda part: _compare(cones, inputs, gains, partners, rows[part], worst), len(rows), 256
    )
    excess, partner, component = worst
    found = []
    for c in np.unique(component).tolist():
        row = np.where(component == c, excess, -np.inf).argmax()
        first, second = (
            _sighting(evidence.steps, samples.start[k], samples.end[k], samples.velocity[k, c])
            for k in (row, partner[row])
        )
        found.append(Conflict(c, float(excess[row]), (first, second)))
    return found


@kernel()
def _compare(
    cones: Cones,
    inputs: Array,
    input_lipschitz: Array,
    partners: _Partners,
    rows: Array,
    worst: _WorstPartner,
) -> None:
    """Compare each sample in `rows` with its partners, and note the worst in `worst`."""
    for a in rows:
        first, stop, stride = partners.start[a], partners.stop[a], partners.stride[a]
        for b in range(first + (a + 1 - first) % stride, stop, stride):
            apart, component = _excess(cones, inputs, input_lipschitz, a, b)
            if apart > worst.excess[a]:
                worst.excess[a], worst.partner[a], worst.component[a] = apart, b, component


@inlined
def _excess(
    cones: Cones, inputs: Array, input_lipschitz: Array, a: int, b: int
) -> tuple[float, int]:
    """Return how far apart two samples' bounds lie, and the component that shows it most."""
    n, m = input_lipschitz.shape
    most, component, velocity_squared, state_squared, input_squared = -math.inf, 0, 0.0, 0.0, 0.0
    for c in range(n):
        lead = abs(cones.velocity[a, c] - cones.velocity[b, c])
        if cones.ball:
            velocity_squared += lead**2
            state_squared += separation(cones, cones.position[a], cones.position[b], c) ** 2
        else:
            lead -= cones.slack[a, c] + cones.slack[b, c]
            for j in range(n):
                lead -= cones.lipschitz[c, j] * separation(
                    cones, cones.position[a], cones.position[b], j
                )
            for k in range(m):
                lead -= input_lipschitz[c, k] * abs(inputs[a, k] - inputs[b, k])
        if lead > most:
            most, component = lead, c
    if not cones.ball:
        return most, component
    for k in range(m):
        input_squared += (input_lipschitz[0, k] * (inputs[a, k] - inputs[b, k])) ** 2
    allowed = (
        cones.slack[a, 0] + cones.slack[b, 0] + cones.lipschitz[0, 0] * math.sqrt(state_squared)
    )
    return math.sqrt(velocity_squared) - allowed - math.sqrt(input_squared), component
