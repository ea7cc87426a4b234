"""The kinds of region. Each gives its own margin on the grid, for the solver.

The proof checks a box or a disc by its `core` and `radius`, and any other kind by its
`signed_distance`. So a new kind is a subclass of `Planar` with that method, and `edges` to draw it.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from rddh_ros.problem.body import Body
from rddh_ros.problem.occupancy import Occupancy
from rddh_ros.support.arrays import Array

Range = tuple[float, float]


class Mesh(NamedTuple):
    """The grid's nodes along each of n states, shaped to broadcast against each other.

    Attributes:
        spacing, periods: (n,). A period is 0 where there is none.
        scales: (n,) how much of the safety value a unit of each state is worth.
    """

    nodes: list[Array]
    spacing: Array
    periods: Array
    scales: Array

    def depth(self, state: int, low: float, high: float) -> Array:
        """Return how far each node is inside an interval, the short way round; negative outside."""
        nodes, period = self.nodes[state], self.periods[state]
        if not period:
            return np.minimum(nodes - low, high - nodes)
        return (high - low) / 2 - np.abs((nodes - (low + high - period) / 2) % period - period / 2)

    def diagonal(self, states: tuple[int, ...]) -> float:
        """Return the length of a cell's diagonal across some states."""
        return math.hypot(*self.spacing[list(states)])


@dataclass(frozen=True)
class Box:
    """An interval for each of some states, by index. An obstacle may have a `radius` round it."""

    ranges: dict[int, Range]
    radius: float = 0.0

    @property
    def states(self) -> tuple[int, ...]:
        return tuple(sorted(self.ranges))

    @property
    def core(self) -> dict[int, Range]:
        """The ranges, by state, that `radius` is measured from."""
        return self.ranges

    def inside(self, mesh: Mesh) -> Array:
        """Return the margin by which each node is inside."""
        depths = (mesh.depth(c, *ends) * mesh.scales[c] for c, ends in self.ranges.items())
        return reduce(np.minimum, depths, np.array(math.inf))

    def outside(self, mesh: Mesh, grown: bool) -> Array:
        """Return the margin by which each node is clear of it.

        If it is `grown`, interpolating that never calls a state inside it safe. If not, it grows
        only as far as the solver would otherwise smooth it away. That holds for every kind.
        """
        ranges = {}
        for c, (low, high) in self.ranges.items():
            thickness = (high - low) / 2 + self.radius
            growth = mesh.spacing[c] if grown else max(mesh.spacing[c] - thickness, 0.0)
            ranges[c] = low - growth, high + growth
        if not self.radius:
            return -Box(ranges).inside(mesh)
        gaps = [-mesh.depth(c, *ends) for c, ends in ranges.items()]
        distance = np.sqrt(sum(np.maximum(gap, 0) ** 2 for gap in gaps))
        distance += np.minimum(reduce(np.maximum, gaps), 0)
        return (distance - self.radius) * mesh.scales[self.states[0]]


@dataclass(frozen=True)
class Disc:
    """The points within `radius` of `center` in some states, by index."""

    states: tuple[int, ...]
    center: tuple[float, ...]
    radius: float

    @property
    def core(self) -> dict[int, Range]:
        """The centre, as ranges of no width, that `radius` is measured from."""
        return {c: (centre, centre) for c, centre in zip(self.states, self.center, strict=True)}

    def outside(self, mesh: Mesh, grown: bool) -> Array:
        """Interpolating a distance r gives at most hypot(r, half a cell's diagonal)."""
        distance = np.sqrt(sum(mesh.depth(c, *ends) ** 2 for c, ends in self.core.items()))
        diagonal = mesh.diagonal(self.states)
        radius = max(math.hypot(self.radius, diagonal / 2 if grown else 0), diagonal)
        return (distance - radius) * mesh.scales[self.states[0]]


