"""Robots with a scanner, whose bounds are declared, and a closed loop to drive them in."""

import functools
import json
import math
from dataclasses import dataclass, field

import numpy as np

from rddh_ros import SafetyFilter, certify

ALL_ROUND = np.linspace(-math.pi, math.pi, 720, endpoint=False)
AHEAD = np.linspace(-0.75 * math.pi, 0.75 * math.pi, 541)
CART = [[0.5, 0.25], [0.5, -0.25], [-0.5, -0.25], [-0.5, 0.25]]
LAG, SLIP, WHEELBASE = 0.1, 0.05, 0.5
ODOMETRY = {"topic": "/odom", "type": "nav_msgs/Odometry"}
COMMAND = {"topic": "/cmd_vel", "type": "geometry_msgs/TwistStamped"}


def rates(kind, state, u, gain=1.0):
    """`lagging` has its speeds as states. `direct` and `car` obey at once."""
    speed, turn = state[3:] if kind == "lagging" else u
    turn = speed * math.tan(u[1]) / WHEELBASE if kind == "car" else turn
    pose = gain * np.array([speed * math.cos(state[2]), speed * math.sin(state[2]), turn])
    return np.append(pose, (u - state[3:]) / LAG) if kind == "lagging" else pose


def scan_problem(kind="lagging", size=None, scans=({},)):
    speed, turn = ("speed", "turn") if kind == "lagging" else ("v", "w")
    turn = f"v*tan(w)/{WHEELBASE}" if kind == "car" else turn
    states = [
        {"name": "x", "noise": 0.001, "play": 0.002, "field": "pose.pose.position.x"},
        {"name": "y", "noise": 0.001, "play": 0.002, "field": "pose.pose.position.y"},
        {"name": "heading", "range": [-math.pi, math.pi], "periodic": True, "points": 6}
        | {"noise": 0.002, "play": 0.003, "field": "pose.pose.orientation.yaw"},
    ]
    known = {
        "x": {"rate": f"{speed}*cos(heading)", "within": f"{SLIP}*abs({speed})"},
        "y": {"rate": f"{speed}*sin(heading)", "within": f"{SLIP}*abs({speed})"},
        "heading": {"rate": turn, "within": f"{SLIP}*abs({turn})"},
    }
    for name, command, end, path in (
        ("speed", "v", 0.8, "linear.x"),
        ("turn", "w", 1.6, "angular.z"),
    ):
        if kind == "lagging":
            state = {"name": name, "range": [-end, end], "points": 11, "noise": 0.005}
            states.append(state | {"field": f"twist.twist.{path}"})
            gap = f"({command} - {name})/{LAG}"
            known[name] = {"rate": gap, "within": f"0.15*abs({gap})"}
    usual = {"topic": "/scan", "states": ["x", "y", "heading"], "mount": [0, 0, 0]}
    entries = [{k: v for k, v in (usual | scan).items() if v is not None} for scan in scans]
    return {
        "states": [state | ODOMETRY for state in states],
        "inputs": [
            {"name": "v", "range": [-0.35, 0.5], "field": "twist.linear.x"} | COMMAND,
            {"name": "w", "range": [-0.6, 0.6] if kind == "car" else [-1, 1]}
            | {"field": "twist.angular.z"}
            | COMMAND,
        ],
        "known": known,
        "safety": {"obstacles": [{"scan": scan} | (size or {"radius": 0.3}) for scan in entries]},
        "filter": {"max_age": 0.1},
    }


@functools.cache
def recording(kind):
    rng, state, rows = np.random.default_rng(0), np.zeros(5 if kind == "lagging" else 3), []
    for k in range(500):
        if k % 50 == 0:
            u = rng.uniform([-0.35, -0.6], [0.5, 0.6])
        rows.append((0.02 * k, state, u))
        for _ in range(10):
            state = state + 0.002 * rates(kind, state, u)
    return tuple(map(np.array, zip(*rows, strict=True)))


def scan_certificate(kind="lagging", size=None, scans=({},)):
    return _certified(kind, json.dumps(scan_problem(kind, size, scans)))


