"""The diaries as the offers so far would leave them, and each patient's best earlier slot.

A slot's gain is that of a request for its date alone, less the cost of the patient's delay.
Patients of one kind share the first part, so a date is weighed once for them all, and only when it
might be the best. The work thus grows with the dates and the patients, and not with their product.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from clinicloop.booking.bookings import Booking
from clinicloop.booking.date_slots import DateSlots, price_together
from clinicloop.booking.load import BookedVisit, Load
from clinicloop.booking.published import Asked, PublishedDay
from clinicloop.booking.reasons import LONG_WAIT_MINUTES
from clinicloop.booking.requests import Request
from clinicloop.booking.rules import Placement
from clinicloop.booking.window import WindowPolicies
from solver.diary.dates import Weighed, weigh_window

_SOON_DAYS = 7
# A date is not weighed again for the hope of gaining less than this share of a visit's revenue.
_NEAR_ENOUGH = 0.1
_HOPE_STEP = 0.1


class Mover(NamedTuple):
    calendar: str  # that leads the visit
    booking: Booking
    wanted_from: date  # the booking's own, or else its complaint's usual one


class Move(NamedTuple):
    start: datetime
    gain: float
    wait_minutes: float


class _Slot(NamedTuple):
    number: int
    gain: float
    wait_minutes: float


class _Kind(NamedTuple):
    """The facts about a patient that decide their best slot on a date."""

    calendar: str
    other_calendars: tuple[str, ...]
    complaint: str | None
    booked_minutes: float | None
    wants_soon: bool  # All that prices ask of the first day wanted is whether it is far off.


class _Vacancies:
    """One kind's free slots, by days from today. Gains are before the cost of delay.

    Until a date is weighed it has the `hope`: at first an empty date's gain, then nearer the usual.
    """

    def __init__(self, days: int, hope: float) -> None:
        self._hope, self.gains = hope, np.full(days, hope)
        """Each date's best when it was last weighed. A move seldom raises it."""
        self.slots: dict[int, list[_Slot]] = {}  # the best first
        self.weighed_after = np.full(days, -1)  # so many moves to the date

    def set(self, day: int, slots: list[_Slot]) -> None:
        self.slots[day], self.gains[day] = slots, slots[0].gain if slots else -np.inf
        if slots:
            self._hope += _HOPE_STEP * (slots[0].gain - self._hope)
            self.gains[self.weighed_after < 0] = self._hope


class _Choice(NamedTuple):
    vacancies: _Vacancies
    day: int
    delay_saved: float  # as a cost

    @property
    def slot(self) -> _Slot:
        return self.vacancies.slots[self.day][0]


