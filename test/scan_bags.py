"""Robots whose drives lag, with odometry and a scanner among discs, and their bags."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from sites import link, tf_message
from support import bag_of, nanoseconds

from rddh_ros.recordings.bags.writer import new_message

STEP = 0.01  # seconds
REACH = 8.0  # metres
DISCS = ((6.0, 0.0, 1.5), (-5.0, 2.0, 1.5), (0.0, 7.0, 2.0))  # x, y and radius


@dataclass
class Robot:
    """A differential drive; or with a `wheelbase`, a car whose second command is its steering.

    `speeding` and `braking` limit the rate of the speed, and `swing` that of the second command.
    """

    lag: float = 0.1
    speeding: float = 2.5
    braking: float = 2.5
    swing: float = 5.0
    delay: float = 0.0
    wheelbase: float = 0.0
    ranges: tuple = ((-0.35, 0.5), (-1.0, 1.0))
    hold: float = 1.0  # the seconds for which its driver keeps a command
    drift: float = 0.0  # metres a second along x, whatever the commands are

    def __post_init__(self):
        self.pose, self.speed, self._second = np.zeros(3), 0.0, 0.0
        self._sent = deque([(0.0, 0.0)] * round(self.delay / STEP))

    @property
    def turn(self):
        if self.wheelbase:
            return self.speed * math.tan(self._second) / self.wheelbase
        return self._second

    @property
    def state(self):
        """x, y, heading, speed and turn, as a draft with the speeds has them."""
        return np.array([*self.pose, self.speed, self.turn])

    def step(self, command):
        """Move on by one `STEP`."""
        self._sent.append(tuple(command))
        speed, second = self._sent.popleft()
        rate, before = (speed - self.speed) / (self.lag + STEP / 2), (self.speed, self.turn)
        most = self.braking if rate * self.speed < 0 else self.speeding
        self.speed += STEP * min(max(rate, -most), most)
        rate = (second - self._second) / (self.lag + STEP / 2)
        self._second += STEP * min(max(rate, -self.swing), self.swing)
        ahead, turned = STEP * (before[0] + self.speed) / 2, STEP * (before[1] + self.turn) / 2
        heading = self.pose[2] + turned / 2
        self.pose += (
            ahead * math.cos(heading) + STEP * self.drift,
            ahead * math.sin(heading),
            turned,
        )
        self.pose[2] = math.remainder(self.pose[2], math.tau)


def heavy_cart():
    ranges = (-0.5, 1.2), (-0.8, 0.8)
    return Robot(0.15, speeding=0.4, braking=0.6, swing=0.8, delay=0.05, ranges=ranges, hold=3.0)


def car():
    ranges = (-0.8, 1.5), (-0.4, 0.4)
    return Robot(0.15, 2.0, 3.0, delay=0.04, wheelbase=0.5, ranges=ranges, hold=1.5)


@dataclass(frozen=True)
class Laser:
    """A scanner. Its `angles` are in its own frame, and `body` are discs in the robot's."""

    topic: str = "/scan"
    mount: tuple = (-0.1, 0.0, math.pi)
    angles: tuple = (-math.pi, math.pi, 360)  # from, to and how many
    period: float = 0.1
    body: tuple = ()
    no_return: float = math.inf
    as_cloud: bool = False

    @property
    def frame(self):
        return f"{self.topic.strip('/')}_link"

    @property
    def fan(self):
        return np.linspace(*self.angles, endpoint=False)

    def ranges(self, pose, discs):
        """Return what each beam measures from a robot's pose, among discs."""
        discs, (cos, sin) = np.reshape(discs, (-1, 3)), (math.cos(pose[2]), math.sin(pose[2]))
        seen = np.column_stack([(discs[:, :2] - pose[:2]) @ [[cos, -sin], [sin, cos]], discs[:, 2]])
        seen = np.vstack([seen, np.reshape(self.body, (-1, 3))])
        offsets, bearings = seen[:, :2] - self.mount[:2], self.fan + self.mount[2]
        along = np.column_stack([np.cos(bearings), np.sin(bearings)]) @ offsets.T
        depth = seen[:, 2] ** 2 - (offsets**2).sum(axis=1) + along**2
        hits = np.where((depth >= 0) & (along > 0), along - np.sqrt(np.abs(depth)), np.inf)
        nearest = hits.min(axis=1, initial=np.inf)
        return np.where(nearest < REACH, nearest, self.no_return)

    def message(self, time, pose, discs):
        """Return a `LaserScan`; or a `PointCloud2` that also has the floor, 0.2 m below it."""
        ranges, fan = self.ranges(pose, discs).astype(np.float32), self.fan
        if self.as_cloud:
            across = np.column_stack([np.cos(fan), np.sin(fan), 0 * fan])
            hit = np.isfinite(ranges) & (ranges > 0)
            points = np.vstack([across[hit] * ranges[hit, None], across - [0, 0, 0.2]])
            message = _cloud(time, points.astype(np.float32))
        else:
            numbers = {
                "angle_min": fan[0],
                "angle_max": fan[-1],
                "angle_increment": fan[1] - fan[0],
            }
            numbers |= {"range_min": 0.05, "range_max": REACH}
            kind = "sensor_msgs/msg/LaserScan"
            message = new_message(kind, numbers, nanoseconds(time), ranges=ranges)
        message.header.frame_id = self.frame
        return message

    def mounting(self):
        """Return its message for `/tf_static`."""
        mounted = link("base_link", self.frame, 0.0, *self.mount)
        mounted.transform.translation.z = 0.2
        return tf_message(mounted)


