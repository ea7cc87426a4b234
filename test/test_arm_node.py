"""An arm that publishes `JointState`, filtered live over DDS."""

import time

import numpy as np
from arms import MOST, STOP, advance, arm_problem, arm_run
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support import changed

from rddh_ros import certify

JOINTS, SLOW_MOTION = 3, 0.25  # the clock runs slowly, so that a busy machine keeps the timing


class Arm:
    """Obeys the filtered commands, on a simulated clock, and lists its joints in reverse."""

    def __init__(self, probe):
        self.state, self.command, self.time = np.zeros(2 * JOINTS), np.zeros(JOINTS), 100.0
        self.angles, self.commands, self._wall = [], [], time.monotonic()
        probe.node.create_subscription(Float64MultiArray, "cmd_filtered", self._obey, 10)
        probe.feeds["/clock"] = lambda: Clock(clock=self._tick())
        probe.feeds["joint_states"] = self._joint_states

    def _obey(self, message):
        self.command = np.array(message.data)
        self.commands.append(self.command)

    def _tick(self):
        seconds, self._wall = min(time.monotonic() - self._wall, 0.04), time.monotonic()
        self.state = advance(self.state, self.command, seconds=SLOW_MOTION * seconds)
        self.time += SLOW_MOTION * seconds
        self.angles.append(self.state[:JOINTS])
        return self._joint_states().header.stamp

    def _joint_states(self):
        angle, rate = self.state.reshape(2, -1)[:, ::-1].tolist()
        names = [f"joint{j}" for j in reversed(range(JOINTS))]
        message = JointState(name=names, position=angle, velocity=rate)
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = divmod(round(self.time * 1e9), 10**9)
        return message


def test_one_joint_is_held_off_its_stop_while_the_others_move_as_told(probe, tmp_path):
    problem = changed(arm_problem(JOINTS), filter={"max_age": 0.05, "jitter": 0.05})
    certify(problem, [arm_run(JOINTS)]).save(tmp_path / "arm.rddh")
    probe.listen_to_monitor(Float64MultiArray)
    arm, nominal = Arm(probe), [0.0] * JOINTS
    probe.feeds["cmd_nominal"] = lambda: Float64MultiArray(data=nominal)
    probe.start("monitor", certificate=tmp_path / "arm.rddh", use_sim_time=True)
    probe.expect("rddh_monitor/proved", lambda message: message.data, 3)
    nominal[:] = 0.1, MOST, -0.1
    probe.until(lambda: arm.state[1] > 1 and arm.state[JOINTS + 1] < 0.05)
    assert STOP - 0.4 < np.max(arm.angles) <= STOP
    corrected = np.array([each for each in arm.commands if each[1] < 0])
    assert np.mean((corrected[:, [0, 2]] == [0.1, -0.1]).all(axis=1)) > 0.9
    assert "(q1)" in probe.processes[0].output
