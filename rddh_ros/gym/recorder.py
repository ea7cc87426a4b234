"""An environment's episodes as recordings."""

import math
from collections.abc import Sequence
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs

from rddh_ros.errors import InputError
from rddh_ros.gym.signals import StateOf, count_inputs, state_reader
from rddh_ros.support.arrays import Array


class EpisodeRecorder(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Keeps each episode, in a form that `rddh_ros.draft` and `certify` take.

    Args:
        env: one with `Box` or `Discrete` actions. A discrete action is recorded as its number.
        period: the seconds that one step stands for. Any time will do, if the filter gets the same.
        state: maps an observation to the state. By default it is the observation.
        states, inputs: their names. By default they are x0, x1, ... and u0, u1, ...

    Attributes:
        states, inputs: those names. Default ones for the states are known after the first reset.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        period: float,
        state: StateOf | None = None,
        states: Sequence[str] = (),
        inputs: Sequence[str] = (),
    ) -> None:
        arguments = {"period": period, "state": state, "states": states, "inputs": inputs}
        RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **arguments)
        gymnasium.Wrapper.__init__(self, env)
        if not 0 < period < math.inf:
            raise InputError(f"the period is {period:g} s. Give a finite period above 0.")
        self._period, self._state_of = period, state_reader(env.observation_space, state)
        self.states = list(states)
        self.inputs = _names(inputs, "u", count_inputs(env.action_space))
        self._runs: list[tuple[list[Array], list[Array]]] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start to record another episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        state = np.array(self._state_of(observation), float).ravel()
        self.states = _names(self.states, "x", len(state))
        self._runs.append(([state], []))
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Record an action and what follows it. One beyond its `Box` is clipped first."""
        if not self._runs:
            raise gymnasium.error.ResetNeeded("Call reset before step.")
        if isinstance(space := self.action_space, Box):
            action = np.clip(action, space.low, space.high).astype(space.dtype)
        result = self.env.step(action)
        states, inputs = self._runs[-1]
        states.append(np.array(self._state_of(result[0]), float).ravel())
        inputs.append(np.array(action, float).ravel())
        return result

    @property
    def episodes(self) -> dict[str, Array]:
        """All that has been recorded, as columns: `run`, `time`, and each state and input."""
        tables = [
            np.column_stack(
                [np.full(len(x), run), self._period * np.arange(len(x)), x, [*u, u[-1]]]
            )
            for run, (x, u) in enumerate(self._runs)
            if u
        ]
        if not tables:
            raise InputError("no step has been recorded. Run some episodes first.")
        names = ["run", "time", *self.states, *self.inputs]
        return dict(zip(names, np.vstack(tables).T, strict=True))


def _names(given: Sequence[str], letter: str, count: int) -> list[str]:
    if given and len(given) != count:
        raise InputError(f"the names {list(given)} are for {count} number(s). Give one for each.")
    return list(given) or [f"{letter}{k}" for k in range(count)]
