"""Where the robot can be until it is at rest, if it is sent one command and then the stop.

All poses here are in the frame that the robot had when a scan was taken. In that frame its pose was
exactly zero, so no error of odometry counts. The bounds hold in it as in any other frame, if the
robot behaves alike at every place and heading.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.bounds.boxes.acting import choose
from rddh_ros.problem import Problem
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.proof.search.motion import Dynamics, Motion, set_input, step
from rddh_ros.proof.search.passes import stepping
from rddh_ros.runtime.prediction import (
    Commands,
    choose_sent,
    copy_box,
    move_for,
    newest_acting,
    oldest_acting,
    predict,
)
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined, kernel
from rddh_ros.support.structs import Struct

AT_REST = 0.01  # metres a second, for every point of the footprint
X, Y, HEADING = range(3)
_LONGEST_STEP = 0.025  # seconds
_MOST_STEPS = 1000
_STRIDE = 0.02  # metres that the footprint moves within one piece of a path


@dataclass(frozen=True, eq=False)
class Braking(Struct):
    """What is known of the robot's stop.

    Attributes:
        dynamics: the velocity bounds, prepared for steps of one duration.
        pose, play: (3,) the indices of x, y and the heading, and the play of each.
        periods: (n,) the period of each state, or 0.
        stop: (m,) the command that brings the robot to rest.
        rests: whether the bounds show that it does.
        reach: (n,) the size within which each state is then known to decay.
        travel: (n, n) the most that each state still moves, per unit of each that decays.
        lever: the distance of the footprint's furthest point from the robot's origin.
    """

    dynamics: Dynamics
    pose: Array
    play: Array
    periods: Array
    stop: Array
    rests: bool
    reach: Array
    travel: Array
    lever: float


@dataclass(frozen=True, eq=False)
class Path(Struct):
    """The true poses that the robot can have on its way to rest, in K pieces.

    Attributes:
        count: (1,) K. It is 0 if the robot cannot be shown to come to rest.
        poses: (K, 2, 3) the least and the greatest pose within each piece.
        ends: (K,) the seconds at which each piece ends. After the last, the robot is at rest.
        rest: (3,) the middle of the poses at which it can come to rest.
    """

    count: Array
    poses: Array
    ends: Array
    rest: Array


def braking_of(problem: Problem, dynamics: Dynamics, stop: Array) -> Braking:
    """Return the facts about a stop, for a problem with scans."""
    scans, rest = problem.safety.scans, resting_inputs(problem, stop[None])
    duration = np.array([min(_LONGEST_STEP, dynamics.durations[-1])])
    return Braking(
        dynamics=replace(dynamics, **stepping(problem, duration)),
        pose=np.array(scans[0].states),
        play=np.array([problem.states[c].play for c in scans[0].states]),
        periods=problem.periods,
        stop=stop,
        rests=bool(rest.rests[0]),
        reach=rest.reach[0].copy(),
        travel=rest.travel[0].copy(),
        lever=max(scan.footprint.arm + scan.footprint.radius for scan in scans),
    )


def new_path() -> Path:
    """Return room for the longest path."""
    size = _MOST_STEPS + 2
    return Path(np.zeros(1, np.int64), np.empty((size, 2, 3)), np.empty(size), np.zeros(3))


@kernel()
def moved_since_scan(
    braking: Braking,
    motion: Motion,
    commands: Commands,
    box: Array,
    began: float,
    ended: float,
    until: float,
) -> Array:
    """Return the (2, n) box of states at the time `until`, in the frame of a scan.

    The beams were taken between `began` and `ended`, and `box` held the state at first. Each beam
    has a frame of its own, so the robot may have moved for any part of that time since.
    """
    dynamics, length = braking.dynamics, braking.dynamics.durations[0]
    _start_at_origin(braking, motion, box)
    if ended > began:
        predict(dynamics, commands, motion, began, ended, length)
        after = motion.box.copy()
        _start_at_origin(braking, motion, motion.hull)
        first, last = oldest_acting(commands, began), newest_acting(commands, ended)
        choose_sent(dynamics, commands, first, last, motion)
        move_for(dynamics, motion, ended - began, length)
        for c in braking.pose:
            after[LOW, c], after[HIGH, c] = motion.hull[LOW, c], motion.hull[HIGH, c]
        copy_box(after, motion.box)
    predict(dynamics, commands, motion, ended, until, length)
    return motion.box.copy()


@kernel()
def take_in_measurement(braking: Braking, at_scan: Array, latest: Array, moved: Array) -> None:
    """Correct the box from `moved_since_scan` by the estimates `at_scan` and `latest`.

    All states but the pose are taken from `latest`. A robot that has been pushed is where its
    odometry says, not where its bounds do, so the poses are widened until they meet the odometry.
    """
    x, y, heading = braking.pose
    shift = (latest[LOW] + latest[HIGH] - at_scan[LOW] - at_scan[HIGH]) / 2
    error = (latest[HIGH] - latest[LOW] + at_scan[HIGH] - at_scan[LOW]) / 2
    for c in range(len(shift)):
        if c not in (x, y, heading):
            moved[LOW, c], moved[HIGH, c] = latest[LOW, c], latest[HIGH, c]
        elif braking.periods[c]:
            shift[c] -= braking.periods[c] * np.rint(shift[c] / braking.periods[c])
    facing = (at_scan[LOW, heading] + at_scan[HIGH, heading]) / 2
    cos, sin = math.cos(facing), math.sin(facing)
    shift[x], shift[y] = cos * shift[x] + sin * shift[y], cos * shift[y] - sin * shift[x]
    error[x] = math.hypot(error[x], error[y]) + error[heading] * math.hypot(shift[x], shift[y])
    error[y] = error[x]
    for c in braking.pose:
        moved[LOW, c] = min(moved[LOW, c], shift[c] + error[c])
        moved[HIGH, c] = max(moved[HIGH, c], shift[c] - error[c])


@helper
def _start_at_origin(braking: Braking, motion: Motion, box: Array) -> None:
    """Start `motion` from a box, with its pose set to zero, give or take the play.

    The true pose is zero, so the one that obeys the bounds is within the play of zero.
    """
    copy_box(box, motion.box)
    for k in range(3):
        motion.box[LOW, braking.pose[k]] = -braking.play[k]
        motion.box[HIGH, braking.pose[k]] = braking.play[k]
    copy_box(motion.box, motion.hull)


@kernel()
def follow_to_rest(
    braking: Braking, motion: Motion, start: Array, inputs: Array, lead: float, path: Path
) -> None:
    """Fill in the path from a (2, n) box of states.

    For `lead` seconds either the stop acts, or any input in the (2, m) box `inputs`. After that the
    stop alone does.
    """
    dynamics = braking.dynamics
    full_step, seconds = dynamics.durations[0], 0.0
    lead_steps = math.ceil(lead / full_step - 1e-9)
    copy_box(start, motion.box)
    choose(dynamics.table, motion.acting, 0, braking.stop, braking.stop)
    choose(dynamics.table, motion.acting, 1, inputs[LOW], inputs[HIGH])
    path.count[0] = 0
    for count in range(_MOST_STEPS):
        is_leading = count < lead_steps
        if count == 0 or count == lead_steps:
            motion.acting.slots[0] = 2 if is_leading else 1
            set_input(dynamics, motion)
        if braking.rests and not is_leading and _is_at_rest(braking, motion):
            _add_coasting(braking, motion, path, seconds)
            return
        length = lead / lead_steps if is_leading else full_step
        step(dynamics, motion, 0, length)
        seconds += length
        _add_poses(braking, path, motion.swept, seconds)
    path.count[0] = 0


@inlined
def _is_at_rest(braking: Braking, motion: Motion) -> bool:
    """Whether the footprint all but stands still, and its speeds can only decay from here."""
    for c in range(motion.box.shape[1]):
        if not max(-motion.box[LOW, c], motion.box[HIGH, c]) <= braking.reach[c]:
            return False
    rates, (x, y, heading) = motion.rates, braking.pose  # each face's rate counts outward
    along = math.hypot(max(rates[LOW, x], rates[HIGH, x]), max(rates[LOW, y], rates[HIGH, y]))
    return along + braking.lever * max(rates[LOW, heading], rates[HIGH, heading]) <= AT_REST


@inlined
def _add_coasting(braking: Braking, motion: Motion, path: Path, seconds: float) -> None:
    """Add all that the robot can still travel while its speeds decay, however long that takes."""
    box, way = motion.box, motion.way_to_rest
    for k in range(3):
        c, travel = braking.pose[k], 0.0
        for s in range(box.shape[1]):
            travel += braking.travel[c, s] * max(-box[LOW, s], box[HIGH, s])
        way[LOW, c], way[HIGH, c] = box[LOW, c] - travel, box[HIGH, c] + travel
        path.rest[k] = (box[LOW, c] + box[HIGH, c]) / 2
    _add_poses(braking, path, way, seconds)


@helper
def _add_poses(braking: Braking, path: Path, box: Array, end: float) -> None:
    """Add a box's true poses to the path, merged into the last piece if that stays short."""
    new, poses, growth = path.count[0], path.poses, 0.0
    for k in range(3):
        low = poses[new, LOW, k] = box[LOW, braking.pose[k]] - braking.play[k]
        high = poses[new, HIGH, k] = box[HIGH, braking.pose[k]] + braking.play[k]
        if new:
            joined = max(high, poses[new - 1, HIGH, k]) - min(low, poses[new - 1, LOW, k])
            growth += (joined - (high - low)) * (braking.lever if k == HEADING else 1.0)
    if new and growth <= _STRIDE:
        for k in range(3):
            poses[new - 1, LOW, k] = min(poses[new - 1, LOW, k], poses[new, LOW, k])
            poses[new - 1, HIGH, k] = max(poses[new - 1, HIGH, k], poses[new, HIGH, k])
        new -= 1
    path.ends[new], path.count[0] = end, new + 1
