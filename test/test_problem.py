import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import cart_problem, taxi_problem

from rddh_ros import InputError
from rddh_ros.problem import load_problem
from rddh_ros.problem.fields import FieldError, FieldPath, MissingValueError
from rddh_ros.recordings.bags.writer import new_message
from rddh_ros.studies import example_problem

TEXT = """\
states:
  - {name: no, range: [-1, 010], noise: 1e-3, unit: µm}
bounds: {lipschitz_state: 0, max_rate: 2}
"""


def test_the_shared_examples_load_and_match_the_shipped_ones(shared):
    problems = {path.stem: load_problem(path) for path in (shared / "problems").glob("*.yaml")}
    assert problems["double_integrator"].bounds.form == "ball"
    assert problems["emps"].sampling.time == "time_exp"
    for name in ("taxi_steering", "taxi_closed_loop"):
        assert load_problem(example_problem(name)).document == problems[name].document


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("text", [TEXT, TEXT.replace("\n", "\r\n"), TEXT.replace("noise", "Noise")])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, text):
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    (state,) = load_problem(tmp_path / "p.yaml").states
    assert (state.name, state.range, state.noise, state.unit) == ("no", (-1, 10), 0.001, "µm")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds__lipshitz_state": 1}, r"bounds: unknown key.*Did you mean 'lipschitz_state'"),
        ({"states__0__noise": None}, r"states\[0\].noise: this is missing"),
        ({"states__0__noise": -1}, r"states\[0\].noise: found -1"),
        ({"states__0__noise": math.nan}, r"states\[0\].noise: found nan"),
        ({"states__0__noise": True}, r"states\[0\].noise: found True"),
        ({"states__0__noise": "0,2"}, "decimal point"),
        ({"states__1__range": [1, -1]}, r"states\[1\].range: 1 is not below -1"),
        ({"states__1__points": 10.5}, "whole number"),
        ({"states__1__name": "p"}, "two states or inputs are named 'p'"),
        ({"states__1__periodic": True}, "repeats after 2 pi"),
        ({"states__1__points": 10**7}, r"grid nodes would need about [\d.,]+ GB"),
        ({"bounds__lipschitz_state": 1}, "2 rows.*or set bounds.form to ball"),
        ({"bounds__lipschitz_input": [[0, 1], [1, 0]]}, r"lipschitz_input\[0\]: found a list of 2"),
        ({"bounds__form": "ball"}, "one number"),
        ({"bounds__lipschitz_disturbance": None}, "lipschitz_disturbance: this is missing"),
        ({"bounds__disturbance": None}, r"bounds.disturbance: this is missing"),
        ({"bounds__max_rate": [1, 0]}, "max_rate: found 0"),
        ({"sampling__method": "tigth"}, "Did you mean 'tight'"),
        ({"sampling__period": 1, "sampling__period_range": [0, 2]}, "clamps `period: auto` only"),
        ({"safety__constraint": {"teta": [0, 1]}}, "Did you mean 'theta'"),
        ({"safety__constraint": {}}, "limits no state"),
        ({"safety__obstacles": [{}]}, "one `box`, `disc`, `polygon` or `map`"),
        ({"safety__horizon": 0}, "seconds above 0, or converge"),
    ],
)
def test_errors_name_the_key_and_the_remedy(changes, message):
    with pytest.raises(InputError, match=message):
        load_problem(taxi_problem(**changes))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "bounds: {}", "line 4: the key 'bounds' stands twice"),
        (TEXT.replace("1e-3", "0,2"), "Write decimals with a point"),
        ("states: !!python/object/apply:os.getcwd []", "line 1"),
        ("states:\n\t- a", "line 2"),
        ("[" * 5000, "not plain YAML"),
        ("", "states: this is missing"),
        # A blank region must not quietly mean that anything goes.
        (TEXT + "safety:\n  constraint:\n", "safety.constraint: it is empty"),
        (TEXT + "safety:\n  constraint: {no: }\n", "constraint.no: this is missing"),
    ],
)
def test_bad_yaml_names_the_file(tmp_path, text, message):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError, match=f"p.yaml: .*{message}"):
        load_problem(tmp_path / "p.yaml")


def test_a_rounded_full_turn_is_a_full_turn():
    problem = load_problem(cart_problem(states__0__range=[-3.14, 3.14], states__0__periodic=True))
    assert problem.periods == pytest.approx([math.tau], abs=1e-12)


def test_the_recorded_disturbance_defaults_to_the_disturbance():
    calm = load_problem(taxi_problem(bounds__recorded_disturbance=[0, 0])).bounds
    assert load_problem(taxi_problem()).bounds.disturbance_slack == pytest.approx([0.2, 0.02])
    assert calm.disturbance_slack == pytest.approx([0.1, 0.01])


def test_field_paths_reach_indices_joints_and_angles():
    joints = new_message(
        "sensor_msgs/msg/JointState", name=["hip", "elbow"], position=np.array([1.0, 2.0])
    )
    assert FieldPath("position[elbow]").read(joints) == FieldPath("position[1]").read(joints) == 2
    rotation = Rotation.from_euler("ZYX", [2.5, -0.4, 1.0]).as_quat() * 3  # not normalised
    pose = SimpleNamespace(q=SimpleNamespace(**dict(zip("xyzw", rotation, strict=True))))
    angles = [FieldPath(f"q.{angle}").read(pose) for angle in ("yaw", "pitch", "roll")]
    assert angles == pytest.approx([2.5, -0.4, 1.0])


@pytest.mark.parametrize(
    ("kind", "path", "error", "message"),
    [
        ("geometry_msgs/msg/Twist", "anglar.z", FieldError, "Did you mean 'angular'"),
        ("geometry_msgs/msg/Twist", "angular", FieldError, "Add one of x, y, z"),
        ("geometry_msgs/msg/Twist", "angular[0]", FieldError, "no array"),
        ("geometry_msgs/msg/Twist", "angular..z", FieldError, "not a field path"),
        ("geometry_msgs/msg/Twist", "__class__", FieldError, "not a field path"),
        ("geometry_msgs/msg/Pose", "orientation.yaw", MissingValueError, "quaternion is zero"),
        ("sensor_msgs/msg/JointState", "position[3]", MissingValueError, "too short"),
        ("sensor_msgs/msg/JointState", "position[knee]", MissingValueError, "no name 'knee'"),
    ],
)
def test_field_errors_say_what_is_wrong(kind, path, error, message):
    with pytest.raises(error, match=message):
        FieldPath(path).read(new_message(kind))
