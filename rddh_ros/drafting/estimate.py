"""Ranges, noise, delays and bounds, estimated with headroom and checked on held-out data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.bounds.conflicts import closest_calls
from rddh_ros.bounds.evidence import Evidence
from rddh_ros.bounds.jumps import needed_rate, round_up, sustained_rate
from rddh_ros.bounds.steps import Steps, gather_steps
from rddh_ros.drafting import signals
from rddh_ros.drafting.fit import Basis, Windows, fit_velocity
from rddh_ros.errors import InputError
from rddh_ros.files import PathLike
from rddh_ros.problem import Problem, load_problem
from rddh_ros.problem.fields import ANGLES
from rddh_ros.recordings import Recording, RecordingsLike, read_recordings
from rddh_ros.recordings.agreement import common_frames

HEADROOM = 1.25
HELD_OUT = 0.25
LONGEST_DELAY = 0.5  # seconds
_FEWEST_STEPS = 100


@dataclass(frozen=True)
class Draft:
    """A problem as a mapping, and what its reader should know."""

    document: dict[str, Any]
    recordings: list[Recording]
    findings: list[str]


def draft_problem(
    states: Sequence[dict[str, Any]],
    inputs: Sequence[dict[str, Any]],
    recordings: RecordingsLike,
    time: str = "auto",
    msg_paths: Sequence[PathLike] = (),
    rename_frames: Mapping[str, str] | None = None,
    cache: bool = True,
) -> Draft:
    """Complete states and inputs that have only a `name`, a `field` and perhaps a `topic`."""
    n = len(states)
    document: dict[str, Any] = {
        "states": [{**state, "range": [0, 1], "points": 5, "noise": 0} for state in states],
        "inputs": [{**command, "range": [0, 1]} for command in inputs],
        "bounds": {"lipschitz_state": np.zeros((n, n)), "max_rate": np.full(n, 1e-9)},
        "sampling": {"time": time},
    }

    def read() -> tuple[Problem, list[Recording], Steps, int]:
        problem = load_problem(document, "the chosen fields")
        found = read_recordings(
            problem, recordings, msg_paths=msg_paths, cache=cache, progress=True
        )
        steps = gather_steps(problem, found)
        if np.sum(steps.reach() >= 2) < _FEWEST_STEPS:
            raise InputError(
                f"{found[0].name}: under {_FEWEST_STEPS} unbroken steps are too few to "
                "estimate from. Record more."
            )
        doubtful = signals.glitches(steps)
        return problem, found, steps.keep(~doubtful), int(doubtful.sum())

    found = read()[1]
    common_frames(found, rename_frames)
    for recording in found:  # the first unit that a column states is the problem's
        for signal in document["states"] + document["inputs"]:
            if unit := recording.units.get(signal["name"]):
                signal.setdefault("unit", unit)
    periods = signals.guess_periods([run for each in read()[1] for run in each.trajectories])
    for state, period in zip(document["states"], periods, strict=True):
        state |= {"range": [-3.1416, 3.1416], "periodic": True} if period else {}
    problem, found, steps, _ = read()
    for signal, values in zip([*states, *inputs], steps.mean.T, strict=True):
        if np.ptp(values) < 1e-12:
            raise InputError(
                f"{found[0].name}: {signal['name']} never changes. Choose another field."
            )
    delays = _delays(problem, steps)
    for command, delay in zip(document["inputs"], delays, strict=True):
        command["delay"] = delay
    problem, found, steps, dropped = read()

    _set_ranges(document, steps)
    findings = [f"{dropped} sample(s) beside glitches were left out of the estimates."] * bool(
        dropped
    )
    findings += _set_bounds(document, problem, steps)
    for command, gains in zip(
        inputs, np.transpose(document["bounds"]["lipschitz_input"]) if inputs else [], strict=True
    ):
        findings += (
            [] if gains.any() else [f"No effect of {command['name']} shows above the noise."]
        )
    return Draft(document, found, findings + _confounded(problem, steps))


def _training(steps: Steps) -> Array:
    return np.arange(len(steps)) < (1 - HELD_OUT) * len(steps)


def _basis(problem: Problem, points: Array) -> Basis:
    periods = np.append(problem.periods, np.zeros(len(problem.inputs)))
    angles = np.array([(s.field or "").rpartition(".")[2] in ANGLES for s in problem.states])
    turns = np.append(2 * np.pi * angles, np.zeros(len(problem.inputs)))
    return Basis(points, np.where(periods > 0, periods, turns), periods > 0)


def _delays(problem: Problem, steps: Steps) -> list[float]:
    """Return the shift of each input that lets the velocities be fitted best."""
    n, clock = len(problem.states), np.cumsum(steps.duration) - steps.duration
    run_start = np.maximum.accumulate(np.where(np.roll(steps.duration, 1) == 0, clock, 0))
    noise, settled = signals.scatter(steps), clock - run_start >= LONGEST_DELAY
    windows = [
        Windows.of(steps, signals.window_length(steps, c, noise[c]), settled) for c in range(n)
    ]
    delays, points = [0.0] * len(problem.inputs), steps.mean.copy()
    if min(len(each.start) for each in windows) < _FEWEST_STEPS:
        return delays
    for index in range(len(delays)):
        weighted = steps.mean[:, n + index] * steps.duration
        total = np.cumsum(weighted) - weighted

        def misfit(delay: float, axis: int = n + index, total: Array = total) -> float:
            start, end = (
                np.interp(t - delay, clock, total) for t in (clock, clock + steps.duration)
            )
            points[:, axis] = (end - start) / np.where(steps.duration > 0, steps.duration, 1)
            basis = _basis(problem, points)
            return sum(
                np.log(fit_velocity(basis, w, c).error + 1e-300) for c, w in enumerate(windows)
            )

        coarse = min(np.linspace(0, LONGEST_DELAY, 11).tolist(), key=misfit)
        best = min(
            np.clip(coarse + np.linspace(-0.04, 0.04, 9), 0, LONGEST_DELAY).tolist(), key=misfit
        )
        delays[index] = round(best, 2) if misfit(best) < misfit(0) - 0.05 else 0.0
        misfit(delays[index])  # leaves this input shifted for the next one's search
    return delays


def _set_ranges(document: dict[str, Any], steps: Steps) -> None:
    n, constraint = steps.states.shape[1], {}
    for state, values in zip(document["states"], steps.states.T, strict=True):
        state["points"] = {1: 201, 2: 101, 3: 51, 4: 31}.get(n, 15)
        if not state.get("periodic"):
            state["range"], constraint[state["name"]] = _widened(values, 0.2), _widened(values, 0.1)
    for command, low, high in zip(
        document["inputs"], steps.low.T[n:], steps.high.T[n:], strict=True
    ):
        command["range"] = _widened(np.append(low, high), 0)
    document["safety"] = ({"constraint": constraint} if constraint else {}) | {
        "horizon": "converge"
    }


def _widened(values: Array, share: float) -> list[float]:
    spread = np.ptp(values)
    digits = 2 - int(np.floor(np.log10(spread)))
    return [
        round(float(edge), digits) + 0
        for edge in (values.min() - share * spread, values.max() + share * spread)
    ]


def _set_bounds(document: dict[str, Any], problem: Problem, steps: Steps) -> list[str]:
    """Fit on the first part of the data, and widen the disturbance if the rest asks for it."""
    n, training = len(problem.states), _training(steps)
    noise = round_up(HEADROOM * signals.scatter(steps))
    basis, gains = _basis(problem, steps.mean), np.zeros((n, steps.mean.shape[1]))
    disturbance, held_out, max_rate = np.zeros((3, n))
    for c, state in enumerate(document["states"]):
        state["noise"] = float(f"{noise[c]:.3g}")
        length = signals.window_length(steps, c, noise[c])
        seen, unseen = (Windows.of(steps, length, part) for part in (training, ~training))
        fit = fit_velocity(basis, seen, c)
        gains[c] = HEADROOM * fit.slopes
        for result, windows in ((disturbance, seen), (held_out, unseen)):
            error = np.abs(windows.velocity(c) - windows.average(fit.velocity))
            result[c] = np.max(error - 2 * noise[c] / windows.span, initial=0)
        disturbance[c] = HEADROOM * max(disturbance[c], np.sqrt(fit.error))
        max_rate[c] = max(
            np.abs(fit.velocity).max() + disturbance[c], np.abs(seen.velocity(c)).max()
        )
    noisy = replace(problem, states=load_problem(document).states)
    shown = np.maximum(needed_rate(noisy, steps, 1, steps.reach()), sustained_rate(noisy, steps))
    max_rate = HEADROOM * np.maximum(max_rate, shown.max(axis=0))

    def write(disturbance: Array) -> Problem:
        document["bounds"] = {
            "estimated": True,
            "lipschitz_state": round_up(gains[:, :n]),
            "lipschitz_input": round_up(gains[:, n:]) if problem.inputs else None,
            "lipschitz_disturbance": np.eye(n),
            "disturbance": round_up(disturbance),
            "max_rate": round_up(max_rate),
        }
        return load_problem(document)

    # Two bounds that are apart by some excess meet once the disturbance grows by a quarter of it.
    excess = np.array([call.excess for call in closest_calls(Evidence(write(disturbance), steps))])
    needed = np.maximum(held_out, round_up(disturbance) + excess / 4)
    failed = (held_out > disturbance) | (excess > 0)
    write(np.where(failed, HEADROOM * needed, disturbance))
    check = f"Fitted on the first {1 - HELD_OUT:.0%} of the data, the bounds"
    if not failed.any():
        return [f"{check} also held on the rest."]
    names = ", ".join(state.name for state, bad in zip(problem.states, failed, strict=True) if bad)
    return [
        f"{check} did NOT hold on all of it. The disturbance of {names} was widened to fit; "
        "more data may refute it again."
    ]


def _confounded(problem: Problem, steps: Steps) -> list[str]:
    design, findings = np.column_stack([np.ones(len(steps)), steps.states]), []
    for command, values in zip(problem.inputs, steps.inputs.T, strict=True):
        rest = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
        if rest.var() < 0.05 * values.var():
            findings.append(
                f"{command.name} follows the states so closely that their effects cannot be told "
                "apart. Record with some dither on it."
            )
    return findings
