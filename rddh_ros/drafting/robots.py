"""Finds the pose and the command of a common robot in a recording."""

import re
from collections.abc import Sequence
from typing import Any

from rddh_ros.errors import InputError
from rddh_ros.recordings.bags.messages import absolute
from rddh_ros.recordings.survey import Survey, TopicFacts

ROBOTS = ("differential", "holonomic", "car")
SPEED_NAMES = ("speed", "lateral", "turn")

_UNITS = {"x": "m", "y": "m", "heading": "rad"}
_UNITS |= {"speed": "m/s", "lateral": "m/s", "turn": "rad/s", "steering": "rad"}
# How the fields of each role end, in messages and then in the columns of a table.
_POSES = (
    {"x": "position.x", "y": "position.y", "heading": "orientation.yaw"},
    *({"x": "x", "y": "y", "heading": angle} for angle in ("theta", "yaw", "heading")),
)
_TWIST = {"speed": "linear.x", "turn": "angular.z"}
_SPEEDS = _TWIST | {"lateral": "linear.y"}
_COMMANDS = {
    "differential": (_TWIST, {"speed": "v", "turn": "w"}, {"speed": "speed", "turn": "turn"}),
    "holonomic": (_SPEEDS, {"speed": "vx", "lateral": "vy", "turn": "w"}),
    "car": (
        {"speed": "speed", "steering": "steering_angle"},
        {"speed": "speed", "steering": "steering"},
        {"speed": "v", "steering": "delta"},
        _TWIST,
    ),
}
_POSE_TYPES = r"Odometry|Pose\w*|csv"
_COMMAND_TYPES = r"Twist(Stamped)?|Ackermann\w*|csv"


def find_signals(
    robot: str,
    surveys: Sequence[Survey],
    given: Sequence[dict[str, Any]],
    on_map: bool,
    odometry: bool = False,
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Find the pose and the command of a common robot among the recorded topics.

    Args:
        robot: differential, holonomic or car.
        surveys: what each recording holds.
        given: the user's own signals. Each takes the place of the one with its name.
        on_map: prefer a pose in the map's frame.
        odometry: take no other pose, since a localiser's jumps would count as motion.

    Returns:
        The states x, y and heading, and the inputs by their roles, as entries of a problem file.

    Raises:
        InputError: no topic has the pose or the command.
    """
    topics, source = [topic for each in surveys for topic in each.topics], surveys[0].name
    own = {signal["name"]: signal for signal in given}
    poses = list(filter(_is_odometry, topics)) if odometry else topics
    pose = _best(poses, _POSE_TYPES, _POSES, ("odometry/filtered", "odom"))
    localised = {} if odometry else _from_tf(topics, "map")
    pose = (localised if on_map else {}) or pose or localised or _from_tf(topics, "odom")
    command = _best(topics, _COMMAND_TYPES, _COMMANDS[robot], ("cmd_vel", "cmd", "drive"), robot)
    command = command or (_steering_alone(topics) if robot == "car" else {})
    if {"turn", "steering"} & own.keys():
        command = {role: each for role, each in command.items() if role not in ("turn", "steering")}
    found = pose | command | own
    if not all(name in found for name in _POSES[0]):
        raise InputError(
            f"{source}: no topic has {'odometry' if odometry else 'a pose'} that moves. Give it, "
            "as in --state x=/odom:pose.pose.position.x, and likewise y and heading."
        )
    if not {"turn", "steering"} & found.keys():
        raise InputError(
            f"{source}: no topic has a command that turns a {robot} robot. Give it, as in --input "
            "speed=/cmd_vel:linear.x --input turn=/cmd_vel:angular.z, or record some turns."
        )
    states = [found.pop(name) for name in _POSES[0]]
    return states, list(found.values())


def find_speeds(surveys: Sequence[Survey], x: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return by their names the speeds that vary, in the odometry that brings the robot's `x`."""
    found = {}
    for topic in (topic for each in surveys for topic in each.topics):
        if topic.type.endswith("/Odometry") and topic.name == absolute(x.get("topic") or ""):
            for role, ending in _SPEEDS.items():
                field = _field(topic, ending)
                if field and field.min != field.max:
                    found[role] = _signal(role, topic, field.name)
    return found


def _is_odometry(topic: TopicFacts) -> bool:
    """A localiser may send `Odometry` too, but in the frame of the map or the earth."""
    is_global = topic.frame.rpartition("/")[2] in ("map", "earth", "utm")
    return topic.type.rpartition("/")[2] in ("Odometry", "csv") and not is_global


def has_roles(signals: Sequence[dict[str, Any]]) -> bool:
    """Whether every signal is named for a part of a vehicle's kinematics."""
    return all(signal["name"] in _UNITS for signal in signals)


def _best(
    topics: Sequence[TopicFacts],
    types: str,
    layouts: Sequence[dict[str, str]],
    usual: Sequence[str],
    robot: str = "",
) -> dict[str, dict[str, Any]]:
    """Return the signals that vary, on the likeliest topic: by its name, and then the busiest.

    A differential drive is known to stop under zeros, so its speed counts even if it was steady.
    """

    def rank(topic: TopicFacts) -> tuple[int, int, int]:
        exact = [topic.name.endswith(f"/{name}") for name in usual]
        partly = [name in topic.name for name in usual]
        return [*exact, *partly, True].index(True), topic.name.count("/"), -topic.count

    for topic in sorted(topics, key=rank):
        if not re.fullmatch(types, topic.type.rpartition("/")[2]):
            continue
        for layout in layouts:
            fields = {role: _field(topic, ending) for role, ending in layout.items()}
            varying = {
                role: field for role, field in fields.items() if field and field.min != field.max
            }
            if None not in fields.values() and len(varying) >= (3 if "x" in layout else 1):
                if robot == "differential" and fields["speed"].max:
                    varying = {"speed": fields["speed"]} | varying
                return {role: _signal(role, topic, field.name) for role, field in varying.items()}
    return {}


def _from_tf(topics: Sequence[TopicFacts], root: str) -> dict[str, dict[str, Any]]:
    """Return the pose of the robot's base in a frame, by REP 105's names, in any namespace."""
    parents = {link.child: link.parent for topic in topics for link in topic.links}
    for name in ("base_link", "base_footprint"):
        for base in (frame for frame in parents if frame.rpartition("/")[2] == name):
            frame = base
            for _ in parents:
                frame = parents.get(frame, frame)
                if frame.rpartition("/")[2] == root:
                    return {
                        role: {
                            "name": role,
                            "unit": _UNITS[role],
                            "tf": [frame, base],
                            "field": field,
                        }
                        for role, field in (("x", "x"), ("y", "y"), ("heading", "yaw"))
                    }
    return {}


def _field(topic: TopicFacts, ending: str) -> Any:
    matches = (f for f in topic.fields if f".{f.name.lower()}".endswith(f".{ending}"))
    return min(matches, key=lambda field: len(field.name), default=None)


def _signal(role: str, topic: TopicFacts, field: str) -> dict[str, Any]:
    if topic.type == "csv":
        return {"name": role, "topic": None, "field": field}
    return {"name": role, "unit": _UNITS[role], "topic": topic.name, "field": field}


def _steering_alone(topics: Sequence[TopicFacts]) -> dict[str, dict[str, Any]]:
    """Small cars often take the steering as a bare number, and hold their speed by themselves."""
    for topic in sorted(topics, key=lambda each: len(each.name)):
        field = _field(topic, "data")
        if "steer" in topic.name.lower() and field and field.min != field.max:
            return {"steering": {"name": "steering", "topic": topic.name, "field": "data"}}
    return {}
