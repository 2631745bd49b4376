"""Openings as FHIR R4 resources: free Slots, a Schedule for each calendar, and one Location."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from hashlib import blake2b
from typing import Any

from clinicloop.advice.openings import openings
from clinicloop.booking.openings import Opening
from clinicloop.clinic import Clinic
from clinicloop.common.dates import parse_date
from clinicloop.settings.clinic import Settings
from ingest.records import PRACTITIONER, PRACTITIONER_ROLE, SCHEDULE_SYSTEM, SLOT_SYSTEM

Resource = dict[str, Any]

VISIT_TYPE_SYSTEM = "urn:clinicloop:visit-type"
LOCATION_ID = "clinic"
# A FHIR id has at most 64 of these, and a Slot's adds its time and length to its Schedule's.
_FIT_FOR_AN_ID = re.compile(r"[A-Za-z0-9.-]{1,40}")
_SLOT_ID = re.compile(r"(?P<schedule>.+)-(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)-\d{4}-\d+")


def free_slots(
    clinic: Clinic,
    first: date | None = None,
    last: date | None = None,
    calendars: Sequence[str] | None = None,
    complaints: Sequence[str] | None = None,
    at: datetime | None = None,
) -> list[Resource]:
    """The openings for a reader that shows the earliest first, as Slots in order of time.

    Visit types with the same start and length share a Slot, whose id is the same at every call.
    """
    return _as_slots(openings(clinic, first, last, calendars, complaints, at, "time").openings)


def _as_slots(listed: Iterable[Opening]) -> list[Resource]:
    types: dict[tuple[str, datetime, int], list[str]] = {}
    for each in listed:
        place = each["calendar"], each["start"], each["minutes"]
        types.setdefault(place, []).append(each["complaint"])
    return [_slot(*place, names) for place, names in types.items()]


def _slot(calendar: str, start: datetime, minutes: int, complaints: list[str]) -> Resource:
    schedule, end = schedule_id(calendar), start.astimezone(UTC) + timedelta(minutes=minutes)
    own_id = f"{schedule}-{start:%Y%m%d-%H%M}-{minutes}"
    return {
        "resourceType": "Slot",
        "id": own_id,
        "identifier": [{"system": SLOT_SYSTEM, "value": own_id}],
        "serviceType": [
            {"coding": [{"system": VISIT_TYPE_SYSTEM, "code": name}], "text": name}
            for name in sorted(complaints)
        ],
        "schedule": {"reference": f"Schedule/{schedule}"},
        "status": "free",
        "start": start.isoformat(),
        "end": end.astimezone(start.tzinfo).isoformat(),
    }


def free_slot(clinic: Clinic, slot_id: str) -> Resource | None:
    """The Slot with this id, for the visit types to which it is still worth offering."""
    named = _SLOT_ID.fullmatch(slot_id)
    if not named or not (calendar := calendar_of_schedule(clinic.settings, named["schedule"])):
        return None
    day = parse_date(f"{named['year']}-{named['month']}-{named['day']}", "The Slot's date")
    # Which Slots a search shows depends on the other dates in it, so any that gains is given.
    found = _as_slots(openings(clinic, day, day, [calendar]).openings)
    return next((each for each in found if each["id"] == slot_id), None)


def schedule_id(calendar: str) -> str:
    """The calendar's name, or a digest of one that FHIR does not allow as an id."""
    if _FIT_FOR_AN_ID.fullmatch(calendar):
        return calendar
    return blake2b(calendar.encode(), digest_size=10).hexdigest()


def calendar_of_schedule(settings: Settings, own_id: str) -> str | None:
    return next((name for name in settings.calendars if schedule_id(name) == own_id), None)


def practitioners(settings: Settings, calendar: str) -> list[str]:
    """The FHIR references among a calendar's aliases."""
    aliases = settings.calendars[calendar].aliases
    return [each for each in aliases if each.startswith((PRACTITIONER, PRACTITIONER_ROLE))]


def schedules(settings: Settings) -> dict[str, Resource]:
    """Each calendar's Schedule."""
    found = {}
    for name in settings.calendars:
        shown = {"display": settings.display_name(name)}
        actors = [{"reference": each} | shown for each in practitioners(settings, name)] or [shown]
        found[name] = {
            "resourceType": "Schedule",
            "id": schedule_id(name),
            "identifier": [{"system": SCHEDULE_SYSTEM, "value": name}],
            "active": True,
            "actor": [{"reference": f"Location/{LOCATION_ID}"}, *actors],
        }
    return found


def location(settings: Settings) -> Resource:
    stated = settings.location
    address = {"line": list(stated.lines), "city": stated.city, "state": stated.state}
    address |= {"postalCode": stated.postal_code, "country": stated.country}
    ways = {"phone": stated.phone, "url": stated.url}
    resource = {
        "resourceType": "Location",
        "id": LOCATION_ID,
        "identifier": [{"system": "urn:clinicloop:location", "value": LOCATION_ID}],
        "name": stated.name,
        "telecom": [{"system": way, "value": value} for way, value in ways.items() if value],
        "address": {part: value for part, value in address.items() if value},
    }
    return {name: value for name, value in resource.items() if value}  # FHIR forbids empty ones
