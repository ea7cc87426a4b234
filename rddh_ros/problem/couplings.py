"""What ties the rate of one state to other states and to the inputs, term by term."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from rddh_ros.problem.expressions import ZERO, Expression
from rddh_ros.problem.known import range_of
from rddh_ros.problem.model import Problem
from rddh_ros.support.arrays import Array

_ROOM = 0.02  # of a range, by which a state may pass its constraint between two recorded samples


class Term(NamedTuple):
    """One summand of a state's known rate or its `within`, or one of its Lipschitz constants.

    Attributes:
        state: whose rate it is part of.
        signals: the states and inputs that it depends on, numbered as in `Known.names`.
        key: `rate`, `within`, `lipschitz_state` or `lipschitz_input`.
        expression: for the first two, with its sign.
        middle, size: while every signal is in its `held_ranges`, it is this far from `middle`.
    """

    state: int
    signals: tuple[int, ...]
    key: str
    expression: Expression
    middle: float
    size: float


def held_ranges(problem: Problem) -> Array:
    """Return (n + m, 2) the range that each state is held in, and that of each input."""
    ranges, constraint = problem.ranges, problem.safety.constraint
    for c, ends in constraint.ranges.items() if constraint else ():
        if not problem.states[c].periodic:
            ranges[c] = np.clip(ends, *ranges[c])
    return ranges


def terms_of(problem: Problem) -> list[Term]:
    """Return the terms of every rate."""
    known, bounds, n = problem.known, problem.bounds, len(problem.states)
    ranges = held_ranges(problem)
    room = problem.noise + _ROOM * np.ptp(ranges[:n], axis=1)
    ranges[:n] = np.clip(ranges[:n] + np.outer(room, [-1, 1]), *problem.ranges[:n].T[..., None])
    terms = []
    for c, (rate, within) in enumerate(zip(known.rates, known.within, strict=True)):
        for key, whole in (("rate", rate), ("within", within or ZERO)):
            for expression in _summands(whole):
                low, high = range_of(expression, known.names, ranges)
                middle = (low + high) / 2 if key == "rate" else 0.0
                signals = tuple(known.names.index(name) for name in expression.names)
                terms.append(Term(c, signals, key, expression, middle, max(high - middle, 0.0)))
        if not bounds.learned[c]:
            continue
        # Without `lipschitz_input`, nothing says which inputs have no effect on a rate.
        by_input = bounds.lipschitz_input
        by_input = np.full(len(problem.inputs), math.inf) if by_input is None else by_input[c]
        for k, slope in enumerate([*bounds.lipschitz_state[c], *by_input]):
            key = "lipschitz_state" if k < n else "lipschitz_input"
            terms += [Term(c, (k,), key, ZERO, 0.0, slope * np.ptp(ranges[k]) / 2)] * bool(slope)
    return terms


def _summands(expression: Expression, negated: bool = False) -> Iterator[Expression]:
    if expression.operation in ("+", "-"):
        first, second = expression.operands
        yield from _summands(first, negated)
        yield from _summands(second, negated != (expression.operation == "-"))
    elif expression != ZERO:
        yield Expression("negate", (expression,)) if negated else expression


def sum_of(expressions: list[Expression], constant: float) -> Expression:
    """Return the sum of some expressions and a number."""
    parts = expressions + [Expression("number", number=constant)] * bool(constant)
    return reduce(lambda a, b: Expression("+", (a, b)), parts) if parts else ZERO


def describe_term(problem: Problem, term: Term) -> str:
    """Name a term as the problem file has it."""
    names, owner = problem.known.names, problem.states[term.state].name
    others = " and ".join(names[k] for k in term.signals if k != term.state)
    if term.key in ("rate", "within"):
        return f"{others} in known.{owner}.{term.key}"
    if math.isinf(term.size):
        return f"{others} in the rate of {owner}, for want of bounds.lipschitz_input"
    return f"{others} in the row of {owner} in bounds.{term.key}"
