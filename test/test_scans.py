"""The filter among live obstacles, in closed loop."""

import math

import numpy as np
import pytest
from scanning import (
    AHEAD,
    ALL_ROUND,
    CART,
    Drive,
    door,
    fence,
    recording,
    scan_certificate,
    scan_problem,
)

from rddh_ros import Certificate, InputError, SafetyFilter, certify
from rddh_ros.problem.beams import laser_beams
from rddh_ros.problem.scans import Mount
from rddh_ros.runtime.monitor import Monitor, Settings
from rddh_ros.verify import verify

POST = [(1.5, 0.1, 0.1)]
WALLS = fence((-3, 2), (3, 2)) + fence((-3, -2), (3, -2))


def direct(**scan):
    return scan_certificate("direct", scans=(scan,))


def cart():
    return scan_certificate("direct", {"footprint": str(CART)})


@pytest.mark.parametrize(
    ("disc", "nominal"),
    [
        ((1.5, 0.1, 0.4), (0.5, 0)),
        ((1.5, -0.2, 0.015), (0.5, 0)),
        ((1, 1, 0.1), (0.5, 0.5)),
        ((-1.2, 0, 0.2), (-0.35, 0)),
    ],
)
def test_it_stops_just_short_on_its_arc_and_every_step_is_proved(disc, nominal):
    drive = Drive(scan_certificate(), [disc])
    last = drive.run(nominal, 5)
    assert 0.03 < drive.least < 0.1
    assert drive.proved == 1
    assert last.overridden
    assert "/scan" in last.reason
    assert 0 <= last.value < drive.least + 0.01
    for decision in drive.decisions:
        assert decision.command[0] * nominal[1] == pytest.approx(decision.command[1] * nominal[0])
    assert math.dist(drive.filter.scans.latest.point, drive.estimate()[:2]) < 0.42


def test_a_position_among_live_obstacles_needs_no_grid_and_its_proof_is_checked(tmp_path):
    scan_certificate().save(tmp_path / "robot.rddh")
    loaded = Certificate.load(tmp_path / "robot.rddh")
    assert loaded.values.shape == (1, 1, 6, 11, 11)
    assert loaded.value([5e6, -7e5, 1, 0.2, 0]) == pytest.approx(loaded.value([0, 0, 1, 0.2, 0]))
    assert loaded.value([5e6, -7e5, 1, 0.2, 0]) > 0
    verify(loaded)


def test_it_passes_a_door_unhindered():
    drive = Drive(scan_certificate(), door(1, 0.85))
    drive.run((0.5, 0), 4)
    assert not any(decision.overridden for decision in drive.decisions)
    assert drive.proved == 1


def test_a_long_cart_passes_a_door_that_its_circle_would_not_and_cannot_turn_in_it():
    round_cart = Drive(scan_certificate("direct", {"radius": 0.56}), door(1, 0.75), kind="direct")
    round_cart.run((0.5, 0), 4)
    assert round_cart.state[0] < 0.6

    drive = Drive(cart(), door(1, 0.75), kind="direct")
    drive.run((0.5, 0), 1.4)
    assert drive.run((0, 1), 3).overridden
    assert 0 < drive.state[2] < 0.5
    drive.run(lambda drive: (0, -5 * drive.state[2]), 1)
    drive.run((0.5, 0), 3)
    assert drive.state[0] > 2
    assert (drive.least > 0, drive.proved) == (True, 1)


def test_a_car_is_slowed_without_changing_its_steering():
    drive = Drive(scan_certificate("car"), [(1.1, 0.45, 0.1)], kind="car")
    drive.run((0.5, 0.3), 4)
    slowed = [d.command for d in drive.decisions if d.overridden and d.command[0]]
    assert slowed
    assert all(steering == 0.3 for _, steering in slowed)
    assert 0 < drive.least < 0.1


def test_steer_leaves_the_turn_alone():
    drive = Drive(
        direct(), fence((0.5, -1), (0.5, 1)), kind="direct", options={"correction": "steer"}
    )
    drive.run((0.5, 0.3), 2)
    assert drive.state[2] == pytest.approx(0.6, abs=0.05)
    assert drive.least > 0


