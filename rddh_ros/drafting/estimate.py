"""Drafts a problem: fit the rates, bound what is left, check that on held-out data, and try it."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from rddh_ros.bounds.gather import audited_evidence
from rddh_ros.bounds.jumps import round_up
from rddh_ros.bounds.steps import Steps
from rddh_ros.diagnosis.trials import affordable
from rddh_ros.drafting import findings, signals
from rddh_ros.drafting.angles import GOES_ROUND, declared_turns, fitted_turns
from rddh_ros.drafting.contest import best_blends, usual_blends
from rddh_ros.drafting.curves import with_curves
from rddh_ros.drafting.document import Wishes, complete
from rddh_ros.drafting.drive_search import DriveSearch
from rddh_ros.drafting.fit import FittedRate, Windows, fit_rates
from rddh_ros.drafting.held_out import Check, cross_check
from rddh_ros.drafting.live import Live, on_open_floor, why_no_stop, with_scans
from rddh_ros.drafting.model import Model, Observed
from rddh_ros.drafting.reading import Reader, Reading, make_periodic, non_finite_notes, outline_of
from rddh_ros.drafting.regressors import Group, Signals, general_groups, vehicle_groups
from rddh_ros.drafting.remainder import Split
from rddh_ros.drafting.response import Response, signals_of
from rddh_ros.drafting.response_search import ResponseSearch
from rddh_ros.drafting.scanners import draft_scan
from rddh_ros.drafting.site import Site
from rddh_ros.drafting.speeds import Speeds, state_name, with_speeds
from rddh_ros.drafting.splitting import Splitter
from rddh_ros.drafting.verdict import verdict
from rddh_ros.errors import ContradictionError, InputError, suggest
from rddh_ros.problem import Problem, load_problem
from rddh_ros.recordings import Recording, RecordingsLike
from rddh_ros.recordings.fleet.agreement import check_map_frames, common_frames, disputed_links
from rddh_ros.recordings.fleet.reading import as_list
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import PathLike

_LEAST_DITHER = 0.01  # of an input's variance, that the states do not explain
_WIDENINGS = 8
_SEARCHED_STEPS = 20_000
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
    outline, reader = (
        outline_of(states, inputs, time),
        Reader(as_list(recordings), msg_paths, rename_frames, cache),
    )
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

    drafter = _Drafter(outline, reader, names, vehicle)
    lines = disputed_links(found) + ([] if vehicle else drafter.drop_inputs_without_dither())
    drafter.find_angles([*angles, *names[2:3] * vehicle])
    drafter.find_responses()
    speeds, reading = drafter.find_speeds(live.speeds if live and vehicle else {})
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
        document = complete(outline, model, splits, wishes, untried=not speeds)
        document = speeds.added(document, steps, check, wider) if speeds else document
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


def _audited(
    write: Callable[[float], dict[str, Any]], recordings: list[Recording]
) -> tuple[dict[str, Any], str]:
    """Return a draft that passes the audit of `certify`; or else one that fails, and why.

    A spike that was left out of the fit may be too small for `certify` to cut it out.
    """
    for count in range(_WIDENINGS):
        document = write(1.3**count)
        try:
            audited_evidence(affordable(load_problem(document, "the draft")), recordings)
        except ContradictionError as error:
            refutation = str(error)
        else:
            return document, ""
    return document, refutation


class _Drafter:
    """Fills an outline in, and reads again whenever that changes what would be read."""

    def __init__(
        self, outline: dict[str, Any], reader: Reader, names: list[str], vehicle: bool
    ) -> None:
        self._outline, self._reader, self._names, self._vehicle = outline, reader, names, vehicle
        self._n, self._responses = len(outline["states"]), [Response()] * len(outline["inputs"])
        self._turns: Array = np.zeros(self._n)
        self._read()
        for name, values in zip(names, self.reading.steps.mean.T, strict=True):
            if np.ptp(values) < 1e-12 and not (vehicle and name == "speed" and values.any()):
                source = self.reading.recordings[0].name
                raise InputError(f"{source}: {name} never changes. Choose another field.")

    def _read(self) -> None:
        self.reading: Reading = self._reader.read(self._outline)
        steps = self.reading.steps
        self._noise = self._noise_in(steps, np.zeros(steps.states.shape))

    def _noise_in(self, steps: Steps, rates: Array) -> Array:
        spans = np.minimum(np.ptp(steps.states, axis=0), np.where(self._turns, self._turns, np.inf))
        return round_up(
            np.maximum(signals.NOISE_HEADROOM * signals.scatter(steps, rates), 1e-4 * spans)
        )

    @property
    def _periodic(self) -> Array:
        return np.array([state.get("periodic", False) for state in self._outline["states"]])

    def _signals(self, steps: Steps) -> Signals:
        return signals_of(steps, self._names, self._turns, self._responses, with_lag=True)

    def _groups(self, steps: Steps) -> list[Group]:
        if self._vehicle:
            return vehicle_groups({name: k for k, name in enumerate(self._names)})
        return general_groups(self._signals(steps), self._periodic)

    def _windows(self, steps: Steps, usable: Array) -> list[Windows]:
        """Return each group's windows, over the steps that (N, n) `usable` marks for its states."""
        return [
            Windows.of(steps, group.states, self._noise, np.min(usable[:, group.states], axis=1))
            for group in self._groups(steps)
        ]

    def _free(self, steps: Steps) -> Array:
        """Return (N, n) the steps in which no limit can have held a state back."""
        return (
            ~signals.rests_at_zero(steps, self._noise)
            | (self._turns > 0)
            | (self._vehicle or self._n == 1)
        )

    def drop_inputs_without_dither(self) -> list[str]:
        """Draft a closed loop, if an input follows from the states. Its sign could be either."""
        steps, names = self.reading.steps, self._names[self._n :]
        following = list(compress(names, findings.own_variation(steps) < _LEAST_DITHER))
        if not following:
            return []
        self._outline["inputs"], self._responses = [], []
        del self._names[self._n :]
        self._read()
        return [
            f"{following[0]} follows the states so closely that their effects cannot be told "
            "apart, not even by sign. So this draft has no inputs: it can monitor the loop as it "
            f"was recorded, but cannot filter. For that, record {following[0]} with dither, or "
            "with steps that the robot takes a moment to follow."
        ]

    def find_angles(self, declared: list[str]) -> None:
        states = self._outline["states"]
        wrapping = signals.wrapping_turns(
            [run for each in self.reading.recordings for run in each.trajectories]
        )
        self._turns = np.where(wrapping > 0, wrapping, declared_turns(states, declared))
        self._make_periodic((wrapping > 0) | np.isin(self._names[: self._n], declared))
        if not self._vehicle:
            steps, unitless = self.reading.steps, np.array([not s.get("unit") for s in states])
            windows = self._windows(steps, self._free(steps))
            self._turns = fitted_turns(self._signals(steps), windows, self._periodic, unitless)
            # An angle whose own size matters, as on a spring, does not repeat after a turn.
            wide = np.ptp(steps.states, axis=0) > GOES_ROUND * np.where(
                self._turns, self._turns, np.inf
            )
            as_it_is, wrapped = (
                fit_rates(
                    general_groups(self._signals(steps), periodic), windows, self._signals(steps)
                )
                for periodic in (self._periodic, self._periodic | wide)
            )
            pairs = zip(as_it_is, wrapped, strict=True)
            self._make_periodic(wide & all(b.unexplained < 2 * a.unexplained for a, b in pairs))

    def _make_periodic(self, which: Array) -> None:
        for c in np.flatnonzero(which):
            make_periodic(self._outline["states"][c], self._turns[c])
        if which.any():
            self._read()

    def find_responses(self) -> None:
        if self._outline["inputs"]:
            self._undelayed = self.reading, "timeout" not in self._outline["inputs"][0]
            self._respond(self._search(ResponseSearch))

    def find_speeds(self, recorded: dict[str, dict[str, Any]]) -> tuple[Speeds | None, Reading]:
        """Make states of a vehicle's speeds, if all are `recorded` and a lag shows in the data.

        Returns:
            Those speeds, or None; and the reading of all the states that the draft then has.
        """
        roles, before = self._names[self._n :], self._responses
        states = [recorded.get(state_name(role), {}) for role in roles]
        varying = np.ptp(self.reading.steps.inputs, axis=0).all()
        if not (roles[:1] == ["speed"] and varying and all(states)):
            return None, self.reading
        if responses := self._search(DriveSearch):
            self._respond(responses)
            reading = self._reader.read(with_speeds(self._outline, states))
            if speeds := Speeds.fitted(self.fit(self.reading.steps), states, reading.steps):
                return speeds, reading
            self._respond(before)
        return None, self.reading

    def _search(self, kind: type[ResponseSearch]) -> list[Response]:
        commands, (reading, find_timeouts) = self._outline["inputs"], self._undelayed
        first = np.arange(len(reading.steps)) < _SEARCHED_STEPS
        steps = reading.steps.keep(first)
        search = kind(
            steps,
            reading.ages[first],
            self._signals(steps),
            self._groups(steps),
            self._windows(steps, self._free(steps)),
        )
        topics = [command.get("topic") for command in commands]
        together = [
            [k for k, own in enumerate(topics) if own == topic] for topic in dict.fromkeys(topics)
        ]
        search.responses = list(self._responses)
        return search.run(together, find_timeouts)

    def _respond(self, responses: list[Response]) -> None:
        self._responses = responses
        for command, response in zip(self._outline["inputs"], responses, strict=True):
            command["delay"] = response.delay
            if self._undelayed[1]:
                command.pop("timeout", None)
            command |= {"timeout": response.timeout} if response.timeout else {}
        self._read()

    def fit_on_speeds(self, speeds: Speeds, steps: Steps) -> Model:
        """Fit the rates of the pose alone, on steps that have the speeds as states too."""
        pose = copy.copy(self)
        pose._names = [state_name(name) for name in self._names]
        pose._responses = [Response(each.delay) for each in self._responses]
        return pose.fit(speeds.as_commands(steps))

    def fit(self, steps: Steps, like: Model | None = None) -> Model:
        """Fit the rates on some steps, with curves for the same states as in another model."""
        groups, free, known = self._groups(steps), self._free(steps), self._signals(steps)
        windows = self._windows(steps, free)
        rates = fit_rates(groups, windows, known)
        at_limit = ~free & _held_back(steps, rates, known, ~free)
        if (at_limit != ~free).any():
            windows = self._windows(steps, ~at_limit)
            rates = fit_rates(groups, windows, known)
        for c in range(0 if self._vehicle else self._n):
            if like is None or like.rates[c].curves:
                rates[c] = with_curves(rates[c], c, windows[c], known)
        fitted = np.column_stack([rate.values(known) for rate in rates])
        noise = np.minimum(self._noise, self._noise_in(steps, fitted))  # a bend is no noise
        observed = Observed(steps, self._names, self._turns, self._responses, noise, at_limit)
        return Model(observed, groups, rates)


def _held_back(steps: Steps, rates: list[FittedRate], known: Signals, at_zero: Array) -> Array:
    """Return (n,) the speeds that stay at zero while their rate would carry them below it."""
    fitted = np.column_stack([rate.values(known) for rate in rates])
    pressed = at_zero & (fitted < -0.1 * np.abs(fitted).max(axis=0)) & (steps.duration > 0)[:, None]
    moved = (np.diff(steps.states, axis=0, append=0) * pressed).sum(axis=0)
    expected = (fitted * steps.duration[:, None] * pressed).sum(axis=0)
    drivers = {
        f.signal for c, r in enumerate(rates) for _, t in r.terms for f in t if f.signal != c
    }
    is_speed = np.isin(np.arange(len(rates)), list(drivers))
    return is_speed & (pressed.mean(axis=0) > 0.01) & (moved > 0.5 * expected)
