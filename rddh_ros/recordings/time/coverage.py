"""The stretches of a recording in which the states are not known."""

import numpy as np

from rddh_ros.recordings.series import Extract, Series
from rddh_ros.recordings.time.timeline import Timeline
from rddh_ros.support.arrays import Array


def find_gaps(
    extract: Extract,
    kept: dict[str, Series],
    timeline: Timeline,
    times: Array,
    usable: Array,
    too_long: Array,
) -> tuple[Array, int]:
    """Return the (G, 2) start and end of each gap, and the recording's length, in nanoseconds.

    A step from one sample to the next is a gap if it is too long, if a state is unknown at either
    end, or if an unusable sample was dropped from it. So is the time before a run's first sample
    and after its last, unless that is no more than one usual step. The lead-in of a tf link that
    is dated ahead counts neither as a gap nor toward the length, since no recording can avoid it.

    Args:
        extract: what was read.
        kept: the series that went into the timeline.
        timeline: the runs.
        times: (T,) the samples, on the timeline.
        usable: (T,) whether all states are known at each.
        too_long: (T - 1,) whether each step is.
    """
    runs = timeline.run_of(times)
    dropped = np.diff(np.searchsorted(timeline.dropped, times)) > 0
    broken = (too_long | dropped | ~usable[1:] | ~usable[:-1]) & (np.diff(runs) == 0)
    first, last = np.flatnonzero(np.diff(broken, prepend=False, append=False)).reshape(-1, 2).T
    inside = np.column_stack([times[first], times[last]]) - timeline.shifts[runs[first], None]

    every_run = np.arange(len(timeline.starts))
    opening, closing = (np.searchsorted(runs, every_run, side) for side in ("left", "right"))
    sampled = closing > opening
    first_sample = np.where(sampled, times.take(opening, mode="clip"), timeline.ends)
    last_sample = np.where(sampled, times[closing - 1], timeline.ends)
    starts, ends = timeline.starts.copy(), timeline.ends.copy()
    before, after = _silence(extract, kept)
    starts[0] -= before
    ends[-1] += after
    for run, lead_in in _lead_ins(extract, timeline).items():
        # Where time starts again, the messages of the lead-in may fall to the runs before.
        for earlier in range(run, -1, -1):
            if earlier < run and sampled[earlier]:
                ends[earlier] -= min(lead_in, ends[earlier] - last_sample[earlier])
                break
            taken = min(lead_in, first_sample[earlier] - starts[earlier])
            starts[earlier], lead_in = starts[earlier] + taken, lead_in - taken
    outside = np.column_stack([starts, first_sample, last_sample, ends]) - timeline.shifts[:, None]
    outside = outside.reshape(-1, 2)
    outside = outside[outside[:, 1] - outside[:, 0] > timeline.usual_step(times)]

    gaps = np.vstack([inside, outside])
    return gaps[np.argsort(gaps[:, 0], kind="stable")], int((ends - starts).sum())


def _lead_ins(extract: Extract, timeline: Timeline) -> dict[int, int]:
    """Return the nanoseconds of lead-in, for each run that begins with one."""
    found: dict[int, int] = {}
    for series in timeline.series.values() if extract.lead_ins else ():
        runs, first = np.unique(timeline.run_of(series.time), return_index=True)
        for run, stamp in zip(runs.tolist(), series.stamp[first].tolist(), strict=True):
            if stamp in extract.lead_ins:
                found[run] = max(found.get(run, 0), extract.lead_ins[stamp])
    return found


def _silence(extract: Extract, kept: dict[str, Series]) -> tuple[int, int]:
    """Return how long the recording runs before the first kept message, and after the last."""
    if extract.span is None:
        return 0, 0
    received = np.concatenate(
        [
            each.time if len(each) == len(kept[key]) else each.time[each.stamp != 0]
            for key, each in extract.series.items()
        ]
    )
    return max(received.min() - extract.span[0], 0), max(extract.span[1] - received.max(), 0)