@pytest.mark.parametrize("kind", ["lagging", "cart", "car"])
def test_a_hostile_driver_with_hostile_noise_touches_nothing(kind):
    certificate = cart() if kind == "cart" else scan_certificate(kind)
    drive = Drive(certificate, kind="direct" if kind == "cart" else kind)
    rng, nearest = np.random.default_rng(1), math.inf
    for drive.seed in range(6):
        bearings, sizes = rng.uniform(-3.2, 3.2, 6), rng.uniform(0.02, 0.3, 6)
        away = sizes + rng.uniform(0.65, 1.0, 6)
        drive.discs = np.column_stack([away * np.cos(bearings), away * np.sin(bearings), sizes])
        drive.gain, bias = rng.choice([0.965, 1.035]), rng.choice([-0.02, 0.02])
        drive.spoil = lambda ranges, bias=bias: ranges + bias
        drive.restart()
        for _ in range(5):
            drive.run((rng.choice([-0.35, 0, 0.5, 0.5]), rng.choice([-1, 0, 0.3, 1])), 1.2)
        nearest = min(nearest, drive.least)
        assert drive.proved > 0.9
    assert 0 < nearest < 0.07


@pytest.mark.parametrize(
    ("discs", "nominal", "least_motion"),
    [
        ([(0.41, 0, 0.1)], (-0.35, 0), 0.5),
        ([(0.41, 0, 0.1)], (0, 1), 1.5),
        ([(0, 0.42, 0.1)], (0.5, 0), 0.3),
        (fence((-1, 0.36), (2, 0.36)), (0.5, 0), 0.15),
        ([(-0.25, 0, 0.02)], (0.5, 0), 0.5),
    ],
    ids=["backs", "turns", "leaves a post", "follows a wall", "leaves what it touches"],
)
def test_a_return_inside_the_margin_traps_nothing(discs, nominal, least_motion):
    drive = Drive(scan_certificate(), discs)
    first = drive.run(nominal, 0.05)
    began = drive.least
    drive.run(nominal, 2)
    assert np.abs(drive.state[:3]).max() > least_motion
    assert drive.least > began - 0.002
    assert first.value < 0
    assert not first.proved


@pytest.mark.parametrize("nominal", [(0.5, 0), (0.01, 0), (0.2, 1)])
def test_a_return_inside_the_margin_is_not_crept_up_on(nominal):
    drive = Drive(scan_certificate(), [(0.42, 0, 0.1)])
    drive.run(nominal, 5)
    assert drive.least > 0.019


def test_it_does_not_drive_into_a_blind_sector_even_where_it_has_been():
    drive = Drive(scan_certificate(), WALLS, AHEAD)
    assert not drive.run((0.5, 0.5), 2).overridden
    drive.run((0, 0), 0.6)
    place = drive.state.copy()
    for nominal in ((-0.35, 0), (-0.01, 0), (-0.1, 1)):
        assert "no scan shows" in drive.run(nominal, 1).reason
    assert drive.state[:3] == pytest.approx(place[:3], abs=1e-3)
    assert not drive.run((0, 1), 1).overridden
    assert drive.proved == 1


def test_the_seam_of_a_spinning_scanner_is_no_blind_sector():
    drive = Drive(direct(), WALLS, np.radians(np.linspace(2.7, 359, 260)), "direct")
    drive.run((0.5, 0), 2)
    assert drive.state[0] == pytest.approx(1.0)


def test_a_cart_swings_its_tail_only_into_what_it_has_seen():
    certificate = scan_certificate("direct", {"footprint": CART}, ({"mount": [0.5, 0, 0]},))
    drive = Drive(certificate, WALLS, AHEAD, "direct")
    assert "no scan shows" in drive.run((0, 1), 0.5).reason
    assert not drive.run((0.5, 0), 3).overridden
    assert not drive.run((0.3, 0.6), 1).overridden


def test_two_scanners_see_for_each_other_and_each_is_named_when_it_fails():
    rear = {"topic": "/rear", "mount": [-0.2, 0, math.pi]}
    drive = Drive(scan_certificate("direct", scans=({}, rear)), [(-1, 0, 0.1)], AHEAD, "direct")
    assert "/rear" in drive.run((-0.35, 0), 3).reason
    assert 0 < drive.least < 0.1
    drive.filter.add_scan([], [], drive.estimate(), 3.0, source=1)
    stopped = drive.filter.step(drive.estimate(), (0.5, 0), now=3.0)
    assert "the scan on /rear is unusable: it is empty" in stopped.reason


