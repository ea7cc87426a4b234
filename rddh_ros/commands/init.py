"""`rddh init`."""

import argparse
import sys
from pathlib import Path

from rddh_ros.commands.options import add_recordings, reading_options
from rddh_ros.drafting.request import FORM, draft_with_findings
from rddh_ros.drafting.robots import ROBOTS
from rddh_ros.drafting.template import to_yaml
from rddh_ros.errors import InputError
from rddh_ros.support.files import write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recordings(parser)
    parser.add_argument(
        "--robot", choices=ROBOTS, help="find the pose and the command, and fit their kinematics"
    )
    parser.add_argument(
        "--map", metavar="FILE", help="with --robot: map_server's YAML file, or a recorded topic"
    )
    parser.add_argument(
        "--scan",
        action="append",
        default=[],
        metavar="TOPIC",
        help="a recorded LaserScan or PointCloud2, whose returns are obstacles (repeatable)",
    )
    parser.add_argument(
        "--radius", type=float, metavar="METRES", help="with --map or --scan: the robot's"
    )
    parser.add_argument(
        "--footprint",
        metavar="CORNERS",
        help='in place of --radius, as Nav2 has it: "[[0.4, 0.3], [0.4, -0.3], ...]"',
    )
    parser.add_argument(
        "--state",
        action="append",
        default=[],
        metavar=FORM,
        help="or NAME=tf:PARENT:CHILD:FIELD, NAME=COLUMN, or just COLUMN (repeatable)",
    )
    parser.add_argument(
        "--input",
        action="append",
        default=[],
        metavar=FORM,
        help="likewise; none for a closed loop",
    )
    parser.add_argument(
        "--angle",
        action="append",
        default=[],
        metavar="NAME",
        help="this state is an angle that goes all the way round (repeatable)",
    )
    parser.add_argument(
        "--constraint",
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="where this state must stay (repeatable)",
    )
    parser.add_argument("--period", type=float, metavar="SECONDS", help="the filter's (0.05)")
    parser.add_argument("--no-trial", action="store_true", help="do not try the finished draft")
    parser.add_argument("--time", default="auto", help="auto, header, receive, or a CSV column")
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="after which the robot drops a command"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a new file (default: standard output)"
    )


def run(args: argparse.Namespace) -> int:
    if args.output and Path(args.output).exists():
        raise InputError(f"{args.output}: it exists, and may hold your edits. Choose a new name.")
    draft = draft_with_findings(
        args.recordings,
        args.state,
        args.input,
        robot=args.robot,
        map=args.map,
        scan=args.scan,
        radius=args.radius,
        footprint=args.footprint,
        constraint=dict(map(_constraint, args.constraint)),
        period=args.period,
        angles=args.angle,
        time=args.time,
        timeout=args.timeout,
        trial=not args.no_trial,
        folder=Path(args.output or "draft").parent,
        **reading_options(args),
    )
    if args.output:
        write_text(args.output, to_yaml(draft))
        print(*draft.findings, sep="\n")
        edits = "Check" if args.map or args.scan or args.constraint else "Set its constraint, check"
        print(f"Wrote {args.output}. {edits} its bounds, and run `rddh certify`.")
    else:
        sys.stdout.write(to_yaml(draft))
    return 0


def _constraint(text: str) -> tuple[str, list[float]]:
    name, _, ends = text.partition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(f"--constraint: cannot read {text!r}. Write it like y=-7.5:7.5.") from None
    return name.strip(), [low, high]
