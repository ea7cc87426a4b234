"""The filter's landing set: the cells from which every estimate has an escape.

It is proved as the safe set is, but for one timing. Each cell is padded by all that the filter's
box can reach from its centre, and each escape holds one input.
"""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from rddh_ros.bounds.envelope import Envelope
from rddh_ros.certificate import Certificate
from rddh_ros.certificate.summary import CONSTRAINT_FUNCTION
from rddh_ros.problem import Problem
from rddh_ros.problem.functions import cells_inside
from rddh_ros.problem.regions import states_of_obstacles
from rddh_ros.proof.escapes import walls_of
from rddh_ros.proof.geometry import Lattice, lattice_of, regions_of
from rddh_ros.proof.guide import guide_of
from rddh_ros.proof.holding import EscapeSetting, SampledControl, Starts, search_held
from rddh_ros.proof.motion import Dynamics
from rddh_ros.proof.passes import Passes, dynamics_of
from rddh_ros.proof.proposal import can_park
from rddh_ros.proof.prover import SampledSubdivision, refine
from rddh_ros.proof.search import FAILED, PROVED, Attempts, Rules, new_attempts
from rddh_ros.support.arrays import Array

_BUDGET = 15_000_000  # steps of boxes
_BUDGET_PER_CELL = 30
_BUDGET_ONCE_LARGE = 2_000_000  # for a set of half the safe set, which escapes reach from the rest
_AMPLE = 0.3  # of the safe set
_MOST_ESCAPE, _SAMPLE_SIZE = 0.85, 300
_MOST_PREDICTION_STEPS = 100
_MOST_CACHED = 16


@dataclass(frozen=True)
class Timing:
    """In seconds. `SafetyFilter` explains each."""

    period: float
    max_age: float
    jitter: float = 0.0


@dataclass(frozen=True, eq=False)
class Landing:
    """A certificate made ready for filtering at one timing.

    Attributes:
        setting: what escapes are checked against.
        inputs: flat over the lattice, the candidate input that escapes from each marked cell.
        share: how much of the safe set is marked.
        is_ample: that is much, or else nearly all safe states have an escape all the same.
        shortest_delay: seconds until a command can first act.
        prediction_step: the seconds by which a box is moved through the commands in flight.
    """

    setting: EscapeSetting
    inputs: Array
    share: float
    is_ample: bool
    shortest_delay: float
    prediction_step: float

    @property
    def is_empty(self) -> bool:
        """Whether no cell is marked, so that this timing cannot be held."""
        return not self.share


_cache: WeakKeyDictionary[Certificate, dict[Timing, Landing]] = WeakKeyDictionary()


def landing_for(certificate: Certificate, timing: Timing) -> Landing:
    """Return the landing set, which is proved once per certificate and timing."""
    known = _cache.setdefault(certificate, {})
    if timing not in known:
        if len(known) >= _MOST_CACHED:
            del known[next(iter(known))]
        known[timing] = _prove(certificate, timing)
    return known[timing]


class _HeldPasses(Passes):
    sampling: SampledControl

    def search_part(
        self, lattice: Lattice, rules: Rules, cells: Array, rows: Array, found: Attempts
    ) -> None:
        starts = Starts(lattice, self.sampling.padding)
        search_held(self.setting(lattice, rules), self.new_motion(), starts, cells, rows, found)

    def share_that_escapes(self, marked: Array) -> float:
        """Return the share of a sample of safe states that can land on marked cells, or stop."""
        guide, lattice = self.guide, lattice_of(self.problem, marked * np.uint8(PROVED))
        safe = np.flatnonzero(guide.values >= 0)
        nodes = np.random.default_rng(0).choice(safe, _SAMPLE_SIZE)
        # A cell of this lattice is centred on each node. Less its own size, it is the noise's box.
        cells = replace(
            lattice,
            origin=guide.origin - guide.spacing / 2,
            spacing=guide.spacing,
            shape=guide.points,
        )
        starts = Starts(cells, self.problem.noise - guide.spacing / 2 + self.dynamics.rounding)
        found = new_attempts(len(nodes), marked.ndim)
        setting = self.setting(lattice, self.rules(marked.shape, PROVED))
        search_held(setting, self.new_motion(), starts, nodes, np.arange(len(nodes)), found)
        return float(np.mean(found.ending != FAILED))

    def rules(self, shape: tuple[int, ...], least_mark: int) -> Rules:
        """A padded box has little room to spare, so it takes shorter steps."""
        usual = super().rules(shape, least_mark)
        return replace(usual, share=0.2, most_steps=2 * usual.most_steps)

    def setting(self, lattice: Lattice, rules: Rules) -> EscapeSetting:
        return EscapeSetting(self.dynamics, self.regions, self.guide, lattice, rules, self.sampling)


