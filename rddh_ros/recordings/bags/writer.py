"""Writes ROS 2 bags without ROS."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Connection, Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from rddh_ros.errors import InputError
from rddh_ros.problem.fields import FieldPath
from rddh_ros.recordings.bags.message_types import ackermann_types
from rddh_ros.support.files import PathLike


@lru_cache(maxsize=1)
def standard_types() -> Typestore:
    """Return Jazzy's message types, and the Ackermann commands."""
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(ackermann_types())
    return store


def new_message(
    kind: str, numbers: dict[str, float] | None = None, stamp: int = 0, **fields: Any
) -> Any:
    """Return a standard message that is zero but for `fields`, a stamp, and numbers by path."""
    store = standard_types()
    defaults = {name: _zero(*description) for name, description in store.fielddefs[kind][1]}
    message: Any = store.types[kind](**(defaults | fields))
    if hasattr(message, "header"):
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    for path, number in (numbers or {}).items():
        FieldPath(path).write(message, number)
    return message


def _zero(kind: Nodetype, detail: Any) -> Any:
    if kind == Nodetype.NAME:
        return new_message(detail)
    if kind == Nodetype.BASE:
        return "" if detail[0] == "string" else 0
    item_kind, item = detail[0]
    count = detail[1] if kind == Nodetype.ARRAY else 0
    if item_kind == Nodetype.BASE and item[0] != "string":
        return np.zeros(count, dtype={"byte": "uint8", "char": "uint8"}.get(item[0], item[0]))
    return [_zero(item_kind, item) for _ in range(count)]


class BagWriter:
    """Takes messages from `new_message`."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[str, Connection] = {}

    def write(self, topic: str, time: int, message: Any) -> None:
        """Add a message that was received at `time`, in nanoseconds."""
        store, kind = standard_types(), message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(topic, kind, typestore=store)
        self._writer.write(self._connections[topic], time, store.serialize_cdr(message, kind))


@contextmanager
def write_bag(path: PathLike, storage: str = "mcap") -> Iterator[BagWriter]:
    """Open a bag that appears at `path` only once it is whole. `storage` may be sqlite3."""
    target = Path(path)
    if target.exists():
        raise InputError(f"{target}: it exists, and a bag is never overwritten. Choose a new name.")
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        draft.mkdir(parents=True)
        with Writer(
            draft / target.name, version=8, storage_plugin=StoragePlugin[storage.upper()]
        ) as writer:
            yield BagWriter(writer)
        (draft / target.name).rename(target)
    except OSError as error:
        raise InputError(
            f"{target}: cannot write it ({error.strerror}). Choose another path."
        ) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
