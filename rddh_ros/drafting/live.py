"""Turns a draft into one for a robot among live obstacles."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rddh_ros.drafting.document import Wishes
from rddh_ros.drafting.model import Model
from rddh_ros.drafting.regressors import Factor
from rddh_ros.drafting.remainder import Split
from rddh_ros.drafting.scanners import POSE_NAMES, DraftedScan
from rddh_ros.drafting.size import Size
from rddh_ros.problem import Problem, load_problem
from rddh_ros.proof.checker.base.rest import resting_inputs

_HEADINGS = 8
_LEAST_PULL = 0.05  # radians a metre
_NO_STOP = (
    "A scan needs a stop that the bounds prove, and these do not: {cause}. Record a drive on level "
    "ground that has full stops, in which nothing but the commands moves the robot or its "
    "odometry. If you know that a stopped robot stays put, remove the constant from each `within` "
    "and add `play` in its place."
)


@dataclass(frozen=True)
class Live:
    """What the user has said of the scans.

    Attributes:
        speeds: by their names, the signals that may become states beside the pose.
    """

    topics: Sequence[str]
    size: Size
    speeds: dict[str, dict[str, Any]] = field(default_factory=dict)


def with_pull(model: Model, splits: list[Split]) -> list[Split]:
    """Let a vehicle's heading slip with its speed, by some least amount.

    On a winding drive, the slip of the turn hides a slight pull to one side. On a long straight,
    that pull would break bounds as narrow as these.
    """
    if not (model.is_vehicle and "speed" in model.observed.names):
        return splits
    speed = (Factor("input", model.observed.names.index("speed")),)
    least = [_LEAST_PULL * (source == speed) for source in model.sources[2]]
    return [*splits[:2], replace(splits[2], gains=np.maximum(splits[2].gains, least))]


def on_open_floor(document: dict[str, Any], wishes: Wishes) -> dict[str, Any]:
    """Return a draft that holds at any place, but for the constraint that the user has given."""
    problem, states = load_problem(document, "the draft"), []
    n = len(problem.states)
    drives: Any = (problem.known.depends[:, :n] | (problem.bounds.lipschitz_state > 0)).any(axis=0)
    is_fenced = bool({"x", "y"} & set(wishes.constraint))
    for state, matters in zip(document["states"], drives, strict=True):
        if state["name"] in ("x", "y") and not (matters or state["name"] in wishes.constraint):
            state = {key: each for key, each in state.items() if key not in ("range", "points")}
        states.append(
            state | {"points": _HEADINGS} if state["name"] == "heading" and not is_fenced else state
        )
    safety = {k: v for k, v in document["safety"].items() if k != "constraint" or wishes.constraint}
    return document | {"states": states, "safety": safety}


def with_scans(document: dict[str, Any], scans: Sequence[DraftedScan]) -> dict[str, Any]:
    """Return a draft with some scans after its other obstacles."""
    safety = dict(document["safety"])
    horizon = {"horizon": safety.pop("horizon")}
    obstacles = [*safety.get("obstacles", []), *(scan.entry for scan in scans)]
    return document | {"safety": safety | {"obstacles": obstacles} | horizon}


def why_no_stop(problem: Problem) -> str:
    """Say why zeros do not provably stop the robot, and what to do; or return ""."""
    low, high = problem.input_ranges.T if problem.inputs else np.ones((2, 1))
    if (low > 0).any() or (high < 0).any():
        return (
            "A scan needs a command that stops the robot, and no input of all zeros was recorded. "
            "Record a drive that has full stops, and give its commands with --input or --robot."
        )
    if resting_inputs(problem, np.zeros((1, len(problem.inputs)))).rests[0]:
        return ""
    at_rest = {name: np.zeros(1) for name in problem.known.names}
    rows = zip(problem.states, problem.known.rates, problem.known.within, strict=True)
    moving = [s.name for s, rate, within in rows if not within or rate(at_rest) or within(at_rest)]
    cause = f"{' and '.join(moving or POSE_NAMES)} may go on changing when every command is 0"
    return _NO_STOP.format(cause=cause)
