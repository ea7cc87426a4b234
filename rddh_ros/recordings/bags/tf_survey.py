"""The links on a tf topic, for `rddh inspect`."""

from array import array
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from rddh_ros.problem.model import TF_FIELDS
from rddh_ros.recordings.transforms import pose_of


@dataclass(frozen=True)
class LinkFacts:
    """One link. `ranges` has the least and greatest of x, y, z, roll, pitch and yaw.

    Attributes:
        rate: in hertz.
        lead: by how many seconds its stamps are usually ahead of receive time.
    """

    parent: str
    child: str
    count: int
    rate: float | None
    lead: float
    ranges: dict[str, list[float]]


class LinkTally:
    """Collects each link apart."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))

    def add(self, received: int, message: Any) -> None:
        for each in message.transforms:
            if pose := pose_of(each.transform):
                stamp = each.header.stamp.sec * 10**9 + each.header.stamp.nanosec
                link = each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/")
                row = received / 1e9, (stamp - received) / 1e9, *map(pose.read, TF_FIELDS)
                self._rows[link].extend(row)

    def facts(self) -> list[LinkFacts]:
        found = []
        for (parent, child), rows in sorted(self._rows.items()):
            times, leads, *values = np.array(rows).reshape(-1, 2 + len(TF_FIELDS)).T
            rate = float((len(times) - 1) / np.ptp(times)) if np.ptp(times) else None
            spans = [[round(float(end), 12) + 0 for end in (v.min(), v.max())] for v in values]
            ranges = dict(zip(TF_FIELDS, spans, strict=True))
            found.append(
                LinkFacts(parent, child, len(times), rate, float(np.median(leads)), ranges)
            )
        return found
