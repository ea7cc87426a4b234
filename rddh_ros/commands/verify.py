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
    proofs = [(own.problem, own.proof) for _, own in certificate.parts if own.proof]
    count = sum(len(escapes.cells) for _, proof in proofs for escapes in proof.escapes)
    cover = "one escape covers" if count == 1 else f"{count:,} escapes cover"
    print(f"The proof holds: {cover} every state whose value is 0 or more.")
    sets = [own.filter_set for _, own in certificate.parts if own.filter_set]
    if cells := sum(np.count_nonzero(each.steps) for each in sets):
        timing = min((each.timing for each in sets), key=lambda timing: timing.max_age)
        print(
            f"So does the filter's set: {cells:,} escapes, at a period of "
            f"{timing.period:g} s with estimates up to {timing.max_age:g} s old."
        )
    if args.recordings:
        print("Its velocity bounds follow from the recordings and the declared bounds.")
    else:
        print("Its velocity bounds were taken as stored. Give the recordings to check them too.")
    warnings = [text for each in proofs for text in assumptions_of_functions(*each)]
    for warning in warnings + ([ESTIMATED] if certificate.problem.bounds.estimated else []):
        print(warning)
    return 0