@functools.cache
def _certified(kind, text):
    return certify(json.loads(text), [recording(kind)], explain=False)


def fence(start, end):
    """Obstacles are discs (x, y, radius)."""
    return [(*at, 0.03) for at in np.linspace(start, end, round(math.dist(start, end) / 0.03))]


def door(x, width):
    return [each for side in (-1, 1) for each in fence((x, side * (width / 2 + 0.03)), (x, side))]


def true_ranges(pose, discs, angles, mount=(0, 0, 0)):
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    origin = pose[:2] + np.array([[cos, -sin], [sin, cos]]) @ mount[:2]
    discs, angles = np.reshape(discs, (-1, 3)), pose[2] + mount[2] + angles
    offset = discs[:, :2] - origin
    along = np.outer(np.cos(angles), offset[:, 0]) + np.outer(np.sin(angles), offset[:, 1])
    depth = discs[:, 2] ** 2 - (offset**2).sum(1) + along**2
    hits = np.where((depth >= 0) & (along > 0), along - np.sqrt(abs(depth)), np.inf)
    return hits.min(axis=1, initial=np.inf)


def true_clearance(pose, discs, footprint):
    """For a circle, or for a rectangle round the origin."""
    discs, cos, sin = np.reshape(discs, (-1, 3)), math.cos(pose[2]), math.sin(pose[2])
    local = np.abs((discs[:, :2] - pose[:2]) @ [[cos, -sin], [sin, cos]])
    beyond = np.hypot(*np.maximum(local - footprint.corners.max(axis=0), 0).T)
    return (beyond - discs[:, 2] - footprint.radius).min(initial=np.inf)


@dataclass
class Drive:
    """A robot at the origin, whose odometry is far away and turned."""

    certificate: object
    discs: object = ()
    angles: object = field(default_factory=lambda: ALL_ROUND)
    kind: str = "lagging"
    options: dict = field(default_factory=dict)
    spoil: object = None  # takes the true ranges, and returns what the scanner sends or None
    gain: float = 1.0
    seed: int = 0

    def __post_init__(self):
        self.filter = SafetyFilter(self.certificate, **self.options)
        self.restart()

    def restart(self):
        self.filter.reset()
        self.state, self.rng = (
            np.zeros(len(self.certificate.grid.shape)),
            np.random.default_rng(self.seed),
        )
        self.decisions, self.least, self.steps = [], math.inf, 0

    def estimate(self):
        (x, y, heading), states = self.state[:3], self.certificate.problem.states
        pose = (
            800 + x * math.cos(1) - y * math.sin(1),
            x * math.sin(1) + y * math.cos(1),
            heading + 1,
        )
        noise = [state.noise for state in states] * self.rng.uniform(-1, 1, len(states))
        return np.append(pose, self.state[3:]) + noise

    def run(self, nominal, seconds):
        """Return the last decision. The nominal command and the discs may be functions of this."""
        scans = self.certificate.problem.safety.scans
        for _ in range(round(20 * seconds)):
            now, discs = 0.05 * self.steps, self.discs(self) if callable(self.discs) else self.discs
            for index, scan in enumerate(scans if self.steps % 2 == 0 else ()):
                mount = np.array([scan.mount.x, scan.mount.y, scan.mount.yaw])
                ranges = true_ranges(self.state, discs, self.angles, mount)
                ranges += self.rng.uniform(-0.01, 0.01, len(ranges))
                ranges = self.spoil(ranges) if self.spoil else ranges
                if ranges is not None:
                    self.filter.add_scan(ranges, self.angles, self.estimate(), now, index)
            wanted = nominal(self) if callable(nominal) else nominal
            self.decisions.append(self.filter.step(self.estimate(), wanted, now=now))
            for _ in range(5):
                self.state += 0.01 * rates(
                    self.kind, self.state, self.decisions[-1].command, self.gain
                )
                self.least = min(self.least, true_clearance(self.state, discs, scans[0].footprint))
            self.steps += 1
        return self.decisions[-1]

    @property
    def proved(self):
        return np.mean([decision.proved for decision in self.decisions])
