"""The demos' pictures.

A track is (T, 6): the true x, y and heading, 1 while overridden, the seconds, and the speed.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from rddh_ros.certificate import Certificate
from rddh_ros.report import style
from rddh_ros.report.safe_set import draw_safe_set
from rddh_ros.simulators import cessna, warehouse
from rddh_ros.support.arrays import Array


def taxi_figure(certificate: Certificate, off: Array, on: Array) -> Figure:
    """Plot both runs on the runway, and in the safe set."""
    figure, (runway, plane) = style.new_figure(11, 4.2, 1, 2)
    _draw_from_above(runway, off, on, 10)
    runway.set(xlabel="along the runway [m]", ylabel="p [m]", ylim=(-13, 15))
    draw_safe_set(plane, certificate.parts[0][1])
    _draw_tracks(plane, off, on, 1, 2)
    plane.set(title="The safe set, from bags alone", xlim=(-11.5, 13))
    plane.axvspan(10, 13, color=style.FAILURE, zorder=0, lw=0)
    plane.axvspan(-11.5, -10, color=style.FAILURE, zorder=0, lw=0)
    style.legend_below(figure, 5)
    return figure


def cessna_figure(certificate: Certificate, off: Array, on: Array) -> Figure:
    """Plot both runs on the taxiway, and over the safe set at a yaw rate of zero."""
    figure, (taxiway, plane) = style.new_figure(11, 4.2, 1, 2)
    _draw_from_above(taxiway, off, on, cessna.HALF_WIDTH)
    taxiway.set(xlabel="along the taxiway [m]", ylabel="y [m]", ylim=(-9, 11))
    straight = int(np.abs(certificate.grid.axes[2]).argmin())
    draw_safe_set(plane, certificate.parts[0][1], (0, 1), (0, 0, straight))
    _draw_tracks(plane, off, on, 1, 2)
    plane.set(title="The safe set, from bags alone", xlim=(-8.5, 8.5))
    style.legend_below(figure, 5)
    return figure


def dubins_figure(certificate: Certificate, off: Array, on: Array) -> Figure:
    """Plot both runs over the slice of the safe set at the starting heading."""
    figure, (axes,) = style.new_figure(6.5, 6.6)
    heading = int(np.abs(certificate.grid.axes[2] - on[0, 2]).argmin())
    draw_safe_set(axes, certificate.parts[0][1], (0, 1), (0, 0, heading))
    _draw_tracks(axes, off, on, 0, 1)
    axes.set(title="The safe set at the starting heading", aspect="equal")
    style.legend_below(figure, 3)
    return figure


def warehouse_figure(certificate: Certificate, off: Array, on: Array) -> Figure:
    """Plot both runs on the floor, and their speeds along it. A run ends at its first contact."""
    figure, (floor, speeds) = style.new_figure(11, 4.2, 1, 2)
    (shelves,), (x, y, length, width) = certificate.problem.safety.maps, warehouse.PALLET
    (left, bottom), (right, top) = shelves.corners()[[0, -1]]
    colours = ListedColormap(["white", style.DATA])
    floor.imshow(shelves.blocked, colours, origin="lower", extent=(left, right, bottom, top))
    floor.set(xlabel="x [m]", ylabel="y [m]", title="Full speed at a person and a pallet")
    touches = warehouse.clearance_in_scene(off[:, :3], off[:, 4]) <= 0
    off = off[: np.append(touches, True).argmax() + 1]
    _draw_tracks(floor, off, on, 0, 1)
    for track, colour in ((off, style.RED), (on, style.BLUE)):
        floor.add_patch(Circle(tuple(track[-1, :2]), warehouse.RADIUS, fill=False, color=colour))

    met = warehouse.person(off[-1, 4])
    walk = np.array([warehouse.person(t) for t in on[:, 4]])
    unmapped: dict[str, Any] = {"color": style.TARGET, "alpha": 0.5, "lw": 0}
    floor.plot(*walk.T, ":", color=style.TARGET, label="the person's way")
    floor.add_patch(Circle(tuple(met), warehouse.PERSON_RADIUS, label="on no map", **unmapped))
    floor.add_patch(Rectangle((x - length / 2, y - width / 2), length, width, **unmapped))

    front = np.array([warehouse.RADIUS, 0, 0, 0, 0, 0])
    _draw_tracks(speeds, off + front, on + front, 0, 5)
    for name, middle, half in (
        ("person", met[0], warehouse.PERSON_RADIUS),
        ("pallet", x, length / 2),
    ):
        speeds.axvspan(middle - half, middle + half, **unmapped | {"alpha": 0.25})
        speeds.text(middle, 1.22, name, ha="center", color=style.TARGET)
    speeds.set(xlabel="x of the cart's front [m]", ylabel="speed [m/s]", ylim=(-0.03, 1.32))
    speeds.set_title("It brakes for the person, waits, and brakes for the pallet")
    style.legend_below(figure, 5)
    return figure


def _draw_from_above(axes: Axes, off: Array, on: Array, half_width: float) -> None:
    for side in (-1, 1):
        axes.axhspan(half_width * side, 2 * half_width * side, color=style.FAILURE)
    axes.axhline(0, color=style.DATA, dashes=(6, 6), lw=1)
    _draw_tracks(axes, off, on, 0, 1)
    axes.set_title("From above")


def _draw_tracks(axes: Axes, off: Array, on: Array, x: int, y: int) -> None:
    axes.plot(off[:, x], off[:, y], color=style.RED, lw=2, ls="--", label="filter off")
    axes.plot(on[:, x], on[:, y], color=style.BLUE, lw=2, label="filter on")
    overridden = on[on[:, 3] > 0]
    axes.plot(overridden[:, x], overridden[:, y], ".", color=style.ORANGE, ms=4, label="overriding")
    axes.plot(on[0, x], on[0, y], "o", color="black", ms=5)
