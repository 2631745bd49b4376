"""A day as it happens, in continuous time, and the profit that it makes.

A free provider takes the waiting patient with the earliest appointment, early arrivals included.
Those who are due are still seen in a break and after closing; early ones wait for the next session.
A turnaround after each visit delays the next, but overtime ends with the last consultation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

from clinicloop.simulation.requests import Patient
from clinicloop.simulation.scenario import Scenario

CHECK_IN_MINUTES = 1.0

Outcome = Literal["booked", "seen", "left", "noshow", "cancelled", "declined"]


class Visit(NamedTuple):
    """What became of one request. Times are minutes after the day's midnight."""

    patient: Patient
    outcome: Outcome
    start: int | None = None
    booked_minutes: float | None = None
    cancelled_at: tuple[date, float] | None = None
    arrived: float = 0.0
    waited_until: float = 0.0  # when the consultation began, or the patient gave up
    provider: int = 0  # of the calendar's own
    rules_broken: tuple[str, ...] = ()  # by the offers that the clerk passed over

    @property
    def appointment_id(self) -> str:
        return self.patient.request.appointment_id

    @property
    def came(self) -> bool:
        return self.outcome in ("seen", "left")

    @property
    def due(self) -> float:
        """When waiting starts to count: the later of the appointment and the arrival."""
        return max(self.start or 0, self.arrived)

    @property
    def wait_minutes(self) -> float:
        return max(self.waited_until - self.due, 0.0)

    @property
    def ended(self) -> float:
        busy = self.patient.minutes + self.patient.step_out_minutes
        return self.waited_until + busy * (self.outcome == "seen")


@dataclass(frozen=True)
class ClinicDay:
    """One calendar's date. `scenario` is the clinic as seen from that calendar."""

    scenario: Scenario
    day: date
    visits: tuple[Visit, ...]  # in the order asked; a decline is on the first day it could make

    def with_outcome(self, outcome: Outcome) -> list[Visit]:
        return [visit for visit in self.visits if visit.outcome == outcome]

    def days_to(self, visit: Visit) -> int:
        """The days to a visit from the first day that its patient wanted."""
        return (self.day - visit.patient.request.wanted_from).days

    def target_days(self, visit: Visit) -> int:
        complaint = self.scenario.complaint(visit.patient.request.complaint)
        return complaint.target_days if complaint else 0

    def delay_cost(self, visit: Visit) -> float:
        complaint = self.scenario.complaint(visit.patient.request.complaint)
        per_day = self.scenario.delay_cost_per_day(complaint)
        return per_day * max(self.days_to(visit) - self.target_days(visit), 0)

    def is_with_another(self, visit: Visit) -> bool:
        """Whether a visit's patient has a usual provider, and it is not this one."""
        return visit.patient.request.usual_calendar not in (None, self.scenario.calendar_name)

    @property
    def overtime_minutes(self) -> float:
        """Work in a break, and each provider's stay past closing."""
        sessions = self.scenario.sessions(self.day)
        in_breaks, past_closing = 0.0, dict[int, float]()
        for visit in self.with_outcome("seen"):
            for (_, stops), (resumes, _) in pairwise(sessions):
                in_breaks += max(min(visit.ended, resumes) - max(visit.waited_until, stops), 0)
            so_far = past_closing.get(visit.provider, 0.0)
            past_closing[visit.provider] = max(so_far, visit.ended - sessions[-1][1])
        return in_breaks + sum(past_closing.values())

    @cached_property
    def profit(self) -> float:
        money, seen = self.scenario.money, self.with_outcome("seen")
        delay = sum(self.delay_cost(visit) for visit in self.visits if visit.outcome != "declined")
        others = money.other_provider_cost * sum(map(self.is_with_another, seen))
        return (
            -delay
            - others
            + money.profit(
                sum(visit.patient.revenue for visit in seen),
                waited=sum(visit.wait_minutes for visit in seen),
                overtime=self.overtime_minutes,
                turned_away=len(self.with_outcome("left")),
                declined=len(self.with_outcome("declined")),
            )
        )


def run_day(scenario: Scenario, day: date, visits: Sequence[Visit]) -> ClinicDay:
    expected = [_arrive(visit, scenario, day) for visit in visits]
    served = _serve([visit for visit in expected if visit.came], scenario, day)
    return ClinicDay(scenario, day, tuple(served.get(v.appointment_id, v) for v in expected))


def _arrive(visit: Visit, scenario: Scenario, day: date) -> Visit:
    patient, request = visit.patient, visit.patient.request
    if visit.outcome != "booked" or visit.start is None:
        return visit
    if request.walk_in:
        return visit._replace(outcome="seen", arrived=request.minute)
    lead, complaint = (day - request.asked_on).days, scenario.complaint(request.complaint)
    if complaint and patient.attendance_draw < scenario.no_show(complaint, lead):
        return visit._replace(outcome="noshow")
    arrived = visit.start + patient.minutes_late
    return visit._replace(outcome="seen", arrived=arrived if lead else max(arrived, request.minute))


def _serve(arrivals: list[Visit], scenario: Scenario, day: date) -> dict[str, Visit]:
    sessions = scenario.sessions(day)
    free_at = [float(sessions[0][0])] * scenario.calendar.opening(day).providers
    queue = sorted(arrivals, key=lambda visit: (visit.start, visit.arrived))
    served = {}
    while queue:
        provider = free_at.index(min(free_at))
        ready = [_ready_at(visit, free_at[provider], sessions) for visit in queue]
        now = min(ready)
        visit = queue.pop(ready.index(now))
        gives_up = visit.due + CHECK_IN_MINUTES + visit.patient.patience_minutes
        if now > gives_up:
            visit = visit._replace(outcome="left", waited_until=gives_up)
        else:
            visit = visit._replace(waited_until=now, provider=provider)
            free_at[provider] = visit.ended + visit.patient.turnaround_minutes
        served[visit.appointment_id] = visit
    return served


def _ready_at(visit: Visit, provider_free: float, sessions: list[tuple[int, int]]) -> float:
    session_opens = max((opens for opens, _ in sessions if opens <= (visit.start or 0)), default=0)
    return max(visit.arrived + CHECK_IN_MINUTES, provider_free, session_opens)
