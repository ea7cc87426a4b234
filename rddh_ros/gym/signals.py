"""An environment's observations and actions as a problem's states and inputs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.support.arrays import Array

StateOf = Callable[[Any], Any]


def state_reader(observations: Space[Any], state: StateOf | None) -> StateOf:
    """Return the function from an observation to the state: the one given, or else a flattening."""
    if state is not None:
        return state
    if isinstance(observations, spaces.Box):
        return np.ravel
    raise InputError(f"the observations are {observations}. Give `state`, to map one to numbers.")


def count_inputs(actions: Space[Any]) -> int:
    """Return how many inputs an action has."""
    if isinstance(actions, spaces.Discrete):
        return 1
    if isinstance(actions, spaces.Box) and np.issubdtype(actions.dtype, np.floating):
        return int(actions.low.size)
    raise InputError(f"the actions are {actions}. Give a Box of floats, or a Discrete space.")


class BoxActions:
    """Each number of an action is one input."""

    def __init__(self, space: spaces.Box, problem: Problem) -> None:
        low, high = problem.input_ranges.T
        beyond = np.maximum(space.low.ravel() - low, high - space.high.ravel())
        # A draft rounds its ranges outward, by less than the slip that it allows for.
        if (beyond > (0.01 if problem.bounds.estimated else 1e-6) * (high - low)).any():
            raise InputError(
                f"{problem.source}: the range of {problem.inputs[beyond.argmax()].name} goes "
                f"beyond the actions, which are {space}. Narrow it, and certify again."
            )
        self._space, self._clips = space, bool((beyond > 0).any())

    def to_inputs(self, action: Any) -> Array:
        return np.asarray(action).ravel()

    def to_action(self, command: Array) -> Any:
        """The command is rounded in place, so that it too says what was really sent."""
        space = self._space
        action = command.astype(space.dtype).reshape(space.shape)
        action = np.clip(action, space.low, space.high) if self._clips else action
        command[:] = action.ravel()
        return action


class DiscreteActions:
    """The actions stand for the input's `values` in order, or else each for its own number."""

    def __init__(self, space: spaces.Discrete, problem: Problem) -> None:
        (command,) = problem.inputs
        actions = np.arange(space.n) + space.start
        values = command.values if len(command.values) == len(actions) else actions.tolist()
        if not (command.values and set(command.values) <= set(values)):
            raise InputError(
                f"{problem.source}: the actions are {space}, so {command.name} needs `values`, one "
                "for each. Add them, and certify again."
            )
        self._values = dict(zip(actions.tolist(), values, strict=True))
        self._actions = dict(zip(values, actions, strict=True))

    def to_inputs(self, action: Any) -> Array:
        """What is no action becomes NaN, which the filter answers as a fault."""
        return np.array([self._values.get(np.asarray(action).item(), np.nan)])

    def to_action(self, command: Array) -> Any:
        return self._actions[command.item()]


def actions_of(space: Space[Any], problem: Problem) -> BoxActions | DiscreteActions:
    """Return what converts between an environment's actions and a problem's inputs."""
    if (count := count_inputs(space)) != len(problem.inputs):
        raise InputError(
            f"{problem.source}: it has {len(problem.inputs)} input(s), but an action has {count} "
            "number(s). Give the certificate of this environment."
        )
    if isinstance(space, spaces.Discrete):
        return DiscreteActions(space, problem)
    assert isinstance(space, spaces.Box)
    return BoxActions(space, problem)
