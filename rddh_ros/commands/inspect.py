"""`rddh inspect`."""

import argparse
import json
import textwrap
from dataclasses import asdict, replace
from typing import Any

from rddh_ros.commands.options import add_recordings
from rddh_ros.errors import InputError, suggest
from rddh_ros.recordings.bags.message_types import load_definitions
from rddh_ros.recordings.bags.messages import absolute
from rddh_ros.recordings.sources import find_sources
from rddh_ros.recordings.survey import Survey, TopicFacts, survey
from rddh_ros.support.progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recordings(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, with every field")
    parser.add_argument(
        "--topic", action="append", default=[], help="show only this topic (repeatable)"
    )


def run(args: argparse.Namespace) -> int:
    definitions = load_definitions(args.msg_path)
    sources = [source for path in args.recordings for source in find_sources(path)]
    surveys = []
    with progress_bar("reading", len(sources), "recording") as bar:
        for source in sources:
            surveys.append(survey(source, definitions))
            bar.update()
    surveys = _only(surveys, [absolute(topic) for topic in args.topic]) if args.topic else surveys
    if args.json:
        print(
            json.dumps(
                {"topics": _merged(surveys), "recordings": [asdict(s) for s in surveys]}, indent=1
            )
        )
    else:
        print("\n\n".join(map(_describe, surveys)))
    return 0


def _only(surveys: list[Survey], names: list[str]) -> list[Survey]:
    known = sorted({topic.name for each in surveys for topic in each.topics})
    for name in names:
        if name not in known:
            raise InputError(f"{surveys[0].name}: no topic {name}. {suggest(name, known)}")
    return [
        replace(s, topics=[topic for topic in s.topics if topic.name in names]) for s in surveys
    ]


def _merged(surveys: list[Survey]) -> list[dict[str, Any]]:
    """Describe each topic as its fullest recording does, with the count over all of them."""
    by_name: dict[str, list[TopicFacts]] = {}
    for topic in (topic for each in surveys for topic in each.topics):
        by_name.setdefault(topic.name, []).append(topic)
    return [
        asdict(max(group, key=lambda topic: topic.count)) | {"count": sum(t.count for t in group)}
        for group in by_name.values()
    ]


def _describe(found: Survey) -> str:
    lines = [f"{found.name}: {found.count:,} messages in {found.seconds:.1f} s"]
    lines += [f"  ! {note}" for note in found.notes]
    for topic in found.topics:
        rate = f" at {topic.rate:.3g} Hz" if topic.rate else ""
        lines += ["", f"{topic.name}  {topic.type}  {topic.count:,}{rate}"]
        varying = [field for field in topic.fields if field.min != field.max]
        width = max((len(field.name) for field in varying), default=0)
        lines += [f"    {f.name:<{width}}  {f.min:.4g} to {f.max:.4g}" for f in varying]
        constant = [field.name for field in topic.fields if field.min == field.max]
        if constant:
            lines.append(
                textwrap.fill(
                    ", ".join(constant),
                    100,
                    initial_indent="    constant: ",
                    subsequent_indent=" " * 14,
                )
            )
        lines += [f"  ! {oddity}" for oddity in topic.oddities]
    return "\n".join(lines + _tree(found))


def _tree(found: Survey) -> list[str]:
    """Return each link of tf under its parent, with what moves in it."""
    links = [
        (link, topic.name.endswith("_static")) for topic in found.topics for link in topic.links
    ]
    children, lines = {link.child for link, _ in links}, []
    left = dict(enumerate(links))

    def descend(frame: str, depth: int) -> None:
        for k in [k for k, (link, _) in left.items() if link.parent == frame]:
            if k not in left:
                continue
            link, static = left.pop(k)
            moving = [
                f"{name} {a:.4g} to {b:.4g}" for name, (a, b) in link.ranges.items() if a != b
            ]
            fixed = [f"{name} {a:.4g}" for name, (a, b) in link.ranges.items() if a == b != 0]
            rate = "static" if static else f"{link.count:,} at {link.rate or 0:.3g} Hz"
            ahead = (
                f", stamped {link.lead:.2g} s ahead"
                if not static and 0.05 < link.lead < 1e5
                else ""
            )
            values = "".join(f"  {text}" for text in moving + fixed)
            lines.append(f"{'  ' * depth}{link.parent} -> {link.child}  ({rate}{ahead}){values}")
            descend(link.child, depth + 1)

    for link, _ in sorted(links, key=lambda pair: pair[0].parent in children):  # the roots first
        descend(link.parent, 2)
    return (
        [
            "",
            "The tf tree. Read a pose as tf: [parent, child], or --state x=tf:PARENT:CHILD:x",
            *lines,
        ]
        if lines
        else []
    )
