"""`rddh demo`."""

import argparse
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.drafting.estimate import Draft
from rddh_ros.drafting.template import to_yaml
from rddh_ros.errors import InputError
from rddh_ros.nodes.__main__ import NO_ROS
from rddh_ros.pipeline import certify
from rddh_ros.recordings.trajectory import Trajectory
from rddh_ros.report import style
from rddh_ros.report.demo import cessna_figure, dubins_figure, taxi_figure, warehouse_figure
from rddh_ros.runtime.monitor import Monitor, Settings
from rddh_ros.simulators import cessna, dubins, taxi, warehouse
from rddh_ros.simulators.bags import record
from rddh_ros.studies import example_problem
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import write_text


@dataclass(frozen=True)
class _Example:
    problem: str | Callable[[list[Path]], Draft]  # the name of an example, or what drafts it
    runs: Callable[[np.random.Generator], list[Trajectory]]
    simulator: dict[str, Any]
    controller: dict[str, Any]
    clearance: Callable[[Array], Array]  # metres, for a track as `report.demo` describes it
    hazard: str
    seconds: float
    figure: Callable[[Certificate, Array, Array], Any]
    simulator_node: str = "taxi_sim"


_EXAMPLES = {
    "taxi": _Example(
        "taxi_steering",
        taxi.steered_runs,
        {"start_y": -4.0},
        {"speed": taxi.SPEED, "fault": "drift"},
        lambda poses: taxi.HALF_WIDTH - np.abs(poses[:, 1]),
        "the runway's edge",
        14.0,
        taxi_figure,
    ),
    "cessna": _Example(
        cessna.drafted,
        cessna.recorded_runs,
        {},
        {"speed": taxi.SPEED, "fault": "drift"},
        lambda poses: cessna.HALF_WIDTH - np.abs(poses[:, 1]),
        "the taxiway's edge",
        20.0,
        cessna_figure,
        "cessna_sim",
    ),
    "dubins": _Example(
        "dubins",
        dubins.random_runs,
        {
            "start_x": -3.5,
            "start_y": 0.3,
            "position_noise": 0.01,
            "heading_noise": 0.01,
            "disturbance": 0.0,
            "max_turn": dubins.MAX_TURN,
        },
        {"speed": dubins.SPEED, "fault": "stuck", "stuck_turn": 0.0},
        lambda poses: np.hypot(poses[:, 0], poses[:, 1]) - dubins.RADIUS,
        "the keep-out zone's edge",
        7.0,
        dubins_figure,
    ),
    "warehouse": _Example(
        "warehouse_scan",
        warehouse.recorded_runs,
        {"start_x": 0.8, "start_y": 0.8, "start_heading": 0.02},
        {"speed": warehouse.TOP_COMMAND, "fault": "stuck", "stuck_turn": 0.0},
        lambda track: warehouse.clearance_in_scene(track[:, :3], track[:, 4]),
        "the person, the pallet and the shelves",
        10.0,
        warehouse_figure,
        "cart_sim",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("example", nargs="?", default="taxi", choices=_EXAMPLES)
    parser.add_argument("-o", "--output", default="out", metavar="FOLDER", help="default: out")


def run(args: argparse.Namespace) -> int:
    try:
        from rddh_ros.simulators.nodes.demo_run import run_trial
    except ImportError:
        raise InputError(NO_ROS) from None
    example, folder = _EXAMPLES[args.example], Path(args.output)
    problem, saved, picture = (
        folder / f"{args.example}.{suffix}" for suffix in ("yaml", "rddh", "png")
    )

    bags = _record(example, folder / f"{args.example}_bags")
    if args.example == "warehouse":
        warehouse.write_map(folder)
    if isinstance(example.problem, str):
        write_text(problem, example_problem(example.problem).read_text())
    else:
        print("    Drafting the problem from them, as `rddh init` does", flush=True)
        write_text(problem, to_yaml(example.problem(bags)))
    print(f"2/3 Certifying them with {problem}", flush=True)
    certificate = certify(problem, bags, progress=True)
    certificate.save(saved)
    print(certificate)

    print(
        "3/3 Running a faulty controller over DDS, with the filter off and on",
        flush=True,
    )
    Monitor(certificate, Settings())  # compile once here, rather than in each node
    tracks = run_trial(
        {"certificate": saved.resolve()},
        example.simulator,
        example.controller,
        example.seconds,
        example.simulator_node,
    )
    off, on = (
        np.column_stack([each.poses, each.overridden, each.times, each.speeds])
        for each in (tracks[False], tracks[True])
    )
    for label, track in (("off", off), ("on", on)):
        least = example.clearance(track).min()
        outcome = f"stayed {least:.2f} m clear of" if least >= 0 else f"went {-least:.2f} m past"
        print(f"Filter {label:<4}{outcome} {example.hazard}")
    style.save(example.figure(certificate, off, on), picture)
    print(f"Wrote      {saved} and {picture}")
    return 0 if example.clearance(on).min() >= 0 else 1


def _record(example: _Example, folder: Path) -> list[Path]:
    runs = example.runs(np.random.default_rng(0))
    print(f"1/3 Recording {len(runs)} runs into {folder}", flush=True)
    bags = [folder / f"demo_run_{index:02}" for index in range(len(runs))]
    has_yaw_rate = example.runs is cessna.recorded_runs
    for bag, trajectory in zip(bags, runs, strict=True):
        shutil.rmtree(bag, ignore_errors=True)  # from an earlier demo
        record(bag, trajectory, example.controller["speed"], yaw_rate=has_yaw_rate)
    return bags
