"""Putting a night's candidates through the gate."""

from datetime import date, timedelta

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.pipeline.estimates import night_estimate
from clinicloop.planning.horizon import horizon
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.candidates import Candidate, night_candidates, put_candidates
from clinicloop.warehouse.documents import get_document
from clinicloop.warehouse.nights import Night
from clinicloop.warehouse.versions import PolicyVersion, last_live_version


def open_candidates(
    settings: Settings, calendar: str, through: date, candidates: list[Candidate], state: str
) -> list[Candidate]:
    """Those whose dates are still open. Every open date of the horizon must have one."""
    dates = {each.day for each in candidates}
    for day in settings.open_days(calendar, *horizon(settings, through)):
        if day not in dates:
            raise ClinicError(
                f"Calendar {calendar} has no {state} policy for {day} from data through "
                f"{through}; run `clinicloop nightly --through {through}`."
            )
    return [each for each in candidates if settings.sessions(calendar, each.day)]


def gate_calendar(clinic: Clinic, night: Night) -> list[Candidate]:
    """Stores and returns the candidates with the gate's objections, which all of them share."""
    calendar, through = night.calendar, night.through
    with clinic.warehouse.read() as connection:
        solved = [each for each in night_candidates(connection, calendar, through) if each.diary]
        # On a calendar's first night there is nothing better to keep: findings only warn.
        can_wait = last_live_version(connection, calendar, through - timedelta(days=1))
        live = last_live_version(connection, calendar, through)
    candidates = open_candidates(clinic.settings, calendar, through, solved, "solved")
    objections = [found.message for found in night.findings if found.blocking and can_wait]
    if candidates:
        objections += _faults_of_policy(clinic, night, candidates[0], live)
    judged = [each._replace(objections=objections) for each in candidates]
    with clinic.warehouse.write(f"candidates {calendar}") as connection:
        put_candidates(connection, calendar, through, judged)
    return judged


def _faults_of_policy(
    clinic: Clinic, night: Night, candidate: Candidate, live: PolicyVersion | None
) -> list[str]:
    # Only this needs Numba, which publishing does without.
    from clinicloop.pipeline.gate.policy_checks import lead_over_live, objections_to

    with clinic.warehouse.read() as connection:
        tonight = get_document(connection, candidate.context)["diary"]
        before = get_document(connection, live.context).get("diary") if live else None
    lead, estimate = None, night_estimate(clinic, night)
    if before and estimate and before["policy"]["weights"] != tonight["policy"]["weights"]:
        lead = lead_over_live(clinic.settings, night.calendar, estimate, tonight, before)
    return objections_to(tonight["evaluation"], lead, clinic.settings.gate)
