"""`rddh init`."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

from rddh_ros.commands.options import add_recordings, reading_options
from rddh_ros.drafting.estimate import draft_problem
from rddh_ros.drafting.robots import ROBOTS, find_signals, has_roles
from rddh_ros.drafting.site import read_site
from rddh_ros.drafting.template import to_yaml
from rddh_ros.errors import InputError
from rddh_ros.recordings.bags.message_types import load_definitions
from rddh_ros.recordings.sources import find_sources
from rddh_ros.recordings.survey import survey
from rddh_ros.support.files import write_text

_FORM = "NAME=TOPIC:FIELD"
_MOST_SURVEYED = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recordings(parser)
    parser.add_argument(
        "--robot", choices=ROBOTS, help="find the pose and the command, and fit their kinematics"
    )
    parser.add_argument(
        "--map", metavar="FILE", help="with --robot: map_server's YAML file, or a recorded topic"
    )
    parser.add_argument(
        "--radius", type=float, metavar="METRES", help="with --map: the robot's (default: 0)"
    )
    parser.add_argument(
        "--state",
        action="append",
        default=[],
        metavar=_FORM,
        help="or NAME=tf:PARENT:CHILD:FIELD, NAME=COLUMN, or just COLUMN (repeatable)",
    )
    parser.add_argument(
        "--input",
        action="append",
        default=[],
        metavar=_FORM,
        help="likewise; none for a closed loop",
    )
    parser.add_argument(
        "--angle",
        action="append",
        default=[],
        metavar="NAME",
        help="this state is an angle that goes all the way round (repeatable)",
    )
    parser.add_argument("--time", default="auto", help="auto, header, receive, or a CSV column")
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="after which the robot drops a command"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a new file (default: standard output)"
    )


def run(args: argparse.Namespace) -> int:
    if not (args.state or args.robot):
        raise InputError(
            f"{args.recordings[0]}: choose the states, as in --state y=/odom:pose.pose.position.y. "
            "`rddh inspect` lists the fields. For a wheeled robot, --robot finds them."
        )
    if args.output and Path(args.output).exists():
        raise InputError(f"{args.output}: it exists, and may hold your edits. Choose a new name.")
    if (args.map and not args.robot) or (args.radius is not None and not args.map):
        raise InputError("--radius needs --map, and --map needs --robot. Give that too.")
    folder = Path(args.output).parent if args.output else Path()
    site = read_site(args.map, args.radius or 0.0, args.recordings, folder) if args.map else None
    timeout = {} if args.timeout is None else {"timeout": args.timeout}
    states, inputs = list(map(_signal, args.state)), list(map(_signal, args.input))
    if args.robot:
        states, inputs = _of_robot(args, states, inputs)
    draft = draft_problem(
        states,
        [command | timeout for command in inputs],
        args.recordings,
        args.time,
        **reading_options(args),
        angles=args.angle + ["heading"] * bool(args.robot),
        vehicle=bool(args.robot) and len(states) == 3 and has_roles(inputs),
        site=site,
    )
    if args.output:
        write_text(args.output, to_yaml(draft))
        print(*draft.findings, sep="\n")
        edits = "Check" if site else "Set its constraint, check"
        print(f"Wrote {args.output}. {edits} its bounds, and run `rddh certify`.")
    else:
        sys.stdout.write(to_yaml(draft))
    return 0


def _of_robot(
    args: argparse.Namespace, states: list[dict[str, Any]], inputs: list[dict[str, Any]]
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Find the robot's signals. Those given replace their namesakes, or else are added."""
    definitions = load_definitions(args.msg_path)
    sources = [source for path in args.recordings for source in find_sources(path)]
    surveys = [survey(source, definitions) for source in sources[:_MOST_SURVEYED]]
    further = [state for state in states if state["name"] not in ("x", "y", "heading")]
    given = [state for state in states if state not in further] + inputs
    pose, commands = find_signals(args.robot, surveys, given, on_map=bool(args.map))
    taken = {state["name"] for state in further}
    for command in commands:  # such as the commanded speed, beside a measured one
        command["name"] += "_command" * (command["name"] in taken)
    return pose + further, commands


def _signal(text: str) -> dict[str, Any]:
    if chain := re.fullmatch(r"(?:([^=]+)=)?tf:([^:=]+):([^:=]+):(\w+)", text.strip()):
        name, parent, child, field = chain.groups()
        return {"name": name or field, "tf": [parent, child], "field": field}
    match = re.fullmatch(r"(?:([^=]+)=)?(?:([\w/]+):)?([^=]+)", text.strip())
    if match is None:
        raise InputError(f"cannot read {text!r}. Write {_FORM}, or NAME=COLUMN.")
    name, topic, field = match.groups()
    return {"name": name or field.rpartition(".")[2], "topic": topic, "field": field}
