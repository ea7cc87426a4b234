"""The filter's search for an escape after a command, within a budget.

An escape here is a *backup* input, to be held from the next step on. The next step comes within a
period, so until then the command or the backup acts, and the box is moved under both.
"""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.acting import UNKNOWN, choose
from rddh_ros.proof.geometry import overlap
from rddh_ros.proof.guide import advised_input
from rddh_ros.proof.holding import EscapeSetting, hold_until_landed
from rddh_ros.proof.motion import STEP_COST, Motion
from rddh_ros.proof.search import FAILED
from rddh_ros.runtime.prediction import copy_box, copy_inputs
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, kernel

# What `find_command` comes to.
NO_ESCAPE, UNCHANGED, NEAREST, BACKUP_ITSELF = range(4)
_HALVINGS = 7
_LEVELS_TRIED = 8  # without `lipschitz_input`


class Query(NamedTuple):
    """One step's question. Boxes are (2, n), at the time that the command can first act.

    Attributes:
        box: the states that the robot may be in.
        cautious: that box, or a wider one for the command itself while the filter is engaged.
        caution: 1, or else the factor by which the noise and the period are stretched.
        eased: (m,) what a correction aims at: the command, or part of the way back to it.
        in_flight: (2, m) the commands that may still act when this one begins to.
        settling: as in `SampledControl`.
        budget: the most steps that boxes may be moved.
        has_backup: the backup that is passed in is still good.
        fits_padding: the landing set's stored inputs hold for this box.
        is_stop: the command is the fallback, which is worth following even outside the safe set.
    """

    box: Array
    cautious: Array
    caution: float
    eased: Array
    in_flight: Array
    settling: float
    budget: int
    has_backup: bool
    fits_padding: bool
    is_stop: bool


@kernel()
def find_command(
    setting: EscapeSetting,
    cell_inputs: Array,
    query: Query,
    motion: Motion,
    command: Array,
    backup: Array,
) -> int:
    """Keep a command if an escape follows it, or else change it as little as can be found.

    Unless the result is NO_ESCAPE, `backup` then holds the input that escapes after `command`.
    """
    motion.span.scanned[0] = 0
    m, distances = len(command), np.empty(len(setting.dynamics.table.inputs))
    wanted, tried = np.empty(m), np.empty(m)
    table, held = setting.dynamics.table, setting.guide.held
    has_backup = query.has_backup
    cell = _landing_cell(setting, motion, query.box) if query.fits_padding else -1
    if cell >= 0:
        has_backup = True
        copy_inputs(table.inputs[cell_inputs[cell]], backup)
    advised = table.inputs[advised_input(setting.guide, query.box, True, motion.face)]

    # Spend up to half the budget on the command as it is, with the gentlest backups first.
    for plan in range(3 + m + len(held)):
        if plan > 2 + m and 2 * motion.span.scanned[0] > STEP_COST * query.budget:
            break
        if plan == 0:
            copy_inputs(command, tried)
        elif plan <= m and m > 1:  # the safe control, but for one input that is left alone
            copy_inputs(advised, tried)
            tried[plan - 1] = command[plan - 1]
        elif plan == m + 1 and has_backup:
            copy_inputs(backup, tried)
        elif plan >= m + 2:
            copy_inputs(advised if plan == m + 2 else table.inputs[held[plan - m - 3]], tried)
        else:
            continue
        stopping = plan == 0 and query.is_stop  # a stop that is safe passes, engaged or not
        if _escapes(setting, query, motion, command, tried, not stopping, stopping):
            copy_inputs(tried, backup)
            return UNCHANGED

    for plan in range(-1, len(held)):
        copy_inputs(advised if plan < 0 else table.inputs[held[plan]], tried)
        if not has_backup and _escapes(setting, query, motion, tried, tried, False, False):
            has_backup = True
            copy_inputs(tried, backup)
    if not has_backup:
        return NO_ESCAPE

    # Go from the backup toward the wanted command, for as long as that still escapes.
    result = BACKUP_ITSELF
    copy_inputs(query.eased, wanted)
    copy_inputs(backup, command)
    attempts = _HALVINGS if table.between_inputs else _LEVELS_TRIED
    first = -len(command) if table.between_inputs and len(command) > 1 else 0
    for attempt in range(first, attempts):
        if table.between_inputs:
            _between(command, wanted, attempt, tried)
        elif not _next_level(setting, command, wanted, attempt, distances, tried):
            break
        if attempt < 0 and _escapes(setting, query, motion, tried, tried, False, False):
            result = NEAREST  # and later steps can leave that input alone too
            copy_inputs(tried, command)
            copy_inputs(tried, backup)
        elif _escapes(setting, query, motion, tried, backup, False, False):
            result = NEAREST
            copy_inputs(tried, command)
        elif attempt >= 0 and table.between_inputs:
            copy_inputs(tried, wanted)
    return result


