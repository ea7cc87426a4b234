"""`rddh verify`."""

import argparse

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.certificate.summary import ESTIMATED, assumptions_of_functions
from rddh_ros.commands.options import add_reading_options, reading_options
from rddh_ros.verify import verify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE")
    parser.add_argument(
        "recordings",
        nargs="*",
        metavar="RECORDING",
        help="those that it was made from, to check its velocity bounds too",
    )
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    certificate = Certificate.load(args.certificate)
    verify(certificate, args.recordings or None, progress=True, **reading_options(args))
    assert certificate.proof is not None
    count = sum(len(escapes.cells) for escapes in certificate.proof.escapes)
    cover = "one escape covers" if count == 1 else f"{count:,} escapes cover"
    print(f"The proof holds: {cover} every state whose value is 0 or more.")
    if (held := certificate.filter_set) and held.steps.any():
        print(
            f"So does the filter's set: {np.count_nonzero(held.steps):,} escapes, at a period of "
            f"{held.timing.period:g} s with estimates up to {held.timing.max_age:g} s old."
        )
    if args.recordings:
        print("Its velocity bounds follow from the recordings and the declared bounds.")
    else:
        print("Its velocity bounds were taken as stored. Give the recordings to check them too.")
    warnings = assumptions_of_functions(certificate.problem, certificate.proof)
    for warning in warnings + ([ESTIMATED] if certificate.problem.bounds.estimated else []):
        print(warning)
    return 0
