"""A calendar's day as the evidence shows it at one moment. Advice and forecasts start from it."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal, NamedTuple

from ingest.records import Channel

Stage = Literal[
    "expected", "overdue", "check_in", "roomed", "consult_start", "consult_end", "check_out"
]


class VisitState(NamedTuple):
    """The stage of a patient who is expected or has come, and has not cancelled, missed or left."""

    appointment_id: str
    start: datetime  # as booked; with no appointment, when first seen
    complaint: str
    stage: Stage
    since: datetime | None = None  # when the stage began; None until the patient is seen
    channel: Channel = "advance"
    requested_at: datetime | None = None
    arrived: datetime | None = None
    place: str | None = None  # the zone, where readers tell
    provider: str | None = None  # where a staff badge tells
    ended: datetime | None = None  # the consultation
    began: datetime | None = None  # the consultation
    booked_minutes: float | None = None
    in_group: bool = False  # it is one visit with the others of its complaint and start
    partners: tuple[str, ...] = ()  # the other calendars whose time it takes


def parties(visits: Iterable[VisitState]) -> list[list[VisitState]]:
    """Patients by the visit that they share: a group session's together, and others alone."""
    found: dict[object, list[VisitState]] = {}
    for number, each in enumerate(visits):
        found.setdefault((each.complaint, each.start) if each.in_group else number, []).append(each)
    return list(found.values())


class Room(NamedTuple):
    name: str  # of the zone
    kind: str
    silent: bool  # its reader should be heard, and is not
    heard: bool = True  # at some time today


class DayState(NamedTuple):
    at: datetime
    last_evidence: datetime | None
    live: bool
    """Whether patients' comings and goings are being seen. If not, no stage can be relied on."""
    visits: tuple[VisitState, ...]  # in order of start
    trouble: str | None = None  # why it is not live, as a sentence
    rooms: tuple[Room, ...] = ()
    sees_arrivals: bool = True
    """Whether arrivals are seen. If not, a patient who is overdue may well be waiting."""
    blocked: tuple[tuple[datetime, datetime], ...] = ()  # in order
