"""Kernels that look for an escape from each of many cells, by trying a few plans."""

from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.boxes.acting import UNKNOWN, choose_candidate
from rddh_ros.proof.search.geometry import (
    Lattice,
    Regions,
    is_allowed,
    is_in_target,
    least_mark,
    overlap,
    place_cell,
    trim_by_target,
)
from rddh_ros.proof.search.guide import Guide, advised_input, is_hopeless
from rddh_ros.proof.search.motion import (
    STEP_COST,
    Dynamics,
    Motion,
    coasts_to_rest,
    fitting_duration,
    set_input,
    step,
)
from rddh_ros.proof.search.move_cache import rewind, stop_remembering
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import helper, inlined, kernel
from rddh_ros.support.structs import Struct

# How an attempt ends. The first three are also the marks on the lattice's cells.
# FAILED: no escape was found.
# ASSUMED: the escape lands on some cells that are so far only assumed to be safe.
# PROVED: the escape lands on proved cells only.
# HOLDS: the box has become invariant, or coasts to rest inside the constraint.
# FINISHED: the box is in the target, or the escape has lasted long enough.
FAILED, ASSUMED, PROVED, HOLDS, FINISHED = range(5)
TOP_MARK = 255
MOST_LEGS = 8
_GUIDED = -1  # in place of an input to hold: follow the safe control
_STEPS_PER_CHOICE = 4


@dataclass(frozen=True, eq=False)
class Rules(Struct):
    """What counts as an escape in one pass. Times are in seconds.

    An escape lands in cells marked `least_mark` or higher, no sooner than `earliest`. An escape
    that is finished need not land. With `reach` it is finished once it is in the target, and
    otherwise once it has lasted `enough`.

    If `quantum` is not 0, a cell marked `TOP_MARK - k` takes up to k quanta to reach the target,
    and the search looks for the landing that gets there soonest, and no later than `latest`.
    """

    least_mark: int
    reach: bool
    earliest: float
    latest: float
    enough: float
    quantum: float
    prune_hopeless: bool  # give up once the box is outside the solver's set
    holds_inputs: bool  # if the safe control fails, try holding each of a few inputs
    most_steps: int
    stride: Array  # (n,) how far a small box should move in one step
    share: float  # the fraction of its own width that a wide box may move in one step


@dataclass(frozen=True, eq=False)
class Attempts(Struct):
    """The outcomes for N cells. `legs` to `steps` describe each escape, as in `Escapes`."""

    ending: Array  # (N,) one of FAILED to FINISHED
    legs: Array  # (N,)
    inputs: Array  # (N, MOST_LEGS)
    durations: Array  # (N, MOST_LEGS)
    steps: Array  # (N, MOST_LEGS)
    first: Array  # (N, n) the first cell of the block that the escape lands in
    extent: Array  # (N, n) the size of that block, in cells
    mark: Array  # (N,) the least mark in that block
    work: Array  # (N,) the cost of all plans that were tried, in table cells scanned


def new_attempts(count: int, n: int) -> Attempts:
    """Return room for the outcome of `search`."""
    return Attempts(
        ending=np.zeros(count, np.uint8),
        legs=np.zeros(count, np.uint8),
        inputs=np.zeros((count, MOST_LEGS), np.uint16),
        durations=np.zeros((count, MOST_LEGS), np.uint8),
        steps=np.zeros((count, MOST_LEGS), np.uint16),
        first=np.zeros((count, n), np.int32),
        extent=np.zeros((count, n), np.int32),
        mark=np.zeros(count, np.uint8),
        work=np.zeros(count, np.float32),
    )


@kernel()
def search(
    dynamics: Dynamics,
    regions: Regions,
    guide: Guide,
    lattice: Lattice,
    rules: Rules,
    motion: Motion,
    cells: Array,
    rows: Array,
    found: Attempts,
) -> None:
    """Try to escape from `cells[rows]`, and write the outcomes to those rows of `found`."""
    for row in rows:
        _try_plans(dynamics, regions, guide, lattice, rules, cells[row], motion, found, row)
        found.work[row] = STEP_COST // 8 + motion.span.scanned[0]
        motion.span.scanned[0] = 0


