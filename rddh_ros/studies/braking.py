"""The warehouse cart behind the filter, beside the same cart behind a fixed stopping distance."""

import itertools
import tempfile
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.pipeline import certify
from rddh_ros.problem import load_problem
from rddh_ros.runtime.filter import SafetyFilter
from rddh_ros.simulators import warehouse
from rddh_ros.simulators.warehouse import DISTURBANCE, NOISE, RADIUS, TOP_COMMAND, TOP_TURN
from rddh_ros.studies import example_problem
from rddh_ros.support.arrays import Array

# Maps (N, 4) estimates and (N, 2) nominal commands to those that are sent, once a period.
Guard = Callable[[Array, Array], Array]

PERIOD = 0.05
HOSTILE_SECONDS, ROUTE_SECONDS = 8.0, 180.0
ROUTE = np.array([[4.8, 0.8], [4.8, 2.65], [1.1, 2.65], [1.1, 4.3], [7.1, 4.3], [7.1, 1.4]])
_ARRIVED = 0.5  # metres from a waypoint
_RASTER = 0.01
_SPEED_CAPS, _HALF_WIDTHS = (0.4, 0.6, 0.8, 1.0, 1.2), (0.3, 0.35, 0.4, 0.45, 0.5)
_DISTANCES = np.arange(0.05, 1.6, 0.05)


