"""A published date's document, and the gain that it gives each slot. It needs no warehouse."""

import copy
import threading
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache, partial
from itertools import chain, repeat
from typing import Any, NamedTuple, Self

import numpy as np
from cachetools import LRUCache
from pydantic import ValidationError

from clinicloop.booking.bookings import Booking
from clinicloop.booking.format import check_format
from clinicloop.booking.layout import DayLayout
from clinicloop.booking.plan import Plan
from clinicloop.booking.requests import RequestClass
from clinicloop.booking.watch import Remainder
from clinicloop.common.complaints import OTHER, complaint_name
from clinicloop.common.dates import MINUTES_PER_DAY
from ingest.records import Channel
from solver import Policy
from solver.diary.date_file import decode_date
from solver.diary.dates import Standing, Weighed

_NO_SLOTS = Weighed(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0))
_STAND_INS_KEPT = 128
_WEIGHINGS_KEPT = 64
# Threads share policies. A lock inside each would keep it from being copied or pickled.
_CACHE_LOCK = threading.Lock()


class Asked(NamedTuple):
    """A request, as one date sees it."""

    complaint: str  # one that the policy knows
    channel: Channel
    at: datetime | None  # in the clinic's zone; None where the date has passed and is replayed
    delay: int  # days from the first one wanted


class Visit(NamedTuple):
    """What a policy believes of a complaint."""

    minutes: float
    always_accept: bool
    target_days: int
    usual_lead: int
    delay_cost: float  # for each day past the target

    def cost_of_delay(self, days: int) -> float:
        return self.delay_cost * max(days - self.target_days, 0)


class Load:
    """One date's bookings, and what has been worked out from them."""

    def __init__(
        self, bookings: list[Booking], visits: list[tuple[int, float]], layout: DayLayout
    ) -> None:
        """`visits` has each booking's slot and usual minutes."""
        self.bookings = bookings
        self.weighed: LRUCache[tuple[str, int, int, int], Weighed] = LRUCache(_WEIGHINGS_KEPT)
        places = layout.providers * (len(layout.slot_starts) - len(layout.closed_slots))
        self.booked_share = sum(minutes for _, minutes in visits) / layout.slot_minutes / places
        # By slot from 1, the visits that a desk would see as taking it up.
        self.running = running = [0] * (len(layout.slot_starts) + 1)
        for first, minutes in visits:
            for slot in range(first, min(first + layout.slots_taken(minutes), len(running))):
                running[slot] += 1


