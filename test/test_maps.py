"""Maps and zones: read as Nav2 reads them, and never entered by a certified state."""

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt
from sites import room_pixels, room_problem, tf_bag, write_map, write_room
from support import problem_file

from rddh_ros import Certificate, certify
from rddh_ros.errors import InputError, ProofError
from rddh_ros.problem import load_problem
from rddh_ros.problem.map_files import read_map
from rddh_ros.problem.map_warnings import map_warnings
from rddh_ros.recordings.bags.writer import new_message
from rddh_ros.verify import verify

GREYS = np.array([[0, 89, 90, 205, 206, 255]], np.uint8)


@pytest.mark.parametrize(
    ("keys", "as_map", "as_mask"),
    [
        ({}, "####..", "##...."),
        ({"negate": 1}, ".#####", "...###"),
        ({"negate": True}, ".#####", "...###"),
        ({"free_thresh": 0.25}, "###...", "##...."),
        ({"mode": "scale"}, "###...", "###..."),
        ({"mode": "raw"}, ".#####", ".##..."),
    ],
)
def test_greys_are_read_as_map_server_reads_them(tmp_path, keys, as_map, as_mask):
    path = write_map(tmp_path, GREYS, **keys)
    found = ["".join(np.where(read_map(path, mask).blocked[0], "#", ".")) for mask in (False, True)]
    assert found == [as_map, as_mask]


def test_the_top_row_is_the_far_one_and_a_transparent_pixel_is_unknown(tmp_path):
    pixels = np.full((2, 2, 4), 255, np.uint8)
    pixels[0, 1, 3] = 254
    assert read_map(write_map(tmp_path, pixels, suffix="png")).blocked.tolist() == [[0, 0], [0, 1]]


@pytest.mark.parametrize(
    ("image", "keys", "words"),
    [
        (b"P5\n80 60\n255\n\xfe", {}, "room.pgm: it is damaged"),
        (b"P5\n90000 90000\n255\n", {}, "room.pgm: it has over"),
        (b"", {}, "room.pgm: it is damaged"),
        (None, {"image": "absent.pgm"}, "absent.pgm: cannot read it"),
        (None, {"resolution": 0}, "room.yaml.*resolution"),
        (None, {"origin": [0, 0]}, "room.yaml.*origin"),
        (None, {"free_thresh": 0.9}, "above occupied_thresh"),
        (None, {"free_thresh": 0.001}, "no pixel of this map is free"),
    ],
)
def test_a_bad_map_is_refused(tmp_path, image, keys, words):
    path = write_map(tmp_path, room_pixels(), **keys)
    if image is not None:
        (tmp_path / "room.pgm").write_bytes(image)
    with pytest.raises(InputError, match=words):
        read_map(path)


def distances(blocked, origin):
    """Return points all over a map, and how far each is at most from a blocked pixel."""
    fine = np.pad(blocked[::-1], 1, constant_values=True).repeat(5, 0).repeat(5, 1)
    row, column = np.indices(fine.shape).reshape(2, -1)
    place = (0.01 * (column + 0.5) - 0.05) + 1j * (0.01 * (row + 0.5) - 0.05)
    place = place * np.exp(1j * origin[2]) + complex(*origin[:2])
    distance = 0.01 * np.maximum(distance_transform_edt(~fine).ravel() - 0.5, 0)
    return np.column_stack([place.real, place.imag, np.sin(row * column)]), distance


@pytest.mark.parametrize(
    ("origin", "negate", "radius"),
    [([0, 0, 0], 0, 0.2), ([1.5, -0.7, 0.6], 1, 0.13), ([3.9, 3.1, np.pi], 0, 0)],
)
@pytest.mark.parametrize("proof", [True, False])
def test_no_certified_point_is_within_the_radius_of_a_pixel(
    room, tmp_path, origin, negate, radius, proof
):
    pixels = room_pixels()
    write_map(tmp_path, 255 - pixels if negate else pixels, origin=origin, negate=negate)
    problem = room_problem(
        safety__obstacles__0__map__radius=radius,
        states__0__range=[-0.5, 5],
        states__1__range=[-1, 4.5],
        states__0__points=56,
        states__1__points=56,
    )
    certificate = certify(problem_file(tmp_path, problem), [room / "bag"], proof=proof)
    points, distance = distances(pixels != 254, origin)
    safe = certificate.value(points) >= 0
    assert distance[safe].min() > radius
    assert safe[distance > radius].mean() > (0.85 if proof else 0.7)


