"""Fixtures for the whole suite."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from sites import room_problem, tf_bag, write_room
from support import copy_package, problem_file

from rddh_ros import certify
from rddh_ros.cli import main
from rddh_ros.runtime.monitor import Monitor, Settings
from rddh_ros.simulators import taxi
from rddh_ros.simulators.bags import record
from rddh_ros.studies import example_problem

SHARED = Path(os.environ.get("RDDH_PUBLIC_DATA") or Path(__file__).resolve().parents[2] / "shared")

# On loopback, and in a domain of its own, the suite cannot command a robot nearby.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(10 + os.getpid() % 40)
for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(name, None)

# `make test` always has ROS. A bare pytest without it runs the rest.
if find_spec("rclpy") is None:
    collect_ignore_glob = ["test_*_node*.py", "test_launch.py"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Keep a file's tests on one worker, and all that use DDS on one too."""
    for item in items if hasattr(config, "workerinput") else []:
        uses_dds = "_node" in item.path.stem or item.path.stem == "test_launch"
        item.add_marker(pytest.mark.xdist_group("dds" if uses_dds else item.path.stem))


@pytest.fixture(scope="session")
def shared():
    """The folder of example problems and public recordings beside the checkout."""
    if not (SHARED / "recordings").is_dir():
        pytest.skip("RDDH_PUBLIC_DATA does not name a folder with the public recordings")
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keep the cache of read recordings, and ROS's logs, out of the user's home."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RDDH_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("ROS_LOG_DIR", str(tmp_path_factory.mktemp("log")))
        yield


@pytest.fixture(scope="session")
def taxi_runs():
    return taxi.steered_runs(np.random.default_rng(0))


@pytest.fixture(scope="session")
def taxi_bags(taxi_runs, tmp_path_factory):
    """A folder of 40 bags of 10 s at 20 Hz, MCAP and sqlite3 by turns."""
    folder = tmp_path_factory.mktemp("bags")
    for index, run in enumerate(taxi_runs):
        record(folder / f"run_{index}", run, taxi.SPEED, "sqlite3" if index % 2 else "mcap")
    return folder


@pytest.fixture(scope="session")
def certificate(taxi_bags):
    return certify(example_problem("taxi_steering"), [taxi_bags])


@pytest.fixture(scope="session")
def certificate_file(certificate, tmp_path_factory):
    path = tmp_path_factory.mktemp("certificate") / "taxi.rddh"
    certificate.save(path)
    Monitor(certificate, Settings())  # compile here, not in a node that a test is waiting for
    return path


@pytest.fixture
def rddh(capsys):
    """Run the command; return its exit code and all that it printed."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, "".join(capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def interfaces(tmp_path_factory):
    """Make tf2_msgs, ackermann_msgs and bond importable, here and in the nodes."""
    from interfaces import PACKAGES, PREFIX, build

    missing = [package for package in PACKAGES if find_spec(package) is None]
    if missing and not (shutil.which("c++") and (PREFIX / "share/rosidl_generator_c").is_dir()):
        pytest.skip(f"{missing[0]} is not installed, and cannot be built here")
    with pytest.MonkeyPatch.context() as patch:
        for package in missing:
            folder = build(package, tmp_path_factory.mktemp(package))
            patch.syspath_prepend(folder)
            patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        yield


@pytest.fixture(scope="session")
def room(tmp_path_factory):
    """A folder with a map, a bag, and `room.rddh` for a robot that takes its pose from tf."""
    folder = tmp_path_factory.mktemp("room")
    write_room(folder)
    certify(problem_file(folder, room_problem()), [tf_bag(folder / "bag")]).save(
        folder / "room.rddh"
    )
    return folder


@pytest.fixture
def probe():
    from dds import Probe

    instance = Probe()
    with instance.stack:
        yield instance


@pytest.fixture(scope="session", params=[[], ["--symlink-install"]], ids=["copy", "symlink"])
def workspace(request, tmp_path_factory):
    """A colcon workspace in which the package has been built."""
    pytest.importorskip("colcon_ros")
    root = tmp_path_factory.mktemp("workspace")
    copy_package(root / "src/rddh_ros")
    build = subprocess.run(
        [sys.executable, "-m", "colcon", "build", *request.param],
        cwd=root,
        capture_output=True,
        text=True,
    )
    assert build.returncode == 0, build.stdout + build.stderr
    return root
