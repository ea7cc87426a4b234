"""What the reader of a draft should know, in sentences."""

import math
import re
from itertools import compress
from typing import Any

import numpy as np

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.diagnosis.coverage import never_covered
from rddh_ros.drafting.held_out import Check
from rddh_ros.drafting.model import POOR_FIT, Model
from rddh_ros.drafting.reading import Reading
from rddh_ros.drafting.robots import SPEED_NAMES
from rddh_ros.drafting.untried import gaps_of
from rddh_ros.problem import Problem
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.support.arrays import Array

_MOST_RESETS = 5
_UNTRIED = re.compile(r" \+ (\S+ \* )?(max|clip)\(.*")  # the last terms, too long to read here
_LONG_LAG = 0.2  # seconds
_TWIST = {"speed": "linear.x", "turn": "angular.z"}
_NO_SPEEDS = (
    "The lag is drafted as play, which counts twice in every margin to a scan. The speeds become "
    "states only where odometry records them and they follow their commands, and only without "
    "--map or a --constraint on the position."
)
_LARGE_PLAY = 0.1  # of the span of a state's data


def of_dynamics(problem: Problem, model: Model, names: list[str]) -> list[str]:
    """Say what was found, and what could not be, in the recordings of these names.

    Any states beyond the model's are speeds, which have findings of their own.
    """
    steps, lines = model.observed.steps, []
    states = problem.states[: len(model.rates)]
    for state, (rate, within) in zip(states, problem.known.written, strict=False):
        offset = f"{state.noise + state.play:.3g} {state.unit}".strip()
        rest = (
            f", within {_UNTRIED.sub('', within)}" if within else " and a rest that the data bound"
        )
        lines.append(f"d {state.name}/dt = {rate}{rest}, and an offset of {offset}.")
    for c, state in enumerate(states):
        if model.observed.turns[c]:
            lines.append(f"{state.name} is an angle{', and periodic' * state.periodic}.")
        if state.limit[0]:
            lines.append(f"{state.name} stops at 0, which is taken for a physical limit.")
        if model.rates[c].unexplained > POOR_FIT:
            lines.append(
                f"The states and inputs explain only {max(1 - model.rates[c].unexplained, 0):.0%} "
                f"of how {state.name} moves. One that drives it may be missing."
            )
        elif state.play > _LARGE_PLAY * min(np.ptp(steps.states[:, c]), state.width):
            remainder = model.remainders[c]
            row = np.abs(
                np.convolve(remainder.departure * remainder.usable, np.ones(9), "same")
            ).argmax()
            lines.append(
                f"The play of {state.name} is large, most of all in {names[steps.recording[row]]} "
                f"at {steps.time[row]:.1f} s. Look there for a bump, a reset or other control, and "
                "cut it out. If the robot is merely slow to respond, add that rate as a state."
            )
    return lines


def of_commands(problem: Problem, model: Model) -> list[str]:
    """Say how the commands act, which were never tried, and whether they can stop the robot."""
    steps, n, lines = model.observed.steps, len(problem.states), []
    for k, (command, response) in enumerate(
        zip(problem.inputs, model.observed.responses, strict=True)
    ):
        ends = [f"{end:g}" for end in (response.low, response.high) if math.isfinite(end)]
        lags = "ramps at a limited acceleration" if response.ramps else "lags"
        facts = [
            f"acts {response.delay:g} s late" * bool(response.delay),
            f"{lags} for {response.lag:.2g} s of that, which the play covers" * bool(response.lag),
            f"is dropped after a timeout of {command.timeout or 0:g} s" * bool(command.timeout),
            f"saturates at {' and '.join(ends)}" * bool(ends),
            f"has a dead zone of {response.dead_zone:g}" * bool(response.dead_zone),
        ]
        if not problem.known.depends[:, n + k].any():
            lines.append(f"No effect of {command.name} shows above the noise.")
        elif any(facts):
            lines.append(f"{command.name} {', and '.join(filter(None, facts))}.")
        if command.values:
            lines.append(
                f"{command.name} only ever takes {len(command.values)} values, so the filter will "
                "send no other. If it can take those between, record some, and draft again."
            )
    for wheels in {each.wheels for each in model.observed.responses if each.wheels}:
        lines.append(
            f"The wheels, {wheels.lever:g} m from the middle, go at most {wheels.limit:g} m/s."
        )
    lines += _of_lag(problem, model)
    for gap in gaps_of(model):
        name = problem.inputs[gap.signal - len(model.rates)].name
        lines.append(
            f"{name} was never tried between {gap.low:.2g} and {gap.high:.2g}, so the bounds are "
            f"wide there. To narrow them, hold {name} near {gap.middle:.2g} for a few seconds."
        )
    return lines + _confounded(problem, steps) + _of_stopping(problem, model)


