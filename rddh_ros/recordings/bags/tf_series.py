"""The tf messages of a bag to series, through the same tree that the monitor keeps."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.problem.fields import FieldError, MissingValueError
from rddh_ros.problem.model import tf_source
from rddh_ros.recordings.series import Series, Signal
from rddh_ros.recordings.transforms import Tree


class Chains:
    """Collects a sample of each chain whenever its latest time moves."""

    def __init__(self, signals: Sequence[Signal], renames: Mapping[str, str]) -> None:
        self._tree, self._signals = Tree(renames), signals
        self._rows: dict[tuple[str, str], list[tuple[int, int, int]]] = {
            s.tf: [] for s in signals if s.tf
        }
        self._values: dict[str, list[float]] = {signal.key: [] for signal in signals}
        self._trouble: dict[tuple[str, str], str] = {}

    def add(self, order: int, time: int, message: Any, static: bool) -> None:
        self._tree.add(message, static)
        for chain, rows in self._rows.items():
            try:
                pose, stamp, _ = self._tree.latest(*chain)
            except MissingValueError as error:
                self._trouble[chain] = str(error)
                continue
            if not rows or stamp != rows[-1][2]:
                rows.append((order, time, stamp))
                for signal in (each for each in self._signals if each.tf == chain):
                    self._values[signal.key].append(pose.read(signal.field or ""))

    def series(self) -> dict[str, Series]:
        found = {}
        for signal in self._signals:
            assert signal.tf is not None
            if not self._rows[signal.tf]:
                raise FieldError(f"{self._trouble[signal.tf]}. `rddh inspect` shows the tree.")
            order, time, stamp = np.array(self._rows[signal.tf]).T
            label = tf_source(signal.tf)
            found[signal.key] = Series(
                label, order, time, stamp, np.array(self._values[signal.key])
            )
        return found


def tf_topic(wanted: str | None, topics: Collection[str], source: str) -> str:
    """Return the topic that is given; or else `/tf`, or its only namesake in a namespace."""
    if wanted:
        return "/" + wanted.lstrip("/")
    named = sorted(topic for topic in topics if topic.endswith("/tf"))
    if len(named) > 1 and "/tf" not in named:
        raise InputError(
            f"{source}: it has {' and '.join(named)}. Give one as `topic`, beside `tf`."
        )
    return named[0] if len(named) == 1 else "/tf"
