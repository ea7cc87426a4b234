"""A small room as a map, and a differential drive whose pose comes over tf."""

import numpy as np
import yaml
from PIL import Image
from support import bag_of, changed, nanoseconds

from rddh_ros.recordings.bags.writer import new_message


def write_map(folder, pixels, name="room", suffix="pgm", **keys):
    """Write an image, whose first row is its top one, and its YAML. Return the latter's path."""
    Image.fromarray(pixels).save(folder / f"{name}.{suffix}")
    document = {"image": f"{name}.{suffix}", "resolution": 0.05, "origin": [0, 0, 0], "negate": 0}
    document |= {"occupied_thresh": 0.65, "free_thresh": 0.196}
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(document | keys))
    return folder / f"{name}.yaml"


def room_pixels():
    """4 m by 3 m, with a wall of one pixel at x = 2, a lone pixel, and an unknown patch."""
    pixels = np.full((60, 80), 254, np.uint8)
    pixels[25:, 40] = pixels[20, 63] = 0
    pixels[8:16, 8:16] = 205
    return pixels


def write_room(folder):
    return write_map(folder, room_pixels())


def room_problem(**changes):
    states = [
        {"name": "x", "field": "x", "range": [0, 4], "points": 31},
        {"name": "y", "field": "y", "range": [0, 3], "points": 24},
        {"name": "heading", "field": "yaw", "range": [-np.pi, np.pi], "points": 12},
    ]
    states[2]["periodic"] = True
    document = {
        "states": [state | {"tf": ["map", "base_link"], "noise": 0.01} for state in states],
        "inputs": [
            {"name": "v", "topic": "/cmd_vel", "field": "twist.linear.x", "range": [0, 0.5]},
            {"name": "w", "topic": "/cmd_vel", "field": "twist.angular.z", "range": [-1, 1]},
        ],
        "known": {
            "x": {"rate": "v * cos(heading)", "within": "0.05 * v + 0.11 * abs(w)"},
            "y": {"rate": "v * sin(heading)", "within": "0.05 * v + 0.11 * abs(w)"},
            "heading": {"rate": "w", "within": "0.05 * abs(w)"},
        },
        "safety": {
            "obstacles": [{"map": {"file": "room.yaml", "states": ["x", "y"], "radius": 0.2}}]
        },
    }
    return changed(document, **changes)


def circling(time):
    """Return the true x, y and heading of `base_link`, which is 0.1 m ahead of the axle."""
    turn = 0.8 * time
    axle = np.array([1 + 0.5 * np.sin(turn), 1.5 - 0.5 * np.cos(turn)])
    return np.array([*(axle + 0.1 * np.array([np.cos(turn), np.sin(turn)])), turn])


def link(parent, child, time, x=0.0, y=0.0, yaw=0.0):
    numbers = {"translation.x": x, "translation.y": y}
    numbers |= {"rotation.z": np.sin(yaw / 2), "rotation.w": np.cos(yaw / 2)}
    message = new_message(
        "geometry_msgs/msg/TransformStamped",
        {f"transform.{path}": number for path, number in numbers.items()},
        nanoseconds(time),
        child_frame_id=child,
    )
    message.header.frame_id = parent
    return message


def tf_message(*links):
    return new_message("tf2_msgs/msg/TFMessage", transforms=list(links))


def tf_bag(path, space="", localised=True, sideways=0.0, extra=()):
    """Circle for 6 s. The localiser's link is slow, and dated half a second ahead."""
    mount = tf_message(link("base_footprint", "base_link", -1000, x=0.1))
    rows = [(f"{space}/tf_static", -1.0, mount), *extra]
    for time in np.arange(-1, 6, 0.25) if localised else []:
        fix = link("map", "odom", time + 0.5, x=1.0, y=1.0, yaw=np.pi / 2)
        rows.append((f"{space}/tf", time, tf_message(fix)))
    for time in np.arange(0, 6, 0.05):
        turn = 0.8 * time
        odometry = 0.5 - 0.5 * np.cos(turn), -0.5 * np.sin(turn), turn - np.pi / 2
        rows.append(
            (f"{space}/tf", time, tf_message(link("/odom", "base_footprint", time, *odometry)))
        )
        numbers = {"twist.linear.x": 0.4, "twist.angular.z": 0.8, "twist.linear.y": sideways}
        command = new_message("geometry_msgs/msg/TwistStamped", numbers, nanoseconds(time))
        rows.append(("/cmd_vel", time, command))
    return bag_of(path, rows)


def parked_rows(seconds, lead=1.0, first_scan=0.0, begins=0.0, stamped=True, places=(1.0,)):
    """A robot that stands still, recorded from `begins` on with stamps that start at 0.

    The localiser's link is dated `lead` ahead, and takes the `places` along x by turns.
    """
    mount = tf_message(link("base_footprint", "base_link", -1000, x=0.1))
    rows = [("/tf_static", begins, mount)]
    for k, time in enumerate(np.arange(first_scan, seconds, 0.1)):
        fix = link("map", "odom", time + lead, x=places[k % len(places)], y=1.0)
        rows.append(("/tf", begins + time, tf_message(fix)))
    for time in np.arange(0, seconds, 0.05):
        stop = new_message("geometry_msgs/msg/TwistStamped", {}, nanoseconds(time) * stamped)
        rows.append(("/tf", begins + time, tf_message(link("odom", "base_footprint", time))))
        rows.append(("/cmd_vel", begins + time, stop))
    return rows
