"""A night's steps, in order.

Each works on a named calendar and day, hands on through the warehouse, gives the same result
when run again, and returns its key figures as plain data.
"""

from dataclasses import asdict
from datetime import date, timedelta
from typing import Any

import pandas as pd

from clinicloop.clinic import Clinic
from clinicloop.common.complaints import OTHER
from clinicloop.common.dates import parse_date
from clinicloop.common.errors import ClinicError
from clinicloop.common.messages import Message
from clinicloop.pipeline.access import DAYS_SEARCHED, as_requests, measure_access
from clinicloop.pipeline.estimates import estimate_calendar, night_estimate, stored_estimate
from clinicloop.pipeline.gate import estimate_checks, sense_checks
from clinicloop.pipeline.gate.data_checks import check_recent_data
from clinicloop.pipeline.gating import gate_calendar
from clinicloop.pipeline.publishing import cover_open_days, publish_calendar
from clinicloop.pipeline.results import track_results
from clinicloop.planning.groups import Group
from clinicloop.policies.announce import announce
from clinicloop.policies.track_record import RESULT_DAYS, disagreements
from clinicloop.settings.hours import weekday_of
from clinicloop.visits.bookings import blocked_time
from clinicloop.visits.queries import load_visits
from clinicloop.visits.records_end import records_end
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.policies.day_results import recent_day_results
from clinicloop.warehouse.policies.documents import put_document
from clinicloop.warehouse.policies.nights import (
    Finding,
    Night,
    find_night,
    last_accepted_night,
    record_night,
)
from clinicloop.warehouse.policies.superseded import prune_superseded
from clinicloop.warehouse.visits.retention import prune_reads
from estimation import CalendarEstimate

Figures = dict[str, Any]

# The functions below that run for each calendar, in order, with what to call them meanwhile.
CALENDAR_STEPS = {
    "check_data": "checking the data",
    "fit_estimates": "estimating",
    "solve_policies": "solving",
    "check_policies": "checking the policies",
    "publish_policies": "publishing",
}


def resolve_through(clinic: Clinic, text: str | None) -> date:
    today = clinic.settings.today()
    through = parse_date(text, "through") if text else today - timedelta(days=1)
    if through > today:
        # Its policies would count as the newest, and block every real night until then.
        raise ClinicError(f"through {through} is in the future; give {today} or an earlier day.")
    return through


def update_visits(clinic: Clinic, through: date) -> Figures:
    summary = refresh_visits(clinic)
    return {
        **asdict(summary),
        "reads_pruned": prune_reads(clinic.warehouse, clinic.settings, through),
        "superseded_pruned": prune_superseded(
            clinic.warehouse, clinic.settings.keep_superseded_days, through
        ),
    }


def check_data(clinic: Clinic, calendar: str, through: date) -> Figures:
    name = clinic.settings.calendar_name(calendar)
    findings = check_recent_data(clinic, name, records_end(clinic, through))
    with clinic.warehouse.write() as connection:
        record_night(connection, calendar, through, "checked", findings=findings)
    return {"findings": [str(found.message) for found in findings]}


def fit_estimates(clinic: Clinic, calendar: str, through: date) -> Figures:
    settings = clinic.settings
    estimate = estimate_calendar(clinic, settings.calendar_name(calendar), through, for_night=True)
    since = (estimate.window.last_day or through) - sense_checks.LOOKBACK
    requests = as_requests(settings, load_visits(clinic, calendar, date.max, since), estimate)
    findings = _findings(clinic, calendar, requests, estimate)
    recorded = estimate.model_copy(update={"through": records_end(clinic, through)})
    blocked = blocked_time(clinic, since, through + timedelta(days=DAYS_SEARCHED))
    alone = Group({calendar: estimate}, blocked=blocked)
    access = measure_access(settings, calendar, requests, recorded, blocked)
    with clinic.warehouse.write() as connection:
        record_night(
            connection,
            calendar,
            through,
            "estimated",
            estimate=put_document(connection, estimate.model_dump(mode="json")),
            findings=findings,
            access=access and access.to_dict(),
        )
    figures: Figures = {
        "appointments": estimate.window.appointments,
        "measured_lengths": estimate.window.measured_lengths,
        "complaints": estimate.window.distinct_complaints,
        "no_show": round(estimate.no_shows.overall.value, 4),
        "continuity": access and access.overall.continuity,
        "assumed": list(estimate.assumed),
        "notes": list(estimate.notes),
        "findings": [str(found.message) for found in findings],
    }
    if results := track_results(clinic, calendar, requests, alone):
        figures["predicted_profit"] = round(sum(r.predicted for r in results) / len(results))
        figures["realised_profit"] = round(sum(r.realised for r in results) / len(results))
        with clinic.warehouse.read() as connection:
            recent = recent_day_results(connection, calendar, RESULT_DAYS)
        figures["disagreements"] = [each.message for each in disagreements(recent)]
    return figures


