"""Checks that recordings mean the same by a number: the same frame, and the same unit."""

from collections.abc import Iterable, Mapping, Sequence

from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.problem.shapes import Map
from rddh_ros.recordings.trajectory import Recording


def frame_name(frame: str, renames: Mapping[str, str]) -> str:
    """Return a `frame_id` without ROS 1's leading slash, and renamed if the user asks."""
    name = frame.lstrip("/")
    return renames.get(name, name)


def parse_renames(rules: Iterable[str], where: str) -> dict[str, str]:
    """Read rules like `robot1/odom:=odom`, which takes the first frame for the second."""
    renames = {}
    for rule in rules:
        names = [name.strip().lstrip("/") for name in rule.split(":=")]
        if len(names) != 2 or not all(names):
            raise InputError(f"{where}: found {rule!r}. Write it like robot1/odom:=odom.")
        renames[names[0]] = names[1]
    return renames


def common_frames(
    recordings: Sequence[Recording],
    renames: Mapping[str, str] | None = None,
    certified: Mapping[str, str] | None = None,
) -> dict[str, str]:
    """Return the one frame of each state's topic. Empty frames are not checked.

    Args:
        recordings: with the frames that their messages named.
        renames: maps a recorded frame to the one that it stands for.
        certified: by topic, the frames of a certificate that they must also agree with.

    Raises:
        InputError: two frames of one topic differ.
    """
    first = {topic: (frame, "the certificate") for topic, frame in (certified or {}).items()}
    for recording in recordings:
        for topic, frames in recording.frames.items():
            for frame in filter(None, (frame_name(each, renames or {}) for each in frames)):
                expected, origin = first.setdefault(topic, (frame, recording.name))
                if frame != expected:
                    raise InputError(
                        f"{recording.name}: {topic} is in the frame {frame!r}, but {origin} has "
                        f"it in {expected!r}. If the two are one frame, give "
                        f"--rename-frame {frame}:={expected}. If not, leave the recording out."
                    )
    return {topic: frame for topic, (frame, _) in first.items()}


def check_map_frames(
    problem: Problem, frames: Mapping[str, str], renames: Mapping[str, str] | None
) -> list[str]:
    """Return a note if a map's file may be in another frame than the states on it.

    Raises:
        InputError: a recorded map is in another frame.
    """
    notes = []
    for each in problem.safety.obstacles:
        if isinstance(each, Map) and each.occupancy:
            state = problem.states[each.states[0]]
            own = frame_name(each.occupancy.frame, renames or {})
            theirs = frames.get(state.source, "")
            if own and theirs and own != theirs:
                raise InputError(
                    f"{problem.source}: the map on {each.topic} is in the frame {own!r}, but "
                    f"{state.name} is in {theirs!r}. Take the pose from `tf: [{own}, base_link]`. "
                    f"If the two are one frame, give --rename-frame {theirs}:={own}."
                )
            if not own and theirs and theirs.rpartition("/")[2] != "map":
                notes.append(
                    f"The pose is in the frame {theirs!r}, and is taken as a place on the map. If "
                    "that frame drifts or starts elsewhere, use `tf: [map, base_link]` instead."
                )
    return list(dict.fromkeys(notes))


def disputed_links(recordings: Sequence[Recording]) -> list[str]:
    """Return a sentence on each tf link with two publishers, and where it first shows."""
    first: dict[str, str] = {}
    for recording in recordings:
        for dispute in recording.disputes:
            first.setdefault(dispute, recording.name)
    return [
        f"{name}: {dispute}. Those jumps are not the robot's motion, so record again."
        for dispute, name in first.items()
    ]


def common_units(recordings: Sequence[Recording]) -> dict[str, str]:
    """Return the unit that the columns state, for each signal that has none in the problem.

    Raises:
        InputError: two recordings state different units.
    """
    first: dict[str, tuple[str, str]] = {}
    for recording in recordings:
        for name, unit in recording.units.items():
            expected, origin = first.setdefault(name, (unit, recording.name))
            if unit != expected:
                raise InputError(
                    f"{recording.name}: {name} is in {unit!r}, but {origin} has it in "
                    f"{expected!r}. Give it a `unit` in the problem file, and both are converted."
                )
    return {name: unit for name, (unit, _) in first.items()}
