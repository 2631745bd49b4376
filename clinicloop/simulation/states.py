"""A simulated day as faultless readers would show it at some moment."""

from datetime import datetime

from clinicloop.booking.day_state import DayState, Stage, VisitState
from clinicloop.simulation.day import ClinicDay, Visit


def state_at(day: ClinicDay, minute: float, *, sees_leaving: bool = True) -> DayState:
    """A day as known at `minute`: a no-show is only overdue, and later cancellations are unseen.

    Without `sees_leaving`, a patient who has given up seems to be waiting still.
    """
    at = day.scenario.moment(day.day, minute)
    visits = [
        state for visit in day.visits if (state := _visit_at(day, visit, minute, sees_leaving))
    ]
    return DayState(at, at, True, tuple(sorted(visits, key=lambda visit: visit.start)))


def _visit_at(day: ClinicDay, visit: Visit, now: float, sees_leaving: bool) -> VisitState | None:
    request = visit.patient.request

    def moment(minute: float) -> datetime:
        return day.scenario.moment(day.day, minute)

    if (
        visit.start is None
        or (request.asked_on, request.minute) > (day.day, now)
        or (visit.cancelled_at and visit.cancelled_at <= (day.day, now))
        or (sees_leaving and visit.outcome == "left" and visit.ended <= now)
    ):
        return None
    times: dict[Stage, float] = {"check_in": visit.arrived} if visit.came else {}
    if visit.outcome == "seen":
        times |= {"consult_start": visit.waited_until, "consult_end": visit.ended}
    passed = {stage: moment(minute) for stage, minute in times.items() if minute <= now}
    unseen: Stage = "overdue" if visit.start < now else "expected"
    stage = next(reversed(passed), unseen)
    return VisitState(
        visit.appointment_id,
        moment(visit.start),
        request.complaint,
        stage,
        since=passed.get(stage),
        channel=request.channel(day.day),
        requested_at=day.scenario.moment(request.asked_on, request.minute),
        arrived=passed.get("check_in"),
        ended=passed.get("consult_end"),
    )
