"""`LaserScan` and `PointCloud2` messages to beams, for rosbags' messages and rclpy's alike."""

from typing import Any

import numpy as np

from rddh_ros.problem.beams import Beams, MalformedScanError, cloud_beams, laser_beams
from rddh_ros.problem.scans import Mount
from rddh_ros.problem.shapes import Range
from rddh_ros.support.arrays import Array

LASER_SCAN, POINT_CLOUD = "sensor_msgs/msg/LaserScan", "sensor_msgs/msg/PointCloud2"
_FLOATS = {7: "f4", 8: "f8"}  # by the datatype of a PointField
_LONGEST_SWEEP = 0.5  # seconds; a driver that says more has its units wrong


def beams_of(message: Any, mount: Mount, heights: Range) -> Beams:
    """Return what a message measured. Only a point cloud is cut to the band of `heights`.

    Raises:
        MalformedScanError: it cannot be used.
    """
    if not hasattr(message, "ranges"):
        return cloud_beams(_points(message), mount, heights)
    count = len(message.ranges)
    angles = message.angle_min + message.angle_increment * np.arange(count)
    durations = abs(message.time_increment) * count, message.scan_time
    duration = max((each for each in durations if 0 <= each <= _LONGEST_SWEEP), default=0.0)
    return laser_beams(
        message.ranges, angles, mount, message.range_min, message.range_max, duration
    )


def _points(cloud: Any) -> Array:
    """Return (N, 3) the x, y and z of a `PointCloud2`."""
    fields = {field.name: field for field in cloud.fields}
    data = np.asarray(cloud.data, np.uint8)
    if not cloud.width * cloud.height:
        return np.zeros((0, 3))
    if not all(name in fields and fields[name].datatype in _FLOATS for name in "xyz"):
        raise MalformedScanError("it has no floating-point fields x, y and z")
    row_step = cloud.row_step if cloud.height > 1 else 0
    if not cloud.point_step or (cloud.height > 1 and row_step < cloud.width * cloud.point_step):
        raise MalformedScanError("its points overlap")
    columns = []
    for field in (fields[name] for name in "xyz"):
        kind = (">" if cloud.is_bigendian else "<") + _FLOATS[field.datatype]
        layout = (cloud.height, cloud.width), kind, data, field.offset, (row_step, cloud.point_step)
        try:
            columns.append(np.ndarray(*layout).ravel())
        except (TypeError, ValueError):
            raise MalformedScanError("it has less data than its size says") from None
    return np.column_stack(columns).astype(float)
