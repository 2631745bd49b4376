"""A provider's day as a column of the diary: its hours, its blocked time and its visits."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from math import ceil
from typing import Literal, NamedTuple

from clinicloop.booking.bookings import Booking
from clinicloop.booking.groups import group_types, merge_groups
from clinicloop.booking.published import PublishedDay
from clinicloop.common.complaints import UNSPECIFIED, complaint_name
from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.dashboard import wording
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import Spans, spans_on, weekday_of

Kind = Literal["booked", "held", "trial", "offer", "blocked", "reserved"]


@dataclass
class Block:
    """One stretch of a diary column. Times are minutes after midnight; lanes share the width."""

    start: int
    minutes: float
    kind: Kind
    title: str
    lane: int = 0
    lanes: int = 1
    is_expected: bool = False  # its length is what its type usually takes, since none was booked

    def covers(self, other: "Block") -> bool:
        return self.start <= other.start <= self.start + self.minutes - other.minutes


class DiaryColumn(NamedTuple):
    calendar: str
    day: date
    sessions: Spans
    blocks: list[Block]  # later ones are drawn over earlier ones


class DiaryPage:
    """Draws one calendar's date. `policy` gives the lengths that bookings lack."""

    def __init__(self, settings: Settings, policy: PublishedDay, day: date) -> None:
        self._settings, self._policy, self._day = settings, policy, day
        self._calendar = policy.calendar
        self._sessions = settings.opening(policy.calendar, day).sessions

    def column(self, stored: Sequence[Booking], added: Iterable[Block], today: date) -> DiaryColumn:
        """The date's `stored` bookings and blocks, beside visits that exist only on the page."""
        patients = merge_groups((each for each in stored if not each.is_block), self._settings)
        visits = [
            *(self.visit("held" if each.is_hold else "booked", each) for each in patients),
            *added,
        ]
        slack = self._policy.layout.slot_minutes / 3
        blocked = list(self._blocked(stored))
        reserved = (e for e in self._reserved(today) if not any(b.covers(e) for b in blocked))
        blocks = [*reserved, *blocked, *in_lanes(visits, slack)]
        return DiaryColumn(self._calendar, self._day, self._sessions, blocks)

    def visit(self, kind: Kind, booking: Booking, title: str | None = None) -> Block:
        policy, title = self._policy, title or self._title(booking)
        name = complaint_name(booking.complaint, self._settings.complaint_spellings)
        booked = booking.booked_minutes or policy.plan.booked_minutes.get(name)
        minutes = booked or policy.visits[policy.complaint_class(name)].minutes
        return Block(_minute(booking.start), minutes, kind, title, is_expected=not booked)

    def _title(self, booking: Booking) -> str:
        settings = self._settings
        name = complaint_name(booking.complaint, settings.complaint_spellings)
        parts = ["On hold: " * booking.is_hold + wording.label(name)]
        if name in group_types(settings):
            parts.append(wording.counted(booking.patients, "patient"))
        everyone = (booking.calendar, *booking.other_calendars)
        if others := [each for each in everyone if each and each != self._calendar]:
            parts.append(f"with {' and '.join(map(settings.display_name, others))}")
        return ", ".join(parts)

    def _blocked(self, stored: Iterable[Booking]) -> Iterator[Block]:
        for block in (each for each in stored if each.is_block):
            first, name = _minute(block.start), block.complaint or UNSPECIFIED
            end = first + ceil(block.booked_minutes or MINUTES_PER_DAY)
            title = "Blocked" if name == UNSPECIFIED else wording.label(name)
            yield from self._within_hours("blocked", first, end, title)

    def _reserved(self, today: date) -> Iterator[Block]:
        for each in self._settings.calendars[self._calendar].reserved:
            if each.release_days is None or (self._day - today).days > each.release_days:
                title = f"Kept for {' or '.join(each.complaints)}"
                for first, end in spans_on(each.hours, weekday_of(self._day)):
                    yield from self._within_hours("reserved", first, end, title)

    def _within_hours(self, kind: Kind, first: int, end: int, title: str) -> Iterator[Block]:
        for opens, closes in self._sessions:
            if (minutes := min(end, closes) - max(first, opens)) > 0:
                yield Block(max(first, opens), minutes, kind, title)


def drawn_hours(columns: Sequence[DiaryColumn]) -> tuple[int, int]:
    """The whole hours, in minutes, that hold every session and visit of some columns."""
    spans = [span for column in columns for span in column.sessions]
    spans += [(b.start, b.start + int(b.minutes)) for each in columns for b in each.blocks]
    opens, closes = min(first for first, _ in spans), max(end for _, end in spans)
    return opens // 60 * 60, min(ceil(closes / 60) * 60, MINUTES_PER_DAY)


def in_lanes(blocks: Iterable[Block], slack: float) -> list[Block]:
    """Put blocks that overlap by more than `slack` minutes side by side, in order of start."""
    ordered = sorted(blocks, key=lambda block: (block.start, block.kind == "offer"))
    together: list[Block] = []
    ends: list[float] = []
    for block in ordered:
        if all(end <= block.start for end in ends):
            together, ends = [], []
        block.lane = next((n for n, end in enumerate(ends) if end <= block.start), len(ends))
        ends[block.lane : block.lane + 1] = [block.start + max(block.minutes - slack, 1)]
        together.append(block)
        for each in together:
            each.lanes = len(ends)
    return ordered


def _minute(moment: datetime) -> int:
    return 60 * moment.hour + moment.minute
