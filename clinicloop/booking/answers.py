"""The answer to a request, as the server, the command and the client all give it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date, datetime
from typing import Any, Self

from ingest.records import Channel


@dataclass(frozen=True)
class SlotOption:
    start: datetime
    end: datetime
    """The end of the time to book, which may be several slots."""
    slot: int
    gain: float
    """Expected profit over not booking the request, less the cost of any delay."""
    expected_wait_minutes: float
    recommended: bool
    reason: str
    calendar: str = ""
    expected_minutes: float = 0.0
    """How long the visit is expected to take."""
    policy_date: date | None = None
    """The date whose policy answered: another than the slot's where that has none yet."""
    expected_start: datetime | None = None
    """When the consultation is likely to begin, where the day is being watched."""
    beyond_limit: bool = False
    """Whether it starts later than the clinic lets a walk-in wait. It is then not recommended."""
    places_left: int | None = None
    """In the group session that the patient would join."""
    repeats: tuple["SlotOption", ...] = ()
    """The later visits of a series. `gain` includes theirs."""


@dataclass(frozen=True)
class Absence:
    """A closure or leave that covers all the days asked for. The dates are its own."""

    calendar: str
    first: date
    last: date
    is_blocked: bool
    """Whether blocked time closes any of it, and not the opening hours alone."""
    next_open: date | None
    others_in: tuple[str, ...]
    """The other calendars that may see the visit type, and are open on a day asked for."""


@dataclass(frozen=True)
class Recommendation:
    book: bool
    """Whether to offer the first of `slots`; if not, a wider window is better."""
    complaint: str
    """The complaint that the request was treated as."""
    channel: Channel
    note: str
    slots: list[SlotOption]
    """The slots that can be given, best first."""
    total_recommended: int = 0
    """How many slots are worth offering, whatever the limit on `slots`."""
    live: bool = False
    """Whether today's slots were weighed from the state of the day, and not its bookings alone."""
    desk_note: str = ""
    """The part of `note` that is for a clerk: nothing of borrowed policies or settings' keys."""
    absences: tuple[Absence, ...] = ()
    """Those that leave the request with no day, or without its usual provider."""


@dataclass(frozen=True)
class Hold:
    """A slot that nobody else is given. Report its booking with `id` as `hold_id`."""

    id: str
    calendar: str
    complaint: str
    start: datetime
    end: datetime
    expires_at: datetime
    double_booked: bool

    @classmethod
    def from_dict(cls, answer: Mapping[str, Any]) -> Self:
        times = {n: datetime.fromisoformat(answer[n]) for n in ("start", "end", "expires_at")}
        given: dict[str, Any] = {**answer, **times}
        return cls(*(given[each.name] for each in fields(cls)))
