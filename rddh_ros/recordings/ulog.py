"""PX4's ULog files to series. A topic is a uORB name, with `_1` and so on for further instances."""

import contextlib
import io
from typing import NamedTuple

import numpy as np

from rddh_ros.errors import InputError, suggest
from rddh_ros.problem.expressions import ExpressionError, parse_expression
from rddh_ros.recordings.bags.messages import absolute
from rddh_ros.recordings.series import AbsentSignalError, Extract, Request, Series, Signal
from rddh_ros.recordings.sources import Source
from rddh_ros.support.arrays import Array


class Logged(NamedTuple):
    """By topic, the times in nanoseconds and the values of each field; and what was lost."""

    topics: dict[str, tuple[Array, dict[str, Array]]]
    unread: list[str]


def read_topics(source: Source) -> Logged:
    """Read a whole file. A quaternion `q`, which PX4 writes with w first, also gives `q.yaw`."""
    try:
        from pyulog import ULog
    except ImportError:
        raise InputError(
            f"{source.name}: a ULog file needs pyulog. Install rddh_ros with the extra `ulog`."
        ) from None
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints what it skips
            log = ULog(str(source.files[0]))
    except Exception as error:  # pyulog raises whatever the damage leads to
        raise InputError(f"{source.name}: a damaged ULog file ({error}). Copy it again.") from None
    topics = {}
    for each in log.data_list:
        with np.errstate(invalid="ignore"):
            fields = {path: values.astype(float) for path, values in each.data.items()}
        del fields["timestamp"]
        for path in [name[:-3] for name in fields if name.endswith("[3]") and name[0] == "q"]:
            fields |= _angles(path, *(fields[f"{path}[{k}]"] for k in range(4)))
        name = absolute(f"{each.name}_{each.multi_id}" if each.multi_id else each.name)
        topics[name] = each.data["timestamp"].astype(np.int64) * 1000, fields
    return Logged(topics, ["a damaged part of the file was skipped"] * bool(log.file_corruption))


def read_ulog(source: Source, request: Request, partial: bool = False) -> Extract:
    """Extract the requested signals; if `partial`, those that it has."""
    logged, series = read_topics(source), {}
    for signal in request.signals:
        topic = absolute(signal.topic or "")
        if topic not in logged.topics:
            if partial:
                continue
            hint = suggest(topic, sorted(logged.topics))
            raise AbsentSignalError(f"{source.name}: no topic {topic!r} for {signal.name}. {hint}")
        times, fields = logged.topics[topic]
        values = _values(source, signal, fields)
        series[signal.key] = Series(topic, times, times, np.zeros_like(times), values)
    used = [int(f(each.time)) for each in series.values() for f in (np.min, np.max)]
    span = (min(used), max(used)) if used else None
    return Extract(
        series, "the autopilot's clock", list(logged.unread), span=span, unread=logged.unread
    )


def _values(source: Source, signal: Signal, fields: dict[str, Array]) -> Array:
    if signal.field in fields:
        return fields[signal.field]
    try:
        return parse_expression(signal.field or "", list(fields))(fields)
    except ExpressionError:
        hint = suggest(signal.field or "", fields)
        raise InputError(f"{source.name}: {signal.topic} has no {signal.field!r}. {hint}") from None


def _angles(path: str, w: Array, x: Array, y: Array, z: Array) -> dict[str, Array]:
    size = w * w + x * x + y * y + z * z
    size = np.where(size > 0, size, np.nan)  # a zero quaternion is no attitude
    return {
        f"{path}.roll": np.arctan2(2 * (w * x + y * z), size - 2 * (x * x + y * y)),
        f"{path}.pitch": np.arcsin(np.clip(2 * (w * y - z * x) / size, -1, 1)),
        f"{path}.yaw": np.arctan2(2 * (w * z + x * y), size - 2 * (y * y + z * z)),
    }
