"""A practice's diary from one day to the next: requests, cancellations, and then the day itself."""

from collections import defaultdict
from datetime import date, datetime, time, timedelta

from clinicloop.booking.day_state import DayState
from clinicloop.common.dates import MINUTES_PER_DAY, days_between
from clinicloop.simulation.day import ClinicDay, Visit, run_day
from clinicloop.simulation.desks import Desk, FirstAvailable, Offer
from clinicloop.simulation.requests import Patient, Request, draw_patients
from clinicloop.simulation.scenario import History, Scenario
from clinicloop.simulation.states import state_at

_DAY, _MINUTE = timedelta(days=1), timedelta(minutes=1)
_LEAST_NOTICE_MINUTES = 30


class Practice:
    """A simulated practice. Requests begin weeks before `first`, so that its diary starts full."""

    def __init__(self, history: History, first: date, seed: int = 0) -> None:
        self._history, self._first, self._seed = history, first, seed
        self._today = first - history(first).reach
        self._visits: defaultdict[date, list[Visit]] = defaultdict(list)
        self._standing: defaultdict[date, dict[Request, Offer]] = defaultdict(dict)
        self._cancelling: defaultdict[date, list[tuple[float, date, Request]]] = defaultdict(list)

    def live(self, last: date, desk: Desk) -> list[ClinicDay]:
        """Simulate up to `last`, and return the open days. Another call, and desk, may follow."""
        lived = []
        for day in days_between(self._today, last):
            for patient in draw_patients(self._history, day, self._seed):
                self._cancel(day, until=patient.request.minute)
                self._book(patient, desk)
            self._cancel(day, until=MINUTES_PER_DAY)
            self._standing.pop(day, None)
            self._today = day + _DAY
            scenario, visits = self._history(day), self._visits.pop(day, [])
            if day >= self._first and scenario.sessions(day):
                lived.append(run_day(scenario, day, visits))
        return lived

    def coming(self) -> list[ClinicDay]:
        """The days not yet lived, as booked so far. Some of their cancellations lie ahead."""
        return [
            ClinicDay(self._history(day), day, tuple(visits))
            for day, visits in sorted(self._visits.items())
        ]

    def state_at(self, moment: datetime) -> DayState:
        """The current day's state, for a desk to look at. No later booking can change it."""
        day = moment.date()
        minute = (moment.replace(tzinfo=None) - datetime.combine(day, time())) / _MINUTE
        return state_at(run_day(self._history(day), day, self._visits[day]), minute)

    def _cancel(self, today: date, until: float) -> None:
        for minute, day, request in self._cancelling.pop(today, []):
            if minute <= until:
                del self._standing[day][request]
            else:
                self._cancelling[today].append((minute, day, request))

    def _book(self, patient: Patient, desk: Desk) -> None:
        request = patient.request
        offers = desk(request, self._standing)
        taken = next((each for each in offers if patient.can_make(each.day, each.start)), None)
        if taken is None:
            wanted = min((day for day, _ in patient.half_days), default=request.asked_on)
            self._visits[wanted].append(Visit(patient, "declined"))
            return
        self._standing[taken.day][request] = taken
        visit = Visit(self._as_on(taken.day, patient), "booked", taken.start, taken.minutes)
        if cancels := self._cancellation(patient, taken):
            self._cancelling[cancels[0]].append((cancels[1], taken.day, request))
            visit = visit._replace(outcome="cancelled", cancelled_at=cancels)
        self._visits[taken.day].append(visit)

    def _as_on(self, day: date, patient: Patient) -> Patient:
        """The patient with the visit length of `day`, since a change shows when patients come."""
        request = patient.request
        was, now = (
            self._history(on).complaint(request.complaint) for on in (request.asked_on, day)
        )
        if was is now or not (was and now):
            return patient
        return patient._replace(minutes=patient.minutes * (now.mean_minutes / was.mean_minutes))

    def _cancellation(self, patient: Patient, taken: Offer) -> tuple[date, float] | None:
        """When a patient cancels, if at all. They ring at the time of day that they asked."""
        request, scenario = patient.request, self._history(taken.day)
        lead = (taken.day - request.asked_on).days
        for to_go, draw in zip(reversed(range(lead)), patient.cancellation_draws, strict=False):
            if draw < scenario.cancel_chance(to_go):
                latest = MINUTES_PER_DAY if to_go else taken.start - _LEAST_NOTICE_MINUTES
                return taken.day - to_go * _DAY, min(request.minute, latest)
        return None


def simulate(
    scenario: Scenario, first: date, last: date, desk: Desk | None = None, seed: int = 0
) -> list[ClinicDay]:
    """Every open day from `first` to `last`, of a clinic that does not change."""
    return Practice(scenario.on, first, seed).live(last, desk or FirstAvailable(scenario))
