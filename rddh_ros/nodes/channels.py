"""How a certificate's states and inputs map onto live messages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rddh_ros.arrays import Array
from rddh_ros.certificate import Certificate
from rddh_ros.errors import InputError
from rddh_ros.nodes.messages import is_finite, make_room, message_class, zeroed
from rddh_ros.problem import Input, State
from rddh_ros.problem.field_expressions import reader_of
from rddh_ros.problem.fields import FieldError, FieldPath, MissingValueError
from rddh_ros.runtime.feeds import by_topic

_TWIST, _STAMPED = "geometry_msgs/Twist", "geometry_msgs/TwistStamped"


@dataclass(frozen=True)
class Wiring:
    """One topic of the recordings: its type, and the field of each state or input on it."""

    topic: str
    type: str
    fields: tuple[str, ...]
    indices: tuple[int, ...]


def wire(certificate: Certificate, command_type: str) -> tuple[list[Wiring], list[Wiring]]:
    """Return the states' topics and the inputs', with Twist or TwistStamped as asked."""
    problem, types = certificate.problem, certificate.summary.types

    def wirings(signals: Sequence[State | Input]) -> list[Wiring]:
        found = []
        for topic, indices in by_topic(signals).items():
            group = [signals[index] for index in indices]
            kind = next((signal.type for signal in group if signal.type), types.get(topic))
            if not kind or not all(s.field and (topic or isinstance(s, Input)) for s in group):
                raise InputError(
                    f"{problem.source}: to run live, {group[0].name} needs a `topic`, a `type` and "
                    "a `field`. Add them to the problem file, and certify again."
                )
            fields = tuple(signal.field or "" for signal in group)
            found.append(Wiring(topic, kind.replace("/msg/", "/"), fields, tuple(indices)))
        return found

    return wirings(problem.states), [
        _retyped(each, command_type) for each in wirings(problem.inputs)
    ]


def _retyped(wiring: Wiring, command_type: str) -> Wiring:
    if command_type == "recorded":
        return wiring
    if wiring.type not in (_TWIST, _STAMPED):
        raise InputError(
            f"parameter command_type: the commands are {wiring.type}. Leave it `recorded`."
        )
    kind = f"geometry_msgs/{command_type}"
    fields = tuple(_in_twist(field, kind) for field in wiring.fields)
    return Wiring(wiring.topic, kind, fields, wiring.indices)


def _in_twist(field: str, kind: str) -> str:
    """Return a Twist's field, or a TwistStamped's, as it is called in the other."""
    if kind == _STAMPED and field.startswith(("linear", "angular")):
        return f"twist.{field}"
    return field.removeprefix("twist.") if kind == _TWIST else field


class Channel:
    """Reads one topic's numbers."""

    def __init__(self, wiring: Wiring) -> None:
        self.topic, self.kind = wiring.topic, message_class(wiring.type)
        self._readers = [reader_of(field) for field in wiring.fields]
        self.has_header = "header" in self.kind.get_fields_and_field_types()
        for path in self._readers:
            try:
                path.read(self.kind())
            except MissingValueError:
                pass  # arrays are empty until a message comes
            except FieldError as error:
                raise InputError(f"{wiring.type}: {error}") from None

    def read(self, message: Any) -> list[float]:
        return [path.read(message) for path in self._readers]

    def stamp(self, message: Any) -> float | None:
        """Return a message's stamp in seconds, if it has a header."""
        if not self.has_header:
            return None
        return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


class CommandChannel(Channel):
    """Also builds commands. `fallback_fields` maps paths that are no inputs to fallback values."""

    def __init__(self, wiring: Wiring, fallback_fields: dict[str, float]) -> None:
        super().__init__(wiring)
        self._indices, self.paths = wiring.indices, [FieldPath(field) for field in wiring.fields]
        self._extras = {
            FieldPath(_in_twist(path, wiring.type)): value
            for path, value in fallback_fields.items()
        }
        self._nominal = self.kind()
        self._blanks: dict[bool, Any] = {}
        self._blank(stop=True)

    def accept(self, message: Any) -> list[float]:
        """Keep a nominal command, and return its inputs."""
        if not is_finite(message):
            raise MissingValueError("it holds NaN or infinity")
        values = self.read(message)
        self._nominal = message
        self._blanks.pop(True, None)
        return values

    def is_stopping(self) -> bool:
        """Whether the nominal command's fields, but for the inputs, are those of the fallback."""
        fallback = self._blank(stop=True)
        for path in self.paths:
            path.write(fallback, path.read(self._nominal))
        return fallback == self._nominal

    def filtered(self, command: Array, stamp: int) -> Any:
        """Return the nominal command with these inputs; its other fields pass through."""
        return self._fill(self._nominal, command, stamp)

    def fallback(self, command: Array, stamp: int) -> Any:
        """Return the fallback, shaped like the latest nominal command."""
        return self._fill(self._blank(stop=True), command, stamp)

    def bare(self, command: Array, stamp: int) -> Any:
        """Return these inputs with all else zero."""
        return self._fill(self._blank(stop=False), command, stamp)

    def _blank(self, stop: bool) -> Any:
        if stop not in self._blanks:
            message, extras = zeroed(self._nominal), self._extras if stop else {}
            for path in (*self.paths, *extras):
                make_room(message, path)
            for path, value in extras.items():
                path.write(message, value)
            self._blanks[stop] = message
        return self._blanks[stop]

    def _fill(self, message: Any, command: Array, stamp: int) -> Any:
        for path, index in zip(self.paths, self._indices, strict=True):
            path.write(message, command[index])
        if self.has_header:
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        return message