def test_a_mask_and_zones_with_a_radius_are_kept_out_of(room, tmp_path):
    mask = np.full((10, 10), 255, np.uint8)
    mask[:, 4] = 0
    write_room(tmp_path), write_map(tmp_path, mask, "mask", origin=[2.8, 0.3, 0])
    problem = room_problem(safety__obstacles__0__map__keepout="mask.yaml")
    sliver = {"states": ["x", "y"], "points": [[0.5, 0.61], [1.5, 0.61], [1.5, 0.612]]}
    problem["safety"]["obstacles"] += [
        {"polygon": sliver},
        {"box": {"x": [1.4, 1.5], "y": [2.2, 2.3]}, "radius": 0.15},
    ]
    certificate = certify(problem_file(tmp_path, problem), [room / "bag"])
    verify(certificate)
    inside = [[3.2, 0.5], [2.81, 0.5], [1.0, 0.61], [1.3, 0.611], [1.6, 2.4], [1.26, 2.25]]
    outside = [[3.5, 0.5], [1.0, 0.9], [1.0, 0.35], [1.7, 2.5], [3.0, 1.2]]
    assert (certificate.value(np.pad(inside, [(0, 0), (0, 1)])) < 0).all()
    assert (certificate.value(np.pad(outside, [(0, 0), (0, 1)])) >= 0).all()


def test_a_mask_beside_its_map_is_refused(room, tmp_path):
    write_room(tmp_path), write_map(tmp_path, room_pixels(), "mask", origin=[50, 0, 0])
    problem = problem_file(tmp_path, room_problem(safety__obstacles__0__map__keepout="mask.yaml"))
    with pytest.raises(InputError, match="wholly beside the map"):
        certify(problem, [room / "bag"])


def recorded_room(yaw=0.0):
    pixels = room_pixels()[::-1].ravel()
    data = np.select([pixels == 0, pixels == 205], [100, -1]).astype(np.int8)
    numbers = {"info.resolution": 0.05, "info.origin.orientation.w": np.cos(yaw / 2)}
    numbers["info.origin.orientation.z"] = np.sin(yaw / 2)
    grid = new_message("nav_msgs/msg/OccupancyGrid", numbers, data=data)
    grid.info.width, grid.info.height, grid.header.frame_id = 80, 60, "map"
    return grid


def test_a_recorded_map_gives_the_same_certificate_as_its_file(room, tmp_path):
    grid = recorded_room()
    problem = room_problem(
        safety__obstacles__0__map__file=None, safety__obstacles__0__map__topic="/map"
    )
    certify(problem, [tf_bag(tmp_path / "b", extra=[("/map", 0, grid)])]).save(tmp_path / "c")
    ours, theirs = Certificate.load(tmp_path / "c"), Certificate.load(room / "room.rddh")
    assert ours.constraint == pytest.approx(theirs.constraint, abs=1e-5)
    with pytest.raises(InputError, match="no map on /map"):
        certify(problem, [room / "bag"])


@pytest.mark.parametrize("origin_yaw", ["ignore", "apply", None])
@pytest.mark.parametrize("source", ["file", "topic"])
def test_origin_yaw_places_a_map_and_its_mask(room, tmp_path, rddh, source, origin_yaw):
    write_map(tmp_path, room_pixels(), origin=[0, 0, 0.1])
    mask = np.full((4, 80), 255, np.uint8)
    mask[:, 60:64] = 0  # round (3.1, 0.6), or round (3.07, 0.91) if it is turned
    write_map(tmp_path, mask, "mask", origin=[0, 0.5, 0.1])
    keys = {"file": "room.yaml"} if source == "file" else {"topic": "/map"}
    keys |= {"states": ["x", "y"], "keepout": "mask.yaml"}
    keys |= {"origin_yaw": origin_yaw} if origin_yaw else {}
    problem = problem_file(tmp_path, room_problem(safety__obstacles__0__map=keys))
    bag = tf_bag(tmp_path / "b", extra=[("/map", 0, recorded_room(0.1))])
    certify(problem, [bag]).save(tmp_path / "c")

    stored = Certificate.load(tmp_path / "c")
    verify(stored)
    on_the_image, turned = [[2.02, 1.6, 0], [3.1, 0.6, 0]], [[1.85, 1.8, 0], [3.07, 0.91, 0]]
    assert (stored.value(on_the_image if origin_yaw == "ignore" else turned) < 0).all()
    yaws = [each.yaw for each in stored.problem.safety.maps]
    assert yaws == [0, 0] if origin_yaw == "ignore" else yaws == [0.1, 0.1]
    for name in (keys[source], "mask.yaml"):
        assert (f"{name}: its origin has a yaw of 0.1 rad" in str(stored)) == (origin_yaw is None)
    assert ("AMCL" in rddh("replay", tmp_path / "c", room / "bag")[1]) == (origin_yaw is None)


