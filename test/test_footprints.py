"""A footprint on a map: no certified or filtered pose lets it touch a blocked pixel."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from premise_cases import TIME
from sites import write_map
from support import changed, problem_file

from rddh_ros import Certificate, SafetyFilter, certify
from rddh_ros.errors import InputError, ProofError
from rddh_ros.problem import load_problem
from rddh_ros.problem.footprint import convex_hull
from rddh_ros.problem.regions import body_of, constraint_values, grid_of
from rddh_ros.proof.checker.base.planar import floor_of
from rddh_ros.proof.checker.base.seal import seal_of
from rddh_ros.proof.checker.body import is_body_clear
from rddh_ros.proof.search.footprint import sweep_of, sweeps_clear
from rddh_ros.reachability.indexing import kernel_grid
from rddh_ros.reachability.interpolation import values_at
from rddh_ros.verify import verify

CART = [[0.5, 0.25], [-0.5, 0.25], [-0.5, -0.25], [0.5, -0.25]]
POSE = ["x", "y", "heading"]
NOISE, PLAY = np.array([0.005, 0.005, 0.005]), np.array([0.02, 0.02, 0.03])
PARKED = [(TIME, np.zeros((len(TIME), 3)), np.zeros((len(TIME), 2)))]
PERIOD, DELAY, SLIP = 0.05, 0.1, 0.1


def hall():
    """5 m by 3 m. A wall of one pixel at x = 2.5 has a door of 0.85 m, and one pixel is a post."""
    blocked = np.pad(np.zeros((58, 98), bool), 1, constant_values=True)
    blocked[:22, 50] = blocked[39:, 50] = blocked[45, 80] = True
    return blocked


def write_pixels(folder, blocked, name="hall", **keys):
    return str(write_map(folder, np.where(blocked[::-1], 0, 254).astype(np.uint8), name, **keys))


def cart_problem(*obstacles, **changes):
    axes = [{"range": [0, 5], "points": 51}, {"range": [0, 3], "points": 31}]
    axes.append({"range": [-np.pi, np.pi], "points": 24, "periodic": True})
    errors = zip(POSE, axes, NOISE.tolist(), PLAY.tolist(), strict=True)
    document = {
        "states": [axis | {"name": n, "noise": e, "play": p} for n, axis, e, p in errors],
        "inputs": [
            {"name": "v", "range": [-0.3, 0.5], "delay": DELAY},
            {"name": "w", "range": [-1, 1], "delay": DELAY},
        ],
        "known": {
            "x": {"rate": "v * cos(heading)", "within": f"{SLIP} * abs(v)"},
            "y": {"rate": "v * sin(heading)", "within": f"{SLIP} * abs(v)"},
            "heading": {"rate": "w", "within": f"{SLIP} * abs(w)"},
        },
        "safety": {"obstacles": list(obstacles)},
    }
    return changed(document, **changes)


def on_map(file, **keys):
    return {"map": {"file": file, "states": POSE}} | keys


def gaps(poses, blocked, corners=CART):
    """Return the widest gap along any axis that parts the polygon from its nearest pixel."""
    pixels = (np.argwhere(blocked)[:, ::-1] + 0.5) * 0.05
    found = []
    for x, y, heading in poses:
        turned = (np.array(corners) @ [1, 1j]) * np.exp(1j * heading) + complex(x, y)
        normals = 1j * (np.roll(turned, 1) - turned)
        normals = np.array([*(normals / abs(normals)), 1, 1j])
        axes = np.array([normals.real, normals.imag])
        own, others = np.column_stack([turned.real, turned.imag]) @ axes, pixels @ axes
        apart = np.maximum(others - own.max(axis=0), own.min(axis=0) - others)
        found.append((apart - 0.025 * abs(axes).sum(axis=0)).max(axis=1).min())
    return np.array(found)


@pytest.fixture(scope="module")
def hall_file(tmp_path_factory):
    return write_pixels(tmp_path_factory.mktemp("hall"), hall())


@pytest.fixture(scope="module")
def cart(hall_file):
    return certify(cart_problem(on_map(hall_file, footprint=CART)), PARKED)


def scattered(folder, seed):
    """Return lone pixels, a polygon that need not hold its origin, and their problem."""
    rng = np.random.default_rng(seed)
    blocked = np.pad(rng.random((58, 98)) < 0.002, 1, constant_values=True)
    corners = convex_hull(rng.uniform(-0.4, 0.4, (3 + 2 * seed, 2)) + rng.uniform(-0.3, 0.3, 2))
    document = cart_problem(on_map(write_pixels(folder, blocked), footprint=corners.tolist()))
    order = rng.permutation(3)
    document["states"] = [document["states"][c] for c in order]
    return rng, blocked, corners, order, load_problem(document)


@pytest.mark.parametrize("seed", range(4))
def test_a_box_is_clear_only_if_every_pose_in_it_is_and_a_roomy_one_is(tmp_path, seed):
    rng, blocked, corners, order, problem = scattered(tmp_path, seed)
    centres = rng.uniform([0.7, 0.7, -9], [4.3, 2.3, 9], (400, 3))
    halves = rng.random((400, 3)) ** 4 * [0.2, 0.2, 4]
    boxes = np.stack([centres - halves, centres + halves], axis=1)[:, :, order]
    floor, body = floor_of(problem), body_of(problem)
    clear, sweep = is_body_clear(floor, boxes), sweep_of(floor)
    assert clear.tolist() == [sweeps_clear(sweep, box) for box in boxes]
    assert 40 < clear.sum() < 360
    offsets = np.clip(rng.uniform(-2, 2, (12, clear.sum(), 3)), -1, 1) * (halves + PLAY)[clear]
    assert gaps((centres[clear] + offsets).reshape(-1, 3), blocked, corners).min() > 0
    reaches = np.array([body.reach(half + PLAY) for half in halves[~clear]])
    assert (gaps(centres[~clear], blocked, corners) < 2 * reaches + 0.02).all()


@pytest.mark.parametrize("seed", range(4))
def test_grown_values_are_below_the_true_gap_between_the_nodes(tmp_path, seed):
    rng, blocked, corners, order, problem = scattered(tmp_path, seed)
    poses = rng.uniform([0.7, 0.7, -np.pi], [4.3, 2.3, np.pi], (1500, 3))
    grid, states = kernel_grid(grid_of(problem)), np.ascontiguousarray(poses[:, order])
    safe = values_at(grid, constraint_values(problem).astype("f4").ravel(), 1.0, states) >= 0
    true = poses[safe] + PLAY * rng.choice([-1, 1], (safe.sum(), 3))
    assert safe.sum() > 30
    assert gaps(true, blocked, corners).min() > 0


@pytest.mark.parametrize("seed", range(4))
def test_the_discs_lie_inside_the_polygon_and_nearly_cover_it(tmp_path, seed):
    rng, _, corners, _, problem = scattered(tmp_path, seed)
    body = body_of(problem)
    centres, radii = body.discs[:, :2], body.discs[:, 2]
    assert (centres @ body.sides[:, :2].T + radii[:, None] <= body.sides[:, 2] + 1e-8).all()
    points = rng.dirichlet(np.full(len(corners), 0.2), 3000) @ corners
    outside = np.linalg.norm(points[:, None] - centres, axis=2) - radii
    assert outside.min(axis=1).max() <= body.disc_error


def test_the_set_holds_the_door_lengthwise_and_no_pose_that_touches(cart, tmp_path):
    cart.save(tmp_path / "cart.rddh")
    loaded = Certificate.load(tmp_path / "cart.rddh")
    verify(loaded)
    in_door, across, over_post = [2.5, 1.52, 0], [2.5, 1.52, np.pi / 2], [4.0, 2.27, 0]
    assert (loaded.value([in_door, across, over_post]) >= 0).tolist() == [True, False, False]
    rng = np.random.default_rng(0)
    poses = rng.uniform([0, 0, -np.pi], [5, 3, np.pi], (40_000, 3))
    values = loaded.value(poses)
    edge = poses[(values >= 0) & (values < 0.03)]
    assert len(edge) > 300
    assert gaps(edge + PLAY * rng.choice([-1, 1], edge.shape), hall()).min() > 0


def test_the_checker_rejects_the_proof_for_a_longer_cart(cart, hall_file):
    longer = load_problem(
        cart_problem(on_map(hall_file, footprint=(np.array(CART) * [1.1, 1]).tolist()))
    )
    proof = replace(cart.proof, seal=seal_of(longer, cart.envelope, None, None))
    with pytest.raises(ProofError, match="outside the constraint"):
        verify(replace(cart, problem=longer, proof=proof))


def drive(guard, start, driver, seconds, seed=0, errors=0.99):
    """Return the true poses and the decisions. Slip, play and noise keep near their extremes."""
    rng, state, poses, decisions = np.random.default_rng(seed), np.array(start, float), [], []
    in_flight = deque([np.zeros(2)] * round(DELAY / PERIOD))
    guard.reset()
    for k in range(round(seconds / PERIOD)):
        if k % 15 == 0:
            slip, play = errors * rng.choice([-1, 1], (2, 3)) * [[SLIP] * 3, PLAY]
        poses.append(state + play)
        estimate = poses[-1] + errors * NOISE * rng.choice([-1, 1], 3)
        decisions.append(guard.step(estimate, driver(k * PERIOD, estimate), now=k * PERIOD))
        in_flight.append(decisions[-1].command)
        v, w = in_flight.popleft()
        for _ in range(5):
            heading = state[2] + w * PERIOD / 10
            rates = np.array([v * np.cos(heading), v * np.sin(heading), w])
            state = state + PERIOD / 5 * (rates + slip * np.abs([v, v, w]))
    return np.array(poses), decisions


def to_the_door(_, pose):
    return [0.4, np.clip(-6 * (pose[1] - 1.525) - 3 * pose[2], -1, 1)]


@pytest.mark.parametrize("correction", ["steer", "slow"])
def test_a_long_cart_passes_a_door_that_its_circle_would_not(cart, correction):
    poses, decisions = drive(SafetyFilter(cart, correction=correction), [1, 1.4, 0], to_the_door, 8)
    assert poses[-1, 0] > 3.5
    assert all(decision.proved for decision in decisions)
    assert gaps(poses, hall()).min() > 0


def test_its_circle_stops_before_that_door(hall_file):
    round_cart = certify(cart_problem(on_map(hall_file, radius=0.56)), PARKED)
    assert drive(SafetyFilter(round_cart), [1, 1.4, 0], to_the_door, 6)[0][:, 0].max() < 2.3


@pytest.mark.parametrize("start", [[2.5, 1.52, 0], [1.2, 0.45, 0], [3.9, 1.8, 0], [1.8, 1.3, 0.4]])
def test_a_hostile_driver_never_makes_it_touch(cart, start):
    commands = np.random.default_rng(1).choice([-1, 0, 1], (8, 2))
    commands[:2] = [[0, 1], [0, -1]]
    poses, decisions = drive(SafetyFilter(cart), start, lambda t, _: commands[int(t / 1.5)], 12)
    assert all(decision.proved for decision in decisions)
    assert 0 < gaps(poses, hall()).min() < 0.15


@pytest.mark.parametrize("gap", [0.012, 0.03])
@pytest.mark.parametrize("command", [[0, 1], [0, -1], [0.4, 0], [-0.3, 0]])
def test_inside_the_margin_it_may_drive_along_a_wall_but_not_turn_into_it(cart, gap, command):
    poses, _ = drive(SafetyFilter(cart), [1.2, 0.3 + gap, 0], lambda *_: command, 1, errors=0)
    assert gaps(poses, hall()).min() > gap - 1e-6
    assert poses[-1, 0] - 1.2 == pytest.approx(0.85 * command[0])


def test_inside_the_margin_it_leaves_a_wall_on_a_gentle_arc(cart):
    poses, decisions = drive(
        SafetyFilter(cart), [0.7, 0.37, 0.06], lambda *_: [0.3, 1], 4, errors=0
    )
    assert (decisions[0].proved, decisions[-1].proved) == (False, True)
    assert (np.diff(gaps(poses[:20], hall())) >= 0).all()
    assert poses[-1, 2] > 0.1


def test_inside_the_margin_no_corner_swings_through_a_post_between_two_headings(cart):
    """The post's corner is 0.55 m from the cart's middle, so only the cart's own can meet it."""
    guard = SafetyFilter(cart)
    for bearing in np.linspace(0.62, 0.88, 6):
        place = [4.0 - 0.55 * np.cos(bearing), 2.25 - 0.55 * np.sin(bearing)]
        for side in (-1, 1):
            start = [*place, bearing - np.arctan(0.5) - side * 0.13]
            poses, _ = drive(guard, start, lambda *_, w=side: [0, 0.3 * w], 0.8, errors=0)
            assert gaps(poses, hall()).min() > 0


