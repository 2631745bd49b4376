"""A published day's policy, answering in clock times. It needs no warehouse."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np

from clinicloop.booking.format import check_format
from clinicloop.booking.layout import DayLayout, Timeline
from clinicloop.booking.reasons import slot_reason
from clinicloop.booking.requests import Booking, RequestClass
from clinicloop.common.complaints import OTHER, complaint_name
from ingest.records import Channel
from solver import Policy


@dataclass(frozen=True)
class SlotOption:
    start: datetime
    end: datetime
    slot: int
    gain: float
    """Expected profit over not booking the request on this day."""
    expected_wait_minutes: float
    recommended: bool
    reason: str


@dataclass(frozen=True)
class Recommendation:
    book: bool
    """Whether to offer the first of `slots`; if not, another day is better."""
    complaint: str
    """The complaint that the request was treated as."""
    channel: Channel
    note: str
    slots: list[SlotOption]
    """Every slot that can be given, best first."""


class DayPolicy:
    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document = document
        self.calendar: str = document["calendar"]
        self.day = date.fromisoformat(document["date"])
        self.version: int = document["version"]
        self.through = date.fromisoformat(document["through"])
        self.zone = ZoneInfo(document["timezone"])
        self.layout = DayLayout.model_validate(document["layout"])
        self.policy = Policy.from_dict(document["policy"])
        self._timeline = Timeline.model_validate(document["timeline"])
        self._spellings: Mapping[str, str] = document["complaint_spellings"]
        self._classes = {visit.name: visit for visit in self.policy.problem.classes}
        midnight = datetime.combine(self.day, time(), self.zone)
        self._starts = [midnight + timedelta(minutes=start) for start in self.layout.slot_starts]

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """Reads what `GET /v1/policies/{calendar}/{date}` gives; a ValueError names the fault."""
        check_format(document)
        try:
            return cls(document)
        except (KeyError, TypeError) as error:
            raise ValueError(f"the published policy is damaged at {error}; pull it again") from None

    def complaint_class(self, complaint: str | None) -> str:
        """The complaint's own name if the policy knows it, else the one for all the rest."""
        name = complaint_name(complaint, self._spellings)
        return name if RequestClass("advance", name).name in self._classes else OTHER

    def recommend(
        self,
        complaint: str | None,
        channel: Channel | None = None,
        bookings: Iterable[Booking] = (),
        requested_at: datetime | None = None,
        hours: Sequence[tuple[time, time]] | None = None,
    ) -> Recommendation:
        """Ranks the slots that start within `hours` (from, up to), given the day's bookings.

        With no `requested_at` the request is made now; for a day that has passed, before opening.
        """
        now = datetime.now(self.zone)
        asked = self._local(requested_at) if requested_at else now
        replay = requested_at is None and now.date() > self.day
        if channel is None:
            channel = "advance" if replay or asked.date() < self.day else "call_in"
        treated_as = self.complaint_class(complaint)
        visit = self._classes.get(RequestClass(channel, treated_as).name)
        if visit is None:
            raise ValueError(f"channel must be advance, call_in or walk_in, not {channel!r}")
        booked = self._booked_slots(bookings)
        step = self._step(channel, None if replay else asked, booked)
        ranked = [] if step is None else self.policy.rank(step, booked, visit.name)
        acceptable = [(slot, gain) for slot, gain in ranked if self._within(slot, hours)]
        waits = self.policy.expected_waits(booked, visit.name) if acceptable else {}
        sharing = Counter(slot for slot, _ in booked)
        slots = []
        for rank, (slot, gain) in enumerate(acceptable):
            wait = round(waits[slot] * self.layout.tick_minutes, 1)
            by_rule = visit.always_accept and rank == 0
            start = self._starts[slot - 1]
            overbooks = sharing[slot] >= self.layout.providers
            slots.append(
                SlotOption(
                    start=start,
                    end=start + timedelta(minutes=self.layout.slot_minutes),
                    slot=slot,
                    gain=round(gain, 2),
                    expected_wait_minutes=wait,
                    recommended=gain > 0 or by_rule,
                    reason=slot_reason(gain, wait, overbooks=overbooks, always_accept=by_rule),
                )
            )
        book = bool(slots) and slots[0].recommended
        note = _note(book, bool(slots), bool(ranked), step is not None)
        if treated_as != complaint_name(complaint, self._spellings):
            note += " The complaint is rare or new, so it is treated as a typical visit."
        return Recommendation(book, treated_as, channel, note, slots)

    def _local(self, moment: datetime) -> datetime:
        return moment.astimezone(self.zone) if moment.tzinfo else moment.replace(tzinfo=self.zone)

    def _booked_slots(self, bookings: Iterable[Booking]) -> list[tuple[int, str]]:
        """Bookings on other days are passed over, so a caller may give a whole diary."""
        booked = []
        for booking in bookings:
            start = self._local(booking.start)
            if start.date() == self.day:
                name = RequestClass(booking.channel, self.complaint_class(booking.complaint)).name
                booked.append((self.layout.slot_of(_minute(start)), name))
        return booked

    def _step(
        self, channel: Channel, asked: datetime | None, booked: Sequence[tuple[int, str]]
    ) -> int | None:
        """None once the last slot has begun."""
        if asked is None or asked.date() < self.day:
            if channel != "advance":
                return self._timeline.advance_steps
            made = sum(RequestClass.named(name).channel == "advance" for _, name in booked)
            days_ahead = (self.day - asked.date()).days if asked else None
            return self._timeline.advance_step(days_ahead, made)
        now = self.layout.slots_begun(_minute(asked))
        if asked.date() > self.day or now == len(self._starts):
            return None
        first = int(np.searchsorted(self.policy.problem.step_now, now))
        return max(first, self._timeline.advance_steps)

    def _within(self, slot: int, hours: Sequence[tuple[time, time]] | None) -> bool:
        start = self._starts[slot - 1].time()
        return not hours or any(
            first <= start and (start < end or end == time()) for first, end in hours
        )


def best_of_days(answers: Sequence[Recommendation]) -> Recommendation:
    """One ranking from those of several days, given in order; the earlier day wins a tie."""

    def place(slot: SlotOption) -> tuple[bool, float]:
        return not slot.recommended, -slot.gain

    slots = sorted((slot for answer in answers for slot in answer.slots), key=place)
    best = next((each for each in answers if slots and slots[0] in each.slots[:1]), answers[-1])
    return replace(best, slots=slots)


def _minute(moment: datetime) -> float:
    return moment.hour * 60 + moment.minute + moment.second / 60


def _note(book: bool, any_acceptable: bool, any_free: bool, in_time: bool) -> str:
    if book:
        return "Offer the first slot."
    if any_acceptable:
        return "Every slot would cost more than the visit earns; offer another day if it can wait."
    if any_free:
        return "No slot is free within those hours."
    return "No slot is free for this request." if in_time else "The day's last slot has begun."
