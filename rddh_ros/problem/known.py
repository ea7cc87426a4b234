"""The `known` section of a problem file: rates that the user can write down."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rddh_ros.problem.document import Entry
from rddh_ros.problem.expressions import ZERO, Expression, ExpressionError, parse_expression
from rddh_ros.problem.intervals import Interval, enclose, steepness
from rddh_ros.problem.model import Input, Known, Problem, State
from rddh_ros.problem.periodicity import is_periodic
from rddh_ros.support.arrays import Array

_PIECES = 4096  # into which the ranges are cut, since intervals overestimate less on small boxes
_PROBES = 256


def read_known(entry: Entry, states: Sequence[State], inputs: Sequence[Input]) -> Known:
    """Parse the section, and bound each expression over the ranges of the states and inputs."""
    signals: list[State | Input] = [*states, *inputs]
    names, n = [signal.name for signal in signals], len(states)
    ranges = np.array([signal.range for signal in signals])
    rates: list[Expression] = []
    within: list[Expression | None] = []
    written = []
    for row in entry.mapping(names[:n]).values():
        keys = row.mapping(("rate", "within"))
        parsed = {key: _expression(each, names) for key, each in keys.items() if each}
        for key, expression in parsed.items():
            if key == "within":
                _refuse_negative(keys[key], expression, signals)
            _refuse_unbounded(keys[key], expression, names, ranges, n)
        rates.append(parsed.get("rate", ZERO))
        within.append(parsed.get("within"))
        rate, bound = (str(each.value) if each else "" for each in keys.values())
        written.append((rate, bound))
    return known_of(signals, rates, within, written)


def known_of(
    signals: Sequence[State | Input],
    rates: Sequence[Expression],
    within: Sequence[Expression | None],
    written: Sequence[tuple[str, str]],
) -> Known:
    """Return known rates with their Lipschitz constants. The states come first in `signals`."""
    names, n = [signal.name for signal in signals], len(rates)
    ranges = np.array([signal.range for signal in signals])
    lipschitz, roughness = np.zeros((n, n)), np.zeros(n)
    for c, pair in enumerate(zip(rates, within, strict=True)):
        for expression in (each for each in pair if each and each.names):
            slopes, rough = _steepness(expression, names, ranges, n)
            lipschitz[c], roughness[c] = lipschitz[c] + slopes, roughness[c] + rough
    return Known(tuple(names), tuple(rates), tuple(within), lipschitz, roughness, tuple(written))


def range_of(expression: Expression, names: Sequence[str], ranges: Array) -> tuple[float, float]:
    """Bound an expression from both sides while each name is in its row of (A, 2) ranges."""
    low, high = enclose(expression, _pieces(expression, names, ranges))
    return float(low.min()), float(high.max())


def largest_value(expression: Expression, names: Sequence[str], ranges: Array) -> float:
    """Bound an expression's absolute value while each name is in its row of (A, 2) ranges."""
    return float(enclose(expression, _pieces(expression, names, ranges)).magnitude.max())


def largest_rates(known: Known, ranges: Array, unknown_remainder: ArrayLike = math.inf) -> Array:
    """Return (n,) the most that |rate| + `within` reaches in some ranges.

    For a state without `within`, `unknown_remainder` stands in: a number, or one per state.
    """
    remainders = np.broadcast_to(unknown_remainder, len(known.rates))
    return np.array(
        [
            largest_value(rate, known.names, ranges)
            + (otherwise if within is None else largest_value(within, known.names, ranges))
            for rate, within, otherwise in zip(known.rates, known.within, remainders, strict=True)
        ]
    )


def enclose_known(problem: Problem, low: Array, high: Array) -> tuple[Interval, Array]:
    """Bound the known rates on N boxes of states and inputs.

    Args:
        problem: gives the expressions.
        low, high: (N, n + m) the corners of the boxes.

    Returns:
        (N, n) intervals round the rates, and (N, n) bounds on `within`, infinite without one.
    """
    known, n = problem.known, len(problem.states)
    declared = [state.limit for state in problem.states] + [(False, False)] * len(problem.inputs)
    limits = np.where(declared, problem.ranges, [-np.inf, np.inf]).T
    ends = np.clip(low, *limits).T, np.clip(high, *limits).T
    boxes = {name: Interval(a, b) for name, a, b in zip(known.names, *ends, strict=True)}
    lower, upper, within = np.full((3, len(low), n), np.inf)
    for c, (rate, bound) in enumerate(zip(known.rates, known.within, strict=True)):
        lower[:, c], upper[:, c] = enclose(rate, boxes)
        if bound is not None:
            within[:, c] = np.maximum(enclose(bound, boxes).high, 0.0)
    # Near a pole off the grid the bounds are useless, but they must stay finite to be summed.
    most = 1e6 * problem.bounds.max_rate
    return Interval(np.clip(lower, -most, most), np.clip(upper, -most, most)), within


