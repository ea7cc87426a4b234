"""How far the footprint keeps from what a scan has not seen to be clear.

Each return stands for a ray: all of its beam from the return outward, since nothing is known of
what lies behind. A straight line that has the ray on one side and the footprint on the other shows
that the two are apart. Only a few such lines are tried, which can only understate the gap.
"""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.problem.footprint import Footprint
from rddh_ros.runtime.scans.stopping import HEADING, Path, X, Y
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import helper, inlined, kernel
from rddh_ros.support.structs import Struct

_DIRECTIONS = 32


@dataclass(frozen=True, eq=False)
class Outline(Struct):
    """A `Footprint` for kernels, with the (J, 2) normals, in its frame, of the lines to try."""

    corners: Array
    radius: float
    normals: Array


@dataclass(frozen=True, eq=False)
class Rays(Struct):
    """The returns of one scan, in the frame that the robot had then. There is room for R.

    Attributes:
        count: (1,) how many there are.
        points: (R, 2) as they were measured.
        starts, directions: (R, 2) the nearest that each may truly be, and its beam's unit vector.
        widths: (R,) how far beside its beam an obstacle may reach unseen.
        is_inside: (R,) the return was inside the footprint, and has been moved out to its edge.
    """

    count: Array
    points: Array
    starts: Array
    directions: Array
    widths: Array
    is_inside: Array


def outline_of(footprint: Footprint) -> Outline:
    """Return a footprint for the kernels."""
    angles = np.linspace(0, math.tau, _DIRECTIONS, endpoint=False)
    normals = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), footprint.normals])
    return Outline(np.ascontiguousarray(footprint.corners), footprint.radius, normals)


def new_rays(size: int) -> Rays:
    """Return room for some returns."""
    points, starts, directions = np.zeros((3, size, 2))
    count, is_inside = np.zeros(1, np.int64), np.zeros(size, bool)
    return Rays(count, points, starts, directions, np.zeros(size), is_inside)


@kernel()
def clearances(
    body: Outline, path: Path, rays: Rays, speed: float, age: float, most: float
) -> Array:
    """Return (R,) the least distance from the footprint on a path to each ray, up to `most`.

    Obstacles come nearer at `speed`, and the scan is `age` seconds old when the path begins. Where
    a ray and the footprint may meet, the distance is negative.
    """
    found = np.full(rays.count[0], most if path.count[0] else -most)
    lines = np.empty((len(body.normals), 3))
    for piece in range(path.count[0]):
        _bounding_lines(body, path.poses[piece], lines)
        _lower_to_gaps(lines, rays, speed * (age + path.ends[piece]), found)
    return found


@helper
def _lower_to_gaps(lines: Array, rays: Rays, growth: float, found: Array) -> None:
    """Lower each ray's clearance to its gap beyond the best of some lines, less `growth`."""
    best = len(lines) - 1
    for ray in range(len(found)):
        margin = growth + rays.widths[ray]
        # The line that served the ray before mostly shows that this one is no nearer.
        gap = _beyond(lines, best, rays, ray)
        if gap - margin >= found[ray]:
            continue
        for line in range(len(lines)):
            other = _beyond(lines, line, rays, ray)
            if other > gap:
                gap, best = other, line
        found[ray] = min(found[ray], gap - margin)


@inlined
def _beyond(lines: Array, line: int, rays: Rays, ray: int) -> float:
    """Return how far a ray lies beyond a line; minus infinity if it points back across it."""
    x, y, offset = lines[line, 0], lines[line, 1], lines[line, 2]
    if x * rays.directions[ray, X] + y * rays.directions[ray, Y] < 0:
        return -math.inf
    return x * rays.starts[ray, X] + y * rays.starts[ray, Y] - offset


@helper
def _bounding_lines(body: Outline, poses: Array, lines: Array) -> None:
    """Write (J, 3) each normal, and how far the footprint reaches along it from a box of poses."""
    heading = (poses[LOW, HEADING] + poses[HIGH, HEADING]) / 2
    turn = min(poses[HIGH, HEADING] - heading, math.pi)
    cos = math.cos(heading)
    sin = math.sin(heading)
    cos_turn = math.cos(turn)
    sin_turn = math.sin(turn)
    for line in range(len(lines)):
        ahead, left, reach = body.normals[line, X], body.normals[line, Y], -math.inf
        for corner in body.corners:
            along = ahead * corner[X] + left * corner[Y]
            across = abs(ahead * corner[Y] - left * corner[X])
            arm = math.sqrt(along * along + across * across)
            can_point_along = along >= arm * cos_turn
            reach = max(reach, arm if can_point_along else along * cos_turn + across * sin_turn)
        x, y = cos * ahead - sin * left, sin * ahead + cos * left
        furthest = x * poses[HIGH if x > 0 else LOW, X] + y * poses[HIGH if y > 0 else LOW, Y]
        lines[line, 0], lines[line, 1], lines[line, 2] = x, y, furthest + reach + body.radius


@kernel()
def distances_from(body: Outline, x: float, y: float, heading: float, points: Array) -> Array:
    """Return (N,) the exact distance from the footprint at a pose to (N, 2) points.

    It is negative inside.
    """
    cos, sin, corners = math.cos(heading), math.sin(heading), body.corners
    found = np.empty(len(points))
    for k in range(len(points)):
        east, north = points[k, X] - x, points[k, Y] - y
        ahead, left = cos * east + sin * north, cos * north - sin * east
        least, is_inside = math.inf, len(corners) > 1
        for end in range(len(corners)):
            start_x, start_y = corners[end - 1, X], corners[end - 1, Y]
            edge_x, edge_y = corners[end, X] - start_x, corners[end, Y] - start_y
            to_x, to_y = ahead - start_x, left - start_y
            share = (to_x * edge_x + to_y * edge_y) / max(edge_x**2 + edge_y**2, 1e-300)
            share = min(max(share, 0.0), 1.0)
            least = min(least, (to_x - share * edge_x) ** 2 + (to_y - share * edge_y) ** 2)
            is_inside &= edge_x * to_y >= edge_y * to_x
        found[k] = (-1 if is_inside else 1) * math.sqrt(least) - body.radius
    return found
