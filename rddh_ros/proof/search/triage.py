"""Decides which cells of a large pass are worth a search, from a sample of them.

Most of the work of a search goes into cells that have no escape, since they try every plan. How
deep a cell lies in the solver's set predicts failure well. Leaving a cell out never makes a proof
wrong, and its halves get another chance on the next lattice.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rddh_ros.proof.search.cell_escapes import FAILED, Attempts
from rddh_ros.support.arrays import Array

LARGE_PASS = 100_000  # cells
_CLASSES = 12
_SAMPLE_SIZE, _SAMPLE_RUN = 12_000, 64  # cells in all, and per run of neighbours that share moves
_LEAST_YIELD = 0.3  # cells proved per unit of work, relative to trying every plan on every cell


class Triage(NamedTuple):
    """Two (N,) masks: the cells that try only the safe control, and those that try every plan."""

    guided_only: Array
    every_plan: Array


def triage(depth: Array, search: Callable[[Array, bool], Attempts]) -> Triage:
    """Sort N cells into classes of like depth, and give each class the plans that pay in it.

    Args:
        depth: (N,) how far each cell lies inside the solver's set, relative to the cell's size.
        search: tries some rows, with or without the plans that hold one input.
    """
    starts = np.linspace(0, len(depth) - _SAMPLE_RUN, _SAMPLE_SIZE // _SAMPLE_RUN).astype(int)
    rows = (starts[:, None] + np.arange(_SAMPLE_RUN)).ravel()
    borders = np.quantile(depth[rows], np.arange(1, _CLASSES) / _CLASSES)
    classes = np.searchsorted(borders.astype(depth.dtype), depth).astype(np.uint8)

    # `fit_values` lowers the values by the highest unproved value, so a deep cell is worth more.
    worth = np.minimum(depth[rows], borders[-1])

    def proved_and_work(found: Attempts) -> Array:
        outcomes = (found.ending != FAILED) * worth, found.work
        return np.array([np.bincount(classes[rows], each, _CLASSES) for each in outcomes])

    guided, every = (proved_and_work(search(rows, holds)) for holds in (False, True))
    price = _LEAST_YIELD * max(every[0].sum(), 1) / every[1].sum()
    gains = [np.zeros(_CLASSES), *(proved - price * work for proved, work in (guided, every))]
    choice = np.argmax(gains, axis=0).astype(np.uint8)[classes]
    return Triage(choice == 1, choice == 2)