class Moves:
    """A patient may say no, so a moved visit holds both its slots, for the rules too."""

    def __init__(
        self, window: WindowPolicies, bookings: Mapping[str, Iterable[Booking]], now: datetime
    ) -> None:
        self._now, self._today, self._diaries = now, now.date(), window.diaries(bookings)
        self._days = np.arange((window.last - self._today).days + 1)
        kept = map(self._diaries.load, window.policies)  # Requests share these, so they are copied.
        self._loads = {(e.policy.calendar, e.policy.day): e.beside(e.bookings) for e in kept}
        self._near_enough = _NEAR_ENOUGH * window.settings.money.revenue_per_visit
        self._crowded: defaultdict[tuple[str, int], set[int]] = defaultdict(set)
        """By calendar and day, the slots that would give somebody a long wait."""
        self._arrived: defaultdict[date, list[BookedVisit]] = defaultdict(list)
        self._arrivals = np.zeros_like(self._days)  # by days from today
        self._left: set[tuple[str | None, datetime]] = set()  # appointments, and their old starts
        self._days_with_room: dict[tuple[str, int], list[int]] = {}  # by calendar and minutes
        self._vacancies: dict[_Kind, _Vacancies] = {}

    def most_delay_saved(self, mover: Mover) -> float | None:
        """The cost of delay that the first free slot would save, if there is one. It is quick."""
        if (found := self._window(mover)) is None:
            return None
        (policy, first, end), booking = found, mover.booking
        key = mover.calendar, policy.minutes_of(booking.complaint, booking.booked_minutes)
        if (days := self._days_with_room.get(key)) is None:
            days = self._days_with_room[key] = sorted(
                (day - self._today).days
                for (name, day), load in self._loads.items()
                if name == mover.calendar and load.free_slots(key[1])
            )
        if (at := bisect_left(days, first)) == len(days) or days[at] >= end:
            return None
        cost = policy.visits[policy.complaint_class(booking.complaint)].cost_of_delay
        delay = (self._today - mover.wanted_from).days + days[at]
        return cost((policy.day - mover.wanted_from).days) - cost(delay)

    def gain(self, mover: Mover) -> float:
        """What the move to that slot would gain."""
        choice = self._choose(mover)
        return choice.slot.gain + choice.delay_saved - self._worth(mover) if choice else -np.inf

    def make(self, mover: Mover, min_gain: float) -> Move | None:
        """Moves the patient to their best slot that gives no other moved patient a long wait."""
        worth = None
        while choice := self._choose(mover):
            worth = self._worth(mover) if worth is None else worth
            gain = round(choice.slot.gain + choice.delay_saved - worth, 2)
            if gain <= 0 or gain < min_gain:
                break
            number, _, wait = choice.slot
            policy = self._loads[mover.calendar, self._today + timedelta(choice.day)].policy
            if self._take(mover, start := policy.starts[number - 1]):
                return Move(start, gain, wait)
            self._crowded[mover.calendar, choice.day].add(number)
            choice.vacancies.set(choice.day, choice.vacancies.slots[choice.day][1:])
        return None

    def _kind(self, mover: Mover) -> _Kind:
        booking, is_soon = mover.booking, (mover.wanted_from - self._today).days <= _SOON_DAYS
        facts = booking.other_calendars, booking.complaint, booking.booked_minutes
        return _Kind(mover.calendar, *facts, is_soon)

    def _window(self, mover: Mover) -> tuple[PublishedDay, int, int] | None:
        """The policy of the patient's own date, and the days from and up to which they may move."""
        booking, today = mover.booking, self._today
        if (load := self._loads.get((mover.calendar, booking.start.date()))) is None:
            return None
        first, end = max((mover.wanted_from - today).days, 0), (load.policy.day - today).days
        if booking.wanted_until:
            end = min(end, (booking.wanted_until - today).days + 1)
        return (load.policy, first, end) if first < end else None

    def _choose(self, mover: Mover) -> _Choice | None:
        if (found := self._window(mover)) is None:
            return None
        (policy, first, end), kind = found, self._kind(mover)
        if (vacancies := self._vacancies.get(kind)) is None:
            empty = self._loads[mover.calendar, policy.day].with_visits([])
            hope = float(self._weigh(empty, kind).gains.max(initial=0.0))
            vacancies = self._vacancies[kind] = _Vacancies(len(self._days), hope)
        if vacancies.gains[first:end].max() == -np.inf:
            return None
        visit = policy.visits[policy.complaint_class(kind.complaint)]
        wanted, own = ((each - self._today).days for each in (mover.wanted_from, policy.day))
        costs = visit.delay_cost * np.maximum(self._days[first:end] - wanted - visit.target_days, 0)
        is_fresh = vacancies.weighed_after[first:end] == self._arrivals[first:end]
        hopes = vacancies.gains[first:end] - costs + self._near_enough * is_fresh
        while hopes[best := int(hopes.argmax())] > -np.inf:
            if is_fresh[best]:
                saved = visit.cost_of_delay(own - wanted) - costs.item(best)
                return _Choice(vacancies, first + best, saved)
            day, is_fresh[best] = first + best, True
            vacancies.weighed_after[day] = self._arrivals[day]
            vacancies.set(day, self._free_slots(kind, day, vacancies.slots.get(day)))
            hopes = vacancies.gains[first:end] - costs + self._near_enough * is_fresh
        return None

    def _free_slots(self, kind: _Kind, days: int, before: list[_Slot] | None) -> list[_Slot]:
        """The slots worth giving that are free for the whole visit and have a short wait.

        Moves only fill a date, so they are among those found `before`.
        """
        day, crowded = self._today + timedelta(days), self._crowded[kind.calendar, days]
        if (load := self._loads.get((kind.calendar, day))) is None:
            return []
        policy = load.policy
        minutes = policy.minutes_of(kind.complaint, kind.booked_minutes)
        free = load.free_slots(minutes) - crowded
        if not (free := free if before is None else free & {each.number for each in before}):
            return []
        arrived = (each.placement for each in self._arrived[day])
        shared = self._diaries.shared(policy, kind.complaint)
        shared += tuple(each for each in arrived if each.calendar != kind.calendar)
        first = self._today if kind.wants_soon else day
        request = Request(kind.complaint, first, minutes=kind.booked_minutes)
        slots, found = DateSlots(load, request, self._now, first, shared), []
        price_together([slots])
        for place, number in enumerate(slots.slots.tolist()):
            if number not in free:
                continue
            gain = slots.gains.item(place) + slots.visit.cost_of_delay(slots.asked.delay)
            visit = kind.complaint, slots.starts.item(place), minutes, False
            others = (Placement(name, *visit) for name in kind.other_calendars)
            if (wait := slots.wait_minutes(place)) >= LONG_WAIT_MINUTES:
                crowded.add(number)
            elif gain > 0 and all(self._can_take_part(each, day) for each in others):
                found.append(_Slot(number, gain, wait))
        return sorted(found, key=lambda each: -each.gain)

    def _can_take_part(self, visit: Placement, day: date) -> bool:
        load = self._loads.get((visit.calendar, day))
        return load is not None and load.can_take_part(visit, (day - self._today).days)

    def _weigh(self, load: Load, kind: _Kind) -> Weighed:
        """Every slot of a date, free or not, before the cost of delay."""
        policy, delay = load.policy, (load.policy.day - self._today).days * kind.wants_soon
        name = policy.complaint_class(kind.complaint)
        scale = policy.scale(name, policy.minutes_of(kind.complaint, kind.booked_minutes))
        appraisal = load.appraise(Asked(name, "advance", self._now, delay, scale))
        weighed = weigh_window([appraisal], [0], [0])[0] if policy.diary else appraisal.before_price
        return weighed._replace(gains=weighed.gains + policy.visits[name].cost_of_delay(delay))

    def _worth(self, mover: Mover) -> float:
        """What a booking's own slot would gain if it were made now, before the cost of delay."""
        booking = mover.booking
        load = self._loads[mover.calendar, booking.start.date()]
        others = [
            each
            for each in load.visits
            if each.booking.appointment_id != booking.appointment_id
            and (each.booking.appointment_id, each.booking.start) not in self._left
        ]
        slots, gains, _ = self._weigh(load.with_visits(others), self._kind(mover))
        own = gains[slots == load.policy.slot_of(booking.start)]
        # One in a break or over the limit is worth no more than the day's worst slot.
        return float(own[0] if len(own) else min(gains, default=0.0))

    def _take(self, mover: Mover, start: datetime) -> bool:
        day, moved = start.date(), mover.booking._replace(start=start, channel="advance")
        policy = self._loads[mover.calendar, day].policy
        minutes = policy.minutes_of(moved.complaint, moved.booked_minutes)
        loads, visits = {}, []
        for name in (mover.calendar, *moved.other_calendars):
            place = moved.complaint, policy.minute_of_day(start), minutes, name == mover.calendar
            visits.append(visit := BookedVisit(moved, Placement(name, *place)))
            load = self._loads[name, day]
            load = loads[name, day] = load.with_visits([*load.visits, visit])
            if not self._spares_the_moved(load, visit.placement.start):
                return False
        self._loads |= loads
        self._arrived[day] += visits
        self._arrivals[(day - self._today).days] += 1
        self._left.add((moved.appointment_id, mover.booking.start))
        return True

    def _spares_the_moved(self, load: Load, since: int) -> bool:
        """Whether the patients already moved to a date, from a minute on, keep a short wait."""
        policy = load.policy
        for moved in self._arrived[policy.day]:
            own = moved.placement
            if own.calendar == policy.calendar and own.start >= since:
                others = load.with_visits([each for each in load.visits if each is not moved])
                asked = Asked(policy.complaint_class(own.complaint), "advance", self._now, 0)
                slots, _, waits = others.appraise(asked).before_price
                wait = waits[slots == policy.slot_at[own.start]] * policy.layout.tick_minutes
                if not len(wait) or round(wait[0], 1) >= LONG_WAIT_MINUTES:
                    return False
        return True
