"""What a robot may still do once a return is at its margin or inside it."""

import math

import numpy as np

from rddh_ros.runtime.scans.clearance import distances_from
from rddh_ros.runtime.scans.poses import Pose2D, compose
from rddh_ros.runtime.scans.source import ScanSource
from rddh_ros.support.arrays import Array

_ROUNDING = 1e-6  # metres
_NEAR = 1.25  # times the source's reserve
_LEAST_MOTION = 3  # periods that the shortest move takes
_DRIFT = 0.01  # metres that sliding along a return may cost in all
_GRAZING = 0.3  # of a move: the most by which it then comes nearer to a return
_CREEPING = 0.2  # metres a second
_STANDING_FOR = 1.0  # seconds for which an obstacle that may move must stand still


class Margin:
    """Lets a robot do what takes it no nearer, so that no return traps it.

    That is judged by the expected motion. So a command that needs this, and not only the reserve,
    is unproved.

    Attributes:
        near: the clearance below which `needed` must be called.
    """

    def __init__(self, source: ScanSource, period: float) -> None:
        self.source, self._period = source, period
        # The least motion takes some time, in which an obstacle with a speed comes nearer.
        self._inside = source.scan.speed * _LEAST_MOTION * period
        self.near = _NEAR * source.reserve + self._inside
        self.leave()

    def leave(self) -> None:
        """Note that no return is inside the margin."""
        self._on_entry: float | None = None  # the distance of the nearest return when it came in

    def needed(
        self, at_stop: Array, start: Pose2D, rest: Pose2D, move: Pose2D, now: float
    ) -> tuple[Array, float]:
        """Return (R,) the clearance needed from each ray, and the greatest share of the command.

        Args:
            at_stop: (R,) the clearances if the robot is stopped now.
            start, rest: the robot's pose now, and once it has stopped, in the frame of the scan.
            move: what one period of the command adds to the pose `rest`.
            now: the time.
        """
        rays, reserve, speed = self.source.rays, self.source.reserve, self.source.scan.speed
        before = self._distances(rest)
        after = self._distances(compose(rest, move))
        is_outside = ~rays.is_inside[: len(at_stop)]
        nearest = before.min(where=is_outside, initial=math.inf)
        recedes = after >= before - _ROUNDING
        slides = is_outside & (after >= nearest - _ROUNDING)
        needed = np.where(recedes | slides, 0.0, reserve)
        if at_stop.min(initial=math.inf) >= self._inside:
            self.leave()
            return needed, 1.0
        if self._on_entry is None:
            self._on_entry, self._before, self._approached = nearest, nearest, now
        if self._is_approaching(nearest, now):
            return needed, 1.0

        # A robot that is still moving must not yet have to pass the return.
        recedes &= self._distances(compose(start, move)) >= self._distances(start) - _ROUNDING
        is_close = at_stop < reserve + speed * _STANDING_FOR
        needed[recedes & is_close] = -math.inf
        # Noise makes some returns of a wall seem nearer, so sliding along one may lose a little.
        grazes = is_outside & (before - after <= _GRAZING * math.hypot(*move[:2]))
        least = max(self._on_entry - _DRIFT, self._on_entry / 2)
        slides = (slides | grazes) & is_close & ~recedes & (after >= least)
        if not (slides.any() or speed):
            return needed, 1.0
        needed[slides] = -math.inf
        return needed, min(_CREEPING * self._period / max(math.hypot(*move[:2]), 1e-9), 1.0)

    def _distances(self, pose: Pose2D) -> Array:
        rays = self.source.rays
        return distances_from(self.source.body, *pose, rays.points[: rays.count[0]])

    def _is_approaching(self, nearest: float, now: float) -> bool:
        """Whether an obstacle that may move has come nearer lately, so that the robot must wait."""
        scan = self.source.scan
        if nearest < self._before - 2 * scan.noise - _DRIFT:
            self._before, self._approached = nearest, now
        self._before = max(self._before, nearest)
        return scan.speed > 0 and 0 <= now - self._approached < _STANDING_FOR
