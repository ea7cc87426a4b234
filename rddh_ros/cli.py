"""The `rddh` command. Exit 0: done. 1: the answer is no. 2: no answer, and why."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from textwrap import fill
from typing import NamedTuple

from rddh_ros.errors import exit_code_of
from rddh_ros.support.version import __version__


class Command(NamedTuple):
    """What `--help` says of a command."""

    summary: str
    example: str
    answer_no: str = ""  # when it exits with 1


COMMANDS = {
    "inspect": Command(
        "list a recording's topics, rates, numeric fields and oddities", "drive --topic /odom"
    ),
    "init": Command(
        "draft a problem file, with bounds estimated from recordings",
        "drive --robot differential -o problem.yaml",
    ),
    "certify": Command(
        "build a certificate from a problem file and recordings",
        "problem.yaml bags/ -o robot.rddh",
        "the recordings contradict the bounds, or no state can be proved safe",
    ),
    "verify": Command(
        "check a certificate's proof again, and its bounds against recordings",
        "robot.rddh bags/",
        "the proof is wrong or missing, or the recordings do not support it",
    ),
    "replay": Command(
        "judge recordings against a certificate",
        "robot.rddh new_bags/",
        "a recording left the safe set, broke the bounds, or was not judged whole",
    ),
    "report": Command(
        "write one self-contained HTML page about a certificate",
        "robot.rddh --replay new_bags/ -o robot.html",
    ),
    "compile": Command(
        "compile the kernels now, so that the first real run need not. Run it as the user, and on "
        "the kind of processor, that will run the monitor",
        "",
    ),
    "study": Command(
        "regenerate one of the studies in the docs",
        "samples -o out",
        "an unsafe point was certified, or a filtered run was lost",
    ),
    "demo": Command(
        "record, certify, filter and plot an example robot",
        "warehouse -o out",
        "the filtered robot left its constraint",
    ),
}


def _epilog(name: str, command: Command) -> str:
    lines = [
        "example:",
        f"  rddh {name} {command.example}".rstrip(),
        "",
        "exit codes:",
        "  0  done",
    ]
    lines += [f"  1  {command.answer_no}"] if command.answer_no else []
    return "\n".join([*lines, "  2  no answer: the message names the cause and the remedy"])


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    try:
        return exit_code_of("rddh", lambda: _run(list(sys.argv[1:] if argv is None else argv)))
    except KeyboardInterrupt:
        print("rddh: interrupted.", file=sys.stderr)
        return 130


def _run(arguments: list[str]) -> int:
    as_written = argparse.RawDescriptionHelpFormatter
    overall = COMMANDS["certify"]._replace(answer_no="the answer is no; each command says when")
    parser = argparse.ArgumentParser(
        prog="rddh",
        description="Safe sets from recordings.",
        epilog=_epilog("certify", overall),
        formatter_class=as_written,
    )
    parser.add_argument("--version", action="version", version=f"rddh {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, texts in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=texts.summary.partition(". ")[0],
            description=fill(f"{texts.summary[0].upper()}{texts.summary[1:]}.", 78),
            epilog=_epilog(name, texts),
            formatter_class=as_written,
        )
        if arguments[:1] == [name]:  # import only what this command needs
            module = import_module(f"rddh_ros.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(arguments)
    try:
        code = args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return code


if __name__ == "__main__":
    sys.exit(main())