def certified_cart(points: tuple[int, ...] | None = None) -> Certificate:
    """Return the demo's certificate, or one on a grid with other numbers of points."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        warehouse.write_map(folder)
        (folder / "warehouse.yaml").write_text(example_problem("warehouse").read_text())
        document = load_problem(folder / "warehouse.yaml").document
        document["safety"]["obstacles"][0]["map"]["file"] = str(folder / "warehouse_map.yaml")
        for state, count in zip(document["states"], points or (), strict=False):
            state["points"] = count
        runs = warehouse.recorded_runs(np.random.default_rng(0))
        return certify(
            document, [(run.time, run.states, run.inputs) for run in runs], explain=False
        )


def filters(certificate: Certificate, runs: int) -> Guard:
    """Return a new filter for each of some runs."""
    each = [SafetyFilter(certificate, PERIOD) for _ in range(runs)]
    return lambda estimates, nominal: np.array(
        [one.step(x, u).command for one, x, u in zip(each, estimates, nominal, strict=True)]
    )


@dataclass(frozen=True)
class StopZone:
    """A speed limit, and a stop while an obstacle is near the line of some `distance` ahead.

    The cart may turn on the spot once it stands, or it would never go on.
    """

    speed_cap: float
    half_width: float
    distance: float

    def __call__(self, estimates: Array, nominal: Array) -> Array:
        heading = np.column_stack([np.cos(estimates[:, 2]), np.sin(estimates[:, 2])])
        ahead = np.linspace(0.05, self.distance, 1 + int(self.distance / 0.1))[:, None, None]
        stops = (_distance(estimates[:, :2] + ahead * heading) < self.half_width).any(axis=0)
        commands = np.minimum(nominal, [self.speed_cap, TOP_TURN])
        commands[stops, 0] = 0
        commands[stops & (estimates[:, 3] > 0.05), 1] = 0
        return commands


@lru_cache(maxsize=1)
def _distance_raster() -> Array:
    plan = warehouse.floor_plan()
    shape = np.round(np.array(plan.blocked.shape[::-1]) * plan.resolution / _RASTER).astype(int)
    centres = (np.indices(tuple(shape)).reshape(2, -1).T + 0.5) * _RASTER
    return plan.signed_distance(centres).reshape(shape)


def _distance(points: Array) -> Array:
    """Return the distance from (..., 2) points to an obstacle, to within a centimetre."""
    raster = _distance_raster()
    index = np.clip((points / _RASTER).astype(int), 0, np.array(raster.shape) - 1)
    return raster[index[..., 0], index[..., 1]]


def _towards(states: Array, direction: Array) -> Array:
    """Return (N,) the angle from each heading to a direction."""
    return np.angle((direction @ [1, 1j]) * np.exp(-1j * states[:, 2]))


class _Carts:
    """True states, with the commands in flight and the nearest approach so far."""

    def __init__(self, starts: Array) -> None:
        self.states, self.clearance = starts, warehouse.clearance(starts)
        self._in_flight = deque([np.zeros((len(starts), 2))] * round(warehouse.DELAY / PERIOD))

    def advance(self, commands: Array, disturbances: Array) -> None:
        self._in_flight.append(commands)
        acting = self._in_flight.popleft()
        for _ in range(2):
            self.states = warehouse.advance(self.states, acting, disturbances, PERIOD / 2)
            near = _distance(self.states[:, :2]) - RADIUS < self.clearance + _RASTER
            if near.any():
                exact = warehouse.clearance(self.states[near])
                self.clearance[near] = np.minimum(self.clearance[near], exact)


def starts_at_rest(runs: int) -> Array:
    """Return (runs, 4) random poses with 15 cm of room or more."""
    poses = np.random.default_rng(1).uniform([0, 0, -np.pi, 0], [8, 5, np.pi, 0], (9 * runs, 4))
    return poses[warehouse.clearance(poses) > 0.15][:runs]


def hostile_runs(guard: Guard, starts: Array, seconds: float = HOSTILE_SECONDS) -> Array:
    """Return (N,) the nearest approach of each run.

    The pilot keeps full throttle. It swerves at random, or aims at the nearest obstacle, or grazes
    it. Slip and push help it all they can, and the noise hides that.
    """
    rng, carts, count = np.random.default_rng(2), _Carts(starts), len(starts)
    for k in range(round(seconds / PERIOD)):
        if k % 30 == 0:
            swerving = rng.random(count) < 0.4
            swerve = rng.choice([-1, 0, 1], count)
            glance = rng.choice([-1.2, 0, 0, 1.2], count)
        place, offsets = carts.states[:, :2], 0.03 * np.eye(2)
        inward = np.column_stack([_distance(place - d) - _distance(place + d) for d in offsets])
        bearing = _towards(carts.states, inward)
        turn = np.where(swerving, swerve, np.clip(3 * (bearing + glance), -1, 1))
        nominal = np.column_stack([np.full(count, TOP_COMMAND), TOP_TURN * turn])
        worst = np.column_stack([np.sign(inward), np.sign(bearing), np.ones(count)])
        carts.advance(guard(carts.states - NOISE * worst, nominal), DISTURBANCE * worst)
        if isinstance(guard, StopZone) and carts.clearance.min() < 0:
            break  # tuning needs to know no more
    return carts.clearance


def drive_route(guard: Guard) -> tuple[float, float]:
    """Return the seconds over the route, or infinity if it is not done, and the nearest approach.

    The pilot heads for each waypoint at full speed, and slows only to turn.
    """
    rng = np.random.default_rng(3)
    carts = _Carts(np.array([[0.8, 0.8, 0, 0]]))
    ahead = list(ROUTE)
    for k in range(round(ROUTE_SECONDS / PERIOD)):
        estimate = carts.states + rng.uniform(-NOISE, NOISE)
        if np.hypot(*(ahead[0] - estimate[0, :2])) < _ARRIVED:
            ahead.pop(0)
        if not ahead:
            return k * PERIOD, float(carts.clearance[0])
        bearing = _towards(estimate, ahead[0] - estimate[:, :2])
        speed = np.maximum(np.cos(bearing), 0) ** 4
        turn = np.clip(3 * bearing, -1, 1)
        nominal = np.column_stack([TOP_COMMAND * speed, TOP_TURN * turn])
        carts.advance(guard(estimate, nominal), rng.uniform(-DISTURBANCE, DISTURBANCE))
    return np.inf, float(carts.clearance[0])


def tuned_zone(starts: Array) -> StopZone:
    """Return the fastest zone over the route, of those with no collision in hostile runs."""
    zones = []
    for cap, width in itertools.product(_SPEED_CAPS, _HALF_WIDTHS):
        low, high = -1, len(_DISTANCES)
        while high - low > 1:
            middle = (low + high) // 2
            safe = hostile_runs(StopZone(cap, width, _DISTANCES[middle]), starts).min() >= 0
            low, high = (low, middle) if safe else (middle, high)
        zones += [StopZone(cap, width, float(each)) for each in _DISTANCES[high : high + 1]]
    return min(zones, key=lambda zone: drive_route(zone)[0])
