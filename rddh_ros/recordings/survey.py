"""What a recording holds, for someone who is about to write a problem file."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from rddh_ros.errors import InputError
from rddh_ros.problem.fields import ANGLES, FieldPath, MissingValueError, field_names
from rddh_ros.recordings.bags.message_types import Decoder, Definitions, UnknownTypeError, decoder
from rddh_ros.recordings.bags.messages import Bag, absolute, header_frame, header_stamp
from rddh_ros.recordings.bags.tf_survey import LinkFacts, LinkTally
from rddh_ros.recordings.csv.series import Columns
from rddh_ros.recordings.csv.table import CsvTable
from rddh_ros.recordings.csv.times import parse_times, untimed_notes
from rddh_ros.recordings.oddities import time_oddities, value_oddities
from rddh_ros.recordings.sources import Source
from rddh_ros.recordings.transforms import TF_TYPES
from rddh_ros.recordings.ulog import read_topics
from rddh_ros.support.arrays import Array

_LONGEST_ARRAY = 32  # longer ones are scans, images or covariances
_ANGLE_PATHS = {angle: FieldPath(angle) for angle in ANGLES}


@dataclass(frozen=True)
class FieldFacts:
    """The least and greatest finite value of a numeric field, if it has any."""

    name: str
    min: float | None
    max: float | None


@dataclass(frozen=True)
class TopicFacts:
    """One topic, or a whole CSV file. `rate` is in hertz, and `frame` is its last header's."""

    name: str
    type: str
    count: int
    rate: float | None = None
    fields: list[FieldFacts] = field(default_factory=list)
    oddities: list[str] = field(default_factory=list)
    links: list[LinkFacts] = field(default_factory=list)
    frame: str = ""


@dataclass(frozen=True)
class Survey:
    """One recording."""

    name: str
    count: int
    seconds: float
    topics: list[TopicFacts]
    notes: list[str]


class _ArrayTally:
    """The extremes of a long array of floats, such as the ranges of a scan."""

    def __init__(self) -> None:
        self.extremes: list[float] = []
        self.length = self.count = self.finite = 0

    def add(self, values: Array) -> None:
        finite = values[np.isfinite(values)]
        if len(finite):
            seen = [*self.extremes, float(finite.min()), float(finite.max())]
            self.extremes = [min(seen), max(seen)]
        self.length = len(values)
        self.count, self.finite = self.count + len(values), self.finite + len(finite)

    def describe(self, path: str) -> str:
        lost = self.count - self.finite
        lacking = f"; {lost:,} of {self.count:,} are NaN or infinite" if lost else ""
        return f"{path}: {self.length:,} values each, read as {path}[0] or min({path}){lacking}"


class _Tally:
    def __init__(self) -> None:
        self.times, self.stamps = array("q"), array("q")
        self.values: dict[str, array[float]] = defaultdict(lambda: array("d"))  # time, value, ...
        self.trouble = self.frame = ""
        self.has_header = False
        self.links = LinkTally()
        self.arrays: dict[str, _ArrayTally] = defaultdict(_ArrayTally)

    def add(self, time: int, seconds: float, decode: Decoder, data: bytes) -> None:
        try:
            message = decode(data)
        except SerdeError:
            self.trouble = "some messages do not fit the definition of their type"
            self.stamps.append(0)
            return
        if message.__msgtype__ in TF_TYPES:
            self.links.add(time, message)
            return
        self.has_header = hasattr(message, "header")
        self.frame = header_frame(message)
        self.stamps.append(header_stamp(message))
        for path, value in _numbers(message, ""):
            if isinstance(value, np.ndarray):
                self.arrays[path].add(value)
            else:
                self.values[path].extend((seconds, value))


def survey(source: Source, definitions: Definitions = ()) -> Survey:
    """Read all of a recording."""
    if source.kind == "csv":
        return _survey_csv(source)
    if source.kind == "ulog":
        return _survey_ulog(source)
    bag, origin = Bag(source), None
    tallies: dict[str, _Tally] = defaultdict(_Tally)
    decoders: dict[tuple[str, str], Decoder | None] = {}
    for connection, time, data in bag.messages():
        origin = time if origin is None else origin
        tally, key = tallies[absolute(connection.topic)], (connection.topic, connection.msgtype)
        tally.times.append(time - origin)
        if key not in decoders:
            try:
                decoders[key] = decoder(connection, source.kind == "ros1", definitions)
            except UnknownTypeError as error:
                decoders[key], tally.trouble = None, str(error).rstrip(".")
        if decode := decoders[key]:
            tally.add(time, (time - origin) / 1e9, decode, data)

    topics = []
    for name, kind in sorted(bag.types.items()):
        tally = tallies[name]
        times, stamps = np.array(tally.times), np.array(tally.stamps)
        stamped = tally.has_header and len(stamps) == len(times)
        oddities = [tally.trouble] if tally.trouble else []
        if kind not in TF_TYPES:  # on tf, each link has a timing of its own
            oddities += time_oddities(times, stamps if stamped else None, origin or 0)
        columns = {path: np.array(pairs).reshape(-1, 2).T for path, pairs in tally.values.items()}
        topics.append(replace(_facts(name, kind, times, columns, oddities), frame=tally.frame))
        topics[-1].links.extend(tally.links.facts())
        for path, long in tally.arrays.items():
            topics[-1].fields.append(FieldFacts(path, *(long.extremes or (None, None))))
            topics[-1].oddities.append(long.describe(path))
    spans = [(min(tally.times), max(tally.times)) for tally in tallies.values() if tally.times]
    seconds = float(np.ptp(spans)) / 1e9 if spans else 0.0
    return Survey(source.name, sum(topic.count for topic in topics), seconds, topics, bag.notes)


