"""The memory and the time of certifying 100 and 1,000 bags, and that workers change nothing."""

import hashlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import in_new_process, memory, note, report, timed
from rddh_ros import certify
from rddh_ros.simulators import taxi
from rddh_ros.simulators.bags import record
from rddh_ros.studies import example_problem

SECONDS = 30.0  # in each bag


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for index, run in enumerate(taxi.steered_runs(np.random.default_rng(0), 1000, SECONDS)):
            record(Path(folder, f"run{index:04}"), run, taxi.SPEED)
        found = {}
        for bags, jobs in ((1000, 2), (100, 1), (1000, 1)):  # the first fills the cache
            found[bags, jobs] = facts = in_new_process("benchmarks.fleet", folder, bags, jobs)
            note("{} bags, {} job(s): {seconds:.3g} s, {memory:.0f} MB".format(bags, jobs, **facts))
    few, many = found[100, 1], found[1000, 1]
    report("ten times the bags, memory", many["memory"] / few["memory"], "one process", most=1.1)
    note(f"one job and two give the same bytes: {many['sha256'] == found[1000, 2]['sha256']}")


def certify_bags(folder: str, count: str, jobs: str) -> None:
    bags = sorted(Path(folder).glob("run*"))[: int(count)]
    seconds, certificate = timed(
        lambda: certify(example_problem("taxi_steering"), bags, jobs=int(jobs), filter_set=False)
    )
    certificate.save(path := Path(folder, "fleet.rddh"))
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    print(json.dumps({"seconds": seconds, "memory": memory(), "sha256": digest}))


if __name__ == "__main__":
    certify_bags(*sys.argv[1:])
