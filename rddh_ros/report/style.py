"""Colours, and figures that need no display."""

import io
import warnings
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rddh_ros.problem import Input, State
from rddh_ros.support.files import atomic_write

SAFE, SAFE_EDGE = "#cfe8d5", "#1b7837"
FAILURE, DATA, TARGET = "#dddddd", "#7f7f7f", "#762a83"
BLUE, ORANGE, RED = "#0072b2", "#e69f00", "#c1272d"


def new_figure(
    width: float, height: float, rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    """Return a figure of a size in inches, and its axes row by row."""
    figure = Figure(figsize=(width, height), dpi=110, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def literal(text: str) -> str:
    """Keep users' text from being read as mathematics."""
    return text.replace("$", r"\$")


def label_of(signal: State | Input) -> str:
    """Return an axis label with the unit."""
    return literal(f"{signal.name} [{signal.unit}]" if signal.unit else signal.name)


def legend_below(figure: Figure, columns: int = 4) -> None:
    """Add one legend for all axes."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
    )


def to_png(figure: Figure) -> bytes:
    """Return a figure's bytes, which are the same on every run."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    """Write a figure atomically."""
    with atomic_write(path) as stream:
        stream.write(to_png(figure))
