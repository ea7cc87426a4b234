"""The safety filter between an agent and its environment."""

import os
from typing import Any, SupportsFloat

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from rddh_ros.certificate import Certificate
from rddh_ros.gym.signals import StateOf, actions_of, state_reader
from rddh_ros.runtime.filter import SafetyFilter
from rddh_ros.support.files import PathLike


class SafetyWrapper(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Filters each action before the environment gets it, and starts anew with each episode.

    After a step, `info["rddh"]` is the filter's `Decision`, and `info["rddh_action"]` is the action
    that the environment really got.

    Args:
        env: one with `Box` or `Discrete` actions.
        certificate: a `Certificate`, or its file.
        period: the seconds that one step stands for, as in the recordings.
        state: maps an observation to the estimate of the state. By default it is the observation.
        options: for the `SafetyFilter`. Its `max_age` is 0 by default, since each action follows at
            once on its observation.

    Attributes:
        safety_filter: that filter.

    Raises:
        InputError: the certificate cannot filter at this period, or does not fit the actions.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        certificate: Certificate | PathLike,
        period: float,
        state: StateOf | None = None,
        **options: Any,
    ) -> None:
        arguments = {"certificate": certificate, "period": period, "state": state} | options
        RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **arguments)
        gymnasium.Wrapper.__init__(self, env)
        if isinstance(certificate, str | os.PathLike):
            certificate = Certificate.load(certificate)
        self._state_of = state_reader(env.observation_space, state)
        self._actions = actions_of(env.action_space, certificate.problem)
        options.setdefault("max_age", 0.0)
        self.safety_filter = SafetyFilter(certificate, period, **options)
        self._estimate: Any = None
        self._steps = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. The filter forgets the one before."""
        observation, info = self.env.reset(seed=seed, options=options)
        self.safety_filter.reset()
        self._estimate, self._steps = self._state_of(observation), 0
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Send the nearest action that keeps the state safe."""
        if self._estimate is None:
            raise gymnasium.error.ResetNeeded("Call reset before step.")
        safety_filter, wanted = self.safety_filter, self._actions.to_inputs(action)
        decision = safety_filter.step(
            self._estimate, wanted, now=self._steps * safety_filter.period
        )
        sent = self._actions.to_action(decision.command)
        observation, reward, terminated, truncated, info = self.env.step(sent)
        self._estimate, self._steps = self._state_of(observation), self._steps + 1
        return (
            observation,
            reward,
            terminated,
            truncated,
            {**info, "rddh": decision, "rddh_action": sent},
        )
