"""`rddh replay`."""

import argparse
import json
import textwrap

from rddh_ros.certificate import Certificate
from rddh_ros.commands.options import add_period, add_recordings
from rddh_ros.files import refuse_overwrite, write_text
from rddh_ros.replay import replay
from rddh_ros.report import replays
from rddh_ros.report.replay_bag import write_replay_bag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE")
    add_recordings(parser)
    add_period(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.add_argument("--csv", metavar="FILE", help="write a row per sample")
    parser.add_argument("--bag", metavar="FOLDER", help="write the monitor's topics to a new bag")
    parser.add_argument(
        "--fail-on-override", action="store_true", help="exit 1 if the filter would have stepped in"
    )


def run(args: argparse.Namespace) -> int:
    if args.csv:
        refuse_overwrite(args.csv, [args.certificate, *args.recordings])
    certificate = Certificate.load(args.certificate)
    results = replay(
        certificate, args.recordings, period=args.period, msg_paths=args.msg_path, progress=True
    )
    counts = {
        "left the safe set": sum(not each.stayed_safe for each in results),
        "broke the bounds": sum(not each.obeys_bounds for each in results),
        "needed the filter": sum(bool(each.intervenes.any()) for each in results)
        * args.fail_on_override,
    }
    failures = [f"{count} {what}" for what, count in counts.items() if count]
    if args.bag:
        write_replay_bag(args.bag, certificate, results)
    if args.csv:
        write_text(args.csv, replays.to_csv(certificate, results))

    warnings = replays.caveats(certificate)
    if args.json:
        found = [replays.facts(each) for each in results]
        print(
            json.dumps(
                {"passed": not failures, "warnings": warnings, "recordings": found}, indent=1
            )
        )
    else:
        for each in results:
            print(each.recording.name)
            for label, text in replays.describe(each):
                print(
                    textwrap.fill(
                        text, 100, initial_indent=f"  {label:<14}", subsequent_indent=" " * 16
                    )
                )
        for warning in warnings:
            print(f"Warning: {warning}")
        verdict = ", ".join(failures) or "all stayed in the safe set and obeyed the bounds"
        print(f"{'FAIL' if failures else 'PASS'}: of {len(results)} recording(s), {verdict}.")
    return int(bool(failures))
