"""A practice's diary from one day to the next: requests, cancellations, and then the day itself."""

from collections import defaultdict
from datetime import date, datetime, time, timedelta

from clinicloop.booking.day_state import DayState
from clinicloop.common.dates import MINUTES_PER_DAY, days_between
from clinicloop.simulation.day import ClinicDay, Visit, run_day
from clinicloop.simulation.desks import Desk, FirstAvailable
from clinicloop.simulation.requests import Offer, Patient, Request, draw_patients
from clinicloop.simulation.rules import broken_rule
from clinicloop.simulation.scenario import History, Scenario
from clinicloop.simulation.states import state_at

_DAY, _MINUTE = timedelta(days=1), timedelta(minutes=1)
_LEAST_NOTICE_MINUTES = 30


class Practice:
    """A simulated practice. Requests begin weeks before `first`, so that its diary starts full."""

    def __init__(self, history: History, first: date, seed: int = 0) -> None:
        self._history, self._first, self._seed = history, first, seed
        self._today = first - history(first).reach
        self._visits: defaultdict[tuple[date, str], list[Visit]] = defaultdict(list)
        self._standing: defaultdict[date, dict[Request, Offer]] = defaultdict(dict)
        self._cancelling: defaultdict[date, list[tuple[float, date, Request]]] = defaultdict(list)

    def live(self, last: date, desk: Desk) -> list[ClinicDay]:
        """Simulate up to `last`, and return each calendar's open days. Another call may follow."""
        lived = []
        for day in days_between(self._today, last):
            for patient in draw_patients(self._history, day, self._seed):
                self._cancel(day, until=patient.request.minute)
                self._book(patient, desk)
            self._cancel(day, until=MINUTES_PER_DAY)
            self._standing.pop(day, None)
            self._today = day + _DAY
            for name, scenario in self._history(day).calendars.items():
                visits = self._visits.pop((day, name), [])
                if day >= self._first and scenario.sessions(day):
                    lived.append(run_day(scenario, day, visits))
        return lived

    def coming(self) -> list[ClinicDay]:
        """The days not yet lived, as booked so far. Some of their cancellations lie ahead."""
        return [
            ClinicDay(self._history(day).calendars[name], day, tuple(visits))
            for (day, name), visits in sorted(self._visits.items())
        ]

    def state_at(self, moment: datetime) -> DayState:
        """The current day's state, for a desk to look at. No later booking can change it."""
        day = moment.date()
        minute = (moment.replace(tzinfo=None) - datetime.combine(day, time())) / _MINUTE
        scenario = self._history(day)
        return state_at(run_day(scenario, day, self._visits[day, scenario.calendar_name]), minute)

    def _cancel(self, today: date, until: float) -> None:
        for minute, day, request in self._cancelling.pop(today, []):
            if minute <= until:
                del self._standing[day][request]
            else:
                self._cancelling[today].append((minute, day, request))

    def _book(self, patient: Patient, desk: Desk) -> None:
        request = patient.request
        taken, broken = self._choose(patient, desk)
        if taken is None:
            self._visits[self._missed(patient)].append(
                Visit(patient, "declined", rules_broken=broken)
            )
            return
        self._standing[taken.day][request] = taken
        visit = Visit(
            self._as_on(taken.day, patient),
            "booked",
            taken.start,
            taken.minutes,
            rules_broken=broken,
        )
        if cancels := self._cancellation(patient, taken):
            self._cancelling[cancels[0]].append((cancels[1], taken.day, request))
            visit = visit._replace(outcome="cancelled", cancelled_at=cancels)
        self._visits[taken.day, taken.calendar].append(visit)

    def _choose(self, patient: Patient, desk: Desk) -> tuple[Offer | None, tuple[str, ...]]:
        """The first offer that keeps the rules and suits, and the rules that earlier ones broke."""
        request, broken = patient.request, list[str]()
        for offer in desk(request, self._standing):
            booked = self._standing.get(offer.day, {})
            if rule := broken_rule(self._history(offer.day), request, offer, booked):
                broken.append(rule)
            elif patient.can_make(offer.day, offer.start):
                return offer, tuple(broken)
        return None, tuple(broken)

    def _missed(self, patient: Patient) -> tuple[date, str]:
        """The day and calendar of a decline: the first day that the patient could make."""
        request = patient.request
        day = min((day for day, _ in patient.half_days), default=request.asked_on)
        scenario = self._history(day)
        allowed = scenario.calendars_for(request.complaint)
        working = (name for name, each in scenario.calendars.items() if each.sessions(day))
        return day, max(working, key=lambda name: (name in allowed, name == request.usual_calendar))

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
