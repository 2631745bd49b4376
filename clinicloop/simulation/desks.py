"""Front desks: what each would offer a request, best first."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

from clinicloop.common.dates import days_between
from clinicloop.simulation.requests import Offer, Request
from clinicloop.simulation.rules import broken_rule
from clinicloop.simulation.scenario import Scenario

Standing = Mapping[date, Mapping[Request, Offer]]
"""The bookings that stand on each date."""

Desk = Callable[[Request, Standing], Iterator[Offer]]


class _Slot(NamedTuple):
    start: int
    providers: int
    held: int
    doubled: int


class _Page:
    """One calendar's date in the diary, with some bookings on it."""

    def __init__(self, slots: Sequence[_Slot], step: int, booked: Sequence[Offer]) -> None:
        self._slots, self._step, self.booked = slots, step, booked
        self._free = {slot.start: slot.providers for slot in slots}
        for each in booked:
            for start in range(each.start, each.start + round(each.minutes), step):
                if start in self._free:
                    self._free[start] -= 1
        self.places = sum(self._free.values())
        self._starts: dict[tuple[int, bool, bool], list[int]] = {}

    def starts(self, minutes: int, today: bool, squeeze: bool) -> list[int]:
        """The starts at which a visit fits. With `squeeze` it may be double booked."""
        if (key := (minutes, today, squeeze)) not in self._starts:
            room = {
                slot.start: self._free[slot.start] + squeeze * slot.doubled for slot in self._slots
            }
            later = range(self._step, minutes, self._step)
            self._starts[key] = [
                start
                for start, _, held, _ in self._slots
                if room[start] > (0 if today else held)
                # A long visit may run into a held slot, or it would fit nowhere.
                and (not later or all(room.get(start + at, 0) > 0 for at in later))
            ]
        return self._starts[key]


@dataclass(frozen=True)
class FirstAvailable:
    """A desk without clinicloop: the earliest day with room, its free slots before its doubled.

    A visit takes its true mean length in whole slots, unless it asks for another. The share `held`
    of a day's places is kept until that day, and the share `doubled` may take one patient more.
    Both are evenly spread. The desk keeps the clinic's rules.

    In a group it waits up to `usual_days` longer for the patient's usual provider, but not so long
    that the delay would cost more than seeing another. Of the others it tries the emptiest first.
    """

    scenario: Scenario
    held: float = 0.3
    doubled: float = 0.25
    usual_days: int = 0
    _slots: dict[tuple[str, date], list[_Slot]] = field(
        default_factory=dict, init=False, compare=False
    )
    _pages: dict[tuple[str, date], _Page] = field(default_factory=dict, init=False, compare=False)

    def __call__(self, request: Request, standing: Standing) -> Iterator[Offer]:
        rules = self.scenario.booking
        minutes = request.minutes or self.scenario.booked_minutes(request.complaint)
        earliest, latest = request.minute + rules.call_in_notice_minutes, math.inf
        if request.walk_in:
            earliest, latest = request.minute, request.minute + rules.walk_in_within_minutes
        for places in self._turns(request):
            pages = [
                (name, day, self._page(name, day, standing.get(day, {}))) for name, day in places
            ]
            pages.sort(key=lambda each: (each[0] != request.usual_calendar, -each[2].places))
            for squeeze in (False, True):
                for name, day, page in pages:
                    today = day == request.asked_on
                    for start in page.starts(minutes, today, squeeze):
                        offer = Offer(day, start, minutes, name)
                        if (not today or earliest <= start <= latest) and not broken_rule(
                            self.scenario, request, offer, standing.get(day, {})
                        ):
                            yield offer

    def _turns(self, request: Request) -> Iterator[list[tuple[str, date]]]:
        """The calendars' open dates in the order tried. Those of one turn are equally soon."""
        calendars = self.scenario.calendars_for(request.complaint)
        usual, first, last = request.usual_calendar, request.wanted_from, request.wanted_until
        wait = timedelta(self._days_for_usual(request) if usual in calendars else 0)
        for turn in days_between(first, last + wait):
            days = ((name, turn if name == usual else turn - wait) for name in calendars)
            yield [
                (name, day)
                for name, day in days
                if first <= day <= last and calendars[name].sessions(day)
            ]

    def _days_for_usual(self, request: Request) -> int:
        complaint = self.scenario.complaint(request.complaint)
        if complaint is None or not (per_day := self.scenario.delay_cost_per_day(complaint)):
            return self.usual_days
        worth = complaint.target_days + int(self.scenario.money.other_provider_cost / per_day)
        return min(self.usual_days, worth)

    def _page(self, name: str, day: date, booked: Mapping[Request, Offer]) -> _Page:
        """Most requests pass over the same full dates, so a page is kept until it changes."""
        own = [each for each in booked.values() if each.calendar == name]
        page = self._pages.get((name, day))
        if page is None or page.booked != own:
            step = self.scenario.calendar.slot_minutes
            page = self._pages[name, day] = _Page(self._slots_of(name, day), step, own)
        return page

    def _slots_of(self, name: str, day: date) -> Sequence[_Slot]:
        if (name, day) not in self._slots:
            sessions, providers = self.scenario.calendars[name].calendar.opening(day)
            step = self.scenario.calendar.slot_minutes
            starts = [at for opens, ends in sessions for at in range(opens, ends - step + 1, step)]
            # Double bookings lean to the start of the day, from where a queue has time to clear.
            held = _spread(len(starts), providers * self.held, 0.0)
            doubled = _spread(len(starts), providers * self.doubled, 0.999)
            self._slots[name, day] = [
                _Slot(start, providers, held[n], doubled[n]) for n, start in enumerate(starts)
            ]
        return self._slots[name, day]


def _spread(slots: int, rate: float, head_start: float) -> list[int]:
    return [int(head_start + rate * (n + 1)) - int(head_start + rate * n) for n in range(slots)]
