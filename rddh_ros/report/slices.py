"""The report's picture of the safe set. Above two states the reader chooses the slice.

Each slice is drawn ahead, and radio buttons and CSS show one. So the page needs no script.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from rddh_ros.certificate import Certificate, GridCertificate
from rddh_ros.reachability import Grid
from rddh_ros.replay import Replay
from rddh_ros.report.html import Markup, image, tag
from rddh_ros.report.safe_set import Tracks, main_plane, safe_set_figure
from rddh_ros.report.style import to_png

# How many slices there are along each further state, by the number of those.
_SLICES = {1: (8,), 2: (8, 4), 3: (4, 3, 3), 4: (3, 3, 2, 2)}
_MOST_POINTS = 20_000
_DESCRIPTION = "The safe set and the recorded states"


def safe_set_section(certificate: Certificate, replays: Sequence[Replay]) -> list[Markup]:
    """Return the section that draws the set, the recorded states and the replays."""
    spans = certificate.summary.describe_extent(certificate.problem)
    text = f"It {spans}. Those are its extremes: not every state between them need be safe."
    section = [tag("h2", "The safe set"), tag("p", text)]
    if len(certificate.parts) > 1:
        section.append(tag("p", "A state is safe if it is so in each of these independent parts."))
    captions = certificate.summary.parts or [""]
    for k, ((part, own), caption) in enumerate(zip(certificate.parts, captions, strict=True)):
        section += [tag("h3", caption)] if caption else []
        paths = _paths(replays, part.states)
        ranged = sum(size > 1 for size in own.grid.shape)
        if ranged > 2:
            section.append(_chooser(own, paths, "s" * (k + 1)))
        elif ranged == 2 or own.grid.ndim == 1:
            section.append(image(to_png(safe_set_figure(own, paths=paths)), _DESCRIPTION))
    return section


def _paths(replays: Sequence[Replay], columns: list[int]) -> Tracks | None:
    if not replays:
        return None
    states = np.vstack([replay.states[:, columns] for replay in replays])
    outside = np.concatenate([replay.value < 0 for replay in replays])
    inside, left = states[~outside], states[outside]
    return Tracks(*(each[:: 1 + len(each) // _MOST_POINTS] for each in (inside, left)))


def _even_nodes(grid: Grid, axis: int, count: int) -> list[int]:
    """Return up to `count` nodes, in even steps round a circle or from end to end of a range."""
    points = grid.shape[axis]
    if grid.periodic[axis]:
        return sorted({round(k * points / count) % points for k in range(count)})
    return sorted({round(k * (points - 1) / (count - 1)) for k in range(count)})


def _chooser(certificate: GridCertificate, paths: Tracks | None, prefix: str) -> Markup:
    """The `prefix` keeps the buttons of one part apart from those of another."""
    grid = certificate.grid
    states = certificate.problem.states
    shown = main_plane(certificate.problem)
    others = [axis for axis in range(grid.ndim) if axis not in shown and grid.shape[axis] > 1]
    counts = zip(others, _SLICES[len(others)], strict=True)
    nodes = {axis: _even_nodes(grid, axis, count) for axis, count in counts}
    slices = [dict(zip(others, each, strict=True)) for each in itertools.product(*nodes.values())]

    def safe_nodes(at: dict[int, int]) -> int:
        plane = certificate.values[tuple(at.get(axis, slice(None)) for axis in range(grid.ndim))]
        return int(np.count_nonzero(plane >= 0))

    first, buttons, rules = max(slices, key=safe_nodes), [], []
    for axis, choices in nodes.items():
        state = states[axis]
        buttons.append(tag("b", f"{state.name} [{state.unit}]" if state.unit else state.name))
        for node in choices:
            key, checked = f"{prefix}{axis}-{node}", {"checked": ""} if node == first[axis] else {}
            buttons.append(tag("input", type="radio", name=f"{prefix}{axis}", id=key, **checked))
            buttons.append(tag("label", f"{np.round(grid.axes[axis][node], 9) + 0:.3g}", for_=key))
            rules.append(f"#{key}:checked ~ div:not(.{key})")
        buttons.append(tag("br"))
    reach = {axis: grid.widths[axis] / len(choices) / 2 for axis, choices in nodes.items()}
    pictures = (
        tag(
            "div",
            image(to_png(safe_set_figure(certificate, at, reach, paths)), _DESCRIPTION),
            class_=" ".join(f"{prefix}{axis}-{node}" for axis, node in at.items()),
        )
        for at in slices
    )
    hide_the_others = tag("style", Markup(f"{', '.join(rules)} {{ display: none; }}"))
    return tag("div", hide_the_others, *buttons, *pictures, class_="slices")
