"""Poses on the floor, each (x, y, heading), and points in their frames."""

import math

import numpy as np

from rddh_ros.support.arrays import Array

Pose2D = tuple[float, float, float]


def compose(outer: Pose2D, inner: Pose2D) -> Pose2D:
    """Return where `inner` is, if it is given in the frame of `outer`."""
    (x, y, heading), (ahead, left, turn) = outer, inner
    cos, sin = math.cos(heading), math.sin(heading)
    return x + cos * ahead - sin * left, y + sin * ahead + cos * left, heading + turn


def relative(frame: Pose2D, pose: Pose2D) -> Pose2D:
    """Return a pose in the frame of another. This undoes `compose`."""
    x = pose[0] - frame[0]
    y = pose[1] - frame[1]
    cos = math.cos(frame[2])
    sin = math.sin(frame[2])
    return cos * x + sin * y, cos * y - sin * x, math.remainder(pose[2] - frame[2], math.tau)


def placed(pose: Pose2D, points: Array) -> Array:
    """Return where (N, 2) points are, if they are given in the frame of a pose."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return points @ np.array([[cos, sin], [-sin, cos]]) + pose[:2]
