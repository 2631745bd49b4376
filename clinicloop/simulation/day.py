"""A day as it happens, in continuous time, and the profit that it makes.

A free provider takes the waiting patient with the earliest appointment, early arrivals included.
Those who are due are still seen in a break and after closing; early ones wait for the next session.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

from clinicloop.simulation.booking import BookingRule, book, first_free_slot
from clinicloop.simulation.requests import Patient, draw_patients
from clinicloop.simulation.scenario import Scenario

CHECK_IN_MINUTES = 1.0

Outcome = Literal["seen", "left", "noshow", "cancelled", "declined"]


class Visit(NamedTuple):
    """What became of one request. Times are minutes after the day's midnight."""

    patient: Patient
    outcome: Outcome
    start: int | None = None
    arrived: float = 0.0
    waited_until: float = 0.0  # when the consultation began, or the patient gave up
    provider: int = 0

    @property
    def appointment_id(self) -> str:
        return self.patient.request.appointment_id

    @property
    def came(self) -> bool:
        return self.outcome in ("seen", "left")

    @property
    def due(self) -> float:
        """Waiting counts from the later of the appointment and the arrival."""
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
    scenario: Scenario
    day: date
    visits: tuple[Visit, ...]  # one for each request, in the order in which they were made

    def with_outcome(self, outcome: Outcome) -> list[Visit]:
        return [visit for visit in self.visits if visit.outcome == outcome]

    @property
    def overtime_minutes(self) -> float:
        closes = self.scenario.sessions(self.day)[-1][1]
        past_closing: dict[int, float] = {}
        for visit in self.with_outcome("seen"):
            so_far = past_closing.get(visit.provider, 0.0)
            past_closing[visit.provider] = max(so_far, visit.ended - closes)
        return sum(past_closing.values())

    @property
    def profit(self) -> float:
        seen = self.with_outcome("seen")
        return self.scenario.money.profit(
            sum(visit.patient.revenue for visit in seen),
            waited=sum(visit.wait_minutes for visit in seen),
            overtime=self.overtime_minutes,
            turned_away=len(self.with_outcome("left")),
            declined=len(self.with_outcome("declined")),
        )


def simulate(
    scenario: Scenario, first: date, last: date, rule: BookingRule | None = None, seed: int = 0
) -> list[ClinicDay]:
    """Every open day from `first` to `last`. The default rule is `first_free_slot`."""
    rule = rule or first_free_slot(scenario)
    return [
        run_day(scenario, day, draw_patients(scenario, day, seed), rule)
        for day in scenario.open_days(first, last)
    ]


def run_day(
    scenario: Scenario, day: date, patients: Sequence[Patient], rule: BookingRule
) -> ClinicDay:
    expected = list(map(_arrive, patients, book(patients, rule)))
    served = _serve([visit for visit in expected if visit.came], scenario, day)
    return ClinicDay(scenario, day, tuple(served.get(v.appointment_id, v) for v in expected))


def _arrive(patient: Patient, start: int | None) -> Visit:
    if start is None:
        return Visit(patient, "declined")
    if patient.cancels_at is not None:
        return Visit(patient, "cancelled", start)
    if not patient.comes:
        return Visit(patient, "noshow", start)
    asked = patient.request.minute
    arrived = asked if patient.request.channel == "walk_in" else start + patient.minutes_late
    return Visit(patient, "seen", start, max(arrived, asked))


def _serve(arrivals: list[Visit], scenario: Scenario, day: date) -> dict[str, Visit]:
    sessions = scenario.sessions(day)
    free_at = [float(sessions[0][0])] * scenario.calendar.providers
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
            free_at[provider] = visit.ended
        served[visit.appointment_id] = visit
    return served


def _ready_at(visit: Visit, provider_free: float, sessions: list[tuple[int, int]]) -> float:
    session_opens = max((opens for opens, _ in sessions if opens <= (visit.start or 0)), default=0)
    return max(visit.arrived + CHECK_IN_MINUTES, provider_free, session_opens)
