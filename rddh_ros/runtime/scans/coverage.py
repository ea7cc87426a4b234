"""Whether the floor that the robot is about to move onto has been seen."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from rddh_ros.problem.footprint import Footprint
from rddh_ros.runtime.scans.clearance import distances_from, outline_of
from rddh_ros.runtime.scans.poses import Pose2D, compose, placed, relative
from rddh_ros.runtime.scans.view import BIN_WIDTH, BINS, View
from rddh_ros.support.arrays import Array
from rddh_ros.support.compiled import kernel

_SPACING = 0.02  # metres between the points of the outline that are followed
_GRAZING = 0.1  # a point that moves outward by less than this share of its motion only slides
_STRAIGHT_AHEAD = 0.9  # a point that moves outward by more than this share leads the way
_REMEMBERED = 32  # views of each scanner
_APART = 0.1, 0.2  # metres or radians between two views that are remembered


class SeenSectors:
    """The robot drives only where a scanner looks now. Its sides may swing into what was seen.

    This goes by the expected motion, and is no part of the theorem: by the worst case, a robot with
    any blind sector could not move at all.
    """

    def __init__(self, footprint: Footprint, sources: int) -> None:
        self._body, self._outline = outline_of(footprint), footprint.outline(_SPACING)
        self._inset = distances_from(self._body, 0.0, 0.0, 0.0, self._outline)
        self._earlier: list[deque[View]] = [deque(maxlen=_REMEMBERED) for _ in range(sources)]

    def reset(self) -> None:
        """Forget what has been seen."""
        for views in self._earlier:
            views.clear()

    def remember(self, source: int, view: View) -> None:
        """Keep a view, if it is from a new place."""
        views = self._earlier[source]
        x, y, turn = relative(views[0].robot, view.robot) if views else (math.inf, 0, 0)
        if math.hypot(x, y) >= _APART[0] or abs(turn) >= _APART[1]:
            views.appendleft(view)

    def is_seen(self, views: Sequence[View], pose: Pose2D, move: Pose2D) -> bool:
        """Whether all the floor has been seen that the footprint newly covers in a move."""
        moved = placed(move, self._outline)
        outward = distances_from(self._body, 0.0, 0.0, 0.0, moved) - self._inset
        advances = outward > _GRAZING * np.hypot(*(moved - self._outline).T) + 1e-9
        points = placed(compose(pose, move), self._outline[advances])
        unseen = np.ones(len(points), bool)
        for view in views:
            if not _mark_seen(points, view.scanner, view.clear_to, unseen):
                return True
        # Someone may have stepped behind the robot since it looked there.
        driven = distances_from(self._body, 0.0, 0.0, 0.0, self._outline + move[:2]) - self._inset
        leads = driven > _STRAIGHT_AHEAD * math.hypot(*move[:2])
        drives = math.hypot(*move[:2]) > _GRAZING * outward.max()
        if drives and (unseen & leads[advances]).any():
            return False
        earlier = (view for views in self._earlier for view in views)
        return any(not _mark_seen(points, view.scanner, view.clear_to, unseen) for view in earlier)


@kernel()
def _mark_seen(points: Array, scanner: Pose2D, clear_to: Array, unseen: Array) -> int:
    """Clear the flag of each of (N, 2) points that a view shows. Return how many stay `unseen`."""
    x, y, heading = scanner
    for k in range(len(points)):
        if unseen[k]:
            east, north = points[k, 0] - x, points[k, 1] - y
            distance = math.hypot(east, north)
            middle = (math.atan2(north, east) - heading) / BIN_WIDTH
            half = min(_SPACING / 2 / distance, _GRAZING) / BIN_WIDTH
            least = math.inf
            for index in range(round(middle - half), round(middle + half) + 1):
                least = min(least, clear_to[index % BINS])
            unseen[k] = not (least > 0 and distance <= least + _SPACING)
    return int(np.count_nonzero(unseen))
