"""Who was an exam room's patient when: not every badge that is heard there is one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from ingest.presence.spans import Span, covers, duration, union, within
from ingest.presence.stays import Stay

_FEWEST_ROUNDS = 3
_TOGETHER = 180.0  # badges that come or go this close are one party
_HANDOVER = 300.0  # for which two patients may share a room
_LONGEST_SHADOW = 900.0


def unlisted_staff(rooms: Mapping[str, Sequence[Stay]]) -> set[str]:
    """The badges that call on one patient after another, though the settings do not name them."""
    called_on: dict[str, set[Stay]] = defaultdict(set)
    for stays in rooms.values():
        for position, caller in enumerate(stays):
            hosts = [
                host
                for host in stays[max(position - 8, 0) : position + 2]
                if host.tag != caller.tag
                and 2 * _shared(host, caller) > caller.end - caller.start
                and host.start < caller.start + _TOGETHER / 6
            ]
            if hosts:
                called_on[caller.tag].add(hosts[-1])
    # A reused badge, too, keeps meeting one that lies in a room; but those meet many others.
    guests: dict[Stay, set[str]] = defaultdict(set)
    for tag, hosts_met in called_on.items():
        for host in hosts_met:
            guests[host].add(tag)
    return {
        tag
        for tag, hosts_met in called_on.items()
        if len({host.tag for host in hosts_met if len(guests[host]) <= 2}) >= _FEWEST_ROUNDS
    }


def _shared(one: Stay, other: Stay) -> float:
    return min(one.end, other.end) - max(one.start, other.start)


def was_shadowed(
    before: Stay, after: Stay, room: Sequence[Stay], attended: Sequence[Span], down: Sequence[Span]
) -> bool:
    """Whether a patient stayed on through a long silence: the provider did, or none could tell."""
    gap = (before.last, after.first)
    return (
        before.zone == after.zone
        and after.first - before.last <= _LONGEST_SHADOW
        and not any(gap[0] < other.first < gap[1] for other in room)
        and (
            covers(union(attended), *gap)
            or 2 * duration(within(down, *gap)) > after.first - before.last
        )
    )


def displaced_at(stay: Stay, room: Sequence[Stay], attended: Sequence[Span]) -> float | None:
    """When the next patient came in, if this badge was left behind in the room."""
    for other in room:
        later = stay.first + _TOGETHER < other.first < stay.last - _HANDOVER
        if later and other.last - other.first > _TOGETHER / 2:
            seen_to = any(stay.start < end < other.start for _, end in attended)
            if seen_to or stay.last > other.end + _TOGETHER:
                return other.start
    return None