def _cloud(time, points):
    fields = [
        new_message("sensor_msgs/msg/PointField", name=name, offset=4 * k, datatype=7, count=1)
        for k, name in enumerate("xyz")
    ]
    layout = {"height": 1, "width": len(points), "point_step": 12, "row_step": points.nbytes}
    data = np.frombuffer(points.tobytes(), np.uint8)
    kind = "sensor_msgs/msg/PointCloud2"
    return new_message(kind, {}, nanoseconds(time), fields=fields, data=data, **layout)


def odometry(time, state, frame="odom"):
    x, y, heading, speed, turn = state
    numbers = {"position.x": x, "position.y": y}
    numbers |= {"orientation.z": math.sin(heading / 2), "orientation.w": math.cos(heading / 2)}
    numbers = {f"pose.pose.{path}": number for path, number in numbers.items()}
    numbers |= {"twist.twist.linear.x": speed, "twist.twist.angular.z": turn}
    kind = "nav_msgs/msg/Odometry"
    message = new_message(kind, numbers, nanoseconds(time), child_frame_id="base_link")
    message.header.frame_id = frame
    return message


def random_driver(robot, seed=0):
    """Return a driver who goes to the ends of the ranges, and stops at every sixth command."""
    rng, (low, high) = np.random.default_rng(seed), np.transpose(robot.ranges)
    commands = np.clip(rng.uniform(1.3 * low, 1.3 * high, (6000, 2)), low, high)
    commands[::6] = 0
    return lambda time: commands[int(time / robot.hold + 1e-6)]


def driven(robot, driver, seconds, seed=0, noise=(0, 0, 0, 0.005, 0.01)):
    """Yield the time, the noisy state and the command at 25 Hz. `driver` takes the time."""
    rng = np.random.default_rng(seed)
    for k in range(round(25 * seconds)):
        command = driver(k / 25)
        yield k / 25, robot.state + rng.uniform(-1, 1, 5) * noise, command
        for _ in range(4):
            robot.step(command)


def scan_rows(robot=None, lasers=(Laser(),), seconds=40, seed=0, discs=DISCS, driver=None):
    """Return the rows of a drive for `bag_of`: `/odom`, `/cmd_vel`, `/tf_static` and the scans."""
    robot = robot or Robot()
    rows, due = [("/tf_static", 0.0, laser.mounting()) for laser in lasers], [0.0] * len(lasers)
    for time, state, command in driven(robot, driver or random_driver(robot, seed), seconds, seed):
        rows.append(("/odom", time, odometry(time, state)))
        rows.append(_command_row(robot, time, command))
        for k, laser in enumerate(lasers):
            if time >= due[k] - 1e-9:
                rows.append((laser.topic, time, laser.message(time, robot.pose, discs)))
                due[k] += laser.period
    return rows


def _command_row(robot, time, command):
    if robot.wheelbase:
        numbers = dict(zip(("speed", "steering_angle"), command, strict=True))
        return "/drive", time, new_message("ackermann_msgs/msg/AckermannDrive", numbers)
    numbers = dict(zip(("linear.x", "angular.z"), command, strict=True))
    return "/cmd_vel", time, new_message("geometry_msgs/msg/Twist", numbers)


def scan_bag(path, *arguments, **options):
    """Write the `scan_rows` of a drive as a bag, and return its path."""
    return bag_of(path, scan_rows(*arguments, **options))
