"""A bag to series."""

import math
from array import array
from collections.abc import Sequence
from contextlib import closing, suppress

import numpy as np
from rosbags.serde import SerdeError

from rddh_ros.errors import InputError, suggest
from rddh_ros.problem.field_expressions import reader_of
from rddh_ros.problem.fields import FieldError, MissingValueError
from rddh_ros.problem.model import tf_source
from rddh_ros.recordings.bags.message_types import (
    Decoder,
    UnknownTypeError,
    decoder,
    definition_digest,
    is_self_defined,
)
from rddh_ros.recordings.bags.messages import Bag, absolute, header_frame, header_stamp, link_of
from rddh_ros.recordings.bags.other_fields import OtherFields
from rddh_ros.recordings.bags.tf_series import Chains, tf_topic
from rddh_ros.recordings.series import AbsentSignalError, Extract, Request, Series, Signal
from rddh_ros.recordings.sources import Source
from rddh_ros.recordings.transforms import TF_TYPES
from rddh_ros.support import limits


class _Topic:
    """Collects the wanted numbers of one topic, and nothing else of its messages."""

    def __init__(self, name: str, signals: list[Signal], commands: Sequence[Signal]) -> None:
        self.name, self.signals = name, signals
        self.readers = [reader_of(signal.field or "").read for signal in signals]
        self.times, self.values = (
            array("q"),
            array("d"),
        )  # order, time and stamp; one value per signal
        self.frames: dict[str, None] = {}  # in the order first seen
        self._link_paths = [
            s.field for s in signals if s.field and s.field.startswith("transforms[")
        ]
        # Where states share the topic, it is a log of the robot rather than a command to it.
        is_command = all(signal in commands for signal in signals)
        self.others = OtherFields([s.field or "" for s in signals]) if is_command else None
        self.trouble = "every value is NaN or infinite."

    def add(self, order: int, time: int, decode: Decoder, data: bytes) -> None:
        try:
            message = decode(data)
        except SerdeError:
            self.trouble = "its messages do not fit the definition of their type."
            self.times.extend((order, time, 0))
            self.values.extend([math.nan] * len(self.readers))
            return
        self.times.fromlist([order, time, header_stamp(message)])
        self.frames[
            link_of(message, self._link_paths[0]) if self._link_paths else header_frame(message)
        ] = None
        for read in self.readers:
            try:
                self.values.append(read(message))
            except MissingValueError as error:
                self.trouble = str(error)
                self.values.append(math.nan)
        if self.others:
            self.others.add(message, self.values[-len(self.readers) :])

    def series(self) -> dict[str, Series]:
        links = [link for link in self.frames if link and self._link_paths]
        if len(links) > 1:
            raise FieldError(
                f"{self._link_paths[0]} is a mixture of the links {', '.join(links[:4])}. Give the "
                "state `tf: [parent, child]` and a `field` such as x, in place of its `topic`."
            )
        order, time, stamp = np.array(self.times).reshape(-1, 3).T
        columns = np.array(self.values).reshape(len(order), -1).T
        if not np.isfinite(columns).any(axis=1).all():
            raise FieldError(f"{self.trouble} Check the field.")
        return {
            signal.key: Series(self.name, order, time, stamp, values)
            for signal, values in zip(self.signals, columns, strict=True)
        }


class _Tf:
    """Stands in for a `_Topic` on `/tf` or `/tf_static`."""

    def __init__(self, name: str, chains: Chains) -> None:
        self.name, self.chains, self.heard = name, chains, False

    def add(self, order: int, time: int, decode: Decoder, data: bytes) -> None:
        with suppress(SerdeError):
            self.chains.add(order, time, decode(data), static=self.name.endswith("_static"))
            self.heard = True


def topics_to_read(source: Source, request: Request) -> list[str]:
    """Return the topics whose messages `Series.order` counts."""
    chained = [signal for signal in request.states if signal.tf]
    topics = [absolute(s.topic) for s in request.signals if s.topic and not s.tf]
    if chained:
        moving = tf_topic(chained[0].topic, Bag(source).topics(), source.name)
        topics += [moving, f"{moving}_static"]
    return topics


