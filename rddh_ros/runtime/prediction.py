"""Where a box of states goes under the commands that were sent.

A box is a (2, n) array: its lower corner, then its upper one.
"""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.boxes.acting import choose, choose_anything
from rddh_ros.proof.search.motion import Dynamics, Motion, set_input, step
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined
from rddh_ros.support.structs import Struct

# The kinds of command, from the best known to the least known. `Commands` explains them.
SENT, MAY_REST, ANYTHING = range(3)
_MOST_STEPS = 400


@dataclass(frozen=True, eq=False)
class Commands(Struct):
    """Room for K commands in the order sent. Each acts for as long as it is the latest.

    Attributes:
        count: (1,) how many there are.
        times: (K,) when each was sent. The first is minus infinity.
        latest_times: (K,) the latest that each may have been sent. It differs from `times` only
            where the clock may have jumped since.
        inputs: (K, 2, m) the least and greatest that each may be.
        kinds: (K,) SENT; MAY_REST if the robot may also be slowing to a halt; or ANYTHING if
            nothing but `max_rate` is known.
        earliest, latest: the seconds after its sending at which a command may begin to act.
        together: all inputs of one command begin to act at one time.
    """

    count: Array
    times: Array
    latest_times: Array
    inputs: Array
    kinds: Array
    earliest: float
    latest: float
    together: bool


@helper
def predict(
    dynamics: Dynamics,
    commands: Commands,
    motion: Motion,
    start: float,
    end: float,
    length: float,
    tolerance: float = 0.0,
) -> bool:
    """Move `motion.box` from one time to a later one, in steps as `move_for` takes them.

    `motion.hull` grows to hold the box on the way. Return whether every command that acted was of
    the kind SENT, and was sent at a known time.
    """
    times, latest_times, time, is_exact = commands.times, commands.latest_times, start, True
    count = commands.count[0]
    while time < end:
        first = oldest_acting(commands, time)
        last = newest_acting(commands, time)
        until = end
        if last + 1 < count:
            until = min(until, times[last + 1] + commands.earliest)
        if first + 1 < count:
            until = min(until, latest_times[first + 1] + commands.latest)
        is_exact &= choose_sent(dynamics, commands, first, last, motion) == SENT
        is_exact &= first == last or latest_times[first + 1] == times[first + 1]
        move_for(dynamics, motion, until - time, length, tolerance)
        time = until
    motion.acting.may_rest[0] = False
    return is_exact


@helper
def oldest_acting(commands: Commands, time: float) -> int:
    """Return the index of the oldest command that may still act at some time."""
    index = commands.count[0] - 1
    while commands.latest_times[index] + commands.latest > time:
        index -= 1
    return index


@helper
def newest_acting(commands: Commands, time: float) -> int:
    """Return the index of the newest command that may already act at some time."""
    index = commands.count[0] - 1
    while commands.times[index] + commands.earliest > time:
        index -= 1
    return index


@helper
def choose_sent(
    dynamics: Dynamics, commands: Commands, first: int, last: int, motion: Motion
) -> int:
    """Let any command from `first` to `last` act, and return the least known of their kinds."""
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
    """Write the (2, m) box round commands `first` to `last`, and return their least known kind."""
    kind = SENT
    for j in range(hull.shape[1]):
        hull[LOW, j], hull[HIGH, j] = math.inf, -math.inf
    for row in range(first, last + 1):
        kind = max(kind, commands.kinds[row])
        for j in range(hull.shape[1]):
            hull[LOW, j] = min(hull[LOW, j], commands.inputs[row, LOW, j])
            hull[HIGH, j] = max(hull[HIGH, j], commands.inputs[row, HIGH, j])
    return kind


@helper
def move_for(
    dynamics: Dynamics, motion: Motion, seconds: float, length: float, tolerance: float = 0.0
) -> None:
    """Move `motion.box` under `motion.acting`, on or off the grid. It may become infinite.

    Steps last up to `length` seconds. With a `tolerance` they may be longer, so long as that makes
    the box widen faster by no more than that share.
    """
    box, durations = motion.box, dynamics.durations
    motion.acting.predicting[0] = True
    is_usable = _is_within_reach(dynamics, box)
    if is_usable:
        set_input(dynamics, motion)
        _enlarge(motion.hull, box)
        length = max(length, _longest_within(dynamics, motion, tolerance)) if tolerance else length
    count = min(max(np.ceil(seconds / length), 1.0), _MOST_STEPS)
    duration = 0  # the index of the shortest prepared duration that covers one step
    while duration < len(durations) and durations[duration] < seconds / count * (1 - 1e-12):
        duration += 1
    for _ in range(int(count)):
        is_usable = is_usable and duration < len(durations) and _is_within_reach(dynamics, box)
        if is_usable:
            step(dynamics, motion, duration, seconds / count)
            _enlarge(motion.hull, box)
    if not is_usable:  # a box that cannot be moved becomes infinite
        for c in range(box.shape[1]):
            box[LOW, c] = motion.hull[LOW, c] = -math.inf
            box[HIGH, c] = motion.hull[HIGH, c] = math.inf
    motion.acting.predicting[0] = False


@inlined
def _is_within_reach(dynamics: Dynamics, box: Array) -> bool:
    """Whether a box is so near the grid that its rounding errors stay within their allowance."""
    is_near = True
    for c in range(box.shape[1]):
        is_near &= abs(box[LOW, c]) + abs(box[HIGH, c]) < 1e16 * dynamics.rounding[c]
    return is_near


@inlined
def _longest_within(dynamics: Dynamics, motion: Motion, tolerance: float) -> float:
    """Return the step in which no rate changes by more than a share of the width of its bound."""
    rates, longest = motion.rates, dynamics.durations[-1]
    for c in range(rates.shape[1]):
        change = 0.0  # of this rate, in the shortest step
        for j in range(rates.shape[1]):
            change += dynamics.growth[0, c, j] * max(abs(rates[LOW, j]), abs(rates[HIGH, j]))
        if change:
            width = rates[LOW, c] + rates[HIGH, c]
            longest = min(longest, dynamics.durations[0] * tolerance * width / change)
    return longest


@inlined
def _enlarge(hull: Array, box: Array) -> None:
    for c in range(box.shape[1]):
        hull[LOW, c], hull[HIGH, c] = (
            min(hull[LOW, c], box[LOW, c]),
            max(hull[HIGH, c], box[HIGH, c]),
        )


@helper
def copy_box(source: Array, target: Array) -> None:
    """Copy a (2, n) array, without the cost of compiling a slice assignment."""
    for c in range(source.shape[1]):
        target[LOW, c], target[HIGH, c] = source[LOW, c], source[HIGH, c]
