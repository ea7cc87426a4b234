"""The latest numbers from each topic, and whether they can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rddh_ros.problem import Input, State

_ANOTHER_CLOCK = 1e5  # seconds
_USE_RECEIVE_TIME = "or set state_time to receive"


@dataclass
class _Feed:
    indices: list[int]
    trouble: str
    received: float = -math.inf
    stamp: float = -math.inf


class Feeds:
    """A vector of states, or of nominal inputs, that one or more topics fill.

    Attributes:
        values: the latest of each.
        stamps: when each was measured, or else received.
    """

    def __init__(
        self, signals: Sequence[State | Input], kind: str, timeout: float, lead: float = 0.0
    ) -> None:
        self.values, self.stamps = np.zeros(len(signals)), [-math.inf] * len(signals)
        self._kind, self._timeout, self._lead = kind, timeout, lead
        self._feeds = {topic: _Feed(indices, "") for topic, indices in by_topic(signals).items()}
        self.reset()

    def reset(self) -> None:
        """Forget all that has come."""
        for topic, feed in self._feeds.items():
            feed.trouble = f"no {self._name(topic)} has come yet"

    def put(
        self, topic: str, values: Sequence[float], now: float, stamp: float | None = None
    ) -> None:
        """Take a topic's values, in the problem's order. No stamp means receive time."""
        feed = self._feeds[topic]
        if not all(map(math.isfinite, values)):
            self.reject(topic, "it holds NaN or infinity")
            return
        feed.received, feed.stamp = now, now if stamp is None else stamp
        feed.trouble = self._clock_trouble(topic, feed.stamp, now)
        for index, value in zip(feed.indices, values, strict=True):
            self.values[index], self.stamps[index] = value, feed.stamp

    def reject(self, topic: str, cause: str) -> None:
        """Note that a topic's latest message is unusable. Earlier ones no longer count."""
        self._feeds[topic].trouble = f"the {self._name(topic)} is unusable: {cause}"

    def trouble(self, now: float) -> str:
        """Say why the values cannot be used now, or return an empty string."""
        for topic, feed in self._feeds.items():
            if feed.trouble:
                return feed.trouble
            if not now - min(feed.stamp, feed.received) <= self._timeout:
                return f"the {self._name(topic)} is stale: older than {self._timeout:g} s"
        return ""

    def _name(self, topic: str) -> str:
        return (
            f"{self._kind} on {topic}"
            if topic and (len(self._feeds) > 1 or self._kind == "state")
            else self._kind
        )

    def _clock_trouble(self, topic: str, stamp: float, now: float) -> str:
        age = now - stamp
        if -self._lead <= age <= self._timeout:
            return ""
        subject = f"the {self._name(topic)}"
        if stamp == 0:
            return f"{subject} has a zero stamp; stamp it, check use_sim_time, {_USE_RECEIVE_TIME}"
        if abs(age) > _ANOTHER_CLOCK or now == 0:
            return f"{subject} is stamped on another clock; check use_sim_time, {_USE_RECEIVE_TIME}"
        when = (
            f"stamped {-age:.3f} s in the future"
            if age < 0
            else f"stale on arrival, by {age:.3f} s"
        )
        return f"{subject} is {when}; correct the skew between clocks, {_USE_RECEIVE_TIME}"


def by_topic(signals: Sequence[State | Input]) -> dict[str, list[int]]:
    """Return the indices of the signals on each topic; those without one share the empty name."""
    topics: dict[str, list[int]] = {}
    for index, signal in enumerate(signals):
        topics.setdefault("/" + signal.topic.lstrip("/") if signal.topic else "", []).append(index)
    return topics
