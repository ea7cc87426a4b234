"""Things in a recording that its owner should know before certifying it."""

import math

import numpy as np

from rddh_ros.recordings.time.clocks import LONGEST_LATENCY, is_stamped
from rddh_ros.recordings.time.timeline import GAP_STEPS
from rddh_ros.support.arrays import Array

_SPIKE = 10  # times the spread of all but the outermost values


def time_oddities(times: Array, stamps: Array | None, origin: int) -> list[str]:
    """Describe receive times, in nanoseconds from `origin`, and any header stamps."""
    found, clock, name = [], times, "time"
    if stamps is not None and len(stamps):
        if not is_stamped(stamps):
            found.append("header stamps are zero or do not advance")
        else:
            clock, name = stamps[stamps != 0], "stamp"
            if len(clock) < len(stamps):
                found.append(f"{len(stamps) - len(clock):,} zero stamp(s)")
            lead = float(np.median(clock - origin - times[stamps != 0])) / 1e9
            if abs(lead) > 1e5:
                found.append("stamps are on another clock than receive time, likely simulated time")
            elif lead > 0.005 or lead < -LONGEST_LATENCY / 1e9:
                side = "ahead of" if lead > 0 else "behind"
                found.append(f"stamps run {abs(lead):.3f} s {side} receive time")
    steps = np.diff(clock)
    if (steps == 0).any():
        found.append(f"{np.sum(steps == 0):,} duplicate {name}(s)")
    if (steps < 0).any():
        found.append(f"the {name} goes back {np.sum(steps < 0):,} time(s)")
    if (steps > 0).sum() > 10:
        gaps = steps[steps > GAP_STEPS * np.percentile(steps[steps > 0], 75)]
        found += (
            [f"{len(gaps):,} gap(s), the longest {gaps.max() / 1e9:.3g} s"] if len(gaps) else []
        )
    return found


def value_oddities(seconds: Array, values: Array, may_wrap: bool = True) -> list[str]:
    """Describe one field's values."""
    finite = np.abs(values) < 1e150
    found = [] if finite.all() else [f"{np.sum(~finite):,} NaN, infinite or undefined"]
    seconds, values = seconds[finite], values[finite]
    if len(values) < 20:
        return found
    if may_wrap and wraps(values):
        return [*found, "wraps round; mark it `periodic`"]
    low, high = np.percentile(values, [0.5, 99.5])
    beyond = np.maximum(low - values, values - high)
    if high > low and beyond.max() > _SPIKE * (high - low):
        worst, count = beyond.argmax(), np.sum(beyond > _SPIKE * (high - low))
        found.append(
            f"{count:,} spike(s), the largest {values[worst]:.4g} at {seconds[worst]:.1f} s"
        )
    return found


def wraps(values: Array) -> bool:
    """Whether values look like an angle that jumps by a full turn."""
    return bool(
        np.ptp(values) <= math.tau + 1e-6 and (np.abs(np.diff(values)) > 0.9 * math.tau).any()
    )
