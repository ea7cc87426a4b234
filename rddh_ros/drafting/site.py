"""The map that a drafted robot drives on, and the grid that suits it."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.drafting.size import Size
from rddh_ros.problem.map_files import read_map
from rddh_ros.problem.occupancy import Occupancy
from rddh_ros.recordings.bags.maps import recorded_map

_MOST_PLACES = 200_000  # nodes in the plane
_HEADINGS = 24


@dataclass(frozen=True)
class Site:
    """A map, how a problem file names it, and the robot's size.

    A draft ignores the yaw of the map's origin, as AMCL and Nav2's costmaps do.
    """

    occupancy: Occupancy
    source: dict[str, str]
    size: Size

    @property
    def _unturned(self) -> Occupancy:
        return self.occupancy.placed("ignore")

    def placed(self, document: dict[str, Any]) -> dict[str, Any]:
        """Return a draft with the map as its obstacle, on a grid over the map's floor."""
        low, high = self._unturned.free_bounds()
        spacing = self.occupancy.resolution
        spacing *= math.ceil(math.sqrt(np.prod((high - low) / spacing) / _MOST_PLACES))
        states = [dict(state) for state in document["states"]]
        for state, start, cells in zip(
            states, low, np.ceil((high - low) / spacing - 1e-6) + 4, strict=False
        ):
            ends = start + spacing * np.array([-2, cells - 2])
            state |= {"range": np.round(ends, 6).tolist(), "points": int(cells) + 1, "unit": "m"}
        states[2]["points"] = _HEADINGS
        plane = [state["name"] for state in states[:2]]
        others = {
            k: v for k, v in document["safety"].get("constraint", {}).items() if k not in plane
        }
        ignored = {"origin_yaw": "ignore"}
        obstacles = [{"map": self.source | {"states": plane} | self.size.keys | ignored}]
        if "footprint" in self.size.keys:
            pose = {"states": [state["name"] for state in states[:3]]}
            obstacles = [{"map": self.source | pose | ignored} | self.size.keys]
        safety = {"constraint": others} if others else {}
        return document | {
            "states": states,
            "safety": safety | {"obstacles": obstacles, "horizon": "converge"},
        }

    def findings(self, steps: Steps) -> list[str]:
        """Say what is doubtful about the map, and if the robot has no size or runs into it."""
        lines = list(self.occupancy.warnings)
        if self.occupancy.yaw:
            (name,) = self.source.values()
            lines.append(
                f"{name}: its origin has a yaw of {self.occupancy.yaw:.3g} rad. AMCL and Nav2's "
                "costmaps ignore it, and so does this draft. If your localiser does turn the map, "
                "set `origin_yaw: apply`, and let the ranges of the position cover the turned map."
            )
        if not (self.size.footprint.radius or self.size.footprint.arm):
            lines.append(
                "The robot is taken for a point. Give its real size as `radius`, or --radius."
            )
        path = steps.states[:: 1 + len(steps) // 5000, :2]
        if share := np.mean(self._unturned.signed_distance(path) < self.size.least_radius):
            lines.append(
                f"For {max(share, 0.01):.0%} of the recordings, the robot overlaps the map's "
                "obstacles. If they were made on this map, check the pose's frame and the radius."
            )
        return lines


def read_site(name: str, size: Size, recordings: Sequence[Any], folder: Path) -> Site:
    """Read the map that `rddh init --map` names.

    Args:
        name: a map's YAML file, or else a recorded topic.
        size: the robot's.
        recordings: where to look for that topic.
        folder: where the problem file will be, to which the map's path is made relative.

    Raises:
        InputError: the map cannot be read.
    """
    if Path(name).suffix or Path(name).exists():
        return Site(
            read_map(Path(name)),
            {"file": os.path.relpath(Path(name).resolve(), folder.resolve())},
            size,
        )
    return Site(recorded_map(recordings, name), {"topic": name}, size)
