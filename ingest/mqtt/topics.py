"""MQTT topic filters: which are valid, which overlap, and what a message's topic says."""

from collections.abc import Mapping
from itertools import zip_longest

from ingest.records import Kind


def check_filter(topic_filter: str) -> str:
    levels = topic_filter.split("/")
    if not topic_filter.strip() or not topic_filter.isprintable() or len(topic_filter) > 1000:
        raise ValueError("a topic is 1 to 1,000 printable characters")
    if topic_filter.startswith("$share/"):
        raise ValueError("a shared subscription splits one feed; divide readers with --topic")
    if "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels):
        raise ValueError("'+' stands for a whole level of a topic, and '#' for the last ones")
    return topic_filter


def common_filter(first: str, second: str) -> str | None:
    """The filter of the topics that both match, if there are any."""
    levels: list[str] = []
    ours, theirs = first.split("/"), second.split("/")
    for position, (one, other) in enumerate(zip_longest(ours, theirs)):
        if "#" in (one, other):
            return "/".join(levels + (theirs if one == "#" else ours)[position:])
        if one is None or other is None or (one != other and "+" not in (one, other)):
            return None
        levels.append(other if one == "+" else one)
    return "/".join(levels)


def route(filters: Mapping[Kind, str], topic: str) -> tuple[Kind, str | None] | None:
    """The kind of message on a topic and, for reads, the reader: what the wildcards stand for."""
    for kind, topic_filter in filters.items():
        if common_filter(topic_filter, topic) == topic:
            return kind, _reader_name(topic_filter, topic) if kind == "reads" else None
    return None


def _reader_name(topic_filter: str, topic: str) -> str:
    levels, name = topic.split("/"), []
    for position, pattern in enumerate(topic_filter.split("/")):
        if pattern == "+":
            name.append(levels[position])
        elif pattern == "#":
            name += levels[position:]
    return "/".join(name) or levels[-1]
