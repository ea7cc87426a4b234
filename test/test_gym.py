"""The wrapper and the recorder, on Gymnasium's own environments."""

import runpy
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

from rddh_ros import InputError

gymnasium = pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env  # noqa: E402

from rddh_ros.gym import EpisodeRecorder, SafetyWrapper  # noqa: E402
from rddh_ros.studies import episodes  # noqa: E402
from rddh_ros.studies.episodes import PENDULUM, PERIOD  # noqa: E402


def pole_of(observation):
    return observation[2:]


# The cart is left to run off, so these episodes go on after they have ended.
POLE = episodes.Task("CartPole-v1", pole_of, (-0.2, 0.2), {"low": -0.05, "high": 0.05}, (-0.2, 0.2))
pytestmark = pytest.mark.filterwarnings("ignore:.*already returned terminated")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    @cache
    def file_of(name):
        (task,) = (each for each in (POLE, *episodes.TASKS) if each.name == name)
        task.certificate().save(path := tmp_path_factory.mktemp("gym") / "task.rddh")
        return path

    return file_of


def wrapped(task, path):
    return SafetyWrapper(gymnasium.make(task.name), path, PERIOD, task.state)


@pytest.mark.parametrize("hostile", [False, True])
@pytest.mark.parametrize(
    "task",
    [PENDULUM, POLE, *(pytest.param(t, marks=pytest.mark.long) for t in episodes.TASKS[1:])],
    ids=lambda task: task.name,
)
def test_no_agent_breaks_the_constraint_and_a_hostile_one_comes_near(files, task, hostile):
    tally = episodes.play(task, files(task.name), hostile, episodes=10)
    assert (tally.lost, tally.proved) == (0, 1)
    assert tally.nearest < 0.15 or not hostile


@pytest.mark.parametrize("task", [PENDULUM, POLE], ids=lambda task: task.name)
def test_it_passes_gymnasiums_own_check(files, task):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(wrapped(task, files(task.name)), skip_render_check=True)
    about_any_wrapper_or_the_environment = "from the unwrapped", "normalized space", "infinity"
    for warning in caught:
        assert any(words in str(warning.message) for words in about_any_wrapper_or_the_environment)


@pytest.mark.parametrize("task", [PENDULUM, POLE], ids=lambda task: task.name)
def test_it_reports_the_action_that_the_environment_got(files, task):
    inner = EpisodeRecorder(gymnasium.make(task.name), PERIOD)
    env = SafetyWrapper(inner, files(task.name), PERIOD, task.state)
    observation, infos = env.reset(seed=0, options={"x_init": 0.1, "y_init": 0.1})[0], []
    for _ in range(190):
        forward = task.state(observation)[1] > 0
        action = np.array([4.0 * forward - 2]) if task is PENDULUM else int(not forward)
        observation, *_, info = env.step(action)
        infos.append(info)
    assert any(info["rddh"].overridden for info in infos)
    assert all(info["rddh_action"] in env.action_space for info in infos)
    for sent in ([i["rddh_action"] for i in infos], [i["rddh"].command for i in infos]):
        np.testing.assert_array_equal(np.ravel(sent), inner.episodes["u0"][:-1])


def test_an_episode_forgets_the_one_before(files):
    env = wrapped(PENDULUM, files(PENDULUM.name))

    def decisions():
        env.reset(seed=1, options={"x_init": 0.1, "y_init": 0.1})
        return [env.step([2.0])[-1]["rddh"] for _ in range(30)]

    first = decisions()
    env.unwrapped.state = np.array([2.0, 5.0])  # as no bound allows
    assert not [env.step([0.0])[-1]["rddh"] for _ in range(3)][-1].proved
    assert decisions() == first


@pytest.mark.parametrize("in_subprocesses", [False, True])
def test_it_works_in_vector_environments(files, in_subprocesses):
    makers = [partial(wrapped, PENDULUM, files(PENDULUM.name))] * 2
    vector = gymnasium.vector
    envs = vector.AsyncVectorEnv(makers) if in_subprocesses else vector.SyncVectorEnv(makers)
    try:
        envs.reset(seed=0, options={"x_init": 0.1, "y_init": 0.1})
        for _ in range(200):
            observations, *_, truncated, info = envs.step(np.array([[2.0], [-2.0]], np.float32))
            assert all(decision.proved for decision in info["rddh"])
            assert (observations[:, 0] >= np.cos(0.35)).all()
        assert truncated.all()
        assert info["rddh_action"].shape == (2, 1)
        envs.step(np.zeros((2, 1), np.float32))  # which resets, anywhere on the circle
        assert len(envs.step(np.zeros((2, 1), np.float32))[-1]["rddh"]) == 2
    finally:
        envs.close()


def test_nan_and_an_action_that_does_not_exist_are_faults(files):
    for task, action in ((PENDULUM, [np.nan]), (POLE, 7)):
        env = wrapped(task, files(task.name))
        env.reset(seed=0)
        info = env.step(action)[-1]
        assert (info["rddh"].fault, info["rddh_action"] in env.action_space) == (True, True)


@pytest.mark.parametrize(
    ("name", "words"),
    [("MountainCar-v0", "needs `values`"), ("MountainCarContinuous-v0", "beyond the actions")],
)
def test_the_certificate_of_another_environment_is_refused(files, name, words):
    with pytest.raises(InputError, match=words):
        SafetyWrapper(gymnasium.make(name), files(PENDULUM.name), PERIOD)


def test_the_example_keeps_the_pendulum_up_and_draws_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples/pendulum.py"))
    bare, filtered = (np.abs(line.get_ydata()).max() for line in example["axes"].lines)
    assert filtered < 0.35 < bare
    assert (tmp_path / "pendulum.png").stat().st_size > 10_000
