"""Topic filters (MQTT 5.0, section 4.7)."""

from collections.abc import Iterable
from itertools import zip_longest

from paho.mqtt.client import topic_matches_sub


def without_overlap(filters: Iterable[str]) -> list[str]:
    """Filters that cover these, no two of which match one topic.

    A broker may send one copy of a message for each subscription that matches it, and a
    copy without a time of its own would be a second reading.
    """
    wanted = set(filters)
    plain = {each for each in wanted if "+" not in each and "#" not in each}
    wild: list[str] = []
    for new in sorted(wanted - plain):
        while found := next(((old, both) for old in wild if (both := _cover(new, old))), None):
            wild.remove(found[0])
            new = found[1]
        wild.append(new)
    uncovered = (t for t in plain if not any(topic_matches_sub(each, t) for each in wild))
    return sorted([*wild, *uncovered])


def _cover(one: str, other: str) -> str | None:
    """The narrowest filter that covers both, or None if they share no topic."""
    if one.startswith("$") != other.startswith("$"):
        return None
    levels: list[str] = []
    for mine, theirs in zip_longest(one.split("/"), other.split("/")):
        if "#" in (mine, theirs):
            return "/".join([*levels, "#"])
        if mine is None or theirs is None or (mine != theirs and "+" not in (mine, theirs)):
            return None
        levels.append(mine if mine == theirs else "+")
    return "/".join(levels)
