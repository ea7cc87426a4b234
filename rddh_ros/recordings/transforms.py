"""A pose from a chain of tf links, for rosbags' messages and rclpy's alike.

It gives what tf2 gives for `lookupTransform(parent, child, Time())`: the chain at the latest time
that all its moving links have reached, each interpolated to that time and none extrapolated. So a
link that is dated into the future, as AMCL's is, neither delays the pose nor postdates it.

As in tf2, a transform that is over ten seconds older than the latest of its link is dropped. tf2
starts again only when its node's clock goes back. A bag has no such clock, so here a link also
starts again when such transforms keep coming.
"""

import bisect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from types import SimpleNamespace
from typing import Any, NamedTuple

from rddh_ros.errors import suggest
from rddh_ros.problem.fields import ANGLES, FieldPath, MissingValueError
from rddh_ros.recordings.alternation import Alternation, describe_dispute

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_KEPT = 10 * 10**9  # nanoseconds of each link's past, as in tf2
_OLD_IN_A_ROW = 3  # transforms with rising stamps, after which a link has started again
_DENORMALISED = 0.01
_ANGLE_PATHS = {angle: FieldPath(angle) for angle in ANGLES}

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w


class Pose(NamedTuple):
    """Where a child frame is in its parent."""

    translation: Vector = (0.0, 0.0, 0.0)
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    def then(self, inner: "Pose") -> "Pose":
        """Return the pose of `inner`'s child, if its parent is this pose's child."""
        turned = _product(
            _product(self.rotation, (*inner.translation, 0.0)), _conjugate(self.rotation)
        )
        x, y, z = (a + b for a, b in zip(self.translation, turned, strict=False))
        return Pose((x, y, z), _product(self.rotation, inner.rotation))

    def inverse(self) -> "Pose":
        x, y, z = self.translation
        return Pose(rotation=_conjugate(self.rotation)).then(Pose((-x, -y, -z)))

    def toward(self, other: "Pose", share: float) -> "Pose":
        """Interpolate along a line, and along the shorter arc."""
        x, y, z = (
            a + share * (b - a) for a, b in zip(self.translation, other.translation, strict=True)
        )
        *axis, w = _product(_conjugate(self.rotation), other.rotation)
        sine = math.hypot(*axis)
        angle = share * math.atan2(sine, abs(w))
        i, j, k = (math.copysign(math.sin(angle), w) * part / (sine or 1.0) for part in axis)
        return Pose((x, y, z), _product(self.rotation, (i, j, k, math.cos(angle))))

    def read(self, name: str) -> float:
        """Return x, y, z, roll, pitch or yaw."""
        if name in ANGLES:
            return _ANGLE_PATHS[name].read(
                SimpleNamespace(**dict(zip("xyzw", self.rotation, strict=True)))
            )
        return self.translation["xyz".index(name)]


def _conjugate(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


def _product(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0],
        a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )


def pose_of(transform: Any) -> Pose | None:
    """Return the pose in a `geometry_msgs/Transform`, or None if tf2 would ignore it."""
    t, q = transform.translation, transform.rotation
    square = q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w
    if not (abs(square - 1) < _DENORMALISED and math.isfinite(t.x + t.y + t.z)):
        return None
    norm = math.sqrt(square)
    return Pose((t.x, t.y, t.z), (q.x / norm, q.y / norm, q.z / norm, q.w / norm))


class LinkAheadError(MissingValueError):
    """A link's first stamp, `begins`, is after the latest that another has reached, `reached`."""

    def __init__(self, link: str, begins: int, reached: int) -> None:
        super().__init__(
            f"the link {link} begins {(begins - reached) / 1e9:.3g} s after the latest of another "
            "link in the chain"
        )
        self.link, self.begins, self.reached = link, begins, reached


@dataclass
class _Link:
    """The poses of one frame in its parent, by stamp in nanoseconds.

    Attributes:
        too_old: the stamp and message number of each transform dropped since the last one kept.
        heard, restarted: the numbers of the messages that last added to it, and that began its
            present run.
    """

    parent: str
    child: str
    static: bool
    stamps: list[int] = field(default_factory=list)
    poses: list[Pose] = field(default_factory=list)
    too_old: list[tuple[int, int]] = field(default_factory=list)
    heard: int = 0
    restarted: int = 0
    alternation: Alternation = field(default_factory=Alternation)

    def __str__(self) -> str:
        return f"{self.parent} -> {self.child}"

    def add(self, stamp: int, pose: Pose, message: int) -> None:
        if self.stamps and stamp < self.stamps[-1] - _KEPT:
            rising = self.too_old and stamp > self.too_old[-1][0]
            self.too_old = [*(self.too_old if rising else []), (stamp, message)]
            if len(self.too_old) < _OLD_IN_A_ROW:
                return
            self.stamps, self.poses, self.restarted = [], [], self.too_old[0][1]
        self.too_old, self.heard = [], message
        self.alternation.add(stamp, pose)
        place = bisect.bisect_right(self.stamps, stamp)
        self.stamps.insert(place, stamp)
        self.poses.insert(place, pose)
        old = bisect.bisect_left(self.stamps, self.stamps[-1] - _KEPT)
        del self.stamps[:old], self.poses[:old]

    def at(self, stamp: int) -> Pose:
        if self.static:
            return self.poses[-1]
        later = bisect.bisect_right(self.stamps, stamp)
        if not later:
            raise LinkAheadError(str(self), self.stamps[0], stamp)
        before = self.stamps[later - 1]
        if before == stamp:
            return self.poses[later - 1]
        return self.poses[later - 1].toward(
            self.poses[later], (stamp - before) / (self.stamps[later] - before)
        )


