"""`rddh_monitor` beside stand-ins for Nav2's nodes, over real DDS."""

from pathlib import Path

import pytest
import yaml
from dds import CollisionMonitor, Probe, stops
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from std_msgs.msg import Bool

CONFIG = Path(__file__).parents[1] / "config"
CHAIN = yaml.safe_load((CONFIG / "nav2_chain.yaml").read_text())["collision_monitor"]
PROVED = "rddh_monitor/proved"


def start(probe, certificate_file, nominal_topic, kind=TwistStamped, **options):
    """Start the monitor as nav2.launch.py does, with the smoother already asking for motion."""
    probe.listen(kind, "cmd_vel")
    probe.listen(Bool, PROVED)
    probe.listen(DiagnosticArray, "/diagnostics")
    probe.drive(turn=0.0)
    command = probe.feeds.pop("cmd_nominal")
    probe.feeds["cmd_vel_smoothed"] = command if kind is TwistStamped else lambda: command().twist
    remaps = "-r", f"cmd_nominal:={nominal_topic}", "-r", "cmd_filtered:=cmd_vel"
    options |= {"certificate": certificate_file, "command_type": kind.__name__}
    return probe.start("monitor", "--params-file", CONFIG / "nav2.yaml", *remaps, **options)


def is_proved(message):
    return message.data


def moves(message):
    return getattr(message, "twist", message).linear.x == 5


def test_it_never_undoes_the_stop_of_a_node_beside_it_and_recovers(probe, certificate_file):
    """The other's stop has ceased before the monitor starts, and its name gives nothing away."""
    stock = CollisionMonitor(probe, "guard", stop_pub_timeout=0.0)
    stock.obstacle = True
    start(probe, certificate_file, "cmd_vel_smoothed")
    status = probe.status(f"{probe.namespace}/guard passes commands to {probe.namespace}/cmd_vel")
    assert (status.level, "config/nav2_chain.yaml" in status.message) == (b"\2", True)
    probe.status("second publisher")
    probe.idle(1.5)  # until `discovery_time` is over
    assert stock.silent
    assert all(map(stops, probe.heard["cmd_vel"]))

    stock.obstacle = False
    probe.expect("cmd_vel", moves)
    smoother = probe.feeds.pop("cmd_vel_smoothed")
    probe.status("idle")
    assert probe.status("guard passes commands").message.startswith("idle")
    assert not any(map(is_proved, probe.heard[PROVED]))

    stock.close()
    probe.feeds["cmd_vel_smoothed"] = smoother
    probe.expect(PROVED, is_proved, 3)
    probe.expect("cmd_vel", moves, 3)


def test_after_the_collision_monitor_it_drives_and_obeys_its_stop(probe, certificate_file):
    chained = CollisionMonitor(probe, **CHAIN["ros__parameters"])
    probe.add_node("docking_server").create_publisher(TwistStamped, "cmd_vel", 1)
    start(probe, certificate_file, CHAIN["ros__parameters"]["cmd_vel_out_topic"], discovery_time=0)
    probe.expect(PROVED, is_proved, 10)
    probe.expect("cmd_vel", moves, 10)

    chained.obstacle = True
    probe.expect("cmd_vel", stops, 3)
    probe.heard["cmd_vel"].clear()
    probe.status("idle")
    assert all(map(stops, probe.heard["cmd_vel"]))
    chained.obstacle = False
    probe.expect("cmd_vel", moves, 3)


def test_it_holds_a_bond_while_active_and_a_new_one_each_time(probe, interfaces, certificate_file):
    from bond.msg import Status

    def change(number):
        transition = Transition(id=number)
        assert probe.call(ChangeState, "rddh_monitor/change_state", transition=transition).success

    probe.listen(Status, "bond")
    beats = probe.heard["bond"]
    monitor = probe.start("monitor", certificate=certificate_file, autostart=False)
    change(Transition.TRANSITION_CONFIGURE)
    assert not beats
    change(Transition.TRANSITION_ACTIVATE)
    first = probe.expect("bond", lambda beat: beat.active and beat.id == "rddh_monitor", 3)
    change(Transition.TRANSITION_DEACTIVATE)
    probe.until(lambda: not beats[-1].active)
    assert {beat.instance_id for beat in beats} == {first.instance_id}

    change(Transition.TRANSITION_ACTIVATE)
    assert probe.expect("bond", lambda beat: beat.active, 2).instance_id != first.instance_id
    assert (monitor.interrupt(), "Traceback" in monitor.output) == (0, False)
    probe.until(lambda: not beats[-1].active, 3)  # sooner than a manager's timeout


