"""Listing calendars and versions, and pulling a policy or its template."""

import zlib
from datetime import date, timedelta
from typing import Annotated, Any
from urllib.parse import quote

import orjson
from fastapi import APIRouter, Header, Query, Response

from clinicloop.advice.templates import current_template, current_weeks
from clinicloop.api.routing import READ_ERRORS, TheClinic
from clinicloop.api.schemas import Calendars, ClinicRules, IsoDate, PublishedPolicy, Versions
from clinicloop.booking.absences import REACH
from clinicloop.booking.format import FORMAT_VERSION, in_format
from clinicloop.booking.layout import span_text
from clinicloop.booking.template import week_csv
from clinicloop.clinic import Clinic
from clinicloop.common.dates import days_between
from clinicloop.policies import catalog
from clinicloop.settings.calendars import CalendarSettings
from clinicloop.visits.bookings import blocked_time
from clinicloop.warehouse.policies.versions import PolicyVersion

router = APIRouter(prefix="/v1", tags=["policies"], responses=READ_ERRORS)

VersionNumber = Annotated[int | None, Query(ge=1, description="Default: the live one.")]
NewestRead = Annotated[
    int, Query(alias="format", ge=1, description="The newest `format_version` that you read.")
]
IfNoneMatch = Annotated[str | None, Header(description="The ETag of the copy you hold.")]
_BEAR_ON_BOOKING = {
    "timezone",
    "closed",
    "calendars",
    "complaints",
    "resources",
    "money",
    "booking",
}
_BLOCKS_LISTED, _ROTAS_LISTED = timedelta(days=10 * 366), timedelta(days=400)
_MOST_DATES = 2000  # that a released client reads
_UNCHANGED: dict[int | str, dict[str, Any]] = {304: {"description": "Your copy is current."}}
_CSV = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}, **_UNCHANGED}


@router.get("/calendars", response_model=Calendars)
async def list_calendars(clinic: TheClinic) -> dict[str, Any]:
    settings = clinic.settings
    calendars = [
        calendar.model_dump()
        | {"name": name, "closed": [*settings.closed, *calendar.closed]}
        | {"dates": _changed_dates(calendar, settings.today())}
        for name, calendar in settings.calendars.items()
    ]
    return {"timezone": settings.timezone, "calendars": calendars}


def _changed_dates(calendar: CalendarSettings, today: date) -> dict[str, Any]:
    """`dates`, and the coming dates of the rotas, for a reader that knows nothing of `repeats`."""
    changes = {key: each.model_dump() for key, each in calendar.dates.items()}
    for day in days_between(today, today + _ROTAS_LISTED) if calendar.repeats else ():
        if len(changes) < _MOST_DATES and any(each.falls_on(day) for each in calendar.repeats):
            sessions, providers = calendar.opening(day)
            hours = list(map(span_text, sessions))
            changes.pop(str(day), None)  # Later entries win.
            changes[str(day)] = {"hours": hours, "providers": providers}
    return changes


@router.get("/rules", response_model=ClinicRules)
def pull_rules(clinic: TheClinic) -> dict[str, Any]:
    """The settings that bear on booking, and the blocked time from a year ago on."""
    settings = clinic.settings
    tables = settings.model_dump(mode="json", include=_BEAR_ON_BOOKING)
    for name, calendar in settings.calendars.items():
        tables["calendars"][name]["display_name"] = calendar.display_name
    blocked = blocked_time(clinic, settings.today() - REACH, settings.today() + _BLOCKS_LISTED)
    return {"settings": tables, "blocked": dict(sorted(blocked.items()))}


@router.get("/policies/{calendar}", response_model=Versions)
def list_live_policies(clinic: TheClinic, calendar: str) -> dict[str, Any]:
    """What is live on each day of the newest night's horizon."""
    found = catalog.horizon_versions(clinic, calendar)
    return {"policies": [version.summary(clinic.settings) for version in found]}


@router.get("/policies/{calendar}/{date}/versions", response_model=Versions)
def list_versions(clinic: TheClinic, calendar: str, date: IsoDate) -> dict[str, Any]:
    """Every version of a day's policy, oldest first."""
    found = catalog.versions(clinic, calendar, date)
    return {"policies": [version.summary(clinic.settings) for version in found]}


@router.get("/policies/{calendar}/{date}", response_model=PublishedPolicy, responses=_UNCHANGED)
def pull_policy(
    clinic: TheClinic,
    calendar: str,
    date: IsoDate,
    version: VersionNumber = None,
    newest_read: NewestRead = 1,
    if_none_match: IfNoneMatch = None,
) -> Response:
    """A day's live policy. `X-Policy-Age-Days` and `X-Policy-Stale` come with a 304 too."""
    found = catalog.chosen_version(clinic, calendar, date, version)
    headers = _headers(clinic, found, min(newest_read, FORMAT_VERSION))
    if _is_held(headers["etag"], if_none_match):
        return Response(status_code=304, headers=headers)
    summary = found.summary(clinic.settings)
    document = in_format(catalog.load_document(clinic, found), newest_read)
    document |= {"age_days": summary["age_days"], "stale": summary["stale"]}
    return Response(orjson.dumps(document), headers=headers, media_type="application/json")


@router.get(
    "/policies/{calendar}/{date}/template.csv",
    response_class=Response,
    responses=_CSV,
)
def pull_template(
    clinic: TheClinic,
    calendar: str,
    date: IsoDate,
    version: VersionNumber = None,
    if_none_match: IfNoneMatch = None,
) -> Response:
    """The static template: a row for each open slot."""
    found = catalog.chosen_version(clinic, calendar, date, version)
    headers, table = _headers(clinic, found), current_template(clinic, found)
    # A new rule or block changes the table of the same version.
    headers["etag"] = f'{headers["etag"][:-1]}-{zlib.crc32(table):08x}"'
    if _is_held(headers["etag"], if_none_match):
        return Response(status_code=304, headers=headers)
    name = quote(f"{found.calendar}-{found.day}-v{found.version}.csv")
    headers["content-disposition"] = f"attachment; filename*=UTF-8''{name}"
    return Response(table, headers=headers, media_type="text/csv; charset=utf-8")


@router.get("/templates.csv", response_class=Response, responses=_CSV)
def pull_weekly_templates(clinic: TheClinic, if_none_match: IfNoneMatch = None) -> Response:
    """The weekly template of every calendar that has one: a row for each block."""
    table = week_csv(current_weeks(clinic, clinic.settings.calendars))
    headers = {"etag": f'"{zlib.crc32(table):08x}"'}
    if _is_held(headers["etag"], if_none_match):
        return Response(status_code=304, headers=headers)
    headers["content-disposition"] = "attachment; filename=weekly-templates.csv"
    return Response(table, headers=headers, media_type="text/csv; charset=utf-8")


def _headers(clinic: Clinic, version: PolicyVersion, format_version: int = 1) -> dict[str, str]:
    stale = version.is_stale(clinic.settings)
    tag = version.digest[:32] + (f"-format{format_version}" if format_version > 1 else "")
    return {
        # Weak, since the body's `age_days` grows while the policy stays the same.
        "etag": f'W/"{tag}{"-stale" if stale else ""}"',
        "x-policy-version": str(version.version),
        "x-policy-age-days": str(version.age_days(clinic.settings.today())),
        "x-policy-stale": str(stale).lower(),
    }


def _is_held(etag: str, if_none_match: str | None) -> bool:
    held = {tag.strip().removeprefix("W/") for tag in (if_none_match or "").split(",")}
    return not held.isdisjoint({"*", etag.removeprefix("W/")})
