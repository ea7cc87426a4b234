"""The parts of the filter's scans, against naive twins; and their entries in a problem."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scanning import CART, LAG, rates, scan_certificate, scan_problem

from rddh_ros import InputError
from rddh_ros.problem import load_problem
from rddh_ros.problem.beams import MalformedScanError, laser_beams
from rddh_ros.problem.fields import MissingValueError
from rddh_ros.problem.footprint import Footprint, circle, convex_hull
from rddh_ros.problem.scans import Mount
from rddh_ros.proof.search.motion import new_motion
from rddh_ros.recordings.scans.messages import beams_of
from rddh_ros.recordings.scans.mounts import Mounts
from rddh_ros.runtime.command_log import CommandLog
from rddh_ros.runtime.scans.clearance import clearances, distances_from, new_rays, outline_of
from rddh_ros.runtime.scans.distances import stopping_distances
from rddh_ros.runtime.scans.poses import placed, relative
from rddh_ros.runtime.scans.stopping import braking_of, follow_to_rest, moved_since_scan, new_path
from rddh_ros.runtime.scans.view import BEARINGS, BLIND, binned


def test_the_path_to_rest_holds_the_true_robot_in_the_frame_of_any_beam():
    certificate, rng = scan_certificate(), np.random.default_rng(0)
    problem = certificate.problem
    braking = braking_of(problem, certificate.filter_sets.prover.dynamics, np.zeros(2))
    motion, path = new_motion(5, 2), new_path()
    for _ in range(30):
        before, during, last = rng.uniform(*problem.input_ranges.T, (3, 2))
        log, state = CommandLog(problem), np.array([3, -2, rng.uniform(-3, 3), *before])
        log.add(-math.inf, before)
        log.add(0.06, during)
        box = state + np.outer([-1, 1], problem.noise)
        start = moved_since_scan(braking, motion, log.view(0.0, 0.0), box, 0.0, 0.1, 0.2)
        follow_to_rest(braking, motion, start, np.array([last, last]), 0.05, path)

        beam, stops, gain = rng.integers(51), rng.integers(100, 126), rng.choice([0.965, 1.035])
        poses, lag_gain = [], rng.choice([0.86, 1.14])
        for k in range(700):
            poses.append(tuple(state[:3]))
            u = before if k < 30 else during if k < 100 else last if k < stops else np.zeros(2)
            state = state + 0.002 * rates("lagging", state, u, gain) * [1, 1, 1, lag_gain, lag_gain]
        count = path.count[0]
        for k in range(100, 700, 3):
            piece = min(np.searchsorted(path.ends[:count], 0.002 * (k - 100)), count - 1)
            pose = relative(poses[beam], poses[k])
            assert (path.poses[piece, 0] <= pose).all()
            assert (pose <= path.poses[piece, 1]).all()
        assert np.ptp(path.poses[count - 1, :, 0]) < 0.2


@pytest.mark.parametrize("corners", [1, 3, 7])
def test_a_clearance_is_never_more_than_the_true_one_and_not_much_less(corners):
    rng, path, rays = np.random.default_rng(corners), new_path(), new_rays(40)
    hull = convex_hull(rng.uniform(-0.5, 0.5, (corners, 2)))
    body, understated = outline_of(Footprint(hull, 0.1)), []
    for _ in range(20):
        middle, half = rng.uniform(-0.3, 0.3, 3), rng.uniform(0, [0.1, 0.03, 0.2])
        path.count[0], path.poses[0], path.ends[0] = 1, [middle - half, middle + half], 0.0
        bearings = rng.uniform(-math.pi, math.pi, 40)
        rays.count[0], rays.directions[:] = (
            40,
            np.column_stack([np.cos(bearings), np.sin(bearings)]),
        )
        rays.starts[:] = rng.uniform(0.2, 1.5, (40, 1)) * rays.directions
        along = rays.starts + np.linspace(0, 1.5, 100)[:, None, None] * rays.directions
        true = np.full(40, np.inf)
        for sign in np.ndindex(2, 2, 9):
            pose = middle + half * (np.array(sign) * [2, 2, 0.25] - 1)
            found = distances_from(body, *pose, along.reshape(-1, 2))
            true = np.minimum(true, found.reshape(100, 40).min(axis=0))
        found = clearances(body, path, rays, 0.0, 0.0, 9.0)
        assert (found <= np.maximum(true, 0) + 1e-9).all()
        understated += list((true - found)[true > 0])
        assert clearances(body, path, rays, 2.0, 0.1, 9.0) == pytest.approx(found - 0.2)
    assert np.median(understated) < 0.005


def test_the_distance_from_a_footprint_is_that_from_its_outline():
    rng, pose = np.random.default_rng(0), (0.3, -0.2, 0.7)
    for footprint in (circle(0.3), Footprint(convex_hull(np.array(CART, float)), 0.05)):
        points, outline = rng.uniform(-1, 1, (200, 2)), placed(pose, footprint.outline(0.002))
        naive = np.linalg.norm(points[:, None] - outline, axis=2).min(axis=1)
        assert np.abs(distances_from(outline_of(footprint), *pose, points)) == pytest.approx(
            naive, abs=2e-3
        )


@pytest.mark.parametrize("beams", [36, 261, 720, 5000])
def test_each_bin_has_the_nearest_return_of_the_beams_that_cross_it(beams):
    rng, bearings = np.random.default_rng(0), np.linspace(7, 7 + math.pi, beams)
    distances, spacing = rng.uniform(1, 2, beams), math.pi / (beams - 1)
    apart = np.abs((BEARINGS[:, None] - bearings + math.pi) % math.tau - math.pi)
    naive = np.where(apart < (spacing + BEARINGS[1]) / 2, distances, np.inf).min(axis=1)
    assert binned(distances, bearings, spacing) == pytest.approx(np.where(naive < 9, naive, BLIND))


def test_the_stopping_distance_is_a_little_over_the_true_one():
    certificate = scan_certificate()
    speeds, distances = stopping_distances(certificate, certificate.filter_set.timing, 0.25)
    true = speeds * (0.25 + LAG)
    assert speeds[-1] == pytest.approx(0.5, abs=0.01)
    assert (true < distances).all()
    assert (distances < 1.25 * true + 0.02).all()


def test_special_ranges_follow_rep_117_and_a_scanner_may_hang_upside_down():
    ranges, angles = [1, np.inf, -np.inf, np.nan, 0, 0.01, 9, -1], 0.1 * np.arange(8)
    beams = laser_beams(ranges, angles, Mount(0.2, 0, 0.3, math.pi, 0, 0.5), 0.05, 8)
    assert beams.distances == pytest.approx([1, np.inf, 0] + [np.nan] * 5, nan_ok=True)
    assert beams.bearings == pytest.approx(0.5 - angles)
    for angles in ([0, 0], [0, np.nan], [0, 90]):
        with pytest.raises(MalformedScanError, match="angles"):
            laser_beams([1, 1], angles, Mount())


def cloud(points, **changes):
    data = np.column_stack([np.zeros(len(points)), points]).astype("<f4").tobytes()
    fields = [SimpleNamespace(name=n, offset=4 * k, datatype=7) for k, n in enumerate("ixyz")]
    sizes = {"height": 1, "width": len(points), "point_step": 16, "row_step": len(data)}
    plain = {"fields": fields, "data": np.frombuffer(data, np.uint8), "is_bigendian": False}
    return SimpleNamespace(**sizes | plain | changes)


def test_a_point_cloud_is_cut_to_its_band_of_heights():
    optical = Mount(0.1, 0, 0.5, -math.pi / 2, 0, -math.pi / 2)  # z ahead, x right, y down
    floor, shelf, lamp = (0, 0.5, 1), (0, 0.2, 2), (-1, -3, 1)
    beams = beams_of(cloud([floor, shelf, lamp, (np.nan, 0, 0)]), optical, (0.05, 2))
    assert beams.distances[[0, 45]] == pytest.approx([2, np.inf])
    assert np.isnan(beams.distances).sum() == 358
    for changes, words in (({"width": 9}, "less data"), ({"fields": []}, "x, y and z")):
        with pytest.raises(MalformedScanError, match=words):
            beams_of(cloud([floor], **changes), optical, (0.05, 2))


def link(parent, child, x, sec=0):
    transform = SimpleNamespace(
        translation=SimpleNamespace(x=x, y=0.0, z=0.0),
        rotation=SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0),
    )
    header = SimpleNamespace(frame_id=parent, stamp=SimpleNamespace(sec=sec, nanosec=0))
    one = SimpleNamespace(header=header, child_frame_id=child, transform=transform)
    return SimpleNamespace(transforms=[one])


def test_mounts_that_two_nodes_publish_are_both_allowed_for_or_refused():
    mounts = Mounts()
    mounts.add(link("base_footprint", "base_link", 0.1), static=True)
    mounts.add(link("base_link", "/laser", 0.1, sec=1), static=False)
    assert mounts.of("base_footprint", "laser") == Mount(0.2)
    mounts.add(link("base_footprint", "laser", 0.3, sec=2), static=False)
    both = mounts.of("base_footprint", "laser")
    assert (both.x, both.doubt) == pytest.approx((0.25, 0.05))
    mounts.add(link("base_link", "laser", 0.9, sec=3), static=False)
    with pytest.raises(MissingValueError, match="two nodes"):
        mounts.of("base_footprint", "laser")


@pytest.mark.parametrize(
    ("scan", "size", "words"),
    [
        ({"states": ["x", "y"]}, None, "three states"),
        ({"states": ["x", "heading", "y"]}, None, "the position"),
        ({"states": ["x", "y", "speed"]}, None, "is the heading"),
        ({"mount": [0, 0, 180]}, None, "degrees"),
        ({"mount": [0, 0]}, None, r"\[x, y, yaw\]"),
        ({"missing": "fre"}, None, "free"),
        ({"noise": -1}, None, "0 or more"),
        ({"exclude": [{"name": "a b", "sector": [0, 1]}]}, None, "service"),
        ({"exclude": [{"name": "a"}]}, None, "exactly one"),
        ({"exclude": [{"name": "a", "sector": [-45, 45]}]}, None, "radians"),
        ({}, {"radius": None}, "robot's size"),
        ({}, {"footprint": "[[0, 0], [1, 1]"}, "corners in metres"),
        ({}, {"footprint": [[0, 0], [1, 1], [2, 2]]}, "one line"),
    ],
)
def test_a_bad_scan_is_refused_with_its_key(scan, size, words):
    with pytest.raises(InputError, match=rf"safety\.obstacles\[0\].*{words}"):
        load_problem(scan_problem(size=size, scans=(scan,)))


def test_only_a_state_that_nothing_fixed_depends_on_may_lack_a_range():
    problem = scan_problem()
    problem["safety"]["constraint"] = {"x": [0, 1]}
    with pytest.raises(InputError, match="names x, which has no `range`"):
        load_problem(problem)
    problem = scan_problem()
    del problem["states"][3]["range"], problem["states"][3]["points"]
    with pytest.raises(InputError, match=r"states\[3\].range: this is missing, and the rate of x"):
        load_problem(problem)
