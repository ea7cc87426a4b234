"""Counts of the data for the summary, in a form that can be added up over batches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rddh_ros.bounds.data.samples import Samples
from rddh_ros.bounds.data.steps import Steps
from rddh_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Census:
    """The usable data of R recordings.

    Attributes:
        samples, seconds: (R,) in each recording.
        measured_rates: (n,) how many samples have a measured rate of each state.
        period: the median span of the paper's samples, in seconds.
        selection: the steps, or an even selection of them that includes the extreme ones.
    """

    samples: Array
    seconds: Array
    measured_rates: Array
    period: float
    selection: Steps

    @staticmethod
    def of(steps: Steps, samples: Samples, recordings: int, every: int = 1) -> "Census":
        """Count the steps of `recordings` recordings, and select one row in `every`."""
        durations = steps.time[samples.end] - steps.time[samples.start]
        return Census(
            samples=np.bincount(steps.recording, minlength=recordings),
            seconds=np.bincount(steps.recording, steps.duration, recordings),
            measured_rates=np.isfinite(steps.rates).sum(axis=0),
            period=float(np.median(durations)) if len(durations) else np.nan,
            selection=_select(steps, every) if every > 1 and len(steps) else steps,
        )

    @staticmethod
    def join(parts: "Sequence[Census]") -> "Census":
        """Return the census of successive batches."""
        periods = [part.period for part in parts if np.isfinite(part.period)]
        return Census(
            samples=np.concatenate([part.samples for part in parts]),
            seconds=np.concatenate([part.seconds for part in parts]),
            measured_rates=np.sum([part.measured_rates for part in parts], axis=0),
            period=float(np.median(periods)) if periods else np.nan,
            selection=Steps.join([part.selection for part in parts]),
        )


def _select(steps: Steps, every: int) -> Steps:
    wanted = np.arange(len(steps)) % every == 0
    wanted[steps.mean.argmin(axis=0)] = wanted[steps.mean.argmax(axis=0)] = True
    return steps.keep(wanted)
