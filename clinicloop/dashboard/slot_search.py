"""What a clerk asks for, and the best few slots for it among every provider who could help."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Annotated, NamedTuple

from pydantic import Field, NaiveDatetime, TypeAdapter, ValidationError

from clinicloop.advice.recommending import LivePolicies, stored_bookings
from clinicloop.booking.answers import Recommendation, SlotOption
from clinicloop.booking.bookings import Booking, booking_from
from clinicloop.booking.requests import MAX_VISIT_MINUTES, Request, Series
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, NotFoundError
from ingest.records import Channel

MOST_TRIALS = 40
_RANKED = 400
_MOST_ON_A_DATE = 2
_NOON = 12
_LOOKED_BEYOND = timedelta(weeks=4)


class Trial(NamedTuple):
    """A booking that exists only in the page's address."""

    calendar: str
    start: NaiveDatetime
    complaint: str
    channel: Channel
    booked_minutes: Annotated[int, Field(ge=1, le=MAX_VISIT_MINUTES)] | None = None


TRIALS: TypeAdapter[list[Trial]] = TypeAdapter(
    Annotated[list[Trial], Field(max_length=MOST_TRIALS)]
)


def parse_trials(text: str | None) -> list[Trial]:
    try:
        return TRIALS.validate_json(text or "[]")
    except ValidationError:
        raise ClinicError("The trial bookings in this address are damaged.") from None


class Search(NamedTuple):
    complaint: str
    calendars: list[str]
    first: date
    last: date
    channel: Channel | None
    asked_at: datetime | None
    hours: Sequence[tuple[time, time]]
    trials: Sequence[Trial]
    usual_calendar: str | None = None
    minutes: int | None = None
    series: Series | None = None

    def answer(self, clinic: Clinic) -> Recommendation:
        # Without bookings of our own, today is advised as it really stands.
        bookings: Mapping[str, list[Booking]] | None = None
        if tried := [name for name in clinic.settings.calendars if self.tried(name)]:
            bookings = {
                name: stored_bookings(clinic, name, self.first, self._reach) + self.tried(name)
                for name in {*self.calendars, *tried}
            }
        request = Request(
            self.complaint,
            self.first,
            self.channel,
            self.asked_at,
            self.hours,
            usual_calendar=self.usual_calendar,
            minutes=self.minutes,
            series=self.series,
        )
        window = LivePolicies(clinic, self.calendars, self.first, self.last, self.series)
        return window.advise(request, bookings, _RANKED).answer

    def next_day_with_room(self, clinic: Clinic) -> date | None:
        """The first day with a slot worth offering, in the weeks after those that were searched."""
        later = self._replace(first=self.last + timedelta(1), last=self.last + _LOOKED_BEYOND)
        with suppress(NotFoundError):
            slots = later.answer(clinic).slots
            return min((each.start.date() for each in slots if each.recommended), default=None)
        return None

    @property
    def _reach(self) -> date:
        return self.last + self.series.span if self.series else self.last

    def tried(self, calendar: str) -> list[Booking]:
        return [
            booking_from(each._asdict())
            for each in self.trials
            if each.calendar == calendar and self.first <= each.start.date() <= self._reach
        ]

    def trials_of(self, slot: SlotOption) -> list[Trial]:
        """What pencils a slot in, with the repeats of a series."""
        today = (self.asked_at or datetime.now(slot.start.tzinfo)).date()
        return [
            Trial(
                each.calendar,
                each.start.replace(tzinfo=None),
                self.complaint,
                self.channel or ("call_in" if each.start.date() == today else "advance"),
                self.minutes,
            )
            for each in (slot, *slot.repeats)
        ]


def best_few(ranked: Iterable[SlotOption], count: int) -> list[SlotOption]:
    """The best few slots, spread out: a patient who cannot make 9:00 seldom can make 9:15."""
    slots = list(ranked)
    if later_today := [slot for slot in slots if slot.beyond_limit]:
        return sorted(later_today, key=lambda slot: slot.start)[:count]
    slots = [slot for slot in slots if slot.recommended] or slots
    on_date, in_session = Counter[date](), Counter[tuple[str, date, bool]]()
    turns = []
    for rank, slot in enumerate(slots):
        day = slot.start.date()
        session = slot.calendar, day, slot.start.hour < _NOON
        turns.append((in_session[session], on_date[day] >= _MOST_ON_A_DATE, rank))
        on_date[day] += not in_session[session]
        in_session[session] += 1
    return [slots[rank] for rank in sorted(rank for *_, rank in sorted(turns)[:count])]
