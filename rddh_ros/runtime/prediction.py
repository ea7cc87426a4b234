"""Where a box of states goes under the commands that were sent.

A box is a (2, n) array: its lower corner, then its upper one.
"""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.bounds.acting import choose, choose_anything
from rddh_ros.proof.motion import Dynamics, Motion, set_input, step
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper

# What is known of a command, from most to least.
SENT, MAY_REST, ANYTHING = range(3)
_MOST_STEPS = 400


class Commands(NamedTuple):
    """K commands in the order sent. Each acts for as long as it is the latest.

    Attributes:
        times: (K,) when each was sent. The first is minus infinity.
        latest_times: (K,) the same; or where the clock has stepped since, the latest it can be.
        inputs: (K, 2, m) the least and greatest that each may be.
        kinds: (K,) SENT; MAY_REST if the robot may also be slowing to a halt; or ANYTHING if
            nothing but `max_rate` is known.
        earliest, latest: the seconds after its sending at which a command may begin to act.
        together: all inputs of one command begin to act at one time.
    """

    times: Array
    latest_times: Array
    inputs: Array
    kinds: Array
    earliest: float
    latest: float
    together: bool


@helper
def predict(
    dynamics: Dynamics, commands: Commands, motion: Motion, start: float, end: float, length: float
) -> bool:
    """Move `motion.box` from one time to a later one, in steps of up to `length` seconds.

    `motion.hull` grows to hold it on the way. Return whether every command was simply SENT, at a
    known time.
    """
    times, latest_times, time, plain = commands.times, commands.latest_times, start, True
    while time < end:
        first = last = len(times) - 1
        while times[last] + commands.earliest > time:
            last -= 1
        while latest_times[first] + commands.latest > time:
            first -= 1
        until = end
        if last + 1 < len(times):
            until = min(until, times[last + 1] + commands.earliest)
        if first + 1 < len(times):
            until = min(until, latest_times[first + 1] + commands.latest)
        plain &= choose_sent(dynamics, commands, first, last, motion) == SENT
        plain &= first == last or latest_times[first + 1] == times[first + 1]
        move_for(dynamics, motion, until - time, length)
        time = until
    motion.acting.may_rest[0] = False
    return plain


@helper
def choose_sent(
    dynamics: Dynamics, commands: Commands, first: int, last: int, motion: Motion
) -> int:
    """Let any of a run of commands act, and return the least that is known of one."""
    acting, inputs, hull = motion.acting, commands.inputs, motion.inputs
    kind = enclose(commands, first, last, hull)
    acting.may_rest[0] = kind == MAY_REST
    if kind == ANYTHING:
        choose_anything(acting)
    elif last == first + 1 and commands.together:
        choose(dynamics.table, acting, 0, inputs[first, LOW], inputs[first, HIGH])
        choose(dynamics.table, acting, 1, inputs[last, LOW], inputs[last, HIGH])
    else:
        choose(dynamics.table, acting, 0, hull[LOW], hull[HIGH])
    return kind


@helper
def enclose(commands: Commands, first: int, last: int, hull: Array) -> int:
    """Write the (2, m) box round a run of commands, and return the least that is known of one."""
    kind = 0
    for j in range(hull.shape[1]):
        hull[LOW, j], hull[HIGH, j] = math.inf, -math.inf
    for row in range(first, last + 1):
        kind = max(kind, commands.kinds[row])
        for j in range(hull.shape[1]):
            hull[LOW, j] = min(hull[LOW, j], commands.inputs[row, LOW, j])
            hull[HIGH, j] = max(hull[HIGH, j], commands.inputs[row, HIGH, j])
    return kind


@helper
def move_for(dynamics: Dynamics, motion: Motion, seconds: float, length: float) -> None:
    """Move `motion.box` under `motion.acting`, on or off the grid. It may become infinite."""
    box, durations = motion.box, dynamics.durations
    count = min(max(np.ceil(seconds / length), 1.0), _MOST_STEPS)
    duration = 0
    while duration < len(durations) and durations[duration] < seconds / count * (1 - 1e-12):
        duration += 1
    motion.acting.predicting[0], lost = True, duration == len(durations)
    for index in range(int(count) + 1):
        for c in range(box.shape[1]):  # so far out, rounding errors outgrow the allowance
            lost |= not abs(box[LOW, c]) + abs(box[HIGH, c]) < 1e16 * dynamics.rounding[c]
        if lost:
            break
        if index:
            step(dynamics, motion, duration, seconds / count)
        else:
            set_input(dynamics, motion)
        for c in range(box.shape[1]):
            motion.hull[LOW, c] = min(motion.hull[LOW, c], box[LOW, c])
            motion.hull[HIGH, c] = max(motion.hull[HIGH, c], box[HIGH, c])
    for c in range(box.shape[1] if lost else 0):
        box[LOW, c] = motion.hull[LOW, c] = -math.inf
        box[HIGH, c] = motion.hull[HIGH, c] = math.inf
    motion.acting.predicting[0] = False


@helper
def copy_box(source: Array, target: Array) -> None:
    """Copy a (2, n) array, without the cost of compiling a slice assignment."""
    for c in range(source.shape[1]):
        target[LOW, c], target[HIGH, c] = source[LOW, c], source[HIGH, c]
