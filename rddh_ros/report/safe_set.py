"""The safe set over the data."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rddh_ros.bounds.tables.intersection import wrap
from rddh_ros.certificate import GridCertificate
from rddh_ros.problem import Problem
from rddh_ros.problem.shapes import Box, Planar
from rddh_ros.report import style
from rddh_ros.support.arrays import Array


class Tracks(NamedTuple):
    """Replayed states, (N, n) each: inside the safe set, and outside it."""

    inside: Array
    outside: Array


def draw_safe_set(
    axes: Axes,
    certificate: GridCertificate,
    shown: Sequence[int] = (0, 1),
    node: Sequence[int] = (),
) -> None:
    """Draw two states, with any others at their index in `node`."""
    grid, states = certificate.grid, certificate.problem.states
    x, y = (grid.axes[axis] for axis in shown)
    index = tuple(slice(None) if axis in shown else node[axis] for axis in range(grid.ndim))

    def plane(values: Array) -> Array:
        return values[index].T if shown[0] < shown[1] else values[index]

    allowed, values = plane(certificate.constraint), plane(certificate.values)
    axes.contourf(x, y, allowed, [-np.inf, 0], colors=[style.FAILURE])
    axes.contourf(x, y, values, [0, np.inf], colors=[style.SAFE])
    draw_outline(axes, x, y, values, style.SAFE_EDGE)
    axes.fill([], [], facecolor=style.SAFE, edgecolor=style.SAFE_EDGE, label=_label(certificate))
    axes.fill([], [], color=style.FAILURE, label="forbidden")
    if certificate.target is not None:
        draw_outline(axes, x, y, plane(certificate.target), style.TARGET, "target", ":")
    axes.set(xlabel=style.label_of(states[shown[0]]), ylabel=style.label_of(states[shown[1]]))
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    draw_obstacles(axes, certificate.problem, shown)
    if is_planar(certificate.problem, shown):
        axes.set_aspect("equal")


def is_planar(problem: Problem, shown: Sequence[int]) -> bool:
    """Whether two states are the coordinates of a place, and so are drawn to one scale."""
    first, second = (problem.states[c] for c in shown)
    shapes = (each for each in problem.safety.obstacles if not isinstance(each, Box))
    alike = first.unit == second.unit != "" or {first.name, second.name} == {"x", "y"}
    return any(set(each.states) == set(shown) for each in shapes) or (
        alike and 0.05 < first.width / second.width < 20
    )


def draw_obstacles(axes: Axes, problem: Problem, shown: Sequence[int]) -> None:
    """Draw the maps and polygons in the plane of two states, without the robot's radius."""
    for shape in problem.safety.obstacles:
        if isinstance(shape, Planar) and set(shape.states) == set(shown):
            edges = shape.edges()[..., [shape.states.index(c) for c in shown]]
            lines = LineCollection(list(edges), colors="black", linewidths=0.7, label="obstacles")
            axes.add_collection(lines, autolim=False)


def _label(certificate: GridCertificate) -> str:
    return "proved safe" if certificate.proved else "estimated safe (unproved)"


def draw_outline(
    axes: Axes, x: Array, y: Array, values: Array, colour: str, label: str = "", dashes: str = "-"
) -> None:
    """Draw the zero level of (len(y), len(x)) values, if they have one."""
    if values.min() < 0 <= values.max():
        axes.contour(x, y, values, [0], colors=[colour], linewidths=1.4, linestyles=[dashes])
    if label:
        axes.plot([], [], color=colour, linestyle=dashes, label=label)


def main_plane(problem: Problem) -> tuple[int, ...]:
    """Return the two states of the first map or polygon, or else the first two with a range.

    A scan's heading is passed over if it can be, since nothing fixed need depend on it.
    """
    planar = (each.states for each in problem.safety.obstacles if isinstance(each, Planar))
    ranged = [c for c, state in enumerate(problem.states) if not state.unbounded]
    if problem.safety.scans:
        ranged.sort(key=lambda c: c == problem.safety.scans[0].states[2])
    return next(planar, (*ranged, 1)[:2])


def safe_set_figure(
    certificate: GridCertificate,
    at: Mapping[int, int] | None = None,
    reach: Mapping[int, float] | None = None,
    paths: Tracks | None = None,
) -> Figure:
    """Plot the set in its main plane, with the recorded states and any replayed ones.

    Args:
        at: by axis, the node at which each further state is cut.
        reach: by axis, how far from there a state may be, and still be drawn in full colour.
    """
    grid, problem, at, reach = certificate.grid, certificate.problem, at or {}, reach or {}
    shown = list(main_plane(problem))
    figure, (axes,) = style.new_figure(7.0, 3.5 if grid.ndim == 1 else 5.0)
    if grid.ndim == 1:
        _draw_line(axes, certificate)
    else:
        draw_safe_set(axes, certificate, shown, [at.get(axis, 0) for axis in range(grid.ndim)])
    cuts = (
        f"{problem.states[c].name} = {round(grid.axes[c][k], 9) + 0:.3g}" for c, k in at.items()
    )
    if at:
        figure.suptitle(style.literal(", ".join(cuts)), fontsize=10)

    def dots(states: Array, colour: str, size: float, label: str) -> None:
        centre, near = grid.lower + grid.widths / 2, np.ones(len(states), dtype=bool)
        for axis, node in at.items():
            offset = wrap(states[:, axis] - grid.axes[axis][node], problem.periods[axis])
            near &= np.abs(offset) <= reach.get(axis, np.inf)
        points = np.pad(centre + wrap(states - centre, problem.periods), [(0, 0), (0, 1)])[:, shown]
        if colour != style.DATA:  # the rest of a replay shows where the path runs
            axes.plot(*points[~near].T, ".", color=colour, ms=1, alpha=0.15)
        axes.plot(*points[near].T, ".", color=colour, ms=size, alpha=0.6)
        axes.plot([], [], ".", color=colour, label=label)

    dots(certificate.visited, style.DATA, 1.5, "recorded states")
    if paths is not None:
        dots(paths.inside, style.BLUE, 2.5, "replayed")
    if paths is not None and len(paths.outside):
        dots(paths.outside, style.RED, 3.5, "replayed, outside the set")
    if grid.ndim == 2 and certificate.summary.could_gain and certificate.summary.sparse_spots:
        spots = np.array([spot.state for spot in certificate.summary.sparse_spots])[:, shown]
        axes.plot(*spots.T, "X", color=style.ORANGE, mec="black", ms=9, label="thinnest data")
    style.legend_below(figure, 3)
    return figure


def _draw_line(axes: Axes, certificate: GridCertificate) -> None:
    x, values = certificate.grid.axes[0], certificate.values
    axes.plot(x, values, color=style.SAFE_EDGE, label="safety value")
    axes.fill_between(x, np.maximum(values, 0), color=style.SAFE, label=_label(certificate))
    axes.set(xlabel=style.label_of(certificate.problem.states[0]), xlim=(x[0], x[-1]))
