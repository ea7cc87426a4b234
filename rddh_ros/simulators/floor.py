"""Obstacles on a floor: what a laser scanner sees of them, and how far a robot truly is from them.

This is the truth by which the filter is judged, so it shares no geometry with the filter.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rddh_ros.problem.footprint import Footprint
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import inlined, kernel

ANGLES = np.linspace(-math.pi, math.pi, 720, endpoint=False)
DIRECTIONS = np.exp(1j * ANGLES)
RANGE_MIN, RANGE_MAX = 0.05, 12.0  # metres


class FloorPlan(NamedTuple):
    """(D, 3) discs as x, y and radius, and (S, 4) segments as the x and y of both ends."""

    discs: Array
    segments: Array

    def ranges(self, pose: Array) -> Array:
        """Return the true range at each of the `ANGLES` from a pose, or infinity."""
        return _ranges(self.discs, self.segments, pose, DIRECTIONS)

    def clearance(self, footprint: Footprint, pose: Array) -> float:
        """Return the distance from a footprint at a pose to the obstacles; 0 or less is a touch."""
        return _clearance(self.discs, self.segments, footprint.corners, pose) - footprint.radius


def box(x: float, y: float, length: float, width: float, heading: float = 0.0) -> Array:
    """Return the (4, 4) segments of a rectangle round a centre."""
    signs = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    corners = (
        x + 1j * y + (signs.real * length + 1j * signs.imag * width) / 2 * np.exp(1j * heading)
    )
    following = np.roll(corners, -1)
    return np.column_stack([corners.real, corners.imag, following.real, following.imag])


@inlined
def _seen_from(pose: Array, x: float, y: float) -> complex:
    return complex(x - pose[0], y - pose[1]) * complex(math.cos(pose[2]), -math.sin(pose[2]))


@inlined
def _cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


@inlined
def _beams(bearing: float, half: float, count: int) -> tuple[int, int]:
    """Return the range of the beams within an angle of a bearing. It may wrap round."""
    scale = count / math.tau
    first = math.ceil((bearing - half + math.pi) * scale)
    return first, math.floor((bearing + half + math.pi) * scale) + 1


@kernel()
def _ranges(discs: Array, segments: Array, pose: Array, directions: Array) -> Array:
    count = len(directions)
    found = np.full(count, math.inf)
    for x, y, radius in discs:
        centre = _seen_from(pose, x, y)
        first, end = _beams(cmath.phase(centre), math.asin(min(radius / abs(centre), 1.0)), count)
        for k in range(first, end):
            ahead = centre * directions[k % count].conjugate()
            depth = math.sqrt(max(radius**2 - ahead.imag**2, 0.0))
            found[k % count] = min(found[k % count], ahead.real - depth)
    for x, y, end_x, end_y in segments:
        a, b = _seen_from(pose, x, y), _seen_from(pose, end_x, end_y)
        half = cmath.phase(b * a.conjugate()) / 2
        first, end = _beams(cmath.phase(a) + half, abs(half), count)
        for k in range(first, end):
            distance = _cross(a, b) / _cross(directions[k % count], b - a)
            if distance < found[k % count]:  # which NaN, for a segment seen end on, is not
                found[k % count] = distance
    return np.where(found < RANGE_MAX, found, math.inf)


@inlined
def _to_segment(point: complex, a: complex, b: complex) -> float:
    edge, offset = b - a, point - a
    share = (offset * edge.conjugate()).real / max(edge.real**2 + edge.imag**2, 1e-300)
    gap = offset - min(max(share, 0.0), 1.0) * edge
    return math.sqrt(gap.real**2 + gap.imag**2)


@inlined
def _to_polygon(a: complex, b: complex, corners: Array) -> float:
    """Return the distance from a segment to a convex polygon. Either may be a single point."""
    least, is_inside = math.inf, len(corners) > 1
    for k in range(len(corners)):
        c = complex(corners[k - 1, 0], corners[k - 1, 1])
        d = complex(corners[k, 0], corners[k, 1])
        side_a, side_b = _cross(d - c, a - c), _cross(d - c, b - c)
        if side_a * side_b < 0 and _cross(b - a, c - a) * _cross(b - a, d - a) < 0:
            return 0.0
        is_inside &= side_a >= 0
        least = min(least, _to_segment(a, c, d), _to_segment(b, c, d), _to_segment(c, a, b))
    return 0.0 if is_inside else least


@kernel()
def _clearance(discs: Array, segments: Array, corners: Array, pose: Array) -> float:
    least = math.inf
    for x, y, radius in discs:
        centre = _seen_from(pose, x, y)
        least = min(least, _to_polygon(centre, centre, corners) - radius)
    for x, y, end_x, end_y in segments:
        a, b = _seen_from(pose, x, y), _seen_from(pose, end_x, end_y)
        least = min(least, _to_polygon(a, b, corners))
    return least
