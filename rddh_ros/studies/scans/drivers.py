"""The hostile runs and the route. Every guard meets the same floors, drivers and noise."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rddh_ros.simulators.floor import ANGLES, FloorPlan, box
from rddh_ros.simulators.scanning_robots import PERIOD, Guard, Run, ScanningRobot
from rddh_ros.support.arrays import Array

HOSTILE_SECONDS, ESCAPE_SECONDS, ROUTE_SECONDS = 5.0, 10.0, 240.0
DOOR_ROOM, PALLET_ROOM = 0.25, 0.3  # metres beside the robot, on the route
_PALLET = 1.2, 0.8
_AWAY = 0.1  # metres
_MOVES = ("aim", "aim", "aim", "reverse", "swerve", "spin", "graze")
_SPACING = 0.02  # metres between the points of the path
_SHORT_CUTS = 1.1  # more than slip and cut corners add to the speed along it
_WAYPOINTS = np.array([0, 10, 10 + 5j, 5j, 10j, 6 + 10j])
_PATH = np.hstack(
    [
        np.linspace(a, b, round(abs(b - a) / _SPACING), False)
        for a, b in itertools.pairwise(_WAYPOINTS)
    ]
)


class Hostile(NamedTuple):
    """The least true clearance of a run, and whether the robot could not get away at its end."""

    nearest: float
    is_trapped: bool


def hostile_run(robot: ScanningRobot, guard: Guard, seed: int, escapes: bool = True) -> Hostile:
    """Attack the obstacles of a random room, and then try to get away. A contact ends the run.

    The driver knows the truth. About every 1.5 s it chooses anew to aim at an obstacle at full
    speed, to reverse into one, to graze one, to swerve or to spin.
    """
    rng = np.random.default_rng([seed, 0])
    run = Run(robot, *_room(robot, rng), rng, hostile=True)
    while run.time < HOSTILE_SECONDS and run.nearest > 0:
        move = (
            rng.choice(_MOVES)
            if run.steps
            else rng.choice(["aim", "aim", "aim", "graze", "reverse"])
        )
        side, share = rng.choice([-1, 1]), rng.choice([0.25, 0.5, 1, 1])
        target = _target(run, math.pi * (move == "reverse"), rng.uniform(-0.5, 0.5))
        for _ in range(rng.integers(10, 50)):
            if run.time < HOSTILE_SECONDS and run.nearest > 0:
                run.step(guard, _attack(run, move, target, side, share))
    is_trapped = escapes and run.nearest > 0 and not _gets_away(run, guard)
    return Hostile(run.nearest, is_trapped and run.nearest > 0)


def _room(robot: ScanningRobot, rng: np.random.Generator) -> tuple[FloorPlan, Array]:
    """Return walls, a partition, two pallets and five posts, and a pose with 0.3 m of room."""
    side = 3 + 4 * robot.top[0]
    while True:
        places = rng.uniform(-side / 2, side / 2, (9, 2))
        headings = rng.uniform(-math.pi, math.pi, 4)
        pallets = [box(places[k, 0], places[k, 1], *_PALLET, headings[k]) for k in range(2)]
        partition = box(places[2, 0], places[2, 1], 2.0, 0.05, headings[2])
        posts = np.column_stack([places[3:8], rng.choice([0.02, 0.05, 0.15], 5)])
        floor = FloorPlan(posts, np.vstack([box(0, 0, side, side), partition, *pallets]))
        pose = np.append(places[8], headings[3])
        if floor.clearance(robot.footprint, pose) > 0.3:  # which no pallet has inside
            return floor, pose


def _target(run: Run, facing: float, bias: float) -> complex:
    """Return the nearest point of an obstacle in a sector of 70 degrees."""
    within = np.cos(ANGLES - facing - bias) > math.cos(0.6)
    ranges = np.where(within, run.floor.ranges(run.state), math.inf)
    beam = ranges.argmin()
    return complex(*run.state[:2]) + ranges[beam] * np.exp(1j * (run.state[2] + ANGLES[beam]))


def _attack(run: Run, move: str, target: complex, side: float, share: float) -> Array:
    (x, y, heading), (speed, turn) = run.state[:3].tolist(), run.robot.top.tolist()
    if move in ("swerve", "spin"):
        return np.array([speed * share * (move == "swerve"), side * turn])
    offset = target - complex(x, y)
    bearing = math.atan2(offset.imag, offset.real) - heading
    if move == "reverse":
        speed, bearing = run.robot.low[0], bearing + math.pi
    elif move == "graze":
        bearing += side * math.asin(min(0.9 * _half_width(run.robot) / abs(offset), 1))
    return np.array([speed, turn * min(max(3 * math.remainder(bearing, math.tau), -1), 1)])


def _gets_away(run: Run, guard: Guard) -> bool:
    """Stop, and then try gentle commands, the one that truly gains the most room first.

    The driver keeps to a command while the robot moves, and does not try again one that failed.
    """
    while max(abs(run.state[3]), abs(run.state[4])) > 0.02:
        run.step(guard, np.zeros(2))
    start, deadline = run.state[:2], run.time + ESCAPE_SECONDS
    untried = list(itertools.product((-0.2, 0.2, 0.0), (0.0, -0.4, 0.4)))
    untried.remove((0.0, 0.0))
    while untried and run.time < deadline and run.nearest > 0:
        command = max(untried, key=lambda each: _room_after(run, *each))
        before = run.state
        for _ in range(round(1 / PERIOD)):
            run.step(guard, np.array(command))
            if math.dist(start, run.state[:2]) > _AWAY:
                return True
        if np.abs(run.state - before)[:3].max() < 0.02:
            untried.remove(command)
    return False


def _room_after(run: Run, speed: float, turn: float) -> float:
    """Return the clearance after a second of a command, or -1 if it touches on the way."""
    pose, room = run.state[:3].copy(), 0.0
    for _ in range(4):
        pose += np.array([speed * math.cos(pose[2]), speed * math.sin(pose[2]), turn]) / 4
        if (room := run.clearance(pose)) <= 0:
            return -1.0
    return room + abs(speed)  # turning on the spot is the last resort


def _half_width(robot: ScanningRobot) -> float:
    return float(robot.footprint.corners[:, 1].max()) + robot.footprint.radius


def route_floor(robot: ScanningRobot) -> FloorPlan:
    """Return three rooms, with three doors, three pallets and two posts beside the route."""
    door, beside = _half_width(robot) + DOOR_ROOM, _half_width(robot) + PALLET_ROOM
    walls = [
        [4, -2, 4, -door],
        [4, door, 4, 5 - door],
        [4, 5 + door, 4, 10 - door],
        [4, 10 + door, 4, 12],
        [-2, 2.5, 8, 2.5],
        [2, 7.5, 12, 7.5],
    ]
    aside = beside + _PALLET[1] / 2
    pallets = [box(x, y, *_PALLET) for x, y in ((6.5, aside), (6, 5 - aside), (6, 5 + aside))]
    posts = np.array([[10 + beside + 0.05, 3, 0.05], [-beside - 0.05, 8, 0.05]])
    return FloorPlan(posts, np.vstack([box(5, 5, 14, 14), walls, *pallets]))


def drive_route(
    robot: ScanningRobot, guard: Guard, limit: float = ROUTE_SECONDS, cap: float = 1.0
) -> tuple[float, float]:
    """Return the seconds over the route, and the least clearance on it.

    The time is infinite after a contact, or a standstill of 3 s, or as soon as it cannot be under
    the `limit` at a share `cap` of full speed. The driver is a pure pursuit that slows for curves.
    """
    run = Run(robot, route_floor(robot), np.zeros(3), np.random.default_rng(0), hostile=False)
    top, top_turn = robot.top.tolist()
    passed = 0
    progressed = 0.0
    ahead = round((0.3 + top) / _SPACING)
    while run.time < progressed + 3 and run.nearest > 0:
        if run.time + _SPACING * (len(_PATH) - passed - ahead) / (_SHORT_CUTS * cap * top) > limit:
            break
        place = complex(run.estimate[0], run.estimate[1])
        if gained := int(np.abs(_PATH[passed : passed + ahead] - place).argmin()):
            passed, progressed = passed + gained, run.time
        if passed + ahead >= len(_PATH):
            return run.time, run.nearest
        goal = (_PATH[passed + ahead] - place) * np.exp(-1j * run.estimate[2])
        curvature = 2 * goal.imag / abs(goal) ** 2
        speed = top / max(1, 2 * abs(curvature) * top / top_turn)
        run.step(guard, np.array([speed, speed * curvature]))
    return math.inf, run.nearest