@helper
def _between(safe: Array, wanted: Array, attempt: int, tried: Array) -> None:
    """First give one input at a time its wanted value back, and then halve what is left."""
    for j in range(len(safe)):
        restored = wanted[j] if j == attempt + len(safe) else safe[j]
        tried[j] = restored if attempt < 0 else (safe[j] + wanted[j]) / 2


@helper
def _next_level(
    setting: EscapeSetting, safe: Array, wanted: Array, attempt: int, distances: Array, tried: Array
) -> bool:
    """Write the nearest recorded input not yet tried, if it is nearer than the safe one."""
    table, limit, nearest = setting.dynamics.table, 0.0, 0
    for j in range(len(safe)):
        limit += ((safe[j] - wanted[j]) / table.input_widths[j]) ** 2
    for k in range(len(distances)):
        if not attempt:
            distances[k] = 0.0
            for j in range(len(safe)):
                distances[k] += ((table.inputs[k, j] - wanted[j]) / table.input_widths[j]) ** 2
        nearest = k if distances[k] < distances[nearest] else nearest
    is_nearer, distances[nearest] = distances[nearest] < limit, math.inf
    copy_inputs(table.inputs[nearest], tried)
    return is_nearer


@helper
def _landing_cell(setting: EscapeSetting, motion: Motion, box: Array) -> int:
    """Return the cell of the landing set that a box's centre is in, or -1."""
    lattice, centre, span, walls = setting.lattice, motion.face, motion.span, setting.regions.walls
    for c in range(box.shape[1]):
        centre[LOW, c] = centre[HIGH, c] = (box[LOW, c] + box[HIGH, c]) / 2
        if not walls[LOW, c] <= centre[LOW, c] <= walls[HIGH, c]:
            return -1
    overlap(lattice, centre, span.first, span.extent)
    cell = 0
    for c in range(box.shape[1]):
        cell = cell * lattice.shape[c] + span.first[c]
    return cell if lattice.marks[cell] else -1


@helper
def _escapes(
    setting: EscapeSetting,
    query: Query,
    motion: Motion,
    command: Array,
    backup: Array,
    cautious: bool,
    patient: bool,
) -> bool:
    """Check a command that a backup follows. Unless `patient`, give up where the solver does."""
    table, sampling, mixture = setting.dynamics.table, setting.sampling, motion.inputs
    steps = min(query.budget - motion.span.scanned[0] // STEP_COST, setting.rules.most_steps)
    if steps <= 0:
        return False
    choose(table, motion.acting, 0, backup, backup)
    if motion.acting.candidates[0, LOW] == UNKNOWN:
        return False
    mixing = 0.0
    for j in range(len(command)):
        mixture[LOW, j] = mixture[HIGH, j] = command[j]
        if sampling.jitter:
            mixture[LOW, j] = min(command[j], backup[j], query.in_flight[LOW, j])
            mixture[HIGH, j] = max(command[j], backup[j], query.in_flight[HIGH, j])
        if not mixture[LOW, j] == mixture[HIGH, j] == backup[j]:
            mixing = (query.caution if cautious else 1.0) * sampling.period + sampling.jitter
    if mixing:
        choose(table, motion.acting, 1, mixture[LOW], mixture[HIGH])
    copy_box(query.cautious if cautious else query.box, motion.box)
    return hold_until_landed(setting, motion, mixing, query.settling, steps, not patient) != FAILED
