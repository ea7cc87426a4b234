"""The study beside Nav2's collision monitor: its simulator, its models, and a few of its runs."""

import math
from functools import partial

import numpy as np
import pytest

from rddh_ros.problem.footprint import circle
from rddh_ros.simulators import warehouse
from rddh_ros.simulators.floor import ANGLES, FloorPlan, box
from rddh_ros.simulators.scanning_robots import HEAVY, LIGHT, SimulatedScan
from rddh_ros.studies.scans.collision_monitor import CollisionMonitor, Tuning, Zone
from rddh_ros.studies.scans.comparison import Filtered, score
from rddh_ros.studies.scans.drivers import hostile_run
from rddh_ros.studies.scans.learning import learned
from rddh_ros.studies.scans.tuning import tuned

WALL = FloorPlan(np.zeros((0, 3)), np.array([[1.01, -5.0, 1.01, 5.0]]))


def test_a_beam_ends_where_the_true_clearance_first_vanishes():
    floor = FloorPlan(np.array([[1.0, 1.0, 0.3], [-2.0, 0.0, 0.05]]), box(0.5, 0, 7, 5, 0.3))
    pose = np.array([0.2, -0.4, 2.9])
    for angle, found in zip(ANGLES[::7] + pose[2], floor.ranges(pose)[::7], strict=True):
        place = pose.copy()
        while (room := floor.clearance(circle(0), place)) > 1e-9:
            place[:2] += room * np.array([math.cos(angle), math.sin(angle)])
        assert math.dist(place[:2], pose[:2]) == pytest.approx(found, abs=1e-6)


@pytest.mark.parametrize(
    ("segment", "heading", "expected"),
    [
        ([1, -5, 1, 5], 0, 0.5),
        ([1, -5, 1, 5], math.atan2(0.3, 0.5), 1 - math.hypot(0.3, 0.5)),
        ([0, 0.4, 0, 5], 0, 0.1),
        ([0, -5, 0, 5], 0, 0),
        ([0, 0, 0.1, 0], 0, 0),
    ],
)
def test_the_clearance_of_a_polygon(segment, heading, expected):
    floor = FloorPlan(np.zeros((0, 3)), np.array([segment], float))
    assert floor.clearance(HEAVY.footprint, np.array([0.0, 0, heading])) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("tuning", "moved", "speed", "share"),
    [
        (Tuning(stop=Zone(0.1, 1.0)), 0, 0.5, 1),
        (Tuning(stop=Zone(0.1, 1.0)), 0.3, 0.5, 0),
        (Tuning(stop=Zone(0.1, 1.0)), 0.3, 0.1, 1),
        (Tuning(stop=Zone(0.1, 1.0, follows=False)), 0.3, 0.1, 0),
        (Tuning(stop=Zone(0.1, 1.0, follows=False)), 0.3, -0.1, 1),
        (Tuning(slowdown=Zone(0.1, 2.0), ratio=0.3), 0, 0.5, 0.3),
        (Tuning(approach=Zone(0.0, 2.0)), 0, 0.5, 0.8),
        (Tuning(speed_cap=0.5), 0, 0.5, 0.5),
    ],
)
def test_each_model_before_a_wall(tuning, moved, speed, share):
    monitor, wanted = CollisionMonitor(LIGHT, tuning), np.array([speed, 0.0])
    monitor.see(SimulatedScan(WALL.ranges(np.zeros(5)), np.zeros(5), 0.0))
    assert monitor.limit(np.array([moved, 0.0, 0, 0, 0]), wanted, 0.1) == pytest.approx(
        share * wanted
    )


def test_a_tuned_model_touches_nothing_where_no_guard_does():
    assert score(HEAVY, partial(CollisionMonitor, HEAVY, Tuning()), 4).contacts >= 2
    found = score(HEAVY, partial(CollisionMonitor, HEAVY, tuned(HEAVY, 4, 2)["approach"]), 4)
    assert (found.contacts, found.seconds < 90) == (0, True)


@pytest.mark.long
def test_the_filter_learns_the_cart_from_a_bag_and_touches_nothing():
    guard = Filtered(learned(HEAVY, seconds=40))
    nearest, trapped = zip(*(hostile_run(HEAVY, guard.anew(), k) for k in range(3)), strict=True)
    assert (0 < min(nearest) < 0.3, any(trapped)) == (True, False)
    assert guard.proved > 0.95 * guard.steps


def test_the_demo_s_pallet_and_person_are_on_no_map():
    poses = np.array([[5.9, 0.8, 0.0], [4.5, 0.9, 0.0], [4.5, 0.9, 0.0]])
    in_scene = warehouse.clearance_in_scene(poses, np.array([0, 3, 9]))
    assert (warehouse.clearance(poses) > 0).all()
    assert (in_scene > 0).tolist() == [False, False, True]
