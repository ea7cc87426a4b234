"""`rddh_monitor`, over real DDS."""

import math
import shutil
import sys
import time
from pathlib import Path

import pytest
from dds import Probe, passes, stops
from geometry_msgs.msg import Twist
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.qos import ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float32, Float64MultiArray
from std_srvs.srv import SetBool, Trigger
from support import cart_problem, cart_run, taxi_problem
from visualization_msgs.msg import MarkerArray

from rddh_ros import certify

CONFIG = Path(__file__).parents[1] / "config"
TYPES = {"states__0__type": "nav_msgs/Odometry", "inputs__0__type": "geometry_msgs/TwistStamped"}


@pytest.fixture(scope="module")
def shared_monitor(certificate_file):
    probe = Probe()
    with probe.stack:
        probe.listen_to_monitor()
        probe.start(
            "monitor", "--params-file", CONFIG / "monitor.yaml", certificate=certificate_file
        )
        yield probe


@pytest.fixture
def robot(shared_monitor):
    """A probe whose monitor is passing a safe command."""
    shared_monitor.drive()
    shared_monitor.expect("cmd_filtered", passes, 3)
    return shared_monitor


def saved(tmp_path, problem, runs):
    certify(problem, runs).save(tmp_path / "other.rddh")
    return tmp_path / "other.rddh"


def test_a_safe_command_passes_whole(robot):
    assert robot.next_message("rddh_monitor/safety_value").data > 9
    assert not robot.next_message("rddh_monitor/override").data


@pytest.mark.parametrize("p", [9.0, 10.5])
def test_near_or_past_the_edge_it_steers_back_and_keeps_the_speed(robot, p):
    robot.drive(p=p, theta=0.3)
    command = robot.expect("cmd_filtered", lambda m: m.twist.angular.z < -0.3)
    assert command.twist.linear.x == 5
    assert (
        robot.next_message("rddh_monitor/safe_control").twist.angular.z == command.twist.angular.z
    )
    assert robot.next_message("rddh_monitor/override").data
    assert robot.next_message("rddh_monitor/safety_value").data < 0


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"p": math.nan}, "state on /odom is unusable: it holds NaN"),
        ({"norm": 0.0}, "quaternion is zero"),
        ({"p": 15}, "off the grid"),
        ({"lead": 0.775}, "in the future; correct the skew"),
        ({"lead": -3}, "stale on arrival"),
        ({"stamp": 12.0}, "check use_sim_time"),
        ({"turn": math.inf}, "nominal command is unusable"),
        ({"speed": math.nan}, "nominal command is unusable"),
        ("odom", "state on /odom is stale"),
        ("cmd_nominal", "nominal command is stale"),
    ],
)
def test_a_fault_keeps_the_fallback_coming_says_why_once_and_ends(robot, fault, words):
    logged = robot.processes[0].output.count(words)
    if isinstance(fault, str):
        del robot.feeds[fault]
    else:
        robot.drive(**fault)
    assert robot.status(words).level == b"\x02"
    robot.expect("cmd_filtered", stops, 10)
    assert robot.next_message("rddh_monitor/override").data
    assert robot.processes[0].output.count(words) == logged + 1
    robot.drive()
    robot.expect("cmd_filtered", passes)


def test_an_input_beyond_its_range_is_clamped_and_flagged(robot):
    robot.drive(turn=3)
    robot.expect("cmd_filtered", lambda m: m.twist.angular.z == 0.4)
    assert robot.next_message("rddh_monitor/override").data


def test_a_rudder_that_does_nothing_is_diagnosed(robot):
    robot.drive(turn=0.3)
    values = {pair.key: pair.value for pair in robot.status("theta breaks the bounds").values}
    assert float(values["value"]) > 9
    assert 0 <= float(values["state_age"]) <= 0.5
    assert {"override_share", "switches_per_second", "latency", "reason"} <= values.keys()


def test_filtering_switches_off_and_on(robot):
    robot.drive(p=9.9, theta=0.3)
    assert robot.call(SetBool, "rddh_monitor/set_filtering", data=False).success
    robot.expect("cmd_filtered", passes, 3)
    assert robot.call(SetBool, "rddh_monitor/set_filtering", data=True).success
    robot.expect("cmd_filtered", lambda m: m.twist.angular.z < 0, 3)
    assert not robot.set("rddh_monitor", "filtering", "yes")


def test_a_new_certificate_loads_without_a_gap_and_a_bad_one_does_not(
    robot, taxi_runs, certificate_file, tmp_path
):
    def load(path):
        assert robot.set("rddh_monitor", "certificate", str(path))
        return robot.call(Trigger, "rddh_monitor/load_certificate")

    (tmp_path / "cut").write_bytes(certificate_file.read_bytes()[:-99])
    narrow = shutil.move(
        saved(tmp_path, taxi_problem(safety__constraint={"p": [-5, 5]}, **TYPES), taxi_runs),
        tmp_path / "narrow",
    )
    finite = shutil.move(
        saved(tmp_path, taxi_problem(safety__horizon=1, **TYPES), taxi_runs), tmp_path / "finite"
    )
    rewired = saved(
        tmp_path, taxi_problem(states__0__field="pose.pose.position.x", **TYPES), taxi_runs
    )
    robot.expect("cmd_filtered", passes, 30)
    robot.heard["cmd_filtered"].clear()
    for path, words in (
        (tmp_path / "cut", "damaged"),
        (finite, "cannot filter"),
        (rewired, "differ"),
    ):
        response = load(path)
        assert (response.success, words in response.message) == (False, True)
    assert robot.next_message("rddh_monitor/safety_value").data > 9
    assert load(narrow).success
    robot.expect("rddh_monitor/safety_value", lambda m: 4 < m.data < 5)
    assert load(certificate_file).success
    assert all(map(passes, robot.heard["cmd_filtered"]))


