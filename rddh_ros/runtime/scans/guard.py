"""Slows a command until the stop that follows it is clear of every scan."""

import math

import numpy as np

from rddh_ros.errors import InputError, suggest
from rddh_ros.problem import Problem, Timing
from rddh_ros.problem.beams import Beams
from rddh_ros.problem.scans import Mount
from rddh_ros.proof.search.motion import Dynamics
from rddh_ros.runtime.estimate import Forecast
from rddh_ros.runtime.prediction import Commands
from rddh_ros.runtime.scans.brakes import Brakes
from rddh_ros.runtime.scans.coverage import SeenSectors
from rddh_ros.runtime.scans.limiting import MOST_CLEARANCE, Limit, Limiter
from rddh_ros.runtime.scans.margin import Margin
from rddh_ros.runtime.scans.poses import placed
from rddh_ros.runtime.scans.source import ScanSource
from rddh_ros.support.arrays import Array

_EASING = 2.0  # with a hysteresis of 1, a slowdown falls by a third in each period


class ScanGuard:
    """Holds the latest scans, and limits one command after another by them.

    Args:
        problem, dynamics: give the scans, and the bounds.
        timing: the filter's period, age and jitter.
        stop: (m,) the command that brings the robot to rest.
        hysteresis: the greater it is, the more slowly a slowdown fades. With 0 it ends at once.
        slows: all that moves the robot is scaled alike. If not, each input is then restored alone.

    Attributes:
        sources: one for each of the problem's scans.
        exclusions: by name, whether the returns in those sectors and zones are ignored at present.
        latest: the limit that the scans put on the last command.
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
        self._brakes = Brakes(problem, dynamics, timing, stop)
        self._kept = 1 - 1 / (1 + _EASING * hysteresis)
        self._period, self._slows = timing.period, slows
        self.sources = [ScanSource(scan) for scan in scans]
        self.exclusions = {each.name: each.enabled for scan in scans for each in scan.exclusions}
        self._margins = [Margin(source, timing.period) for source in self.sources]
        largest = max(scans, key=lambda scan: scan.footprint.arm + scan.footprint.radius)
        self._coverage = SeenSectors(largest.footprint, len(scans))
        self.reset()

    def reset(self) -> None:
        """Forget every scan."""
        for source, margin in zip(self.sources, self._margins, strict=True):
            source.reset()
            margin.leave()
        self._coverage.reset()
        self._limiter: Limiter | None = None
        self.latest, self._time = Limit(self._brakes.stop, 1.0, is_proved=False), math.inf

    @property
    def clearance(self) -> float:
        """The metres between the returns and all that the robot would sweep if stopped now."""
        return self._limiter.clearance if self._limiter else -MOST_CLEARANCE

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
        source.put(beams, box, self._brakes.pose_in(box), began, self.exclusions)
        if source.view:
            self._coverage.remember(index, source.view)

    def trouble(self, now: float) -> str:
        """Say why the robot must not move on these scans, or return an empty string."""
        return next(filter(None, (source.trouble(now) for source in self.sources)), "")

    def describe(self, now: float) -> dict[str, str]:
        """Return the key-value pairs of a diagnostic."""
        return {
            **{source.scan.name: source.trouble(now) or "ok" for source in self.sources},
            "clearance": f"{self.clearance:.3f}",
            "excluded": ", ".join(name for name, enabled in self.exclusions.items() if enabled),
        }

    def limit(self, forecast: Forecast, commands: Commands, wanted: Array, in_time: bool) -> Limit:
        """Slow a command, which must be in range, until the stop that follows it is clear.

        `in_time` says that the command before was sent, and that this step is not late.
        """
        before, why_not = self.latest, self.trouble(forecast.now)
        periods = max((forecast.now - self._time) / self._period, 1.0)
        self._time = forecast.now
        if not (forecast.is_bounded and np.isfinite(forecast.box).all()):
            why_not = why_not or "it is not known how the robot has moved since the last scan"
        if why_not:
            self._limiter, self.latest = None, Limit(self._brakes.stop, 0.0, False, why_not)
            return self.latest
        parts = self._brakes, self._coverage, self._margins
        self._limiter = limiter = Limiter(*parts, forecast, commands, in_time and before.is_proved)
        # A slowdown may grow at once, but fades slowly, so that noise causes no chatter. The share
        # tends to 1.1, so that it reaches 1 in a finite time.
        eased = 1.1 - (1.1 - before.share) * self._kept**periods
        self.latest = limiter.slowed(wanted, min(eased, 1.0))
        if self.latest.why and not self._slows:
            self._restore_each_input(limiter, wanted)
        return self.latest

    def _restore_each_input(self, limiter: Limiter, wanted: Array) -> None:
        """Give each slowed input in turn its wanted value, if the scans allow that."""
        for is_restored in np.eye(len(wanted), dtype=bool):
            restored = np.where(is_restored, wanted, self.latest.command)
            if (restored == wanted).all():
                continue
            tried = limiter.slowed(restored, search=False)
            if not tried.why:
                self.latest = self.latest._replace(command=restored, is_proved=tried.is_proved)

    def allows_instead(self, command: Array) -> bool:
        """Whether the scans allow a command in place of `latest`, which becomes it or the stop."""
        if self._limiter is None:
            return bool((command == self._brakes.stop).all())
        limit = self._limiter.slowed(command, search=False)
        if limit.why:
            self.latest = self._limiter.stopped._replace(why=limit.why, point=limit.point)
        else:
            self.latest = self.latest._replace(command=command, is_proved=limit.is_proved)
        return not limit.why

    def lowered(self, value: float) -> float:
        """Combine the certificate's safety value with the clearance from the scans."""
        safety = self._problem.safety
        only_scans = value >= 0 and not (safety.constraint or safety.obstacles)
        return self.clearance if only_scans else min(value, self.clearance)

    def rehearse(self, forecast: Forecast, commands: Commands) -> None:
        """Call each kernel, so that it is loaded before it is needed."""
        beams = Beams(np.array([1e-3, 9.0, 9.0]), np.arange(3.0), Mount(), 1.0)
        for index in 2 * list(range(len(self.sources))):
            self.put(index, beams, forecast.box, forecast.now)
        for wanted in self._problem.input_ranges.T:
            self.limit(forecast, commands, wanted.copy(), in_time=False)

    def swept_poses(self, outermost: bool = False) -> Array:
        """Return (K, 3) poses in the frame of the states, under the last command and the stop.

        They are the expected ones, or else the `outermost` that the bounds allow.
        """
        if self._limiter is None:
            return np.zeros((0, 3))
        return self._limiter.swept_poses(self.latest.command, outermost)

    def returns(self) -> Array:
        """Return (R, 2) the returns of the latest scans, in the frame of the states."""
        views = ((source.view, source.rays) for source in self.sources)
        found = [placed(view.robot, rays.points[: rays.count[0]]) for view, rays in views if view]
        return np.vstack([np.zeros((0, 2)), *found])
