"""`rddh report`."""

import argparse

from rddh_ros.certificate import Certificate
from rddh_ros.commands.options import add_period, add_reading_options, reading_options
from rddh_ros.replay import replay
from rddh_ros.report.page import render
from rddh_ros.support.files import refuse_overwrite, write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE")
    parser.add_argument("-o", "--output", required=True, metavar="FILE.html")
    parser.add_argument(
        "--replay",
        nargs="+",
        action="extend",
        default=[],
        metavar="RECORDING",
        help="judge these too, and draw them on the set",
    )
    add_period(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwrite(args.output, [args.certificate, *args.replay])
    certificate, replays = Certificate.load(args.certificate), []
    if args.replay:
        replays = replay(
            certificate, args.replay, period=args.period, progress=True, **reading_options(args)
        )
    write_text(args.output, render(certificate, replays, args.certificate))
    print(f"Wrote {args.output}")
    return 0
