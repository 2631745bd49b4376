"""Finding and loading published policies."""

from datetime import date, timedelta
from functools import lru_cache
from typing import TYPE_CHECKING

from clinicloop.booking.format import FORMAT
from clinicloop.clinic import Clinic
from clinicloop.common.errors import NotFoundError
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.policies.documents import Document, get_document
from clinicloop.warehouse.policies.nights import latest_night
from clinicloop.warehouse.policies.versions import PolicyVersion, newest_through, select_versions

if TYPE_CHECKING:
    from clinicloop.booking.day import DayPolicy

POLICIES_KEPT = 512


def live_versions(clinic: Clinic, calendar: str, first: date, last: date) -> list[PolicyVersion]:
    """A day closed since its policy came out is left out at once, not from the next night."""
    settings = clinic.settings
    calendar, today = settings.calendar_name(calendar), settings.today()
    with clinic.warehouse.read() as connection:
        found = select_versions(connection, calendar, first, last, live=True)
    return [live for live in found if live.day < today or settings.sessions(calendar, live.day)]


def horizon_versions(clinic: Clinic, calendar: str) -> list[PolicyVersion]:
    """What is live on the days after the newest published night."""
    with clinic.warehouse.read() as connection:
        through = newest_through(connection, clinic.settings.calendar_name(calendar))
    return live_versions(clinic, calendar, through + timedelta(days=1), date.max) if through else []


def live_version(clinic: Clinic, calendar: str, day: date) -> PolicyVersion:
    if found := live_versions(clinic, calendar, day, day):
        return found[0]
    calendar = clinic.settings.calendar_name(calendar)
    if not clinic.settings.sessions(calendar, day):
        raise NotFoundError(
            f"Calendar {calendar} is closed on {day:%A} {day}; ask for an open day."
        )
    with clinic.warehouse.read() as connection:
        through, night = newest_through(connection, calendar), latest_night(connection, calendar)
    if night and night.state == "held" and night.through < day and through is None:
        raise NotFoundError(
            f"Calendar {calendar} has no policy yet, since its first was held; book by hand "
            "for now. `clinicloop status` says why."
        )
    if through is None:
        raise NotFoundError(f"Calendar {calendar} has no policy yet; run `clinicloop nightly`.")
    raise NotFoundError(
        f"Calendar {calendar} has no policy for {day}: the newest rest on data through "
        f"{through}; ask for a day in their horizon, or run `clinicloop nightly`."
    )


def versions(clinic: Clinic, calendar: str, day: date) -> list[PolicyVersion]:
    """Oldest first."""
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
    with clinic.warehouse.read() as connection:
        return read_document(connection, version)


def read_document(connection: Connection, version: PolicyVersion) -> Document:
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


def load_policy(clinic: Clinic, version: PolicyVersion) -> "DayPolicy":
    """Versions never change, so one that has been loaded is kept."""
    holder = _holder(version._replace(live=True, pinned=False))
    if not holder:
        from clinicloop.booking.day import DayPolicy  # brings in the compiled solver

        holder.append(DayPolicy.from_dict(load_document(clinic, version)))
    return holder[0]


@lru_cache(maxsize=POLICIES_KEPT)
def _holder(version: PolicyVersion) -> list["DayPolicy"]:
    return []
