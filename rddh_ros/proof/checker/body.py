"""The checker's part on a footprint: whether it is clear at every pose in a box.

Turn the robot by up to t from the middle of the box's headings. By Taylor's theorem, a corner then
moves along any direction by at most t times its lever, plus arm * t² / 2. The *lever* is the
corner's speed in that direction per radian, and the *arm* is the footprint's radius. So the
footprint stays in a convex polygon: its own sides and those of its bounding box, each moved outward
by that distance and by the box's spread of positions. The polygon is checked row by row of cells.
"""

import numpy as np

from rddh_ros.proof.checker.base.planar import Floor
from rddh_ros.support.arrays import HIGH, LOW, Array

_ROUNDING = 1e-9  # metres


def is_body_clear(floor: Floor, boxes: Array) -> Array:
    """Return (N,) whether the footprint is on clear cells, at every pose in (N, 2, n) boxes."""
    body, arm = floor.body, floor.body.footprint.arm
    poses = boxes[:, :, list(body.states)]
    half = (poses[:, HIGH] - poses[:, LOW]) / 2 + body.play
    turn = np.minimum(half[:, 2:], np.pi)
    heading = np.where(turn < np.pi, poses[:, :, 2], 0).mean(axis=1, keepdims=True)
    centre, half = poses[:, :, :2].mean(axis=1) - floor.origin, half[:, :2] + _ROUNDING

    def turned(vectors: Array, rows: Array | slice) -> Array:
        """Rotate K vectors from the robot's frame into the plane's, and return (2, N, K)."""
        x, y = vectors.T
        cosine = np.cos(heading[rows])
        sine = np.sin(heading[rows])
        return np.array([cosine * x - sine * y, sine * x + cosine * y])

    corners, curve = turned(body.footprint.corners, slice(None)), arm * turn**2 / 2
    swing = turn * np.abs(corners[::-1]) + curve
    low = centre - half - np.minimum((swing - corners).max(axis=2), arm).T
    high = centre + half + np.minimum((swing + corners).max(axis=2), arm).T
    size = np.array(floor.blocked_before.shape) - 1
    clear = ((low >= 0) & (high / floor.spacing < size)).all(axis=1)

    # Begin with all of a box's rows as one strip, and halve each strip that is not clear.
    owner = np.flatnonzero(clear)
    first, last = ((ends[owner, 1] / floor.spacing[1]).astype(int) for ends in (low, high))
    while len(owner):
        across, up = turned(body.sides[:, :2], owner)
        offsets = np.minimum(body.sides[:, 2] + turn[owner] * body.sides[:, 3] + curve[owner], arm)
        offsets += np.abs(across) * half[owner, :1] + np.abs(up) * half[owner, 1:]
        rows = np.where(up > 0, first[:, None], last[:, None] + 1)
        offsets -= up * (rows * floor.spacing[1] - centre[owner, 1:])
        ends = centre[owner, :1] + offsets / np.where(across == 0, 1, across)
        limits = low[owner, 0], high[owner, 0]
        left = np.clip(np.where(across < -1e-6, ends, -np.inf).max(axis=1), *limits)
        right = np.clip(np.where(across > 1e-6, ends, np.inf).min(axis=1), *limits)
        start, end = (left / floor.spacing[0]).astype(int), (right / floor.spacing[0]).astype(int)
        table = floor.blocked_before
        blocked = table[end + 1, last + 1] - table[start, last + 1]
        blocked = (left <= right) & (blocked > table[end + 1, first] - table[start, first])
        clear[owner[blocked & (first == last)]] = False
        owner, first, last = (each[blocked & clear[owner]] for each in (owner, first, last))
        middle = (first + last) // 2
        owner, first, last = np.tile(owner, 2), np.r_[first, middle + 1], np.r_[middle, last]
    return clear
