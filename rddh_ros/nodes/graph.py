"""Checks of how the monitor is wired to the other nodes."""

from collections.abc import Sequence
from typing import Any

from rddh_ros.errors import InputError
from rddh_ros.nodes.channels import COMMAND_TYPES
from rddh_ros.nodes.shell import Shell
from rddh_ros.runtime.health import Level, Status


def refuse_loops(node: Shell, planned: Sequence[str] = ()) -> None:
    """Raise if the node would hear itself, on its subscriptions or on topics `planned` for some."""
    published = {publisher.topic_name for publisher in node.publishers}
    heard = [subscription.topic_name for subscription in node.subscriptions]
    for topic in (*heard, *map(node.resolve_topic_name, planned)):
        if topic in published - {"/parameter_events"}:
            raise InputError(
                f"the monitor would hear itself: its input and its output are the same topic, "
                f"{topic}. Give the controller a topic of its own, such as "
                "cmd_nominal."
            )


def wiring_faults(
    node: Shell, inputs: Sequence[Any], outputs: Sequence[Any], shared: bool
) -> list[Status]:
    """Return what is wrong with the topics that the monitor listens and sends commands on.

    Args:
        inputs: subscriptions.
        outputs: the publishers that the robot should obey.
        shared: other nodes are expected to publish there too.
    """
    found = []
    for subscription in inputs:
        others = node.get_publishers_info_by_topic(subscription.topic_name)
        found += _other_types(subscription, others, "publishes")
    for publisher in outputs:
        topic = publisher.topic_name
        deaf = _other_types(publisher, node.get_subscriptions_info_by_topic(topic), "expects")
        found += deaf
        if not deaf and publisher.get_subscription_count() < 2:  # one is the monitor's own
            found.append(Status(Level.WARN, f"nobody listens to {topic}: it has no subscriber"))
        names = [node_name(each) for each in node.get_publishers_info_by_topic(topic)]
        if len(names) > 1:
            if node.get_fully_qualified_name() in names:
                names.remove(node.get_fully_qualified_name())
            message = (
                f"{topic} has a second publisher, {', '.join(sorted(names))}, whose commands "
                "bypass the filter"
            )
            found.append(Status(Level.WARN if shared else Level.ERROR, message))
    return found


def _other_types(ours: Any, endpoints: Sequence[Any], verb: str) -> list[Status]:
    """DDS connects no two ends of different types, and says nothing of it."""
    package, own = ours.msg_type.__module__.partition(".")[0], ours.msg_type.__name__
    found = []
    for endpoint in endpoints:
        if endpoint.topic_type != f"{package}/msg/{own}":
            theirs = endpoint.topic_type.rpartition("/")[2]
            message = (
                f"{node_name(endpoint)} {verb} {theirs} on {ours.topic_name}, but the monitor's "
                f"type there is {own}"
            )
            if own in COMMAND_TYPES and own.removesuffix("Stamped") == theirs.removesuffix(
                "Stamped"
            ):
                message += f": change that node, or set command_type to {theirs}"
            found.append(Status(Level.ERROR, message))
    return found


def node_name(endpoint: Any) -> str:
    """Return the full name of the node that a publisher or subscription in the graph is of."""
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"