FAULTS = {
    "stale": lambda ranges: None,
    "it is empty": lambda ranges: [],
    "719 ranges for 720 angles": lambda ranges: ranges[1:],
    "something else than numbers": lambda ranges: ["far"] * 720,
    "none of its beams": lambda ranges: np.zeros(720),
    "says anything": lambda ranges: ranges * np.nan,
    "on the robot itself": lambda ranges: np.full(720, 0.02),
    "covered": lambda ranges: np.full(720, -np.inf),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_bad_scan_stops_the_robot_and_it_recovers_by_itself(words):
    drive = Drive(direct(), WALLS, kind="direct")
    drive.run((0.5, 0), 0.5)
    drive.spoil = FAULTS[words]
    stopped = drive.run((0.5, 0), 0.55 if words == "stale" else 0.05)
    assert (stopped.fault, stopped.proved, stopped.command.any()) == (True, False, False)
    assert stopped.value < 0
    assert "/scan" in stopped.reason
    assert words in stopped.reason
    drive.spoil = None
    going = drive.run((0.5, 0), 0.6)
    assert (going.proved, going.overridden) == (True, False)


def test_nothing_moves_before_the_first_scan_or_on_one_from_the_future():
    guard = SafetyFilter(direct())
    assert guard.step([0, 0, 0], [0.5, 0], now=0).reason == "no scan on /scan has come yet"
    guard.add_scan(np.full(720, np.inf), ALL_ROUND, [0, 0, 0], 9.0)
    assert "future" in guard.step([0, 0, 0], [0.5, 0], now=0.05).reason
    guard.add_scan(np.full(720, np.inf), ALL_ROUND, [0, np.nan, 0], 0.1)
    assert "NaN" in guard.step([0, 0, 0], [0.5, 0], now=0.1).reason


def test_a_loop_without_times_works_too():
    guard = SafetyFilter(direct())
    guard.add_scan(np.full(720, 3.0), ALL_ROUND, [0, 0, 0])
    assert guard.step([0, 0, 0], [0.5, 0]).command.tolist() == [0.5, 0]


@pytest.mark.parametrize("nothing", [0.0, np.nan])
def test_beams_that_say_nothing_are_taken_as_the_problem_says(nothing):
    def spoil(ranges):
        return np.where(np.isfinite(ranges), ranges, nothing)

    free = Drive(direct(), [(0, 4, 0.3)], kind="direct", spoil=spoil)
    assert not free.run((0.5, 0), 0.5).overridden
    free.discs = []  # a far return that passes out of range leaves an open floor
    assert not free.run((0.5, 0), 1).overridden
    blocked = Drive(direct(missing="blocked"), [(0, 4, 0.3)], kind="direct", spoil=spoil)
    assert "no scan shows" in blocked.run((0.5, 0), 0.5).reason


def test_a_return_that_drops_out_is_kept_for_a_moment():
    def flicker(ranges):
        is_dark = (ranges < 1.5) & (drive.steps % 6 > 0)
        return np.where(is_dark, np.nan, ranges)

    drive = Drive(direct(), [(1, 0, 0.1), *WALLS], kind="direct", spoil=flicker)
    drive.run((0.5, 0), 4)
    assert drive.least > 0.03


def test_a_return_that_has_come_too_near_to_be_measured_is_not_forgotten():
    guard, x = SafetyFilter(direct(mount=[0.3, 0, 0])), 0.0
    for k in range(100):
        ranges = np.where(np.abs(AHEAD) < 1, (0.6 - x) / np.cos(AHEAD), 3.0)
        guard.add_scan(ranges * (ranges > 0.2), AHEAD, [x, 0, 0], 0.05 * k, range_min=0.2)
        x += 0.05 * guard.step([x, 0, 0], [0.5, 0], now=0.05 * k).command[0]
    assert 0.5 < x < 0.6


def test_sectors_and_zones_are_excluded_while_they_are_switched_on():
    dock = {
        "name": "dock",
        "zone": [[0.3, -0.4], [1, -0.4], [1, 0.4], [0.3, 0.4]],
        "enabled": False,
    }
    certificate = direct(exclude=[{"name": "mast", "sector": [0.3, 0.5]}, dock])

    def with_mast(ranges):
        return np.where(np.abs(ALL_ROUND - 0.4) < 0.08, 0.2, ranges)

    drive = Drive(certificate, [(1, 0, 0.1), *WALLS], kind="direct", spoil=with_mast)
    assert drive.run((0.5, 0), 2).overridden
    assert (drive.state[0] > 0.5, drive.proved) == (True, 1)
    drive.filter.exclude("dock")
    drive.run((0.1, 0), 0.6)
    assert 0 < drive.least < 0.03
    drive.filter.exclude("mast", False)
    assert drive.run((0.1, 0), 0.1).overridden
    with pytest.raises(InputError, match=r"no exclusion is named 'dok'.*dock"):
        drive.filter.exclude("dok")


@pytest.mark.parametrize("bearing", [0.0, 0.8, 1.6, 3.0])
def test_with_a_speed_it_is_at_rest_before_anything_that_slow_reaches_it(bearing):
    person = 2 * np.array([math.cos(bearing), math.sin(bearing)])

    def chase(drive):
        way = drive.state[:2] - person
        person[:] += 0.05 * 1.0 * way / np.hypot(*way)
        return [(*person, 0.15)]

    drive = Drive(scan_certificate(scans=({"speed": 1.0},)), chase)
    fastest = 0.0
    while drive.least > 0:
        drive.run((0.5, 0), 0.05)
        fastest = max(fastest, drive.state[3])
    assert fastest > 0.3
    assert abs(drive.state[3]) < 0.01
    assert drive.proved == 1


def test_with_a_speed_someone_who_stands_beside_it_does_not_trap_it():
    drive = Drive(scan_certificate(scans=({"speed": 1.0},)), [(0.55, 0, 0.15)])
    drive.run((-0.35, 0), 3)
    assert drive.state[0] < -0.2


def test_something_that_appears_in_the_way_voids_the_proof():
    drive = Drive(scan_certificate(), WALLS)
    drive.run((0.5, 0), 1)
    drive.discs = [(drive.state[0] + 0.4, 0, 0.1)]
    caught = drive.run((0.5, 0), 0.05)
    assert (caught.command.any(), caught.proved, caught.value < 0) == (False, False, True)


def test_a_robot_that_is_pushed_toward_a_return_between_scans_stops():
    guard = SafetyFilter(direct())
    guard.add_scan(np.where(np.abs(ALL_ROUND) < 0.2, 0.9, np.inf), ALL_ROUND, [0, 0, 0], 0.0)
    assert not guard.step([0, 0, 0], [0.5, 0], now=0.0).overridden
    commands = [guard.step([0.55, 0, 0], [0.5, 0], now=now).command[0] for now in (0.05, 0.1)]
    assert commands[-1] == 0


def test_a_scan_and_a_fixed_obstacle_are_both_kept_clear_of():
    problem = scan_problem("direct")
    for state in problem["states"][:2]:
        state |= {"range": [-3, 3], "points": 31}
    problem["safety"]["constraint"] = {"x": [-1, 1]}
    guard = SafetyFilter(certify(problem, [recording("direct")]))
    for speed, low, high in ((0.5, 0.9, 1), (-0.35, -0.3, -0.2)):
        x, proved = 0.0, []
        guard.reset()
        for k in range(80):
            behind = np.where(np.abs(ALL_ROUND) > 3, x + 0.6, np.inf)
            guard.add_scan(behind, ALL_ROUND, [x, 0, 0], 0.05 * k)
            decision = guard.step([x, 0, 0], [speed, 0], now=0.05 * k)
            x, proved = x + 0.05 * decision.command[0], [*proved, decision.proved]
        assert low < x < high
        assert all(proved)


def test_misuse_is_refused_with_the_remedy(certificate):
    with pytest.raises(InputError, match="no scan number 0; the problem has 0"):
        SafetyFilter(certificate).add_scan([1.0], [0.0], [0, 0], 0.0)
    with pytest.raises(InputError, match="no scan number 1"):
        SafetyFilter(direct()).add_scan([1.0], [0.0], [0, 0, 0], 0.0, source=1)
    with pytest.raises(InputError, match="Give it a `mount`"):
        SafetyFilter(direct(mount=None)).add_scan([1.0], [0.0], [0, 0, 0], 0.0)
    with pytest.raises(InputError, match="brings the robot to rest"):
        SafetyFilter(direct(), fallback=[0.1, 0], correction="steer")
    drifting = scan_problem("direct")
    drifting["known"]["x"]["within"] = 0.05
    with pytest.raises(InputError, match="brings the robot to rest"):
        certify(drifting, [recording("direct")])


def test_a_scan_is_never_paired_with_a_state_from_before_a_step_of_the_clock():
    monitor = Monitor(scan_certificate("direct"), Settings(max_age=0.1))
    beams = laser_beams(np.full(len(ALL_ROUND), 3.0), ALL_ROUND, Mount())
    (source,) = monitor.scans.guard.sources

    def measure(now):
        monitor.tick(now)
        monitor.states.put("/odom", [0, 0, 0], now)
        monitor.cycle(now)

    for now in np.arange(0, 1, 0.05).tolist():
        measure(now)
    monitor.tick(0.6)
    monitor.scans.put(0, beams, 0.6)
    assert source.view is None
    measure(0.65)
    monitor.scans.put(0, beams, 0.65)
    assert source.view is not None
