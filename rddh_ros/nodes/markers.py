"""The map, the safe set's outline, the state, the override and what scans limit, for RViz."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from contourpy import contour_generator
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from rddh_ros.certificate import Certificate
from rddh_ros.errors import InputError, suggest
from rddh_ros.nodes.shell import Shell
from rddh_ros.problem.shapes import Planar
from rddh_ros.runtime.monitor import Monitor, Verdict
from rddh_ros.runtime.scans.guard import ScanGuard
from rddh_ros.runtime.scans.poses import placed
from rddh_ros.support.arrays import Array

_EVERY = 0.2  # seconds
_LIFETIME = 1  # seconds, so that a dead monitor leaves no green marker behind
_MOST_POINTS = 1500  # in the outline
_GREY = (0.3, 0.3, 0.3)
_GREEN, _AMBER, _RED = (0.1, 0.7, 0.3), (1.0, 0.6, 0.0), (0.9, 0.1, 0.1)


class Markers:
    """Draws two states, in the slice through the others' present values, while anyone looks.

    Two states of one unit are true to scale. Otherwise the second is stretched to match the first.
    """

    def __init__(self, node: Shell, frame: str, names: list[str], certificate: Certificate) -> None:
        known = [state.name for state in certificate.problem.states]
        if unknown := [name for name in names if name not in known]:
            node.get_logger().warning(
                f"parameter marker_states: no state {unknown[0]!r}, so the first two are drawn. "
                + suggest(unknown[0], known)
            )
            names = []
        if names and not len(names) == len(set(names)) == min(2, len(known)):
            raise InputError(f"parameter marker_states: found {names}. Give two different states.")
        scans = certificate.problem.safety.scans
        usual = [known[c] for c in scans[0].states[:2]] if scans else known[:2]
        self._axes = [known.index(name) for name in names or usual]
        recorded = certificate.summary.frames.get(
            certificate.problem.states[self._axes[0]].source, ""
        )
        self._frame = frame or (" -> " not in recorded and recorded) or "odom"
        self._drawn = -math.inf
        self._walls: tuple[Certificate, list[Marker]] | None = None
        self._publisher = node.advertise(MarkerArray, "~/markers")

    def update(self, monitor: Monitor, verdict: Verdict, wall: float) -> None:
        if wall - self._drawn < _EVERY:
            return
        self._drawn = wall
        if self._publisher.get_subscription_count():
            markers = self._draw(monitor.certificate, verdict)
            markers += self._draw_scans(monitor.scans.guard, verdict) if monitor.scans else []
            self._publisher.publish(MarkerArray(markers=markers))

    def _draw_scans(self, guard: ScanGuard, verdict: Verdict) -> list[Marker]:
        """Return what the footprint sweeps until it is at rest, and the return that limits it."""
        swept = self._marker("swept_footprint", Marker.LINE_LIST, _colour_of(verdict), 0.01)
        outline = guard.sources[0].scan.footprint.outline(0.1)
        edges = np.stack([outline, np.roll(outline, -1, axis=0)], axis=1).reshape(-1, 2)
        poses = guard.swept_poses()[: 0 if verdict.state is None else None]
        for index in np.unique(np.linspace(0, len(poses) - 1, min(len(poses), 6)).astype(int)):
            ends = placed(tuple(poses[index].tolist()), edges)
            swept.points += [Point(x=x, y=y) for x, y in ends.tolist()]
        swept.action = Marker.ADD if swept.points else Marker.DELETE

        limiting = self._marker("limiting_return", Marker.SPHERE, _RED, 0.1)
        point = guard.latest.point
        limiting.pose.position.x, limiting.pose.position.y = point or (0.0, 0.0)
        limiting.action = Marker.ADD if point and swept.points else Marker.DELETE
        return [swept, limiting]

    def _draw(self, certificate: Certificate, verdict: Verdict) -> list[Marker]:
        grid = certificate.grid
        first, last = (certificate.problem.states[self._axes[k]] for k in (0, -1))
        stretch = 1.0 if first.unit and first.unit == last.unit else first.width / last.width
        scale = np.array([1.0, stretch if len(self._axes) == 2 else 0.0])
        at = grid.lower + grid.widths / 2 if verdict.state is None else verdict.state
        is_floor = (
            self._obstacles(certificate) or certificate.problem.safety.scans or first.unbounded
        )
        size = min(first.width / 30, 0.25 if is_floor else math.inf)

        outline = self._marker("safe_set", Marker.LINE_LIST, _GREEN, size / 5)
        for line in self._outline(certificate, at, scale):
            points = [Point(x=x, y=y) for x, y in line.tolist()]
            outline.points += [point for pair in pairwise(points) for point in pair]
        outline.action = Marker.ADD if outline.points else Marker.DELETE

        colour = _colour_of(verdict)
        state = self._marker("state", Marker.SPHERE, colour, size)
        state.pose.position.x, state.pose.position.y = (
            at[[self._axes[0], self._axes[-1]]] * scale
        ).tolist()
        state.action = Marker.DELETE if verdict.state is None else Marker.ADD

        label = self._marker("override", Marker.TEXT_VIEW_FACING, colour, 1.5 * size)
        label.text = _label_of(verdict)
        label.pose.position.x = state.pose.position.x
        label.pose.position.y = state.pose.position.y + 2 * size
        return [outline, state, label, *self._obstacles(certificate)]

    def _obstacles(self, certificate: Certificate) -> list[Marker]:
        """Return the edges of the maps and polygons in the plane that is drawn."""
        if self._walls is None or self._walls[0] is not certificate:
            marker = self._marker("map", Marker.LINE_LIST, _GREY, 0.02)
            for shape in certificate.problem.safety.obstacles:
                if isinstance(shape, Planar) and set(shape.states) == set(self._axes):
                    ends = shape.edges().reshape(-1, 2)[
                        :, [shape.states.index(c) for c in self._axes]
                    ]
                    marker.points += [Point(x=x, y=y) for x, y in ends.tolist()]
            self._walls = certificate, [marker] if marker.points else []
        return self._walls[1]

    def _outline(self, certificate: Certificate, at: Array, scale: Array) -> list[Array]:
        x, y = (certificate.grid.axes[self._axes[k]] for k in (0, -1))
        if min(len(x), len(y)) == 1:  # a state without a range
            return []
        values = certificate.slice(self._axes, at)
        if len(self._axes) == 1:  # a tick at each end of the safe stretch
            values = np.column_stack([values, values])
            y = np.array([-0.05, 0.05]) * np.ptp(x)
        else:
            y = y * scale[1]
        lines: Any = contour_generator(x, y, values.T, line_type="Separate").lines(0.0)
        stride = 1 + sum(map(len, lines)) // _MOST_POINTS
        return [np.vstack([line[:-1:stride], line[-1:]]) for line in lines]

    def _marker(
        self, name: str, kind: int, colour: tuple[float, float, float], size: float
    ) -> Marker:
        red, green, blue = colour
        marker = Marker(ns=name, type=kind, color=ColorRGBA(r=red, g=green, b=blue, a=1.0))
        marker.header.frame_id, marker.lifetime = self._frame, Duration(sec=_LIFETIME)
        marker.scale.x = marker.scale.y = marker.scale.z = size
        return marker


def _colour_of(verdict: Verdict) -> tuple[float, float, float]:
    if verdict.fault or verdict.mismatch or verdict.value < 0:
        return _RED
    return _AMBER if verdict.intervenes else _GREEN


def _label_of(verdict: Verdict) -> str:
    if verdict.fault:
        return "FAULT"
    return "OVERRIDE" if verdict.overridden else f"{verdict.value:.2f}"
