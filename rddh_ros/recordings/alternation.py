"""Tells when two nodes publish one tf link. Messages name no sender, so the values must show it."""

import math
from collections.abc import Sequence

_LEAST_JUMP = 0.02  # metres; a radian counts as a metre
_RETURN = 0.25  # the share of a jump within which it counts as back where it came from
_RETURNS_IN_A_ROW = 8  # a single noisy localiser makes a few by chance
_MEMORY = 3 * 10**9  # nanoseconds

# A link's translation, and its rotation as a unit quaternion.
Placement = tuple[Sequence[float], Sequence[float]]


class Alternation:
    """Watches the values of a link, as they come, for jumps back and forth between two tracks."""

    def __init__(self) -> None:
        self._latest: Placement | None = None
        self._left: Placement | None = None  # where the last jump came from
        self._jump, self._jumped_at, self._returns = 0.0, 0, 0
        self._found_at: int | None = None

    def add(self, stamp: int, placement: Placement) -> None:
        before, self._latest = self._latest, placement
        if self._found_at is not None and abs(stamp - self._found_at) > _MEMORY:
            self._found_at = None
        if abs(stamp - self._jumped_at) > _MEMORY:
            self._left, self._jump, self._returns = None, 0.0, 0
        step = _distance(before, placement) if before else 0.0
        if step < max(_LEAST_JUMP, _RETURN * self._jump):  # it moves along one track
            return
        returned = self._left is not None and _distance(self._left, placement) < _RETURN * step
        self._returns = self._returns + 1 if returned else 0
        self._left, self._jump, self._jumped_at = before, step, stamp
        if self._returns >= _RETURNS_IN_A_ROW:
            self._found_at = stamp

    @property
    def found(self) -> bool:
        """Whether the link has alternated within the last few seconds."""
        return self._found_at is not None


def describe_dispute(link: str) -> str:
    """Return the cause and the remedy, for a link that alternates."""
    return (
        f"the link {link} jumps back and forth, as when two localisers or other nodes both publish "
        "it (let only one do so)"
    )


def _distance(a: Placement, b: Placement) -> float:
    turn = min(math.dist(a[1], b[1]), math.dist(a[1], [-part for part in b[1]]))
    return math.hypot(math.dist(a[0], b[0]), 2 * turn)  # twice the chord is nearly the angle
