"""Drafts a problem: fit the rates, bound what is left, check that on held-out data, and try it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.bounds.gather import audited_evidence
from rddh_ros.diagnosis.trials import affordable
from rddh_ros.drafting import findings
from rddh_ros.drafting.contest import best_blends, usual_blends
from rddh_ros.drafting.document import Wishes, complete, with_points_by_part
from rddh_ros.drafting.drafter import Drafter
from rddh_ros.drafting.held_out import Check, cross_check
from rddh_ros.drafting.live import Live, on_open_floor, why_no_stop, with_pull, with_scans
from rddh_ros.drafting.model import Model
from rddh_ros.drafting.parts import Share, joined, recordings_of
from rddh_ros.drafting.reading import Reader, non_finite_notes, outline_of
from rddh_ros.drafting.remainder import Split
from rddh_ros.drafting.scanners import draft_scan
from rddh_ros.drafting.site import Site
from rddh_ros.drafting.splitting import Splitter
from rddh_ros.drafting.verdict import verdict
from rddh_ros.errors import ContradictionError, InputError, suggest
from rddh_ros.problem import Problem, load_problem
from rddh_ros.recordings import Recording, RecordingsLike
from rddh_ros.recordings.fleet.agreement import check_map_frames, common_frames, disputed_links
from rddh_ros.recordings.fleet.reading import as_list
from rddh_ros.recordings.parts import parts_with_recordings
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import PathLike
from rddh_ros.support.progress import progress_over

_WIDENINGS = 8
_STEADY = (
    "No command of speed varies, so the speed is taken to be steady and the robot cannot stop. "
    "If one was recorded, give it as --input speed=TOPIC:FIELD."
)


@dataclass(frozen=True)
class Draft:
    """A problem as a mapping, and what its reader should know."""

    document: dict[str, Any]
    recordings: list[Recording]
    findings: list[str]


def draft_problem(
    states: Sequence[dict[str, Any]],
    inputs: Sequence[dict[str, Any]],
    recordings: RecordingsLike,
    time: str = "auto",
    msg_paths: Sequence[PathLike] = (),
    rename_frames: Mapping[str, str] | None = None,
    cache: bool = True,
    *,
    angles: Sequence[str] = (),
    vehicle: bool = False,
    site: Site | None = None,
    live: Live | None = None,
    wishes: Wishes | None = None,
    trial: bool = True,
) -> Draft:
    """Complete states and inputs that have only a `name`, a `field` and perhaps a `topic`.

    Args:
        angles: the names of states that are angles, and go all the way round.
        vehicle: the states are x, y and the heading, and each input is named for its role: speed,
            lateral, turn or steering.
        site: a map for the first two states. It takes the place of their constraint.
        live: the scans, for states named x, y and heading.
        wishes: the constraint and the period, if the user has given them.
        trial: prove the draft as it stands, and say what that shows.

    `certify` explains the other arguments.

    Raises:
        InputError: the recordings cannot be read, are too short, or a signal never changes.
    """
    outline = outline_of(states, inputs, time)
    reader = Reader(as_list(recordings), msg_paths, rename_frames, cache)
    names = [signal["name"] for signal in outline["states"] + outline["inputs"]]
    for name in angles:
        if name not in names[: len(states)]:
            raise InputError(f"--angle: no state {name!r}. {suggest(name, names[: len(states)])}")
    found = reader.read(outline).recordings
    frames = common_frames(found, rename_frames)
    for signal in outline["states"] + outline["inputs"]:  # the first unit stated is the problem's
        units = (each.units[signal["name"]] for each in found if signal["name"] in each.units)
        if unit := next(units, None):
            signal.setdefault("unit", unit)

    wishes = wishes or Wishes()
    for name in set(wishes.constraint) - {*names[: len(states)], *(live.speeds if live else ())}:
        raise InputError(f"--constraint: no state {name!r}. {suggest(name, names[: len(states)])}")

    scans = []
    if live:
        x = reader.problem(outline).states[names.index("x")]
        scans = [
            draft_scan(t, live.size, x, as_list(recordings), rename_frames) for t in live.topics
        ]

    drafter = Drafter(outline, reader, names, vehicle)
    lines = disputed_links(found) + ([] if vehicle else drafter.drop_inputs_without_dither())
    drafter.find_angles([*angles, *names[2:3] * vehicle])
    may_split = (
        len(states) > 2 and len(outline["inputs"]) == len(inputs) and not (vehicle or site or live)
    )
    if may_split and len(shares := drafter.find_shares()) > 1:

        def draft_part(share: Share) -> Draft:
            own = [names[c] for c in share.states]
            return draft_problem(
                [states[c] for c in share.states],
                [inputs[j] for j in share.inputs],
                recordings_of(share, as_list(recordings)),
                *(time, msg_paths, rename_frames, cache),
                angles=[name for name in angles if name in own],
                wishes=replace(
                    wishes, constraint={k: v for k, v in wishes.constraint.items() if k in own}
                ),
                trial=trial,
            )

        drafts = [(share, draft_part(share)) for share in progress_over(shares, "drafting parts")]
        if all(len(own.document["inputs"]) == len(share.inputs) for share, own in drafts):
            return _joined_drafts(drafts, found, wishes)
    speeds, reading = drafter.find_responses(live.speeds if live and vehicle else {})
    for name in set(wishes.constraint) - {*names[: len(states)], *(speeds.names if speeds else ())}:
        raise InputError(
            f"--constraint: {name} is no state, since {found[0].name} shows no lag in it. Limit "
            "its command instead, by that input's `range` in the draft."
        )
    if reading.resets:
        outline["sampling"]["leave_out"] = reading.resets

    def fit(steps: Steps, like: Model | None = None) -> Model:
        return drafter.fit_on_speeds(speeds, steps) if speeds else drafter.fit(steps, like)

    def write(
        steps: Steps, model: Model, splits: list[Split], check: Check, wider: float
    ) -> dict[str, Any]:
        """Return the draft with offsets that allow for a check, and then are `wider` times that."""
        splits = [replace(each, offset=wider * each.offset) for each in check.widened(splits)]
        splits = with_pull(model, splits) if live else splits
        document = complete(outline, model, splits, wishes, untried=not speeds)
        document = (
            speeds.added(document, steps, check, wider) if speeds else with_points_by_part(document)
        )
        return on_open_floor(document, wishes) if live and not site else document

    model = fit(reading.steps)
    # With a scan, only a draft that can stop is of use, and there is no contest among those.
    blends = usual_blends(model) if live else best_blends(outline, model, wishes)

    def draft_from(rows: Array) -> Problem:
        part = fit(steps := reading.steps.keep(rows), like=model)
        return load_problem(write(steps, part, Splitter(part).splits(blends), Check(None, []), 1.0))

    check = cross_check(reading.steps, draft_from)
    splits = Splitter(model).splits(blends)
    document, refutation = _audited(
        partial(write, reading.steps, model, splits, check), reading.recordings
    )
    document["bounds"] |= {"checked": asdict(check.evidence)} if check.evidence else {}

    document = site.placed(document) if site else document
    document = with_scans(document, scans) if scans else document
    problem = load_problem(document, "the draft", [site.occupancy] if site else None)
    lines += non_finite_notes(reading.recordings)
    if site:
        lines += check_map_frames(problem, frames, rename_frames) + site.findings(reading.steps)
    lines += [note for each in found[:1] for note in each.notes if note.startswith("joined")]
    lines += findings.of_glitches(reading) + [_STEADY] * (vehicle and "speed" not in names)
    lines += findings.of_dynamics(problem, model, [each.name for each in found])
    lines += speeds.findings(problem, reading.steps) if speeds else []
    lines += findings.of_commands(problem, speeds.commanded if speeds else model)
    lines += [line for scan in scans for line in scan.findings]
    lines += findings.of_coverage(problem, reading.steps) + findings.of_check(problem, check)
    faults = [refutation, *(scan.lacking for scan in scans), why_no_stop(problem) if live else ""]
    if any(faults):
        lines += ["This draft is NOT usable yet.", *filter(None, faults)]
    elif trial:
        lines += verdict(
            problem, reading.recordings, bool(check.evidence and not check.evidence.breaches)
        )
    return Draft(document, reading.recordings, lines)


def _joined_drafts(
    drafts: list[tuple[Share, Draft]], recordings: list[Recording], wishes: Wishes
) -> Draft:
    """What all parts have to say is said once, and the rest under the name of its part."""
    document = joined([(share, draft.document) for share, draft in drafts])
    if wishes.constraint:
        document["safety"]["constraint"] = {k: list(v) for k, v in wishes.constraint.items()}
    common = [x for x in drafts[0][1].findings if all(x in own.findings for _, own in drafts)]
    lines = [f"The data show {len(drafts)} independent parts. Each is certified by itself."]
    for _, own in drafts:
        lines.append(f"Part {', '.join(state['name'] for state in own.document['states'])}:")
        lines += [f"  {line}" for line in own.findings if line not in common]
    return Draft(document, recordings, lines + [f"In every part: {line}" for line in common])


def _audited(
    write: Callable[[float], dict[str, Any]], recordings: list[Recording]
) -> tuple[dict[str, Any], str]:
    """Return a draft that passes the audit of `certify`; or else one that fails, and why.

    A spike that was left out of the fit may be too small for `certify` to cut it out.
    """
    for count in range(_WIDENINGS):
        document = write(1.3**count)
        parts = parts_with_recordings(load_problem(document, "the draft"), recordings)
        try:
            for part, own in parts:
                audited_evidence(affordable(part.problem), own)
        except ContradictionError as error:
            refutation = str(error)
        except InputError as error:  # the bounds are too wide already
            return document, f"It cannot be certified: {error}"
        else:
            return document, ""
    return document, refutation
