"""A vehicle's speeds as states, each of which follows its command through a drive.

The fitted drives are run on the recorded commands. The *modelled* speeds that result obey their
bounds exactly. So their distance from the readings is the speeds' play, and the pose is fitted
and bounded as if they were its commands, which leaves it no lag to cover.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rddh_ros.bounds.data.steps import Steps
from rddh_ros.drafting import signals
from rddh_ros.drafting.document import input_ranges, number, outward
from rddh_ros.drafting.drive import DriveModel
from rddh_ros.drafting.fit import sum_text
from rddh_ros.drafting.held_out import Check
from rddh_ros.drafting.model import POOR_FIT, Model
from rddh_ros.drafting.reading import outline_of
from rddh_ros.drafting.splitting import HEADROOM
from rddh_ros.drafting.untried import depths_of, for_faster_wheels
from rddh_ros.problem import Problem
from rddh_ros.support.arrays import Array

POSE = 3  # states, which come first
_LEAST_SLIP = 0.15  # of a drive's rate, for another load or battery
_SLACKS = (0.1, 0.2, 0.3)
_WORTH_SLACK = 0.5  # more slack must cut the squared errors of the pose to this share
_LEAST_OFFSET = 0.03  # of a speed's highest reading
_ROOM = 0.3  # of the span that the commands reach, beyond it to each end of the range
_POINTS = 21


def state_name(role: str) -> str:
    """Return the name of the speed that the command of some role drives."""
    return "turn" if role == "steering" else role


def command_name(role: str) -> str:
    """Return the name of a command, beside the state that it drives."""
    return role if role == "steering" else f"{role}_command"


def with_speeds(outline: dict[str, Any], states: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the outline of a pose with some speeds as further states, to read with."""
    inputs = [each | {"name": command_name(each["name"])} for each in outline["inputs"]]
    more = outline_of(states, [], "auto")["states"]
    return outline | {"states": outline["states"] + more, "inputs": inputs}


class _Modelled(NamedTuple):
    """One speed over N steps: (N,) its target, its value at each sample, and its mean."""

    targets: Array
    values: Array
    means: Array


