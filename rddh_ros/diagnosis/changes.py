"""Changes to a problem that might enlarge its set, each in steps from mild to drastic."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rddh_ros.bounds.audits.jumps import show
from rddh_ros.diagnosis.trials import MOST_NODES, nodes_of, rescaled
from rddh_ros.problem import Problem
from rddh_ros.problem.expressions import ZERO, Expression
from rddh_ros.reachability.kernels import STAGES

_SHARES = (0.75, 0.5, 0.25, 0.1, 0.02)
_MOST_NODE_STEPS = 1e9  # a few seconds


class ProblemChange(NamedTuple):
    """A cause, such as "noise", and variants without it: what to do, and the problem then."""

    cause: str
    variants: list[tuple[str, Problem]]
    tightens: bool = False  # the variants claim more, so the data may refute them


def finer_grids(problem: Problem, steps: int) -> ProblemChange:
    """Return the change to those finer grids that can be afforded, if a solve takes some steps."""
    variants = []
    for factor in (2, 4, 8, 16):
        finer = rescaled(problem, factor)
        points = [state.points for state in finer.states]
        is_quick = factor == 2 or nodes_of(finer) * factor * STAGES * steps <= _MOST_NODE_STEPS
        if is_quick and nodes_of(finer) <= 4 * MOST_NODES and max(points) <= 1601:
            variants.append((f"raise `points` to {', '.join(map(str, points))}", finer))
    return ProblemChange("a grid that is too coarse", variants)


def wider_inputs(problem: Problem) -> Iterator[ProblemChange]:
    """Only known rates say what an input does beyond the recordings."""
    for k, command in enumerate(problem.inputs):
        (low, high), variants = command.range, []
        if not problem.known.depends[:, len(problem.states) + k].any():
            continue
        for share in (0.25, 0.5, 1, 2, 4):
            span = [
                float(f"{end:.3g}")
                for end in (low - share * (high - low), high + share * (high - low))
            ]
            wider = _with(problem.inputs, k, range=tuple(span))
            advice = f"if the robot can follow, widen the range of {command.name} to {span}"
            variants.append((advice, replace(problem, inputs=wider)))
        yield ProblemChange("that no input in range pushes back hard enough", variants)


def tighter_bounds(problem: Problem) -> Iterator[ProblemChange]:
    """Yield a change for each bound that is not 0. The trials drop those that the data refute."""
    bounds, ball = problem.bounds, problem.bounds.form == "ball"

    def change(cause: str, variants: Iterator[tuple[str, str, Problem]]) -> ProblemChange:
        steps = [(f"if it is true, lower {key} to {to}", each) for key, to, each in variants]
        return ProblemChange(cause, steps, tightens=True)

    for k in np.flatnonzero(bounds.disturbance + bounds.recorded_disturbance).tolist():
        yield change("disturbance", (_less_disturbance(problem, k, share) for share in _SHARES))
    for c, state in enumerate(problem.states):
        if problem.known.within[c] not in (None, ZERO):
            cause = f"the remainder that known.{state.name}.within allows"
            yield change(cause, (_less_within(problem, c, share) for share in _SHARES))
    for c, state in enumerate(problem.states if bounds.learned.any() else ()):
        if state.noise:
            yield change("noise", (_less_noise(problem, c, share) for share in _SHARES))
    for key in ("lipschitz_state", "lipschitz_input"):
        gains = getattr(bounds, key)
        for c in [] if gains is None else np.flatnonzero(gains.any(axis=1))[: 1 if ball else None]:
            rows = slice(None) if ball else int(c)
            variants = (_less_gain(problem, key, rows, share) for share in _SHARES)
            yield change("a Lipschitz bound that is too wide", variants)


def _with(items: tuple[Any, ...], index: int, **changes: Any) -> tuple[Any, ...]:
    return tuple(replace(each, **changes) if k == index else each for k, each in enumerate(items))


def _less_disturbance(problem: Problem, k: int, share: float) -> tuple[str, str, Problem]:
    now, recorded = problem.bounds.disturbance.copy(), problem.bounds.recorded_disturbance.copy()
    alike = now[k] == recorded[k]
    now[k], recorded[k] = share * now[k], share * recorded[k]
    bounds = replace(problem.bounds, disturbance=now, recorded_disturbance=recorded)
    shown = show(now[0] if bounds.form == "ball" else now)
    shown += "" if alike else f", and recorded_disturbance to {show(recorded)}"
    return "bounds.disturbance", shown, replace(problem, bounds=bounds)


def _less_within(problem: Problem, c: int, share: float) -> tuple[str, str, Problem]:
    within = list(problem.known.within)
    old = within[c] or ZERO
    within[c] = Expression("*", (Expression("number", number=share), old))
    known = replace(problem.known, within=tuple(within))
    shown = f"{share:g} times what it is" if old.leaves else show(share * old.number)
    return f"known.{problem.states[c].name}.within", shown, replace(problem, known=known)


def _less_noise(problem: Problem, c: int, share: float) -> tuple[str, str, Problem]:
    noise = share * problem.states[c].noise
    states = _with(problem.states, c, noise=noise)
    return f"the noise of {states[c].name}", show(noise), replace(problem, states=states)


def _less_gain(
    problem: Problem, key: str, rows: int | slice, share: float
) -> tuple[str, str, Problem]:
    gains = getattr(problem.bounds, key).copy()
    gains[rows] *= share
    shown = show(gains[0, 0] if problem.bounds.form == "ball" else gains)
    return f"bounds.{key}", shown, replace(problem, bounds=replace(problem.bounds, **{key: gains}))
