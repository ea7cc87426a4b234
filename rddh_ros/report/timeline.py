"""The safety value over a replay."""

import numpy as np
from matplotlib.figure import Figure

from rddh_ros.replay import Replay
from rddh_ros.report import style


def timeline_figure(replay: Replay, unit: str) -> Figure:
    """Plot the value, with the moments of override and mismatch beneath it."""
    figure, (axes,) = style.new_figure(9, 2.9)
    restarts = replay.restarts
    time = np.cumsum(replay.durations) - replay.durations if restarts else replay.time
    breaks = np.flatnonzero(np.diff(replay.run)) + 1
    axes.plot(
        np.insert(time, breaks, np.nan),
        np.insert(replay.value, breaks, np.nan),
        color=style.BLUE,
        lw=1.2,
    )
    axes.axhline(0, color="black", lw=0.8)
    marks = (
        (replay.intervenes, style.ORANGE, "filter would step in"),
        (replay.value < 0, style.RED, "outside the safe set"),
        (replay.mismatch, style.TARGET, "bounds broken"),
    )
    for row, (flags, colour, label) in enumerate(marks):
        heights = np.full(flags.sum(), 0.03 + 0.05 * row)
        axes.plot(
            time[flags],
            heights,
            "s",
            ms=4,
            color=colour,
            label=label,
            transform=axes.get_xaxis_transform(),
        )
    top = max(replay.value.max(), 1e-9)
    bottom = (
        min(replay.value.min(), 0)
        if replay.value.max() <= 0
        else np.clip(replay.value.min(), -top, 0)
    )
    axes.set_ylim(
        bottom - 0.25 * (top - bottom), top + 0.08 * (top - bottom)
    )  # a glitch is cut off
    axes.set_xlabel("runs end to end [s]" if restarts else "time [s]")
    axes.set_ylabel(style.literal(f"safety value [{unit}]" if unit else "safety value"))
    style.legend_below(figure)
    return figure
