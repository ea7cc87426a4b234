"""Many recordings: the cache, several processes, and a real Dask cluster on loopback."""

import os
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack

import pytest
from support import bag_of, cart_problem, cart_rows, problem_file, taxi_problem

from rddh_ros import InputError, certify
from rddh_ros.recordings import sources
from rddh_ros.recordings.fleet import cache, cluster, reading


@pytest.fixture
def reads(monkeypatch, tmp_path):
    """The names of the recordings that are really read, starting from an empty cache."""
    monkeypatch.setenv("RDDH_CACHE_DIR", str(tmp_path / "cache"))
    names, read_bag = [], reading.read_bag

    def counting(source, request):
        names.append(os.path.basename(source.name))  # noqa: PTH119
        return read_bag(source, request)

    monkeypatch.setitem(reading._READERS, "ros2", counting)
    return names


def as_bytes(certificate, folder):
    certificate.save(folder / "c.rddh")
    return (folder / "c.rddh").read_bytes()


def test_only_new_content_or_new_settings_are_read(tmp_path, reads):
    bags = tmp_path / "bags"
    for index in range(3):
        bag_of(bags / f"run{index}", cart_rows(3 + index))
    first = as_bytes(certify(cart_problem(), [bags]), tmp_path)
    assert as_bytes(certify(cart_problem(), [bags]), tmp_path) == first
    certify(cart_problem(safety__constraint={"x": [0, 1]}, states__0__noise=0.01), [bags])
    certify(cart_problem(), [shutil.copytree(bags / "run0", tmp_path / "copy")])
    assert reads == ["run0", "run1", "run2"]

    shutil.rmtree(bags / "run1")
    bag_of(bags / "run1", cart_rows(7))
    assert certify(cart_problem(), [bags]).summary.seconds == pytest.approx(15)
    certify(cart_problem(inputs__0__timeout=5), [bags / "run2"])
    certify(cart_problem(), [bags / "run0"], cache=False)
    assert reads[3:] == ["run1", "run2", "run0"]


def test_an_unchanged_file_is_not_even_hashed_again(tmp_path, reads, monkeypatch):
    monkeypatch.setattr(cache, "_SETTLED_NS", 0)
    bag = bag_of(tmp_path / "run", cart_rows())
    digest = certify(cart_problem(), [bag]).summary.sources[0].sha256
    monkeypatch.delattr(sources.Source, "digest")
    assert certify(cart_problem(), [bag]).summary.sources[0].sha256 == digest


def test_a_damaged_or_unwritable_cache_only_costs_a_read(tmp_path, reads, monkeypatch):
    bag = bag_of(tmp_path / "run", cart_rows())
    expected = as_bytes(certify(cart_problem(), [bag]), tmp_path)
    for entry in (tmp_path / "cache").iterdir():
        entry.write_bytes(entry.read_bytes()[:-200])
    assert as_bytes(certify(cart_problem(), [bag]), tmp_path) == expected
    monkeypatch.setenv("RDDH_CACHE_DIR", str(bag / "run.mcap/below_a_file"))
    assert as_bytes(certify(cart_problem(), [bag]), tmp_path) == expected
    assert len(reads) == 3


def test_several_processes_give_the_same_bytes_and_the_same_errors(taxi_bags, tmp_path):
    alone, together = (
        as_bytes(certify(taxi_problem(), [taxi_bags], jobs=n, cache=False), tmp_path)
        for n in (1, 2)
    )
    assert alone == together
    with pytest.raises(InputError, match="no topic /odo"):
        certify(taxi_problem(states__0__topic="/odo"), [taxi_bags], jobs=2)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_a_cluster_gives_the_same_bytes_though_a_worker_is_killed(
    taxi_bags, tmp_path, rddh, monkeypatch
):
    monkeypatch.setattr("rddh_ros.bounds.fleet.BATCH_SAMPLES", 2000)  # so that it bounds too
    distributed = pytest.importorskip("distributed")
    port = free_port()
    address, quiet = (
        f"tcp://127.0.0.1:{port}",
        ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"],
    )
    problem = problem_file(tmp_path, taxi_problem())
    with ExitStack() as stack:

        def start(name, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{name}", *quiet, *arguments]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", str(port))
        victim, _ = (
            start("worker", address, "--nthreads", "1", "--no-nanny", "--name", name)
            for name in "ab"
        )
        client = stack.enter_context(distributed.Client(address, timeout=60))
        client.wait_for_workers(2, timeout=60)
        over, unfinished = threading.Event(), []

        def kill_midway():
            while not over.wait(0.002):
                busy = client.processing()
                if all(client.has_what().values()) and any(busy.values()):
                    victim.kill()  # with results that nobody has fetched yet
                    unfinished.append(sum(map(len, busy.values())))
                    return

        killer = threading.Thread(target=kill_midway)
        killer.start()
        code, _ = rddh(
            "certify",
            problem,
            taxi_bags,
            "-o",
            tmp_path / "far",
            "--scheduler",
            address,
            "--no-cache",
        )
        over.set()
        killer.join()
        with pytest.raises(InputError, match="no topic /odo"):
            certify(taxi_problem(states__0__topic="/odo"), [taxi_bags], scheduler=address)
    assert (code, bool(unfinished)) == (0, True)
    assert (tmp_path / "far").read_bytes() == as_bytes(certify(problem, [taxi_bags]), tmp_path)


def test_a_scheduler_that_does_not_answer_is_named(taxi_bags, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent, pytest.raises(InputError, match="no Dask scheduler answers"):
        silent.bind(("127.0.0.1", 0))
        certify(
            taxi_problem(),
            [taxi_bags],
            scheduler=f"127.0.0.1:{silent.getsockname()[1]}",
            cache=False,
        )
