"""Openings on FHIR R4: searching Slots and Schedules, and SMART Scheduling Links."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Query, Request, Response

from clinicloop.advice import slots
from clinicloop.advice.slots import Resource
from clinicloop.api.fhir import FHIR_ERRORS, FhirResponse
from clinicloop.api.fhir_parameters import moment_of
from clinicloop.api.routing import TheClinic
from clinicloop.api.schemas import MAX_SLOTS, Text
from clinicloop.booking.requests import MAX_WINDOW_DAYS
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.policies.catalog import horizon_end
from clinicloop.settings.clinic import Settings

_PAGE = 200
_MOST_VALUES = 100
_PREFIXED = re.compile(r"(?P<prefix>[a-z]{2})?(?P<time>.*)", re.DOTALL)
_UNESCAPED_COMMA = re.compile(r"(?<!\\),")
_PUBLISHED = ("Location", "Schedule", "Slot")
_NDJSON = "application/fhir+ndjson"
# Booking sites take the earliest Slot, so a list that is hours old loses most of its worth.
_POLL_AGAIN = {"cache-control": "private, max-age=300"}

_Values = Annotated[list[Text], Query(default_factory=list, max_length=_MOST_VALUES)]
_Count = Annotated[int, Query(alias="_count", ge=0)]

router = APIRouter(
    prefix="/fhir", tags=["booking"], responses=FHIR_ERRORS, default_response_class=FhirResponse
)


@router.get("/Slot")
def search_slots(
    clinic: TheClinic,
    request: Request,
    start: _Values,
    schedule: _Values,
    status: _Values,
    actor: Annotated[list[Text], Query(alias="schedule.actor", default_factory=list)],
    service_type: Annotated[list[Text], Query(alias="service-type", default_factory=list)],
    include: Annotated[list[Text], Query(alias="_include", default_factory=list)],
    count: _Count = _PAGE,
    after: Annotated[Text, Query(alias="_after", description="Set by the next link.")] = "",
) -> Response:
    """A searchset Bundle of the free Slots worth offering, the earliest first."""
    settings = clinic.settings
    since, until = _period(start, clinic)
    calendars = _calendars(settings, schedule, actor)
    wants_free = all("free" in _codes(each) for each in status)
    found = []
    if calendars != [] and wants_free and since < until:
        types = [code for each in service_type for code in _codes(each)][:_MOST_VALUES]
        last = (until - timedelta.resolution).date()
        listed = slots.free_slots(clinic, since.date(), last, calendars, types)
        found = [each for each in listed if since <= datetime.fromisoformat(each["start"]) < until]
    # A page follows on from a Slot and not from a count, since the list changes with each booking.
    rest = sorted((each for each in found if _position(each) > after), key=_position)
    page = rest[: min(count, MAX_SLOTS)]
    included = []
    if any(each.startswith("Slot:schedule") for each in include):
        named = {each["schedule"]["reference"] for each in page}
        included = [s for s in slots.schedules(settings).values() if _reference(s) in named]
    bundle = _searchset(request, page, included, len(found))
    if page and len(page) < len(rest):
        url = request.url.include_query_params(_after=_position(page[-1]))
        bundle["link"].append({"relation": "next", "url": str(url)})
    return FhirResponse(bundle)


@router.get("/Slot/{slot_id}")
def read_slot(clinic: TheClinic, slot_id: str) -> Resource:
    """A Slot, for as long as it is worth offering."""
    if slot := slots.free_slot(clinic, slot_id):
        return slot
    raise NotFoundError(f"Slot {slot_id[:80]!r} is not on offer; search again.")


@router.get("/Schedule")
def search_schedules(
    clinic: TheClinic,
    request: Request,
    actor: _Values,
    ids: Annotated[list[Text], Query(alias="_id", default_factory=list)],
) -> Resource:
    """A searchset Bundle with a Schedule for each calendar."""
    names, known = _calendars(clinic.settings, ids, actor), slots.schedules(clinic.settings)
    found = [each for name, each in known.items() if names is None or name in names]
    return _searchset(request, found, [], len(found))


@router.get("/Schedule/{schedule_id}")
def read_schedule(clinic: TheClinic, schedule_id: str) -> Resource:
    if calendar := slots.calendar_of_schedule(clinic.settings, schedule_id):
        return slots.schedules(clinic.settings)[calendar]
    raise NotFoundError(f"There is no Schedule {schedule_id[:80]!r}; /fhir/Schedule lists them.")


@router.get(f"/Location/{slots.LOCATION_ID}")
def read_location(clinic: TheClinic) -> Resource:
    return slots.location(clinic.settings)


@router.get("/$bulk-publish", responses={200: {"content": {"application/json": {}}}})
def publish_manifest(clinic: TheClinic, request: Request) -> Response:
    """The manifest of SMART Scheduling Links, which points to a file of each kind of resource."""
    state = clinic.settings.location.state
    manifest = {
        "transactionTime": datetime.now(UTC).isoformat(timespec="seconds"),
        "request": str(request.url),
        "output": [
            {"type": kind, "url": str(request.url_for("publish_file", kind=kind))}
            | ({"extension": {"state": [state]}} if state else {})
            for kind in _PUBLISHED
        ],
        "error": [],
    }
    return Response(orjson.dumps(manifest), headers=_POLL_AGAIN, media_type="application/json")


@router.get("/bulk/{kind}.ndjson", responses={200: {"content": {_NDJSON: {}}}})
def publish_file(clinic: TheClinic, kind: Literal["Location", "Schedule", "Slot"]) -> Response:
    """One resource a line. The Slots are those of the horizon, as they are now."""
    resources: Iterable[Resource] = [slots.location(clinic.settings)]
    if kind == "Schedule":
        resources = slots.schedules(clinic.settings).values()
    elif kind == "Slot":
        resources = slots.free_slots(clinic)
    lines = b"".join(orjson.dumps(each) + b"\n" for each in resources)
    return Response(lines, headers=_POLL_AGAIN, media_type=_NDJSON)


def _period(starts: Sequence[str], clinic: Clinic) -> tuple[datetime, datetime]:
    """From and up to when Slots may start. With no end, the search covers the horizon."""
    zone = clinic.settings.zone
    earliest, ends = [datetime.now(zone)], []
    for text in starts:
        prefix, time = _PREFIXED.findall(text)[0]
        if prefix not in ("", "eq", "ge", "gt", "sa", "le", "lt", "eb"):
            raise ClinicError(f"start: the prefix {prefix} is not supported; use ge, gt, le or lt.")
        first, end = (moment_of(time, "start", zone, later) for later in (0, 1))
        end = max(end, first + timedelta(seconds=1))
        if prefix not in ("le", "lt", "eb"):
            earliest.append(end if prefix in ("gt", "sa") else first)
        if prefix not in ("ge", "gt", "sa"):
            ends.append(first if prefix in ("lt", "eb") else end)
    since = max(earliest)
    midnight = since.replace(hour=0, minute=0, second=0, microsecond=0)
    days = MAX_WINDOW_DAYS if ends else (horizon_end(clinic, since.date()) - since.date()).days + 1
    ends.append(midnight + timedelta(days))
    return since, min(ends)


def _calendars(
    settings: Settings, schedules: Sequence[str], actors: Sequence[str]
) -> list[str] | None:
    """The calendars that meet every parameter, or None if there is no such parameter."""
    if not (schedules or actors):
        return None
    wanted: list[set[str | None]] = [
        {slots.calendar_of_schedule(settings, each.rpartition("/")[2]) for each in _codes(text)}
        for text in schedules
    ]
    for text in actors:
        people = ["/".join(each.split("/")[-2:]) for each in _codes(text)]
        if f"Location/{slots.LOCATION_ID}" not in people:
            spellings = (*people, *(f"Practitioner/{each}" for each in people))
            wanted.append(set(map(settings.calendar_of_record, spellings)))
    return [name for name in settings.calendars if all(name in each for each in wanted)]


def _codes(text: str) -> list[str]:
    """The values that a parameter allows, each without its system."""
    return [each.replace("\\,", ",").rpartition("|")[2] for each in _UNESCAPED_COMMA.split(text)]


def _position(slot: Resource) -> str:
    return f"{slot['start'][: len('2026-03-02T09:15')]}~{slot['id']}"


def _reference(resource: Resource) -> str:
    return f"{resource['resourceType']}/{resource['id']}"


def _searchset(
    request: Request, matches: Sequence[Resource], included: Sequence[Resource], total: int
) -> dict[str, Any]:
    base = f"{request.base_url}fhir/"
    entries = [
        {"fullUrl": base + _reference(each), "resource": each, "search": {"mode": mode}}
        for mode, resources in (("match", matches), ("include", included))
        for each in resources
    ]
    bundle = {
        "resourceType": "Bundle",
        "type": "searchset",
        "timestamp": datetime.now(UTC).isoformat(timespec="seconds"),
        "total": total,
        "link": [{"relation": "self", "url": str(request.url)}],
    }
    return bundle | {"entry": entries} if entries else bundle  # FHIR forbids an empty array
