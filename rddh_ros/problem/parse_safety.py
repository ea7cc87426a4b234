"""The `safety` section of a problem file."""

import math
from collections.abc import Sequence

from rddh_ros.problem.document import Entry
from rddh_ros.problem.model import Box, Disc, Safety, State


def read_safety(entry: Entry, states: Sequence[State]) -> Safety:
    """Parse the section. The regions shrink by the states' `play`, and the obstacles grow."""
    keys = entry.mapping(("constraint", "target", "obstacles", "horizon"))
    for key, value in (entry.value or {}).items():
        if value is None:  # most likely a slip of indentation, which would allow every state
            Entry(value, entry.source, f"safety.{key}").fail(
                "it is empty. Fill it in, or remove it."
            )
    obstacles = keys["obstacles"].items("a list of boxes and discs") if keys["obstacles"] else []
    return Safety(
        constraint=_box(keys["constraint"], states) if keys["constraint"] else None,
        target=_box(keys["target"], states) if keys["target"] else None,
        obstacles=tuple(_obstacle(item, states) for item in obstacles),
        horizon=keys["horizon"].seconds_or("converge"),
    )


def _box(entry: Entry, states: Sequence[State], is_obstacle: bool = False) -> Box:
    keys = entry.mapping([state.name for state in states])
    ranges = {}
    for index, state in enumerate(states):
        if state.name in (entry.value or {}) or keys[state.name]:
            ranges[index] = keys[state.name].interval(infinite=not state.periodic)
    if not any(math.isfinite(low) or math.isfinite(high) for low, high in ranges.values()):
        entry.fail(f"it limits no state. Give a range, such as {{{states[0].name}: [-1, 1]}}.")
    for index, (low, high) in ranges.items():
        state = states[index]
        # An end at or beyond a physical limit keeps nothing out.
        low = -math.inf if state.closed_ends[0] and low <= state.range[0] < high else low
        high = math.inf if state.closed_ends[1] and low < state.range[1] <= high else high
        whole_turn = state.periodic and high - low >= state.width
        inward = -state.play if is_obstacle or whole_turn else state.play
        ranges[index] = low + inward, high - inward
        if low + inward >= high - inward:
            keys[state.name].fail(f"the `play` of {state.play:g} leaves nothing of it. Widen it.")
    return Box(ranges)


def _obstacle(entry: Entry, states: Sequence[State]) -> Box | Disc:
    keys = entry.mapping(("box", "disc"))
    if bool(keys["box"]) == bool(keys["disc"]):
        entry.fail("an obstacle is one `box` or one `disc`. Give exactly one.")
    if keys["box"]:
        return _box(keys["box"], states, is_obstacle=True)
    disc = keys["disc"].mapping(("states", "center", "radius"))
    names = [state.name for state in states]
    chosen = [
        item.text() and item.choice(names) for item in disc["states"].items("a list of states")
    ]
    if not chosen or len(set(chosen)) < len(chosen):
        disc["states"].fail("it is empty or names a state twice. Give different states.")
    center = disc["center"].items("one number per state of the disc", len(chosen))
    indices = tuple(names.index(name) for name in chosen)
    return Disc(
        states=indices,
        center=tuple(item.number() for item in center),
        radius=disc["radius"].positive() + math.hypot(*(states[i].play for i in indices)),
    )
