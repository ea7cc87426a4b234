"""Escapes that a filter can follow: one input, held until some step sees that it has landed.

A filter acts at steps that are up to a period apart, on a box that may reach `padding` from its
centre. So such an escape has landed only once its box, with that padding, has stayed inside the
landing set for a whole period. Some step falls in that time, and finds its centre on a marked cell.
"""

from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.acting import choose, choose_candidate
from rddh_ros.proof.geometry import Lattice, Regions, is_allowed, least_mark, overlap, place_cell
from rddh_ros.proof.guide import Guide, advised_input, is_hopeless
from rddh_ros.proof.motion import (
    STEP_COST,
    Dynamics,
    Motion,
    coasts_to_rest,
    fitting_duration,
    set_input,
    step,
)
from rddh_ros.proof.search import FAILED, HOLDS, PROVED, Attempts, Rules
from rddh_ros.proof.trail import begin
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined, kernel
from rddh_ros.support.structs import Struct


@dataclass(frozen=True, eq=False)
class SampledControl(Struct):
    """What acting at intervals, on an uncertain and late estimate, asks of an escape.

    Attributes:
        period: the most seconds between two steps.
        jitter: for how many seconds the old and the new command may act in any mixture.
        settling: for how many seconds an input must be held before the padding can be relied on.
        padding: (n,) the most that the filter's box reaches from its centre.
        input_range: (2, m).
    """

    period: float
    jitter: float
    settling: float
    padding: Array
    input_range: Array


@dataclass(frozen=True, eq=False)
class EscapeSetting(Struct):
    """All that an escape is checked against. The lattice's marked cells are the landing set."""

    dynamics: Dynamics
    regions: Regions
    guide: Guide
    lattice: Lattice
    rules: Rules
    sampling: SampledControl


@dataclass(frozen=True, eq=False)
class Starts(Struct):
    """The boxes that escapes start from: cells of a lattice, with (n,) padding on each side."""

    lattice: Lattice
    padding: Array


@helper
def hold_until_landed(
    setting: EscapeSetting,
    motion: Motion,
    mixing: float,
    settling: float,
    most_steps: int,
    heed: bool,
) -> int:
    """Move `motion.box` under `motion.acting`, until it lands or leaves the constraint.

    Args:
        setting: what the escape is checked against.
        motion: is changed. `motion.hull` is left round all that the landing relies on.
        mixing: the seconds after which only the first slot of inputs acts.
        settling: the seconds after that in which no landing counts.
        most_steps: give up after this many.
        heed: also give up where the solver sees no hope.

    Returns:
        FAILED, HOLDS, or the least mark of the cells that it landed on, as `search` does.
    """
    dynamics, box, swept, hull = setting.dynamics, motion.box, motion.swept, motion.hull
    period, earliest = setting.sampling.period, mixing + settling if settling else 0.0
    seconds, landed_for, least, duration, switching = 0.0, 0.0, 0, -1, True
    padded = motion.face
    if not is_allowed(setting.regions, box, motion.span):
        return FAILED
    for _ in range(most_steps):
        if switching:
            motion.acting.slots[0] = 2 if seconds < mixing else 1
            set_input(dynamics, motion)
        duration = fitting_duration(
            dynamics, motion, setting.rules.stride, setting.rules.share, duration
        )
        length, mixed = dynamics.durations[duration], seconds < mixing
        if landed_for or not seconds:  # go no further than landing needs
            length = min(length, period - landed_for)
        switching = mixed and seconds + length >= mixing
        length = mixing - seconds if switching else length
        holds = step(dynamics, motion, duration, length)
        if not is_allowed(setting.regions, swept, motion.span):
            return FAILED
        if not holds and coasts_to_rest(dynamics, motion):
            holds = is_allowed(setting.regions, motion.face, motion.span)
        if holds and not mixed:
            return HOLDS

        mark = _padded_mark(setting, motion) if seconds >= earliest else 0
        least = min(least, mark) if landed_for else mark
        for c in range(box.shape[1] if mark else 0):
            hull[LOW, c] = min(padded[LOW, c], hull[LOW, c] if landed_for else np.inf)
            hull[HIGH, c] = max(padded[HIGH, c], hull[HIGH, c] if landed_for else -np.inf)
        if mark and length >= period - landed_for:
            return min(least, PROVED)
        landed_for = landed_for + length if mark else 0.0
        seconds = mixing if switching else seconds + length
        if heed and is_hopeless(setting.guide, box):
            return FAILED
    return FAILED


@inlined
def _padded_mark(setting: EscapeSetting, motion: Motion) -> int:
    padded, span, walls = motion.face, motion.span, setting.regions.walls
    for c in range(padded.shape[1]):
        padded[LOW, c] = motion.swept[LOW, c] - setting.sampling.padding[c]
        padded[HIGH, c] = motion.swept[HIGH, c] + setting.sampling.padding[c]
        if padded[LOW, c] < walls[LOW, c] or padded[HIGH, c] > walls[HIGH, c]:
            return 0
    overlap(setting.lattice, padded, span.first, span.extent)
    return least_mark(
        setting.lattice, span.first, span.extent, span.digit, setting.rules.least_mark
    )


@kernel()
def search_held(
    setting: EscapeSetting,
    motion: Motion,
    starts: Starts,
    cells: Array,
    rows: Array,
    found: Attempts,
) -> None:
    """As `search`, for an input that escapes from a whole cell with its padding."""
    table, guide, sampling = setting.dynamics.table, setting.guide, setting.sampling
    box, span, rules = motion.box, motion.span, setting.rules
    for row in rows:
        advised, span.scanned[0] = 0, STEP_COST // 8
        for plan in range(-1, len(guide.held)):
            place_cell(
                starts.lattice, cells[row], setting.regions.walls, setting.dynamics.rounding, box
            )
            for c in range(box.shape[1]):
                box[LOW, c] -= starts.padding[c]
                box[HIGH, c] += starts.padding[c]
            if plan < 0:  # on a second look, the input that has worked is the most likely to
                advised = (
                    found.inputs[row, 0]
                    if found.legs[row]
                    else advised_input(guide, box, True, motion.face)
                )
            elif guide.held[plan] == advised:
                continue
            candidate = advised if plan < 0 else guide.held[plan]
            begin(motion.trail, setting.dynamics.shifts, box)
            choose_candidate(table, motion.acting, candidate)
            if sampling.jitter:  # whatever was sent before may act for a while yet
                choose(
                    table, motion.acting, 1, sampling.input_range[LOW], sampling.input_range[HIGH]
                )
            found.ending[row] = hold_until_landed(
                setting,
                motion,
                sampling.jitter,
                sampling.settling,
                rules.most_steps,
                rules.heed_solver,
            )
            if found.ending[row] != FAILED:
                found.legs[row], found.inputs[row, 0] = 1, candidate
                if found.ending[row] != HOLDS:
                    overlap(setting.lattice, motion.hull, span.first, span.extent)
                for c in range(box.shape[1]):
                    found.first[row, c], found.extent[row, c] = span.first[c], span.extent[c]
                break
        found.work[row] = span.scanned[0]