@helper
def _try_plans(
    dynamics: Dynamics,
    regions: Regions,
    guide: Guide,
    lattice: Lattice,
    rules: Rules,
    cell: int,
    motion: Motion,
    found: Attempts,
    row: int,
) -> None:
    """Follow the safe control first, and then hold each of a few inputs."""
    found.ending[row], found.legs[row] = FAILED, 0
    place_cell(lattice, cell, regions.walls, dynamics.rounding, motion.box)
    if not is_allowed(regions, motion.box, motion.span):
        return
    if rules.reach and is_in_target(regions, motion.box, motion.span):
        found.ending[row] = FINISHED
        return
    tried = _GUIDED  # and after that plan, the input that it held throughout, if there is one
    for plan in range(1 + len(guide.held) * rules.holds_inputs):
        held = guide.held[plan - 1] if plan else _GUIDED
        if plan and held == tried:
            continue
        place_cell(lattice, cell, regions.walls, dynamics.rounding, motion.box)
        rewind(motion.cache, dynamics.shifts, motion.box)
        found.ending[row] = _follow(
            dynamics, regions, guide, lattice, rules, held, motion, found, row
        )
        if found.ending[row] != FAILED:
            return
        if held == _GUIDED:
            tried = found.inputs[row, 0]
            for leg in range(found.legs[row]):
                tried = tried if found.inputs[row, leg] == tried else _GUIDED


@helper
def _follow(
    dynamics: Dynamics,
    regions: Regions,
    guide: Guide,
    lattice: Lattice,
    rules: Rules,
    held: int,
    motion: Motion,
    found: Attempts,
    row: int,
) -> int:
    """Move a box under the input `held` or the safe control. Note the legs; return the ending."""
    box, span = motion.box, motion.span
    leg, candidate, seconds, trimmed = -1, UNKNOWN, 0.0, False
    duration = len(dynamics.durations) // 2
    latest, ending, landed_leg, landed_steps = rules.latest, FAILED, 0, 0
    for count in range(rules.most_steps):
        wanted, fitting = candidate, duration
        if count % _STEPS_PER_CHOICE == 0 and leg + 1 < MOST_LEGS:
            wanted = held
            if held == _GUIDED:
                wanted = advised_input(guide, box, not rules.reach, motion.scratch)
            if wanted == candidate:
                fitting = fitting_duration(dynamics, motion, rules.stride, rules.share, duration)
        new_leg = wanted != candidate or abs(fitting - duration) > 1
        if new_leg or trimmed:
            choose_candidate(dynamics.table, motion.acting, wanted)
            set_input(dynamics, motion)
        if new_leg:
            leg, candidate = leg + 1, wanted
            duration = fitting_duration(dynamics, motion, rules.stride, rules.share, fitting)
            found.legs[row], found.steps[row, leg] = leg + 1, 0
            found.inputs[row, leg], found.durations[row, leg] = candidate, duration

        holds = step(dynamics, motion, duration, dynamics.durations[duration])
        seconds += dynamics.durations[duration]
        found.steps[row, leg] += 1
        if seconds > latest or not is_allowed(regions, motion.swept, span):
            break
        holds = holds or (
            coasts_to_rest(dynamics, motion) and is_allowed(regions, motion.way_to_rest, span)
        )
        if holds and not rules.reach:
            return HOLDS
        if is_in_target(regions, box, span) if rules.reach else seconds >= rules.enough:
            return FINISHED
        trimmed = rules.reach and trim_by_target(regions, box)
        if trimmed:
            stop_remembering(motion.cache)

        least = rules.least_mark
        if rules.quantum:
            least = max(least, TOP_MARK - int((latest - seconds) / rules.quantum))
        if seconds >= rules.earliest and _lands(lattice, motion, least, found, row):
            if not rules.quantum:
                return min(found.mark[row], PROVED)
            latest = seconds + (TOP_MARK - found.mark[row]) * rules.quantum
            ending, landed_leg, landed_steps = PROVED, leg, found.steps[row, leg]
        if rules.prune_hopeless and is_hopeless(guide, box):
            break
    if ending != FAILED:  # cut the escape back to its best landing
        found.legs[row], found.steps[row, landed_leg] = landed_leg + 1, landed_steps
    return ending


@inlined
def _lands(lattice: Lattice, motion: Motion, least: int, found: Attempts, row: int) -> bool:
    """Whether the box lies in cells marked `least` or higher. If so, note them in `found`."""
    span = motion.span
    overlap(lattice, motion.box, span.first, span.extent)
    mark = least_mark(lattice, span.first, span.extent, span.digit, least)
    if mark:
        found.mark[row] = mark
        for c in range(len(span.first)):
            found.first[row, c], found.extent[row, c] = span.first[c], span.extent[c]
    return mark > 0


@kernel()
def drop_lost_landings(lattice: Lattice, rows: Array, found: Attempts) -> None:
    """Set an escape in `rows` to FAILED if it lands on a cell that is no longer marked."""
    digit = np.empty(len(lattice.grid.cells), np.int64)
    for row in rows:
        if not least_mark(lattice, found.first[row], found.extent[row], digit, ASSUMED):
            found.ending[row] = FAILED
