"""The messages of a bag, file by file.

`metadata.yaml` is only compared with the storage files, never trusted: it is often missing, or
wrong in ways that would make rosbags yield nothing.
"""

import re
from collections.abc import Collection, Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection

from rddh_ros.errors import InputError
from rddh_ros.recordings.bags.repair import CUT_OFF, decompress_message, readable
from rddh_ros.recordings.sources import Source

_REPAIRS = {
    ".bag": "Repair a copy with `rosbag reindex`.",
    ".mcap": "Repair it with `mcap recover FILE -o NEW.mcap`.",
    ".db3": "Copy it again, or leave it out.",
}


class Bag:
    """A ROS 1 or ROS 2 bag. The attributes fill as `messages` is run through.

    Attributes:
        types: the message type of each topic.
        notes: what was repaired, or is odd.
        unread: the parts that are lost, one sentence each.
        span: the first and last receive time on any topic, in nanoseconds.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self.types: dict[str, str] = {}
        self.notes: list[str] = []
        self.unread: list[str] = []
        self.span: tuple[int, int] | None = None

    def messages(
        self, topics: Collection[str] | None = None
    ) -> Generator[tuple[Connection, int, bytes], None, None]:
        """Yield the connection, receive time and data of each message on some topics, or on all.

        Topics match with or without their leading slash.
        """
        count, failures = 0, []
        wanted = None if topics is None else {absolute(topic) for topic in topics}
        for file in self.source.files:
            try:
                with self._open(file) as reader:
                    count += sum(connection.msgcount for connection in reader.connections)
                    self._extend_span(reader)
                    yield from self._read(reader, file, wanted)
            except InputError as error:
                failures.append(error)
                self._lose(f"{file.name} cannot be opened and is left out. {_repair(file)}")
        if len(failures) == len(self.source.files):
            raise failures[0]
        self._compare_metadata(count)

    def topics(self) -> list[str]:
        """Return the topics, without reading any message."""
        other = Bag(self.source)
        list(other.messages(()))
        return list(other.types)

    @contextmanager
    def _open(self, file: Path) -> Iterator[Any]:
        with ExitStack() as stack:
            try:
                if self.source.kind == "ros1":
                    reader: Any = stack.enter_context(rosbag1.Reader(file))
                else:
                    try:
                        reader = self._open_ros2(file, stack, damaged=False)
                    except Exception:
                        reader = self._open_ros2(file, stack, damaged=True)
            except Exception as error:  # a damaged file can fail anywhere in rosbags, in any way
                cause = str(error.__cause__ or error).rstrip(".") or "it ends early"
                cause = "it is no bag, or is damaged" if "storage." in cause else cause
                raise InputError(f"{file}: cannot open it ({cause}). {_repair(file)}") from None
            yield reader

    def _open_ros2(self, file: Path, stack: ExitStack, damaged: bool) -> Any:
        path, cut_off = readable(file, Path(stack.enter_context(TemporaryDirectory())), damaged)
        reader = stack.enter_context(rosbag2.Reader(path))
        if cut_off and not reader.message_count:
            raise ValueError("it is cut off before its first whole message")
        if cut_off:
            self._lose(f"{file.name} {CUT_OFF}.")
        return reader

    def _lose(self, sentence: str) -> None:
        self.notes.append(sentence)
        self.unread.append(sentence)

    def _extend_span(self, reader: Any) -> None:
        if reader.message_count and 0 < reader.start_time < reader.end_time:
            times = (reader.start_time, reader.end_time - 1, *(self.span or ()))
            self.span = min(times), max(times)

    def _read(
        self, reader: Any, file: Path, wanted: set[str] | None
    ) -> Iterator[tuple[Connection, int, bytes]]:
        self.types |= {absolute(c.topic): c.msgtype for c in reader.connections}
        connections = [
            c for c in reader.connections if wanted is None or absolute(c.topic) in wanted
        ]
        if not connections:  # to rosbags, no connections means all of them
            return
        try:
            if self.source.kind == "ros1":
                yield from reader.messages(connections)
                return
            # Without an index, `messages` gives up at the first message out of order.
            unindexed = getattr(reader.storage, "chunks", None) == []
            read = reader.storage.messages_scan if unindexed else reader.messages
            for connection, time, data in read(connections):
                yield connection, time, decompress_message(data)
        except Exception:
            self._lose(f"{file.name} is damaged, and was read up to there. {_repair(file)}")

    def _compare_metadata(self, count: int) -> None:
        if self.source.metadata is None:
            return
        try:
            text = self.source.metadata.read_text(errors="replace")
            loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
            information = yaml.load(text, loader)["rosbag2_bagfile_information"]
            listed = {
                Path(path).name.removesuffix(".zstd") for path in information["relative_file_paths"]
            }
            stated = int(information["message_count"])
        except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
            self.notes.append(
                "metadata.yaml cannot be read; the storage files were read without it."
            )
            return
        missing = listed - {file.name.removesuffix(".zstd") for file in self.source.files}
        if missing:
            self._lose(f"metadata.yaml lists missing files: {', '.join(sorted(missing))}.")
        elif stated != count:
            report = self._lose if stated > count else self.notes.append
            report(f"metadata.yaml counts {stated:,} messages, but the files hold {count:,}.")


def absolute(topic: str) -> str:
    """Return a topic's name with its leading slash."""
    return "/" + topic.lstrip("/")


def header_stamp(message: Any) -> int:
    """Return a message's stamp in nanoseconds, or 0 if it has none."""
    try:
        stamp = message.header.stamp
        return stamp.sec * 1_000_000_000 + stamp.nanosec
    except AttributeError:
        return 0


def header_frame(message: Any) -> str:
    """Return a message's `frame_id`, or an empty string if it has none."""
    try:
        return message.header.frame_id
    except AttributeError:
        return ""


def link_of(message: Any, field: str) -> str:
    """Return "parent -> child" for a path into a tf message's transforms, or else nothing."""
    index = re.match(r"transforms\[(\d+)\]", field)
    if not index or int(index[1]) >= len(getattr(message, "transforms", ())):
        return ""
    link = message.transforms[int(index[1])]
    if not hasattr(link, "child_frame_id"):
        return ""
    return f"{link.header.frame_id.lstrip('/')} -> {link.child_frame_id.lstrip('/')}"


def _repair(file: Path) -> str:
    suffix = next((suffix for suffix in file.suffixes[::-1] if suffix in _REPAIRS), None)
    return _REPAIRS[suffix] if suffix else "Check that it is a whole bag."