def painted(shade, *, on=None, edge=None):
    """Return a mask with one zone, on white or on a copy of the map."""
    pixels = np.full((60, 80), 255, np.uint8) if on is None else on.copy()
    pixels[39:51, 59:71] = shade if edge is None else edge
    pixels[40:50, 60:70] = shade
    return pixels


@pytest.mark.parametrize(
    ("mask", "words"),
    [
        (painted(0), []),
        (painted(0, on=room_pixels(), edge=128), []),
        (painted(255), ["blocks nothing that"]),
        (painted(128), ["blocks nothing that", "144 pixels"]),
        (painted(128, on=room_pixels()), ["blocks nothing that", "144 pixels"]),
        (np.minimum(painted(128), painted(0)[::-1]), ["144 pixels"]),
    ],
)
def test_a_mask_whose_zones_block_nothing_is_named(tmp_path, mask, words):
    write_room(tmp_path), write_map(tmp_path, mask, "mask")
    document = room_problem(safety__obstacles__0__map__keepout="mask.yaml")
    problem = load_problem(problem_file(tmp_path, document))
    found = map_warnings(problem) + [text for each in problem.safety.maps for text in each.warnings]
    assert len(found) == len(words)
    assert all(
        "mask.yaml: " in text and part in text for text, part in zip(found, words, strict=True)
    )


def test_certify_and_the_report_name_a_free_unknown_grey_and_an_idle_mask(room, tmp_path, rddh):
    write_map(tmp_path, room_pixels(), free_thresh=0.25), write_map(tmp_path, painted(255), "mask")
    problem = problem_file(tmp_path, room_problem(safety__obstacles__0__map__keepout="mask.yaml"))
    code, output = rddh("certify", problem, room / "bag", "-o", tmp_path / "c")
    assert (code, rddh("report", tmp_path / "c", "-o", tmp_path / "r.html")[0]) == (0, 0)
    for text in (output, (tmp_path / "r.html").read_text()):
        assert "room.yaml: 64 pixel(s) have the grey 205" in text
        assert "mask.yaml: this keep-out mask blocks nothing" in text
    assert "yaml:" not in str(Certificate.load(room / "room.rddh"))


def test_the_certificate_stands_alone_and_a_changed_map_shows(room, tmp_path, rddh):
    write_room(tmp_path)
    certify(problem_file(tmp_path, room_problem()), [room / "bag"]).save(tmp_path / "c.rddh")
    (tmp_path / "room.pgm").unlink(), (tmp_path / "room.yaml").unlink()
    assert rddh("verify", tmp_path / "c.rddh", room / "bag")[0] == 0
    assert rddh("report", tmp_path / "c.rddh", "-o", tmp_path / "r.html")[0] == 0
    certificate = Certificate.load(tmp_path / "c.rddh")
    certificate.problem.safety.maps[0].blocked[20, 20] = True
    with pytest.raises(ProofError, match="changed after it was proved"):
        verify(certificate)


def test_a_draft_on_the_sandbox_proves_85_percent_of_the_floor(shared, tmp_path, rddh):
    bag, site = shared / "recordings/robots/turtlebot3", shared / "maps/tb3_sandbox.yaml"
    options = "--robot", "differential", "--map", site, "--radius", 0.105
    assert rddh("init", bag, *options, "-o", tmp_path / "p.yaml")[0] == 0
    points, distance = distances(read_map(site).blocked[::-1], [-10, -10, 0])
    safe = certify(tmp_path / "p.yaml", [bag]).value(points[distance > 0]) >= 0
    distance = distance[distance > 0]
    assert (distance[safe].min() > 0.105, safe[distance > 0.105].mean() > 0.85) == (True, True)
