"""The keys of a problem file, and the rules between them."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rddh_ros import limits
from rddh_ros.errors import InputError
from rddh_ros.files import PathLike
from rddh_ros.problem.document import Entry, plain, read_yaml
from rddh_ros.problem.model import (
    Bounds,
    Box,
    Disc,
    Input,
    Problem,
    Rate,
    Safety,
    Sampling,
    State,
)

ProblemLike = Problem | PathLike | Mapping[str, Any]

_SIGNAL_KEYS = ("name", "range", "unit", "topic", "field", "type")
_BOUND_KEYS = (
    "form",
    "lipschitz_state",
    "lipschitz_input",
    "lipschitz_disturbance",
    "disturbance",
    "recorded_disturbance",
    "max_rate",
    "estimated",
)


def load_problem(problem: ProblemLike, source: str = "problem") -> Problem:
    """Validate a problem file, or a mapping with the same keys that errors call `source`."""
    if isinstance(problem, Problem):
        return problem
    if isinstance(problem, str | os.PathLike):
        root = Entry(read_yaml(Path(problem)), str(problem))
    else:
        root = Entry(problem, source)
    keys = root.mapping(("states", "inputs", "bounds", "sampling", "safety"))
    states = _states(keys["states"])
    entries = keys["inputs"].items("a list of inputs") if keys["inputs"] else []
    if len(entries) > limits.MAX_INPUTS:
        keys["inputs"].fail(f"found {len(entries)}. Give at most {limits.MAX_INPUTS}.")
    inputs = tuple(_input(entry) for entry in entries)
    names = [state.name for state in states] + [command.name for command in inputs]
    for name in names:
        if names.count(name) > 1:
            root.fail(f"two states or inputs are named {name!r}. Rename one.")
    return Problem(
        states=states,
        inputs=inputs,
        bounds=_bounds(keys["bounds"], len(states), len(inputs)),
        sampling=_sampling(keys["sampling"]),
        safety=_safety(keys["safety"], states),
        source=root.source,
        document=plain(root.value),
    )


def _states(entry: Entry) -> tuple[State, ...]:
    entries = entry.items("a list of states, each with a name, range and noise")
    if not 1 <= len(entries) <= limits.MAX_STATES:
        entry.fail(f"found {len(entries)}. Give from 1 to {limits.MAX_STATES} states.")
    states = tuple(_state(item, 101 if len(entries) <= 2 else 41) for item in entries)
    nodes = math.prod(state.points for state in states)
    try:
        limits.check_size(
            "grid nodes", nodes, limits.MAX_GRID_NODES, limits.BYTES_PER_NODE, "Lower `points`."
        )
    except InputError as error:
        entry.fail(str(error))
    if max(state.points for state in states) > limits.MAX_AXIS_POINTS:
        entry.fail(f"the limit is {limits.MAX_AXIS_POINTS:,} points per state. Lower `points`.")
    return states


def _signal(keys: dict[str, Entry]) -> dict[str, Any]:
    return {
        "name": keys["name"].text(),
        "range": keys["range"].interval(),
        "unit": keys["unit"].optional_text() or "",
        **{key: keys[key].optional_text() for key in ("topic", "field", "type")},
    }


def _state(entry: Entry, default_points: int) -> State:
    keys = entry.mapping((*_SIGNAL_KEYS, "points", "noise", "periodic", "rate"))
    signal = _signal(keys)
    points = keys["points"].number() if keys["points"] else default_points
    if points < 5 or points != int(points):
        keys["points"].expected("a whole number, 5 or more")
    periodic = keys["periodic"].flag()
    low, high = signal["range"]
    if periodic and math.isclose(high - low, math.tau, rel_tol=5e-3):  # 3.14 means pi
        signal["range"] = ((low + high) / 2 - math.pi, (low + high) / 2 + math.pi)
    elif periodic and (signal["field"] or "").endswith((".yaw", ".roll")):
        keys["range"].fail("a periodic angle repeats after 2 pi. Give [-3.1416, 3.1416].")
    noise = keys["noise"].nonnegative("a hard bound on the measurement error, 0 or more")
    rate = None
    if keys["rate"]:
        measured = keys["rate"].mapping(("topic", "field", "noise"))
        topic = measured["topic"].optional_text() or signal["topic"]
        rate = Rate(topic, measured["field"].text(), measured["noise"].nonnegative())
    return State(**signal, points=int(points), noise=noise, periodic=periodic, rate=rate)


def _input(entry: Entry) -> Input:
    keys = entry.mapping((*_SIGNAL_KEYS, "delay", "timeout"))
    return Input(
        **_signal(keys),
        delay=keys["delay"].nonnegative("seconds, 0 or more") if keys["delay"] else 0.0,
        timeout=keys["timeout"].positive("seconds, above 0") if keys["timeout"] else None,
    )


def _bounds(entry: Entry, n: int, m: int) -> Bounds:
    keys = entry.mapping(_BOUND_KEYS)
    form = keys["form"].choice(("box", "ball"))

    def read(key: str, rows: int | None, size: int | None, per: str) -> Any:
        if form == "box":
            return keys[key].matrix(rows, size or 0, per) if rows else keys[key].vector(size, per)
        scalar = keys[key].nonnegative("one number, 0 or more, since bounds.form is ball")
        return np.full((rows, size or 1) if rows else size or 1, scalar)

    if keys["lipschitz_input"] and not m:
        keys["lipschitz_input"].fail("the problem has no inputs. Remove it, or add `inputs`.")
    gain, disturbance, recorded = np.zeros((n, 1)), np.zeros(1), np.zeros(1)
    if keys["disturbance"] or keys["lipschitz_disturbance"] or keys["recorded_disturbance"]:
        disturbance = recorded = read("disturbance", None, None, "disturbance")
        if keys["recorded_disturbance"]:
            recorded = read("recorded_disturbance", None, len(disturbance), "disturbance")
        gain = np.zeros((n, len(disturbance)))
        if keys["lipschitz_disturbance"] or disturbance.any() or recorded.any():
            gain = read("lipschitz_disturbance", n, len(disturbance), "disturbance")
    lipschitz_state = read("lipschitz_state", n, n, "state")
    max_rate = read("max_rate", None, n, "state")
    if not (max_rate > 1e-15).all():
        keys["max_rate"].fail("found 0. Give a bound above 0 on how fast each state can change.")
    return Bounds(
        form=form,
        lipschitz_state=lipschitz_state,
        lipschitz_input=read("lipschitz_input", n, m, "input") if keys["lipschitz_input"] else None,
        lipschitz_disturbance=gain,
        disturbance=disturbance,
        recorded_disturbance=recorded,
        max_rate=max_rate,
        estimated=keys["estimated"].flag(),
    )


def _seconds_or(entry: Entry, word: str) -> float | None:
    return entry.positive(f"seconds above 0, or {word}") if entry and not entry.says(word) else None


def _sampling(entry: Entry) -> Sampling:
    keys = entry.mapping(("method", "period", "period_range", "time"))
    period = _seconds_or(keys["period"], "auto")
    low, high = keys["period_range"].interval(True) if keys["period_range"] else (0.0, math.inf)
    if low < 0:
        keys["period_range"].fail(f"{low:g} s is negative. Give [shortest, longest] in seconds.")
    if keys["period_range"] and period is not None:
        keys["period_range"].fail("it clamps `period: auto` only. Remove one of the two.")
    clocks = [clock for clock in ("auto", "header", "receive") if keys["time"].says(clock)]
    time = clocks[0] if clocks else keys["time"].optional_text() or "auto"
    return Sampling(keys["method"].choice(("tight", "paper")), period, (low, high), time)


def _safety(entry: Entry, states: Sequence[State]) -> Safety:
    keys = entry.mapping(("constraint", "target", "obstacles", "horizon"))
    for key, value in (entry.value or {}).items():
        if value is None:  # most likely a slip of indentation, which would allow every state
            Entry(value, entry.source, f"safety.{key}").fail(
                "it is empty. Fill it in, or remove it."
            )
    obstacles = keys["obstacles"].items("a list of boxes and discs") if keys["obstacles"] else []
    return Safety(
        constraint=_box(keys["constraint"], states) if keys["constraint"] else None,
        target=_box(keys["target"], states) if keys["target"] else None,
        obstacles=tuple(_obstacle(item, states) for item in obstacles),
        horizon=_seconds_or(keys["horizon"], "converge"),
    )


def _box(entry: Entry, states: Sequence[State]) -> Box:
    keys = entry.mapping([state.name for state in states])
    ranges = {}
    for index, state in enumerate(states):
        if state.name in (entry.value or {}) or keys[state.name]:
            ranges[index] = keys[state.name].interval(infinite=not state.periodic)
    if not any(math.isfinite(low) or math.isfinite(high) for low, high in ranges.values()):
        entry.fail(f"it limits no state. Give a range, such as {{{states[0].name}: [-1, 1]}}.")
    return Box(ranges)


def _obstacle(entry: Entry, states: Sequence[State]) -> Box | Disc:
    keys = entry.mapping(("box", "disc"))
    if bool(keys["box"]) == bool(keys["disc"]):
        entry.fail("an obstacle is one `box` or one `disc`. Give exactly one.")
    if keys["box"]:
        return _box(keys["box"], states)
    disc = keys["disc"].mapping(("states", "center", "radius"))
    names = [state.name for state in states]
    chosen = [
        item.text() and item.choice(names) for item in disc["states"].items("a list of states")
    ]
    if not chosen or len(set(chosen)) < len(chosen):
        disc["states"].fail("it is empty or names a state twice. Give different states.")
    center = disc["center"].items("one number per state of the disc", len(chosen))
    return Disc(
        states=tuple(names.index(name) for name in chosen),
        center=tuple(item.number() for item in center),
        radius=disc["radius"].positive(),
    )
