"""The diaries as the offers so far would leave them, and each patient's best earlier slot.

A slot's gain is that of a request for its date alone, less the cost of the patient's delay.
Patients of one kind share the first part, so a date is weighed once for them all, and only when it
might be the best. The work thus grows with the dates and the patients, and not with their product.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from clinicloop.booking.bookings import Booking
from clinicloop.booking.date_slots import DateSlots, price_together
from clinicloop.booking.load import BookedVisit, Load
from clinicloop.booking.published import Asked
from clinicloop.booking.reasons import LONG_WAIT_MINUTES
from clinicloop.booking.requests import Request
from clinicloop.booking.rules import Placement
from clinicloop.booking.window import WindowPolicies
from solver.diary.dates import Weighed, weigh_window

_SOON_DAYS = 8


class Mover(NamedTuple):
    calendar: str  # that leads the visit
    booking: Booking
    wanted_from: date  # the booking's own, or else its complaint's usual one


class Move(NamedTuple):
    start: datetime
    gain: float
    wait_minutes: float


class _Kind(NamedTuple):
    """The facts about a patient that decide their best slot on a date."""

    calendar: str
    other_calendars: tuple[str, ...]
    complaint: str | None
    booked_minutes: float | None
    first: date  # roughly the first day that they could be given


class _Vacancies:
    """One kind's free slots, by days from today. Gains are before the cost of delay."""

    def __init__(self, days: int, hope: float) -> None:
        self.gains = np.full(days, hope)
        """Each date's best when it was last weighed. A move seldom raises it."""
        self.slots: dict[int, list[Move]] = {}  # the best first
        self.weighed_after: dict[int, int] = {}  # so many moves to the date

    def set(self, day: int, slots: list[Move]) -> None:
        self.slots[day], self.gains[day] = slots, slots[0].gain if slots else -np.inf


class _Choice(NamedTuple):
    vacancies: _Vacancies
    day: int
    delay_saved: float  # as a cost

    @property
    def slot(self) -> Move:
        return self.vacancies.slots[self.day][0]


class Moves:
    """A patient may say no, so a moved visit holds both its slots, for the rules too."""

    def __init__(
        self, window: WindowPolicies, bookings: Mapping[str, Iterable[Booking]], now: datetime
    ) -> None:
        self._now, self._today, self._diaries = now, now.date(), window.diaries(bookings)
        self._days = np.arange((window.last - self._today).days + 1)
        self._loads = {
            (each.calendar, each.day): self._diaries.load(each) for each in window.policies
        }
        self._arrived: defaultdict[date, list[BookedVisit]] = defaultdict(list)
        self._arrivals = Counter[int]()  # by days from today
        self._left: set[tuple[str | None, datetime]] = set()  # appointments, and their old starts
        self._vacancies: dict[_Kind, _Vacancies] = {}

    def delay_saved(self, mover: Mover) -> float | None:
        """The cost of delay that the patient's best earlier slot saves, if they have one."""
        choice = self._choose(mover)
        return choice and choice.delay_saved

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
            move = choice.slot._replace(gain=gain)
            if self._take(mover, move.start):
                return move
            choice.vacancies.set(choice.day, choice.vacancies.slots[choice.day][1:])
        return None

    def _kind(self, mover: Mover) -> _Kind:
        # Prices ask only whether the first day is unusually far off, so a power of two will do.
        days, booking = (mover.wanted_from - self._today).days, mover.booking
        first = self._today + timedelta(0 if days < _SOON_DAYS else 1 << days.bit_length() - 1)
        facts = booking.other_calendars, booking.complaint, booking.booked_minutes
        return _Kind(mover.calendar, *facts, first)

    def _choose(self, mover: Mover) -> _Choice | None:
        booking, today, kind = mover.booking, self._today, self._kind(mover)
        if (load := self._loads.get((mover.calendar, booking.start.date()))) is None:
            return None
        if (vacancies := self._vacancies.get(kind)) is None:
            # Until a date is weighed, it is taken to be as good as an empty one.
            hope = self._weigh(load.with_visits([]), kind).gains.max(initial=0.0)
            vacancies = self._vacancies[kind] = _Vacancies(len(self._days), float(hope))
        wanted, own = (mover.wanted_from - today).days, (load.policy.day - today).days
        first, end = max(wanted, 0), own
        if booking.wanted_until:
            end = min(end, (booking.wanted_until - today).days + 1)
        if end <= first:
            return None
        visit = load.policy.visits[load.policy.complaint_class(booking.complaint)]
        costs = visit.delay_cost * np.maximum(self._days[first:end] - wanted - visit.target_days, 0)
        while True:
            day = first + int((vacancies.gains[first:end] - costs).argmax())
            if vacancies.gains[day] == -np.inf:
                return None
            if vacancies.weighed_after.get(day) == self._arrivals[day]:
                saved = visit.cost_of_delay(own - wanted) - costs.item(day - first)
                return _Choice(vacancies, day, saved)
            vacancies.weighed_after[day] = self._arrivals[day]
            vacancies.set(day, self._free_slots(kind, today + timedelta(day)))

    def _free_slots(self, kind: _Kind, day: date) -> list[Move]:
        """The slots worth giving that are free for the whole visit and have a short wait."""
        if (load := self._loads.get((kind.calendar, day))) is None:
            return []
        policy = load.policy
        minutes = policy.minutes_of(kind.complaint, kind.booked_minutes)
        if not (free := load.free_slots(minutes)):
            return []
        arrived = (each.placement for each in self._arrived[day])
        shared = self._diaries.shared(policy, kind.complaint)
        shared += tuple(each for each in arrived if each.calendar != kind.calendar)
        request = Request(kind.complaint, kind.first, minutes=kind.booked_minutes)
        slots = DateSlots(load, request, self._now, kind.first, shared)
        price_together([slots])
        gains = (slots.gains + slots.visit.cost_of_delay(slots.asked.delay)).tolist()
        found = [
            Move(policy.moment(start), gains[place], slots.wait_minutes(place))
            for place, (slot, start) in enumerate(
                zip(slots.slots, slots.starts.tolist(), strict=True)
            )
            if slot in free and gains[place] > 0 and slots.wait_minutes(place) < LONG_WAIT_MINUTES
            if all(
                self._can_take_part(Placement(other, kind.complaint, start, minutes, False), day)
                for other in kind.other_calendars
            )
        ]
        return sorted(found, key=lambda each: -each.gain)

    def _can_take_part(self, visit: Placement, day: date) -> bool:
        load = self._loads.get((visit.calendar, day))
        return load is not None and load.can_take_part(visit, (day - self._today).days)

    def _weigh(self, load: Load, kind: _Kind) -> Weighed:
        """Every slot of a date, free or not, before the cost of delay."""
        policy, delay = load.policy, (load.policy.day - kind.first).days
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
