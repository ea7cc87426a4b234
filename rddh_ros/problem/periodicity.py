"""Shows from its form that an expression repeats when a periodic state goes once round.

The proof follows boxes past the seam of a periodic state, and evaluates the known rates there. That
is right only if they repeat, and no sampling can show it: a narrow bump hides between any samples.
"""

import math
from typing import NamedTuple

from rddh_ros.problem.expressions import Expression

_TOLERANCE = 1e-9  # of half a turn


class _Effect(NamedTuple):
    """After one period, a value v has become `sign * v + offset`."""

    sign: int
    offset: float = 0.0


_UNCHANGED = _Effect(1)


def is_periodic(expression: Expression, name: str, period: float) -> bool:
    """Whether the expression is certain to be the same after `name` has grown by a period."""
    return _effect(expression, name, period) == _UNCHANGED


def _effect(expression: Expression, name: str, period: float) -> _Effect | None:
    """Return what one period does to an expression, or None if its form does not tell."""
    if not expression.operands:
        return _Effect(1, period) if expression.name == name else _UNCHANGED
    effects = [effect for each in expression.operands if (effect := _effect(each, name, period))]
    if len(effects) < len(expression.operands):
        return None
    if all(effect == _UNCHANGED for effect in effects):
        return _UNCHANGED
    operation, first, last = expression.operation, effects[0], effects[-1]
    if operation == "negate":
        return _Effect(first.sign, -first.offset)
    if operation in ("+", "-") and first.sign == last.sign:
        return _Effect(first.sign, first.offset + last.offset * (1 if operation == "+" else -1))
    if operation in ("*", "/"):
        return _of_product(expression, first, last)
    if operation in ("sin", "cos", "tan"):
        return _of_wave(operation, first)
    if first == _Effect(-1):  # only its sign changes, as for the sine of half the angle
        exponent = expression.operands[-1]
        if operation == "abs":
            return _UNCHANGED
        if operation == "**" and exponent.operation == "number" and exponent.number % 1 == 0:
            return _Effect(-1 if exponent.number % 2 else 1)
    return None


def _of_product(expression: Expression, first: _Effect, second: _Effect) -> _Effect | None:
    left, right = expression.operands
    if not (first.offset or second.offset):
        return _Effect(first.sign * second.sign)
    if right.operation == "number" and right.number:
        factor = right.number if expression.operation == "*" else 1 / right.number
        return _Effect(first.sign, first.offset * factor)
    if left.operation == "number" and expression.operation == "*":
        return _Effect(second.sign, second.offset * left.number)
    return None


def _of_wave(function: str, angle: _Effect) -> _Effect | None:
    half_turns = angle.offset / math.pi
    if not math.isfinite(half_turns) or abs(half_turns - round(half_turns)) > _TOLERANCE:
        return None
    by_mirroring = 1 if function == "cos" else angle.sign
    by_turning = -1 if function != "tan" and round(half_turns) % 2 else 1
    return _Effect(by_mirroring * by_turning)