class _PaddedSubdivision(SampledSubdivision):
    passes: _HeldPasses
    is_ample = False

    def prove(self) -> None:
        super().prove()
        if self.share > 0.5:
            self.passes.budget = _BUDGET_ONCE_LARGE
        elif self.share and self.passes.share_that_escapes(self.proved) >= _MOST_ESCAPE:
            self.is_ample, self.passes.budget = True, 0  # as for a robot that can simply brake
        self.is_ample |= self.share >= _AMPLE


def _prove(certificate: Certificate, timing: Timing) -> Landing:
    problem, velocities = certificate.problem, certificate.velocities
    delays = [command.delay for command in problem.inputs] or [0.0]
    latency, jitter = timing.max_age + min(delays), timing.jitter + max(delays) - min(delays)
    dynamics = dynamics_of(problem, certificate.envelope, velocities)
    prediction_step = _prediction_step(problem, dynamics, velocities.speeds, latency)
    passes = _HeldPasses(
        problem,
        dynamics,
        regions_of(problem, _allowed_cells(certificate), None),
        guide_of(problem, certificate.values, None, velocities, gentle=True),
        on_work=lambda _: None,
    )
    # A mixture of commands, or one that was never recorded, widens a box by more than the padding.
    settles = jitter > 0 or problem.bounds.lipschitz_input is None
    passes.sampling = SampledControl(
        period=float(timing.period),
        jitter=float(jitter),
        settling=float(latency + jitter if settles else 0),
        padding=_padding(certificate, dynamics, timing.max_age, latency, prediction_step),
        input_range=np.ascontiguousarray(problem.input_ranges.T),
    )
    marks, inputs = np.zeros((1,) * len(problem.states), np.uint8), np.zeros(1, np.uint16)
    # Cells much smaller than their padding would cost far more, and gain little.
    grid = certificate.grid
    sizes = np.maximum(passes.sampling.padding, grid.spacing)
    cells = np.maximum(np.round(grid.widths / sizes), 4).astype(int)
    if can_park(problem, velocities.inputs):  # whichever way it faces
        cells[
            (problem.periods > 0) & ~states_of_obstacles(problem, _allowed_cells(certificate))
        ] = 1
    shape = tuple(cells.tolist())
    share, is_ample = 0.0, False
    if problem.inputs and certificate.target is None and problem.safety.horizon is None:
        passes.budget = _BUDGET + _BUDGET_PER_CELL * math.prod(shape)
        subdivision = _PaddedSubdivision(passes, shape, certificate.values)
        refine(subdivision, shape)
        share, is_ample = subdivision.share, subdivision.is_ample
        marks, inputs = (
            subdivision.proved * np.uint8(PROVED),
            _inputs_by_cell(passes, subdivision.proved.shape),
        )
    rules = passes.rules(marks.shape if marks.size > 1 else shape, PROVED)
    setting = passes.setting(lattice_of(problem, marks), rules)
    return Landing(setting, inputs, share, is_ample, float(min(delays)), prediction_step)


def _allowed_cells(certificate: Certificate) -> Array | None:
    """Return the cells inside a Python constraint. Without a proof, only its nodes are stored."""
    if certificate.proof is not None:
        return certificate.proof.allowed
    if CONSTRAINT_FUNCTION in certificate.summary.notes:
        return cells_inside(certificate.grid, certificate.constraint.astype(float))
    return None


