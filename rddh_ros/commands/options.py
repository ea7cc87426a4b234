"""Options that several commands share."""

import argparse
from typing import Any

from rddh_ros.recordings.fleet.agreement import parse_renames


def add_recordings(parser: argparse.ArgumentParser) -> None:
    """Add the recordings, and the options for reading them."""
    parser.add_argument(
        "recordings", nargs="+", metavar="RECORDING", help="a bag, a folder of bags, or a CSV file"
    )
    add_reading_options(parser)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of every command that reads recordings."""
    parser.add_argument("--no-cache", action="store_true", help="read every recording anew")
    parser.add_argument(
        "--rename-frame",
        action="append",
        default=[],
        metavar="FROM:=TO",
        help="take the frame_id FROM for TO (repeatable)",
    )
    parser.add_argument(
        "--msg-path",
        action="append",
        default=[],
        metavar="PATH",
        help="a .msg file or a package, for bags without type definitions (repeatable)",
    )


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return those options as the keyword arguments of `certify`, `replay` and `draft_problem`."""
    return {
        "msg_paths": args.msg_path,
        "rename_frames": parse_renames(args.rename_frame, "--rename-frame"),
        "cache": not args.no_cache,
    }


def add_period(parser: argparse.ArgumentParser) -> None:
    """Add `--period`, for the commands that replay."""
    parser.add_argument(
        "--period",
        type=float,
        metavar="SECONDS",
        help="the monitor's period (default: the problem's, or 0.05)",
    )
