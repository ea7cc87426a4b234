"""The tf messages of a bag to series, through the same tree that the monitor keeps."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.problem.fields import FieldError, MissingValueError
from rddh_ros.problem.model import tf_source
from rddh_ros.recordings.series import Series, Signal
from rddh_ros.recordings.transforms import LinkAheadError, Tree

_WORTH_SAYING = 10**8  # nanoseconds


class Chains:
    """Collects a sample of each chain whenever its latest time moves.

    Attributes:
        lead_ins: as in `Extract`.
        notes: a sentence on each link that causes one.
        disputes: as in `Recording`.
    """

    def __init__(self, signals: Sequence[Signal], renames: Mapping[str, str]) -> None:
        self._tree, self._signals = Tree(renames), signals
        self._rows: dict[tuple[str, str], list[tuple[int, int, int]]] = {
            s.tf: [] for s in signals if s.tf
        }
        self._values: dict[str, list[float]] = {signal.key: [] for signal in signals}
        self._trouble: dict[tuple[str, str], str] = {}
        self._waits: dict[tuple[str, str], dict[int, LinkAheadError]] = {}  # by the time reached
        self.lead_ins: dict[int, int] = {}
        self.notes: dict[str, str] = {}
        self.disputes: list[str] = []

    def add(self, order: int, time: int, message: Any, static: bool) -> None:
        self._tree.add(message, static)
        for chain, rows in self._rows.items():
            try:
                pose, stamp, _ = self._tree.latest(*chain)
            except MissingValueError as error:
                self._trouble[chain] = str(error)
                waits = self._waits.pop(chain, {})
                if isinstance(error, LinkAheadError):
                    self._waits[chain] = waits | {error.reached: error} if len(waits) < 2 else waits
                continue
            self._note_lead_in(stamp, list(self._waits.pop(chain, {}).values()))
            if not rows or stamp != rows[-1][2]:
                rows.append((order, time, stamp))
                dispute = self._tree.dispute(*chain)
                if dispute and dispute not in self.disputes:
                    self.disputes.append(dispute)
                for signal in (each for each in self._signals if each.tf == chain):
                    self._values[signal.key].append(pose.read(signal.field or ""))

    def _note_lead_in(self, stamp: int, waits: list[LinkAheadError]) -> None:
        """Measure how far a link is dated ahead, if the pose at this stamp had to wait for that.

        The first wait may be due to a link that had stalled. At the second, that link has just
        moved on, so what remains is the lead of the other.
        """
        if len(waits) < 2:
            return
        link, lead = waits[1].link, waits[1].begins - waits[1].reached
        self.lead_ins[stamp] = lead
        if lead >= _WORTH_SAYING:
            self.notes[link] = (
                f"the link {link} is dated ahead, so tf gives no pose for its first "
                f"{lead / 1e9:.1f} s. That time is left out, and counts as no gap."
            )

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
