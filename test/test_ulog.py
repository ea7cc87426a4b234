import struct

import numpy as np
import pytest
from support import cart_problem, cart_run, read_one

from rddh_ros import InputError, certify

pytest.importorskip("pyulog")

FORMATS = {
    "vehicle_odometry": "uint64_t timestamp;float x;float[4] q;",
    "trajectory_setpoint": "uint64_t timestamp;float[3] velocity;",
}
FIELDS = {"states__0__topic": "vehicle_odometry", "states__0__field": "x"}
FIELDS |= {"inputs__0__topic": "trajectory_setpoint", "inputs__0__field": "velocity[1]"}


def ulog_of(path):
    """Write the cart's run in PX4's format. Its yaw is half its position."""
    messages = [(b"F", f"{name}:{fields}".encode()) for name, fields in FORMATS.items()]
    messages += [(b"A", struct.pack("<BH", 0, k) + name.encode()) for k, name in enumerate(FORMATS)]
    for time, x, u in zip(*cart_run(), strict=True):
        stamp = 10**6 + round(time * 1e6)
        pose = struct.pack("<HQ5f", 0, stamp, x, np.cos(x / 4), 0, 0, np.sin(x / 4))
        messages += [(b"D", pose), (b"D", struct.pack("<HQ3f", 1, stamp, 0, u, 0))]
    body = b"".join(struct.pack("<H", len(data)) + kind + data for kind, data in messages)
    path.write_bytes(b"ULog\x01\x12\x35\x01" + bytes(8) + body)
    return path


def test_a_ulog_file_is_inspected_and_certified(rddh, tmp_path):
    path = ulog_of(tmp_path / "flight.ulg")
    code, output = rddh("inspect", tmp_path)
    assert (code, "/vehicle_odometry" in output, "q.yaw" in output) == (0, True, True)
    assert certify(cart_problem(**FIELDS), [path]).summary.share > 0.95


@pytest.mark.parametrize(("field", "factor"), [("q.yaw", 0.5), ("2 * x", 2)])
def test_angles_and_expressions_are_read(tmp_path, field, factor):
    problem = cart_problem(**FIELDS | {"states__0__field": field})
    (run,) = read_one(ulog_of(tmp_path / "flight.ulg"), problem).trajectories
    np.testing.assert_allclose(run.states[:, 0], factor * cart_run()[1], atol=1e-6)


def test_a_wrong_field_and_a_damaged_file_are_refused(tmp_path):
    path = ulog_of(tmp_path / "flight.ulg")
    with pytest.raises(InputError, match=r"flight\.ulg.*has no 'q\.jaw'.*q\.yaw"):
        read_one(path, cart_problem(**FIELDS | {"states__0__field": "q.jaw"}))
    path.write_bytes(path.read_bytes()[:12])
    with pytest.raises(InputError, match=r"flight\.ulg: a damaged ULog"):
        read_one(path, cart_problem(**FIELDS))
