"""The `safety` section of a problem file."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rddh_ros.problem.body import Body
from rddh_ros.problem.document import Entry
from rddh_ros.problem.footprint import Footprint, circle, read_footprint
from rddh_ros.problem.map_files import read_map
from rddh_ros.problem.model import Safety, State
from rddh_ros.problem.occupancy import Occupancy
from rddh_ros.problem.scans import SCAN_KEYS, Scan, read_scan
from rddh_ros.problem.shapes import Box, Disc, Map, Obstacle, Planar, Polygon
from rddh_ros.support import limits

_KINDS = ("box", "disc", "polygon", "map", "scan")
_OBSTACLE_KEYS = (*_KINDS, "radius", "footprint")


def read_safety(
    entry: Entry, states: Sequence[State], folder: Path, maps: Sequence[Occupancy] | None
) -> Safety:
    """Parse the section. The regions shrink by the states' `play`, and the obstacles grow.

    Maps are read from their files in `folder`, unless they are given, as by a stored certificate.
    That one opens even if its constraint is empty, so that it can say why it must be built again.
    """
    keys = entry.mapping(("constraint", "target", "obstacles", "horizon"))
    for key, value in (entry.value or {}).items():
        if value is None:  # most likely a slip of indentation, which would allow every state
            Entry(value, entry.source, f"safety.{key}").fail(
                "it is empty. Fill it in, or remove it."
            )
    obstacles = keys["obstacles"].items("a list of obstacles") if keys["obstacles"] else []
    stored = None if maps is None else iter(maps)
    constraint, target = (
        _box(keys[key], states, may_be_empty=maps is not None) if keys[key] else None
        for key in ("constraint", "target")
    )
    live = [item for item in obstacles if _kind_of(item) == "scan"]
    fixed = [item for item in obstacles if _kind_of(item) != "scan"]
    safety = Safety(
        constraint=constraint,
        target=target,
        obstacles=tuple(
            each for item in fixed for each in _obstacles(item, states, folder, stored)
        ),
        horizon=keys["horizon"].seconds_or("converge"),
        scans=tuple(_scan(item, states) for item in live),
    )
    for region in filter(None, (constraint, target, *safety.obstacles)):
        for state in (states[c] for c in region.states if states[c].unbounded):
            entry.fail(f"a region names {state.name}, which has no `range`. Give it one.")
    bodies = [each.body for each in safety.obstacles if isinstance(each, Planar) and each.body]
    if len({(body.states, *body.footprint.corners.flat) for body in bodies}) > 1:
        keys["obstacles"].fail(
            "the fixed obstacles differ in `footprint` or `states`. Give each the same; their "
            "`radius` may differ."
        )
    if len({scan.states for scan in safety.scans}) > 1:
        keys["obstacles"].fail("the scans name different `states`. Give each the robot's one pose.")
    topics = [scan.topic for scan in safety.scans if scan.topic]
    if len(set(topics)) < len(topics):
        keys["obstacles"].fail("two scans have the same `topic`. Remove one.")
    return safety


def _kind_of(entry: Entry) -> str:
    keys = entry.mapping(_OBSTACLE_KEYS)
    kinds = [kind for kind in _KINDS if keys[kind]]
    if len(kinds) != 1:
        entry.fail(
            "an obstacle is one `box`, `disc`, `polygon` or `map`, or a `scan`. Give exactly one."
        )
    return kinds[0]


def _scan(entry: Entry, states: Sequence[State]) -> Scan:
    outer = entry.mapping(_OBSTACLE_KEYS)
    keys = outer["scan"].mapping(SCAN_KEYS)
    radius = _radius(outer["radius"]) + _radius(keys["radius"])
    corners = outer["footprint"] or keys["footprint"]
    if not (corners or outer["radius"] or keys["radius"]):
        entry.fail("a scan needs the robot's size. Give its `radius`, or its `footprint`.")
    footprint: Footprint = read_footprint(corners, radius) if corners else circle(radius)
    return read_scan(keys, _pose(keys["states"], states), footprint)


def _pose(entry: Entry, states: Sequence[State]) -> tuple[int, ...]:
    """Return the indices of the robot's x, y and heading."""
    entry.items("three states, such as [x, y, heading]", 3)
    x, y, heading = chosen = _states(entry, states, planar=False)
    if any(states[c].unit not in ("", "m") or _is_angle(states[c]) for c in (x, y)):
        entry.fail("the first two are the position. Give them the `unit` m, and no period.")
    if not (_is_angle(states[heading]) and math.isclose(states[heading].width, math.tau)):
        entry.fail(
            f"{states[heading].name} is the heading. Make it `periodic`, over [-3.14, 3.14]."
        )
    return chosen