def _refuse_earlier_run(moving: list[_Link]) -> None:
    """Once a link of a chain has started again, the others count only when they are heard anew."""
    newest = max(moving, key=lambda link: link.restarted)
    for link in moving:
        if link.heard < newest.restarted:
            raise MissingValueError(
                f"the link {link} is missing since the stamps of {newest} started again"
            )


def _joined(up: list[_Link], down: list[_Link], pose_at: Callable[[_Link], Pose]) -> Pose:
    """Return the pose across two chains that lead to a common ancestor."""
    above, below = (reduce(Pose.then, map(pose_at, links[::-1]), Pose()) for links in (up, down))
    return above.inverse().then(below) if up else below


class Lookup(NamedTuple):
    """A pose, its stamp in nanoseconds, and the link that is furthest behind."""

    pose: Pose
    stamp: int
    slowest: str


class Tree:
    """The links heard so far. Frames lose a leading slash, and then are renamed as asked."""

    def __init__(self, renames: Mapping[str, str] | None = None) -> None:
        self._renames = renames or {}
        self._links: dict[str, _Link] = {}  # by child
        self._messages = 0

    def name(self, frame: str) -> str:
        """Return a frame's name without a leading slash, and after any renaming."""
        bare = frame.lstrip("/")
        return self._renames.get(bare, bare)

    def add(self, message: Any, static: bool) -> list[tuple[str, str, Pose]]:
        """Take a message from `/tf` or `/tf_static`. Return each valid parent, child and pose."""
        self._messages += 1
        taken = []
        for each in message.transforms:
            parent, child = self.name(each.header.frame_id), self.name(each.child_frame_id)
            pose = pose_of(each.transform)
            stamp = each.header.stamp.sec * 10**9 + each.header.stamp.nanosec
            if pose is None or not parent or not child or parent == child:
                continue
            link = self._links.get(child)
            if link is None or static or link.static or link.parent != parent:
                link = self._links[child] = _Link(parent, child, static)
            link.add(stamp, pose, self._messages)
            taken.append((parent, child, pose))
        return taken

    def forget_motion(self) -> None:
        """Keep only the static links, which are not sent again."""
        self._links = {child: link for child, link in self._links.items() if link.static}

    def latest(self, parent: str, child: str) -> Lookup:
        """Return where `child` is in `parent`.

        Raises:
            MissingValueError: the chain is broken. It names the link or the frame.
        """
        up, down = self._chain(parent, child)
        moving = [link for link in up + down if not link.static]
        if not moving:
            raise MissingValueError(f"no link from {parent} to {child} moves")
        _refuse_earlier_run(moving)
        slowest = min(moving, key=lambda link: link.stamps[-1])
        stamp = slowest.stamps[-1]
        return Lookup(_joined(up, down, lambda link: link.at(stamp)), stamp, str(slowest))

    def pose(self, parent: str, child: str) -> Pose:
        """As `latest`, for a rigid chain: each link counts as it was last heard."""
        return _joined(*self._chain(parent, child), lambda link: link.poses[-1])

    def frames_between(self, parent: str, child: str) -> list[str]:
        """Return the child frame of each link in a chain. It raises as `latest` does."""
        up, down = self._chain(parent, child)
        return [link.child for link in up + down]

    def dispute(self, parent: str, child: str) -> str:
        """Say which link of an unbroken chain has two publishers, or return an empty string."""
        up, down = self._chain(parent, child)
        disputed = (link for link in up + down if link.alternation.found)
        return next((describe_dispute(str(link)) for link in disputed), "")

    def _chain(self, parent: str, child: str) -> tuple[list[_Link], list[_Link]]:
        """Return the links from each of two frames up to their nearest common ancestor."""
        up, down = self._to_root(self.name(parent)), self._to_root(self.name(child))
        roots = [
            links[-1].parent if links else self.name(end)
            for links, end in ((up, parent), (down, child))
        ]
        if roots[0] != roots[1]:
            raise MissingValueError(self._describe_break(*roots))
        while up and down and up[-1] is down[-1]:
            del up[-1], down[-1]
        return up, down

    def _to_root(self, frame: str) -> list[_Link]:
        links: list[_Link] = []
        while frame in self._links:
            if len(links) > len(self._links):
                raise MissingValueError(f"the link {self._links[frame]} is part of a loop")
            links.append(self._links[frame])
            frame = links[-1].parent
        return links

    def _describe_break(self, upper: str, lower: str) -> str:
        frames = sorted(
            {name for link in self._links.values() for name in (link.parent, link.child)}
        )
        text = f"the link {upper} -> {lower} is missing"
        unheard = [frame for frame in (upper, lower) if frame not in frames]
        if unheard and frames:
            return (
                f"{text}: no link has the frame {unheard[0]!r}. {suggest(unheard[0], frames)[:-1]}"
            )
        return text
