"""A period in the diary's simulator, as one set of estimates describes it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from clinicloop.booking.requests import RequestClass
from clinicloop.common.complaints import OTHER
from clinicloop.comparing.replay.past import PastRequests, day_numbers
from clinicloop.comparing.replay.period import Period
from clinicloop.comparing.totals import NOT_COUNTED, SAMPLES, Totals, totals_by_calendar
from solver.compiled import Flags, Ints
from solver.diary import Diary
from solver.diary.pages import Assignments, DiaryRequests
from solver.diary.practice import NO_USUAL_PROVIDER, Practice
from solver.diary.simulation import Run, Simulator
from solver.simulation.chance import stream

_NO_HALF_DAY = -1
_MARGIN_DAYS = 21
_REQUESTS_BOOKED, _MOST_BOOKINGS, _DRAWS_A_BOOKING = 16_000, 8, 6


def _in_a_ring(past: PastRequests, numbers: range) -> PastRequests:
    """The last weeks are put again before the first, and the first after the last.

    A desk that moves patients over the period's edges then meets full days there too.
    """
    cycle, margin = len(numbers), min(_MARGIN_DAYS, len(numbers))
    ring = past.joined(
        past.only(past.day >= numbers.stop - margin).later(-cycle),
        past.only(past.day < numbers.start + margin).later(cycle),
    )
    edges = numbers.start - margin, numbers.stop + margin - 1
    return replace(ring, first=ring.first.clip(*edges), last=ring.last.clip(*edges))


def with_no_shows_scaled(diary: Diary, factor: float) -> Diary:
    """The diary with the no-show probability scaled for those who book before the day."""
    patients = {
        name: replace(
            each, no_show=(each.no_show[0], *(factor * p for p in each.no_show[1:] or each.no_show))
        )
        for name, each in diary.patients.items()
    }
    return replace(diary, patients=patients)


def requests_in(practice: Practice, past: PastRequests) -> DiaryRequests:
    """Past requests in the classes, slots and usual lengths of a practice."""
    classes, calendars = practice.class_names, list(practice.calendars.values())

    def class_of(complaint: str, walk_in: bool) -> int:
        kind = RequestClass("walk_in" if walk_in else "advance", complaint)
        return classes.index(
            kind.name if kind.name in classes else kind._replace(complaint=OTHER).name
        )

    visit_class = np.array(list(map(class_of, past.complaint, past.walk_in)))
    usual_minutes = np.array([each.class_minutes for each in calendars])[past.calendar, visit_class]
    now, is_afternoon = np.zeros_like(past.now), np.zeros(len(past.now), dtype=bool)
    for day, starts in enumerate(practice.desk.starts):
        if len(starts) and (own := past.day % len(practice.desk.starts) == day).any():
            ends = np.append(starts[1:], starts[-1] + practice.desk.slot_minutes)
            now[own] = ends.searchsorted(past.now_minute[own], side="right")
            noon = [
                np.searchsorted(each.starts[day], starts[len(starts) // 2]) for each in calendars
            ]
            is_afternoon[own] = past.slot[own] >= np.take(noon, past.calendar[own])
    return DiaryRequests(
        day=past.asked,
        now=now,
        visit_class=visit_class,
        first=past.first,
        last=past.last,
        sure_half=np.where(past.booked, 2 * past.day + is_afternoon, _NO_HALF_DAY),
        cancellation_draw=np.zeros(len(now)),
        usual=_usual_providers(practice, past, visit_class),
        scale=np.where(past.minutes > 0, past.minutes / usual_minutes, 1.0),
    )


def _usual_providers(practice: Practice, past: PastRequests, visit_class: Ints) -> Ints:
    """Each request's usual provider: that of its record, else the one who was really booked.

    A patient has none for a visit that theirs may not see, or where there is no other to see.
    """
    numbers = {name: number for number, name in enumerate(practice.calendars)}
    usual = np.array(list(map(numbers.get, past.usual, past.calendar)))
    has_one = practice.may_see[usual, visit_class] & (len(numbers) > 1)
    return np.where(has_one, usual, NO_USUAL_PROVIDER)


class SimulatedPeriod:
    """The requests of one calendar, or of several together, in a practice of the period's dates.

    `period` is that of the first calendar. It has the weeks of all.
    """

    def __init__(self, period: Period, past: PastRequests, practice: Practice) -> None:
        numbers = day_numbers(period)
        self.period, self.simulator = period, Simulator(practice)
        self.past = past = _in_a_ring(past, numbers)
        self.counted = (numbers.start <= past.day) & (past.day < numbers.stop)
        self.days = numbers.stop + _MARGIN_DAYS
        self.room = self.simulator.rules.room
        """What the rules leave these requests on each date, after the bookings of others."""
        self.requests = requests_in(practice, past)
        self.visit_class = self.requests.visit_class
        self.sample_of_day = self._samples()
        bookings = int(np.clip(_REQUESTS_BOOKED // len(past.day), 1, _MOST_BOOKINGS))
        seed = period.settings.solver.seed
        self.booking_keys = [stream(seed, "replay desk", number) for number in range(bookings)]
        self.draws = bookings * _DRAWS_A_BOOKING

    def _samples(self) -> Ints:
        """Each day's sample. Samples are stretches with about equally many working days."""
        period, start = self.period, day_numbers(self.period).start
        worked = np.array([(day - period.dates[0]).days for day in period.group_days])
        days = (7 * np.array(period.weeks)[:, None] + np.arange(7)).ravel()
        samples = np.full(self.days, NOT_COUNTED)
        samples[start + days] = np.minimum(
            worked.searchsorted(days) * SAMPLES // len(worked), SAMPLES - 1
        )
        return samples

    def row(self, day: int | Ints, calendar: int | Ints) -> int | Ints:
        """Where a calendar's day is in the simulator's `days`."""
        return day % len(self.room) * self.simulator.days.calendars + calendar

    def totals(self, bookings: Sequence[Assignments]) -> Totals:
        return Totals.added(self.by_calendar(bookings))

    def by_calendar(self, bookings: Sequence[Assignments], length: float = 1.0) -> list[Totals]:
        """The mean totals of many draws, with every visit `length` times as long as expected.

        A patient has the same luck whoever booked them, and counts for their real calendar.
        """
        requests, lives = self.requests._replace(scale=length * self.requests.scale), []
        really = self.past.day, self.past.calendar
        for draw in range(self.draws):
            key = stream(self.period.settings.solver.seed, "replay", draw)
            run = Run(key, requests, 0, self.days)
            lived = self.simulator.play(run, bookings[draw % len(bookings)])
            # Delay is paid for within a patient's window, but is reported from their asking.
            run = run._replace(requests=requests._replace(first=self.past.wanted))
            lives.append(totals_by_calendar(self.simulator, run, lived, self.sample_of_day, really))
        return [Totals.averaged(each) for each in zip(*lives, strict=True)]

    def profit(self, given: Assignments, key: int) -> float:
        """The profit of the period and its margins, which is quicker to find than `totals`."""
        run = Run(key, self.requests, 0, self.days)
        return float(self.simulator.play(run, given, self.draws).profit.sum())

    def stays(self, given: Assignments, before: Assignments | None = None) -> Flags:
        """The requests whose day, time and provider are those of `before`, or the real ones."""
        other = before or self.past.given
        is_same = (given.day == other.day) & (given.slot == other.slot)
        return np.asarray(is_same & (given.calendar == other.calendar))

    def moved(self, bookings: Sequence[Assignments], before: Sequence[Assignments]) -> float:
        """Patients a week who get another day, time or provider."""
        counts = [(~self.stays(*pair))[self.counted].sum() for pair in zip(bookings, cycle(before))]
        return float(np.mean(counts)) / len(self.period.weeks)