@dataclass(frozen=True, eq=False)
class Planar(ABC):
    """A shape in the plane of two states, and all within `radius` of it.

    Attributes:
        body: the robot's footprint, if that must stay off it and not only the robot's position.
            Then the body holds the play, and `radius` does not.
    """

    states: tuple[int, ...]
    radius: float
    body: Body | None = field(default=None, kw_only=True)

    @abstractmethod
    def signed_distance(self, points: Array) -> Array:
        """Return (N,) the distance from (N, 2) points to the shape, and negative inside.

        It may be too near zero, but never too far from it.
        """

    @abstractmethod
    def edges(self) -> Array:
        """Return (K, 2, 2) the two ends of each straight piece of its outline."""

    def outside(self, mesh: Mesh, grown: bool) -> Array:
        """Every point is within half a diagonal of a node, so no thin wall falls between nodes."""
        if self.body:
            return self._outside_with(self.body, mesh, grown) * mesh.scales[self.states[0]]
        x, y = np.broadcast_arrays(*(mesh.nodes[c] for c in self.states))
        distance = self.signed_distance(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
        half = mesh.diagonal(self.states) / 2
        radius = self.radius + half if grown else max(self.radius, half)
        return (distance - radius) * mesh.scales[self.states[0]]

    def _outside_with(self, body: Body, mesh: Mesh, grown: bool) -> Array:
        """The clearance changes by no more than any point of the footprint moves."""
        axes, spacing = [mesh.nodes[c].ravel() for c in body.states], mesh.spacing[[*body.states]]
        margin = self.radius + body.reach(body.play)
        if grown:
            margin += body.disc_error + mesh.diagonal(self.states) / 2 + body.reach(spacing / 2)
        clearance = body.clearance(self.signed_distance, axes, spacing[:2]) - margin
        others = [c for c in range(len(mesh.nodes)) if c not in body.states]
        return np.expand_dims(clearance.transpose(np.argsort(body.states)), others)


@dataclass(frozen=True, eq=False)
class Polygon(Planar):
    """(K, 2) corners in order. Where it crosses itself, all that it winds round is inside."""

    points: Array

    def signed_distance(self, points: Array) -> Array:
        """Map (N, 2) points to (N,) distances from the outline, negative inside."""
        distance, winding = np.full(len(points), np.inf), np.zeros(len(points), int)
        for start, end in zip(self.points, np.roll(self.points, -1, axis=0), strict=True):
            edge, offset = end - start, points - start
            along = np.clip(offset @ edge / max(edge @ edge, 1e-300), 0, 1)
            distance = np.minimum(distance, np.linalg.norm(offset - np.outer(along, edge), axis=1))
            left = edge[0] * offset[:, 1] - edge[1] * offset[:, 0]
            above_start, above_end = points[:, 1] >= start[1], points[:, 1] >= end[1]
            winding += above_start & ~above_end & (left > 0)
            winding -= above_end & ~above_start & (left < 0)
        return np.where(winding, -distance, distance)

    def edges(self) -> Array:
        return np.stack([self.points, np.roll(self.points, -1, axis=0)], axis=1)


@dataclass(frozen=True, eq=False)
class Map(Planar):
    """The blocked pixels of a map. One on a `topic` has no `occupancy` until that is read.

    Attributes:
        free_thresh: on a topic, the greatest occupancy from 0 to 1 that counts as free.
        file: its YAML file as the problem names it, unless it is on a topic.
        origin_yaw: `apply` or `ignore`. None, if the problem does not say, applies it too.
    """

    occupancy: Occupancy | None
    topic: str | None = None
    free_thresh: float = 0.0
    file: str | None = None
    origin_yaw: str | None = None

    def signed_distance(self, points: Array) -> Array:
        """Map (N, 2) points to (N,) distances from the blocked pixels, negative on them."""
        assert self.occupancy is not None, "`with_recorded_maps` comes first"
        return self.occupancy.signed_distance(points)

    def edges(self) -> Array:
        return self.occupancy.edges() if self.occupancy else np.zeros((0, 2, 2))


Obstacle = Box | Disc | Planar
