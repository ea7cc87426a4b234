"""`rddh study`."""

import argparse
import csv
import io
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.report import style
from rddh_ros.report.studies import sets_figure, trajectories_figure
from rddh_ros.simulators import scanning_robots, taxi
from rddh_ros.studies import adversary, braking, timings, wheeled
from rddh_ros.studies.outcomes import run_cases
from rddh_ros.studies.paper import STUDIES
from rddh_ros.studies.scans import comparison
from rddh_ros.support.files import write_text

Table = list[list[str]]

_ROBOTS_PER_SEED, _FRESH_RUNS, _FILTERED_RUNS = 4, 10, 3
_FIRST_ROBOT = 100  # the drafts were tuned on those before
_CANDIDATES = 50  # in each round of tuning a collision monitor
_LONG_RUNS = 200  # per row of `filter` that runs for many seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        choices=[*STUDIES, *_OTHERS, "all"],
        help="filter: runs against an adversary; drafts: `rddh init` on simulated robots; "
        "braking: the warehouse cart beside a fixed stopping distance; scans: the filter beside "
        "Nav2's collision monitor; gym: agents in Gymnasium, behind the wrapper",
    )
    parser.add_argument("-o", "--output", default="out", metavar="FOLDER", help="default: out")
    parser.add_argument(
        "--seeds", type=int, default=5, metavar="N", help="draws of the data (default: 5)"
    )
    parser.add_argument(
        "--runs",
        type=int,
        metavar="N",
        help="per timing of `filter` (60); per row of `gym`, and in `braking` and `scans` (1000)",
    )
    parser.add_argument(
        "--no-proof", action="store_true", help="the solver's unproved sets, as in the paper"
    )


def run(args: argparse.Namespace) -> int:
    if args.seeds < 1 or (args.runs is not None and args.runs < 1):
        raise InputError("--seeds and --runs count things. Give 1 or more.")
    folder, unsound = Path(args.output), False
    every = [name for name in [*STUDIES, *_OTHERS] if name != "gym" or find_spec("gymnasium")]
    for name in every if args.name == "all" else [args.name]:
        table, failures = (
            _OTHERS[name](args)
            if name in _OTHERS
            else _paper(name, args.seeds, folder, not args.no_proof)
        )
        unsound |= failures > 0
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for row in table:
            print(
                "  ".join(
                    cell.ljust(width) for cell, width in zip(row, widths, strict=True)
                ).rstrip()
            )
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(table)
        write_text(folder / f"study_{name}.csv", buffer.getvalue())
        if failures:
            print(f"Failures or lapses of the proof in this table: {failures}")
        print(f"Wrote {folder / f'study_{name}'}*\n", flush=True)
    return int(unsound)


def _paper(name: str, seeds: int, folder: Path, proof: bool) -> tuple[Table, int]:
    outcomes = run_cases(STUDIES[name](), seeds, proof)
    style.save(sets_figure(outcomes), folder / f"study_{name}.png")
    if name == "taxi":
        runs = (
            taxi.closed_loop_runs(np.random.default_rng(3), 8, measured=m) for m in (True, False)
        )
        style.save(trajectories_figure(*runs), folder / "study_taxi_trajectories.png")
    table = [["case", "method", "mean share", "least", "most", "wrongly certified", "set"]]
    failures = 0
    for outcome in outcomes:
        shares = [s.share for s in outcome.scores]
        wrong = sum(s.wrong for s in outcome.scores)
        figures = (f"{share:.1%}" for share in (np.mean(shares), min(shares), max(shares)))
        table.append(
            [
                outcome.case.label,
                outcome.method,
                *figures,
                str(wrong),
                "proved" if proof else "unproved",
            ]
        )
        failures += wrong
    return table, failures


def _filter(args: argparse.Namespace) -> tuple[Table, int]:
    runs = args.runs or 60
    tallies, long_runs = {}, args.runs or _LONG_RUNS
    for name, plant, seconds in (
        ("taxi", adversary.TAXI, 20),
        ("double integrator", adversary.INTEGRATOR, 6),
    ):
        for delay in (0.0, 0.1):
            tallies[f"{name}, adversary, delay {delay:g} s"] = adversary.simulate(
                plant, plant.certificate(delay), long_runs, seconds
            )
    certificate = adversary.TAXI.certificate()
    for hysteresis in (0.0, 1.0):
        tally = adversary.simulate(
            adversary.TAXI, certificate, long_runs, 20, hysteresis=hysteresis, hide=False
        )
        tallies[f"taxi, random noise, hysteresis {hysteresis:g}"] = tally
    tallies["taxi, healthy controller"] = adversary.healthy_taxi(certificate, long_runs, 40)
    table = [["case", "runs", "failures", "least clearance", "overridden", "switches per second"]]
    table[0] += ["correction", "lapses"]
    for label, t in tallies.items():
        figures = f"{t.clearance:.3f}", f"{t.override_share:.2%}", f"{t.switches_per_second:.2f}"
        table.append([label, str(long_runs), str(t.failures), *figures, f"{t.correction:.1%}", ""])
    failures = sum(tally.failures for tally in tallies.values())
    for label, result in timings.sweep(runs):
        if result is None:
            table.append([f"{label}: refused", *[""] * 7])
            continue
        figures = str(result.lost), f"{result.clearance:.3f}", f"{result.override_share:.2%}"
        table.append([label, str(result.runs), *figures, "", "", str(result.lapses)])
        failures += result.lost + result.lapses
    return table, failures


