"""The safe set over the data."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rddh_ros.certificate import Certificate
from rddh_ros.problem import Problem
from rddh_ros.problem.shapes import Box, Planar
from rddh_ros.report import style
from rddh_ros.support.arrays import Array

_SLICES = 4


def draw_safe_set(
    axes: Axes, certificate: Certificate, shown: Sequence[int] = (0, 1), node: Sequence[int] = ()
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


def _label(certificate: Certificate) -> str:
    return "proved safe" if certificate.proved else "estimated safe (unproved)"


def draw_outline(
    axes: Axes, x: Array, y: Array, values: Array, colour: str, label: str = "", dashes: str = "-"
) -> None:
    """Draw the zero level of (len(y), len(x)) values, if they have one."""
    if values.min() < 0 <= values.max():
        axes.contour(x, y, values, [0], colors=[colour], linewidths=1.4, linestyles=[dashes])
    if label:
        axes.plot([], [], color=colour, linestyle=dashes, label=label)


def safe_set_figure(certificate: Certificate) -> Figure:
    """Plot the set and the recorded states: slices along each further state, if there are any."""
    grid = certificate.grid
    if grid.ndim == 1:
        return _line_figure(certificate)
    safest = np.unravel_index(certificate.values.argmax(), grid.shape)
    cuts = list(itertools.product(range(2, grid.ndim), range(_SLICES)))
    size = (7.0, 5.0) if not cuts else (11.0, 0.6 + 2.9 * (grid.ndim - 2))
    figure, panels = style.new_figure(*size, max(grid.ndim - 2, 1), _SLICES if cuts else 1)
    for axes, (axis, step) in zip(panels, cuts or [(0, 0)], strict=True):
        node, near = [int(index) for index in safest], np.ones(len(certificate.visited), dtype=bool)
        spots = np.array([spot.state for spot in certificate.summary.sparse_spots])
        if cuts:
            node[axis] = math.floor(
                (step + (0 if grid.periodic[axis] else 0.5)) * grid.shape[axis] / _SLICES
            )
            offset = (
                np.abs(certificate.visited[:, axis] - grid.axes[axis][node[axis]])
                / grid.widths[axis]
            )
            near = (
                np.minimum(offset, 1 - offset) if grid.periodic[axis] else offset
            ) <= 0.5 / _SLICES
            at = (
                f"{s.name} = {grid.axes[k][node[k]]:.3g}"
                for k, s in enumerate(certificate.problem.states)
                if k > 1
            )
            axes.set_title(style.literal(", ".join(at)), fontsize=10)
        draw_safe_set(axes, certificate, (0, 1), node)
        axes.plot(*certificate.visited[near, :2].T, ".", color=style.DATA, ms=1.5, alpha=0.4)
        axes.plot([], [], ".", color=style.DATA, label="recorded states")
        if not cuts and len(spots):
            axes.plot(*spots.T, "X", color=style.ORANGE, mec="black", ms=9, label="thinnest data")
    style.legend_below(figure, 5)
    return figure


def _line_figure(certificate: Certificate) -> Figure:
    figure, (axes,) = style.new_figure(7, 3.5)
    x, values = certificate.grid.axes[0], certificate.values
    axes.plot(x, values, color=style.SAFE_EDGE, label="safety value")
    axes.fill_between(x, np.maximum(values, 0), color=style.SAFE, label=_label(certificate))
    visited = certificate.visited[:, 0]
    axes.plot(visited, np.zeros(len(visited)), "|", color=style.DATA, label="recorded states")
    axes.set(xlabel=style.label_of(certificate.problem.states[0]), xlim=(x[0], x[-1]))
    style.legend_below(figure)
    return figure
