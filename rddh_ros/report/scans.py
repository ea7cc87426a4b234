"""What the report says and shows of scans: the claim, the stopping distance, and the slowdowns."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from rddh_ros.certificate import Certificate
from rddh_ros.certificate.timing import timing_for_monitor
from rddh_ros.problem.scans import Scan
from rddh_ros.replay import Replay
from rddh_ros.replay_scans import Slowdown
from rddh_ros.report import style
from rddh_ros.report.html import Markup, image, table, tag
from rddh_ros.runtime.scans.distances import stopping_distances
from rddh_ros.runtime.scans.poses import placed
from rddh_ros.runtime.scans.stopping import AT_REST
from rddh_ros.support.arrays import Array

_USUAL_AGE = 0.2  # seconds: a scanner at 10 Hz, whose sweep takes as long
_SHOWN = 1.5  # metres round a slowdown


def claim_about(certificate: Certificate, scan: Scan) -> list[str]:
    """Return the theorem for one scan, and what that scanner cannot see."""
    scanner = certificate.summary.scanners.get(scan.topic)
    promise = (
        f"While its steps are proved, the robot touches nothing still that the {scan.name} shows."
    )
    if scan.speed:
        promise += (
            f" It is at rest (under {AT_REST:g} m/s, or within its play) before anything that it "
            f"shows can reach it at {scan.speed:g} m/s."
        )
    gap = "the gap between two beams"
    if scanner and scanner.spacing:
        gap += f" ({100 * scanner.spacing:.2g} cm at 1 m)"
    unseen = [f"is thinner than {gap}", "lies above or below the beams", "is in a blind sector"]
    unseen += ["returns no light, such as glass (`missing` is free)"] * scan.missing_is_free
    unseen += [f"is in the exclusion {each.name} while that is on" for each in scan.exclusions]
    faster = f"moves faster than {scan.speed:g} m/s" if scan.speed else "moves"
    return [promise, f"It cannot allow for what {'; '.join(unseen)}; or {faster}."]


def assumptions_about(certificate: Certificate, scan: Scan) -> list[str]:
    """Return what the theorem takes for granted of one scan."""
    scanner = certificate.summary.scanners.get(scan.topic)
    mount = scan.mount or (scanner.mount if scanner else None)
    where = (
        f"at ({mount.x:.3g}, {mount.y:.3g}) m and {mount.yaw:.3g} rad" if mount else "as tf says"
    )
    silent = "clear" if scan.missing_is_free else "not seen"
    size = f"the footprint {scan.footprint.corners.tolist()}"
    return [
        f"The scanner of the {scan.name} is mounted {where}, and its ranges are right to within "
        f"{scan.noise:g} m. A beam that says nothing counts as {silent}.",
        "The robot behaves alike at every place and heading, and lies within "
        f"{size if scan.footprint.arm else f'a radius of {scan.footprint.radius:g} m'}.",
    ]


def stopping_section(certificate: Certificate) -> list[Markup]:
    """Return the section on the stopping distance, or nothing for a problem without scans."""
    scans = certificate.problem.safety.scans
    if not scans or certificate.why_no_filter:
        return []
    robot = next(own for _, own in certificate.parts if own.problem.safety.scans)
    timing = timing_for_monitor(certificate)
    timeout = max(scan.timeout for scan in scans)
    ages = {
        "from the stop command": 0.0,
        f"from a scan that is {_USUAL_AGE:g} s old": _USUAL_AGE + timing.period,
        f"from a scan at its timeout, {timeout:g} s": timeout + timing.period,
    }
    found = {label: stopping_distances(robot, timing, age) for label, age in ages.items()}
    figure, (axes,) = style.new_figure(7, 3.8)
    for (label, each), colour in zip(
        found.items(), (style.BLUE, style.ORANGE, style.RED), strict=True
    ):
        axes.plot(each.speeds, each.distances, color=colour, label=label)
    axes.set(xlabel="speed [m/s]", ylabel="proved stopping distance [m]")
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.grid(alpha=0.3)
    style.legend_below(figure, 2)
    columns = [next(iter(found.values())).speeds, *(each.distances for each in found.values())]
    rows = ([f"{x:.2f}" for x in row] for row in np.ceil(100 * np.transpose(columns)[5::5]) / 100)
    return [
        tag("h2", "Stopping distance"),
        tag(
            "p",
            "The most that the robot travels straight ahead until it is at rest, by the bounds. It "
            f"includes the delay, the play, and from a scan one period of {timing.period:g} s. To "
            "size a protective field, add the footprint and the scanner's own error.",
        ),
        image(style.to_png(figure), "The proved stopping distance against speed"),
        table(("Speed [m/s]", *(f"Metres {label}" for label in ages)), rows),
    ]


def slowdown_figure(certificate: Certificate, replay: Replay) -> Figure:
    """Plot the drive and where it would have been slowed, beside the scan of each slowdown."""
    scan, slowdowns = certificate.problem.safety.scans[0], replay.slowdowns
    figure, (drive, *others) = style.new_figure(
        3.3 * (1 + len(slowdowns)) + 1, 4.4, 1, 1 + len(slowdowns)
    )
    places, breaks = replay.states[:, scan.states[:2]], np.flatnonzero(np.diff(replay.run)) + 1
    drive.plot(*np.insert(places, breaks, np.nan, 0).T, color=style.DATA, lw=1, label="the drive")
    slowed = replay.intervenes & ~replay.clamped
    drive.plot(*places[slowed].T, ".", ms=4, color=style.ORANGE, label="would be slowed")
    for axes, each in zip(others, slowdowns, strict=True):
        drive.annotate(f"{each.time:.1f} s", tuple(each.poses[0, :2]), fontsize=8)
        _draw_slowdown(axes, each, scan.footprint.outline(0.03))
    drive.set(xlabel="x [m]", ylabel="y [m]")
    drive.set_aspect("equal", "datalim")
    style.legend_below(figure, 5 if slowdowns else 2)
    return figure


def _draw_slowdown(axes: Axes, slowdown: Slowdown, outline: Array) -> None:
    points = np.vstack([placed(tuple(pose), outline) for pose in slowdown.outermost.tolist()])
    hull = points[ConvexHull(points).vertices]
    axes.fill(*hull.T, color=style.SAFE, label="what the bounds let it sweep")
    x, y, heading = slowdown.poses[0].tolist()
    axes.fill(*placed((x, y, heading), outline).T, fill=False, edgecolor=style.SAFE_EDGE)
    nose = outline[:, 0].max()
    axes.plot(
        [x, x + nose * math.cos(heading)], [y, y + nose * math.sin(heading)], color=style.SAFE_EDGE
    )
    axes.plot(*slowdown.returns.T, ".", ms=2, color=style.BLUE, label="the scan")
    axes.plot(*slowdown.limiting, "o", color=style.RED, label="the return in the way")
    reach = max(_SHOWN, 1.2 * math.dist((x, y), slowdown.limiting))
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal")
    axes.set_title(f"at {slowdown.time:.1f} s")