@dataclass(frozen=True, eq=False)
class Speeds:
    """The drives of a vehicle's m commands.

    Steps that are passed to it have the pose and then the m speeds as their states.

    Attributes:
        commanded: the model of the pose alone, whose responses have drives.
        states: the speeds' entries, with only their sources.
        gains: each speed's steady value for a command of 1; for steering, at a speed of 1.
        slacks: the share by which each drive's rate has varied.
    """

    commanded: Model
    states: list[dict[str, Any]]
    gains: tuple[float, ...]
    slacks: tuple[float, ...]

    @classmethod
    def fitted(
        cls, commanded: Model, states: list[dict[str, Any]], steps: Steps
    ) -> "Speeds | None":
        """Fit the gains. Return None if a reading does not follow its drive."""
        found = cls(commanded, states, (1.0,) * len(states), (0.0,) * len(states))
        for k, readings in enumerate(steps.states.T[POSE:]):
            values = found._modelled(steps)[k].values
            gain = float(f"{values @ readings / (values @ values or 1):.3g}")
            if not gain or np.mean((readings - gain * values) ** 2) > POOR_FIT * np.var(readings):
                return None
            found = replace(found, gains=(*found.gains[:k], gain, *found.gains[k + 1 :]))
        return found

    def loosened(self, misfit: Callable[["Speeds"], float]) -> "Speeds":
        """Give each drive more slack, for as long as that clearly lowers the pose's `misfit`."""
        best, least = self, misfit(self)
        for k in range(len(self.slacks)):
            for slack in _SLACKS:
                tried = replace(best, slacks=(*best.slacks[:k], slack, *best.slacks[k + 1 :]))
                if (found := misfit(tried)) < _WORTH_SLACK * least:
                    best, least = tried, found
        return best

    @property
    def names(self) -> list[str]:
        return [state["name"] for state in self.states]

    @property
    def _roles(self) -> list[str]:
        return self.commanded.observed.names[POSE:]

    def _drive(self, k: int) -> DriveModel:
        drive = self.commanded.observed.responses[k].drive
        assert drive is not None
        if self.gains[k] < 0 and drive.by_sign:
            drive = replace(drive, speeding=drive.braking, braking=drive.speeding)
        return replace(drive.scaled(abs(self.gains[k])), slack=self.slacks[k])

    def _modelled(self, steps: Steps) -> list[_Modelled]:
        """Run the drives. A car's first command is its speed."""
        commands, h = _with_pose_only(steps), steps.duration
        found: list[_Modelled] = []
        for k, response in enumerate(self.commanded.observed.responses):
            targets = self.gains[k] * response.shaped(
                commands, POSE + k, self.commanded.observed.names
            )
            if self._roles[k] == "steering":
                targets *= found[0].means + self._drive(k).lag * _rates(found[0].values, h)
            readings = steps.states[:, POSE + k]
            starts = np.where(np.roll(h, 1) == 0, readings, np.nan)
            found.append(_Modelled(targets, *self._drive(k).follow(targets, h, starts, readings)))
        return found

    def _rate_text(self, k: int) -> str:
        """A car turns at its speed times its steering. As that product changes with both, the
        turn's target looks one lag ahead along the speed.
        """
        role, drive = self._roles[k], self._drive(k)
        target = _of_commands(self.commanded.observed.responses[k].text(role))
        if role == "steering":
            target += f" * (speed + {drive.lag:g} * {self._rate_text(0)})"
        return drive.text(state_name(role), sum_text([(self.gains[k], target)]))

    def as_commands(self, steps: Steps) -> Steps:
        """Return steps of the pose alone, with the modelled speeds in the place of the commands."""
        means = np.column_stack([each.means for each in self._modelled(steps)])
        pose = slice(POSE)
        low, high, mean = (
            np.hstack([part[:, pose], means]) for part in (steps.low, steps.high, steps.mean)
        )
        return replace(_with_pose_only(steps), inputs=means, low=low, high=high, mean=mean)

    def added(
        self, document: dict[str, Any], steps: Steps, check: Check, wider: float
    ) -> dict[str, Any]:
        """Return a draft of the pose with the speeds as states, and with the true commands.

        The speeds' offsets allow for the breaches of a `check`, and are then multiplied by `wider`.
        """
        ranges = input_ranges(steps, with_stop=True)
        known = dict(document["known"])
        inputs = [
            command | {"name": command_name(role), "range": ends}
            for command, role, ends in zip(document["inputs"], self._roles, ranges, strict=True)
        ]
        states = list(document["states"])
        h = steps.duration
        modelled = self._modelled(steps)
        rates = np.column_stack([_rates(each.values, h) for each in modelled])
        scatter = signals.scatter(replace(steps, states=steps.states[:, POSE:]), rates)
        for k, (state, speed) in enumerate(zip(self.states, modelled, strict=True)):
            readings = steps.states[:, POSE + k]
            # A command's time is known no better than to half a sample.
            doubt = np.abs(rates[:, k]).max() * np.median(h[h > 0]) / 2
            offset = HEADROOM * np.abs(readings - speed.values).max() + doubt
            offset = max(offset, _LEAST_OFFSET * np.abs(readings).max())
            offset = wider * check.wider(POSE + k, offset)
            noise = min(signals.NOISE_HEADROOM * scatter[k], offset / HEADROOM)
            reach = np.hstack([readings, speed.targets, self._steady_ends(k, ranges)])
            state = state | {
                "range": outward(reach, _ROOM * np.ptp(reach) + 3 * offset),
                "points": _POINTS,
                "noise": number(noise),
                "play": number(offset - noise),
            }
            states.append(state)
            within = self._within_text(k, ranges, speed.values, rates[:, k])
            known[state["name"]] = {"rate": self._rate_text(k), "within": within}
        return document | {"states": states, "inputs": inputs, "known": known}

    def _steady_ends(self, k: int, ranges: list[list[float]]) -> Array:
        """Return the steady speeds at the ends of the commands' ranges, were nothing saturated."""
        by = self._steady_ends(0, ranges) if self._roles[k] == "steering" else [1.0]
        return self.gains[k] * np.outer(ranges[k], by).ravel()

    def _within_text(self, k: int, ranges: list[list[float]], values: Array, rates: Array) -> str:
        """Allow for another load, for harder steps than were recorded, and for untried commands."""
        drive, size = self._drive(k), f"abs({self._rate_text(k)})"
        terms = [(_slip(drive), size)]
        if shown := _shown_rate(drive, values, rates):
            terms.append((1 - _slip(drive), f"max({size} - {shown:.3g}, 0)"))
        gain, steers = abs(self.gains[k]), self._roles[k] == "steering"
        untried = [
            (gain, f"{text} * abs(speed)") if steers else (max(gain, 1 - gain), _of_commands(text))
            for signal, text in depths_of(self.commanded, ranges)
            if signal == POSE + k
        ]
        wheels = for_faster_wheels(self.commanded, 2 * k)
        untried += [(weight, _of_commands(text)) for weight, text in wheels]
        text = f"({sum_text(untried)}) / {drive.lag:g}"
        if drive.is_limited:  # that is enough to hold the speed short of its target
            text = f"min({text}, {max(drive.speeding, drive.braking):g})"
        return sum_text([*terms, (1.0, text)])

    def findings(self, problem: Problem, steps: Steps) -> list[str]:
        """Say how each speed follows its command."""
        lines = []
        for k, speed in enumerate(self._modelled(steps)):
            drive, state = self._drive(k), problem.states[POSE + k]
            unit = "rad/s" if state.name == "turn" else "m/s"
            line = (
                f"{state.name} is a state. It follows {command_name(self._roles[k])} with a "
                f"gain of {self.gains[k]:g} and a lag of {drive.lag:g} s"
            )
            if drive.is_limited:
                up, down = ("rising", "falling") if drive.by_sign else ("speeding up", "braking")
                line += (
                    f", {up} at up to {drive.speeding:g} and {down} at {drive.braking:g} {unit}²"
                )
            offset = state.noise + state.play
            line += f", within {_slip(drive):.0%} and an offset of {offset:.2g} {unit}."
            if shown := _shown_rate(drive, speed.values, _rates(speed.values, steps.duration)):
                line += (
                    f" The draft counts on no more than the {shown:.3g} {unit}² that were "
                    "recorded. For a shorter stop, record full stops from full speed."
                )
            lines.append(line)
        return lines


def _slip(drive: DriveModel) -> float:
    return max(HEADROOM * drive.slack, _LEAST_SLIP)


def _shown_rate(drive: DriveModel, values: Array, rates: Array) -> float:
    """Return the hardest rate that was recorded, where that fell short of the drive's limit.

    The true limit may lie just beyond it. If both limits were reached, return 0.
    """
    away = rates if drive.by_sign else rates * np.sign(values)
    pairs = (away.max(), drive.speeding), (-away.min(), drive.braking)
    return min((float(most) for most, limit in pairs if 0 < most < 0.99 * limit), default=0.0)


def _rates(values: Array, durations: Array) -> Array:
    return np.diff(values, append=0) / np.where(durations > 0, durations, np.inf)


def _of_commands(text: str) -> str:
    """Rename the roles in an expression, since their own names now belong to states."""
    return re.sub(r"\b(speed|lateral|turn)\b", lambda role: command_name(role[0]), text)


def _with_pose_only(steps: Steps) -> Steps:
    speeds = np.s_[POSE : steps.states.shape[1]]
    low, high, mean = (np.delete(part, speeds, 1) for part in (steps.low, steps.high, steps.mean))
    return replace(steps, states=steps.states[:, :POSE], low=low, high=high, mean=mean)
