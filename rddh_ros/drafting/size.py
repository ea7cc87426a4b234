"""The size of a drafted robot: its radius or its footprint."""

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from rddh_ros.errors import InputError
from rddh_ros.problem.document import Entry, plain
from rddh_ros.problem.footprint import Footprint, circle, read_footprint

Corners = str | Sequence[Sequence[float]]


class Size(NamedTuple):
    """The outline, and the keys that give it in an obstacle's entry."""

    footprint: Footprint
    keys: dict[str, Any]

    @property
    def least_radius(self) -> float:
        """The radius of the largest circle about the robot's origin that lies inside it."""
        reach = self.footprint.support(self.footprint.normals)
        return max(float(reach.min()), 0.0) if len(reach) else self.footprint.radius


def read_size(radius: float | None, corners: Corners | None) -> Size:
    """Read `--radius` or `--footprint`. Without either, the robot is a point.

    Raises:
        InputError: both are given, or one cannot be used.
    """
    if corners is None:
        if not 0 <= (radius or 0.0) < math.inf:
            raise InputError(f"--radius: found {radius:g}. Give the robot's radius in metres.")
        return Size(circle(radius or 0.0), {"radius": radius or 0.0})
    if radius is not None:
        raise InputError("--footprint takes the place of --radius. Give only one of them.")
    footprint = read_footprint(Entry(plain(corners), "--footprint"))
    listed = json.loads(corners) if isinstance(corners, str) else corners
    return Size(footprint, {"footprint": [[float(x), float(y)] for x, y in listed]})
