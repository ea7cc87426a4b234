"""The maps that a problem takes from a topic of its recordings."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.problem.fields import FieldPath
from rddh_ros.problem.occupancy import Occupancy
from rddh_ros.problem.shapes import Map
from rddh_ros.recordings.bags.message_types import decoder
from rddh_ros.recordings.bags.messages import Bag, absolute
from rddh_ros.recordings.sources import find_sources
from rddh_ros.support import limits

_GRID = "nav_msgs/msg/OccupancyGrid"


def with_recorded_maps(problem: Problem, recordings: Sequence[Any]) -> Problem:
    """Return the problem with the pixels of each map that is given by its `topic`."""
    obstacles = tuple(
        replace(
            each,
            occupancy=recorded_map(recordings, each.topic, each.free_thresh).placed(
                each.origin_yaw
            ),
        )
        if isinstance(each, Map) and each.topic and each.occupancy is None
        else each
        for each in problem.safety.obstacles
    )
    return replace(problem, safety=replace(problem.safety, obstacles=obstacles))


def recorded_map(recordings: Sequence[Any], topic: str, free_thresh: float = 0.0) -> Occupancy:
    """Return the last map on a topic. Every bag that has one must end with the same.

    Raises:
        InputError: none has one, two differ, or it is malformed.
    """
    paths = [each for each in recordings if isinstance(each, str | os.PathLike)]
    found: list[tuple[str, Occupancy]] = []
    for source in (each for path in paths for each in find_sources(path) if each.kind != "csv"):
        latest = None
        for latest in Bag(source).messages([topic]):  # noqa: B007
            pass
        if latest is None:
            continue
        connection, _, data = latest
        where = f"{source.name}: {absolute(topic)}"
        if connection.msgtype != _GRID:
            raise InputError(
                f"{where} is a {connection.msgtype}. Give the topic of an OccupancyGrid."
            )
        try:
            message = decoder(connection, source.kind == "ros1", ())(data)
        except SerdeError:
            raise InputError(f"{where}: the map is damaged. Give it as a `file`.") from None
        found.append((source.name, _occupancy(message, free_thresh, where)))
        if not _same(found[0][1], found[-1][1]):
            raise InputError(
                f"{where} is another map than in {found[0][0]}. Give the right one as a `file`."
            )
        del found[1:]
    if not found:
        name = paths[0] if paths else "the recordings"
        raise InputError(
            f"{name}: no map on {absolute(topic)}. Record it, or give the map as a `file`."
        )
    return found[0][1]


def _occupancy(message: Any, free_thresh: float, where: str) -> Occupancy:
    info, data = message.info, np.asarray(message.data)
    paths = ("position.x", "position.y", "orientation.yaw", "orientation.roll", "orientation.pitch")
    try:
        x, y, yaw, *tilt = (FieldPath(path).read(info.origin) for path in paths)
    except InputError:  # a zero quaternion, which publishers leave for no rotation
        x, y, yaw, tilt = info.origin.position.x, info.origin.position.y, 0.0, [0.0]
    sound = 0 < len(data) == info.width * info.height <= limits.MAX_MAP_PIXELS
    if not (sound and info.resolution > 0 and math.isfinite(x + y + yaw + info.resolution)):
        raise InputError(
            f"{where}: the map has {len(data):,} cells for {info.width} by {info.height}, at a "
            f"resolution of {info.resolution:g}. Give a whole one of up to "
            f"{limits.MAX_MAP_PIXELS:,} cells."
        )
    blocked = ((data < 0) | (data > 100 * free_thresh)).reshape(info.height, info.width)
    if blocked.all() or max(map(abs, tilt)) > 1e-6:
        raise InputError(f"{where}: the map is tilted, or has no free cell. Check `free_thresh`.")
    return Occupancy(blocked, float(info.resolution), (x, y, yaw), frame=message.header.frame_id)


def _same(a: Occupancy, b: Occupancy) -> bool:
    return (a.resolution, a.origin) == (b.resolution, b.origin) and np.array_equal(
        a.blocked, b.blocked
    )
