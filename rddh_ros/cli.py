"""The `rddh` command. Exit 0: done. 1: the answer is no. 2: unusable input."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from rddh_ros import __version__
from rddh_ros.errors import RddhError

COMMANDS = {
    "inspect": "list a recording's topics, rates, numeric fields and oddities",
    "init": "draft a problem file, with bounds estimated from recordings",
    "certify": "build a certificate from a problem file and recordings",
    "replay": "judge recordings against a certificate",
    "report": "write one self-contained HTML page about a certificate",
    "study": "regenerate one of the paper's studies",
    "demo": "record, certify, filter and plot the taxiing aircraft",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    arguments = list(sys.argv[1:] if argv is None else argv)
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
    except RddhError as error:
        print(f"rddh: {error}", file=sys.stderr)
        return error.exit_code
    except MemoryError:
        print("rddh: out of memory. Use fewer grid points or recordings.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("rddh: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return code


if __name__ == "__main__":
    sys.exit(main())
