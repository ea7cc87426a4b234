"""The keys of a problem file, and the rules between them."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.problem.document import Entry, plain, read_yaml
from rddh_ros.problem.known import read_known, why_not_periodic, with_evident_limits
from rddh_ros.problem.model import (
    DEFAULT_PERIOD,
    TF_FIELDS,
    UNBOUNDED,
    FilterSection,
    Input,
    Problem,
    Rate,
    Sampling,
    State,
)
from rddh_ros.problem.occupancy import Occupancy
from rddh_ros.problem.parse_bounds import read_bounds
from rddh_ros.problem.parse_safety import read_safety
from rddh_ros.problem.parts import check_size, group_signals
from rddh_ros.problem.shapes import Range
from rddh_ros.support import limits
from rddh_ros.support.files import PathLike

ProblemLike = Problem | PathLike | Mapping[str, Any]

_SIGNAL_KEYS = ("name", "range", "unit", "topic", "field", "type")
_STATE_KEYS = (*_SIGNAL_KEYS, "points", "noise", "periodic", "rate", "play", "limit", "tf")
_LIMITS = {
    "none": (False, False),
    "low": (True, False),
    "high": (False, True),
    "both": (True, True),
}


def load_problem(
    problem: ProblemLike, source: str = "problem", maps: Sequence[Occupancy] | None = None
) -> Problem:
    """Read and validate a problem.

    Args:
        problem: a problem file, a mapping with the same keys, or a `Problem`, which is returned.
        source: what errors call a mapping.
        maps: the pixels of its maps, as from a certificate. Without them, each map's file is read,
            relative to the problem file, or for a mapping to the working directory.

    Raises:
        InputError: with the file, the key and the remedy.
    """
    parsed = problem if isinstance(problem, Problem) else _parse(problem, source, maps)
    # A certificate must open even so. Its proof is then not trusted.
    if maps is None and (why_not := why_not_periodic(parsed)):
        raise InputError(f"{parsed.source}: {why_not}")
    return parsed


def _parse(
    problem: PathLike | Mapping[str, Any], source: str, maps: Sequence[Occupancy] | None
) -> Problem:
    if isinstance(problem, str | os.PathLike):
        root = Entry(read_yaml(Path(problem)), str(problem))
        folder = Path(problem).parent
    else:
        root, folder = Entry(problem, source), Path()
    keys = root.mapping(("states", "inputs", "known", "bounds", "sampling", "safety", "filter"))
    states = _states(keys["states"])
    entries = keys["inputs"].items("a list of inputs") if keys["inputs"] else []
    if len(entries) > limits.MAX_SIGNALS:
        keys["inputs"].fail(f"found {len(entries)}. Give at most {limits.MAX_SIGNALS}.")
    inputs = tuple(_input(entry) for entry in entries)
    names = [state.name for state in states] + [command.name for command in inputs]
    for name in names:
        if names.count(name) > 1:
            root.fail(f"two states or inputs are named {name!r}. Rename one.")
    known = read_known(keys["known"], states, inputs)
    states = with_evident_limits(known, states, inputs)
    parsed = Problem(
        states=states,
        inputs=inputs,
        known=known,
        bounds=read_bounds(keys["bounds"], known, states, inputs),
        sampling=_sampling(keys["sampling"]),
        safety=read_safety(keys["safety"], states, folder, maps),
        source=root.source,
        document=plain(root.value),
        filter=_filter(keys["filter"]),
    )
    _check_unbounded(parsed, keys["states"])
    if parsed.safety.scans and any(command.values for command in inputs):
        keys["inputs"].fail("a scan slows the robot by degrees, so no input may have `values`.")
    if (
        len(states) > limits.MAX_STATES
        or math.prod(s.points for s in states) > limits.MAX_GRID_NODES
    ):
        parsed = _with_points_by_part(parsed, keys["states"])
    for group in group_signals(parsed):
        check_size(parsed, group)
    if max(state.points for state in states) > limits.MAX_AXIS_POINTS:
        keys["states"].fail(
            f"the limit is {limits.MAX_AXIS_POINTS:,} points per state. Lower `points`."
        )
    return parsed


def _usual_points(states_on_grid: int) -> int:
    return 101 if states_on_grid <= 2 else 41


def _with_points_by_part(problem: Problem, entry: Entry) -> Problem:
    """Give each state without `points` as many as suit the size of its own part."""
    states, entries = list(problem.states), entry.items("a list")
    for group in group_signals(problem):
        on_grid = [k for k in group if k < len(states) and not states[k].unbounded]
        for k in (k for k in on_grid if not entries[k].mapping(_STATE_KEYS)["points"]):
            states[k] = replace(states[k], points=_usual_points(len(on_grid)))
    return replace(problem, states=tuple(states))


def _check_unbounded(problem: Problem, entry: Entry) -> None:
    """A state may do without a range only if no rate depends on it."""
    n = len(problem.states)
    depends = problem.known.depends[:, :n] | (problem.bounds.lipschitz_state > 0)
    for c, (state, item) in enumerate(zip(problem.states, entry.items("a list"), strict=True)):
        if state.unbounded and depends[:, c].any():
            other = problem.states[int(np.argmax(depends[:, c]))].name
            Entry(None, item.source, f"{item.key}.range").fail(
                f"this is missing, and the rate of {other} depends on it. Give [low, high]."
            )


def _states(entry: Entry) -> tuple[State, ...]:
    entries = entry.items("a list of states, each with a name, range and noise")
    if not 1 <= len(entries) <= limits.MAX_SIGNALS:
        entry.fail(f"found {len(entries)}. Give from 1 to {limits.MAX_SIGNALS} states.")
    on_grid = sum(not _state(item, 5).unbounded for item in entries)
    if not on_grid:
        entries[0].mapping(_STATE_KEYS)["range"].expected("[low, high]")
    return tuple(_state(item, _usual_points(on_grid)) for item in entries)


def _signal(keys: dict[str, Entry], otherwise: Range | None) -> dict[str, Any]:
    return {
        "name": keys["name"].text(),
        "range": keys["range"].interval() if keys["range"] or not otherwise else otherwise,
        "unit": keys["unit"].optional_text() or "",
        **{key: keys[key].optional_text() for key in ("topic", "field", "type")},
    }


def _state(entry: Entry, default_points: int) -> State:
    keys = entry.mapping(_STATE_KEYS)
    unbounded = not (keys["range"] or keys["periodic"].flag() or keys["limit"] or keys["points"])
    signal, chain = _signal(keys, UNBOUNDED if unbounded else None), None
    if keys["tf"]:
        parent, child = (each.text().lstrip("/") for each in keys["tf"].items("[parent, child]", 2))
        if parent == child or signal["field"] is None:
            keys["tf"].fail(f"give two different frames, and a `field` of {', '.join(TF_FIELDS)}.")
        chain = (parent, child)
        signal["field"] = keys["field"].choice(TF_FIELDS)
    points = keys["points"].number() if keys["points"] else default_points
    if points < 5 or points != int(points):
        keys["points"].expected("a whole number, 5 or more")
    periodic = keys["periodic"].flag()
    low, high = signal["range"]
    if periodic:
        signal["range"] = _one_period(keys["range"], signal["unit"], signal["field"], bool(chain))
    noise = keys["noise"].nonnegative("a hard bound on the measurement error, 0 or more")
    rate = None
    if keys["rate"]:
        measured = keys["rate"].mapping(("topic", "field", "noise"))
        topic = measured["topic"].optional_text() or signal["topic"]
        rate = Rate(topic, measured["field"].text(), measured["noise"].nonnegative())
    play = keys["play"].nonnegative() if keys["play"] else 0.0
    if play and rate:
        keys["play"].fail(
            "with play, the measured `rate` is not the one that is bounded. Give one."
        )
    if 2 * play >= high - low:
        keys["play"].fail(f"{play:g} on each side leaves nothing of the range. Widen `range`.")
    limit = _LIMITS[keys["limit"].choice(list(_LIMITS))]
    if periodic and any(limit):
        keys["limit"].fail("a periodic state has no ends. Remove one of the two.")
    return State(
        **signal,
        points=1 if unbounded else int(points),
        noise=noise,
        periodic=periodic or unbounded,
        rate=rate,
        play=play,
        limit=limit,
        closed_ends=limit,
        tf=chain,
        unbounded=unbounded,
    )


def _one_period(entry: Entry, unit: str, field: str | None, is_tf: bool) -> tuple[float, float]:
    """Return a periodic state's range. That of an angle is rounded to a turn: 3.14 means pi."""
    low, high = entry.interval()
    is_orientation = (f".{field}" if is_tf else field or "").endswith((".yaw", ".roll"))
    if is_orientation or re.search(r"\brad(ian)?s?\b", unit, re.IGNORECASE):
        is_turn = math.isclose(high - low, math.tau, rel_tol=5e-3)
    else:  # without a unit, it must be 2 pi to the digits that were written
        is_turn = not unit and 6.28 <= round(high - low, 9) <= 6.3
    if is_orientation and not is_turn:
        entry.fail("a periodic angle repeats after 2 pi. Give [-3.1416, 3.1416].")
    middle = (low + high) / 2
    return (middle - math.pi, middle + math.pi) if is_turn else (low, high)


