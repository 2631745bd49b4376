"""A period's requests, booked again by one of the solver's desks."""

from dataclasses import replace

import numpy as np

from clinicloop.comparing.replay.placing import Placing
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod, requests_in
from solver.diary.booking import FirstFit
from solver.diary.pages import Assignments, DiaryRequests
from solver.diary.practice import Calendar, Practice
from solver.diary.problem import MAX_WINDOW_DAYS
from solver.diary.simulation import Desk, Run, Simulator
from solver.simulation.requests import DECLINED, coverage


class Rebooking:
    """A desk books in the practice that it expects, around the visits that stay where they were."""

    def __init__(
        self, simulated: SimulatedPeriod, believed: Practice, shares_patients: bool
    ) -> None:
        self._simulated, self._shares_patients, past = simulated, shares_patients, simulated.past
        fixed = Placing(simulated, past.given).taken(past.is_fixed & past.due)
        calendars = {
            name: self._around_fixed_visits(calendar, number)
            for number, (name, calendar) in enumerate(believed.calendars.items())
        }
        rules = believed.limits[0], list(simulated.room - fixed)
        practice = replace(believed, calendars=calendars, rules=rules)
        free = ~past.is_fixed
        self._requests = DiaryRequests._make(each[free] for each in requests_in(practice, past))
        self.simulator = Simulator(practice, has_own_lengths=(self._requests.scale != 1).any())

    def book(self, desk: Desk) -> list[Assignments]:
        """Book the period once for each draw of the other half-days that patients can make."""
        past, bookings = self._simulated.past, []
        free = ~past.is_fixed
        if isinstance(desk, FirstFit) and not self._shares_patients:
            desk = desk._replace(usual_provider_days=MAX_WINDOW_DAYS)
        for key in self._simulated.booking_keys:
            run, given = Run(key, self._requests, 0, self._simulated.days), past.given
            chosen = self.simulator.book(run, desk, past.cancelled_on[free])
            given.day[free], given.slot[free] = chosen.day, chosen.slot
            given.calendar[free] = chosen.calendar
            if not self._shares_patients:
                elsewhere = given.calendar != past.calendar
                given.day[elsewhere] = given.slot[elsewhere] = DECLINED
            self._squeeze_in(given)
            bookings.append(given)
        return bookings

    def _squeeze_in(self, given: Assignments) -> None:
        """A refusal within a window that is only a guess is no refusal.

        That patient gets their real day and provider, as near their real time as the rules allow.
        """
        simulated, past = self._simulated, self._simulated.past
        placing, places = Placing(simulated, given), simulated.simulator.days.hours.places
        refused = (given.day == DECLINED) & past.booked & ~past.has_window
        for request in np.flatnonzero(refused).tolist():
            day, calendar = past.day[request], past.calendar[request]
            is_free = places[simulated.row(day, calendar)] * placing.allowed(request, day)
            slots = np.flatnonzero(is_free)
            slots = slots[slots >= past.now[request]]
            if len(slots):
                slot = slots[abs(slots - past.slot[request]).argmin()]
                given.day[request] = day
                given.slot[request] = slot
                given.calendar[request] = calendar
                placing.move(request, day, slot)

    def _around_fixed_visits(self, calendar: Calendar, number: int) -> Calendar:
        """The calendar with the slots of the visits that stay in place closed.

        A pool loses one slot each time that those visits have taken as many places as a slot has.
        """
        simulated, past, blocked = self._simulated, self._simulated.past, []
        fixed = past.is_fixed & past.due & simulated.counted & (past.calendar == number)
        for day, problem in enumerate(calendar.problems):
            closed = list(calendar.blocked[day])
            own = fixed & (past.day % len(simulated.room) == day)
            if problem and own.any():
                running = coverage(past.slot[own], past.span[own], problem.slots)
                lost = np.minimum(running, problem.providers).cumsum() // problem.providers
                closed += (np.flatnonzero(np.diff(lost, prepend=0)) + 1).tolist()
            blocked.append(sorted({*closed}))
        return replace(calendar, blocked=blocked)