def _drafts(args: argparse.Namespace) -> tuple[Table, int]:
    robots = range(_FIRST_ROBOT, _FIRST_ROBOT + _ROBOTS_PER_SEED * args.seeds)
    outcomes = [wheeled.try_robot(robot, _FRESH_RUNS, _FILTERED_RUNS) for robot in robots]
    table = [["robot", "fresh runs", "the draft held", "least clearance under the filter"]]
    for robot, outcome in zip(robots, outcomes, strict=True):
        table.append([str(robot), str(_FRESH_RUNS), str(outcome.held), f"{outcome.clearance:.3f}"])
    return table, sum(outcome.clearance < 0 for outcome in outcomes)


def _braking(args: argparse.Namespace) -> tuple[Table, int]:
    certificate = braking.certified_cart()
    starts = braking.starts_at_rest(min(args.runs or 1000, 1000))
    zone = braking.tuned_zone(starts)
    label = (
        f"stop {zone.distance:.2f} m ahead and {zone.half_width:g} m aside, "
        f"commands up to {zone.speed_cap:g} m/s"
    )
    guards: dict[str, tuple[braking.Guard, braking.Guard]] = {
        "none": (lambda _, nominal: nominal,) * 2,
        label: (zone, zone),
        "the filter": (braking.filters(certificate, len(starts)), braking.filters(certificate, 1)),
    }
    table = [["guard", "hostile runs", "collisions", "nearest", "route in s", "nearest on it"]]
    for name, (for_runs, for_route) in guards.items():
        nearest = braking.hostile_runs(for_runs, starts)
        seconds, on_route = braking.drive_route(for_route)
        figures = f"{nearest.min():.3f}", f"{seconds:.1f}", f"{on_route:.3f}"
        table.append([name, str(len(starts)), str(np.sum(nearest < 0)), *figures])
    return table, int(np.sum(nearest < 0) + (on_route < 0))


def _scans(args: argparse.Namespace) -> tuple[Table, int]:
    runs, failures = ((args.runs or 1000) + 1) // 2, 0
    table = [["robot", "guard", "hostile runs", "contacts", "trapped", "nearest", "route in s"]]
    table[0] += ["nearest on it", "notes"]
    for robot in (scanning_robots.LIGHT, scanning_robots.HEAVY):
        for name, score, notes in comparison.compare(robot, runs, _CANDIDATES):
            figures = [""] * 6
            if score:
                figures = [str(runs), str(score.contacts), str(score.trapped)]
                figures += [f"{score.nearest:.3f}", f"{score.seconds:.1f}"]
                figures += [f"{score.nearest_on_route:.3f}"]
                if name == comparison.FILTER:
                    failures += score.contacts + (score.nearest_on_route <= 0)
            table.append([robot.name, name, *figures, notes])
    return table, failures


def _gym(args: argparse.Namespace) -> tuple[Table, int]:
    if not find_spec("gymnasium"):
        raise InputError("the study `gym` needs Gymnasium. Install the extra `gym`.")
    from rddh_ros.studies import episodes

    runs, lost = args.runs or 1000, 0
    table = [["environment", "agent", "episodes", "starts tried", "lost", "nearest", "proved"]]
    table[0] += ["overridden"]
    for task in episodes.TASKS:
        certificate = task.certificate()
        for agent in ("random", "hostile"):
            tally = episodes.play(task, certificate, agent == "hostile", runs)
            counts = map(str, (runs, tally.starts_tried, tally.lost))
            figures = f"{tally.nearest:.3f}", f"{tally.proved:.2%}", f"{tally.overridden:.1%}"
            table.append([task.name, agent, *counts, *figures])
            lost += tally.lost
    return table, lost


_OTHERS = {"filter": _filter, "drafts": _drafts, "braking": _braking, "scans": _scans, "gym": _gym}
