"""The choice of one clock for all topics.

Header stamps give the best intervals, and the first state's set the clock. But another topic may
have no stamps, or stamps from another clock. Receive times then tell how to carry it across.
"""

from dataclasses import replace

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.recordings.series import Extract, Request, Series
from rddh_ros.support.arrays import Array

LONGEST_LATENCY = 0.3e9  # ns. A stamp further behind its receipt is taken to be on another clock.
_STEADY = 0.05e9  # ns that an offset between clocks may wander and still count as constant
_ROUNDING = 0.005e9


def choose_clock(
    source: str, extract: Extract, request: Request
) -> tuple[dict[str, Series], str, list[str]]:
    """Return the series with `time` on one clock, that clock in words, and notes."""
    states = [extract.series[signal.key] for signal in request.states]
    unstamped = [series.label for series in states if not is_stamped(series.stamp)]
    if request.time == "header" and unstamped:
        raise InputError(
            f"{source}: {unstamped[0]} has no usable header stamps. "
            "Set sampling.time to auto or receive."
        )
    if request.time == "receive" or unstamped:
        frozen = [s.label for s in states if s.stamp.any() and s.label in unstamped]
        notes = [f"{label} has stamps that are mostly zero or repeated." for label in frozen]
        return extract.series, extract.time_source, list(dict.fromkeys(notes))

    reference = states[0][states[0].stamp != 0]
    commands = {signal.key for signal in request.inputs}
    result, notes = {}, []
    for key, series in extract.series.items():
        time, note = _carried(series, reference, trust=request.time == "header")
        result[key] = replace(series, time=time)
        if is_stamped(series.stamp) and not series.stamp.all() and key not in commands:
            result[key] = result[key][series.stamp != 0]
            notes.append(
                f"{series.label}: dropped {np.sum(series.stamp == 0):,} with a zero stamp."
            )
        notes += note
    clock = "header stamps" + (
        "" if _on_receive_clock(reference) else " (simulated, or skewed against receive time)"
    )
    return result, clock, list(dict.fromkeys(notes))


def is_stamped(stamps: Array) -> bool:
    """Whether header stamps are there and mostly differ from the one before."""
    given = stamps[stamps != 0]
    return 2 * len(given) >= len(stamps) > 0 and 3 * (
        1 + int(np.count_nonzero(np.diff(given)))
    ) > len(given)


def _offsets(series: Series) -> Array:
    return (series.stamp - series.time)[series.stamp != 0]


def _middle(offsets: Array) -> int:
    return int(np.sort(offsets)[len(offsets) // 2])  # np.median would round to a float


def _is_steady(offsets: Array) -> bool:
    """Compare the middles of a few stretches, so that jitter does not count as drift."""
    middles = [_middle(part) for part in np.array_split(offsets, min(len(offsets), 8))]
    return max(middles) - min(middles) <= _STEADY


def _on_receive_clock(series: Series) -> bool:
    offsets = _offsets(series)
    low, high = np.percentile(offsets, [10, 50])
    return bool(
        low >= -2 * LONGEST_LATENCY
        and -LONGEST_LATENCY <= high <= _ROUNDING
        and _is_steady(offsets)
    )


def _carried(series: Series, reference: Series, trust: bool) -> tuple[Array, list[str]]:
    """Return a series' times on the reference's clock, and a note if that took a correction."""
    native = _on_receive_clock(reference)
    expected = series.time if native else series.time + _offset_at(reference, series.time)
    if not is_stamped(series.stamp):
        how = (
            "are used as they are"
            if native
            else f"were carried onto the clock of {reference.label}"
        )
        return expected, [f"{series.label} has no stamps; its receive times {how}."]
    lead = (series.stamp - expected)[series.stamp != 0]
    skew = _middle(lead)
    stamps = np.where(series.stamp != 0, series.stamp, expected + skew)
    shared = _on_receive_clock(series) == native and (native or abs(skew) <= LONGEST_LATENCY)
    if trust or shared or series.label == reference.label:
        return stamps, []
    if _is_steady(lead):
        side = "ahead of" if skew > 0 else "behind"
        return stamps - skew, [
            f"{series.label} is stamped {abs(skew) / 1e9:.3f} s {side} {reference.label}, "
            "judged by receive time; this skew was removed."
        ]
    return expected, [
        f"{series.label} is stamped on another clock than {reference.label}; "
        "its receive times were carried across."
    ]


def _offset_at(reference: Series, received: Array) -> Array:
    """Return the reference's stamp less its receive time, at other receive times."""
    offsets = _offsets(reference)
    middle = _middle(offsets)
    if _is_steady(offsets) and (np.diff(reference.stamp) > -LONGEST_LATENCY).all():
        return np.full(len(received), middle)
    reference = reference[np.argsort(reference.time, kind="stable")]
    origin, wander = reference.time[0], _offsets(reference) - middle
    between = np.round(np.interp(received - origin, reference.time - origin, wander)).astype(
        np.int64
    )
    before = np.maximum(np.searchsorted(reference.time, received, side="right") - 1, 0)
    restarts = np.append(np.diff(reference.stamp) < 0, False)[before]  # never blend across a reset
    return middle + np.where(restarts, wander[before], between)