def test_markers_outline_the_safe_set(robot):
    robot.listen(MarkerArray, "rddh_monitor/markers")
    robot.drive(p=9.9, theta=0.3)
    outline, state, _ = robot.expect(
        "rddh_monitor/markers", lambda m: m.markers[2].text == "OVERRIDE"
    ).markers
    assert max(point.x for point in outline.points) == pytest.approx(10, abs=0.1)
    assert (state.pose.position.x, state.color.r > state.color.g) == (9.9, True)


def test_inputs_are_best_effort_outputs_reliable_and_parameters_described(robot):
    (reader,) = robot.node.get_subscriptions_info_by_topic(f"{robot.namespace}/odom")
    (writer,) = robot.node.get_publishers_info_by_topic(f"{robot.namespace}/cmd_filtered")
    assert reader.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    assert writer.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    names = robot.call(ListParameters, "rddh_monitor/list_parameters").result.names
    ours = [
        name for name in names if name not in ("use_sim_time", "start_type_description_service")
    ]
    described = robot.call(DescribeParameters, "rddh_monitor/describe_parameters", names=ours)
    assert "state_timeout" in ours
    assert all(descriptor.description for descriptor in described.descriptors)


def test_it_falls_back_before_any_state_and_on_ctrl_c(probe, certificate_file):
    probe.listen_to_monitor()
    monitor = probe.start(
        "monitor", certificate=certificate_file, state_timeout=30, command_timeout=30
    )
    probe.status("no state on /odom has come yet")
    probe.expect("cmd_filtered", stops, 5)
    probe.drive()
    probe.expect("cmd_filtered", passes, 3)
    assert monitor.interrupt() == 0
    probe.until(lambda: stops(probe.heard["cmd_filtered"][-1]), patience=5)
    assert "Traceback" not in monitor.output


def test_twist_receive_time_a_fallback_of_ones_own_and_a_qos_override(probe, certificate_file):
    probe.listen_to_monitor(Twist)
    override = {f"qos_overrides.{probe.namespace}/wheels.subscription.reliability": "reliable"}
    settings = {
        "command_type": "Twist",
        "state_time": "receive",
        "fallback": [1],
        "fallback_fields": ["linear.z=2"],
    }
    probe.start(
        "monitor", "-r", "odom:=wheels", certificate=certificate_file, **settings, **override
    )
    fallback, command = probe.next_message("cmd_filtered"), Twist()
    assert (fallback.angular.z, fallback.linear.z) == (1, 2)
    command.angular.z = 0.2
    probe.feeds = {"wheels": lambda: probe.odometry(stamp=0), "cmd_nominal": lambda: command}
    probe.expect("cmd_filtered", lambda message: message == command)
    (reader,) = probe.node.get_subscriptions_info_by_topic(f"{probe.namespace}/wheels")
    assert reader.qos_profile.reliability == ReliabilityPolicy.RELIABLE


def test_any_installed_type_works_and_a_short_array_is_a_fault(probe, tmp_path):
    problem = cart_problem(
        states__0__field="position[slide]",
        states__0__type="sensor_msgs/msg/JointState",
        inputs__0__field="data[1]",
        inputs__0__type="std_msgs/msg/Float64MultiArray",
    )
    probe.listen_to_monitor(Float64MultiArray)
    probe.start("monitor", certificate=saved(tmp_path, problem, [cart_run()]), state_time="receive")
    assert list(probe.next_message("cmd_filtered").data) == [0, 0]
    joints, command = (
        JointState(name=["other", "slide"], position=[9.0, 1.2]),
        Float64MultiArray(data=[7.0, 1.0, 8.0]),
    )
    probe.feeds = {"pose": lambda: joints, "cmd_nominal": lambda: command}
    probe.expect("cmd_filtered", lambda m: list(m.data) == [7, -1, 8])
    joints.position.pop()
    probe.status("the array is too short")
    probe.expect("cmd_filtered", lambda m: list(m.data) == [0, 0, 0])


