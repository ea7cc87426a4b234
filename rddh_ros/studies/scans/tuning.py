"""Searches for each model's fastest parameters that touch nothing in the hostile runs."""

import math

import numpy as np

from rddh_ros.simulators.scanning_robots import ScanningRobot
from rddh_ros.studies.scans.collision_monitor import CollisionMonitor, Tuning, Zone
from rddh_ros.studies.scans.drivers import drive_route, hostile_run
from rddh_ros.support.arrays import Array

# A slowdown alone never stops, so it has a stop zone too, as in Nav2's tutorial.
MODELS = {
    "stop": ("stop",),
    "slowdown": ("stop", "slowdown"),
    "approach": ("approach",),
    "all three": ("stop", "slowdown", "approach"),
}
_SPREADS = (math.inf, 0.25, 0.12, 0.05)  # of each round of the search, about the best so far
_SLOWEST = 2.5  # times the unguarded robot's time over the route
_PARAMETERS = 11
_SCREEN = 3  # runs that are tried before the route is


def tuned(robot: ScanningRobot, runs: int, candidates: int) -> dict[str, Tuning | None]:
    """Return each model's best tuning, or None if none that was tried is safe and does the route.

    Each round of a random search tries that many `candidates`. A model with more zones starts from
    the best of those with fewer.
    """
    rng, seeds = np.random.default_rng(0), list(range(runs))
    unhindered = drive_route(robot, CollisionMonitor(robot, Tuning()))[0]
    found: dict[str, tuple[float, Array | None]] = {}
    for model, zones in MODELS.items():
        parts = [found[each] for each in found if set(MODELS[each]) < set(zones)]
        seconds, best = min(parts, key=lambda each: each[0], default=(_SLOWEST * unhindered, None))
        for spread in _SPREADS:
            if seconds <= unhindered:
                break
            draws = rng.random((candidates, _PARAMETERS))
            if best is not None and spread < math.inf:
                draws = np.clip(best + rng.normal(0, spread, draws.shape) * (draws < 0.5), 0, 1)
            draws[:, 2:] *= _used(zones)
            tunings = [_tuning(draw) for draw in draws]
            times = [
                drive_route(robot, CollisionMonitor(robot, each), seconds, each.speed_cap)[0]
                if _touches_nothing(robot, each, seeds, _SCREEN)
                else math.inf
                for each in tunings
            ]
            for k in np.argsort(times):
                if times[k] < seconds and _touches_nothing(robot, tunings[k], seeds, runs):
                    seconds, best = times[k], draws[k]
        found[model] = seconds, best
    return {model: None if best is None else _tuning(best) for model, (_, best) in found.items()}


def _used(zones: tuple[str, ...]) -> Array:
    return np.repeat([each in zones for each in ("stop", "slowdown", "approach")], [3, 4, 2])


def _tuning(draw: Array) -> Tuning:
    """Map numbers from 0 to 1 to parameters. A zone whose length is 0 is left out."""
    speed, turn, *rest = draw.tolist()
    stop, slowdown, ratio, approach = rest[:3], rest[3:6], rest[6], rest[7:]
    return Tuning(
        speed_cap=min(0.15 + 1.1 * speed, 1),
        turn_cap=min(0.15 + 1.1 * turn, 1),
        stop=Zone(0.25 * stop[0], 2 * stop[1], stop[2] > 0.5) if stop[1] else None,
        slowdown=Zone(0.8 * slowdown[0], 3 * slowdown[1], slowdown[2] > 0.5)
        if slowdown[1]
        else None,
        ratio=0.1 + 0.9 * ratio,
        approach=Zone(0.25 * approach[0], 4 * approach[1]) if approach[1] else None,
    )


def _touches_nothing(robot: ScanningRobot, tuning: Tuning, seeds: list[int], count: int) -> bool:
    """Try the first runs. One with a contact moves to the front, to refute the next tuning soon."""
    for index, seed in enumerate(seeds[:count]):
        if hostile_run(robot, CollisionMonitor(robot, tuning), seed, count > _SCREEN).nearest <= 0:
            seeds.insert(0, seeds.pop(index))
            return False
    return True
