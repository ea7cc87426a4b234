"""The array type that passes between stages, and the sides of a box. Docstrings give shapes."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# The two rows of a (2, n) box. A table of bounds has the same two sides, and holds outward rates:
# on side HIGH an upper bound on a rate, and on side LOW an upper bound on minus that rate.
LOW, HIGH = 0, 1
OUTWARD = np.array([[-1.0], [1.0]])  # the direction in which each side faces


def is_finite(array: Array) -> bool:
    """Whether a small array holds no NaN or infinity. NumPy takes five times as long to tell."""
    return math.isfinite(sum(array.ravel().tolist()))
