"""A bag to series."""

import math
from array import array
from contextlib import closing

import numpy as np
from rosbags.serde import SerdeError

from rddh_ros import limits
from rddh_ros.errors import InputError, suggest
from rddh_ros.problem.field_expressions import reader_of
from rddh_ros.problem.fields import FieldError, MissingValueError
from rddh_ros.recordings.bag import Bag, absolute, header_frame, header_stamp
from rddh_ros.recordings.message_types import (
    Decoder,
    UnknownTypeError,
    decoder,
    definition_digest,
    is_self_defined,
)
from rddh_ros.recordings.series import AbsentSignalError, Extract, Request, Series, Signal
from rddh_ros.recordings.sources import Source


class _Topic:
    """Collects the wanted numbers of one topic, and nothing else of its messages."""

    def __init__(self, name: str, signals: list[Signal]) -> None:
        self.name, self.signals = name, signals
        self.readers = [reader_of(signal.field or "").read for signal in signals]
        self.times, self.values = (
            array("q"),
            array("d"),
        )  # order, time and stamp; one value per signal
        self.frames: dict[str, None] = {}  # in the order first seen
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
        self.frames[header_frame(message)] = None
        for read in self.readers:
            try:
                self.values.append(read(message))
            except MissingValueError as error:
                self.trouble = str(error)
                self.values.append(math.nan)

    def series(self) -> dict[str, Series]:
        order, time, stamp = np.array(self.times).reshape(-1, 3).T
        columns = np.array(self.values).reshape(len(order), -1).T
        if not np.isfinite(columns).any(axis=1).all():
            raise FieldError(f"{self.trouble} Check the field.")
        return {
            signal.key: Series(self.name, order, time, stamp, values)
            for signal, values in zip(self.signals, columns, strict=True)
        }


def read_bag(source: Source, request: Request, partial: bool = False) -> Extract:
    """Extract the requested signals, or if `partial` those it has. Other topics are not decoded."""
    wanted: dict[str, list[Signal]] = {}
    for signal in request.signals:
        if signal.topic and signal.field:
            wanted.setdefault(absolute(signal.topic), []).append(signal)
        elif not partial:
            raise AbsentSignalError(
                f"{source.name}: to read {signal.name} from a bag, give {signal.key} a `topic` "
                "and a `field`. `rddh inspect` lists them."
            )

    bag, topics, name = Bag(source), {}, ""
    series: dict[str, Series] = {}
    digests = {}
    try:
        for name, signals in wanted.items():
            topics[name] = _Topic(name, signals)
        decoders: dict[int, tuple[object, Decoder, _Topic]] = {}  # by id, which files may reuse
        most = len(wanted) * limits.MAX_SAMPLES
        with closing(bag.messages(wanted)) as messages:
            for order, (connection, time, data) in enumerate(messages):
                known = decoders.get(connection.id)
                if known is None or known[0] is not connection:
                    name = absolute(connection.topic)
                    decode = decoder(connection, source.kind == "ros1", request.definitions)
                    known = decoders[connection.id] = connection, decode, topics[name]
                    if not is_self_defined(connection):
                        kind = connection.msgtype
                        digests[kind] = definition_digest(kind, request.definitions)
                _, decode, topic = known
                name = topic.name
                topic.add(order, time, decode, data)
                if order == most:
                    raise InputError(
                        f"{source.name}: it has over {order:,} messages to read. Split it."
                    )
        for name, topic in topics.items():
            if topic.times:
                series |= topic.series()
            elif not partial:
                raise _no_messages(bag, name)
    except (FieldError, UnknownTypeError) as error:
        raise InputError(f"{source.name}: {name}: {error}") from None
    measured = [absolute(signal.topic or "") for signal in request.states if signal.key in series]
    return Extract(
        series,
        "receive time",
        bag.notes,
        types={name: bag.types[name] for name, topic in topics.items() if topic.times},
        span=bag.span,
        unread=bag.unread,
        frames={name: list(topics[name].frames) for name in measured},
        definition_digests=digests,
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
