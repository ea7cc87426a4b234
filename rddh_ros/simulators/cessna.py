"""JSBSim's Cessna 172 on a taxiway, in a gusty crosswind. We did not write its dynamics.

The state is (y, heading, yaw rate), positive to the left as in ROS. The command is a turn, and
`MAX_TURN` is full pedal. The aircraft follows it late, and not in proportion.
"""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rddh_ros.drafting.estimate import Draft, draft_problem
from rddh_ros.errors import InputError
from rddh_ros.recordings.trajectory import Trajectory
from rddh_ros.simulators.taxi import MAX_TURN, SPEED
from rddh_ros.support.arrays import Array

HALF_WIDTH = 7.5  # metres
NOISE = np.array([0.05, 0.005, 0.005])
WIND = 3.0  # m/s across the taxiway. Gusts add up to half of that.
TICK = 1 / 120  # seconds
_FOOT, _EARTH_RADIUS = 0.3048, 6_378_137.0
_PERIOD = 0.05


class Cessna:
    """The aircraft, rolling north. Its throttle and brakes hold the speed by themselves."""

    def __init__(self, rng: np.random.Generator, wind: float = WIND) -> None:
        os.environ.setdefault("JSBSIM_DEBUG", "0")
        try:
            import jsbsim
        except ImportError:
            raise InputError(
                "JSBSim is missing. Install rddh_ros with the extra `jsbsim`."
            ) from None
        self._model: Any = jsbsim.FGFDMExec(None)
        self._model.load_model("c172p")  # which, unlike c172x, opens no socket
        self._model.set_dt(TICK)
        self._rng, self._wind = rng, wind

    def start(self, y: float, heading: float) -> None:
        """Put it on the taxiway at speed, with the wind from either side, and let it settle."""
        model = self._model
        for name in ("lat-geod-deg", "long-gc-deg", "terrain-elevation-ft", "phi-deg", "theta-deg"):
            model[f"ic/{name}"] = 0
        model["ic/h-agl-ft"], model["ic/psi-true-rad"] = 4.4, -heading
        model["ic/u-fps"] = SPEED / _FOOT
        model.reset_to_initial_conditions(0)
        model["propulsion/set-running"], model["fcs/mixture-cmd-norm"] = -1, 1
        self._side, self._gust, self._blowing = self._rng.choice([-1, 1]), 0.0, 0.0
        self._trim, self._origin = 0.0, np.zeros(2)
        self.roll(0.0, 4.0)
        self._origin = self.pose()[:2] - [0, y]

    def roll(self, turn: float, seconds: float, speed: float = SPEED) -> None:
        """Hold a command for a whole number of ticks."""
        model, pedal = self._model, min(max(turn / MAX_TURN, -1), 1)
        model["fcs/steer-cmd-norm"], model["fcs/rudder-cmd-norm"] = -pedal, pedal
        for _ in range(round(seconds / TICK)):
            if self._rng.random() < TICK / 2:
                self._gust = self._rng.uniform(-0.5, 0.5)
            self._blowing += (self._wind * (self._side + self._gust) - self._blowing) * 2 * TICK
            model["atmosphere/wind-east-fps"] = self._blowing / _FOOT
            lacking = speed - self.speed()
            self._trim = min(max(self._trim + 0.1 * lacking * TICK, -0.3), 0.4)
            drive = 0.3 * lacking + self._trim
            model["fcs/throttle-cmd-norm"] = min(max(drive, 0), 1)
            model["fcs/left-brake-cmd-norm"] = model["fcs/right-brake-cmd-norm"] = min(
                max(-drive, 0), 1
            )
            model.run()

    def pose(self) -> Array:
        """Return the true x, y and heading."""
        model = self._model
        place = _EARTH_RADIUS * np.array(
            [model["position/lat-geod-rad"], -model["position/long-gc-rad"]]
        )
        return np.append(place - self._origin, -math.remainder(model["attitude/psi-rad"], math.tau))

    def speed(self) -> float:
        """Return the true ground speed."""
        return float(self._model["velocities/vg-fps"] * _FOOT)

    def state(self) -> Array:
        """Return the true y, heading and yaw rate."""
        return np.append(self.pose()[1:], -self._model["velocities/r-rad_sec"])

    def estimate(self) -> Array:
        """Return the state with noise."""
        return self.state() + self._rng.uniform(-NOISE, NOISE)


def recorded_runs(rng: np.random.Generator, count: int = 10) -> list[Trajectory]:
    """Return half a minute each of a test pilot, who weaves but turns back before the grass."""
    aircraft, runs, time = Cessna(rng), [], np.arange(600) * _PERIOD
    for _ in range(count):
        aircraft.start(rng.uniform(-5, 5), rng.uniform(-0.3, 0.3))
        states, turns = [], []
        for _, turn in zip(time, _weaving(rng), strict=False):
            y, heading, _ = estimate = aircraft.estimate()
            ahead = y + 10 * heading if abs(heading) < 0.7 else math.copysign(math.inf, heading)
            states.append(estimate)
            turns.append([turn if abs(ahead) < 9 else math.copysign(MAX_TURN, -ahead)])
            aircraft.roll(turns[-1][0], _PERIOD)
        runs.append(Trajectory(time, np.array(states), np.array(turns)))
    return runs


def _weaving(rng: np.random.Generator) -> Iterator[float]:
    while True:
        turn = MAX_TURN * min(max(rng.uniform(-1.2, 1.2), -1), 1)
        yield from [turn] * int(rng.integers(6, 40))


def drafted(bags: list[Path]) -> Draft:
    """Do what `rddh init` does, and then what its user would: say where the taxiway ends."""
    fields = {
        "y": "pose.pose.position.y",
        "heading": "pose.pose.orientation.yaw",
        "yaw_rate": "twist.twist.angular.z",
    }
    states = [{"name": name, "topic": "/odom", "field": field} for name, field in fields.items()]
    turn = {"name": "turn", "topic": "/cmd_vel", "field": "twist.angular.z"}
    draft = draft_problem(states, [turn], bags, trial=False)
    draft.document["states"][0]["range"] = [-HALF_WIDTH - 1, HALF_WIDTH + 1]
    draft.document["safety"]["constraint"] = {"y": [-HALF_WIDTH, HALF_WIDTH]}
    return draft
