"""What may be wrong with a problem's maps, although they can be used."""

import numpy as np

from rddh_ros.problem.model import Problem
from rddh_ros.problem.occupancy import Occupancy
from rddh_ros.problem.shapes import Map


def map_warnings(problem: Problem) -> list[str]:
    """Return the warnings that follow from the placed pixels, and so also from a certificate."""
    found, floor = [], None
    for each in problem.safety.obstacles:
        if not isinstance(each, Map) or each.occupancy is None:
            continue
        pixels, name = each.occupancy, each.file or each.topic
        if pixels.yaw and each.origin_yaw is None:
            found.append(
                f"{name}: its origin has a yaw of {pixels.yaw:.3g} rad, which is applied here. "
                "AMCL and Nav2's costmaps ignore it, so under them the obstacles are not where "
                "this certificate has them. Give the map `origin_yaw: ignore` and certify again; "
                "or `origin_yaw: apply`, if your localiser does turn the map."
            )
        if not pixels.is_mask:
            floor = pixels
        elif floor and not _blocks_floor(pixels, floor):
            found.append(
                f"{name}: this keep-out mask blocks nothing that the map shows as free. Paint its "
                "zones black, and check its `origin`, `negate` and `occupied_thresh`."
            )
    return found


def _blocks_floor(mask: Occupancy, floor: Occupancy) -> bool:
    """Whether the centre of any of a mask's blocked pixels lies on a free one of the map."""
    for row in np.flatnonzero(mask.blocked.any(axis=1)):
        columns = np.flatnonzero(mask.blocked[row])
        centres = np.column_stack([columns, np.full(len(columns), row)]) + 0.5
        places = np.floor(floor.to_pixels(mask.to_plane(centres)))
        inside = ((places >= 0) & (places < floor.blocked.shape[::-1])).all(axis=1)
        across, up = places[inside].astype(int).T
        if not floor.blocked[up, across].all():
            return True
    return False
