"""Slows a command until the stop that follows it is clear of every scan."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rddh_ros.errors import InputError, suggest
from rddh_ros.problem import Problem, Timing
from rddh_ros.problem.beams import Beams
from rddh_ros.problem.scans import Mount
from rddh_ros.proof.motion import Dynamics, new_motion
from rddh_ros.runtime.estimate import Forecast
from rddh_ros.runtime.prediction import Commands
from rddh_ros.runtime.scans.clearance import clearances
from rddh_ros.runtime.scans.coverage import Coverage
from rddh_ros.runtime.scans.margin import Margin
from rddh_ros.runtime.scans.poses import Pose2D, compose, placed
from rddh_ros.runtime.scans.source import ScanSource
from rddh_ros.runtime.scans.stopping import (
    braking_of,
    follow_to_rest,
    moved_since_scan,
    new_path,
    take_in_measurement,
)
from rddh_ros.runtime.scans.view import View
from rddh_ros.support.arrays import Array

MOST_CLEARANCE = 2.0  # metres; a greater one is reported as this
_LEAST_RESERVE = 0.01  # metres
_NEAR = 1.25  # reserves: from this clearance down, a robot may do what takes it no nearer
_BEYOND_THE_STOP = 0.5  # metres: more than one command can add to the way
_SEARCHES = 4
_CLOSE_ENOUGH = 0.002  # metres
_LEAST_SHARE = 0.02  # of a command: less than this is sent as the stop
_EASING = 4.0  # with a hysteresis of 1, a correction fades over about this many steps


class Limit(NamedTuple):
    """What the scans leave of a command.

    Attributes:
        clearance: in metres, between the returns and all that the robot sweeps if it is stopped.
        is_proved: nothing that the scans show can be touched, under this command and then the stop.
        why: the command was changed, or an empty string.
        source, point: the scan with the return that changed it, and that return in the frame of the
            states; or -1 and None.
    """

    command: Array
    clearance: float
    is_proved: bool
    why: str = ""
    source: int = -1
    point: tuple[float, float] | None = None


class _Outlook(NamedTuple):
    """One scan at one step. Poses are in the frame that the robot had when it was taken.

    Attributes:
        start: (2, n) holds the state when a new command can first act.
        at_stop, clearance: if the robot is stopped, (R,) that from each ray, and the least.
        rest: its pose then.
    """

    source: ScanSource
    view: View
    start: Array
    at_stop: Array
    clearance: float
    rest: Pose2D


class ScanGuard:
    """Holds the latest scans, and limits one command after another by them.

    Args:
        problem, dynamics: give the scans, and the bounds.
        timing: the filter's.
        stop: (m,) the command that brings the robot to rest.
        hysteresis: as for `SafetyFilter`.
        slows: all that moves the robot is scaled alike. If not, each input is then restored alone.

    Attributes:
        sources: one for each of the problem's scans.
        exclusions: by name, whether the returns in those sectors and zones are ignored at present.
        latest: what was made of the last command.
    """

    def __init__(
        self,
        problem: Problem,
        dynamics: Dynamics,
        timing: Timing,
        stop: Array,
        hysteresis: float,
        slows: bool,
    ) -> None:
        scans, self._problem = problem.safety.scans, problem
        self._braking, self._stop = braking_of(problem, dynamics, stop), stop
        self._motion, self._path = new_motion(len(problem.states), len(stop)), new_path()
        self._motion.acting.off_grid[0] = True
        self._period, self._overlap = timing.period, timing.overlap(problem)
        self._hysteresis, self._slows, self._pose = hysteresis, slows, list(scans[0].states)
        self.sources = [ScanSource(scan) for scan in scans]
        self.exclusions = {each.name: each.enabled for scan in scans for each in scan.exclusions}
        self._margins = [Margin(source, timing.period) for source in self.sources]
        largest = max(scans, key=lambda scan: scan.footprint.arm + scan.footprint.radius)
        self._coverage = Coverage(largest.footprint, len(scans))
        # A car's steering moves nothing by itself. To scale it too would take the car off its arc.
        furthest = np.abs(problem.input_ranges - stop[:, None]).argmax(axis=1)
        alone = np.where(np.eye(len(stop)), problem.input_ranges[range(len(stop)), furthest], stop)
        self._drives = np.array([max(map(abs, self._move_under(u))) > 1e-5 for u in alone])
        self.reset()

    def reset(self) -> None:
        """Forget every scan."""
        for source, margin in zip(self.sources, self._margins, strict=True):
            source.reset()
            margin.leave()
        self._coverage.reset()
        self.latest = self._stopped = Limit(self._stop, -MOST_CLEARANCE, False)
        self._share = 1.0

    def exclude(self, name: str, enabled: bool) -> None:
        """Switch the sectors and zones of a name on or off, from the next scan on."""
        names = list(self.exclusions)
        if name not in names:
            remedy = suggest(name, names) if names else "Give the scan an `exclude`."
            raise InputError(f"{self._problem.source}: no exclusion is named {name!r}. {remedy}")
        self.exclusions[name] = bool(enabled)

    def put(self, index: int, beams: Beams, box: Array, began: float) -> None:
        """Take a scan. The (2, n) box held the state at the time that it began."""
        source = self.sources[index]
        source.put(beams, box, self._middle(box), began, self.exclusions)
        if source.view:
            self._coverage.remember(index, source.view)

    def trouble(self, now: float) -> str:
        """Say why the robot must not move on these scans, or return an empty string."""
        return next(filter(None, (source.trouble(now) for source in self.sources)), "")

    def describe(self, now: float) -> dict[str, str]:
        """Return the key-value pairs of a diagnostic."""
        return {
            **{source.scan.name: source.trouble(now) or "ok" for source in self.sources},
            "clearance": f"{self.latest.clearance:.3f}",
            "excluded": ", ".join(name for name, enabled in self.exclusions.items() if enabled),
        }

    def limit(self, forecast: Forecast, commands: Commands, wanted: Array, in_time: bool) -> Limit:
        """Return the most of a command in range after which the stop is clear.

        `in_time` says that the command before was sent, and that this step is not late.
        """
        self._forecast, why_not = forecast, self.trouble(forecast.now)
        if not (forecast.is_bounded and np.isfinite(forecast.box).all()):
            why_not = why_not or "it is not known how the robot has moved since the last scan"
        if why_not:
            self.latest = self._stopped = Limit(self._stop, -MOST_CLEARANCE, False, why_not)
        else:
            self._outlooks = [self._outlook(source, commands) for source in self.sources]
            self._stopped = self._judge_stop(in_time and self.latest.is_proved)
            self.latest = self._limited(wanted)
        if self.latest.why and self.latest.command is self._stop:
            self._share = 0.0
        return self.latest

    def allows_instead(self, command: Array) -> bool:
        """Whether another command may replace the last. If not, the stop does."""
        before, share, self._share = self.latest, self._share, 1.0
        is_blind = self._stopped.clearance <= -MOST_CLEARANCE
        limit = self._stopped if is_blind else self._limited(command)
        allows, self._share = bool((limit.command == command).all()), share
        if allows:
            self.latest = before._replace(command=command, is_proved=limit.is_proved)
        else:
            self.latest = limit._replace(command=self._stop, is_proved=self._stopped.is_proved)
        return allows

    def lowered(self, value: float) -> float:
        """Return the safety value, given the certificate's own for the fixed obstacles."""
        safety = self._problem.safety
        only_scans = value >= 0 and not (safety.constraint or safety.obstacles)
        return self.latest.clearance if only_scans else min(value, self.latest.clearance)

    def rehearse(self, forecast: Forecast, commands: Commands) -> None:
        """Call each kernel, so that it is loaded before it is needed."""
        beams = Beams(np.array([1e-3, 9.0, 9.0]), np.arange(3.0), Mount(), 1.0)
        for index in 2 * list(range(len(self.sources))):
            self.put(index, beams, forecast.box, forecast.now)
        for wanted in self._problem.input_ranges.T:
            self.limit(forecast, commands, wanted.copy(), False)

    def swept_poses(self) -> Array:
        """Return (K, 3) poses in the frame of the states, under the last command and the stop."""
        if self.latest.clearance <= -MOST_CLEARANCE:
            return np.zeros((0, 3))
        first = self._outlooks[0]
        self._follow(first.start, self.latest.command)
        middles = self._path.poses[: self._path.count[0]].mean(axis=1).tolist()
        return np.reshape([compose(first.view.robot, tuple(pose)) for pose in middles], (-1, 3))

    def returns(self) -> Array:
        """Return (R, 2) the returns of the latest scans, in the frame of the states."""
        views = ((source.view, source.rays) for source in self.sources)
        found = [placed(view.robot, rays.points[: rays.count[0]]) for view, rays in views if view]
        return np.vstack([np.zeros((0, 2)), *found])

    def _outlook(self, source: ScanSource, commands: Commands) -> _Outlook:
        view, forecast = source.view, self._forecast
        assert view is not None
        times = min(view.began, forecast.acts), min(view.ended, forecast.acts), forecast.acts
        start = moved_since_scan(self._braking, self._motion, commands, view.box, *times)
        take_in_measurement(self._braking, view.box, forecast.box, start)
        at_stop = self._clearances(source, view, start, self._stop)
        least = float(at_stop.min(initial=MOST_CLEARANCE))
        return _Outlook(source, view, start, at_stop, least, tuple(self._path.rest.tolist()))

    def _judge_stop(self, was_proved: bool) -> Limit:
        """The stop is proved by the latest scans, or else by those that proved the last command.

        A new scan may well show a return a little nearer. If it is nearer than noise explains,
        something has moved. That voids the proof, unless the scan allows for a `speed`.
        """
        clearance, is_proved = MOST_CLEARANCE, True
        for outlook in self._outlooks:
            least, scan = outlook.clearance, outlook.source.scan
            is_explained = scan.speed > 0 or least >= -2 * _reserve(outlook.source)
            is_proved &= least >= 0 or (was_proved and is_explained)
            clearance = min(clearance, least)
        return Limit(self._stop, clearance, is_proved)

    def _limited(self, wanted: Array) -> Limit:
        outlooks, stop, stopped = self._outlooks, self._stop, self._stopped
        if wanted.tolist() == stop.tolist():
            self._share = 1.0
            return stopped
        is_near = stopped.clearance < _NEAR * max(map(_reserve, self.sources))
        way = 2 * (math.hypot(*outlooks[0].rest[:2]) + self._braking.lever) + _BEYOND_THE_STOP
        is_blind = all(source.sight < way for source in self.sources)
        move = self._move_under(wanted) if is_near or is_blind else (0.0, 0.0, 0.0)
        rest = compose(outlooks[0].view.robot, outlooks[0].rest)
        if is_blind and not self._coverage.is_seen([each.view for each in outlooks], rest, move):
            return stopped._replace(why="the robot would move onto floor that no scan shows")

        needs, most = zip(*(self._needed(k, move) for k in range(len(outlooks))), strict=True)
        share = self._eased(min(most))

        def attempt(command: Array) -> tuple[float, Limit]:
            return self._attempt(command, needs)

        spare, limit = attempt(self._scaled(wanted, share))
        if spare >= 0:
            self._share = share
            return limit._replace(why="", source=-1, point=None) if share == 1 else limit
        self._share, found = self._search(attempt, wanted, share, spare, needs)
        best = found or stopped
        for j in range(0 if self._slows else len(wanted)):
            restored = np.where(np.arange(len(wanted)) == j, wanted, best.command)
            if (restored != best.command).any() and (tried := attempt(restored))[0] >= 0:
                best = tried[1] if tried[1].is_proved else best
        return limit._replace(command=best.command, is_proved=best.is_proved)

    def _needed(self, index: int, move: Pose2D) -> tuple[Array | float, float]:
        """Return the clearance that a command needs from one scan, and its greatest share."""
        outlook, margin = self._outlooks[index], self._margins[index]
        reserve = _reserve(outlook.source)
        if outlook.clearance >= _NEAR * reserve:
            margin.leave()
            return reserve, 1.0
        poses = self._middle(outlook.start), outlook.rest, move
        return margin.needed(outlook.at_stop, reserve, *poses, self._forecast.now)

    def _attempt(self, command: Array, needs: tuple[Array | float, ...]) -> tuple[float, Limit]:
        """Return by how much a command keeps more clearance than it needs, and it as a `Limit`."""
        spare, is_clear, index, ray, stopped = math.inf, True, 0, -1, self._stopped
        for k, (outlook, needed) in enumerate(zip(self._outlooks, needs, strict=True)):
            found = self._clearances(outlook.source, outlook.view, outlook.start, command)
            if not self._path.count[0]:
                return -MOST_CLEARANCE, stopped._replace(why="the robot may not come to rest")
            if len(found):
                is_clear &= bool(found.min() >= 0)
                worst = int((found := found - needed).argmin())
                if found[worst] < spare:
                    spare, index, ray = float(found[worst]), k, worst
        source, view = self._outlooks[index][:2]
        x, y = source.rays.points[ray].tolist()
        point = compose(view.robot, (x, y, 0.0))[:2] if ray >= 0 else None
        why = f"the {source.scan.name} shows something in the way, so the command is slowed"
        return spare, Limit(command, stopped.clearance, is_clear, why, index, point)

    def _search(
        self,
        attempt: Callable[[Array], tuple[float, Limit]],
        wanted: Array,
        high: float,
        spare_high: float,
        needs: tuple[Array | float, ...],
    ) -> tuple[float, Limit | None]:
        """Find the greatest share of a command that passes, under one that does not.

        Clearance falls about in proportion to the share, so this interpolates, but keeps away from
        the ends as a bisection would.
        """
        pairs = zip(self._outlooks, needs, strict=True)
        spare_low = min((each.at_stop - needed).min(initial=math.inf) for each, needed in pairs)
        low, best = 0.0, None
        for _ in range(_SEARCHES if spare_low > 0 else 0):
            aim = (spare_low - _CLOSE_ENOUGH / 2) / (spare_low - spare_high)
            share = low + (high - low) * (min(max(aim, 0.15), 0.9) if aim < math.inf else 0.5)
            if share < _LEAST_SHARE:
                break
            spare, limit = attempt(self._scaled(wanted, share))
            if spare < 0:
                high, spare_high = share, spare
                continue
            low, spare_low, best = share, spare, limit
            if spare < _CLOSE_ENOUGH:
                break
        return low, best

    def _eased(self, share: float) -> float:
        """A correction may grow at once, but fades slowly, lest noise shake the robot."""
        eased = self._share + (1.1 - self._share) / (1 + _EASING * self._hysteresis / 2)
        return min(share, eased)

    def _scaled(self, wanted: Array, share: float) -> Array:
        if share == 1:
            return wanted
        return np.where(self._drives, self._stop + share * (wanted - self._stop), wanted)

    def _clearances(self, source: ScanSource, view: View, start: Array, command: Array) -> Array:
        self._follow(start, command)
        age = self._forecast.acts - view.began
        return clearances(
            source.body, self._path, source.rays, source.scan.speed, age, MOST_CLEARANCE
        )

    def _follow(self, start: Array, command: Array) -> None:
        """Fill in the path under a command, which acts until the next step, and then the stop."""
        inputs, lead = np.array([command, command]), self._overlap
        if command is not self._stop:
            lead += self._period
        if self._overlap:
            inputs = np.vstack([inputs, self._stop, self._forecast.in_flight])
            inputs = np.array([inputs.min(axis=0), inputs.max(axis=0)])
        follow_to_rest(self._braking, self._motion, start, inputs, lead, self._path)

    def _move_under(self, command: Array) -> Pose2D:
        """Return how one period of a command is expected to move a robot that is at rest."""
        at_rest, inputs = np.zeros((2, len(self._problem.states))), np.array([command, command])
        follow_to_rest(self._braking, self._motion, at_rest, inputs, self._period, self._path)
        x, y, turn = (2 * self._path.rest).tolist()  # the path also holds a robot that stays put
        return x, y, turn

    def _middle(self, box: Array) -> Pose2D:
        low, high = box.tolist()
        x, y, heading = ((low[c] + high[c]) / 2 for c in self._pose)
        return x, y, heading


def _reserve(source: ScanSource) -> float:
    """A robot stops this much short of its margin, so that noise does not put it inside."""
    return max(source.scan.noise, _LEAST_RESERVE)
