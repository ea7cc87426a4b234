"""One step's search for the greatest share of a command after which the stop is clear."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from rddh_ros.runtime.estimate import Forecast
from rddh_ros.runtime.prediction import Commands
from rddh_ros.runtime.scans.brakes import Brakes
from rddh_ros.runtime.scans.clearance import clearances
from rddh_ros.runtime.scans.coverage import SeenSectors
from rddh_ros.runtime.scans.margin import Margin
from rddh_ros.runtime.scans.poses import Pose2D, compose
from rddh_ros.runtime.scans.source import ScanSource
from rddh_ros.runtime.scans.view import View
from rddh_ros.support.arrays import Array

MOST_CLEARANCE = 2.0  # metres; a greater one is reported as this
_BEYOND_THE_STOP = 0.5  # metres: more than one command can add to the way
_SEARCH_STEPS = 4
_CLOSE_ENOUGH = 0.002  # metres
_LEAST_SHARE = 0.02  # of a command: less than this is sent as the stop
_UNSEEN = "the robot would move onto floor that no scan shows"
_SPEEDING_UP = "a scan has slowed the robot, and it speeds up gently"


class Limit(NamedTuple):
    """What the scans leave of a command.

    Attributes:
        share: the fraction of the wanted command that is left.
        is_proved: nothing that the scans show can be touched, under this command and then the stop.
        why: the reason that the command was changed, or an empty string.
        point: the return that changed it, in the frame of the states; or None.
    """

    command: Array
    share: float
    is_proved: bool
    why: str = ""
    point: tuple[float, float] | None = None


class _Outlook(NamedTuple):
    """One scan at one step. Poses are in the frame that the robot had when it was taken.

    Attributes:
        start: (2, n) holds the state when a new command can first act.
        at_stop, clearance: (R,) the clearance from each ray if the stop is sent now, and the least.
        rest: the pose at which the robot then comes to rest.
    """

    source: ScanSource
    margin: Margin
    view: View
    start: Array
    at_stop: Array
    clearance: float
    rest: Pose2D


class Limiter:
    """Judges the commands of one step, by sources that all have a usable view.

    Args:
        was_proved: the command before was proved and sent, and this step has come in time.

    Attributes:
        clearance: in metres, between the returns and all that the robot sweeps if it is stopped.
        stopped: the stop, as a limit.
    """

    def __init__(
        self,
        brakes: Brakes,
        coverage: SeenSectors,
        margins: Sequence[Margin],
        forecast: Forecast,
        commands: Commands,
        was_proved: bool,
    ) -> None:
        self._brakes, self._coverage, self._forecast = brakes, coverage, forecast
        self._outlooks = [self._outlook(margin, commands) for margin in margins]
        self.clearance = min(each.clearance for each in self._outlooks)
        is_proved = all(_proves_stop(each, was_proved) for each in self._outlooks)
        self.stopped = Limit(brakes.stop, 0.0, is_proved)

    def _outlook(self, margin: Margin, commands: Commands) -> _Outlook:
        source, view = margin.source, margin.source.view
        assert view is not None
        start = self._brakes.start(view, self._forecast, commands)
        at_stop, rest = self._clearances(source, view, start, self._brakes.stop)
        least = float(at_stop.min(initial=MOST_CLEARANCE)) if rest else -MOST_CLEARANCE
        return _Outlook(source, margin, view, start, at_stop, least, rest or (0.0, 0.0, 0.0))

    def slowed(self, wanted: Array, most: float = 1.0, search: bool = True) -> Limit:
        """Return the greatest share of a command that passes, up to `most`.

        Without a `search`, only the greatest share is tried, and the stop is returned if it fails.
        """
        outlooks, brakes = self._outlooks, self._brakes
        if wanted.tolist() == brakes.stop.tolist():
            return self.stopped._replace(share=1.0)
        is_near = any(each.clearance < each.margin.near for each in outlooks)
        sight_needed = 2 * (math.hypot(*outlooks[0].rest[:2]) + brakes.lever) + _BEYOND_THE_STOP
        is_blind = all(each.source.sight < sight_needed for each in outlooks)
        move = brakes.move_under(wanted) if is_near or is_blind else (0.0, 0.0, 0.0)
        rest = compose(outlooks[0].view.robot, outlooks[0].rest)
        if is_blind and not self._coverage.is_seen([each.view for each in outlooks], rest, move):
            return self.stopped._replace(why=_UNSEEN)

        needs, caps = zip(*(self._needed(each, move) for each in outlooks), strict=True)
        spare, limit = self._attempt(wanted, min(most, *caps), needs)
        if spare >= 0 and limit.share == most:
            return limit._replace(why="" if most == 1 else _SPEEDING_UP, point=None)
        if spare >= 0:
            return limit
        best = self._search(wanted, limit.share, spare, needs) if search else self.stopped
        return best._replace(why=limit.why, point=limit.point)

    def swept_poses(self, command: Array, outermost: bool) -> Array:
        """Return (K, 3) the expected or the `outermost` poses, under a command and the stop."""
        first = self._outlooks[0]
        path = self._brakes.path(first.start, command, self._forecast.in_flight)
        boxes = path.poses[: path.count[0]]
        corners = (pose for box in boxes for pose in product(*box.T.tolist()))
        poses = corners if outermost else map(tuple, boxes.mean(axis=1).tolist())
        return np.reshape([compose(first.view.robot, (x, y, h)) for x, y, h in poses], (-1, 3))

    def _needed(self, outlook: _Outlook, move: Pose2D) -> tuple[Array | float, float]:
        """Return the clearance that a command needs from one scan, and its greatest share."""
        if outlook.clearance >= outlook.margin.near:
            outlook.margin.leave()
            return outlook.source.reserve, 1.0
        poses = self._brakes.pose_in(outlook.start), outlook.rest, move
        return outlook.margin.needed(outlook.at_stop, *poses, self._forecast.now)

    def _attempt(
        self, wanted: Array, share: float, needs: Sequence[Array | float]
    ) -> tuple[float, Limit]:
        """Try a share of a command. Return its clearance beyond what is needed, and its limit."""
        command = self._brakes.scaled(wanted, share)
        spare, is_clear, why, point = math.inf, True, "", None
        for (source, _, view, start, *_), needed in zip(self._outlooks, needs, strict=True):
            found, rest = self._clearances(source, view, start, command)
            if rest is None:
                return -MOST_CLEARANCE, Limit(command, share, False, "the robot may not stop")
            if not len(found):
                continue
            is_clear &= bool(found[found.argmin()] >= 0)
            found -= needed
            if found[worst := found.argmin()] < spare:
                spare = float(found[worst])
                x, y = source.rays.points[worst].tolist()
                why = f"the {source.scan.name} shows something in the way, so the command is slowed"
                point = compose(view.robot, (x, y, 0.0))[:2]
        why = why or "a return is inside the robot's margin, so it creeps"
        return spare, Limit(command, share, is_clear, why, point)

    def _search(
        self, wanted: Array, high: float, spare_high: float, needs: Sequence[Array | float]
    ) -> Limit:
        """Find the greatest share of a command that passes, under a share `high` that does not.

        Clearance falls about in proportion to the share, so this interpolates, but keeps away from
        the ends as a bisection would.
        """
        pairs = zip(self._outlooks, needs, strict=True)
        spare_low = min((each.at_stop - needed).min(initial=math.inf) for each, needed in pairs)
        best = self.stopped
        if not spare_low > 0:
            return best
        for _ in range(_SEARCH_STEPS):
            aim = 0.5
            if spare_low < math.inf:
                aim = (spare_low - _CLOSE_ENOUGH / 2) / (spare_low - spare_high)
            share = best.share + (high - best.share) * min(max(aim, 0.15), 0.9)
            if share < _LEAST_SHARE:
                break
            spare, limit = self._attempt(wanted, share, needs)
            if spare < 0:
                high, spare_high = share, spare
                continue
            best, spare_low = limit, spare
            if spare < _CLOSE_ENOUGH:
                break
        return best

    def _clearances(
        self, source: ScanSource, view: View, start: Array, command: Array
    ) -> tuple[Array, Pose2D | None]:
        """Return (R,) the clearance from each ray, and where the robot rests if it surely does."""
        path = self._brakes.path(start, command, self._forecast.in_flight)
        age = self._forecast.acts - view.began
        found = clearances(source.body, path, source.rays, source.scan.speed, age, MOST_CLEARANCE)
        x, y, heading = path.rest.tolist()
        return found, (x, y, heading) if path.count[0] else None


def _proves_stop(outlook: _Outlook, was_proved: bool) -> bool:
    """Whether the stop is proved, by the latest scan or by the one that proved the last command.

    A new scan may well show a return a little nearer. If it is nearer than noise explains,
    something has moved. That voids the proof, unless the scan allows for a `speed`.
    """
    source, clearance = outlook.source, outlook.clearance
    is_explained = source.scan.speed > 0 or clearance >= -2 * source.reserve
    return clearance >= 0 or (was_proved and is_explained)