def _input(entry: Entry) -> Input:
    keys = entry.mapping((*_SIGNAL_KEYS, "delay", "timeout", "values"))
    values = _values(keys["values"]) if keys["values"] else ()
    signal = _signal(keys, (values[0], values[-1]) if values else None)
    if values:
        if not signal["range"][0] <= values[0] < values[-1] <= signal["range"][1]:
            keys["values"].fail("one of them is beyond the `range`. Remove it, or the range.")
        signal["range"] = values[0], values[-1]
    return Input(
        **signal,
        values=values,
        delay=keys["delay"].nonnegative("seconds, 0 or more") if keys["delay"] else 0.0,
        timeout=keys["timeout"].positive("seconds, above 0") if keys["timeout"] else None,
    )


def _values(entry: Entry) -> tuple[float, ...]:
    values = sorted({item.number() for item in entry.items("a list of numbers, such as [-1, 1]")})
    if not 2 <= len(values) <= limits.MAX_INPUT_VALUES:
        entry.fail(f"found {len(values)}. Give from 2 to {limits.MAX_INPUT_VALUES} different ones.")
    return tuple(values)


def _filter(entry: Entry) -> FilterSection:
    period, max_age, jitter = entry.mapping(("period", "max_age", "jitter")).values()
    return FilterSection(
        period.positive("seconds, above 0") if period else DEFAULT_PERIOD,
        max_age.nonnegative("seconds, 0 or more") if max_age else None,
        jitter.nonnegative("seconds, 0 or more") if jitter else 0.0,
    )


def _sampling(entry: Entry) -> Sampling:
    keys = entry.mapping(("method", "period", "period_range", "time", "leave_out"))
    period = keys["period"].seconds_or("auto")
    low, high = keys["period_range"].interval(True) if keys["period_range"] else (0.0, math.inf)
    if low < 0:
        keys["period_range"].fail(f"{low:g} s is negative. Give [shortest, longest] in seconds.")
    if keys["period_range"] and period is not None:
        keys["period_range"].fail("it clamps `period: auto` only. Remove one of the two.")
    clocks = [clock for clock in ("auto", "header", "receive") if keys["time"].says(clock)]
    time = clocks[0] if clocks else keys["time"].optional_text() or "auto"
    stretches = keys["leave_out"].items("a list") if keys["leave_out"] else []
    pairs = (each.mapping(("recording", "seconds")).values() for each in stretches)
    leave_out = tuple((name.text(), *seconds.interval()) for name, seconds in pairs)
    return Sampling(keys["method"].choice(("tight", "paper")), period, (low, high), time, leave_out)
