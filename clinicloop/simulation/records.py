"""What a practice system would say of the simulated days."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime

from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.simulation.day import ClinicDay, Visit
from clinicloop.simulation.scenario import Scenario
from ingest.records import Appointment, Stage, StageEvent


def appointment_records(
    days: Iterable[ClinicDay],
    tags: Mapping[str, str] | None = None,
    *,
    since: datetime | None = None,
    until: datetime | None = None,
    outcomes: bool = True,
) -> list[Appointment]:
    """A record for each booking, decline and update from `since` up to `until`, oldest first.

    `tags` gives the badge of each appointment id. Without `outcomes` the practice system never
    says who came, and only the badges can tell. None of the records has consultation times.
    """
    updates = [
        (time, record._replace(updated_at=time))
        for day in days
        for visit in day.visits
        for time, record in _updates(day, visit, (tags or {}).get(visit.appointment_id), outcomes)
        if (since is None or since <= time)
        and (until is None or time < until)
        and (outcomes or record.status not in ("fulfilled", "noshow", "left"))
    ]
    return [record for _, record in sorted(updates, key=lambda update: update[0])]


def _updates(
    day: ClinicDay, visit: Visit, tag: str | None, outcomes: bool
) -> Iterator[tuple[datetime, Appointment]]:
    def at(minute: float) -> datetime:
        return day.scenario.moment(day.day, minute)

    patient, request = visit.patient, visit.patient.request
    sessions = day.scenario.sessions(day.day)
    asked = day.scenario.moment(request.asked_on, request.minute)
    record = Appointment(
        request.appointment_id,
        max(asked, at(sessions[0][0])) if visit.start is None else at(visit.start),
        "declined" if visit.start is None else "booked",
        day.scenario.calendar_name,
        request.complaint,
        channel=request.channel(day.day),
        requested_at=asked,
        wanted_from=request.wanted_from,
        wanted_until=request.wanted_until,
        booked_minutes=visit.booked_minutes,
        usual_calendar=request.usual_calendar,
    )
    # A walk-in is booked and checked in at once.
    if not visit.came or at(visit.arrived) > asked:
        yield asked, record
    if visit.came:
        record = record._replace(tag=tag, arrived_at=at(visit.arrived) if outcomes else None)
        yield at(visit.arrived), record
    if visit.outcome == "seen":
        billed = record._replace(diagnosis=patient.diagnosis, revenue=patient.revenue)
        yield at(visit.ended + 2), billed._replace(status="fulfilled")
    elif visit.outcome == "left":
        yield at(visit.ended + 2), record._replace(status="left")
    elif visit.outcome == "noshow":
        yield at(sessions[-1][1] + 1), record._replace(status="noshow")
    elif visit.cancelled_at:
        cancelled = day.scenario.moment(*visit.cancelled_at)
        yield cancelled, record._replace(status="cancelled", cancelled_at=cancelled)


def leave_records(scenario: Scenario, reported: datetime) -> list[Appointment]:
    """A blocked record for each spell of leave, past or to come."""
    return [
        Appointment(
            f"{name}-leave-{first:%y%m%d}",
            scenario.moment(first, 0),
            "blocked",
            name,
            updated_at=reported,
            booked_minutes=MINUTES_PER_DAY * ((last - first).days + 1),
        )
        for name, each in scenario.calendars.items()
        for first, last in each.leave
    ]


def stage_events(days: Iterable[ClinicDay]) -> list[StageEvent]:
    """Faultless stage events for the days' visits. A consultation includes any stepping out."""
    events = [
        StageEvent(stage, day.scenario.moment(day.day, minute), visit.appointment_id)
        for day in days
        for visit in day.visits
        if visit.came
        for stage, minute in _stages(visit).items()
    ]
    return sorted(events, key=lambda event: event.time)


def _stages(visit: Visit) -> dict[Stage, float]:
    stages: dict[Stage, float] = {"check_in": visit.arrived, "check_out": visit.ended + 1}
    if visit.outcome == "seen":
        stages |= {"consult_start": visit.waited_until, "consult_end": visit.ended}
    return stages
