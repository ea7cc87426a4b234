"""The filter's set as it is stored. docs/method.md explains it, under "Filtering"."""

from dataclasses import dataclass

import numpy as np

from rddh_ros.problem import Problem, Timing
from rddh_ros.proof.checker.base.walls import CELL_PADDING, ROUNDING, magnitudes
from rddh_ros.support.arrays import Array

MOST_STEPS = 1000  # of one escape


@dataclass(frozen=True, eq=False)
class FilterSet:
    """Cells from which a filter can hold the robot for ever, at one timing or any faster one.

    A cell's escape starts from the cell with `padding` on each side, and holds one input. It ends
    at rest, or it *lands*: for a whole period its box, shrunk by the padding, lies in these cells.

    Attributes:
        timing: the period, age of estimates and jitter for which the set was proved.
        region: (2, n) a box that every escape stays in. The padding need be right only there.
        padding: (n,) the most that the filter's box reaches from its centre, after the latency.
        prediction_step: the seconds by which that box is moved through the commands in flight.
        step: the seconds by which the box of an escape is moved.
        inputs, steps: over a lattice of equal cells, the index of each escape's input among the
            envelope's, and its number of steps. A cell with 0 steps is not in the set.
        stops: whether zero input stops the robot from most safe states, so no cells are needed.
        share: the fraction of a sample of safe states from which the filter has an escape.
        seal: a hash of the problem and the velocity bounds, as they were when the set was proved.
    """

    timing: Timing
    region: Array
    padding: Array
    prediction_step: float
    step: float
    inputs: Array
    steps: Array
    stops: bool
    share: float
    seal: str

    @property
    def is_empty(self) -> bool:
        """Whether the filter has neither cells nor a stop to rely on at this timing."""
        return not (self.stops or self.steps.any())

    def start_of(self, cells: Array, problem: Problem) -> Array:
        """Return (N, 2, n) the boxes from which the escapes of (N, n) cells start."""
        low, high = problem.ranges[: len(self.padding)].T
        padding = self.padding + CELL_PADDING * ROUNDING * magnitudes(problem)
        corners = low + (cells[:, None] + [[0], [1]]) * ((high - low) / self.steps.shape)
        boxes = corners + np.outer([-1, 1], padding)
        return np.clip(np.clip(boxes, *self.region), *problem.limits)

    def lead_and_settling(self, problem: Problem) -> tuple[float, float]:
        """Return the lead and the settling time of a cell's escape, in seconds.

        The *lead* is the start of the escape, during which any earlier command may still act.
        A landing counts only after the *settling* time.
        """
        lead = self.timing.overlap(problem)
        return lead, lead + self.timing.latency(problem) if self.timing.settles(problem) else 0.0
