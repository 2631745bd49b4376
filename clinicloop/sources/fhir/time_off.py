"""Reading the leave and other time off that a server keeps as `busy-unavailable` Slots.

They are few, so each sync reads them all. One that the server no longer shows is free again.
"""

from datetime import datetime
from functools import cache
from urllib.parse import quote

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.settings.sources import SourceSettings
from clinicloop.sources.fhir.cursor import instant
from clinicloop.sources.fhir.landing import Landing, name_of
from clinicloop.sources.fhir.server import FhirServer
from ingest.fhir.elements import Resource, dig, identifier_in
from ingest.records import SCHEDULE, SCHEDULE_SYSTEM

_UNAVAILABLE = "busy-unavailable"


def read_time_off(
    clinic: Clinic, server: FhirServer, source: SourceSettings, landing: Landing, since: datetime
) -> None:
    named = {each.removeprefix(SCHEDULE): name for name, each in source.schedules.items()}

    @cache
    def actors_of(schedule_id: str) -> object:
        if not (calendar := named.get(schedule_id)):
            calendar = clinic.settings.calendar_of_record(SCHEDULE + schedule_id)
        if not calendar:
            answer = server.request("GET", SCHEDULE + quote(schedule_id, safe=""))
            if answer.status >= 400:
                raise ClinicError(
                    f"{server.refusal(answer, 'to show whose time off a Slot is')}; check the "
                    "client's rights, or name each calendar's Schedule under `schedules`."
                )
            schedule = answer.body
            if not (calendar := identifier_in(schedule, SCHEDULE_SYSTEM)):
                return schedule.get("actor")
        return [{"type": "Practitioner", "display": calendar}]

    def with_owner(slot: Resource) -> Resource:
        schedule_id = dig(slot, "schedule", "reference").partition(SCHEDULE)[2].partition("/")[0]
        if not (schedule_id and (actors := actors_of(schedule_id))):
            return slot
        schedule = {"resourceType": "Schedule", "id": "own", "actor": actors}
        return slot | {"contained": [schedule], "schedule": {"reference": "#own"}}

    seen: set[str] = set()
    for page in server.search("Slot", [("status", _UNAVAILABLE), ("start", f"ge{instant(since)}")]):
        # A server may ignore a parameter.
        if slots := [each for each in page.resources if each.get("status") == _UNAVAILABLE]:
            landing.store([*map(with_owner, slots)], "Slot")
            seen.update(map(name_of, slots))
    if gone := [
        each.name for each in landing.standing(since, None, "Slot") if each.name not in seen
    ]:
        landing.store([{"resourceType": "Slot", "id": n, "status": "free"} for n in gone], "Slot")
