"""Kernels for the escapes that a filter can follow: a command, and then one input that is held.

The filter's next step comes at any time within a period. So during the *lead* of an escape either
the command or the *backup* input acts, and the box is moved under both. Then the backup is held.
The escape has landed once its box, shrunk by the padding, has stayed in the filter's set for a
whole period, since some step falls in that time.
"""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.boxes.acting import UNKNOWN, choose
from rddh_ros.proof.checker.base.filter_set import MOST_STEPS
from rddh_ros.proof.checker.base.walls import CELL_PADDING
from rddh_ros.proof.search.cell_escapes import ASSUMED, FAILED, HOLDS, PROVED, Attempts
from rddh_ros.proof.search.geometry import Lattice, Regions, is_allowed, least_mark, overlap
from rddh_ros.proof.search.guide import Guide, advised_input, is_hopeless, shrink_to_worst_corner
from rddh_ros.proof.search.motion import (
    STEP_COST,
    Dynamics,
    Motion,
    coasts_to_rest,
    set_input,
    step,
)
from rddh_ros.proof.search.move_cache import rewind
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined, kernel
from rddh_ros.support.structs import Struct


@dataclass(frozen=True, eq=False)
class EscapeSetting(Struct):
    """All that an escape is checked against.

    Attributes:
        dynamics: with one duration, that of a step.
        lattice: its marked cells are the filter's set.
        padding: (n,) the most that the filter's box reaches from its centre.
        period: for how many seconds an escape must stay landed.
        overlapping: whether a command may still act after the next one has begun to act.
    """

    dynamics: Dynamics
    regions: Regions
    guide: Guide
    lattice: Lattice
    padding: Array
    period: float
    overlapping: bool


@dataclass(frozen=True, eq=False)
class Tube(Struct):
    """Where the latest escape can take the robot, in S steps.

    Attributes:
        ends: (S,) the seconds at which each step ends. The last is infinite if the robot rests.
        boxes: (S, 2, n) each holds the state throughout its step.
        count: (1,) how many steps there are.
        held: (1,) how many of them came after the lead.
        others: (2, m) a box round the inputs that may act in the backup's place, during the lead.
        landing: (2, n) encloses the shrunk boxes of the landing, if the escape ends in one.
    """

    ends: Array
    boxes: Array
    count: Array
    held: Array
    others: Array
    landing: Array


def new_tube(n: int, m: int) -> Tube:
    """Return room for the longest escape of n states and m inputs."""
    return Tube(
        ends=np.empty(MOST_STEPS + 1),
        boxes=np.empty((MOST_STEPS + 1, 2, n)),
        count=np.zeros(1, np.int64),
        held=np.zeros(1, np.int64),
        others=np.zeros((2, m)),
        landing=np.zeros((2, n)),
    )


