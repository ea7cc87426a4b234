"""An occupancy map, and the distance from any point to its blocked pixels."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rddh_ros.support.arrays import Array

_NEAREST = 4  # pixels that are measured exactly


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Square pixels in the plane.

    Attributes:
        blocked: (rows, columns). Row 0 is the bottom one, as in an `OccupancyGrid`.
        resolution: the side of a pixel.
        origin: the x, y and yaw of the lower left corner.
        is_mask: the plane beyond the image is free, as for a keep-out mask, and not blocked.
        frame: the `frame_id`, if the map came from a recording.
        warnings: the greys of its image that may not mean what their author meant.
    """

    blocked: Array
    resolution: float
    origin: tuple[float, float, float]
    is_mask: bool = False
    frame: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def yaw(self) -> float:
        """By how much the origin turns the image, within half a turn. Mere rounding gives 0."""
        return round(math.remainder(self.origin[2], math.tau), 6)

    def placed(self, origin_yaw: str | None) -> "Occupancy":
        """Return the pixels as a map's `origin_yaw` places them. Only `ignore` changes them."""
        return replace(self, origin=(*self.origin[:2], 0.0)) if origin_yaw == "ignore" else self

    def to_pixels(self, points: Array) -> Array:
        """Return (..., 2) points as the column and row, counted in pixels from the corner."""
        return (points - self.origin[:2]) @ self._rotation / self.resolution

    def to_plane(self, pixels: Array) -> Array:
        """Map (N, 2) positions in pixels to (N, 2) positions in the map's frame."""
        return pixels * self.resolution @ self._rotation.T + self.origin[:2]

    @property
    def _rotation(self) -> Array:
        cosine, sine = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cosine, -sine], [sine, cosine]])

    def free_bounds(self) -> Array:
        """Return (2, 2) the least and the greatest x and y of the free pixels."""
        corners = np.argwhere(~self.blocked)[:, ::-1]
        points = np.vstack([self.to_plane(corners + step) for step in np.ndindex(2, 2)])
        return np.array([points.min(axis=0), points.max(axis=0)])

    def corners(self) -> Array:
        """Return (4, 2) the image's corners in the plane."""
        return self.to_plane(np.array(list(np.ndindex(2, 2))) * self.blocked.shape[::-1])

    def overlaps(self, other: "Occupancy") -> bool:
        """Whether the boxes round two images meet."""
        ours, theirs = self.corners(), other.corners()
        return bool(
            (np.maximum(ours.min(0), theirs.min(0)) < np.minimum(ours.max(0), theirs.max(0))).all()
        )

    def edges(self) -> Array:
        """Return (K, 2, 2) the straight pieces of the border between free and blocked pixels."""
        pieces = []
        for framed, order in ((self._framed, [0, 1]), (self._framed.T, [1, 0])):
            border = np.diff(framed, axis=0)  # between each row and the next
            ends = np.argwhere(np.diff(border, axis=1, prepend=False, append=False))
            pieces.append((ends[:, ::-1] - [1, 0])[:, order].reshape(-1, 2, 2))
        return self.to_plane(np.concatenate(pieces))

    def signed_distance(self, points: Array) -> Array:
        """Return (N,) the distance to the nearest blocked pixel, or minus that to a free one.

        It is exact, or else a little too near zero.
        """
        pixels = self.to_pixels(points) + 1
        column, row = (
            np.clip(np.floor(pixels), 0, np.array(self._framed.shape[::-1]) - 1).astype(int).T
        )
        inside, distance = self._framed[row, column], np.empty(len(points))
        for side, sign in ((False, 1), (True, -1)):
            distance[inside == side] = sign * self._distance(
                self._shores[side], pixels[inside == side]
            )
        return self.resolution * distance

    @cached_property
    def _framed(self) -> Array:
        """The pixels, in a frame that stands for all that is beyond the image."""
        return np.pad(self.blocked, 1, constant_values=not self.is_mask)

    @cached_property
    def _shores(self) -> dict[bool, Any]:
        """For a free point, and a blocked one: a tree of the other kind's pixels along the edge."""
        from scipy.ndimage import binary_dilation  # slow to import, and seldom needed
        from scipy.spatial import KDTree

        trees = {}
        for side in (False, True):
            own = self._framed == side
            trees[side] = KDTree(np.argwhere(binary_dilation(own) & ~own)[:, ::-1] + 0.5)
        return trees

    def _distance(self, tree: Any, pixels: Array) -> Array:
        """No further pixel can be nearer than the last one's centre, less half a diagonal."""
        count = min(_NEAREST, tree.n)
        if not count or not len(pixels):
            return np.full(len(pixels), 1e9)
        to_centres, nearest = tree.query(pixels, list(range(1, count + 1)))
        gaps = np.maximum(np.abs(tree.data[nearest] - pixels[:, None]) - 0.5, 0)
        others = np.maximum(to_centres[:, -1] - math.sqrt(0.5), 0) if count < tree.n else np.inf
        return np.minimum(np.linalg.norm(gaps, axis=2).min(axis=1), others)
