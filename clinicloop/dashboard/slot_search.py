"""What a clerk asks for, and the best few slots for it among every provider who could help."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, time
from typing import Annotated, NamedTuple

from pydantic import Field, NaiveDatetime, TypeAdapter, ValidationError

from clinicloop.advice.recommending import MAX_CALENDARS, advise, stored_bookings
from clinicloop.booking.bookings import Booking, booking_from
from clinicloop.booking.ranking import Recommendation, SlotOption
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, NotFoundError
from ingest.records import Channel

MOST_TRIALS = 40
_RANKED = 400
_MOST_ON_A_DATE = 2
_NOON = 12


class Trial(NamedTuple):
    """A booking that exists only in the page's address."""

    calendar: str
    start: NaiveDatetime
    complaint: str
    channel: Channel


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

    def answer(self, clinic: Clinic) -> Recommendation:
        """Rank the slots of all the calendars together. The note is that of the best slot."""
        answers, refusal = [], None
        for at in range(0, len(self.calendars), MAX_CALENDARS):
            try:
                answers.append(self._ask(clinic, self.calendars[at : at + MAX_CALENDARS]))
            except NotFoundError as error:
                refusal = error
        if refusal and not answers:
            raise refusal
        slots = sorted(
            (slot for each in answers for slot in each.slots),
            key=lambda slot: (not slot.recommended, -slot.gain),
        )
        best = next((each for each in answers if slots and slots[0] in each.slots), answers[0])
        return replace(best, slots=slots)

    def _ask(self, clinic: Clinic, names: list[str]) -> Recommendation:
        # Without bookings of our own, today is advised as it really stands.
        bookings: Mapping[str, list[Booking]] | None = None
        if any(self.tried(name) for name in names):
            bookings = {
                name: stored_bookings(clinic, name, self.first, self.last) + self.tried(name)
                for name in names
            }
        return advise(
            clinic,
            names,
            self.first,
            self.last,
            complaint=self.complaint,
            channel=self.channel,
            bookings=bookings,
            requested_at=self.asked_at,
            hours=self.hours,
            limit=_RANKED,
        ).answer

    def tried(self, calendar: str) -> list[Booking]:
        return [
            booking_from(each._asdict())
            for each in self.trials
            if each.calendar == calendar and self.first <= each.start.date() <= self.last
        ]


def best_few(ranked: Iterable[SlotOption], count: int) -> list[SlotOption]:
    """The best few slots, spread out: a patient who cannot make 9:00 seldom can make 9:15."""
    slots = list(ranked)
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
