"""The latest numbers from each topic, and whether they can be trusted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rddh_ros.problem import Input, State
from rddh_ros.runtime.clock import Clock

_ANOTHER_CLOCK = 1e5  # seconds; a stamp that is further off is taken to be from another clock


@dataclass
class _Feed:
    indices: list[int]
    trouble: str
    received: float = -math.inf
    stamp: float = -math.inf
    stamped: bool = False
    rejected: float = -math.inf


class Feeds:
    """A vector of states, or of nominal inputs, that one or more topics fill.

    Topics go by their recorded names.

    Args:
        timeout: the age in seconds beyond which a message is stale.
        lead: how far a stamp may lie in the future.

    Attributes:
        values: the latest of each signal.
        stamps: when each was measured, or else received.
        heard: when the latest message came, usable or not.
        like_fallback: for commands, the topics whose other fields are those of the fallback.
        resolved: the name under which each topic is subscribed to, for use in error messages.
        blame: for a tf chain, which link makes the state stale.
        dispute: for a tf chain, which link two nodes publish, or an empty string.
        departures: for commands, how a topic's other fields differ from what is assumed.
        stops_all_fields: the topics whose command is a stop that zeroes an assumed field too.
    """

    def __init__(
        self,
        signals: Sequence[State | Input],
        kind: Literal["state", "nominal command"],
        clock: Clock,
        timeout: float,
        lead: float,
    ) -> None:
        self.values = np.zeros(len(signals))
        self.stamps = [-math.inf] * len(signals)
        self.resolved: Mapping[str, str] = {}
        self.like_fallback: set[str] = set()
        self.stops_all_fields: set[str] = set()
        self.blame: dict[str, str] = {}
        self.dispute = ""
        self.departures: dict[str, str] = {}
        self._kind, self._clock, self._timeout, self._lead = kind, clock, timeout, lead
        self._feeds = {topic: _Feed(indices, "") for topic, indices in by_topic(signals).items()}
        self.reset()

    def reset(self) -> None:
        """Treat every topic as if no message had come yet."""
        self.heard = -math.inf
        for topic, feed in self._feeds.items():
            feed.trouble = f"no {self._name(topic)} has come yet"
            feed.rejected = -math.inf

    def shift(self, seconds: float) -> None:
        """Move every time that is held, so that a step of the clock changes no age."""
        self.heard += seconds
        self.stamps = [stamp + seconds for stamp in self.stamps]
        for feed in self._feeds.values():
            feed.received, feed.stamp = feed.received + seconds, feed.stamp + seconds

    def put(
        self, topic: str, values: Sequence[float], now: float, stamp: float | None = None
    ) -> None:
        """Take a topic's values, in the problem's order. No stamp means receive time."""
        feed = self._feeds[topic]
        if not all(map(math.isfinite, values)):
            self.reject(topic, "it holds NaN or infinity")
            return
        self.heard, feed.received, feed.rejected = now, now, -math.inf
        feed.stamp, feed.stamped = now if stamp is None else stamp, stamp is not None
        feed.trouble = self._clock_trouble(topic, feed.stamp, now)
        for index, value in zip(feed.indices, values, strict=True):
            self.values[index], self.stamps[index] = value, feed.stamp

    def reject(self, topic: str, cause: str) -> None:
        """Note that a topic's latest message is unusable. Earlier ones no longer count."""
        self.heard = self._feeds[topic].rejected = self._clock.now
        self.blame.pop(topic, None)
        self._feeds[topic].trouble = f"the {self._name(topic)} is unusable: {cause}"

    def note_other_fields(self, topic: str, departure: str, like_fallback: bool) -> None:
        """After `put`, note how the fields that are not inputs differ from the assumed values.

        `like_fallback` says that those fields have the values that the fallback gives them.
        """
        is_stop = like_fallback and not self.values[self._feeds[topic].indices].any()
        for topics, belongs in (
            (self.like_fallback, like_fallback),
            (self.stops_all_fields, is_stop and departure),
        ):
            (topics.add if belongs else topics.discard)(topic)
        self.departures.pop(topic, None)
        if departure and not is_stop:
            self.departures[topic] = departure

    @property
    def all_like_fallback(self) -> bool:
        return len(self.like_fallback) == len(self._feeds)

    @property
    def all_stamped(self) -> bool:
        """Whether every time in `stamps` is the sender's own."""
        return all(feed.stamped for feed in self._feeds.values())

    def is_garbled(self, now: float) -> bool:
        """Whether a topic's latest message is unusable, but has come in good time."""
        return any(abs(now - feed.rejected) <= self._timeout for feed in self._feeds.values())

    def trouble(self, now: float) -> str:
        """Say why the values cannot be used now, or return an empty string."""
        for topic, feed in self._feeds.items():
            trouble = feed.trouble
            age = max(now + self._clock.lag - feed.stamp, now - feed.received)
            if not trouble and not age <= self._timeout:
                trouble = f"the {self._name(topic)} is stale: older than {self._timeout:g} s"
            if trouble:
                trouble += f"; {self.blame[topic]}" if topic in self.blame else ""
                live = self.resolved.get(topic)
                named = live is None or self._name(topic).endswith(f" {live}")
                return trouble if named else f"{trouble} (listening on {live})"
        return ""

    def _name(self, topic: str) -> str:
        if topic and (len(self._feeds) > 1 or self._kind == "state"):
            return f"{self._kind} on {topic}"
        return self._kind

    def _clock_trouble(self, topic: str, stamp: float, now: float) -> str:
        """Say why a stamp is too old or too far in the future, or return an empty string."""
        age = now - stamp
        if -self._lead - self._clock.lag <= age <= self._timeout:
            return ""
        subject = f"the {self._name(topic)}"
        otherwise = f"or set {'state' if self._kind == 'state' else 'command'}_time to receive"
        if stamp == 0:
            return f"{subject} has a zero stamp; stamp it, check use_sim_time, {otherwise}"
        if abs(age) > _ANOTHER_CLOCK or now == 0:
            return f"{subject} is stamped on another clock; check use_sim_time, {otherwise}"
        when = (
            f"stamped {-age:.3f} s in the future"
            if age < 0
            else f"stale on arrival, by {age:.3f} s"
        )
        return f"{subject} is {when}; correct the skew between clocks, {otherwise}"


def by_topic(signals: Sequence[State | Input]) -> dict[str, list[int]]:
    """Return the indices of the signals on each topic; those without one share the empty name."""
    topics: dict[str, list[int]] = {}
    for index, signal in enumerate(signals):
        topics.setdefault(signal.source, []).append(index)
    return topics
