"""Options that several commands share."""

import argparse


def add_recordings(parser: argparse.ArgumentParser) -> None:
    """Add the recordings, and where to find types that they do not define."""
    parser.add_argument(
        "recordings", nargs="+", metavar="RECORDING", help="a bag, a folder of bags, or a CSV file"
    )
    add_msg_path(parser)


def add_msg_path(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--msg-path",
        action="append",
        default=[],
        metavar="PATH",
        help="a .msg file or a package, for bags without type definitions (repeatable)",
    )


def add_period(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--period",
        type=float,
        default=0.05,
        metavar="SECONDS",
        help="the monitor's period (default: 0.05)",
    )
