"""What is too large is refused before the work begins, and no crash exits 1."""

import subprocess
import sys

import pytest
from support import cart_problem, problem_file, taxi_problem

from rddh_ros.commands import inspect

BALL = {"form": "ball", "lipschitz_state": 5, "lipschitz_input": 1, "max_rate": 6}


def certify_in_4_gb(folder, problem, recording):
    command = [sys.executable, "-m", "rddh_ros.cli", "certify", problem_file(folder, problem)]
    command += [recording, "-o", folder / "c"]
    limited = ["bash", "-c", 'ulimit -v 4000000 && exec "$@"', "bash", *map(str, command)]
    result = subprocess.run(limited, capture_output=True, text=True)
    return result.returncode, result.stderr


@pytest.mark.parametrize(
    ("rows", "words"), [(20_000_101, "the limit is 20,000,000"), (19_000_000, "may use 4.1 GB")]
)
def test_too_many_rows_are_refused_unparsed(tmp_path, rows, words):
    (tmp_path / "big.csv").write_bytes(b"time,x,u\n" + b"0,0,0\n" * rows)
    code, message = certify_in_4_gb(tmp_path, cart_problem(), tmp_path / "big.csv")
    (tmp_path / "big.csv").unlink()
    assert (code, words in message, "big.csv" in message, message.count("\n")) == (2, True, True, 1)


@pytest.mark.parametrize(
    "change", [{"bounds": BALL}, {"bounds__lipschitz_state": [[1, 5], [1, 1]]}]
)
def test_too_fine_a_grid_is_refused_before_any_recording_is_opened(tmp_path, change):
    problem = taxi_problem(states__0__points=9000, states__1__points=9000, **change)
    code, message = certify_in_4_gb(tmp_path, problem, "absent")
    assert (code, "Lower `points`" in message) == (2, True)


@pytest.mark.parametrize("error", [MemoryError, ZeroDivisionError, OSError])
def test_a_crash_exits_2_without_a_traceback(rddh, monkeypatch, error):
    def crash(_):
        raise error

    monkeypatch.setattr(inspect, "run", crash)
    code, output = rddh("inspect", "anything")
    assert (code, output.startswith("rddh: "), "Traceback" in output) == (2, True, False)
