"""`rddh certify`."""

import argparse

from rddh_ros.commands.options import add_recordings, reading_options
from rddh_ros.pipeline import certify
from rddh_ros.support.files import refuse_overwrite


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="the problem file")
    add_recordings(parser)
    parser.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="the certificate to write"
    )
    parser.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="processes that read and bound (default: as many as pay)",
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="read and bound on this Dask cluster"
    )
    parser.add_argument(
        "--no-proof",
        action="store_true",
        help="keep the solver's estimate, which may call unsafe states safe; for tuning only",
    )
    parser.add_argument(
        "--no-filter",
        action="store_true",
        help="leave the filter's set to be proved when a filter first starts",
    )


def run(args: argparse.Namespace) -> int:
    refuse_overwrite(args.output, [args.problem, *args.recordings])
    certificate = certify(
        args.problem,
        args.recordings,
        proof=not args.no_proof,
        filter_set=not args.no_filter,
        jobs=args.jobs,
        scheduler=args.scheduler,
        progress=True,
        **reading_options(args),
    )
    certificate.save(args.output)
    print(certificate)
    print(f"Wrote      {args.output}")
    return 0
