"""A state as an expression of a message's fields, such as `min(ranges)`."""

import math
from typing import Any

import numpy as np

from rddh_ros.problem.expressions import Expression, ExpressionError, parse_expression
from rddh_ros.problem.fields import FieldError, FieldPath


class FieldExpression:
    """Arithmetic on field paths. `min` or `max` of one array is over its valid elements."""

    def __init__(self, text: str) -> None:
        try:
            self.text, self.expression = text, parse_expression(text)
        except ExpressionError as error:
            raise FieldError(
                f"{text[:60]!r} is no field path, like twist.angular.z, data[5] or "
                f"position[elbow], and no expression of them: {error}"
            ) from None
        if not self.expression.leaves:
            raise FieldError(f"{text!r} is not a field path. Write it like twist.angular.z.")
        self._paths = {name: FieldPath(name) for name in self.expression.names}

    def read(self, message: Any) -> float:
        """Return the number. It may be NaN or infinite."""

        def value_of(leaf: Expression) -> float:
            path = self._paths[leaf.name]
            if leaf.operation == "name":
                return path.read(message)
            return _extreme(*path.read_array(message), least=leaf.operation == "least")

        return float(self.expression.evaluate(value_of))


def reader_of(text: str) -> FieldPath | FieldExpression:
    """Return what reads a state's `field` from a message."""
    try:
        return FieldPath(text)
    except FieldError:
        return FieldExpression(text)


def _extreme(values: Any, holder: Any, least: bool) -> float:
    """As in REP 117: +inf is no return, and -inf is too close to measure. Both count."""
    low, high = getattr(holder, "range_min", -math.inf), getattr(holder, "range_max", math.inf)
    valid = values[np.isinf(values) | ((low <= values) & (values <= high))]
    return float(valid.min() if least else valid.max()) if len(valid) else math.nan
