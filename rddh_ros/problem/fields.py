"""Paths to a number in a message, for rosbags' messages and rclpy's alike."""

import math
import re
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from rddh_ros.errors import InputError, suggest

ANGLES = ("yaw", "pitch", "roll")
_PART = re.compile(r"([A-Za-z]\w*)(?:\[([^\[\]]+)\])?(?:\.(?=.)|\Z)", re.ASCII)


class FieldError(InputError):
    """The path is malformed, or no message of this type has it."""


class MissingValueError(InputError):
    """This one message lacks the value: a short array, an absent joint, a zero quaternion."""


class FieldPath:
    """`twist.angular.z`, `data[5]`, `position[elbow]`, or `.yaw`, `.pitch`, `.roll`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._parts: list[tuple[str, int | str | None]] = []
        position = 0
        while position < len(text) or not self._parts:
            match = _PART.match(text, position)
            if match is None:
                raise FieldError(
                    f"{text!r} is not a field path. Write it like twist.angular.z, data[5] or "
                    "position[elbow]."
                )
            name, key = match.groups()
            self._parts.append((name, int(key) if re.fullmatch("[0-9]{1,9}", key or "") else key))
            position = match.end()
        # Most paths are plain attributes, perhaps ending in an angle: one call reads those.
        parent, _, last = text.rpartition(".")
        self._angle_name = last if last in ANGLES and parent else None
        self._get = attrgetter(parent if self._angle_name else text) if "[" not in text else None

    def read(self, message: Any) -> float:
        """Return the number at this path. It may be NaN or infinite."""
        if self._get:
            try:
                value = self._get(message)
                if self._angle_name:
                    return self._angle(value, self._angle_name)
                if type(value) is float:
                    return value
            except AttributeError:
                pass  # the walk below finds the value after all, or says what is wrong
        value = message
        for name, key in self._parts:
            parent = value
            value = self._attribute(parent, name)
            if key is not None:
                index = self._index(message, parent, value, key)
                value = value[index]
        return self._number(value)

    def read_array(self, message: Any) -> tuple[Any, Any]:
        """Return the numbers in the array at this path, and the message that holds it.

        The path may end in a slice. `ranges[-10:10]` goes round the end of a full scan.
        """
        holder = self._parent(message)
        name, key = self._parts[-1]
        found = self._attribute(holder, name)
        ends = re.fullmatch(r"(-?\d{1,9})?:(-?\d{1,9})?", str(key))
        try:
            values = np.asarray(found, dtype=float)
        except (TypeError, ValueError):
            values = np.zeros(())
        if values.ndim != 1 or (key is not None and not ends):
            raise FieldError(
                f"{self.text}: this is no array. Write it like ranges or ranges[0:30]."
            )
        start, stop = (int(end) if end else None for end in (ends.groups() if ends else ("", "")))
        if max(abs(start or 0), abs(stop or 0)) > len(values):
            raise MissingValueError(f"{self.text}: the array is too short ({len(values)} values).")
        if start and stop and start < 0 < stop:
            return np.append(values[start:], values[:stop]), holder
        return values[start:stop], holder

    def _parent(self, message: Any) -> Any:
        whole = message
        for name, key in self._parts[:-1]:
            value = self._attribute(message, name)
            message = value if key is None else value[self._index(whole, message, value, key)]
        return message

    def write(self, message: Any, number: float) -> None:
        """Set the floating-point field at this path. Arrays must be long enough already."""
        parent = self._parent(message)
        name, key = self._parts[-1]
        value = self._attribute(parent, name)
        if not hasattr(parent, name):
            raise FieldError(f"{self.text}: a quaternion's angle cannot be set. Use a plain field.")
        if key is None:
            setattr(parent, name, float(number))
        else:
            value[self._index(message, parent, value, key)] = float(number)

    @property
    def parts(self) -> tuple[tuple[str, int | str | None], ...]:
        """Each attribute on the path, with the index or name in its brackets."""
        return tuple(self._parts)

    def _attribute(self, parent: Any, name: str) -> Any:
        try:
            return getattr(parent, name)
        except AttributeError:
            names = field_names(parent)
            if all(hasattr(parent, part) for part in "xyzw"):
                if name in ANGLES:
                    return self._angle(parent, name)
                names += ANGLES
            raise FieldError(f"{self.text}: no field {name!r}. {suggest(name, names)}") from None

    def _angle(self, quaternion: Any, name: str) -> float:
        x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
        norm = math.hypot(x, y, z, w)
        if norm < 1e-6:
            raise MissingValueError(f"{self.text}: the quaternion is zero.")
        return (
            _EULER[name](x / norm, y / norm, z / norm, w / norm)
            if math.isfinite(norm)
            else math.nan
        )

    def _index(self, message: Any, parent: Any, array: Any, key: int | str) -> int:
        if isinstance(array, str) or not hasattr(array, "__len__"):
            raise FieldError(f"{self.text}: [{key}] follows a field that is no array. Remove it.")
        if isinstance(key, str):
            names = getattr(parent, "name", getattr(message, "joint_names", None))
            if not isinstance(names, list | tuple):
                raise FieldError(f"{self.text}: the message lists no names. Give an index from 0.")
            if key not in names:
                raise MissingValueError(f"{self.text}: no name {key!r}. {suggest(key, names)}")
            key = names.index(key)
        if key >= len(array):
            raise MissingValueError(f"{self.text}: the array is too short ({len(array)} values).")
        return key

    def _number(self, value: Any) -> float:
        if hasattr(value, "__float__") and not hasattr(value, "__len__"):
            return float(value)
        names = field_names(value)
        remedy = f"Add one of {', '.join(names)}." if names else "Choose a number, or add an index."
        raise FieldError(f"{self.text}: this is not a number. {remedy}")


def field_names(message: Any) -> list[str]:
    """Return the names of a message's fields, or none if it is not a message."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    names = getattr(message, "__dataclass_fields__", ())
    return [name for name in names if not name.startswith("_") and not name.isupper()]


_EULER: dict[str, Callable[[float, float, float, float], float]] = {
    "yaw": lambda x, y, z, w: math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    "pitch": lambda x, y, z, w: math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x)))),
    "roll": lambda x, y, z, w: math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
}
