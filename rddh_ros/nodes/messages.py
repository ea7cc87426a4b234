"""Installed message types, handled by name and by field path."""

import math
import re
from array import array
from collections.abc import Collection
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.problem.fields import FieldError, FieldPath, field_names

_SHAPE_FIELDS = ("header", "layout", "name", "joint_names", "time_from_start")
_POSITIONS = ("position", "positions")
_FLOATS = re.compile(r"(sequence<)?(double|float)\b")


def message_class(name: str) -> Any:
    """Return the class for `package/msg/Name` or `package/Name`."""
    match = re.fullmatch(r"([a-z]\w*)(?:/msg)?/([A-Z]\w*)", name)
    try:
        if match:
            return getattr(import_module(f"{match[1]}.msg"), match[2])
    except (ImportError, AttributeError):
        pass
    raise InputError(
        f"the message type {name!r} is not installed. Source the workspace that has it, or write "
        "`type` like nav_msgs/msg/Odometry."
    )


@lru_cache(maxsize=256)
def _fields(kind: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the fields that hold floats, and those that hold messages."""
    types = {k: v for k, v in kind.get_fields_and_field_types().items() if k != "header"}
    return (
        tuple(name for name, text in types.items() if _FLOATS.match(text)),
        tuple(name for name, text in types.items() if "/" in text),
    )


def is_finite(message: Any) -> bool:
    """Whether no field holds NaN or infinity."""
    floats, nested = _fields(message.__class__)
    for name in floats:
        value = getattr(message, name)
        if not (
            math.isfinite(value) if isinstance(value, float | int) else np.isfinite(value).all()
        ):
            return False
    for name in nested:
        value = getattr(message, name)
        if not (all(map(is_finite, value)) if isinstance(value, list) else is_finite(value)):
            return False
    return True


def zeroed(message: Any, commanded: Collection[str] = ()) -> Any:
    """Return a message of the same shape, with the same frame and names, that is all zeros.

    Joint positions that are not `commanded` are left out, since zeros would send the joints there.
    """
    zero = type(message)()
    for name in message.get_fields_and_field_types():
        value = getattr(message, name)
        if name in _SHAPE_FIELDS:
            setattr(zero, name, value)
        elif isinstance(value, array):
            getattr(zero, name).extend(
                [0] * len(value) * (name in commanded or name not in _POSITIONS)
            )
        elif isinstance(value, float):
            setattr(zero, name, 0.0)
        elif name in _fields(message.__class__)[1]:
            parts = [
                zeroed(each, commanded) for each in (value if isinstance(value, list) else [value])
            ]
            setattr(zero, name, parts if isinstance(value, list) else parts[0])
    if hasattr(zero, "w") and hasattr(zero, "x"):
        zero.w = 1.0  # a quaternion's nothing
    return zero


def make_room(message: Any, path: FieldPath) -> None:
    """Lengthen arrays, and add names, until a path exists. It must end in a float."""
    parent, kind = message, ""
    for name, key in path.parts:
        kind = parent.get_fields_and_field_types().get(name, "") if field_names(parent) else ""
        if not kind or (key is not None and not kind.endswith((">", "]"))):
            path.read(message)  # says what is wrong, unless the path ends in an angle
            break
        value = getattr(parent, name)
        if isinstance(key, str):
            names = getattr(parent, "name", getattr(message, "joint_names", []))
            names += [key] * (key not in names)
            key = names.index(key)
        if key is not None:
            item = re.search(r"\w+/\w+", kind)
            while kind.startswith("sequence") and len(value) <= key:
                value.append(message_class(item[0])() if item else 0)
            value = value[key] if key < len(value) else None
        parent = value
    path.read(message)
    if not _FLOATS.match(kind):
        raise FieldError(f"{path.text}: only a floating-point field can be commanded. Choose one.")
