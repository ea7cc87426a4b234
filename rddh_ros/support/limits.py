"""Limits on size, far above real use, so that a slip is refused instead of exhausting memory."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from rddh_ros.errors import InputError

MAX_STATES = 6  # this and the next in one independent part
MAX_INPUTS = 6
MAX_SIGNALS = 64  # states in the whole problem, and inputs likewise
MAX_INPUT_VALUES = 32
MAX_AXIS_POINTS = 10_001
MAX_GRID_NODES = 100_000_000
MAX_SAMPLES = 20_000_000
MAX_PROOF_CELLS = 2**28
MAX_TIME_STEPS = 10_000_000
MAX_TABLE_BYTES = 8 * 10**9
MAX_PROBLEM_BYTES = 10**6
MAX_MAP_PIXELS = 50_000_000
MAX_POLYGON_POINTS = 1000
MAX_CSV_BYTES = 2 * 10**9
MAX_CERTIFICATE_BYTES = 4 * 10**9

BYTES_PER_NODE = 60
BYTES_PER_SAMPLE = 600
# What even the smallest problem needs, so that nothing that would fit in memory is refused.
LEAST_BYTES_PER_NODE = 40
LEAST_BYTES_PER_ROW = 250
LEAST_BYTES_PER_SAMPLE = 300


def check_size(what: str, count: int, limit: int, bytes_each: int, remedy: str) -> None:
    """Raise, with the memory that it would need, if `count` of `what` is over the limit."""
    if count > limit:
        raise InputError(
            f"{count:,} {what} would need about {count * bytes_each / 1e9:,.1f} GB of memory; "
            f"the limit is {limit:,}. {remedy}"
        )


def check_memory(what: str, needed: int, remedy: str) -> None:
    """Raise if `what` needs more bytes than the machine, its container or `ulimit -v` allows."""
    ceilings = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError):  # absent, or "max"
        ceilings.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        ceilings.append(address_space)
    if needed > min(ceilings):
        raise InputError(
            f"{what} would need over {needed / 1e9:,.1f} GB of memory, and this process may use "
            f"{min(ceilings) / 1e9:,.1f} GB. {remedy}"
        )