def _inputs_by_cell(passes: Passes, shape: tuple[int, ...]) -> Array:
    inputs = np.zeros(shape, np.uint16)
    for escapes in passes.by_lattice():
        split = np.array(shape) // escapes.lattice
        parts = inputs.reshape(np.column_stack([escapes.lattice, split]).ravel())
        index = np.unravel_index(escapes.cells, escapes.lattice)
        own = tuple(part for cells in index for part in (cells, slice(None)))
        parts[own] = escapes.inputs.reshape(-1, *[1] * len(shape))
    return inputs.reshape(-1)


def _prediction_step(problem: Problem, dynamics: Dynamics, speeds: Array, latency: float) -> float:
    """Return the time in which no state that a rate depends on crosses an eighth of a cell."""
    matters = problem.lipschitz.any(axis=0)
    spacing = np.array([state.spacing for state in problem.states])
    crossing = (spacing / 8 / np.maximum(speeds, 1e-30))[matters].min(initial=np.inf)
    return float(min(max(crossing, latency / _MOST_PREDICTION_STEPS), dynamics.durations[-1]))


def _padding(
    certificate: Certificate, dynamics: Dynamics, max_age: float, latency: float, step: float
) -> Array:
    """Return (n,) the most that a box reaches from its centre after the latency.

    Two opposite faces part no faster than the table's widest bound, plus the Lipschitz growth from
    the node nearest the centre to all that the faces are bounded over: the box, and the travel of
    this step and the one before. The true state is inside the walls, so once the padding is known
    roughly, only the nodes that near the walls count.
    """
    problem, envelope, table = certificate.problem, certificate.envelope, dynamics.table
    gaps = [np.diff(np.unique(column)).max(initial=0) for column in envelope.inputs.T]
    between_inputs = table.input_lipschitz @ np.array(gaps) / 2
    growth = np.eye(len(table.cells)) + dynamics.growth[np.searchsorted(dynamics.durations, step)]
    noise = problem.noise
    if len({state.source for state in problem.states}) > 1:  # the states' ages may differ
        noise = noise + problem.bounds.max_rate * max_age
    lipschitz, roughness, velocities = (
        problem.lipschitz,
        problem.known.roughness,
        certificate.velocities,
    )
    between_nodes = lipschitz @ np.maximum(table.spacing, velocities.grid.spacing)
    speeds = velocities.speeds + between_inputs + between_nodes + roughness
    travel = 2 * step * growth @ speeds
    # Along its own state, each of the two faces has a nearest node of its own.
    to_node = (table.lipschitz + np.diag(np.diag(table.lipschitz))) @ table.spacing / 2
    count = min(math.ceil(latency / step), 100 * _MOST_PREDICTION_STEPS)
    reach = np.full(len(noise), np.inf)
    for _ in range(2):
        spread = _widest(envelope, walls_of(problem) + np.outer([-1, 1], 2 * reach + travel))
        reach = noise
        for _ in range(count):
            rate = spread + between_inputs + to_node + lipschitz @ (reach + travel) + roughness
            reach = np.minimum(reach + growth @ growth @ rate * latency / count, 1e30)
    return reach + 1e4 * dynamics.rounding


def _widest(envelope: Envelope, region: Array) -> Array:
    """Return (n,) half the widest bound on each rate, at the nodes in and round a (2, n) box."""
    grid, widest = envelope.grid, []
    for lower, upper in zip(envelope.lower, envelope.upper, strict=True):
        widths = upper.astype(float) - lower
        for axis, (nodes, spacing) in enumerate(zip(grid.axes, grid.spacing, strict=True)):
            near = (region[0, axis] - spacing <= nodes) & (nodes <= region[1, axis] + spacing)
            widths = widths.compress(near, axis) if widths.shape[axis] > 1 else widths
        widest.append(widths.max() / 2)
    return np.array(widest)