def read_bag(source: Source, request: Request, partial: bool = False) -> Extract:
    """Extract the requested signals from a bag. Other topics are not decoded.

    Args:
        source: the bag's files.
        request: the signals, by topic and field or by tf chain.
        partial: return those that the bag has, rather than raise for the others.

    Raises:
        InputError: the bag cannot be read, or lacks a signal.
    """
    wanted: dict[str, list[Signal]] = {}
    for signal in (each for each in request.signals if not each.tf):
        if signal.topic and signal.field:
            wanted.setdefault(absolute(signal.topic), []).append(signal)
        elif not partial:
            raise AbsentSignalError(
                f"{source.name}: to read {signal.name} from a bag, give {signal.key} a `topic` "
                "and a `field`. `rddh inspect` lists them."
            )
    chained = [s for s in request.states if s.tf]
    names = topics_to_read(source, request)
    chains = Chains(chained, request.renames)
    tf = [_Tf(name, chains) for name in names[-2:]] if chained else []

    bag, topics, name = Bag(source), {}, ""
    series: dict[str, Series] = {}
    digests = {}
    try:
        for name, signals in wanted.items():
            topics[name] = _Topic(name, signals, request.inputs)
        decoders: dict[
            int, tuple[object, Decoder, list[_Topic | _Tf]]
        ] = {}  # by id, which files may reuse
        most = len(names) * limits.MAX_SAMPLES
        with closing(bag.messages(names)) as messages:
            for order, (connection, time, data) in enumerate(messages):
                known = decoders.get(connection.id)
                if known is None or known[0] is not connection:
                    name, kind = absolute(connection.topic), connection.msgtype
                    takers: list[_Topic | _Tf] = [topics[name]] if name in topics else []
                    takers += [each for each in tf if each.name == name and kind in TF_TYPES]
                    decode = decoder(connection, source.kind == "ros1", request.definitions)
                    known = decoders[connection.id] = connection, decode, takers
                    if not is_self_defined(connection):
                        digests[kind] = definition_digest(kind, request.definitions)
                for taker in known[2]:
                    name = taker.name
                    taker.add(order, time, known[1], data)
                if order == most:
                    raise InputError(
                        f"{source.name}: it has over {order:,} messages to read. Split it."
                    )
        for name, topic in topics.items():
            if topic.times:
                series |= topic.series()
            elif not partial:
                raise _no_messages(bag, name)
        if tf and tf[0].heard:
            name = tf[0].name
            series |= chains.series()
        elif tf and not partial:
            raise _no_messages(bag, tf[0].name)
    except (FieldError, UnknownTypeError) as error:
        raise InputError(f"{source.name}: {name}: {error}") from None
    states = [signal for signal in request.states if signal.key in series]
    measured = [absolute(signal.topic or "") for signal in states if not signal.tf]
    return Extract(
        series,
        "receive time",
        [*bag.notes, *chains.notes.values()],
        types={name: bag.types[name] for name, topic in topics.items() if topic.times},
        span=bag.span,
        unread=bag.unread,
        frames={name: list(topics[name].frames) for name in measured}
        | {tf_source(signal.tf): [signal.tf[0]] for signal in states if signal.tf},
        other_fields={name: each.others.spans() for name, each in topics.items() if each.others},
        definition_digests=digests,
        lead_ins=chains.lead_ins,
        disputes=chains.disputes,
    )


def _no_messages(bag: Bag, topic: str) -> AbsentSignalError:
    damage = "".join(f" {note}" for note in bag.notes)
    if topic in bag.types:
        return AbsentSignalError(
            f"{bag.source.name}: {topic} has no messages. Leave this bag out.{damage}"
        )
    return AbsentSignalError(
        f"{bag.source.name}: no topic {topic}. {suggest(topic, bag.types)}{damage}"
    )
