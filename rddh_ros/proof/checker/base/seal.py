"""The hash that ties a proof to its premises."""

import hashlib
import json

import numpy as np

from rddh_ros.bounds.tables.envelope import Envelope
from rddh_ros.problem import Problem
from rddh_ros.support.arrays import Array


def seal_of(problem: Problem, envelope: Envelope, *regions: Array | None) -> str:
    """Return a hash of a proof's premises, so that a later change to any of them shows."""
    digest = hashlib.sha256(json.dumps([problem.document, envelope.grid.shape]).encode())
    for array in (envelope.inputs, envelope.columns, *envelope.lower, *envelope.upper, *regions):
        digest.update(b"none" if array is None else np.ascontiguousarray(array, "<f8").tobytes())
    for each in problem.safety.maps:
        digest.update(
            json.dumps([each.blocked.shape, each.resolution, each.origin, each.is_mask]).encode()
        )
        digest.update(np.packbits(each.blocked).tobytes())
    return digest.hexdigest()