def _of_lag(problem: Problem, model: Model) -> list[str]:
    """As a delay and play, a lag costs three times its size. As a state, it costs only time."""
    x, lags = problem.states[0], zip(problem.inputs, model.observed.responses, strict=True)
    if problem.safety.scans:
        is_long = any(response.lag >= _LONG_LAG / 2 for _, response in lags)
        return [_NO_SPEEDS] * (is_long and model.is_vehicle)
    if not (model.is_vehicle and x.topic and x.field == "pose.pose.position.x"):
        return []
    return [
        f"A lag of {response.lag:.2g} s costs room as play. To draft it as a state instead, add "
        f"--state {command.name}={x.topic}:twist.twist.{_TWIST[command.name]}."
        for command, response in lags
        if response.lag >= _LONG_LAG and command.name in _TWIST
    ]


def own_variation(steps: Steps) -> Array:
    """Return (m,) the share of each input's variance that is no linear function of the states."""
    design, inputs = np.column_stack([np.ones(len(steps)), steps.states]), steps.inputs
    rest = inputs - design @ np.linalg.lstsq(design, inputs, rcond=None)[0]
    return rest.var(axis=0) / np.maximum(inputs.var(axis=0), 1e-300)


def _confounded(problem: Problem, steps: Steps) -> list[str]:
    return [
        f"{command.name} follows the states so closely that their effects cannot be told apart. "
        "Record with some dither on it."
        for command in compress(problem.inputs, own_variation(steps) < 0.05)
    ]


def of_glitches(reading: Reading) -> list[str]:
    """Name each reset or relocalisation, and count the samples that were left out."""
    lines = [
        f"In {each['recording']} at {np.mean(each['seconds']):.1f} s, the estimate jumps and "
        "stays, as at a relocalisation. That is cut out. On the robot, it would be a mismatch."
        for each in reading.resets[:_MOST_RESETS]
    ]
    count = reading.glitches
    return lines + [f"{count} sample(s) at spikes or resets were left out."] * bool(count)


def of_check(problem: Problem, check: Check) -> list[str]:
    """Say how the bounds fared on data that were left out."""
    if not check.evidence:
        return ["The data are too few to leave some out, so nothing shows that the bounds hold."]
    broken = " and ".join(problem.states[c].name for c in sorted({b.state for b in check.breaches}))
    widened = (
        f"The bounds of {broken} did NOT hold there. The draft is fitted on all the data, with "
        "more play for that, but new data may refute it again."
    )
    return [str(check.evidence), *[widened] * bool(broken)]


def _of_stopping(problem: Problem, model: Model) -> list[str]:
    steps, stop = model.observed.steps, np.zeros((1, len(problem.inputs)))
    low, high = problem.input_ranges.T
    if not problem.inputs or (low > 0).any() or (high < 0).any():
        return []
    if resting_inputs(problem, stop).rests[0]:
        seconds = steps.duration[~steps.inputs.any(axis=1)].sum()
        return [
            "A stop is provable, because the draft says that nothing pushes a stopped robot. Data "
            f"can refute that but never prove it, and these have {seconds:.3g} s of stops. On a "
            "slope, add a push to `within`."
        ]
    if all(map(model.can_rest, range(len(model.rates)))):
        return ["A stop is not provable: the data show motion that no command explains."]
    return []


def of_coverage(problem: Problem, steps: Steps) -> list[str]:
    """Say which parts of the constraint, and which inputs, the data never covered."""
    ranges: Any = problem.safety.constraint.ranges if problem.safety.constraint else {}
    allowed = [
        np.clip(ranges.get(c, s.range), *s.range).tolist() for c, s in enumerate(problem.states)
    ]
    anywhere = [state.name for state in problem.states if state.unbounded]
    for c, state in enumerate(problem.states if problem.safety.scans else ()):
        if state.name in SPEED_NAMES and c not in ranges:  # its range is mostly headroom
            allowed[c] = [steps.mean[:, c].min(), steps.mean[:, c].max()]
    phrases = [p for p in never_covered(problem, steps, allowed) if p.split()[0] not in anywhere]
    wraps = np.append(problem.periods > 0, np.zeros(len(problem.inputs), dtype=bool))
    seen = "; ".join(
        f"{name} {round(values.min(), 9) + 0:.3g} to {round(values.max(), 9) + 0:.3g}"
        for name, values, periodic in zip(problem.known.names, steps.mean.T, wraps, strict=True)
        if not (periodic or name in anywhere)
    )
    lines = [f"The data cover {seen}. Beyond that, the draft is a guess."] if seen else []
    return lines + [f"They never covered {'; '.join(phrases)}."] * bool(phrases)