@kernel()
def first_escape(
    setting: EscapeSetting,
    motion: Motion,
    tube: Tube,
    start: Array,
    command: Array,
    backups: Array,
    in_flight: Array,
    lead: float,
    settling: float,
    budget: int,
    prune_hopeless: bool,
) -> int | None:
    """Return the index of the first of K backups that escapes, and fill in `tube`; or else None.

    Args:
        start: (2, n) the box at the time that the command can first act.
        command, backups: (m,) and (K, m).
        in_flight: (2, m) the least and the greatest of the commands that may still act then.
        lead: the seconds after which only the backup acts.
        settling: the seconds before which no landing counts.
        budget: give up when `motion.span.scanned` has come to this many steps.
        prune_hopeless: give up once the box is outside the solver's set.
    """
    for k in range(len(backups)):
        steps = min(budget - motion.span.scanned[0] // STEP_COST, MOST_STEPS)
        for c in range(start.shape[1]):
            motion.box[LOW, c], motion.box[HIGH, c] = start[LOW, c], start[HIGH, c]
        if not _choose_inputs(setting, motion, tube, command, backups[k], in_flight):
            continue
        if _follow(setting, motion, tube, lead, settling, steps, prune_hopeless) != FAILED:
            return k
    return None


@kernel()
def search_cells(
    setting: EscapeSetting,
    motion: Motion,
    tube: Tube,
    input_range: Array,
    lead: float,
    settling: float,
    cells: Array,
    rows: Array,
    found: Attempts,
) -> None:
    """Find a backup that escapes from each padded cell of `cells[rows]`, and write it to `found`.

    During the lead, any command in the (2, m) `input_range` may act.
    """
    dynamics, guide, box, span = setting.dynamics, setting.guide, motion.box, motion.span
    for row in rows:
        span.scanned[0], found.ending[row] = STEP_COST // 8, FAILED
        place_start(setting, cells[row], box)
        # On a second look, the input that has worked is the most likely to work again.
        likely = found.inputs[row, 0]
        likely = likely if found.legs[row] else advised_input(guide, box, False, motion.scratch)
        for attempt in range(1 + len(guide.held)):
            candidate = guide.held[attempt - 1] if attempt else likely
            if attempt and candidate == likely:
                continue
            backup = dynamics.table.inputs[candidate]
            place_start(setting, cells[row], box)
            rewind(motion.cache, dynamics.shifts, box)
            _choose_inputs(setting, motion, tube, backup, backup, input_range)
            found.ending[row] = _follow(setting, motion, tube, lead, settling, MOST_STEPS, True)
            if found.ending[row] != FAILED:
                found.legs[row], found.inputs[row, 0] = 1, candidate
                found.steps[row, 0] = tube.held[0]
                if found.ending[row] != HOLDS:
                    overlap(setting.lattice, tube.landing, found.first[row], found.extent[row])
                break
        found.work[row] = span.scanned[0]


@helper
def place_start(setting: EscapeSetting, cell: int, box: Array) -> None:
    """Write the part of a padded cell that is inside the walls, rounded outward."""
    lattice, walls = setting.lattice, setting.regions.walls
    for c in range(box.shape[1] - 1, -1, -1):
        cell, index = divmod(cell, lattice.grid.cells[c])
        low = lattice.grid.lower[c] + index * lattice.grid.spacing[c]
        padding = setting.padding[c] + CELL_PADDING * setting.dynamics.rounding[c]
        box[LOW, c] = max(low - padding, walls[LOW, c])
        box[HIGH, c] = min(low + lattice.grid.spacing[c] + padding, walls[HIGH, c])


@helper
def _choose_inputs(
    setting: EscapeSetting,
    motion: Motion,
    tube: Tube,
    command: Array,
    backup: Array,
    in_flight: Array,
) -> bool:
    """Put the backup in the first slot of `motion.acting`, and the lead's others in the second.

    Return False if the velocity bounds say nothing about the backup.
    """
    table, others = setting.dynamics.table, tube.others
    for j in range(len(command)):
        others[LOW, j] = others[HIGH, j] = command[j]
        if setting.overlapping:
            others[LOW, j] = min(command[j], backup[j], in_flight[LOW, j])
            others[HIGH, j] = max(command[j], backup[j], in_flight[HIGH, j])
    choose(table, motion.acting, 0, backup, backup)
    choose(table, motion.acting, 1, others[LOW], others[HIGH])
    return motion.acting.candidates[0, LOW] != UNKNOWN


@helper
def _follow(
    setting: EscapeSetting,
    motion: Motion,
    tube: Tube,
    lead: float,
    settling: float,
    most_steps: int,
    prune_hopeless: bool,
) -> int:
    """Move `motion.box` until it lands, comes to rest or leaves the constraint.

    Returns:
        FAILED, HOLDS, or the least mark of the cells that the box landed on: ASSUMED or PROVED.
    """
    dynamics, regions, span = setting.dynamics, setting.regions, motion.span
    full_step = dynamics.durations[0]
    lead_steps = math.ceil(lead / full_step)
    seconds, has_landed, landed_at, least = 0.0, False, 0.0, PROVED
    if not is_allowed(regions, motion.box, span):
        return FAILED
    for count in range(most_steps):
        leading = count < lead_steps
        if count == 0 or count == lead_steps:
            motion.acting.slots[0] = 2 if leading else 1
            set_input(dynamics, motion)
        length = lead / lead_steps if leading else full_step
        holds = step(dynamics, motion, 0, length) and not leading
        if not is_allowed(regions, motion.swept, span):
            return FAILED
        began, seconds = seconds, seconds + length
        _add_step(tube, count, seconds, motion.swept)
        tube.held[0] = max(count + 1 - lead_steps, 0)
        if holds or (
            coasts_to_rest(dynamics, motion) and is_allowed(regions, motion.way_to_rest, span)
        ):
            _add_step(tube, count + 1, math.inf, motion.swept if holds else motion.way_to_rest)
            return HOLDS

        centres = motion.scratch
        _shrink(setting, motion.swept, centres)
        mark = _mark_under(setting, motion, centres) if began >= settling else FAILED
        if mark == FAILED:
            has_landed = False
            if prune_hopeless:
                shrink_to_worst_corner(setting.guide, centres)
                if is_hopeless(setting.guide, centres):
                    return FAILED
            continue
        if not has_landed:
            landed_at, least = began, PROVED
        _widen_landing(tube, centres, has_landed)
        has_landed, least = True, min(least, mark)
        if seconds - landed_at >= setting.period * (1 - 1e-9):
            return least
    return FAILED


@inlined
def _add_step(tube: Tube, index: int, end: float, box: Array) -> None:
    tube.ends[index], tube.count[0] = end, index + 1
    for c in range(box.shape[1]):
        tube.boxes[index, LOW, c], tube.boxes[index, HIGH, c] = box[LOW, c], box[HIGH, c]


@inlined
def _shrink(setting: EscapeSetting, box: Array, centres: Array) -> None:
    """Write a box shrunk by the padding on each side, but no further than to its middle.

    A little is added, so that the checker's own rounding cannot reach another cell.
    """
    for c in range(box.shape[1]):
        middle, rounding = (box[LOW, c] + box[HIGH, c]) / 2, setting.dynamics.rounding[c]
        centres[LOW, c] = min(box[LOW, c] + setting.padding[c], middle) - rounding
        centres[HIGH, c] = max(box[HIGH, c] - setting.padding[c], middle) + rounding


@inlined
def _mark_under(setting: EscapeSetting, motion: Motion, centres: Array) -> int:
    """Return the least mark of the cells that a box of centres touches."""
    span = motion.span
    overlap(setting.lattice, centres, span.first, span.extent)
    return least_mark(setting.lattice, span.first, span.extent, span.digit, ASSUMED)


@inlined
def _widen_landing(tube: Tube, centres: Array, has_landed: bool) -> None:
    """Let the landing enclose a box of centres too. If it has only just begun, it is that box."""
    landing = tube.landing if has_landed else centres
    for c in range(centres.shape[1]):
        tube.landing[LOW, c] = min(landing[LOW, c], centres[LOW, c])
        tube.landing[HIGH, c] = max(landing[HIGH, c], centres[HIGH, c])
