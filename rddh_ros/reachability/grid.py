"""A uniform grid over the states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rddh_ros.support.arrays import Array


@dataclass(frozen=True)
class Grid:
    """Nodes that span each range. A periodic axis omits its upper end, which is its lower one."""

    ranges: tuple[tuple[float, float], ...]
    shape: tuple[int, ...]
    periodic: tuple[bool, ...]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @cached_property
    def lower(self) -> Array:
        """(n,) the low end of each range."""
        return np.array(self.ranges, dtype=float)[:, 0]

    @cached_property
    def widths(self) -> Array:
        """(n,) the width of each range."""
        return np.array(self.ranges, dtype=float)[:, 1] - self.lower

    @cached_property
    def spacing(self) -> Array:
        """(n,) the distance between neighbouring nodes."""
        return self.widths / (np.array(self.shape) - np.logical_not(self.periodic))

    @property
    def axes(self) -> list[Array]:
        """The coordinates of the nodes along each axis."""
        return [
            np.linspace(low, high, points, endpoint=not periodic)
            for (low, high), points, periodic in zip(
                self.ranges, self.shape, self.periodic, strict=True
            )
        ]

    def mesh(self) -> list[Array]:
        """Return the axes, shaped to broadcast against each other."""
        return list(np.meshgrid(*self.axes, indexing="ij", sparse=True))

    def nodes(self, shape: Sequence[int] | None = None) -> Array:
        """Return (*shape, n) coordinates. An axis of size 1 in `shape` keeps its first node."""
        axes = [axis[:size] for axis, size in zip(self.axes, shape or self.shape, strict=True)]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

    def neighbours(self, values: Array, axis: int, apart: int = 1) -> tuple[Array, Array]:
        """Return the values some nodes before and after each along an axis. An edge repeats."""
        widths = [(apart * (k == axis),) * 2 for k in range(values.ndim)]
        padded = np.pad(values, widths, "wrap" if self.periodic[axis] else "edge")
        before = (slice(None),) * axis
        return padded[(*before, slice(-2 * apart))], padded[(*before, slice(2 * apart, None))]

    def gradient(self, values: Array) -> Array:
        """Return (n, *shape) central differences."""
        pairs = (self.neighbours(values, axis) for axis in range(self.ndim))
        steps = (2 * self.spacing).tolist()
        return np.stack([(b - a) / step for (a, b), step in zip(pairs, steps, strict=True)])

    def rim(self, inside: Array) -> Array:
        """Return the nodes that have a neighbour on the other side of a set's boundary."""
        rim = np.zeros(self.shape, dtype=bool)
        for axis in range(self.ndim):
            for neighbour in self.neighbours(inside, axis):
                rim |= neighbour != inside
        return rim

    def dilated(self, inside: Array, nodes: int) -> Array:
        """Return a set with all that is within some nodes of it, along every axis at once."""
        for axis in np.repeat(np.arange(self.ndim), nodes).tolist():
            back, ahead = self.neighbours(inside, axis)
            inside = inside | back | ahead
        return inside
