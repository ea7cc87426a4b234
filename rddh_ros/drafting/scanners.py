"""The `scan` entry of a draft, from what a bag shows of its scanner."""

import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rddh_ros.drafting.size import Size
from rddh_ros.errors import InputError
from rddh_ros.problem import State
from rddh_ros.problem.beams import Beams
from rddh_ros.problem.footprint import Footprint
from rddh_ros.problem.scans import DEFAULT_HEIGHTS, DEFAULT_NOISE, DEFAULT_TIMEOUT, Mount, Scan
from rddh_ros.recordings.bags.messages import absolute
from rddh_ros.recordings.scans.messages import LASER_SCAN, POINT_CLOUD
from rddh_ros.recordings.scans.recorded import ScanBag, scan_bags, why_not_recorded
from rddh_ros.support.arrays import Array

POSE_NAMES = ("x", "y", "heading")
_MOST_SCANS = 600
_GAPS = 3  # usual ones, after which a scan is stale
_BINS = 360  # of bearings
_BIN = math.tau / _BINS
_LEAST_BLIND = 10  # bins that never say anything, before they are left out of the view
_MOST_BODY = 0.75  # of the view; a scanner that sees more of the robot is covered


class DraftedScan(NamedTuple):
    """An entry of `safety.obstacles`, what its reader should know, and what it still lacks."""

    entry: dict[str, Any]
    findings: list[str]
    lacking: str = ""


def draft_scan(
    topic: str,
    size: Size,
    x: State,
    recordings: Sequence[Any],
    renames: Mapping[str, str] | None,
) -> DraftedScan:
    """Draft the entry for one topic. `x` is the robot's position, whose messages name its frame.

    Raises:
        InputError: no recording has usable scans on the topic.
    """
    scan = Scan(absolute(topic), (0, 1, 2), size.footprint)
    bags = scan_bags(recordings, x, renames)
    bag = next((each for each in bags if any(islice(each.messages([scan.topic]), 1))), None)
    if bag is None:
        where = bags[0].source.name if bags else "--scan"
        raise InputError(f"{where}: {why_not_recorded(bags, scan.topic)}")
    keys: dict[str, Any] = {"topic": scan.topic, "states": list(POSE_NAMES)}
    keys |= {"noise": DEFAULT_NOISE, "speed": 0, "missing": "free"}
    mount, lacking = _mount(bag, scan)
    recorded = list(islice(bag.scans(scan, mount or Mount()), _MOST_SCANS))
    usable = [each.beams for each in recorded if isinstance(each.beams, Beams)]
    if not usable:
        raise InputError(
            f"{bag.source.name}: no scan on {scan.topic} can be used. Of the first, "
            f"{recorded[0].beams}. Check the scanner's driver, or choose another topic."
        )
    gap = float(np.median(np.diff([each.received for each in recorded]) if recorded[1:] else 0))
    if _GAPS * gap / 1e9 > DEFAULT_TIMEOUT:
        keys["timeout"] = math.ceil(10 * _GAPS * gap / 1e9 - 1e-3) / 10
    is_cloud = bag.types[scan.topic] == POINT_CLOUD
    keys |= {"heights": list(DEFAULT_HEIGHTS)} if is_cloud else {}
    if mount is None:
        return DraftedScan({"scan": keys | {"mount": None}} | size.keys, [], lacking)

    view, about_view = _view(usable, scan.topic, is_cloud)
    body, about_body = _body(usable, scan.topic, size.footprint)
    keys |= ({"view": view} if view else {}) | ({"exclude": body} if body else {})
    lines = [
        f"The scanner of {scan.topic} is at x {mount.x:.3g} m and y {mount.y:.3g} m, turned by "
        f"{round(math.degrees(mount.yaw))} degrees"
        + f", give or take {mount.doubt:.2g} m, since tf has several mounts" * (mount.doubt > 1e-3)
        + ".",
        *about_view,
        *about_body,
    ]
    if len(usable) < len(recorded):
        lines.append(
            f"{len(recorded) - len(usable)} of {len(recorded)} scans on {scan.topic} cannot be "
            "used. Such scans stop the robot."
        )
    return DraftedScan({"scan": keys} | size.keys, lines)


def _mount(bag: ScanBag, scan: Scan) -> tuple[Mount | None, str]:
    """Return the mount by tf; or else None, and what the user must do."""
    try:
        scanner = bag.scanner(scan)
    except InputError as error:
        if bag.types[scan.topic] not in (LASER_SCAN, POINT_CLOUD):
            raise
        return None, (
            f"{error} That is [x, y, yaw] of the scanner in the robot's frame; or [x, y, z, roll, "
            "pitch, yaw], if it is upside down, tilted or a point cloud. Without it, the scanner's "
            "`view` and returns from the robot's own body were not looked for."
        )
    return scanner.mount if scanner else None, ""


