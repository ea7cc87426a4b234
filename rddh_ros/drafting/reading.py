"""Reads the chosen fields for a draft, before anything is known of them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from rddh_ros.bounds.data.steps import Steps, gather_steps
from rddh_ros.drafting import signals
from rddh_ros.errors import InputError
from rddh_ros.problem import Problem, load_problem
from rddh_ros.recordings import Recording, RecordingsLike, read_recordings
from rddh_ros.recordings.bags.message_types import load_definitions
from rddh_ros.recordings.series import Request
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import PathLike

_FEWEST_STEPS = 100


class Reading(NamedTuple):
    """Steps without glitches, (N, m) the age of their commands, and how many samples were cut.

    `resets` are the entries of `sampling.leave_out`, for the jumps that stay.
    """

    recordings: list[Recording]
    steps: Steps
    ages: Array
    glitches: int
    resets: list[dict[str, Any]]


@dataclass(frozen=True)
class Reader:
    """The recordings, and the options of `certify` for reading them."""

    recordings: RecordingsLike
    msg_paths: Sequence[PathLike]
    rename_frames: Mapping[str, str] | None
    cache: bool

    @staticmethod
    def problem(outline: dict[str, Any]) -> Problem:
        """Return an outline as a problem, with bounds that only stand in."""
        n, m = len(outline["states"]), len(outline["inputs"])
        bounds = {"lipschitz_state": np.zeros((n, n)), "max_rate": np.full(n, 1e-9)}
        bounds |= {"lipschitz_input": np.zeros((n, m))} if m else {}
        return load_problem(outline | {"bounds": bounds}, "the chosen fields")

    def read(self, outline: dict[str, Any]) -> Reading:
        """Read with the units, periods, delays and timeouts that an outline has so far."""
        problem = self.problem(outline)
        request = replace(Request.of(problem, load_definitions(self.msg_paths)), command_ages=True)
        found = read_recordings(
            request,
            self.recordings,
            rename_frames=self.rename_frames,
            cache=self.cache,
            progress=True,
        )
        steps = gather_steps(problem, found)
        if np.sum(steps.reach() >= 2) < _FEWEST_STEPS:
            lost = " ".join(non_finite_notes(found))
            remedy = f"{lost} Choose a field that is valid more often." if lost else "Record more."
            raise InputError(
                f"{found[0].name}: under {_FEWEST_STEPS} unbroken steps are too few to estimate "
                f"from. {remedy}"
            )
        ages = [
            np.zeros((len(run.time), len(problem.inputs)))
            if run.input_age is None
            else run.input_age
            for recording in found
            for run in recording.trajectories
        ]
        doubtful, jumps = signals.glitches(steps)
        resets = [
            {
                "recording": PurePath(found[steps.recording[rows.start]].name).name,
                "seconds": [round(float(f(steps.time[rows])), 2) for f in (np.min, np.max)],
            }
            for rows in jumps
            if (np.diff(steps.time[rows]) > 0).all() and np.ptp(steps.time[rows]) > 0.01
        ]
        good = ~doubtful
        return Reading(found, steps.keep(good), np.vstack(ages)[good], int(doubtful.sum()), resets)


def non_finite_notes(recordings: Sequence[Recording]) -> list[str]:
    """Return the recordings' notes on readings that are NaN or infinite."""
    return [note for each in recordings for note in each.notes if "NaN or infinite" in note][:6]


def outline_of(
    states: Sequence[dict[str, Any]], inputs: Sequence[dict[str, Any]], time: str
) -> dict[str, Any]:
    """Return a problem that can be read with, and whose names can stand in expressions."""

    def named(signal: dict[str, Any]) -> dict[str, Any]:
        name = re.sub(r"\W+", "_", signal["name"]).strip("_")
        return signal | {"name": name if name[:1].isalpha() else f"x{name}", "range": [0, 1]}

    return {
        "states": [named(state) | {"points": 5, "noise": 0} for state in states],
        "inputs": [named(command) for command in inputs],
        "sampling": {"time": time},
    }


def make_periodic(state: dict[str, Any], turn: float) -> None:
    """Declare a state of a draft to be an angle that goes all the way round."""
    half = 3.1416 if turn == math.tau else turn / 2
    state |= {"range": [-half, half], "periodic": True}
