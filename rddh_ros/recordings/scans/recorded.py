"""The scans of a bag, and the facts about each scanner that a certificate keeps."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from rosbags.serde import SerdeError

from rddh_ros.errors import InputError, suggest
from rddh_ros.problem import State
from rddh_ros.problem.beams import Beams, MalformedScanError
from rddh_ros.problem.fields import MissingValueError
from rddh_ros.problem.scans import Mount, Scan, Scanner
from rddh_ros.recordings.bags.message_types import Decoder, decoder
from rddh_ros.recordings.bags.messages import Bag, absolute, header_frame, header_stamp
from rddh_ros.recordings.scans.messages import LASER_SCAN, POINT_CLOUD, beams_of
from rddh_ros.recordings.scans.mounts import DEFAULT_FRAME, Mounts
from rddh_ros.recordings.sources import Source, find_sources
from rddh_ros.recordings.transforms import TF_TYPES

_SURVEYED = 2000  # messages of tf, after which a mount that has been found is not looked for again


class RecordedScan(NamedTuple):
    """One message, with its receive time and its stamp in nanoseconds.

    Attributes:
        beams: what it measured; or else why it is unusable.
    """

    received: int
    stamp: int
    beams: Beams | str


@dataclass(frozen=True)
class ScanBag:
    """A bag with scans. `pose` is the state of the robot's x, whose messages name its frame."""

    source: Source
    pose: State
    renames: Mapping[str, str] | None = None

    def messages(self, topics: Sequence[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield the topic, receive time and message. One that is damaged is left out."""
        decoders: dict[int, Decoder] = {}
        for connection, time, data in Bag(self.source).messages(topics):
            if id(connection) not in decoders:
                decoders[id(connection)] = decoder(connection, self.source.kind == "ros1", ())
            with suppress(SerdeError):
                yield absolute(connection.topic), time, decoders[id(connection)](data)

    @property
    def types(self) -> dict[str, str]:
        """The message type of each topic."""
        bag = Bag(self.source)
        list(bag.messages(()))
        return bag.types

    def scanner(self, scan: Scan) -> Scanner | None:
        """Return the facts about a scan's scanner, or None if the bag has none of its messages.

        Raises:
            InputError: they are of another type, or tf does not say where the scanner is.
        """
        kind, where = self.types.get(scan.topic), f"{self.source.name}: {scan.topic}"
        if kind not in (None, LASER_SCAN, POINT_CLOUD):
            raise InputError(
                f"{where} is a {kind}. Give the topic of a LaserScan or a PointCloud2."
            )
        messages = [message for _, _, message in islice(self.messages([scan.topic]), 20)]
        if not (kind and messages):
            return None
        frame = header_frame(messages[0]).lstrip("/")
        robot = scan.frame or self._robot_frame()
        try:
            mount = scan.mount or self._mount(robot, frame)
        except MissingValueError as error:
            raise InputError(
                f"{where}: it is not known where the scanner is: {error}. Record /tf and "
                "/tf_static, or give the scan a `mount`."
            ) from None
        read = [_read(message, mount, scan) for message in messages]
        spacings = [beams.spacing for beams in read if isinstance(beams, Beams)]
        return Scanner(kind, frame, robot, mount, max(spacings, default=0.0))

    def scans(self, scan: Scan, mount: Mount) -> Iterator[RecordedScan]:
        """Yield each message of a scan's topic."""
        for _, received, message in self.messages([scan.topic]):
            yield RecordedScan(received, header_stamp(message), _read(message, mount, scan))

    def lead_of_stamps(self) -> int:
        """Return by how many nanoseconds the stamps of the pose are ahead of its receive times."""
        tf = [topic for topic in self.types if topic.endswith("/tf")]
        leads = []
        for _, time, message in islice(
            self.messages(tf if self.pose.tf else [self.pose.source]), 99
        ):
            stamped = message.transforms if hasattr(message, "transforms") else [message]
            leads += [header_stamp(each) - time for each in stamped if header_stamp(each)]
        return int(np.sort(leads)[len(leads) // 2]) if leads else 0

    def _robot_frame(self) -> str:
        if self.pose.tf:
            return self.pose.tf[1]
        _, _, first = next(self.messages([self.pose.source]), ("", 0, None))
        return getattr(first, "child_frame_id", "").lstrip("/") or DEFAULT_FRAME

    def _mount(self, robot: str, scanner: str) -> Mount:
        mounts = Mounts(self.renames)
        topics = [topic for topic, kind in self.types.items() if kind in TF_TYPES]
        for static in (True, False):
            chosen = [topic for topic in topics if topic.endswith("_static") == static]
            for count, (_, _, message) in enumerate(self.messages(chosen), 1):
                mounts.add(message, static)
                with suppress(MissingValueError):
                    if count % _SURVEYED == 0:
                        return mounts.of(robot, scanner)
        return mounts.of(robot, scanner)


def _read(message: Any, mount: Mount, scan: Scan) -> Beams | str:
    try:
        return beams_of(message, mount, scan.heights)
    except MalformedScanError as error:
        return str(error)


def scan_bags(
    recordings: Sequence[Any], pose: State, renames: Mapping[str, str] | None = None
) -> list[ScanBag]:
    """Return the bags among recordings that are given as for `certify`."""
    paths = [each for each in recordings if isinstance(each, str | os.PathLike)]
    sources = (source for path in paths for source in find_sources(path))
    return [ScanBag(each, pose, renames) for each in sources if each.kind in ("ros1", "ros2")]


def recorded_scanner(bags: Sequence[ScanBag], scan: Scan) -> Scanner | None:
    """Return the facts about a scanner from the first bag that has it, or None without one."""
    return next(filter(None, (bag.scanner(scan) for bag in bags if scan.topic)), None)


def why_not_recorded(bags: Sequence[ScanBag], topic: str) -> str:
    """Say that no bag has a topic of scans, and which ones the first has."""
    types = bags[0].types if bags else {}
    others = sorted(name for name, kind in types.items() if kind in (LASER_SCAN, POINT_CLOUD))
    return f"no recording has scans on {topic}. " + (
        suggest(topic, others) if others else "Record it."
    )
