"""`rddh replay`."""

import argparse
import json
import textwrap
from collections import Counter
from pathlib import Path

from rddh_ros.certificate import Certificate
from rddh_ros.commands.options import add_period, add_recordings, reading_options
from rddh_ros.errors import InputError
from rddh_ros.problem.regions import reference_state
from rddh_ros.replay import Gate, Replay, replay
from rddh_ros.report import replays
from rddh_ros.report.redraft import init_line
from rddh_ros.report.replay_bag import write_replay_bag
from rddh_ros.support.files import refuse_overwrite, write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE")
    add_recordings(parser)
    add_period(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.add_argument("--csv", metavar="FILE", help="write a row per sample")
    parser.add_argument("--bag", metavar="FOLDER", help="write the monitor's topics to a new bag")
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="draw the worst recording as a PNG, with its scans if it has any",
    )
    parser.add_argument(
        "--fail-on-override", action="store_true", help="exit 1 if the filter would have stepped in"
    )
    parser.add_argument(
        "--max-gap",
        type=float,
        default=Gate.max_gap,
        metavar="SECONDS",
        help="the longest stretch that may go unjudged (default: %(default)g)",
    )
    parser.add_argument(
        "--min-coverage",
        type=float,
        default=Gate.min_coverage,
        metavar="SHARE",
        help="the least share of each recording's time to be judged (default: %(default)g)",
    )
    parser.add_argument(
        "--allow-unread", action="store_true", help="tolerate skipped files and cut-off ones"
    )


def run(args: argparse.Namespace) -> int:
    if not (args.max_gap >= 0 and 0 <= args.min_coverage <= 1):
        raise InputError("give --max-gap 0 seconds or more, and --min-coverage from 0 to 1.")
    for output in filter(None, (args.csv, args.plot)):
        refuse_overwrite(output, [args.certificate, *args.recordings])
    gate = Gate(args.max_gap, args.min_coverage, args.allow_unread, args.fail_on_override)
    certificate = Certificate.load(args.certificate)
    results = replay(
        certificate, args.recordings, period=args.period, progress=True, **reading_options(args)
    )
    if args.bag:
        write_replay_bag(args.bag, certificate, results)
    if args.csv:
        write_text(args.csv, replays.to_csv(certificate, results))
    if args.plot:
        _plot(certificate, min(results, key=lambda each: each.value.min()), Path(args.plot))

    failures = Counter(failure for each in results for failure in each.failures(gate))
    warnings = replays.caveats(certificate, args.period)
    broken = [each.recording.name for each in results if not each.obeys_bounds]
    redraft = init_line(certificate, broken) if broken else None
    if args.json:
        found = [replays.facts(each) | {"failures": each.failures(gate)} for each in results]
        verdict = {"passed": not failures, "coverage": _coverage(results), "warnings": warnings}
        print(json.dumps(verdict | {"recordings": found, "redraft": redraft}, indent=1))
    else:
        _print_findings(results, warnings)
        if broken:
            print(f"To draft bounds that take this in: {redraft}")
        _print_verdict(results, failures, gate)
    return int(bool(failures))


def _plot(certificate: Certificate, result: Replay, path: Path) -> None:
    from rddh_ros.report import scans, style, timeline  # matplotlib is slow to import

    if certificate.problem.safety.scans:
        style.save(scans.slowdown_figure(certificate, result), path)
    else:
        style.save(
            timeline.timeline_figure(result, reference_state(certificate.problem).unit), path
        )


def _coverage(results: list[Replay]) -> float:
    recorded = sum(each.seconds_recorded for each in results)
    return sum(each.seconds_judged for each in results) / recorded if recorded else 0.0


def _print_findings(results: list[Replay], warnings: list[str]) -> None:
    for each in results:
        print(each.recording.name)
        for label, text in replays.describe(each):
            lines = textwrap.wrap(text, 84, break_long_words=False, break_on_hyphens=False)
            print(f"  {label:<14}" + f"\n{'':16}".join(lines))
    for warning in warnings:
        print(f"Warning: {warning}")


def _print_verdict(results: list[Replay], failures: Counter[str], gate: Gate) -> None:
    lenient = Gate(float("inf"), 0.0, True, gate.fail_on_override)
    if any(each.failures(gate) != each.failures(lenient) for each in results):
        print("--max-gap, --min-coverage and --allow-unread set how much may go unjudged.")
    outcome = ", ".join(f"{count} {failure}" for failure, count in failures.items())
    recorded = sum(each.seconds_recorded for each in results)
    unread = sum(len(each.recording.unread + each.recording.skipped) for each in results)
    print(
        f"{'FAIL' if failures else 'PASS'}: of {len(results)} recording(s), "
        f"{outcome or 'all stayed in the safe set and obeyed the bounds'}. "
        f"Coverage: {replays.percent(_coverage(results))} of the {recorded:,.1f} s read"
        + (f", and {unread} file(s) or parts unread." if unread else ".")
    )
