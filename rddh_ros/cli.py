"""The `rddh` command. Exit 0: done. 1: the answer is no. 2: no answer, and why."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from rddh_ros.errors import exit_code_of
from rddh_ros.support.version import __version__

COMMANDS = {
    "inspect": "list a recording's topics, rates, numeric fields and oddities",
    "init": "draft a problem file, with bounds estimated from recordings",
    "certify": "build a certificate from a problem file and recordings",
    "verify": "check a certificate's proof again, and its bounds against recordings",
    "replay": "judge recordings against a certificate",
    "report": "write one self-contained HTML page about a certificate",
    "compile": "compile the kernels now, so that the first real run need not",
    "study": "regenerate one of the paper's studies",
    "demo": "record, certify, filter and plot an example robot",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    try:
        return exit_code_of("rddh", lambda: _run(list(sys.argv[1:] if argv is None else argv)))
    except KeyboardInterrupt:
        print("rddh: interrupted.", file=sys.stderr)
        return 130


def _run(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="rddh", description="Safe sets from recordings.")
    parser.add_argument("--version", action="version", version=f"rddh {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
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
