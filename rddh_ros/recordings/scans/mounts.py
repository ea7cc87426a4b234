"""Where scanners are mounted, by the messages on `/tf` and `/tf_static`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rddh_ros.problem.fields import MissingValueError
from rddh_ros.problem.scans import Mount
from rddh_ros.recordings.transforms import Pose, Tree

DEFAULT_FRAME = "base_link"
_MOST_DOUBT = 0.15  # metres
_LEVER = 1.0  # metres: a doubt about an angle counts as what it does at this distance
_KEPT = 64  # poses of each link


class DisputedMountError(MissingValueError):
    """tf gives mounts of one scanner that are too far apart to allow for them all."""


class Mounts:
    """Follows tf. Where two nodes publish different mounts, it allows for both.

    A tf tree alone would give whichever came last, so the recent poses of each link are kept too.
    """

    def __init__(self, renames: Mapping[str, str] | None = None) -> None:
        self._tree = Tree(renames)
        self._recent: dict[str, list[tuple[str, Pose]]] = {}  # by child: its parents and poses
        self._found: dict[tuple[str, str], tuple[object, Mount]] = {}

    def add(self, message: Any, static: bool) -> None:
        """Take a message from `/tf`, or from `/tf_static`."""
        for parent, child, pose in self._tree.add(message, static):
            recent = self._recent.setdefault(child, [])
            recent.append((parent, pose))
            del recent[:-_KEPT]

    def of(self, robot: str, scanner: str) -> Mount:
        """Return the mount of a scanner's frame in the robot's.

        Raises:
            MissingValueError: tf has no chain between them, or its publishers differ too much.
        """
        frames = self._tree.frames_between(robot, scanner)
        known = [set(self._recent[frame]) for frame in frames]
        before, mount = self._found.get((robot, scanner), (None, None))
        if mount is None or before != known:
            mount = self._middle(robot, scanner, frames)
            self._found[robot, scanner] = known, mount
        return mount

    def _middle(self, robot: str, scanner: str, frames: list[str]) -> Mount:
        """Try each recent pose of each link in turn. Return the mount that is midway between."""
        latest = self._tree.pose(robot, scanner)
        poses = [latest]
        for frame in frames:
            for parent, pose in set(self._recent[frame]) - {self._recent[frame][-1]}:
                other = self._tree.pose(robot, parent).then(pose)
                poses.append(other.then(self._tree.pose(frame, scanner)))
        places = np.array([pose.translation for pose in poses])
        middle = (places.min(axis=0) + places.max(axis=0)) / 2
        alike = min(abs(float(np.dot(pose.rotation, latest.rotation))) for pose in poses)
        turn = 2 * math.acos(min(alike, 1.0)) if len(poses) > 1 else 0.0
        doubt = float(np.hypot(*(places - middle)[:, :2].T).max()) + _LEVER * turn
        if doubt > _MOST_DOUBT:
            raise DisputedMountError(
                f"tf gives mounts of {scanner} that are {doubt:.2g} m apart, so it moves, or two "
                "nodes publish it"
            )
        roll, pitch, yaw = (latest.read(angle) for angle in ("roll", "pitch", "yaw"))
        x, y, z = middle.tolist()
        return Mount(x, y, z, roll, pitch, yaw, doubt)
