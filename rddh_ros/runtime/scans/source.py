"""One scanner: its latest view, and whether that can be trusted."""

import math
from collections.abc import Mapping

import numpy as np

from rddh_ros.problem.beams import Beams
from rddh_ros.problem.scans import Mount, Scan
from rddh_ros.problem.shapes import Range
from rddh_ros.runtime.scans.clearance import new_rays, outline_of
from rddh_ros.runtime.scans.poses import Pose2D, compose, relative
from rddh_ros.runtime.scans.view import (
    BEARINGS,
    BINS,
    BLIND,
    View,
    binned,
    cast_rays,
    edge_of,
    keep_returns,
)
from rddh_ros.support.arrays import Array

KEPT_FOR = 0.3  # seconds for which a return stands, while its beam says nothing
_LEAST_RESERVE = 0.01  # metres
_IN_THE_FUTURE = 0.05  # seconds
_COVER = 0.06  # metres: a return this near the scanner is on its window
_FAR = 2.0  # metres: returns beyond this may all pass out of range between two scans
_FEW = 0.1  # of the beams


class ScanSource:
    """Takes the scans of one scanner.

    Attributes:
        view, rays: of the latest usable scan. `view` is None before the first.
        reserve: a robot stops this much short of its margin, so that noise does not put it inside.
        sight: the scanner's reach if the view covers every direction, and else 0.
    """

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self.body = outline_of(scan.footprint)
        self.rays = new_rays(BINS)
        self.reserve = max(scan.noise, _LEAST_RESERVE)
        self._edge: tuple[Mount | None, Array] = None, np.zeros(BINS)
        self._out_of_view = ~_in_sector(BEARINGS, scan.view) if scan.view else np.zeros(BINS, bool)
        self.reset()

    def reset(self) -> None:
        """Forget every scan."""
        self.view: View | None = None
        self.sight, self._floor_may_be_open = 0.0, False
        self._trouble = f"no {self.scan.name} has come yet"

    def reject(self, cause: str) -> None:
        """Note that the latest scan is unusable. Earlier ones no longer count."""
        self._trouble = f"the {self.scan.name} is unusable: {cause}"

    def shift(self, least: float, most: float) -> None:
        """Follow a jump of the clock by between `least` and `most` seconds."""
        if view := self.view:
            began, ended = view.began + least, view.ended + most
            self.view = view._replace(seen=view.seen + most, began=began, ended=ended)

    def trouble(self, now: float) -> str:
        """Say why the robot must not move on this source's view, or return an empty string."""
        if self._trouble or self.view is None:
            return self._trouble
        if now - self.view.ended > self.scan.timeout + 1e-6:
            return f"the {self.scan.name} is stale: older than {self.scan.timeout:g} s"
        if self.view.began > now + _IN_THE_FUTURE:
            return f"the {self.scan.name} is dated in the future; check its clock"
        return ""

    def put(
        self, beams: Beams, box: Array, robot: Pose2D, began: float, excluded: Mapping[str, bool]
    ) -> None:
        """Take a scan. When it `began`, `box` held the state, and `robot` was the pose."""
        scan, mount = self.scan, beams.mount
        if self._edge[0] != mount:
            self._edge = mount, edge_of(self.body, beams)
        distances = binned(beams.distances, beams.bearings, beams.spacing)
        distances[self._out_of_view] = BLIND
        ignored = self._ignored(distances, beams, excluded)
        if cause := self._why_covered(np.where(ignored, BLIND, distances)):
            self.reject(cause)
            return

        says_nothing = np.isnan(distances)
        clear_to = np.where(says_nothing, math.inf if scan.missing_is_free else 0.0, distances)
        clear_to = np.where(ignored, math.inf, np.minimum(clear_to, beams.reach))
        distances[ignored] = math.inf
        seen = np.full(BINS, began)
        scanner = compose(robot, (mount.x, mount.y, 0.0))
        if before := self.view:
            offset, oldest = relative(scanner, before.scanner), began - KEPT_FOR
            keep_returns(
                before.distances, before.seen, offset, oldest, beams.least, distances, seen
            )
        ended = began + beams.duration
        self.view = View(distances, seen, clear_to, robot, scanner, box, began, ended)
        self._trouble = ""
        self.sight = 0.0 if (clear_to <= 0).any() else beams.reach
        margins = scan.noise, beams.spacing, mount.doubt
        cast_rays(distances, self._edge[1], mount.x, mount.y, *margins, self.rays)

    def _ignored(self, distances: Array, beams: Beams, excluded: Mapping[str, bool]) -> Array:
        """Return (BINS,) the bins in an excluded sector, or with a return in an excluded zone."""
        ignored = np.zeros(BINS, bool)
        for each in self.scan.exclusions:
            if excluded[each.name] and each.sector:
                ignored |= _in_sector(BEARINGS, each.sector)
            elif excluded[each.name] and each.zone:
                hit = np.flatnonzero((distances >= 0) & (distances < math.inf))
                points = beams._replace(distances=distances[hit], bearings=BEARINGS[hit]).points
                ignored[hit[each.zone.signed_distance(points) <= 0]] = True
        return ignored

    def _why_covered(self, distances: Array) -> str:
        """Say why the scanner seems to be covered, or return an empty string.

        A scan in which no beam says anything may be of an open floor. That is believed only after
        one with a few far returns, from a driver that sends no infinity.
        """
        measured = distances[distances != BLIND]
        is_on_window = (distances >= 0) & (distances <= np.maximum(self._edge[1], _COVER))
        if 2 * np.count_nonzero(is_on_window) > len(measured):
            return "most of its returns are on the robot itself, so the scanner seems to be covered"
        readings = measured[~np.isnan(measured)]
        if len(readings):
            is_sparse = len(readings) < _FEW * len(measured)
            self._floor_may_be_open = (
                is_sparse and readings.min() > _FAR and readings.max() < math.inf
            )
        elif len(measured) and not (self._floor_may_be_open and self.scan.missing_is_free):
            return "none of its beams says anything, so the scanner seems to be covered"
        return ""


def _in_sector(bearings: Array, sector: Range) -> Array:
    return (bearings - sector[0]) % math.tau <= sector[1] - sector[0]
