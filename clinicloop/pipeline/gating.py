"""Putting a night's candidates through the gate."""

from datetime import timedelta

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.pipeline.gate.policy_checks import objections_to
from clinicloop.planning.horizon import open_days_by_weekday
from clinicloop.policies.catalog import read_document
from clinicloop.warehouse.candidates import Candidate, night_candidates, put_candidate
from clinicloop.warehouse.documents import get_document
from clinicloop.warehouse.nights import Night
from clinicloop.warehouse.versions import last_live_version, last_weekday_version


def gate_calendar(clinic: Clinic, night: Night) -> list[Candidate]:
    """Stores and returns the candidates with the gate's objections."""
    calendar, through = night.calendar, night.through
    with clinic.warehouse.read() as connection:
        candidates = night_candidates(connection, calendar, through)
        # On a calendar's first night there is nothing better to keep: findings only warn.
        can_wait = last_live_version(connection, calendar, through - timedelta(days=1))
    data_faults = [found.message for found in night.findings if found.blocking and can_wait]
    judged = []
    for weekday, days in open_days_by_weekday(clinic.settings, calendar, through).items():
        if weekday not in candidates:
            raise ClinicError(
                f"Calendar {calendar} has no solved policy for {days[0]:%A}s from data through "
                f"{through}; run that night again."
            )
        candidate = candidates[weekday]
        with clinic.warehouse.read() as connection:
            document = get_document(connection, candidate.context)
            document |= get_document(connection, candidate.solution)
            # What would serve the day if this one were held.
            live = last_weekday_version(connection, calendar, days[0], through)
            rival = None
            if live and live.solution != candidate.solution:
                rival = read_document(connection, live)
        faults = objections_to(document, rival, clinic.settings)
        objections = [*data_faults, *(f"{days[0]:%A}'s policy: {fault}" for fault in faults)]
        judged.append(candidate._replace(objections=objections))
    with clinic.warehouse.write() as connection:
        for candidate in judged:
            put_candidate(connection, candidate)
    return judged
