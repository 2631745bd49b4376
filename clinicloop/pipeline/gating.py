"""Putting a night's candidates through the gate."""

from datetime import date, timedelta
from functools import partial

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.common.messages import Message
from clinicloop.pipeline.estimates import night_estimate
from clinicloop.pipeline.gate import estimate_checks
from clinicloop.pipeline.gate.sense_checks import (
    OF_POLICY,
    check_policy,
    is_absurd,
    unless_accepted,
)
from clinicloop.pipeline.groups import group_of
from clinicloop.pipeline.once import done_once, stored, turn_of
from clinicloop.planning.horizon import horizon
from clinicloop.policies.catalog import read_plan
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.policies.candidates import Candidate, night_candidates, put_candidates
from clinicloop.warehouse.policies.nights import Finding, Night, last_accepted_night, record_night
from clinicloop.warehouse.policies.versions import last_live_version


def open_candidates(
    settings: Settings, calendar: str, through: date, candidates: list[Candidate], state: str
) -> list[Candidate]:
    """The candidates whose dates are still open. Each open date of the horizon must have one."""
    dates = {each.day for each in candidates}
    for day in settings.open_days(calendar, *horizon(settings, through)):
        if day not in dates:
            facts = {"calendar": calendar, "state": state, "day": day, "through": through}
            raise ClinicError(Message("no_candidate", "rerun_night", **facts))
    return [each for each in candidates if settings.sessions(calendar, each.day)]


def gate_calendar(clinic: Clinic, night: Night) -> list[Candidate]:
    """Stores and returns the candidates with the gate's objections, which all of them share."""
    calendar, through = night.calendar, night.through
    with clinic.warehouse.read() as connection:
        solved = [each for each in night_candidates(connection, calendar, through) if each.diary]
        can_wait = last_live_version(connection, calendar, through - timedelta(days=1))
    candidates = open_candidates(clinic.settings, calendar, through, solved, "solved")
    findings = [each for each in night.findings if not each.check.startswith(OF_POLICY)]
    faults: list[Message] = []
    if candidates:
        absurd, faults = _faults_of_policy(clinic, night, candidates[0])
        findings += absurd
    # On a calendar's first night there is nothing better to keep: odd last days only warn.
    objections = [
        each.message
        for each in findings
        if each.blocking and (can_wait or is_absurd(each) or each.check == estimate_checks.CHECK)
    ]
    objections += faults
    judged = [each._replace(objections=objections) for each in candidates]
    with clinic.warehouse.write(f"candidates {calendar}") as connection:
        put_candidates(connection, calendar, through, judged)
        record_night(connection, calendar, through, "gated", findings=findings, reasons=objections)
    return judged


def _faults_of_policy(
    clinic: Clinic, night: Night, candidate: Candidate
) -> tuple[list[Finding], list[Message]]:
    """What makes the candidate absurd, and what else speaks against it."""
    # Only this needs Numba, which publishing does without.
    from clinicloop.pipeline.gate.policy_checks import leads_over_rivals, objections_to

    settings, calendar, estimate = clinic.settings, night.calendar, night_estimate(clinic, night)
    assert estimate is not None
    with clinic.warehouse.read() as connection:
        tonight = read_plan(connection, candidate).week
        live = last_live_version(connection, calendar, night.through)
        before = read_plan(connection, live).week if live else None
        accepted = last_accepted_night(connection, calendar, night.through - timedelta(days=1))
    assert tonight is not None
    group = group_of(clinic, calendar, estimate)
    race = partial(leads_over_rivals, settings, group, tonight, before)
    if whole := tonight["evaluation"].get("group"):
        task = [whole, tonight["weights"], before and before["weights"]]
        with turn_of(clinic, whole["calendars"]):
            leads = stored(clinic, done_once(clinic, task, race))
    else:
        leads = race()
    absurd = check_policy(settings, calendar, tonight["evaluation"]["policy"], estimate)
    return (
        unless_accepted(absurd, accepted),
        objections_to(tonight["evaluation"], leads, settings.gate),
    )