def test_inputs_on_two_topics_each_get_their_own(probe, tmp_path):
    problem = cart_problem(
        states__0__field="data",
        states__0__type="std_msgs/Float32",
        bounds__lipschitz_input=[[1, 0]],
    )
    problem["inputs"] = [
        {"name": n, "topic": n, "field": "data", "type": "std_msgs/Float32", "range": [-1, 1]}
        for n in "uv"
    ]
    time_, x, u = cart_run()
    for topic in ("cmd_filtered", "cmd_filtered_2"):
        probe.listen(Float32, topic)
    probe.start(
        "monitor",
        certificate=saved(tmp_path, problem, [{"time": time_, "x": x, "u": u, "v": 0 * u}]),
    )
    probe.feeds = {
        "pose": Float32,
        "cmd_nominal": lambda: Float32(data=0.5),
        "cmd_nominal_2": lambda: Float32(data=3.0),
    }
    probe.expect("cmd_filtered", lambda m: m.data == 0.5)
    assert probe.expect("cmd_filtered_2", lambda m: m.data > 0).data == 1


def test_simulated_time_that_is_absent_jumps_back_or_stops(probe, certificate_file):
    probe.listen_to_monitor()
    probe.start("monitor", certificate=certificate_file, use_sim_time=True)
    probe.drive()
    probe.status("use_sim_time")
    probe.expect("cmd_filtered", stops, 3)
    for start in (100, 5):
        origin = time.monotonic() - start

        def tick(origin=origin):
            clock = Clock()
            clock.clock.sec, clock.clock.nanosec = divmod(
                round(1e9 * (time.monotonic() - origin)), 10**9
            )
            return clock

        probe.feeds |= {
            "/clock": tick,
            "odom": lambda o=origin: probe.odometry(stamp=time.monotonic() - o - 0.1),
        }
        probe.expect(
            "cmd_filtered", lambda m, s=start: passes(m) and s <= m.header.stamp.sec < s + 90, 5
        )
    probe.feeds = {}
    probe.status("clock has stopped")
    probe.expect("cmd_filtered", stops, 3)


def test_its_own_exception_sends_the_fallback_and_it_recovers(probe, certificate_file):
    script = (
        "import sys; from rddh_ros.nodes import __main__, channels;"
        "good = channels.CommandChannel.filtered;"
        "channels.CommandChannel.filtered = lambda s, u, t: 1 / 0 if u[0] < 0 else good(s, u, t);"
        "sys.exit(__main__.monitor())"
    )
    probe.listen_to_monitor()
    probe.run(
        [
            sys.executable,
            "-c",
            script,
            "--ros-args",
            "-r",
            f"__ns:={probe.namespace}",
            "-p",
            f"certificate:={certificate_file}",
        ]
    )
    probe.drive(turn=-0.01)
    probe.status("internal error: ZeroDivisionError")
    probe.expect("cmd_filtered", stops, 3)
    probe.drive()
    probe.expect("cmd_filtered", passes)


def test_a_closed_loop_certificate_monitors_and_says_so(probe, taxi_runs, tmp_path):
    problem = taxi_problem(
        inputs=None,
        bounds__lipschitz_input=None,
        bounds__disturbance=[0.1, 0.41],
        safety__horizon=0.2,
        states__0__type="nav_msgs/Odometry",
    )
    probe.listen_to_monitor()
    probe.start(
        "monitor", certificate=saved(tmp_path, problem, [(r.time, r.states) for r in taxi_runs])
    )
    probe.drive()
    probe.expect("rddh_monitor/safety_value", lambda m: m.data > 0, 10)  # no state is an error
    assert probe.status("monitoring only, cannot filter: a closed-loop").level == b"\x00"
    assert not probe.call(SetBool, "rddh_monitor/set_filtering", data=True).success
    assert not probe.heard["cmd_filtered"]


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"certificate": ""}, "parameter certificate is not set"),
        ({"certificate": "absent.rddh"}, "absent.rddh: cannot read it"),
        ({"period": "fast"}, "parameter period: found 'fast'"),
        ({"period": 0}, "above 0"),
        ({"fallback": [0.0, 0.0]}, "Give 1 number"),
        ({"fallback_fields": ["twist.liner.x=1"]}, "Did you mean 'linear'"),
        ({"fallback_fields": ["header.stamp.sec=1"]}, "only a floating-point field"),
    ],
)
def test_a_bad_configuration_exits_2_with_a_message(probe, certificate_file, parameters, words):
    monitor = probe.start("monitor", **({"certificate": certificate_file} | parameters))
    assert monitor.wait() == 2
    assert words in monitor.output
    assert "Traceback" not in monitor.output


def test_with_nothing_compiled_it_sends_the_fallback_and_obeys_ctrl_c(
    probe, certificate_file, tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    probe.listen_to_monitor()
    probe.drive()
    monitor = probe.start("monitor", certificate=certificate_file)
    probe.until(lambda: "not ready yet" in monitor.output)
    probe.expect("cmd_filtered", stops, 3)
    assert probe.next_message("rddh_monitor/safety_value").data < 0
    assert not any(message.data for message in probe.heard["rddh_monitor/proved"])
    assert (monitor.interrupt(), "Traceback" in monitor.output) == (0, False)
    assert not list(tmp_path.rglob("*find_command*"))  # so it did not wait for the compiler
    # If it stayed in the DDS graph, the next monitor would report it as a second publisher.
    probe.until(lambda: not probe.node.count_publishers("cmd_filtered"), patience=5)