def _findings(
    clinic: Clinic, calendar: str, visits: pd.DataFrame, estimate: CalendarEstimate
) -> list[Finding]:
    """The findings of the data checks, and those that the estimates add to them."""
    settings, through = clinic.settings, estimate.through
    with clinic.warehouse.read() as connection:
        tonight = find_night(connection, calendar, through)
        good = last_accepted_night(connection, calendar, through)
        earlier = last_accepted_night(connection, calendar, through - timedelta(days=1))
    findings = [
        found
        for found in (tonight.findings if tonight else [])
        if found.check != estimate_checks.CHECK and not sense_checks.is_absurd(found)
    ]
    last = pd.Timestamp(through)
    ignored = settings.ignored_days((estimate.window.first_day or through), through)
    past = visits[(visits["day"] <= last) & ~visits["day"].isin(pd.to_datetime(list(ignored)))]
    absurd = sense_checks.check_records(settings, calendar, past, estimate)
    findings += sense_checks.unless_accepted(absurd, earlier)
    if good and good.accepted_estimate:
        last_good = stored_estimate(clinic.warehouse, good.accepted_estimate)
        findings += estimate_checks.check_jumps(last_good, estimate, settings)
    return findings


def solve_policies(clinic: Clinic, calendar: str, through: date) -> Figures:
    from clinicloop.pipeline.solving import solve_calendar  # only this step needs Numba

    estimate = night_estimate(clinic, _estimated_night(clinic, calendar, through))
    assert estimate is not None
    if not estimate.complaint(OTHER).windows:  # estimated by an earlier release
        estimate = estimate_calendar(clinic, calendar, through)
    figures = solve_calendar(clinic, calendar, estimate)
    with clinic.warehouse.write() as connection:
        record_night(connection, calendar, through, "solved")
    return figures


def check_policies(clinic: Clinic, calendar: str, through: date) -> Figures:
    judged = gate_calendar(clinic, _estimated_night(clinic, calendar, through))
    held = list(dict.fromkeys(str(reason) for each in judged for reason in each.objections or ()))
    passed = dict.fromkeys(weekday_of(each.day) for each in judged if not each.objections)
    findings = [
        str(found.message) for found in _estimated_night(clinic, calendar, through).findings
    ]
    return {"passed": list(passed), "held": held, "findings": findings}


def publish_policies(
    clinic: Clinic, calendar: str, through: date, force: bool = False, reason: str = ""
) -> Figures:
    _estimated_night(clinic, calendar, through)
    force_reason = (reason or "No reason given.") if force else None
    publication = publish_calendar(clinic, calendar, through, force_reason)
    announce(clinic, calendar, "published")
    days = {outcome: len(days) for outcome, days in publication.days.items()}
    return {"days": days, "held": list(map(str, publication.held))}


def cause_of(error: Exception, calendar: str) -> Message:
    """What to tell the user of an error in one of a calendar's steps."""
    if isinstance(error, ClinicError):
        return Message.of(error)
    return Message("fault", "report_fault", calendar=calendar, error=repr(error))


def record_failure(
    clinic: Clinic, calendar: str, through: date, step: str, cause: Message | str
) -> None:
    """Marks the night failed. Live policies stay, and days new to the horizon get last week's."""
    reason = Message.of(cause).with_facts(step=step)
    with clinic.warehouse.write() as connection:
        record_night(connection, calendar, through, "failed", reasons=[reason])
    known = calendar in clinic.settings.calendars
    if known and "carried" in cover_open_days(clinic, calendar, through).days:
        announce(clinic, calendar, "published")


def _estimated_night(clinic: Clinic, calendar: str, through: date) -> Night:
    with clinic.warehouse.read() as connection:
        night = find_night(connection, clinic.settings.calendar_name(calendar), through)
    if night is None or night.estimate is None:
        facts = {"calendar": calendar, "through": through}
        raise ClinicError(Message("no_estimates", "estimate_first", **facts))
    return night
