"""Decoders for the types in a bag.

Each type is parsed by itself, so an unrelated definition that does not parse does no harm.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection, MessageDefinitionFormat, Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from rddh_ros.errors import InputError
from rddh_ros.support.files import PathLike, read_text

Decoder = Callable[[bytes], Any]
Definitions = tuple[tuple[str, str], ...]  # a type's name, and the text of its .msg file

_LARGEST_MSG = 10**6
_DRIVE_FIELDS = ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
_ACKERMANN = {  # the one common command that rosbags does not know
    "ackermann_msgs/msg/AckermannDrive": "".join(f"float32 {name}\n" for name in _DRIVE_FIELDS),
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive\n",
}


class UnknownTypeError(InputError):
    """A type has no definition that can be used."""


def load_definitions(paths: Sequence[PathLike]) -> Definitions:
    """Read `.msg` files, or folders of them. `package/msg/Name.msg` defines `package/msg/Name`."""
    definitions = []
    for given in map(Path, paths):
        files = sorted(given.rglob("*.msg")) if given.is_dir() else [given]
        if not files:
            raise InputError(
                f"{given}: no .msg file in here. Give the package that defines the type."
            )
        for file in files:
            folder = file.resolve().parent
            package = folder.parent.name if folder.name == "msg" else folder.name
            definitions.append((f"{package}/msg/{file.stem}", read_text(file, _LARGEST_MSG)))
    return tuple(definitions)


def is_self_defined(connection: Connection) -> bool:
    """Whether the bag holds the definition of a connection's type."""
    return connection.msgdef.format != MessageDefinitionFormat.NONE and bool(connection.msgdef.data)


def definition_digest(name: str, definitions: Definitions) -> str:
    """Return a hash of what now defines a type that its bag does not, nested types included."""
    return hashlib.sha256(repr(_resolve(name, definitions)).encode()).hexdigest()


def decoder(connection: Connection, ros1: bool, definitions: Definitions) -> Decoder:
    """Return a function from a connection's raw data to messages."""
    name, embedded = connection.msgtype, connection.msgdef
    try:
        if is_self_defined(connection):
            store = _from_bag(name, embedded.data, embedded.format)
        else:
            store = _from_outside(name, definitions)
        store.get_msgdef(name)
    except UnknownTypeError:
        raise
    except Exception:  # the parsers and the code generator fail in several ways
        raise UnknownTypeError(
            f"the definition of {name} does not parse. Use another topic, or correct its .msg file."
        ) from None
    deserialize = store.deserialize_ros1 if ros1 else store.deserialize_cdr
    return lambda data: deserialize(data, name)


@lru_cache(maxsize=64)
def _from_bag(name: str, text: str, form: MessageDefinitionFormat) -> Typestore:
    store = get_typestore(Stores.EMPTY)
    if form == MessageDefinitionFormat.MSG:
        store.register(get_types_from_msg(text, name))
    else:
        for section in filter(str.strip, text.split("=" * 80 + "\n")):
            idl = section.partition("\n")[2] if section.startswith("IDL: ") else section
            store.register(get_types_from_idl(idl))
    return store


def ackermann_types() -> dict[str, Any]:
    """Return the parsed definitions of the Ackermann commands."""
    return {name: _parse(name, text) for name, text in _ACKERMANN.items()}


@lru_cache(maxsize=1)
def _standard_types() -> dict[str, Any]:
    """Bags without definitions predate Iron, so Humble's versions take precedence."""
    return {
        **get_typestore(Stores.ROS2_JAZZY).fielddefs,
        **get_typestore(Stores.ROS2_HUMBLE).fielddefs,
        **ackermann_types(),
    }


_STORES: dict[str, Typestore] = {}  # by digest, so that a corrected file takes effect at once


def _from_outside(name: str, definitions: Definitions) -> Typestore:
    digest = definition_digest(name, definitions)
    if digest not in _STORES:
        store = get_typestore(Stores.EMPTY)
        store.register(_resolve(name, definitions))
        _STORES[digest] = store
    return _STORES[digest]


def _resolve(name: str, definitions: Definitions) -> dict[str, Any]:
    """Return the parsed definitions of a type and of all that it holds."""
    types: dict[str, Any] = {}
    wanted = [name]
    while wanted:
        current = wanted.pop()
        if current not in types:
            types[current] = _find(current, dict(definitions))
            wanted += _nested(types[current][1])
    return types


@lru_cache(maxsize=256)
def _parse(name: str, text: str) -> Any:
    return get_types_from_msg(text, name)[name]


def _find(name: str, given: dict[str, str]) -> Any:
    if name in given:
        return _parse(name, given[name])
    if name in _standard_types():
        return _standard_types()[name]
    # A lone file, or a package in a folder of another name, is known by its own name only.
    texts = [text for other, text in given.items() if Path(other).name == Path(name).name]
    if len(texts) != 1:
        ament_path = os.environ.get("AMENT_PREFIX_PATH", "")
        prefixes = [*filter(None, ament_path.split(os.pathsep)), sys.prefix]
        files = (Path(prefix, "share", f"{name}.msg") for prefix in prefixes)
        texts = [read_text(file, _LARGEST_MSG) for file in files if file.is_file()]
    if not texts:
        raise UnknownTypeError(
            f"the bag does not define the type {name}. Source the workspace that has its "
            "package, or give its .msg files with --msg-path."
        )
    return _parse(name, texts[0])


def _nested(fields: list[tuple[str, Any]]) -> Iterator[str]:
    for _, (kind, detail) in fields:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind == Nodetype.NAME:
            yield detail
