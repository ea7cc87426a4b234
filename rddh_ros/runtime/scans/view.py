"""What one scan shows in each direction, in equal bins round the scanner."""

import math
from typing import NamedTuple

import numpy as np

from rddh_ros.problem.beams import Beams
from rddh_ros.runtime.scans.clearance import Outline, Rays, distances_from
from rddh_ros.runtime.scans.poses import Pose2D
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import kernel

BINS = 720
BIN_WIDTH = math.tau / BINS
BEARINGS = BIN_WIDTH * np.arange(BINS)
DIRECTIONS = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS)])
BLIND = -1.0  # in place of a distance: no beam goes that way
_WIDEST_SEAM = math.radians(6)
_AT_THE_EDGE = 0.01  # metres: a scanner this little outside the footprint counts as on its edge


class View(NamedTuple):
    """One scan.

    Attributes:
        distances: (BINS,) to the nearest return; infinite where there is none; or `BLIND`.
        seen: (BINS,) the time at which each return was measured. It may be from an earlier scan.
        clear_to: (BINS,) how far each way has been seen to be clear.
        robot, scanner: their poses in the frame of the states. Both have the robot's heading.
        box: (2, n) holds the state at the time `began`.
        began, ended: the times of the first and the last beam.
    """

    distances: Array
    seen: Array
    clear_to: Array
    robot: Pose2D
    scanner: Pose2D
    box: Array
    began: float
    ended: float


@kernel()
def binned(distances: Array, bearings: Array, spacing: float) -> Array:
    """Return (BINS,) the nearest return among the beams that overlap each bin.

    A beam is as wide as the `spacing`. A bin is NaN if all its beams are, and `BLIND` without one.
    A spinning scanner leaves a seam of a few beams, which says nothing and is no blind sector.
    """
    bins, half = np.full(BINS, BLIND), spacing / BIN_WIDTH / 2
    for beam in range(len(distances)):
        middle = bearings[beam] % math.tau / BIN_WIDTH
        for index in range(round(middle - half + 1e-6), round(middle + half - 1e-6) + 1):
            before = bins[index % BINS]
            if before == BLIND or math.isnan(before) or distances[beam] < before:
                bins[index % BINS] = distances[beam]
    is_blind = bins == BLIND
    if np.count_nonzero(is_blind) * BIN_WIDTH <= _WIDEST_SEAM:
        bins[is_blind] = math.nan
    return bins


def edge_of(body: Outline, beams: Beams) -> Array:
    """Return (BINS,) the distance from the scanner to the footprint's edge; zeros if outside it."""
    origin = np.array([[beams.mount.x, beams.mount.y]])
    inside = np.zeros(BINS)
    if distances_from(body, 0.0, 0.0, 0.0, origin)[0] > _AT_THE_EDGE:
        return inside
    span = 2 * (np.hypot(*body.corners.T).max() + body.radius) + _AT_THE_EDGE
    for length in span / 2 ** np.arange(1, 20):
        points = origin + (inside + length)[:, None] * DIRECTIONS
        inside += length * (distances_from(body, 0.0, 0.0, 0.0, points) <= 0)
    return inside


@kernel()
def cast_rays(
    distances: Array,
    edge: Array,
    x: float,
    y: float,
    noise: float,
    spacing: float,
    doubt: float,
    rays: Rays,
) -> None:
    """Fill in a ray for each bin with a return, from a scanner at (x, y) in the robot's frame.

    An obstacle that is as thick as two beams are apart reaches no further than that from a beam
    that meets it. The robot's own footprint is clear, so no ray starts inside its `edge`.
    """
    count = 0
    for index in range(BINS):
        if not 0 <= distances[index] < math.inf:
            continue
        measured = max(distances[index], edge[index])
        nearest = max(distances[index] - noise, edge[index])
        for axis, origin in enumerate((x, y)):
            direction = rays.directions[count, axis] = DIRECTIONS[index, axis]
            rays.points[count, axis] = origin + measured * direction
            rays.starts[count, axis] = origin + nearest * direction
        rays.widths[count] = doubt + (measured + noise) * (spacing + BIN_WIDTH / 2)
        rays.is_inside[count] = distances[index] <= edge[index]
        count += 1
    rays.count[0] = count


@kernel()
def keep_returns(
    before: Array,
    seen_before: Array,
    offset: Pose2D,
    oldest: float,
    least: float,
    now: Array,
    seen: Array,
) -> None:
    """Carry returns over from the scan before, into the bins of this one that say nothing.

    Args:
        before, seen_before: the `distances` and `seen` of that scan's view.
        offset: its scanner's pose in the frame of this one's.
        oldest: a return from before this time is dropped, unless it is nearer than `least`, where
            the scanner could not see it again.
        now, seen: the `distances` and `seen` of this scan, which are changed in place.
    """
    x, y, turn = offset
    is_open = np.isnan(now) | (now == BLIND)
    for index in range(BINS):
        if not 0 <= before[index] < math.inf:
            continue
        bearing = BEARINGS[index] + turn
        ahead, left = x + before[index] * math.cos(bearing), y + before[index] * math.sin(bearing)
        distance = math.hypot(ahead, left)
        target = round(math.atan2(left, ahead) / BIN_WIDTH) % BINS
        is_recent = seen_before[index] >= oldest or (distance < least and now[target] != BLIND)
        if is_open[target] and is_recent and not 0 <= now[target] <= distance:
            now[target], seen[target] = distance, seen_before[index]
