"""What a scanner measured, as distances over the floor in the robot's own directions."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rddh_ros.errors import InputError
from rddh_ros.problem.scans import Mount
from rddh_ros.problem.shapes import Range
from rddh_ros.support.arrays import Array

_CLOUD_BEAMS = 360


class MalformedScanError(InputError):
    """A scan cannot be used. The message says why in a clause, such as "it is empty"."""


class Beams(NamedTuple):
    """One scan of B beams.

    Attributes:
        distances: (B,) to each return. It is 0 where something is too close to measure, infinite
            where the beam is clear, and NaN where the beam says nothing.
        bearings: (B,) from the scanner, in radians: 0 is the robot's ahead, and left is positive.
        spacing: the usual angle between two beams.
        least, reach: the scanner measures nothing nearer, and nothing further.
        duration: the seconds over which the beams were taken.
    """

    distances: Array
    bearings: Array
    mount: Mount
    spacing: float
    least: float = 0.0
    reach: float = math.inf
    duration: float = 0.0

    @property
    def points(self) -> Array:
        """(B, 2) the returns in the robot's frame, and NaN for the other beams."""
        distances = np.where(np.isfinite(self.distances), self.distances, np.nan)[:, None]
        directions = np.column_stack([np.cos(self.bearings), np.sin(self.bearings)])
        return [self.mount.x, self.mount.y] + distances * directions


def laser_beams(
    ranges: ArrayLike,
    angles: ArrayLike,
    mount: Mount,
    range_min: float = 0.0,
    range_max: float = math.inf,
    duration: float = 0.0,
) -> Beams:
    """Read ranges and angles in the scanner's frame, with the special values of REP 117.

    Raises:
        MalformedScanError: they cannot be used.
    """
    try:
        ranges, angles = np.asarray(ranges, dtype=float), np.asarray(angles, dtype=float)
    except (TypeError, ValueError):
        raise MalformedScanError("it holds something else than numbers") from None
    range_min, range_max, duration = float(range_min), float(range_max), float(duration)
    if not ranges.size:
        raise MalformedScanError("it is empty")
    if ranges.ndim != 1 or ranges.shape != angles.shape:
        raise MalformedScanError(f"it has {ranges.size} ranges for {angles.size} angles")
    if not (0 <= range_min < range_max and 0 <= duration < math.inf):
        raise MalformedScanError(
            f"its ranges go from {range_min:g} to {range_max:g} m, over {duration:g} s"
        )
    steps = np.abs(angles[1:] - angles[:-1])
    spacing = float(np.partition(steps, len(steps) // 2)[len(steps) // 2]) if len(steps) else 0.0
    if not (math.isfinite(angles.sum()) and 0 < spacing < math.pi / 2):
        raise MalformedScanError("its angles are not finite, or are no fan of beams in radians")

    says_nothing = np.isfinite(ranges) & (
        (ranges <= 0) | (ranges < range_min) | (ranges > range_max)
    )
    distances = np.where(says_nothing, np.nan, np.maximum(ranges, 0.0))
    if not (mount.roll or mount.pitch):
        return Beams(distances, angles + mount.yaw, mount, spacing, range_min, range_max, duration)
    ahead, left = mount.rotation[:2, :2] @ [np.cos(angles), np.sin(angles)]
    level = np.hypot(ahead, left)  # the share of each beam's length that lies along the floor
    if level.min() < 0.5:
        raise MalformedScanError("its scanner is tilted by over 60 degrees")
    least = float(level.min())
    limits = range_min, range_max * least
    return Beams(
        distances * level, np.arctan2(left, ahead), mount, spacing / least, *limits, duration
    )


def cloud_beams(points: Array, mount: Mount, heights: Range) -> Beams:
    """Cut (N, 3) points in the sensor's frame to a band of heights, and keep the nearest each way.

    A direction that has points only outside the band is clear, and one with none says nothing.

    Raises:
        MalformedScanError: there are no points.
    """
    if not len(points):
        raise MalformedScanError("it is empty")
    ahead, left, up = (
        mount.rotation @ points[np.isfinite(points).all(axis=1) & points.any(axis=1)].T
    )
    in_band = (heights[0] <= up + mount.z) & (up + mount.z <= heights[1])
    spacing = math.tau / _CLOUD_BEAMS
    beam = np.rint(np.arctan2(left, ahead) / spacing).astype(int) % _CLOUD_BEAMS
    distances = np.full(_CLOUD_BEAMS, np.nan)
    distances[beam] = np.inf
    np.minimum.at(distances, beam[in_band], np.hypot(ahead, left)[in_band])
    return Beams(distances, spacing * np.arange(_CLOUD_BEAMS), mount, spacing)
