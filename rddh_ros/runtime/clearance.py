"""Whether a move takes a footprint nearer to the fixed obstacles, judged on the shapes themselves.

The safety values cannot tell: a corner may pass through a post between two headings of the grid.
"""

import itertools
from dataclasses import replace

import numpy as np

from rddh_ros.certificate import GridCertificate
from rddh_ros.problem.body import Body, rotation
from rddh_ros.problem.regions import footprint_obstacles
from rddh_ros.proof.checker.base.walls import walls_of
from rddh_ros.proof.checker.sets import Constraint
from rddh_ros.support.arrays import Array

_ROUNDING = 1e-9  # metres


class Clearance:
    """The edges of the obstacles that a certificate's footprint keeps off.

    Attributes:
        others: all of the constraint but those obstacles.
    """

    def __init__(self, certificate: GridCertificate, body: Body) -> None:
        problem = certificate.problem
        self._body, self._shapes = body, footprint_obstacles(problem)
        edges = [each.edges() for each in self._shapes]
        radii = np.repeat([each.radius for each in self._shapes], [len(each) for each in edges])
        ends = np.concatenate(edges)
        has_length = np.ptp(ends, axis=1).any(axis=1)
        self._ends, self._radii = ends[has_length], radii[has_length]
        self._low = self._ends.min(axis=1) - self._radii[:, None]
        self._high = self._ends.max(axis=1) + self._radii[:, None]
        noise = np.array([problem.states[c].noise for c in body.states])
        self._least = body.reach(noise)
        self._margin = body.reach(noise + 2 * body.play)
        self._buried: tuple[list[float], bool] = [], False
        rest = tuple(each for each in problem.safety.obstacles if each not in self._shapes)
        problem = replace(problem, safety=replace(problem.safety, obstacles=rest))
        self.others = Constraint(problem, walls_of(problem), certificate.allowed_cells)

    def goes_no_nearer(self, stopped: Array, moved: Array, later: Array) -> bool | None:
        """Compare the (2, n) boxes after a stop, after a command, and after more of that command.

        The expected case counts while the noise leaves no doubt that the robot is clear: beside a
        wall, a long robot can make no move whose worst case is harmless. The robot may coast on
        by its play, so it must also be no nearer later.

        Returns:
            Whether the command takes the robot no nearer than the stop does. None if no edge is
            near, or if the robot's middle is inside an obstacle.
        """
        boxes = np.array([stopped, moved, later])[:, :, list(self._body.states)]
        poses = boxes.mean(axis=1)
        before, *after = self._gaps_at(poses)
        if min(before, *after) > 2 * self._margin or self._is_buried(poses[0]):
            return None
        if min(after) < before - _ROUNDING:
            return False
        if before > self._least:
            return True
        worst_at_stop, worst = (
            self._gaps_at(np.array([*itertools.product(*b.T)])) for b in boxes[:2]
        )
        return bool(worst.min() >= worst_at_stop.min() - _ROUNDING)

    def _is_buried(self, pose: Array) -> bool:
        """Whether the robot's middle is in an obstacle. The answer for the last pose is cached."""
        if self._buried[0] != pose.tolist():
            middle = pose[None, :2] + rotation(pose[2]) @ self._body.footprint.corners.mean(axis=0)
            inside = any(each.signed_distance(middle)[0] < 0 for each in self._shapes)
            self._buried = pose.tolist(), inside
        return self._buried[1]

    def _gaps_at(self, poses: Array) -> Array:
        """Return (N,) the least gap to an edge from (N, 3) poses, or minus the deepest overlap.

        A convex polygon and an edge are apart if they are so along a normal of either.
        """
        footprint, sides = self._body.footprint, self._body.sides
        reach, places = footprint.arm + 2 * self._margin, poses[:, :2]
        near = (self._low <= places.max(axis=0) + reach) & (self._high >= places.min(0) - reach)
        near = near[:, 0] & near[:, 1]
        turns = np.array([rotation(heading) for heading in poses[:, 2]])
        ends = (self._ends[near] - places[:, None, None]) @ turns[:, None]  # in the robot's frame
        beyond_side = ((ends @ sides[:, :2].T).min(axis=2) - sides[:, 2]).max(axis=2)
        normals = (ends[:, :, 1] - ends[:, :, 0])[..., ::-1] * [1, -1]
        normals /= np.linalg.norm(normals, axis=2, keepdims=True)
        heights = normals @ footprint.corners.T - (normals * ends[:, :, 0]).sum(2, keepdims=True)
        beyond_edge = np.maximum(heights.min(axis=2), -heights.max(axis=2))
        gaps = np.maximum(beyond_side, beyond_edge) - self._radii[near]
        return gaps.min(axis=1, initial=np.inf)