def evident_ends(known: Known, states: Sequence[State], inputs: Sequence[Input]) -> Array:
    """Return (n, 2) the ends of ranges that a known rate can drive a state to, but not past."""
    ranges = np.array([state.range for state in states] + [command.range for command in inputs])
    evident = np.zeros((len(states), 2), dtype=bool)
    for c, (state, rate, within) in enumerate(zip(states, known.rates, known.within, strict=True)):
        if within is None or state.periodic:
            continue
        for side, edge in enumerate(state.range):
            face = ranges.copy()
            # A root's solutions are not unique, so it must also point back from beyond the end.
            beyond = edge + (2 * side - 1) * 1e-9 * state.width * bool(known.roughness[c])
            face[c] = sorted((edge, beyond))
            boxes = _pieces(Expression("+", (rate, within)), known.names, face)
            values = enclose(rate, boxes)
            outward = (values.high if side else -values.low) + enclose(within, boxes).high
            evident[c, side] = -1e-9 * np.abs(outward).max() <= outward.max() <= 0
    return evident


def with_evident_limits(
    known: Known, states: Sequence[State], inputs: Sequence[Input]
) -> tuple[State, ...]:
    """Close the `evident_ends`. With play the true state can pass them, so they stay walls."""
    return tuple(
        state if state.play else replace(state, closed_ends=tuple((ends | state.limit).tolist()))
        for state, ends in zip(states, evident_ends(known, states, inputs), strict=True)
    )


def why_not_periodic(problem: Problem) -> str:
    """Name a known expression that may differ from one turn to the next, or return ""."""
    known = problem.known
    for owner, rate, within in zip(problem.states, known.rates, known.within, strict=True):
        for key, expression in (("rate", rate), ("within", within or ZERO)):
            for state in problem.states:
                if state.periodic and not is_periodic(expression, state.name, state.width):
                    return (
                        f"known.{owner.name}.{key}: {state.name} is periodic, but this may change "
                        "when it goes once round. Use its sin or cos, as in "
                        f"sin(2 * pi * {state.name} / PERIOD)."
                    )
    return ""


def _expression(entry: Entry, names: list[str]) -> Expression:
    if not isinstance(entry.value, str | int | float) or isinstance(entry.value, bool):
        entry.expected("an expression, such as speed * cos(heading)")
    try:
        return parse_expression(str(entry.value), names)
    except ExpressionError as error:
        entry.fail(str(error))


def _pieces(
    expression: Expression, names: Sequence[str], ranges: Array, most: int = _PIECES
) -> dict[str, Interval]:
    """Cut the ranges along the names that an expression uses."""
    cuts = int(most ** (1 / max(len(expression.names), 1)) + 1e-9)
    used = expression.names
    index, boxes = np.indices([cuts] * len(used)).reshape(len(used), cuts ** len(used)), {}
    for name, (low, high) in zip(names, ranges, strict=True):
        if name in used:
            edges = np.linspace(low, high, cuts + 1)
            piece = index[used.index(name)]
            boxes[name] = Interval(edges[piece], edges[piece + 1])
        else:
            boxes[name] = Interval(*np.broadcast_to([[low], [high]], (2, index.shape[1])))
    return boxes


def _steepness(
    expression: Expression, names: list[str], ranges: Array, n: int
) -> tuple[Array, float]:
    found = steepness(expression, _pieces(expression, names, ranges), names[:n])
    if found.roughness.any():  # it would add up from piece to piece
        found = steepness(expression, _pieces(expression, names, ranges, 1), names[:n])
    # A state that is named stays among those that the rate depends on, even at a slope of 0.
    named = np.isin(names[:n], expression.names)
    return np.maximum(found.lipschitz.max(axis=1), 1e-30 * named), float(found.roughness.max())


def _refuse_unbounded(
    entry: Entry, expression: Expression, names: list[str], ranges: Array, n: int
) -> None:
    slopes, roughness = _steepness(expression, names, ranges, n)
    unbounded = [part for part in expression.parts if part.operation in ("/", "**", "tan")]
    sizes = [largest_value(part, names, ranges) for part in (expression, *unbounded)]
    if not all(size < 1e15 for size in (*sizes, slopes.max(), roughness)):
        entry.fail(
            "it has no bound over the ranges of the states and inputs, as near a pole of / or "
            "tan. Narrow a `range`, or keep the argument away with clip."
        )


def _refuse_negative(entry: Entry, bound: Expression, signals: Sequence[State | Input]) -> None:
    """Catch a forgotten `abs`. Where a bound is negative unnoticed, it counts as 0."""
    rng = np.random.default_rng(0)
    points = {signal.name: rng.uniform(*signal.range, _PROBES) for signal in signals}
    values = np.broadcast_to(bound(points), _PROBES)
    if values.min() < 0:
        where = ", ".join(f"{name} = {points[name][values.argmin()]:.3g}" for name in bound.names)
        entry.fail(f"it is negative{where and ' at '}{where}. Give a bound of 0 or more; use abs.")
