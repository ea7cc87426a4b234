"""A scanner whose returns are obstacles, and its entry in a problem file."""

import math
from dataclasses import dataclass

import numpy as np

from rddh_ros.problem.document import Entry
from rddh_ros.problem.footprint import Footprint
from rddh_ros.problem.shapes import Polygon, Range
from rddh_ros.support.arrays import Array

DEFAULT_NOISE = 0.03  # metres
DEFAULT_TIMEOUT = 0.5  # seconds
DEFAULT_HEIGHTS = (0.05, 2.0)  # metres above the robot's frame
NO_STOP = (
    "a scan needs a command that by the bounds brings the robot to rest, and there is none. Give "
    "every state a `known` rate whose `within` vanishes at rest, as `rddh init --scan` does."
)
SCAN_KEYS = (
    "topic",
    "type",
    "states",
    "radius",
    "footprint",
    "noise",
    "speed",
    "missing",
    "timeout",
    "frame",
    "mount",
    "view",
    "heights",
    "exclude",
)


@dataclass(frozen=True)
class Mount:
    """Where a scanner is in the robot's frame, in metres and radians.

    Attributes:
        doubt: how far off the position may be, where two nodes publish different mounts.
    """

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0
    doubt: float = 0.0

    @property
    def rotation(self) -> Array:
        """(3, 3) turns a vector from the scanner's frame into the robot's."""
        cr, cp, cy = math.cos(self.roll), math.cos(self.pitch), math.cos(self.yaw)
        sr, sp, sy = math.sin(self.roll), math.sin(self.pitch), math.sin(self.yaw)
        return np.array(
            [
                [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
                [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
                [-sp, cp * sr, cp * cr],
            ]
        )


@dataclass(frozen=True)
class Scanner:
    """What the recordings show of a scanner.

    Attributes:
        type: of its messages.
        frame, robot_frame: its own frame in tf, and the one that `mount` is in.
        spacing: the angle between two of its beams.
    """

    type: str
    frame: str
    robot_frame: str
    mount: Mount
    spacing: float


@dataclass(frozen=True, eq=False)
class Exclusion:
    """Returns that are ignored: those in a `sector` of bearings, or else those in a `zone`.

    Attributes:
        zone: a polygon in the robot's frame.
        enabled: whether it applies from the start.
    """

    name: str
    sector: Range | None
    zone: Polygon | None
    enabled: bool


@dataclass(frozen=True, eq=False)
class Scan:
    """One source of live obstacles. docs/scans.md explains each key.

    Attributes:
        states: the indices of the robot's x, y and heading.
        noise: the greatest error of a range, in metres.
        speed: the greatest speed of an obstacle, in metres a second.
        missing_is_free: a beam that says nothing counts as clear.
        timeout: the age in seconds at which a scan is stale.
        frame: the robot's own frame in tf, or None for the one that its pose is of.
        mount: stands in for tf, if it is given.
        view: the bearings that the scanner sees, if it sends others too. A bearing is an angle
            at the scanner, from the robot's ahead.
        heights: the band of a point cloud that counts, in the robot's frame.
        type: of its messages, if the recordings do not tell.
    """

    topic: str
    states: tuple[int, ...]
    footprint: Footprint
    noise: float = DEFAULT_NOISE
    speed: float = 0.0
    missing_is_free: bool = True
    timeout: float = DEFAULT_TIMEOUT
    frame: str | None = None
    mount: Mount | None = None
    view: Range | None = None
    heights: Range = DEFAULT_HEIGHTS
    exclusions: tuple[Exclusion, ...] = ()
    type: str | None = None

    @property
    def name(self) -> str:
        """What messages call it."""
        return f"scan on {self.topic}" if self.topic else "scan"


def read_scan(keys: dict[str, Entry], states: tuple[int, ...], footprint: Footprint) -> Scan:
    """Parse the `SCAN_KEYS` of one source, whose pose and footprint have been read."""
    topic, frame = keys["topic"].optional_text(), keys["frame"].optional_text()
    exclusions = keys["exclude"].items("a list of sectors and zones") if keys["exclude"] else []
    return Scan(
        topic="/" + topic.lstrip("/") if topic else "",
        states=states,
        footprint=footprint,
        noise=keys["noise"].nonnegative("metres, 0 or more") if keys["noise"] else DEFAULT_NOISE,
        speed=keys["speed"].nonnegative("metres a second, 0 or more") if keys["speed"] else 0.0,
        missing_is_free=keys["missing"].choice(("free", "blocked")) == "free",
        timeout=keys["timeout"].positive("seconds, above 0")
        if keys["timeout"]
        else DEFAULT_TIMEOUT,
        frame=frame.lstrip("/") if frame else None,
        mount=_mount(keys["mount"]) if keys["mount"] else None,
        view=_sector(keys["view"]) if keys["view"] else None,
        heights=keys["heights"].interval(infinite=True) if keys["heights"] else DEFAULT_HEIGHTS,
        exclusions=tuple(_exclusion(entry) for entry in exclusions),
        type=keys["type"].optional_text(),
    )


def _mount(entry: Entry) -> Mount:
    wanted = "[x, y, yaw], or [x, y, z, roll, pitch, yaw], in metres and radians"
    numbers = [item.number() for item in entry.items(wanted)]
    if len(numbers) not in (3, 6):
        entry.fail(f"found a list of {len(numbers)}. Give {wanted}.")
    mount = Mount(*numbers) if len(numbers) == 6 else Mount(numbers[0], numbers[1], yaw=numbers[2])
    if max(abs(mount.roll), abs(mount.pitch), abs(mount.yaw)) > 6.3:
        entry.fail(f"an angle is over a full turn, so it seems to be in degrees. Give {wanted}.")
    return mount


def _sector(entry: Entry) -> Range:
    low, high = entry.interval()
    if high - low > 6.3 or max(-low, high) > 2 * math.tau:
        entry.fail("it is over a full turn, so it seems to be in degrees. Give radians.")
    return low, high


def _exclusion(entry: Entry) -> Exclusion:
    keys = entry.mapping(("name", "sector", "zone", "enabled"))
    name = keys["name"].text()
    if not (name.isidentifier() and name.isascii()):
        keys["name"].fail(
            "it names a service. Give letters, digits and underscores, a letter first."
        )
    if bool(keys["sector"]) == bool(keys["zone"]):
        entry.fail("an exclusion is one `sector` or one `zone`. Give exactly one.")
    enabled = keys["enabled"].flag() if keys["enabled"] else True
    if keys["sector"]:
        return Exclusion(name, _sector(keys["sector"]), None, enabled)
    corners = keys["zone"].items("a list of corners, each [x, y] in the robot's frame")
    if len(corners) < 3:
        keys["zone"].fail(f"found {len(corners)} corner(s). Give 3 or more.")
    points = np.array([[x.number() for x in corner.items("[x, y]", 2)] for corner in corners])
    return Exclusion(name, None, Polygon((0, 1), 0.0, points), enabled)
