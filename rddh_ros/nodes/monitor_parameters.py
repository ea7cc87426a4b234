"""The monitor's parameters."""

import math
from dataclasses import dataclass

from rddh_ros.errors import InputError
from rddh_ros.nodes.channels import COMMAND_TYPES
from rddh_ros.nodes.shell import Shell
from rddh_ros.problem import Problem
from rddh_ros.recordings.fleet.agreement import parse_renames
from rddh_ros.runtime.filter import CORRECTIONS, default_correction
from rddh_ros.runtime.verdict import MODES, Settings


@dataclass(frozen=True)
class Parameters:
    """As they were at the start."""

    filtering: bool
    settings: Settings
    command_type: str
    state_time: str
    command_time: str
    rename_frames: dict[str, str]
    autostart: bool
    discovery_time: float
    fallback_fields: dict[str, float]
    marker_frame: str
    marker_states: list[str]


def declare_certificate(node: Shell) -> str:
    """Declare the certificate's file. It comes first, since it gives some of the defaults."""
    description = "The certificate file. After a change, call ~/load_certificate."
    return node.path("certificate", description, writable=True)


def declare_parameters(node: Shell, problem: Problem) -> Parameters:
    """Declare and check the others. Of them, only `filtering` can change later."""
    usual = Settings(period=problem.filter.period, jitter=problem.filter.jitter)
    corrections = sorted(CORRECTIONS, key=lambda each: each != default_correction(problem))
    fallback = node.items(
        "fallback", float, "The value of each input when nothing can be checked. Zeros by default."
    )
    settings = Settings(
        period=node.positive(
            "period", usual.period, "The longest time between two outputs, in seconds."
        ),
        state_timeout=node.positive(
            "state_timeout", usual.state_timeout, "A state older than this is stale, in seconds."
        ),
        command_timeout=node.positive(
            "command_timeout",
            usual.command_timeout,
            "A nominal command older than this is stale, in seconds.",
        ),
        future_tolerance=node.positive(
            "future_tolerance",
            usual.future_tolerance,
            "How far ahead a state's stamp may be, in seconds.",
            or_zero=True,
        ),
        hysteresis=node.positive(
            "hysteresis",
            usual.hysteresis,
            "The share added to the noise and the period until the filter lets go. 0 is off.",
            or_zero=True,
        ),
        fallback=None if fallback in ([], [0]) else tuple(fallback),
        stop_on_mismatch=node.setting(
            "stop_on_mismatch",
            False,
            "Once the robot breaks its bounds, send the fallback until ~/acknowledge.",
        ),
        idle_timeout=node.positive(
            "idle_timeout",
            usual.idle_timeout,
            "Seconds of fallback without a nominal command, after which it goes quiet. 0: never.",
            or_zero=True,
        ),
        max_age=node.positive(
            "max_age",
            usual.max_age,
            "The greatest age of a state for which commands are proved, in seconds. 0: chosen.",
            or_zero=True,
        ),
        jitter=node.positive(
            "jitter",
            usual.jitter,
            "How many seconds later than its declared delay a command may act.",
            or_zero=True,
        ),
        pass_fallback=node.setting(
            "pass_fallback", False, "Always pass a nominal stop, at the price of the guarantee."
        ),
        advisory=node.setting(
            "advisory", False, "Filter, unproved, at a timing that cannot be held."
        ),
        correction=node.choice(
            "correction", corrections, "slow only scales a command, so the robot keeps to its arc."
        ),
        mode=node.choice(
            "mode",
            MODES,
            "In observe and shadow the robot obeys the nominal commands; observe sends none.",
        ),
    )
    extras = node.items(
        "fallback_fields",
        str,
        "Fallback values of the command's other fields, each as field=number.",
    )
    renames = node.items("rename_frames", str, "Frames to take for others, each as FROM:=TO.")
    return Parameters(
        filtering=node.setting(
            "filtering", True, "Correct commands. If false, they pass unchecked.", writable=True
        ),
        settings=settings,
        command_type=node.choice(
            "command_type", ("recorded", *COMMAND_TYPES), "The type of the command topics."
        ),
        state_time=node.choice(
            "state_time", ("auto", "header", "receive"), "What a state's age is counted from."
        ),
        command_time=node.choice(
            "command_time", ("header", "receive"), "What a nominal command's age is counted from."
        ),
        rename_frames=parse_renames(renames, "parameter rename_frames"),
        autostart=node.setting("autostart", True, "Configure and activate itself at the start."),
        discovery_time=node.positive(
            "discovery_time",
            2.0,
            "Seconds from the start in which no command passes, while other publishers are found.",
            or_zero=True,
        ),
        fallback_fields=dict(map(_assignment, extras)),
        marker_frame=node.setting(
            "marker_frame",
            "",
            "The frame of ~/markers. By default that of the states, or else odom.",
        ),
        marker_states=node.items(
            "marker_states", str, "The states along x and y in ~/markers. The first two by default."
        ),
    )


def _assignment(text: str) -> tuple[str, float]:
    field, _, number = text.partition("=")
    try:
        if math.isfinite(float(number)):
            return field.strip(), float(number)
    except ValueError:
        pass
    raise InputError(f"parameter fallback_fields: found {text!r}. Write it like linear.x=0.5.")
