"""The filters of several independent parts, with the interface that one of them has."""

from collections.abc import Sequence

import numpy as np

from rddh_ros.problem import Problem
from rddh_ros.problem.beams import Beams
from rddh_ros.problem.parts import Part
from rddh_ros.runtime.command_log import CommandLog
from rddh_ros.runtime.decision import Decision
from rddh_ros.runtime.live_audit import LiveAudit
from rddh_ros.runtime.part_filter import PartFilter
from rddh_ros.support.arrays import Array, is_finite


class JointFilter:
    """Each part decides on its own inputs. A step is proved if it is proved in every part."""

    def __init__(self, problem: Problem, parts: Sequence[tuple[Part, PartFilter]]) -> None:
        self._parts, self._sizes = parts, (len(problem.states), len(problem.inputs))
        self.audit = JointAudit([(part.states, own.audit) for part, own in parts])
        self.log = JointLog([(part.inputs, own.log) for part, own in parts])

    def step(
        self,
        state: Array,
        wanted: Array,
        age: float | Array,
        now: float | None,
        doubt: float,
        record: bool,
        pass_fallback: bool,
    ) -> Decision:
        """Step every part, and join the decisions. One NaN makes a vector unusable in all parts."""
        state, wanted = (x if is_finite(x) else x + np.nan for x in (state, wanted))
        pass_fallback = pass_fallback and all(
            (wanted[part.inputs] == own.fallback).all() for part, own in self._parts
        )

        def decide(part: Part, own: PartFilter) -> Decision:
            signals = state[part.states], wanted[part.inputs], self._of_part(age, part)
            return own.step(*signals, now, doubt, record, pass_fallback)

        decisions = [decide(*each) for each in self._parts]
        if any(own.has_jumped for _, own in self._parts):  # a new run starts in every part
            for k, (part, own) in enumerate(self._parts):
                if not own.has_jumped:
                    own.restart()
                    decisions[k] = decide(part, own)
        return self._joined(decisions)

    def _joined(self, decisions: list[Decision]) -> Decision:
        command, safe_control = np.empty((2, self._sizes[1]))
        for (part, _), each in zip(self._parts, decisions, strict=True):
            command[part.inputs], safe_control[part.inputs] = each.command, each.safe_control
        overridden = [each for each in decisions if each.overridden]
        why_overridden = self._reasons([each.why_overridden for each in decisions])
        why_unproved = self._reasons([each.why_unproved for each in decisions])
        return Decision(
            command=command,
            value=min(each.value for each in decisions),
            safe_control=safe_control,
            overridden=bool(overridden),
            reason="; ".join(dict.fromkeys(filter(None, (why_overridden, why_unproved)))),
            clamped=bool(overridden) and all(each.clamped for each in overridden),
            fault=any(each.fault for each in decisions),
            proved=all(each.proved for each in decisions),
            why_overridden=why_overridden,
            why_unproved=why_unproved,
        )

    def _reasons(self, reasons: list[str]) -> str:
        """Give each reason once, with the first state of each part that has it, unless all do."""
        if len(set(reasons)) == 1:
            return reasons[0]
        names: dict[str, list[str]] = {}
        for (part, _), reason in zip(self._parts, reasons, strict=True):
            names.setdefault(reason, []).append(part.problem.states[0].name)
        return "; ".join(f"{why} ({', '.join(who)})" for why, who in names.items() if why)

    def add_beams(
        self, beams: Beams, box: Array, measured: float, time: float, source: int
    ) -> None:
        """Hand a scan to the part that has the robot's pose."""
        for part, own in self._parts:
            if own.scans:
                own.add_beams(beams, box[:, part.states].copy(), measured, time, source)

    def box_round(self, state: Array, lags: Array | float) -> Array:
        """Return the (2, n) box that holds the true state, `lags` seconds after each reading."""
        box = np.empty((2, self._sizes[0]))
        for part, own in self._parts:
            box[:, part.states] = own.box_round(state[part.states], self._of_part(lags, part))
        return box

    def _of_part(self, seconds: float | Array, part: Part) -> float | Array:
        if isinstance(seconds, float | int):
            return seconds
        return np.broadcast_to(seconds, self._sizes[0])[part.states]


class JointLog:
    """Splits each command by the parts' inputs, and adds the pieces to each part's `CommandLog`."""

    def __init__(self, logs: Sequence[tuple[list[int], CommandLog]]) -> None:
        self._logs = logs

    def add(self, time: float, command: Array | None, may_rest: bool = False) -> None:
        for inputs, log in self._logs:
            log.add(time, None if command is None else command[..., inputs], may_rest)


class JointAudit:
    """Splits each measurement among the parts' `LiveAudit`s, and reports their latest mismatch."""

    def __init__(self, audits: Sequence[tuple[list[int], LiveAudit]]) -> None:
        self._audits = audits

    @property
    def _latest(self) -> tuple[list[int], LiveAudit]:
        """The part that last broke its bounds."""
        return max(self._audits, key=lambda each: each[1].mismatch_time)

    @property
    def mismatch(self) -> str:
        return self._latest[1].mismatch

    @mismatch.setter
    def mismatch(self, text: str) -> None:
        self._latest[1].mismatch = text

    @property
    def mismatch_time(self) -> float:
        return self._latest[1].mismatch_time

    @property
    def latest_miss(self) -> tuple[int, float]:
        states, audit = self._latest
        return states[audit.latest_miss[0]], audit.latest_miss[1]

    def reset(self) -> None:
        for _, audit in self._audits:
            audit.reset()

    def restart(self) -> None:
        for _, audit in self._audits:
            audit.restart()

    def measure(self, time: float, box: Array) -> None:
        for states, audit in self._audits:
            audit.measure(time, box[:, states].copy())

    def check(self, now: float, early: float, late: float) -> None:
        for _, audit in self._audits:
            audit.check(now, early, late)