def _is_angle(state: State) -> bool:
    return state.periodic and not state.unbounded


def _box(
    entry: Entry, states: Sequence[State], is_obstacle: bool = False, may_be_empty: bool = False
) -> Box:
    names = [state.name for state in states]
    has_radius = is_obstacle and "radius" not in names
    keys = entry.mapping(names + ["radius"] * has_radius)
    ranges = {}
    for index, state in enumerate(states):
        if state.name in (entry.value or {}) or keys[state.name]:
            ranges[index] = keys[state.name].interval(infinite=not _is_angle(state))
    if not any(math.isfinite(low) or math.isfinite(high) for low, high in ranges.values()):
        entry.fail(f"it limits no state. Give a range, such as {{{states[0].name}: [-1, 1]}}.")
    for index, (low, high) in ranges.items():
        state = states[index]
        # An end at or beyond a physical limit keeps nothing out.
        low = -math.inf if state.closed_ends[0] and low <= state.range[0] < high else low
        high = math.inf if state.closed_ends[1] and low < state.range[1] <= high else high
        whole_turn = state.periodic and high - low >= state.width
        inward = -state.play if is_obstacle or whole_turn else state.play
        ranges[index] = low + inward, high - inward
        if low + inward >= high - inward and not may_be_empty:
            keys[state.name].fail(f"the `play` of {state.play:g} leaves nothing of it. Widen it.")
    return Box(ranges, _radius(keys["radius"]) if has_radius else 0.0)


def _radius(entry: Entry) -> float:
    return entry.nonnegative("the robot's radius, 0 or more") if entry else 0.0


def _obstacles(
    entry: Entry, states: Sequence[State], folder: Path, stored: Iterator[Occupancy] | None
) -> list[Obstacle]:
    """Return one obstacle; or two, for a map with a mask."""
    keys = entry.mapping(_OBSTACLE_KEYS)
    if keys["footprint"] and (keys["box"] or keys["disc"]):
        keys["footprint"].fail("it is for a `map`, a `polygon` or a `scan`. Give a `radius` here.")
    if keys["box"]:
        box = _box(keys["box"], states, is_obstacle=True)
        return [replace(box, radius=box.radius + _radius(keys["radius"]))]
    found: list[Disc | Polygon | Map] = []
    if keys["disc"]:
        found.append(_disc(keys["disc"], states))
    elif keys["polygon"]:
        found.append(_polygon(keys["polygon"], keys["footprint"], states))
    else:
        found += _maps(keys["map"], keys["footprint"], states, folder, stored)
    has_body = isinstance(found[0], Planar) and found[0].body
    play = 0.0 if has_body else math.hypot(*(states[c].play for c in found[0].states))
    return [replace(each, radius=each.radius + _radius(keys["radius"]) + play) for each in found]


def _states(entry: Entry, states: Sequence[State], planar: bool) -> tuple[int, ...]:
    names = [state.name for state in states]
    items = (
        entry.items("two states, such as [x, y]", 2) if planar else entry.items("a list of states")
    )
    chosen = tuple(names.index(item.text() and item.choice(names)) for item in items)
    if not chosen or len(set(chosen)) < len(chosen):
        entry.fail("it is empty or names a state twice. Give different states.")
    if planar and any(_is_angle(states[c]) for c in chosen):
        entry.fail("a periodic state has no place in a plane. Use a `box` for it.")
    return chosen


