"""What the reads of a stretch of time come to."""

from typing import Literal, NamedTuple

from ingest.presence.spans import Span

ZoneKind = Literal["desk", "waiting_room", "exam_room", "exit"]


class Length(NamedTuple):
    seconds: float  # less than end - start where someone stepped out
    start: float
    end: float
    censored: bool  # part of it went unseen, so `seconds` is a lower bound


class Episode(NamedTuple):
    """A patient's badge in one exam room, or in a waiting room that it left without being seen."""

    tag: str
    start: float
    end: float
    arrived: float | None  # when it came to the desk or the waiting room beforehand
    roomed: bool
    fresh: bool  # the badge was handed back since its last episode
    reads: int
    calendar: str | None  # the room's
    in_room: Length | None
    with_staff: dict[str, Length]  # by the calendar that the providers' badges name
    staffed: list[str]  # calendars whose providers wore their badges around that time


class ZoneUptime(NamedTuple):
    """When a zone was listening. At other times than `up` and `down`, nobody knows."""

    kind: ZoneKind
    calendar: str | None
    up: list[Span]
    down: list[Span]


class Presence(NamedTuple):
    episodes: list[Episode]
    zones: dict[str, ZoneUptime]
    readers: dict[str, list[Span]]  # when each was up
    unexplained: int  # reads by antennas in no zone, or of staff whom the settings do not name
