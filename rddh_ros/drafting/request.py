"""What a user asks to have drafted: the one path behind `rddh init` and `rddh_ros.draft`."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rddh_ros.drafting.document import Wishes
from rddh_ros.drafting.estimate import Draft, draft_problem
from rddh_ros.drafting.live import Live
from rddh_ros.drafting.robots import ROBOTS, SPEED_NAMES, find_signals, find_speeds, has_roles
from rddh_ros.drafting.scanners import POSE_NAMES
from rddh_ros.drafting.site import read_site
from rddh_ros.drafting.size import Corners, read_size
from rddh_ros.errors import InputError, suggest
from rddh_ros.recordings import RecordingsLike
from rddh_ros.recordings.bags.message_types import load_definitions
from rddh_ros.recordings.bags.messages import absolute
from rddh_ros.recordings.fleet.reading import as_list
from rddh_ros.recordings.sources import find_sources
from rddh_ros.recordings.survey import Survey, survey, survey_columns
from rddh_ros.support.files import PathLike

FORM = "NAME=TOPIC:FIELD"
_MOST_SURVEYED = 4


def draft(
    recordings: RecordingsLike,
    states: Sequence[str] = (),
    inputs: Sequence[str] = (),
    **options: Any,
) -> dict[str, Any]:
    """Draft a problem from recordings, as `rddh init` does. Return a mapping that `certify` takes.

    The bounds are estimates. `draft_with_findings` explains the arguments, and says more.
    """
    options.setdefault("trial", False)
    return draft_with_findings(recordings, states, inputs, **options).document


def draft_with_findings(
    recordings: RecordingsLike,
    states: Sequence[str] = (),
    inputs: Sequence[str] = (),
    *,
    robot: str | None = None,
    map: PathLike | None = None,
    scan: str | Sequence[str] = (),
    radius: float | None = None,
    footprint: Corners | None = None,
    constraint: Mapping[str, Sequence[float]] | None = None,
    period: float | None = None,
    angles: Sequence[str] = (),
    time: str = "auto",
    timeout: float | None = None,
    trial: bool = True,
    folder: PathLike = ".",
    msg_paths: Sequence[PathLike] = (),
    rename_frames: Mapping[str, str] | None = None,
    cache: bool = True,
) -> Draft:
    """Draft a problem, and say what its reader should know.

    Args:
        recordings, msg_paths, rename_frames, cache: as for `certify`.
        states, inputs: each is NAME=TOPIC:FIELD, NAME=tf:PARENT:CHILD:FIELD, NAME=COLUMN or COLUMN.
        robot: differential, holonomic or car, to find the pose and the command.
        map: with a robot, a map's YAML file or recorded topic.
        scan: one or more recorded topics of `LaserScan` or `PointCloud2`.
        radius, footprint: with a map or a scan, one of these is the robot's size. A footprint is a
            list of corners [x, y], or that list as text.
        constraint: [low, high] by a state's name.
        period: the filter's, in seconds.
        angles: the states that go all the way round.
        time: auto, header, receive, or a column.
        timeout: the seconds after which the robot drops a command.
        trial: prove the draft on a coarse grid, and say what that shows.
        folder: where the problem file will be, to which the map's path is made relative.

    Raises:
        InputError: an argument or a recording cannot be used.
    """
    given = as_list(recordings)
    paths = [each for each in given if isinstance(each, str | os.PathLike)]
    if not (states or robot):
        raise InputError(
            f"{paths[0] if paths else 'the recordings'}: choose the states, as in --state "
            "y=/odom:pose.pose.position.y. `rddh inspect` lists the fields. For a wheeled robot, "
            "--robot finds them."
        )
    if robot and robot not in ROBOTS:
        raise InputError(f"--robot: no kind {robot!r}. {suggest(robot, ROBOTS)}")
    topics = list(dict.fromkeys(absolute(t) for t in ([scan] if isinstance(scan, str) else scan)))
    has_size = radius is not None or footprint is not None
    if (map and not robot) or (has_size and not (map or topics)):
        raise InputError(
            f"--{'radius' if footprint is None else 'footprint'} needs --map or --scan, and --map "
            "needs --robot. Give that too."
        )
    if topics and not has_size:
        raise InputError("--scan needs the robot's size. Give --radius or --footprint too.")
    wishes = _wishes(constraint or {}, period)
    size = read_size(radius, footprint)
    site = read_site(os.fspath(map), size, paths, Path(folder)) if map else None
    chosen, commands = ([_signal(text) for text in texts] for texts in (states, inputs))
    speeds: dict[str, dict[str, Any]] = {}
    if robot:
        definitions = load_definitions(msg_paths)
        sources = [source for path in paths for source in find_sources(path)]
        surveys = [survey(source, definitions) for source in sources[:_MOST_SURVEYED]]
        surveys += [survey_columns(each) for each in given[:1] if isinstance(each, Mapping)]
        if not surveys:
            raise InputError("to find a robot's signals, give files or a mapping of columns.")
        odometry = bool(topics) and not map
        is_plain = all(state["name"] in (*POSE_NAMES, *SPEED_NAMES) for state in chosen)
        # With a grid over the floor, two more states would take too long to certify.
        is_fenced = bool({"x", "y"} & set(wishes.constraint))
        if may_have_speeds := odometry and is_plain and has_roles(commands) and not is_fenced:
            speeds = {state["name"]: state for state in chosen if state["name"] in SPEED_NAMES}
            chosen = [state for state in chosen if state["name"] not in speeds]
        chosen, commands = _of_robot(robot, surveys, bool(map), odometry, chosen, commands)
        speeds = (find_speeds(surveys, chosen[0]) | speeds) if may_have_speeds else {}
    if topics and not set(POSE_NAMES) <= {state["name"] for state in chosen}:
        raise InputError(
            "--scan needs the robot's pose. Give --robot, or states named x, y and heading."
        )
    return draft_problem(
        chosen,
        [command | ({} if timeout is None else {"timeout": timeout}) for command in commands],
        given,
        time,
        msg_paths,
        rename_frames,
        cache,
        angles=[*angles, *["heading"] * bool(robot or topics)],
        vehicle=bool(robot) and len(chosen) == 3 and has_roles(commands),
        site=site,
        live=Live(topics, size, speeds) if topics else None,
        wishes=wishes,
        trial=trial,
    )


def _wishes(constraint: Mapping[str, Sequence[float]], period: float | None) -> Wishes:
    for name, ends in constraint.items():
        if not (len(ends) == 2 and -math.inf < ends[0] < ends[1] < math.inf):
            raise InputError(f"--constraint: give {name} two finite numbers, the lower first.")
    if period is not None and not 0 < period < math.inf:
        raise InputError(f"--period: found {period:g}. Give seconds, above 0.")
    return Wishes({name: [float(end) for end in ends] for name, ends in constraint.items()}, period)


def _of_robot(
    robot: str,
    surveys: list[Survey],
    on_map: bool,
    odometry: bool,
    states: list[dict[str, Any]],
    inputs: list[dict[str, Any]],
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Find the robot's signals. Those given replace their namesakes, or else are added."""
    further = [state for state in states if state["name"] not in ("x", "y", "heading")]
    given = [state for state in states if state not in further] + inputs
    pose, commands = find_signals(robot, surveys, given, on_map, odometry)
    taken = {state["name"] for state in further}
    for command in commands:  # such as the commanded speed, beside a measured one
        command["name"] += "_command" * (command["name"] in taken)
    return pose + further, commands


def _signal(text: str) -> dict[str, Any]:
    if chain := re.fullmatch(r"(?:([^=]+)=)?tf:([^:=]+):([^:=]+):(\w+)", text.strip()):
        name, parent, child, field = chain.groups()
        return {"name": name or field, "tf": [parent, child], "field": field}
    match = re.fullmatch(r"(?:([^=]+)=)?(?:([\w/]+):)?([^=]+)", text.strip())
    if match is None:
        raise InputError(f"cannot read {text!r}. Write {FORM}, or NAME=COLUMN.")
    name, topic, field = match.groups()
    return {"name": name or field.rpartition(".")[2], "topic": topic, "field": field}
