"""A footprint that turns with the robot's heading, and its clearance at the nodes of a grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rddh_ros.problem.footprint import Footprint
from rddh_ros.support.arrays import Array

_DISCS_PER_ARM = 12


@dataclass(frozen=True, eq=False)
class Body:
    """The polygon that must stay off the fixed obstacles. Any radius round it is theirs.

    Attributes:
        states: the indices of the robot's x, y and heading.
        play: (3,) that of those states.
    """

    states: tuple[int, ...]
    footprint: Footprint
    play: Array

    def reach(self, error: Array) -> float:
        """Return the most that any point of it moves, if the pose changes by a (3,) error."""
        return math.hypot(error[0], error[1]) + self.footprint.arm * float(error[2])

    @cached_property
    def sides(self) -> Array:
        """(K, 4) for each side: its outward normal, its offset along that, and its lever.

        The lever is the fastest that any corner moves along the normal, per radian of a turn.
        """
        corners, normals = self.footprint.corners, self.footprint.normals
        levers = np.abs(normals[:, ::-1] * [1, -1] @ corners.T).max(axis=1)
        return np.column_stack([normals, self.footprint.support(normals), levers])

    @property
    def disc_error(self) -> float:
        """How far a point of the polygon may be from the nearest of its `discs`."""
        return self.footprint.arm / _DISCS_PER_ARM / 2

    @cached_property
    def discs(self) -> Array:
        """(D, 3) the centres and radii of the corners, and of discs that fill the polygon.

        Each side is cut into equal pieces, and at the middle of each the largest inscribed disc
        touches it. The radius is concave along a side, so it is at least half of any other in that
        piece. The disc therefore holds the normal as deep as any point whose nearest side this is.
        """
        corners, normals, offsets = self.footprint.corners, self.sides[:, :2], self.sides[:, 2]
        found = [np.pad(corners, [(0, 0), (0, 1)])]
        for start, end, normal in zip(corners, np.roll(corners, -1, axis=0), normals, strict=True):
            count = math.ceil(math.dist(start, end) / (2 * self.disc_error))
            points = start + np.outer(np.arange(count) + 0.5, end - start) / count
            closing = 1 - normals @ normal
            others = closing > 1e-9
            radii = ((offsets - points @ normals.T)[:, others] / closing[others]).min(axis=1)
            found.append(np.column_stack([points - np.outer(radii, normal), radii]))
        return np.unique(np.vstack(found).round(9), axis=0)

    def clearance(
        self, distance: Callable[[Array], Array], axes: Sequence[Array], spacing: Array
    ) -> Array:
        """Return (X, Y, H) about the distance from the polygon to a shape; negative if they meet.

        It is too high by at most `disc_error` and half a cell's diagonal.

        Args:
            distance: maps (N, 2) points to their signed distances from the shape.
            axes: the nodes along x, y and the heading.
            spacing: (2,) between those of x and y.
        """
        size = np.array([len(axes[0]), len(axes[1])])
        rim = np.ceil(self.footprint.arm / spacing).astype(int) + 1
        places = (np.indices(size + 2 * rim).reshape(2, -1).T - rim) * spacing
        field = distance(places + np.array([axes[0][0], axes[1][0]]))
        field = field.reshape(size + 2 * rim).astype(np.float32)
        least = np.full((len(axes[2]), *size), np.inf, np.float32)
        for plane, heading in zip(least, axes[2], strict=True):
            # A disc's centre is at the same offset from every node, so the field is just shifted.
            nodes, shares = np.divmod(self.discs[:, :2] @ rotation(heading).T / spacing + rim, 1)
            for (i, j), (s, t), radius in zip(
                nodes.astype(int), shares.tolist(), self.discs[:, 2].tolist(), strict=True
            ):
                part = field[i : i + size[0] + 1, j : j + size[1] + 1]
                part = (1 - s) * part[:-1] + s * part[1:]
                np.minimum(plane, (1 - t) * part[:, :-1] + t * part[:, 1:] - radius, out=plane)
        return np.moveaxis(least, 0, -1)


def rotation(heading: float) -> Array:
    """Return the (2, 2) matrix that turns the robot's frame into the plane's."""
    cosine, sine = math.cos(heading), math.sin(heading)
    return np.array([[cosine, -sine], [sine, cosine]])
