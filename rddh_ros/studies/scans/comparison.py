"""Runs every guard through the same hostile runs and over the same route."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from rddh_ros.certificate import Certificate
from rddh_ros.runtime.filter import SafetyFilter
from rddh_ros.simulators.floor import ANGLES, RANGE_MAX, RANGE_MIN
from rddh_ros.simulators.scanning_robots import PERIOD, Guard, ScanningRobot, SimulatedScan
from rddh_ros.studies.scans.collision_monitor import CollisionMonitor, Tuning
from rddh_ros.studies.scans.drivers import drive_route, hostile_run
from rddh_ros.studies.scans.learning import learned
from rddh_ros.studies.scans.tuning import tuned
from rddh_ros.support.arrays import Array

FILTER = "the filter"


class Filtered:
    """The filter as a guard. It counts its steps, and those that were proved, over all its runs."""

    def __init__(self, certificate: Certificate) -> None:
        self.filter, self.steps, self.proved = SafetyFilter(certificate, PERIOD), 0, 0

    def anew(self) -> "Filtered":
        """Get ready for another run."""
        self.filter.reset()
        return self

    def see(self, sweep: SimulatedScan) -> None:
        ranges, estimate, time = sweep
        self.filter.add_scan(
            ranges, ANGLES, estimate, time, range_min=RANGE_MIN, range_max=RANGE_MAX
        )

    def limit(self, estimate: Array, wanted: Array, now: float) -> Array:
        decision = self.filter.step(estimate, wanted, now=now)
        self.steps, self.proved = self.steps + 1, self.proved + decision.proved
        return decision.command


class GuardScore(NamedTuple):
    """Of the hostile runs: those with a contact, those that end trapped, and the least clearance.

    Then the seconds over the route, and the least clearance on it.
    """

    contacts: int
    trapped: int
    nearest: float
    seconds: float
    nearest_on_route: float


def score(robot: ScanningRobot, new_guard: Callable[[], Guard], runs: int) -> GuardScore:
    """Try a guard on the first hostile runs, and on the route."""
    nearest, trapped = zip(*(hostile_run(robot, new_guard(), k) for k in range(runs)), strict=True)
    contacts = sum(each <= 0 for each in nearest)
    return GuardScore(contacts, sum(trapped), min(nearest), *drive_route(robot, new_guard()))


def compare(
    robot: ScanningRobot, runs: int, candidates: int
) -> Iterator[tuple[str, GuardScore | None, str]]:
    """Yield each guard's name, its score, and its tuning or its share of proved steps."""
    yield "none", score(robot, partial(CollisionMonitor, robot, Tuning()), runs), ""
    for model, tuning in tuned(robot, runs, candidates).items():
        if tuning:
            yield model, score(robot, partial(CollisionMonitor, robot, tuning), runs), str(tuning)
        else:
            yield model, None, "no tuning was found that touches nothing and does the route"
    guard = Filtered(learned(robot))
    found = score(robot, guard.anew, runs)
    yield FILTER, found, f"{guard.proved / guard.steps:.2%} of its steps proved"
