"""Front desks: what each would offer a request, best first."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from clinicloop.common.dates import days_between
from clinicloop.simulation.requests import Request
from clinicloop.simulation.scenario import Scenario


class Offer(NamedTuple):
    day: date
    start: int  # minutes after midnight
    minutes: float  # the length that the desk gives it


Standing = Mapping[date, Mapping[Request, Offer]]
"""The bookings that stand on each date."""

Desk = Callable[[Request, Standing], Iterator[Offer]]


class _Slot(NamedTuple):
    start: int
    providers: int
    held: int
    doubled: int


@dataclass(frozen=True)
class FirstAvailable:
    """A desk without clinicloop: the earliest day with room, its free slots before its doubled.

    A visit takes its true mean length in whole slots. The share `held` of a day's places is kept
    until that day, and the share `doubled` may take one patient more. Both are evenly spread.
    """

    scenario: Scenario
    held: float = 0.3
    doubled: float = 0.25
    _slots: dict[date, list[_Slot]] = field(default_factory=dict, init=False, compare=False)

    def __call__(self, request: Request, standing: Standing) -> Iterator[Offer]:
        rules, step = self.scenario.booking, self.scenario.calendar.slot_minutes
        complaint = self.scenario.complaint(request.complaint)
        minutes = step * max(int(complaint.mean_minutes / step + 0.5) if complaint else 1, 1)
        earliest, latest = request.minute + rules.call_in_notice_minutes, float("inf")
        if request.walk_in:
            earliest, latest = request.minute, request.minute + rules.walk_in_within_minutes
        for day in days_between(request.wanted_from, request.wanted_until):
            today, slots = day == request.asked_on, self._slots_of(day)
            free = {slot.start: slot.providers for slot in slots}
            for booked in standing.get(day, {}).values():
                for start in range(booked.start, booked.start + round(booked.minutes), step):
                    if start in free:
                        free[start] -= 1
            for squeeze in (False, True):
                room = {slot.start: free[slot.start] + squeeze * slot.doubled for slot in slots}
                for start, _, held, _ in slots:
                    if (
                        room[start] > (0 if today else held)
                        and (not today or earliest <= start <= latest)
                        # A long visit may run into a held slot, or it would fit nowhere.
                        and all(
                            room.get(at, 0) > 0 for at in range(start + step, start + minutes, step)
                        )
                    ):
                        yield Offer(day, start, minutes)

    def _slots_of(self, day: date) -> Sequence[_Slot]:
        if day not in self._slots:
            sessions, providers = self.scenario.calendar.opening(day)
            step = self.scenario.calendar.slot_minutes
            starts = [at for opens, ends in sessions for at in range(opens, ends - step + 1, step)]
            # Double bookings lean to the start of the day, from where a queue has time to clear.
            held = _spread(len(starts), providers * self.held, 0.0)
            doubled = _spread(len(starts), providers * self.doubled, 0.999)
            self._slots[day] = [
                _Slot(start, providers, held[n], doubled[n]) for n, start in enumerate(starts)
            ]
        return self._slots[day]


def _spread(slots: int, rate: float, head_start: float) -> list[int]:
    return [int(head_start + rate * (n + 1)) - int(head_start + rate * n) for n in range(slots)]