def _view(scans: list[Beams], topic: str, is_cloud: bool) -> tuple[list[float] | None, list[str]]:
    """Return the `view`, if one is needed. Bearings that never say anything are not seen clear."""
    sent, says = (np.zeros(_BINS, dtype=bool) for _ in range(2))
    for beams in scans:
        sent |= _bins(beams, np.ones(len(beams.bearings), dtype=bool))
        says |= _bins(beams, ~np.isnan(beams.distances))
    if not says.any():
        return None, [f"No beam of {topic} ever says anything. Check that its scanner works."]
    blind = sorted((each for each in _runs(~says) if np.ptp(each) >= _LEAST_BLIND), key=np.ptp)
    first, end = (blind[-1][1], blind[-1][0] + _BINS) if blind else (0, _BINS)
    in_view = np.roll(np.arange(_BINS) < end - first, first)
    silent = np.concatenate([np.isnan(b.distances[in_view[_bin_of(b.bearings)]]) for b in scans])
    view = _sector(first + 1, end - 1) if blind else [-3.1416, 3.1416]
    lines = [
        f"It sees {f'bearings {_degrees(view)}' if blind else 'all round'}, and "
        f"{silent.mean():.0%} of its beams there say nothing."
        + " The draft takes those for clear, by `missing: free`." * bool(silent.any())
        + " The robot will not move into what it cannot see." * bool(blind)
    ]
    lines += [
        f"Bearings {_degrees(_sector(*run))} never say anything either. If the scanner is blind "
        "there, set `missing: blocked`."
        for run in blind[:-1]
    ]
    return view if is_cloud or (sent & ~in_view).any() else None, lines


def _body(
    scans: list[Beams], topic: str, footprint: Footprint
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return exclusions for the bearings whose returns lie inside the footprint in most scans."""
    turn = np.arange(64) * math.tau / 64
    directions = np.vstack([footprint.normals, np.column_stack([np.cos(turn), np.sin(turn)])])
    support = footprint.support(directions)
    counts = np.zeros(_BINS)
    sent = 0
    for beams in scans:
        inside = _bins(beams, (beams.points @ directions.T <= support).all(axis=1))
        counts += inside | np.roll(inside, 1) | np.roll(inside, -1)
        sent = max(sent, round(len(beams.bearings) * beams.spacing / _BIN))
    body = counts > len(scans) / 2
    if body.sum() > _MOST_BODY * sent:
        return [], [
            f"Most returns of {topic} lie inside the robot's footprint, and are NOT excluded. "
            "Check the robot's size, the mount, and that the scanner was not covered."
        ]
    sectors = [_sector(*run) for run in _runs(body)]
    lines = [
        f"In most scans it sees the robot itself, at bearings {', '.join(map(_degrees, sectors))}. "
        "Those are excluded as `body`, so nothing behind them is seen."
    ]
    return [{"name": "body", "sector": each} for each in sectors], lines * bool(sectors)


def _bin_of(bearings: Array) -> Array:
    return np.floor(bearings / _BIN + 0.5).astype(int) % _BINS


def _bins(beams: Beams, chosen: Array) -> Array:
    """Return which bins of bearings some beams cover, each with half its spacing to either side."""
    covered = np.zeros(_BINS, dtype=bool)
    count = math.ceil(beams.spacing / _BIN - 1e-6)
    for offset in ((np.arange(count) + 0.5) / count - 0.5) * beams.spacing:
        covered[_bin_of(beams.bearings[chosen] + offset)] = True
    return covered


def _runs(marked: Array) -> list[tuple[int, int]]:
    """Return the first bin of each run round the circle, and the one after its last."""
    shift = int(np.argmin(marked))
    edges = np.flatnonzero(np.diff(np.roll(marked, -shift), prepend=False, append=False)) + shift
    return [(first, end) for first, end in edges.reshape(-1, 2).tolist()]


def _sector(first: int, end: int) -> list[float]:
    """Return the bearings of a run of bins, with their middle within half a turn of ahead."""
    turns = round((first + end - 1) / 2 / _BINS)
    return [round((each - 0.5) * _BIN - turns * math.tau, 3) for each in (first, end)]


def _degrees(sector: list[float]) -> str:
    return f"{math.degrees(sector[0]):.0f} to {math.degrees(sector[1]):.0f} degrees"
