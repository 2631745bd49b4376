"""Finding and loading published policies."""

from datetime import date, timedelta
from threading import Lock
from typing import TYPE_CHECKING

from cachetools import LRUCache, cached

from clinicloop.booking.format import FORMAT
from clinicloop.booking.plan import Plan, SolvedWeek
from clinicloop.clinic import Clinic
from clinicloop.common.errors import NotFoundError
from clinicloop.common.messages import Message
from clinicloop.settings.clinic import MAX_HORIZON_DAYS, Settings
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.policies.candidates import Candidate
from clinicloop.warehouse.policies.documents import Document, get_document
from clinicloop.warehouse.policies.nights import latest_night
from clinicloop.warehouse.policies.versions import (
    PolicyVersion,
    last_live_day,
    newest_through,
    select_versions,
)

if TYPE_CHECKING:
    from clinicloop.booking.day import DayPolicy

POLICIES_KEPT = 512
_SOLUTIONS_KEPT = 16


def live_versions(clinic: Clinic, calendar: str, first: date, last: date) -> list[PolicyVersion]:
    """The live version of each date. A coming date that has since been closed is left out."""
    with clinic.warehouse.read() as connection:
        return _live_versions(connection, clinic.settings, calendar, first, last)


def _live_versions(
    connection: Connection, settings: Settings, calendar: str, first: date, last: date
) -> list[PolicyVersion]:
    calendar, today = settings.calendar_name(calendar), settings.today()
    found = select_versions(connection, calendar, first, last, live=True)
    return [live for live in found if live.day < today or settings.sessions(calendar, live.day)]


def horizon_versions(clinic: Clinic, calendar: str) -> list[PolicyVersion]:
    """The live versions of the dates after the newest published night."""
    with clinic.warehouse.read() as connection:
        if not (through := newest_through(connection, clinic.settings.calendar_name(calendar))):
            return []
        first = through + timedelta(days=1)
        return _live_versions(connection, clinic.settings, calendar, first, date.max)


def horizon_end(clinic: Clinic, first: date) -> date:
    """The last day of a list of slots from `first` that names no end: the last one published."""
    with clinic.warehouse.read() as connection:
        published = last_live_day(connection, clinic.settings.calendars) or first
    days = max((published - first).days + 1, clinic.settings.least_horizon_days)
    return first + timedelta(min(days, MAX_HORIZON_DAYS) - 1)


def live_version(clinic: Clinic, calendar: str, day: date) -> PolicyVersion:
    if found := live_versions(clinic, calendar, day, day):
        return found[0]
    calendar = clinic.settings.calendar_name(calendar)
    if not clinic.settings.sessions(calendar, day):
        raise NotFoundError(Message("closed_day", "ask_open_day", calendar=calendar, day=day))
    with clinic.warehouse.read() as connection:
        through, night = newest_through(connection, calendar), latest_night(connection, calendar)
    if night and night.state == "held" and night.through < day and through is None:
        raise NotFoundError(Message("first_policy_held", "book_by_hand", calendar=calendar))
    if through is None:
        raise NotFoundError(Message("no_policy_yet", "run_night", calendar=calendar))
    facts = {"calendar": calendar, "day": day, "through": through}
    raise NotFoundError(Message("no_policy_on_day", "ask_in_horizon", **facts))


def versions(clinic: Clinic, calendar: str, day: date) -> list[PolicyVersion]:
    """Every stored version of a date's policy, oldest first."""
    with clinic.warehouse.read() as connection:
        return select_versions(connection, clinic.settings.calendar_name(calendar), day, day)


def chosen_version(clinic: Clinic, calendar: str, day: date, number: int | None) -> PolicyVersion:
    """The version with that number, else the live one."""
    if number is None:
        return live_version(clinic, calendar, day)
    known = {each.version: each for each in versions(clinic, calendar, day)}
    if number not in known:
        pruned = len(known) < max(known, default=0)
        listed = ", ".join(map(str, known)) if pruned else f"1 to {len(known)}"
        have = f"its versions are {listed}" if known else "that day has none"
        raise NotFoundError(f"Calendar {calendar} has no version {number} for {day}; {have}.")
    return known[number]


def load_document(clinic: Clinic, version: PolicyVersion) -> Document:
    """The version's document as it is served, in the format that it was stored in."""
    with clinic.warehouse.read() as connection:
        return {
            "format": FORMAT,
            "format_version": 1,  # unless the context was stored with a stamp
            "calendar": version.calendar,
            "date": version.day.isoformat(),
            "version": version.version,
            "through": version.through.isoformat(),
            "origin": version.origin,
            "published_at": version.published_at.isoformat(),
            **get_document(connection, version.context),
            **get_document(connection, version.solution),
        }


def read_plan(connection: Connection, stored: Candidate | PolicyVersion) -> Plan:
    """The plan of a published version, or of a candidate, which has the number 0."""
    row = {"version": 0, "date": stored.day, **stored._asdict()}
    context = get_document(connection, stored.context)
    return Plan.model_validate(row | context | _solution(connection, stored.solution))


@cached(LRUCache(_SOLUTIONS_KEPT), key=lambda _, digest: digest, lock=Lock())
def _solution(connection: Connection, digest: str) -> Document:
    """The policy of a date taken alone, which all dates of the same weekday and hours share."""
    return get_document(connection, digest)


def live_week(clinic: Clinic, calendar: str) -> SolvedWeek | None:
    """The solved week of the policy that is live first after the newest published night."""
    with clinic.warehouse.read() as connection:
        if not (through := newest_through(connection, calendar)):
            return None
        live = select_versions(connection, calendar, through, date.max, live=True)
        coming = next((each for each in live if each.day > through), None)
        return read_plan(connection, coming).week if coming else None


@cached(
    LRUCache(POLICIES_KEPT),
    key=lambda _, version: version._replace(live=True, pinned=False),
    lock=Lock(),
)
def load_policy(clinic: Clinic, version: PolicyVersion) -> "DayPolicy":
    """The version, ready to answer requests. Versions never change, so it is kept once loaded."""
    from clinicloop.booking.day import DayPolicy  # brings in the compiled solver

    return DayPolicy.from_dict(load_document(clinic, version))