def _facts(
    name: str, kind: str, times: Array, columns: dict[str, Array], oddities: list[str]
) -> TopicFacts:
    """`columns` holds a (2, N) array of seconds and values per field."""
    fields = []
    for path, (seconds, values) in columns.items():
        finite = values[np.isfinite(values)]
        extremes = (float(finite.min()), float(finite.max())) if len(finite) else (None, None)
        fields.append(FieldFacts(path, *extremes))
        is_rate = any(word in path for word in ("linear", "angular", "velocity"))
        found = value_oddities(seconds, values, may_wrap=not is_rate)
        oddities = oddities + [f"{path}: {oddity}" for oddity in found]
    steps = np.diff(times)
    rate = float(1e9 / steps[steps >= 0].mean()) if (steps > 0).any() else None
    return TopicFacts(name, kind, len(times), rate, fields, oddities)


def _numbers(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Yield each number in a message, or long array of floats, with its path in a problem file."""
    if isinstance(value, int | float | np.number):
        yield path, float(value)
        return
    names = field_names(value)
    for name in names:
        part, inner = getattr(value, name), f"{path}.{name}" if path else name
        if isinstance(part, list | np.ndarray):
            joints = getattr(value, "name", None)
            labels = (
                joints
                if isinstance(joints, list) and len(joints) == len(part)
                else range(len(part))
            )
            if "covariance" in name:
                continue
            if len(part) <= _LONGEST_ARRAY:
                for label, item in zip(labels, part, strict=True):
                    yield from _numbers(item, f"{inner}[{label}]")
            elif isinstance(part, np.ndarray) and part.dtype.kind == "f":
                yield inner, part
        elif name not in ("header", "layout", "stamp"):
            yield from _numbers(part, inner)
    if names == ["x", "y", "z", "w"]:
        for angle, reader in _ANGLE_PATHS.items():
            try:
                yield f"{path}.{angle}".lstrip("."), reader.read(value)
            except MissingValueError:
                yield f"{path}.{angle}".lstrip("."), np.nan


def survey_columns(columns: Mapping[str, Any]) -> Survey:
    """Name the columns of a table in memory, with their extremes."""
    arrays = {name: np.asarray(values, dtype=float) for name, values in columns.items()}
    fields = [FieldFacts(name, np.nanmin(each), np.nanmax(each)) for name, each in arrays.items()]
    count = max(map(len, arrays.values()), default=0)
    return Survey("the columns", count, 0.0, [TopicFacts("", "csv", count, None, fields)], [])


def _survey_ulog(source: Source) -> Survey:
    logged, topics, times = read_topics(source), [], []
    for name, (stamps, fields) in sorted(logged.topics.items()):
        columns = {path: np.array([stamps / 1e9, values]) for path, values in fields.items()}
        topics.append(_facts(name, "uORB", stamps, columns, []))
        times += [stamps.min(), stamps.max()]
    seconds = float(np.ptp(times)) / 1e9 if times else 0.0
    return Survey(source.name, sum(each.count for each in topics), seconds, topics, logged.unread)


def _survey_csv(source: Source) -> Survey:
    table = CsvTable(source.files[0], source.name)
    cells = table.columns(index for index, name in enumerate(table.header) if name)
    columns, count = Columns(source.name, table.header), len(table.lines)
    try:
        time = columns.time("auto")
        times, timed = parse_times(table, time, cells[time])
        oddities = untimed_notes(timed, lambda row: f"line {table.lines[row]}")
        times = times[timed] - times[timed][:1]
        if columns.find("run") is None:
            oddities += time_oddities(times, None, 0)
    except InputError as error:
        timed = np.ones(count, dtype=bool)
        times = np.zeros(count, dtype=int)
        oddities = [str(error).removeprefix(f"{source.name}: ")]
    numbers = {}
    for index, column in cells.items():
        try:
            values, present = (part[timed] for part in table.numbers(index, column))
        except InputError:
            continue  # text
        if present.any():
            numbers[table.header[index]] = np.array([times / 1e9, values])[:, present]
    topic = _facts(source.files[0].name, "csv", times, numbers, oddities)
    seconds = float(np.ptp(times)) / 1e9 if len(times) else 0.0
    return Survey(source.name, count, seconds, [topic], table.unread)
