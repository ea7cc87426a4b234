"""`rddh report`."""

import argparse

from rddh_ros.certificate import Certificate
from rddh_ros.commands.options import add_msg_path, add_period
from rddh_ros.files import refuse_overwrite, write_text
from rddh_ros.replay import replay
from rddh_ros.report.page import render


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE")
    parser.add_argument("-o", "--output", required=True, metavar="FILE.html")
    parser.add_argument(
        "--replay",
        nargs="+",
        action="extend",
        default=[],
        metavar="RECORDING",
        help="add their timelines",
    )
    add_period(parser)
    add_msg_path(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwrite(args.output, [args.certificate, *args.replay])
    certificate, replays = Certificate.load(args.certificate), []
    if args.replay:
        replays = replay(
            certificate, args.replay, period=args.period, msg_paths=args.msg_path, progress=True
        )
    write_text(args.output, render(certificate, replays))
    print(f"Wrote {args.output}")
    return 0
