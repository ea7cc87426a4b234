"""`rddh init`."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

from rddh_ros.commands.options import add_recordings, reading_options
from rddh_ros.drafting.estimate import draft_problem
from rddh_ros.drafting.template import to_yaml
from rddh_ros.errors import InputError
from rddh_ros.files import write_text

_FORM = "NAME=TOPIC:FIELD"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recordings(parser)
    parser.add_argument(
        "--state",
        action="append",
        default=[],
        metavar=_FORM,
        help="or NAME=COLUMN, or just COLUMN (repeatable)",
    )
    parser.add_argument(
        "--input",
        action="append",
        default=[],
        metavar=_FORM,
        help="likewise; none for a closed loop",
    )
    parser.add_argument("--time", default="auto", help="auto, header, receive, or a CSV column")
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="after which the robot drops a command"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a new file (default: standard output)"
    )


def run(args: argparse.Namespace) -> int:
    if not args.state:
        raise InputError(
            f"{args.recordings[0]}: choose the states, as in --state y=/odom:pose.pose.position.y. "
            "`rddh inspect` lists the fields."
        )
    if args.output and Path(args.output).exists():
        raise InputError(f"{args.output}: it exists, and may hold your edits. Choose a new name.")
    timeout = {} if args.timeout is None else {"timeout": args.timeout}
    inputs = [_signal(text) | timeout for text in args.input]
    draft = draft_problem(
        list(map(_signal, args.state)), inputs, args.recordings, args.time, **reading_options(args)
    )
    if args.output:
        write_text(args.output, to_yaml(draft))
        print(*draft.findings, sep="\n")
        print(f"Wrote {args.output}. Set its constraint, check its bounds, and run `rddh certify`.")
    else:
        sys.stdout.write(to_yaml(draft))
    return 0


def _signal(text: str) -> dict[str, Any]:
    match = re.fullmatch(r"(?:([^=]+)=)?(?:([\w/]+):)?([^=]+)", text.strip())
    if match is None:
        raise InputError(f"cannot read {text!r}. Write {_FORM}, or NAME=COLUMN.")
    name, topic, field = match.groups()
    return {"name": name or field.rpartition(".")[2], "topic": topic, "field": field}
