"""Limits on size, far above real use, so that a slip is refused instead of exhausting memory."""

from rddh_ros.errors import InputError

MAX_STATES = 6
MAX_INPUTS = 6
MAX_AXIS_POINTS = 10_001
MAX_GRID_NODES = 100_000_000
MAX_SAMPLES = 20_000_000
MAX_TIME_STEPS = 10_000_000
MAX_TABLE_BYTES = 8 * 10**9
MAX_PROBLEM_BYTES = 10**6
MAX_CSV_BYTES = 2 * 10**9
MAX_CERTIFICATE_BYTES = 4 * 10**9

BYTES_PER_NODE = 60
BYTES_PER_SAMPLE = 600


def check_size(what: str, count: int, limit: int, bytes_each: int, remedy: str) -> None:
    """Raise, with the memory that it would need, if `count` of `what` is over the limit."""
    if count > limit:
        raise InputError(
            f"{count:,} {what} would need about {count * bytes_each / 1e9:,.1f} GB of memory; "
            f"the limit is {limit:,}. {remedy}"
        )