def test_a_cart_whose_estimate_overlaps_a_thin_wall_may_only_back_out(cart):
    guard = SafetyFilter(cart)
    for command, passes in ([0.3, 0], False), ([-0.3, 0], True), ([0, 1], False):
        guard.reset()
        assert guard.step([2.08, 0.6, 0], command).overridden != passes


def test_it_is_read_inside_the_map_or_as_text_and_holds_for_a_mask_and_a_polygon(
    hall_file, tmp_path
):
    zone = np.zeros((60, 100), bool)
    zone[12, 20] = True
    inner = {"footprint": str(CART), "keepout": write_pixels(tmp_path, zone, "zone")}
    pillar = {"states": POSE, "points": [[1, 2.2], [1.02, 2.2], [1, 2.22]]}
    obstacles = (
        {"map": on_map(hall_file)["map"] | inner, "radius": 0.1},
        {"polygon": pillar, "footprint": CART},
    )
    floor = floor_of(load_problem(cart_problem(*obstacles)))
    poses = np.array([[1, 0.6, 0], [1, 1.0, 0], [1, 1.1, 0], [1, 2.2, 0], [1, 1.87, 0]])
    clear = is_body_clear(floor, np.stack([poses, poses], axis=1))
    assert clear.tolist() == [False, False, True, False, True]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"map__states": ["x", "y"]}, "states: a `footprint` turns.*Give three"),
        ({"map__states": ["x", "heading", "y"]}, "the first two are the position"),
        ({"map__footprint": CART}, "footprint: it is given twice"),
        ({"footprint": CART[:2]}, "footprint: found 2 corner"),
        ({"footprint": (1000 * np.array(CART)).tolist()}, "reaches 559 m.*in metres"),
        ({"footprint": CART[:3]}, "differ in `footprint`"),
        ({"map": None, "box": {"x": [0, 1]}}, "footprint: it is for a `map`"),
    ],
)
def test_a_bad_footprint_is_refused(hall_file, tmp_path, changes, words):
    good = on_map(hall_file, footprint=CART)
    with pytest.raises(InputError, match=f"problem.yaml.*{words}"):
        load_problem(problem_file(tmp_path, cart_problem(changed(good, **changes), good)))
