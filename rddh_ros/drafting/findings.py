"""What the reader of a draft should know, in sentences."""

import math
from typing import Any

import numpy as np

from rddh_ros.bounds.steps import Steps
from rddh_ros.diagnosis.coverage import never_covered
from rddh_ros.drafting.model import POOR_FIT, Model
from rddh_ros.problem import Problem
from rddh_ros.problem.rest import resting_inputs

_LARGE_PLAY = 0.1  # of the span of a state's data


def of_dynamics(problem: Problem, model: Model, names: list[str]) -> list[str]:
    """Say what was found, and what could not be, in the recordings of these names."""
    steps, n, lines = model.observed.steps, len(problem.states), []
    for state, (rate, within) in zip(problem.states, problem.known.written, strict=True):
        offset = f"{state.noise + state.play:.3g} {state.unit}".strip()
        lines.append(f"d {state.name}/dt = {rate}, within {within}, and an offset of {offset}.")
    for c, state in enumerate(problem.states):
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
    for k, (command, response) in enumerate(
        zip(problem.inputs, model.observed.responses, strict=True)
    ):
        ends = [f"{end:g}" for end in (response.low, response.high) if math.isfinite(end)]
        facts = [
            f"acts {response.delay:g} s late" * bool(response.delay),
            f"lags for {response.lag:.2g} s of that, which the play covers" * bool(response.lag),
            f"is dropped after a timeout of {command.timeout or 0:g} s" * bool(command.timeout),
            f"saturates at {' and '.join(ends)}" * bool(ends),
            f"has a dead zone of {response.dead_zone:g}" * bool(response.dead_zone),
        ]
        if not problem.known.depends[:, n + k].any():
            lines.append(f"No effect of {command.name} shows above the noise.")
        elif any(facts):
            lines.append(f"{command.name} {', and '.join(filter(None, facts))}.")
    for gap in model.gaps:
        name = model.observed.names[gap.signal]
        lines.append(
            f"{name} was never tried between {gap.low:.2g} and {gap.high:.2g}, so the bounds are "
            f"wide there. To narrow them, hold {name} near {gap.middle:.2g} for a few seconds."
        )
    return lines + _confounded(problem, steps) + _of_stopping(problem, model)


def _confounded(problem: Problem, steps: Steps) -> list[str]:
    design, lines = np.column_stack([np.ones(len(steps)), steps.states]), []
    for command, values in zip(problem.inputs, steps.inputs.T, strict=True):
        rest = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
        if rest.var() < 0.05 * values.var():
            lines.append(
                f"{command.name} follows the states so closely that their effects cannot be told "
                "apart. Record with some dither on it."
            )
    return lines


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
    if all(map(model.can_rest, range(len(problem.states)))):
        return ["A stop is not provable: the data show motion that no command explains."]
    return []


def of_coverage(problem: Problem, steps: Steps) -> list[str]:
    """Say which parts of the constraint, and which inputs, the data never covered."""
    ranges: Any = problem.safety.constraint.ranges if problem.safety.constraint else {}
    allowed = [
        np.clip(ranges.get(c, s.range), *s.range).tolist() for c, s in enumerate(problem.states)
    ]
    phrases = never_covered(problem, steps, allowed)
    wraps = np.append(problem.periods > 0, np.zeros(len(problem.inputs), dtype=bool))
    seen = "; ".join(
        f"{name} {round(values.min(), 9) + 0:.3g} to {round(values.max(), 9) + 0:.3g}"
        for name, values, periodic in zip(problem.known.names, steps.mean.T, wraps, strict=True)
        if not periodic
    )
    lines = [f"The data cover {seen}. Beyond that, the draft is a guess."] if seen else []
    return lines + [f"They never covered {'; '.join(phrases)}."] * bool(phrases)
