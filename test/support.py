"""Small problems and recordings that the tests build for themselves."""

import copy
import json
import shutil
from pathlib import Path

import numpy as np

from rddh_ros.bounds.data.steps import gather_steps
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.problem import load_problem
from rddh_ros.recordings import read_recordings
from rddh_ros.recordings.bags.writer import new_message, write_bag
from rddh_ros.studies import example_problem

EPOCH = 1_700_000_000


def changed(document, **changes):
    """Return a copy of a problem. A key such as states__0__noise is a path; None deletes."""
    document = copy.deepcopy(document)
    for path, value in changes.items():
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("__"))
        place = document
        for part in parents:
            place = place[part] if isinstance(part, int) else place.setdefault(part, {})
        if value is None:
            del place[last]
        else:
            place[last] = value
    return document


def taxi_problem(**changes):
    return changed(load_problem(example_problem("taxi_steering")).document, **changes)


def cart_problem(**changes):
    """A cart that moves at the commanded speed, between walls at -1 and 1."""
    state = {"name": "x", "topic": "/pose", "field": "point.x", "range": [-2, 2], "points": 41}
    document = {
        "states": [state | {"noise": 0.001}],
        "inputs": [{"name": "u", "topic": "/cmd", "field": "twist.linear.x", "range": [-1, 1]}],
        "bounds": {"lipschitz_state": 0, "lipschitz_input": 1, "max_rate": 1},
        "safety": {"constraint": {"x": [-1, 1]}},
    }
    return changed(document, **changes)


def cart_run(seconds=8.0, rate=20):
    """Return times, positions and commands; the command flips every half second."""
    time = np.arange(round(seconds * rate) + 1) / rate
    command = np.where(np.floor(2 * time + 1e-9) % 2, -1.0, 1.0)
    return time, np.append(0, np.cumsum(command[:-1]) / rate), command


def nanoseconds(seconds, epoch=EPOCH):
    return epoch * 10**9 + round(seconds * 1e9)


def pose(time, x, stamp=None, topic="/pose", frame=""):
    """Return a row for `bag_of`. The stamp is in nanoseconds, and is the time by default."""
    stamp = nanoseconds(time) if stamp is None else stamp
    message = new_message("geometry_msgs/msg/PointStamped", {"point.x": x}, stamp)
    message.header.frame_id = frame
    return topic, time, message


def command(time, u, stamp=None):
    stamp = nanoseconds(time) if stamp is None else stamp
    return "/cmd", time, new_message("geometry_msgs/msg/TwistStamped", {"twist.linear.x": u}, stamp)


def cart_rows(seconds=8.0, frame=""):
    samples = zip(*cart_run(seconds), strict=True)
    return [row for t, x, u in samples for row in (pose(t, x, frame=frame), command(t, u))]


def bag_of(path, rows, storage="mcap"):
    """Write rows of topic, receive time in seconds, and message."""
    with write_bag(path, storage) as bag:
        for topic, time, message in sorted(rows, key=lambda row: row[1]):
            bag.write(topic, nanoseconds(time), message)
    return path


def csv_of(path, columns, second_row=""):
    header = ",".join(columns) + (second_row and f"\n{second_row}")
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.12g", ",", header=header, comments="", encoding="utf-8")
    return path


def read_one(path, problem=None, **options):
    (recording,) = read_recordings(load_problem(problem or cart_problem()), [path], **options)
    return recording


def evidence_of(document, runs):
    problem = load_problem(document)
    return Evidence(problem, gather_steps(problem, read_recordings(problem, runs)))


def problem_file(folder, document):
    path = folder / "problem.yaml"
    path.write_text(json.dumps(document))
    return path


def copy_package(target):
    """Copy what a build needs, so that it leaves nothing in the checkout."""
    root = Path(__file__).parents[1]
    for folder in ("rddh_ros", "launch", "config", "resource"):
        shutil.copytree(
            root / folder, target / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("package.xml", "setup.py", "setup.cfg", "pyproject.toml", "LICENSE", "README.md"):
        shutil.copy(root / file, target)
    return target


def in_workspace(workspace, *command):
    """Return a command line that runs with a colcon workspace sourced."""
    return ["bash", "-c", 'source "$0/install/setup.bash" && exec "$@"', workspace, *command]