def _plane(
    keys: dict[str, Entry], beside: Entry, states: Sequence[State]
) -> tuple[tuple[int, ...], Body | None]:
    """Return the two states of a map or a polygon, and any footprint inside it or `beside` it."""
    corners, named = beside or keys["footprint"], keys["states"]
    if beside and keys["footprint"]:
        beside.fail("it is given twice. Remove one.")
    if not (isinstance(named.value, list) and len(named.value) == 3):
        if corners:
            named.fail("a `footprint` turns with the robot. Give three, such as [x, y, heading].")
        return _states(named, states, planar=True), None
    pose = _pose(named, states)
    if not corners:
        return pose[:2], None
    footprint = read_footprint(corners)
    if footprint.arm > max(states[c].width for c in pose[:2]):
        corners.fail(
            f"it reaches {footprint.arm:.4g} m from the robot's origin, which is more than the "
            "range of the position. Give it in metres, in the robot's own frame."
        )
    return pose[:2], Body(pose, footprint, np.array([states[c].play for c in pose]))


def _disc(entry: Entry, states: Sequence[State]) -> Disc:
    keys = entry.mapping(("states", "center", "radius"))
    chosen = _states(keys["states"], states, planar=False)
    center = keys["center"].items("one number per state of the disc", len(chosen))
    return Disc(chosen, tuple(item.number() for item in center), keys["radius"].positive())


def _polygon(entry: Entry, footprint: Entry, states: Sequence[State]) -> Polygon:
    keys = entry.mapping(("states", "points", "radius", "footprint"))
    corners = keys["points"].items("a list of corners, each [x, y]")
    if not 3 <= len(corners) <= limits.MAX_POLYGON_POINTS:
        keys["points"].fail(f"found {len(corners)}. Give from 3 to {limits.MAX_POLYGON_POINTS:,}.")
    points = np.array([[item.number() for item in corner.items("[x, y]", 2)] for corner in corners])
    chosen, body = _plane(keys, footprint, states)
    return Polygon(chosen, _radius(keys["radius"]), points, body=body)


def _maps(
    entry: Entry,
    footprint: Entry,
    states: Sequence[State],
    folder: Path,
    stored: Iterator[Occupancy] | None,
) -> list[Map]:
    keys = entry.mapping(
        ("file", "topic", "states", "radius", "footprint", "keepout", "free_thresh", "origin_yaw")
    )
    if bool(keys["file"]) == bool(keys["topic"]):
        entry.fail("a map comes from one `file` or one `topic`. Give exactly one.")
    if keys["free_thresh"] and (keys["file"] or not 0 <= keys["free_thresh"].number() < 1):
        keys["free_thresh"].fail("it is for a `topic`, and from 0 to under 1. A file has its own.")
    chosen, body = _plane(keys, footprint, states)
    radius = _radius(keys["radius"])
    if any(states[c].unit not in ("", "m") for c in chosen):
        keys["states"].fail("a map is in metres. Give these states the `unit` m.")
    origin_yaw = keys["origin_yaw"].choice(("apply", "ignore")) if keys["origin_yaw"] else None

    def pixels(key: str) -> Occupancy | None:
        if stored is not None:
            return next(stored, None) or entry.fail("the certificate lacks this map.")
        if not keys[key]:
            return None
        return read_map(folder / Path(keys[key].text()).expanduser(), is_mask=key == "keepout")

    def layer(key: str) -> Map:
        given, file = pixels(key), keys[key].optional_text()
        placed = given.placed(origin_yaw) if given else None
        return Map(chosen, radius, placed, file=file, origin_yaw=origin_yaw, body=body)

    free_thresh = keys["free_thresh"].number() if keys["free_thresh"] else 0.0
    found = [replace(layer("file"), topic=keys["topic"].optional_text(), free_thresh=free_thresh)]
    if keys["keepout"]:
        found.append(layer("keepout"))
        floor, mask = (each.occupancy for each in found)
        if floor and mask and not floor.overlaps(mask):
            keys["keepout"].fail("this mask lies wholly beside the map. Check its `origin`.")
    return found
