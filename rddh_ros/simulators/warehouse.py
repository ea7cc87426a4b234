"""A cart with momentum and lagging brakes, and the small warehouse that it drives in.

The state is (x, y, heading, speed). The inputs are the commanded speed and the turn rate.
"""

from functools import lru_cache
from pathlib import Path

import numpy as np

from rddh_ros.problem.footprint import circle
from rddh_ros.problem.occupancy import Occupancy
from rddh_ros.recordings.trajectory import Trajectory
from rddh_ros.simulators.floor import FloorPlan, box
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import atomic_write, write_text

RADIUS = 0.25
TOP_COMMAND, TOP_TURN = 1.2, 1.0
DELAY = 0.1  # seconds
NOISE = np.array([0.01, 0.01, 0.01, 0.005])
# Slip along x and y as shares of the speed, that of the turn rate, and a push in m/s².
DISTURBANCE = np.array([0.03, 0.03, 0.05, 0.03])
_LAG, _BRAKE, _MOTOR, _FRICTION = 0.5, 0.6, 0.9, 0.3  # seconds, and then m/s²
_PIXEL = 0.05
_FLOOR = (8.0, 5.0)
_SHELVES = ((2.0, 1.5, 4.0, 2.0), (2.0, 3.3, 4.0, 3.7), (5.6, 1.4, 6.2, 3.6), (7.0, 0.6, 7.1, 0.7))
RANGE_NOISE = 0.02  # metres
PALLET = (6.4, 0.7, 0.8, 1.2)  # its centre, length and width
PERSON_RADIUS = 0.2
# A person steps into the cart's lane, stands there, and walks on: the seconds, and y at each.
_PERSON_X, _WALK = 4.5, ((0.0, 1.2, 5.0, 8.5), (0.3, 0.9, 0.9, 4.4))


@lru_cache(maxsize=1)
def floor_plan() -> Occupancy:
    """Return the walls, three shelves and a thin post."""
    columns, rows = (round(side / _PIXEL) for side in _FLOOR)
    blocked = np.pad(np.zeros((rows - 2, columns - 2), dtype=bool), 1, constant_values=True)
    for left, bottom, right, top in np.round(np.array(_SHELVES) / _PIXEL).astype(int):
        blocked[bottom:top, left:right] = True
    return Occupancy(blocked, _PIXEL, (0.0, 0.0, 0.0))


def write_map(folder: Path) -> None:
    """Write the floor plan as map_server's two files."""
    image = np.where(floor_plan().blocked[::-1], 0, 254).astype(np.uint8)
    with atomic_write(folder / "warehouse_map.pgm") as stream:
        stream.write(f"P5\n{image.shape[1]} {image.shape[0]}\n255\n".encode() + image.tobytes())
    write_text(
        folder / "warehouse_map.yaml",
        f"image: warehouse_map.pgm\nresolution: {_PIXEL}\norigin: [0.0, 0.0, 0.0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.196\n",
    )


def clearance(states: Array) -> Array:
    """Return (N,) the metres between the cart's rim and the nearest obstacle."""
    return floor_plan().signed_distance(states[:, :2]) - RADIUS


def person(seconds: float) -> Array:
    """Return where the person is, some seconds after the cart has moved off."""
    return np.array([_PERSON_X, np.interp(seconds, *_WALK)])


def scene(seconds: float) -> FloorPlan:
    """Return all that is really there at that time: what the map shows, a pallet and a person."""
    return FloorPlan(np.append(person(seconds), PERSON_RADIUS)[None], _outlines())


@lru_cache(maxsize=1)
def _outlines() -> Array:
    walls = (_PIXEL, _PIXEL, _FLOOR[0] - _PIXEL, _FLOOR[1] - _PIXEL)
    mapped = [
        box((left + right) / 2, (bottom + top) / 2, right - left, top - bottom)
        for left, bottom, right, top in (walls, *_SHELVES)
    ]
    return np.vstack([*mapped, box(*PALLET)])


def clearance_in_scene(poses: Array, seconds: Array) -> Array:
    """As `clearance`, with the pallet and the person too, for (N, 3) poses at (N,) times."""
    pairs = zip(poses.tolist(), seconds.tolist(), strict=True)
    return np.array([scene(t).clearance(circle(RADIUS), np.array(pose)) for pose, t in pairs])


def advance(states: Array, inputs: Array, disturbances: Array, seconds: float) -> Array:
    """Move (N, 4) states under the (N, 2) inputs that act, in midpoint steps of 10 ms or less."""

    def velocity(x: Array) -> Array:
        heading, speed = x[:, 2], np.maximum(x[:, 3], 0)
        drive = np.clip((inputs[:, 0] - speed) / _LAG, -_BRAKE, _MOTOR)
        sizes = np.column_stack([speed, speed, np.abs(inputs[:, 1]), np.ones(len(x))])
        rates = speed * np.cos(heading), speed * np.sin(heading), inputs[:, 1], drive - _FRICTION
        return np.column_stack(rates) + disturbances * sizes

    count = max(int(np.ceil(seconds / 0.01 - 1e-9)), 1)
    for _ in range(count):
        states = states + seconds / count * velocity(
            states + seconds / count / 2 * velocity(states)
        )
        states[:, 3] = np.maximum(states[:, 3], 0)
    return states


def recorded_runs(
    rng: np.random.Generator, runs: int = 8, seconds: float = 40.0, rate: int = 50
) -> list[Trajectory]:
    """Drive on open floor, speeding up and braking. The inputs are as sent, before the delay."""
    state = np.zeros((runs, 4))
    count = round(seconds * rate)
    late = round(DELAY * rate)
    estimates, sent = np.empty((runs, count, 4)), np.zeros((runs, count, 2))
    for k in range(count):
        if k % (3 * rate // 2) == 0:
            speed = TOP_COMMAND * np.clip(rng.uniform(-0.8, 1.8, runs), 0, 1)
            command = np.column_stack([speed, rng.uniform(-TOP_TURN, TOP_TURN, runs)])
            push = rng.uniform(-DISTURBANCE, DISTURBANCE, (runs, 4))
        estimates[:, k], sent[:, k] = state + rng.uniform(-NOISE, NOISE, (runs, 4)), command
        state = advance(state, sent[:, k - late] * (k >= late), push, 1 / rate)
    return [Trajectory(np.arange(count) / rate, x, u) for x, u in zip(estimates, sent, strict=True)]
