"""Gymnasium's own environments behind the wrapper, each drafted from its recorded episodes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from rddh_ros import Certificate, certify, draft
from rddh_ros.gym import EpisodeRecorder, SafetyWrapper
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import PathLike

PERIOD, STEPS = 0.05, 200


@dataclass(frozen=True)
class Task:
    """An environment whose two states are a position and its rate.

    Attributes:
        walls: the range that the position is to stay in.
        starts: the options of `reset` that spread the starts over that range.
        recordable: the range of the position in which a recorded episode goes on.
    """

    name: str
    state: Callable[[Array], Any]
    walls: tuple[float, float]
    starts: dict[str, float]
    recordable: tuple[float, float]

    def certificate(self, episodes: int = 100) -> Certificate:
        """Record random actions, each held for a few steps. Draft from those, and certify."""
        names: dict[str, Any] = {"states": ["position", "rate"], "inputs": ["action"]}
        env = EpisodeRecorder(gymnasium.make(self.name), PERIOD, self.state, **names)
        rng = np.random.default_rng(0)
        env.action_space.seed(0)
        for seed in range(episodes):
            observation, action = env.reset(seed=seed, options={**self.starts})[0], None
            for _ in range(60):
                if not self.recordable[0] < self.state(observation)[0] < self.recordable[1]:
                    break
                if action is None or rng.random() < 0.3:
                    action = env.action_space.sample()
                observation = env.step(action)[0]
        problem = draft(env.episodes, **names, constraint={"position": self.walls})
        return certify(problem, env.episodes, explain=False)


def _from_upright(observation: Array) -> tuple[float, float]:
    return math.atan2(observation[1], observation[0]), observation[2]


PENDULUM = Task("Pendulum-v1", _from_upright, (-0.35, 0.35), {"x_init": 0.35, "y_init": 1}, (-1, 1))
MOUNTAIN_CAR, DISCRETE_MOUNTAIN_CAR = (
    Task(name, np.ravel, (-1.0, 0.1), {"low": -1.0, "high": 0.1}, (-1.12, 0.4))
    for name in ("MountainCarContinuous-v0", "MountainCar-v0")
)
TASKS = PENDULUM, MOUNTAIN_CAR, DISCRETE_MOUNTAIN_CAR


class EpisodeTally(NamedTuple):
    """What became of some episodes. `proved` and `overridden` are shares of their steps."""

    starts_tried: int
    lost: int
    nearest: float
    proved: float
    overridden: float


def play(
    task: Task, certificate: Certificate | PathLike, hostile: bool, episodes: int
) -> EpisodeTally:
    """Run episodes from starts that the filter holds: those whose first step is proved.

    The random agent draws each action anew. The hostile one pushes fully the way that it moves.
    """
    env = SafetyWrapper(gymnasium.make(task.name), certificate, PERIOD, task.state)
    space: Any = env.action_space
    space.seed(0)
    is_discrete = isinstance(space, gymnasium.spaces.Discrete)
    extremes = (0, space.n - 1) if is_discrete else (space.low, space.high)
    tried, clearances, steps = 0, list[float](), []
    while len(clearances) < episodes:
        observation, nearest = env.reset(seed=tried, options={**task.starts})[0], math.inf
        tried += 1
        for k in range(STEPS):
            action = extremes[int(task.state(observation)[1] > 0)] if hostile else space.sample()
            observation, *_, info = env.step(action)
            if k == 0 and not info["rddh"].proved:
                break
            position = task.state(observation)[0]
            nearest = min(nearest, position - task.walls[0], task.walls[1] - position)
            steps.append((info["rddh"].proved, info["rddh"].overridden))
        else:
            clearances.append(float(nearest))
    lost = sum(clearance < 0 for clearance in clearances)
    return EpisodeTally(tried, lost, min(clearances), *np.mean(steps, axis=0).tolist())
