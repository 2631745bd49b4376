"""A period in the diary's simulator, as one set of estimates describes it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from clinicloop.booking.requests import RequestClass
from clinicloop.common.complaints import OTHER
from clinicloop.comparing.replay.past import PastRequests, day_numbers
from clinicloop.comparing.replay.period import Period
from clinicloop.comparing.totals import NOT_COUNTED, SAMPLES, Totals, totals_of
from clinicloop.planning.diaries import dated_diary
from estimation import CalendarEstimate
from solver.compiled import Ints
from solver.diary import Diary
from solver.diary.pages import Assignments, DiaryRequests
from solver.diary.practice import NO_USUAL_PROVIDER
from solver.diary.simulation import Desk, Run, Simulator
from solver.simulation.chance import stream
from solver.simulation.requests import DECLINED

_NO_HALF_DAY = -1
_MARGIN_DAYS = 21
_REQUESTS_BOOKED, _MOST_BOOKINGS, _DRAWS_A_BOOKING = 16_000, 8, 6
_ENDLESS_PATIENCE_MINUTES = 480


def period_diary(period: Period, estimate: CalendarEstimate) -> Diary:
    """A diary whose cycle is the period's dates."""
    first, last = period.dates[0], period.last
    dates, diary = dated_diary(period.settings, period.calendar, estimate, first, last)
    return replace(diary, days=diary.days[dates.index(first) : dates.index(last) + 1])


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


def with_everyone_waiting(diary: Diary, tick_minutes: float) -> Diary:
    patience = round(_ENDLESS_PATIENCE_MINUTES / tick_minutes)
    return replace(diary, day=diary.day | {"patience": patience})


def with_no_shows_scaled(diary: Diary, factor: float) -> Diary:
    """The diary with the no-show probability scaled for those who book before the day."""
    patients = {
        name: replace(
            each, no_show=(each.no_show[0], *(factor * p for p in each.no_show[1:] or each.no_show))
        )
        for name, each in diary.patients.items()
    }
    return replace(diary, patients=patients)


class SimulatedPeriod:
    """A period's requests in the simulator of one diary.

    A desk books in the diary that it expects, and its bookings are played in the true one.
    """

    def __init__(self, period: Period, past: PastRequests, diary: Diary) -> None:
        numbers = day_numbers(period)
        self.period, self.simulator = period, Simulator(diary)
        self.past = past = _in_a_ring(past, numbers)
        self.counted = (numbers.start <= past.day) & (past.day < numbers.stop)
        self.tick_minutes = period.layout(period.first).tick_minutes
        self.days = numbers.stop + _MARGIN_DAYS
        classes = {each.name: n for n, each in enumerate(diary.any_problem.classes)}

        def class_of(complaint: str, walk_in: bool) -> int:
            kind = RequestClass("walk_in" if walk_in else "advance", complaint)
            return classes.get(kind.name, classes[kind._replace(complaint=OTHER).name])

        self.visit_class = np.array(list(map(class_of, past.complaint, past.walk_in)))
        self.afternoon = np.resize(self.simulator.days.afternoon, self.days)
        real_half = 2 * past.day + (past.slot >= self.afternoon[past.day])
        sure_half = np.where(past.booked, real_half, _NO_HALF_DAY)
        self._requests = DiaryRequests(
            past.asked, past.now, self.visit_class, past.first, past.last, sure_half,
            cancellation_draw=np.zeros(len(sure_half)),
            usual=np.full(len(sure_half), NO_USUAL_PROVIDER), scale=np.ones(len(sure_half)),
        )  # fmt: skip
        self.sample_of_day = self._samples()
        bookings = int(np.clip(_REQUESTS_BOOKED // len(sure_half), 1, _MOST_BOOKINGS))
        seed = period.settings.solver.seed
        self.booking_keys = [stream(seed, "replay desk", number) for number in range(bookings)]
        self.draws = bookings * _DRAWS_A_BOOKING

    def _samples(self) -> Ints:
        """Each day's sample. Samples are stretches with about equally many working days."""
        period, start = self.period, day_numbers(self.period).start
        worked = np.array([(day - period.dates[0]).days for day in period.days])
        days = (7 * np.array(period.weeks)[:, None] + np.arange(7)).ravel()
        samples = np.full(self.days, NOT_COUNTED)
        samples[start + days] = worked.searchsorted(days) * SAMPLES // len(worked)
        return samples

    def book(self, desk: Desk) -> list[Assignments]:
        """Book the period once for each draw of the other half-days that patients can make.

        A refusal within a window that is only a guess is no refusal: that patient is squeezed in
        where they really were.
        """
        past, bookings = self.past, []
        for key in self.booking_keys:
            given = self.simulator.book(self._run(key), desk, past.cancelled_on)
            squeezed = (given.day == DECLINED) & past.booked & ~past.has_window
            given.day[squeezed], given.slot[squeezed] = past.day[squeezed], past.slot[squeezed]
            bookings.append(given)
        return bookings

    def totals(self, bookings: Sequence[Assignments], length: float = 1.0) -> Totals:
        """The mean totals of many draws, with every visit `length` times as long as expected.

        A patient has the same luck whoever booked them.
        """
        requests = self._requests._replace(scale=length * self._requests.scale)
        lives = []
        for draw in range(self.draws):
            run = Run(
                stream(self.period.settings.solver.seed, "replay", draw), requests, 0, self.days
            )
            lived = self.simulator.play(run, bookings[draw % len(bookings)])
            # Delay is paid for within a patient's window, but is reported from their asking.
            run = run._replace(requests=run.requests._replace(first=self.past.wanted))
            lives.append(
                totals_of(
                    self.simulator, run, lived, self.tick_minutes, self.sample_of_day, self.past.day
                )
            )
        return Totals.averaged(lives)

    def profit(self, given: Assignments, key: int) -> float:
        """The profit of the period and its margins, which is quicker to find than `totals`."""
        return float(self.simulator.play(self._run(key), given, self.draws).profit.sum())

    def moved(self, bookings: Sequence[Assignments], before: Sequence[Assignments]) -> float:
        """Patients a week who get another day or time."""
        counts = [
            ((own.day != other.day) | (own.slot != other.slot))[self.counted].sum()
            for own, other in zip(bookings, cycle(before))
        ]
        return float(np.mean(counts)) / len(self.period.weeks)

    def _run(self, key: int) -> Run:
        return Run(key, self._requests, 0, self.days)
