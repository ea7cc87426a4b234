"""How a certificate's states and inputs map onto live messages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rddh_ros.certificate import Certificate
from rddh_ros.errors import InputError
from rddh_ros.nodes.messages import is_finite, make_room, message_class, zeroed
from rddh_ros.problem import Input, State
from rddh_ros.problem.field_expressions import reader_of
from rddh_ros.problem.fields import FieldError, FieldPath, MissingValueError
from rddh_ros.recordings.bags.messages import link_of
from rddh_ros.recordings.bags.other_fields import describe_departure, is_same
from rddh_ros.runtime.feeds import by_topic
from rddh_ros.support.arrays import Array

# Each command type that has a stamped twin, and the field of the twin that holds it.
_STAMPED_IN = {"geometry_msgs/Twist": "twist", "ackermann_msgs/AckermannDrive": "drive"}
COMMAND_TYPES = [kind.partition("/")[2] + end for kind in _STAMPED_IN for end in ("", "Stamped")]


@dataclass(frozen=True)
class Wiring:
    """One topic or tf chain of the recordings: its type, and the field of each signal on it."""

    topic: str
    type: str
    fields: tuple[str, ...]
    indices: tuple[int, ...]
    tf: tuple[str, str] | None = None


def wire(certificate: Certificate, command_type: str) -> tuple[list[Wiring], list[Wiring]]:
    """Return the states' topics and the inputs', stamped or not as `command_type` asks."""
    problem, types = certificate.problem, certificate.summary.types

    def wirings(signals: Sequence[State | Input]) -> list[Wiring]:
        found = []
        for topic, indices in by_topic(signals).items():
            group = [signals[index] for index in indices]
            chain = group[0].tf if isinstance(group[0], State) else None
            kind = next((signal.type for signal in group if signal.type), types.get(topic))
            kind = "tf2_msgs/TFMessage" if chain else kind
            if not kind or not all(s.field and (topic or isinstance(s, Input)) for s in group):
                raise InputError(
                    f"{problem.source}: to run live, {group[0].name} needs a `topic`, a `type` and "
                    "a `field`. Add them to the problem file, and certify again."
                )
            fields = tuple(signal.field or "" for signal in group)
            found.append(Wiring(topic, kind.replace("/msg/", "/"), fields, tuple(indices), chain))
        return found

    return wirings(problem.states), [
        _retyped(each, command_type) for each in wirings(problem.inputs)
    ]


def _retyped(wiring: Wiring, command_type: str) -> Wiring:
    if command_type == "recorded":
        return wiring
    kind = f"{wiring.type.partition('/')[0]}/{command_type}"
    if kind.removesuffix("Stamped") != wiring.type.removesuffix("Stamped"):
        raise InputError(
            f"parameter command_type: the commands are {wiring.type}. Leave it `recorded`."
        )
    return replace(wiring, type=kind, fields=tuple(_in_type(f, kind) for f in wiring.fields))


def _in_type(field: str, kind: str) -> str:
    """Return a field of a command, or of its stamped twin, as it is called in one of the two."""
    holder = _STAMPED_IN.get(kind.removesuffix("Stamped"))
    if holder is None or field.startswith("header"):
        return field
    bare = field.removeprefix(f"{holder}.")
    return f"{holder}.{bare}" if kind.endswith("Stamped") else bare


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

    def frame(self, message: Any) -> str:
        """Return a message's frame; or for a path into tf, the link that it holds."""
        return (
            message.header.frame_id if self.has_header else link_of(message, self._readers[0].text)
        )

    def stamp(self, message: Any) -> float | None:
        """Return a message's stamp in seconds, if it has a header."""
        if not self.has_header:
            return None
        return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


class CommandChannel(Channel):
    """Also builds commands. Both mappings are of paths that are no inputs.

    Args:
        fallback_fields: their values in the fallback, if not zero.
        assumed: their values in the recordings, if those never changed.
    """

    def __init__(
        self, wiring: Wiring, fallback_fields: dict[str, float], assumed: dict[str, float]
    ) -> None:
        super().__init__(wiring)
        self._type = wiring.type
        self._indices, self.paths = wiring.indices, [FieldPath(field) for field in wiring.fields]
        self._input_names = {name for path in self.paths for name, _ in path.parts}
        self._extras = {
            FieldPath(_in_type(path, wiring.type)): value for path, value in fallback_fields.items()
        }
        self.assume(assumed)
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

    def assume(self, assumed: dict[str, float]) -> None:
        self._assumed = [
            (FieldPath(_in_type(path, self._type)), value) for path, value in assumed.items()
        ]

    def departure(self) -> str:
        """Say how the nominal command departs from what is assumed, or return an empty string."""
        for path, assumed in self._assumed:
            try:
                value = path.read(self._nominal)
            except MissingValueError:
                value = 0.0  # an array that is left out commands nothing
            if not is_same(value, assumed):
                return describe_departure(path.text, value, assumed)
        return ""

    def is_like_fallback(self) -> bool:
        """Whether the nominal command's fields, but for the inputs, are those of the fallback."""
        fallback = self._blank(stop=True)
        for path in self.paths:
            path.write(fallback, path.read(self._nominal))
        return fallback == self._nominal

    def is_zero(self, message: Any) -> bool:
        """Whether a command is zero in its inputs, and in all its other fields."""
        return message == zeroed(message, self._input_names)

    def asks_beyond_inputs(self, message: Any = None) -> bool:
        """Whether a command, by default the nominal one, is not zero apart from its inputs."""
        message = self._nominal if message is None else message
        zero = zeroed(message, self._input_names)
        for path in self.paths:
            path.write(zero, path.read(message))
        return zero != message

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
            extras = self._extras if stop else {}
            used = {name for path in (*self.paths, *extras) for name, _ in path.parts}
            message = zeroed(self._nominal, used)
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
