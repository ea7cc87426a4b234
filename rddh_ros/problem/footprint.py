"""The robot's outline, seen from above, in its own frame: x points ahead and y to the left."""

import json
import math
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.problem.document import Entry
from rddh_ros.support.arrays import Array

_MOST_CORNERS = 64


@dataclass(frozen=True, eq=False)
class Footprint:
    """All that lies within `radius` of a convex polygon. A round robot has a single corner.

    Attributes:
        corners: (K, 2) in anticlockwise order.
    """

    corners: Array
    radius: float = 0.0

    @property
    def arm(self) -> float:
        """The distance of the furthest corner from the robot's origin."""
        return float(np.hypot(*self.corners.T).max())

    @property
    def normals(self) -> Array:
        """(K, 2) the outward normal of the edge from each corner to the next; none for a circle."""
        edges = np.roll(self.corners, -1, axis=0) - self.corners
        edges = edges[edges.any(axis=1)]
        return edges[:, ::-1] * [1, -1] / np.hypot(*edges.T)[:, None]

    def support(self, directions: Array) -> Array:
        """Return (J,) how far it reaches along each of (J, 2) unit vectors."""
        return (directions @ self.corners.T).max(axis=1) + self.radius

    def outline(self, spacing: float) -> Array:
        """Return (P, 2) points on its edge, in order, that are at most `spacing` apart."""
        turn = np.linspace(0, math.tau, max(math.ceil(math.tau * self.radius / spacing), 1), False)
        circle = self.radius * np.column_stack([np.cos(turn), np.sin(turn)])
        corners = convex_hull((self.corners[:, None] + circle).reshape(-1, 2))
        edges = zip(corners, np.roll(corners, -1, axis=0), strict=True)
        return np.vstack(
            [
                np.linspace(a, b, max(math.ceil(math.dist(a, b) / spacing), 1), False)
                for a, b in edges
            ]
        )


def circle(radius: float) -> Footprint:
    """Return the footprint of a round robot that turns about its centre."""
    return Footprint(np.zeros((1, 2)), radius)


def read_footprint(entry: Entry, radius: float = 0.0) -> Footprint:
    """Parse a list of corners, or that list as text, as Nav2 has it. A dent in it is filled."""
    wanted = "the corners in metres, such as [[0.4, 0.3], [0.4, -0.3], [-0.4, -0.3], [-0.4, 0.3]]"
    if isinstance(entry.value, str):
        try:
            entry = replace(entry, value=json.loads(entry.value))
        except ValueError:
            entry.expected(wanted)
    corners = entry.items(wanted)
    if not 3 <= len(corners) <= _MOST_CORNERS:
        entry.fail(f"found {len(corners)} corner(s). Give from 3 to {_MOST_CORNERS}.")
    hull = convex_hull(
        np.array([[x.number() for x in each.items("[x, y]", 2)] for each in corners])
    )
    if len(hull) < 3:
        entry.fail(f"its corners lie on one line. Give {wanted}.")
    return Footprint(hull, radius)


def convex_hull(points: Array) -> Array:
    """Return the corners of the convex hull of (N, 2) points, anticlockwise.

    This is Andrew's monotone chain. Unlike SciPy's, it takes a single point or a line too.
    """

    def lower_chain(ordered: list[list[float]]) -> list[list[float]]:
        chain: list[list[float]] = []
        for x, y in ordered:
            while len(chain) > 1:
                (ax, ay), (bx, by) = chain[-2:]
                if (bx - ax) * (y - ay) > (by - ay) * (x - ax):
                    break
                chain.pop()
            chain.append([x, y])
        return chain[:-1]

    ordered = np.unique(points, axis=0).tolist()
    return np.array(lower_chain(ordered) + lower_chain(ordered[::-1]) or ordered)