class PublishedDay:
    """One date's policy. Format 1 takes the date alone; from format 2, dates can be compared."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document = document
        self.plan = plan = Plan.model_validate(document)
        self.calendar: str = plan.calendar
        self.version: int = plan.version
        self.through = plan.through
        self.zone = plan.zone
        self.layout = plan.layout
        self.planned_for = plan.day
        self._slot_by_minute = _slot_by_minute(self.layout)
        self._place_on(self.planned_for)
        self._diary = decode_date(plan.diary.policy) if plan.diary else None
        self.visits = self._visits()
        self._stand_ins: LRUCache[date, Self] = LRUCache(_STAND_INS_KEPT)

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """Reads what `GET /v1/policies/{calendar}/{date}` gives; a ValueError names the fault."""
        check_format(document)
        try:
            return cls(document)
        except ValidationError as error:
            place = repr(".".join(map(str, error.errors()[0]["loc"])))
        except (KeyError, TypeError, AttributeError) as error:
            place = str(error)
        raise ValueError(f"the published policy is damaged at {place}; pull it again")

    @cached_property
    def policy(self) -> Policy:
        """The single-day policy, which takes the date alone and has the static template."""
        return Policy.from_dict(self.plan.day_policy)

    def standing_in_on(self, day: date) -> Self:
        """The same policy, for a date that has none of its own."""
        with _CACHE_LOCK:
            if (moved := self._stand_ins.get(day)) is None:
                moved = self._stand_ins[day] = copy.copy(self)
                moved._place_on(day)
        return moved

    def _place_on(self, day: date) -> None:
        self.day = day
        self._last_load: Load | None = None
        midnight = datetime.combine(day, time(), self.zone)
        self.starts = [midnight + timedelta(minutes=start) for start in self.layout.slot_starts]
        # The hour that spring skips is on no clock.
        self.exists = np.array(
            [s.astimezone(UTC).astimezone(self.zone).time() == s.time() for s in self.starts]
        )

    def _visits(self) -> dict[str, Visit]:
        problem = self._diary.model.problem if self._diary else self.policy.problem
        visits = {}
        for each, lengths in zip(problem.classes, problem.length_table, strict=True):
            channel, complaint = RequestClass.named(each.name)
            if channel == "advance":
                ticks = lengths @ np.arange(len(lengths)) / max(1 - lengths[0], 1e-9)
                minutes = round(float(ticks) * self.layout.tick_minutes, 1)
                target, lead, cost = 0, 1, 0.0
                if self._diary:
                    patients = self._diary.model.patients[each.name]
                    target, cost = patients.target_days, patients.delay_cost
                    lead += round(sum(window.share * window.first for window in patients.windows))
                visits[complaint] = Visit(minutes, each.always_accept, target, lead, cost)
        return visits

    def complaint_class(self, complaint: str | None) -> str:
        """The complaint's own name if the policy knows it, else the one for all the rest."""
        name = complaint_name(complaint, self.plan.complaint_spellings)
        return name if name in self.visits else OTHER

    def is_new(self, complaint: str | None) -> bool:
        return self.complaint_class(complaint) != complaint_name(
            complaint, self.plan.complaint_spellings
        )

    def local(self, moment: datetime) -> datetime:
        return moment.astimezone(self.zone) if moment.tzinfo else moment.replace(tzinfo=self.zone)

    def slot_of(self, start: datetime) -> int:
        start = start.astimezone(self.zone) if start.tzinfo else start
        return self._slot_by_minute[60 * start.hour + start.minute]

    def slots_begun(self, asked: datetime | None) -> int:
        if asked is None or asked.date() < self.day:
            return 0
        return (
            len(self.starts) if asked.date() > self.day else self.layout.slots_begun(_minute(asked))
        )

    def load(self, bookings: list[Booking]) -> Load:
        """The date's load. The last one is kept, since bookings seldom change between requests."""
        if (last := self._last_load) is None or last.bookings != bookings:
            last = self._last_load = self.new_load(bookings)
        return last

    def new_load(self, bookings: list[Booking]) -> Load:
        visits = [
            (self.slot_of(each.start), self.visits[self.complaint_class(each.complaint)].minutes)
            for each in bookings
        ]
        return Load(list(bookings), visits, self.layout)

    def weigh(self, asked: Asked, load: Load, watched: Remainder | None = None) -> Weighed:
        """Every slot that the request can be given, beside this date's bookings.

        On the date itself, what is `watched` takes their place, if the policy's format allows.
        """
        now = self.slots_begun(asked.at)
        if now == len(self.starts):
            return _NO_SLOTS
        if self._diary is None:
            return self._weigh_alone(asked, now, load.bookings)
        lead = (self.day - asked.at.date()).days if asked.at else int(asked.channel == "advance")
        lead = 0 if asked.channel == "walk_in" else lead + (0 if asked.at else asked.delay)
        name = _diary_class(asked.channel, asked.complaint)
        weigh = partial(self._diary.weigh, name, lead=lead, delay=asked.delay, now=now)
        if watched:
            ticks = np.rint(watched.backlogs / self.layout.tick_minutes).astype(np.int64)
            return weigh(
                self._for_solver(watched.bookings, lead, watched.have_come), backlogs=ticks
            )
        key = name, lead, asked.delay, now
        with _CACHE_LOCK:
            weighed = load.weighed.get(key)
        if weighed is None:
            weighed = weigh(self._for_solver(load.bookings, lead))
            with _CACHE_LOCK:
                load.weighed[key] = weighed
        return weighed

    def _for_solver(
        self, bookings: list[Booking], days_to_go: int, have_come: Iterable[bool] = ()
    ) -> list[Standing]:
        """The bookings in the solver's terms, sorted so that their order changes no answer."""
        turns, zone, day = [], self.zone, self.day.toordinal()
        for booking, has_come in zip(bookings, chain(have_come, repeat(False)), strict=False):
            start, channel = booking.start, booking.channel
            complaint = self.complaint_class(booking.complaint)
            if asked := booking.requested_at:
                lead = day - (asked.astimezone(zone) if asked.tzinfo else asked).toordinal()
            elif channel == "advance":
                lead = max(self.visits[complaint].usual_lead, days_to_go)
            else:
                lead = 0
            turns.append((self.slot_of(start), -lead, _diary_class(channel, complaint), has_come))
        return [Standing(slot, name, -lead, come) for slot, lead, name, come in sorted(turns)]

    def _weigh_alone(self, asked: Asked, now: int, bookings: Iterable[Booking]) -> Weighed:
        classes = [
            (
                self.slot_of(each.start),
                RequestClass(each.channel, self.complaint_class(each.complaint)),
            )
            for each in bookings
        ]
        step = self.plan.timeline.advance_steps
        if asked.at and asked.at.date() == self.day:
            step = max(int(np.searchsorted(self.policy.problem.step_now, now)), step)
        elif asked.channel == "advance":
            made = sum(kind.channel == "advance" for _, kind in classes)
            days_ahead = (self.day - asked.at.date()).days if asked.at else None
            step = self.plan.timeline.advance_step(days_ahead, made)
        booked = [(slot, kind.name) for slot, kind in classes]
        name = RequestClass(asked.channel, asked.complaint).name
        gains = dict(sorted(self.policy.rank(step, booked, name)))
        waits = self.policy.expected_waits(booked, name) if gains else {}
        slots = np.array(list(gains), dtype=np.int64)
        return Weighed(slots, np.array(list(gains.values())), np.array([waits[s] for s in gains]))


@lru_cache(maxsize=1024)
def _diary_class(channel: Channel, complaint: str) -> str:
    """A diary tells a call-in from an advance request by its lead alone."""
    return RequestClass("walk_in" if channel == "walk_in" else "advance", complaint).name


@lru_cache(maxsize=256)
def _slot_by_minute(layout: DayLayout) -> list[int]:
    return [layout.slot_of(minute) for minute in range(MINUTES_PER_DAY)]


def _minute(moment: datetime) -> float:
    return moment.hour * 60 + moment.minute + moment.second / 60