def test_a_fallback_that_is_not_zero_is_never_sent_beside_another(probe, certificate_file):
    stock = CollisionMonitor(probe, stop_pub_timeout=0.0)
    stock.obstacle = True
    start(probe, certificate_file, "cmd_vel_smoothed", fallback=[0.1])
    probe.status("config/nav2_chain.yaml")
    probe.idle(4.0)  # until `discovery_time` is over
    assert all(map(stops, probe.heard["cmd_vel"]))

    stock.close()
    probe.expect("cmd_vel", moves, 3)
    del probe.feeds["cmd_vel_smoothed"]
    probe.expect("cmd_vel", lambda message: message.twist.angular.z == 0.1, 3)


def test_another_nodes_stop_outlasts_a_fallback_that_is_not_zero(probe, certificate_file):
    """The fallback keeps the speed, so a nominal command that equals it is no stop."""
    button, heard = probe.add_node("button").create_publisher(Twist, "cmd_vel", 1), probe.heard
    options = {"fallback_fields": ["linear.x=5"], "discovery_time": 0}
    monitor = start(probe, certificate_file, "cmd_vel_smoothed", Twist, **options)
    probe.expect(PROVED, is_proved, 10)
    heard["cmd_vel"].clear()
    button.publish(Twist())
    probe.until(lambda: heard["cmd_vel"].count(Twist()) == 2, 10)  # repeated, so that it is last
    heard["cmd_vel"].clear()
    probe.idle(1.0)  # longer than a command acts
    probe.status("has sent a stop")
    smoother = probe.feeds.pop("cmd_vel_smoothed")
    probe.status("sends nothing")
    assert not heard["cmd_vel"]

    probe.feeds["cmd_vel_smoothed"] = smoother
    probe.expect("cmd_vel", moves, 3)
    button.publish(Twist())
    probe.status("has sent a stop")
    probe.feeds["cmd_vel_smoothed"] = Twist
    probe.status("filtering")
    probe.feeds["cmd_vel_smoothed"] = smoother
    probe.expect("cmd_vel", moves, 3)

    button.publish(Twist())
    probe.status("has sent a stop")
    assert monitor.interrupt() == 0
    probe.idle(0.3)
    assert heard["cmd_vel"][-1] == Twist()


@pytest.fixture(scope="module")
def shared_drive(certificate_file):
    """A monitor whose output has no stamp, and a docking server that publishes there too."""
    probe = Probe()
    with probe.stack:
        docking = probe.add_node("docking_server").create_publisher(Twist, "cmd_vel", 1)
        start(probe, certificate_file, "cmd_vel_smoothed", Twist, discovery_time=0)
        yield probe, docking


@pytest.fixture
def driving(shared_drive):
    shared_drive[0].expect(PROVED, is_proved, 10)
    return shared_drive


def test_while_another_node_sends_it_falls_back_and_then_goes_on(driving):
    probe, docking = driving
    command = Twist()
    command.angular.z = 0.2
    timer = probe.node.create_timer(0.05, lambda: docking.publish(command))
    probe.status(f"{probe.namespace}/docking_server is also sending commands")
    probe.expect("cmd_vel", lambda message: not moves(message), 20)
    assert not probe.next_message(PROVED).data
    probe.node.destroy_timer(timer)
    probe.expect("cmd_vel", moves, 3)


def test_another_nodes_stop_stands_until_the_nominal_command_stops(driving):
    probe, docking = driving
    docking.publish(Twist())
    probe.status("has sent a stop")
    probe.expect("cmd_vel", lambda message: not moves(message), 3)
    probe.heard["cmd_vel"].clear()
    probe.idle(0.8)  # longer than a command acts
    assert not any(map(moves, probe.heard["cmd_vel"]))

    smoother, probe.feeds["cmd_vel_smoothed"] = probe.feeds["cmd_vel_smoothed"], Twist
    probe.status("filtering")
    probe.feeds["cmd_vel_smoothed"] = smoother
    probe.expect("cmd_vel", moves, 3)


def test_docking_between_goals_is_left_alone_and_does_not_hold_up_the_next(driving):
    probe, docking = driving
    smoother = probe.feeds.pop("cmd_vel_smoothed")
    probe.status("sends nothing")
    probe.next_message(PROVED)
    probe.heard["cmd_vel"].clear()
    docking.publish(Twist())  # as it does at the end of every docking
    assert probe.status("idle").level == b"\0"
    probe.expect(PROVED, in_a_row=5)
    assert len(probe.heard["cmd_vel"]) == 1
    probe.feeds["cmd_vel_smoothed"] = smoother
    probe.expect("cmd_vel", moves, 3)
