"""What a practice system would say of the simulated days."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime

from clinicloop.simulation.day import ClinicDay, Visit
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
        for time, record in _updates(day, visit, (tags or {}).get(visit.appointment_id))
        if (since is None or since <= time)
        and (until is None or time < until)
        and (outcomes or record.status not in ("fulfilled", "noshow"))
    ]
    return [record for _, record in sorted(updates, key=lambda update: update[0])]


def _updates(
    day: ClinicDay, visit: Visit, tag: str | None
) -> Iterator[tuple[datetime, Appointment]]:
    def at(minute: float) -> datetime:
        return day.scenario.moment(day.day, minute)

    patient, request = visit.patient, visit.patient.request
    sessions = day.scenario.sessions(day.day)
    record = Appointment(
        request.appointment_id,
        at(max(request.minute, sessions[0][0]) if visit.start is None else visit.start),
        "declined" if visit.start is None else "booked",
        day.scenario.calendar_name,
        request.complaint,
        channel=request.channel,
        requested_at=at(request.minute),
    )
    # A walk-in is booked and checked in at once.
    at_the_desk = visit.came and visit.arrived - request.minute < 1
    yield at(request.minute), record._replace(tag=tag if at_the_desk else None)
    if tag and not at_the_desk:
        yield at(visit.arrived), record._replace(tag=tag)
    # One who gave up waiting stays booked: practice systems have no status for that.
    if visit.outcome == "seen":
        billed = record._replace(diagnosis=patient.diagnosis, revenue=patient.revenue, tag=tag)
        yield at(visit.ended + 2), billed._replace(status="fulfilled")
    elif visit.outcome == "noshow":
        yield at(sessions[-1][1] + 1), record._replace(status="noshow")
    elif visit.outcome == "cancelled" and patient.cancels_at is not None:
        yield at(max(patient.cancels_at, request.minute + 1)), record._replace(status="cancelled")


def stage_events(days: Iterable[ClinicDay]) -> list[StageEvent]:
    """Faultless events by appointment id. A consultation's span includes any stepping out."""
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
