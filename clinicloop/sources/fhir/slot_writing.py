"""Making a server's Slots match the openings, which can be repeated safely.

Only a Slot with clinicloop's identifier is ever changed, and only while nobody has taken it.
"""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from urllib.parse import quote, urlencode

from clinicloop.advice.slots import free_slots, schedules
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.policies.catalog import horizon_end
from clinicloop.settings.clinic import MAX_HORIZON_DAYS
from clinicloop.settings.sources import SourceSettings
from clinicloop.sources.fhir.cursor import instant
from clinicloop.sources.fhir.landing import item_list
from clinicloop.sources.fhir.server import FhirServer
from clinicloop.sources.fhir.transport import Answer
from clinicloop.warehouse.sources import Item, keep_items, standing_items
from ingest.fhir.elements import Resource, codes_of, dig, identifier_in, text_of
from ingest.records import SCHEDULE, SCHEDULE_SYSTEM, SLOT_SYSTEM
from ingest.values.times import iso_time

# What a Slot becomes on a server that will not delete it.
_WITHDRAWN = "entered-in-error"
_UNTAKEN = ("free", _WITHDRAWN)
_TIDIED_BACK = timedelta(weeks=4)
_REMEMBERED = timedelta(MAX_HORIZON_DAYS)  # after which all of a Schedule's Slots have passed
_CHANGED_MEANWHILE = (404, 409, 410, 412)


def write_slots(
    clinic: Clinic, server: FhirServer, source: SourceSettings, done: Counter[str], *, dry_run: bool
) -> None:
    """Counts in `done` the Slots that are created, changed, removed and unchanged."""
    today, names = clinic.settings.today(), source.slot_calendars or clinic.settings.calendars
    last = (
        today + timedelta(source.slot_days - 1) if source.slot_days else horizon_end(clinic, today)
    )
    wanted, writer = free_slots(clinic, today, last), _Writer(server, done, dry_run)
    meant: dict[str, list[Resource]] = {}
    for calendar, schedule in schedules(clinic.settings).items():
        if calendar not in names:
            continue
        own = [s for s in wanted if s["schedule"]["reference"] == SCHEDULE + schedule["id"]]
        named = source.schedules.get(calendar, "").removeprefix(SCHEDULE)
        if schedule_id := named or writer.schedule_id(schedule, create=bool(own)):
            meant.setdefault(schedule_id, []).extend(own)
        else:
            done["created"] += len(own)
    # The Schedules are remembered, so that a provider who has left keeps no Slots.
    in_use, now = item_list(server.name, "Schedule"), datetime.now(UTC)
    with clinic.warehouse.read() as connection:
        before = [each.name for each in standing_items(connection, in_use, now - _REMEMBERED)]
    if meant and not dry_run:
        with clinic.warehouse.write() as connection:
            keep_items(connection, in_use, [Item(each, "", now, standing=True) for each in meant])
    for schedule_id in dict.fromkeys([*meant, *before]):
        writer.match(schedule_id, meant.get(schedule_id, []))


class _Writer:
    def __init__(self, server: FhirServer, done: Counter[str], dry_run: bool) -> None:
        self._server, self._done, self._dry_run = server, done, dry_run

    def schedule_id(self, schedule: Resource, *, create: bool) -> str | None:
        """The id of clinicloop's own Schedule for a calendar."""
        mark = identifier_in(schedule, SCHEDULE_SYSTEM)
        for page in self._server.search("Schedule", [("identifier", f"{SCHEDULE_SYSTEM}|{mark}")]):
            for found in page.resources:
                if identifier_in(found, SCHEDULE_SYSTEM) == mark:
                    return text_of(found.get("id"))
        if self._dry_run or not create:
            return None
        # Our Location is not on this server.
        actors = [
            a for a in schedule["actor"] if not a.get("reference", "").startswith("Location/")
        ]
        answer = self._create(schedule | {"actor": actors}, SCHEDULE_SYSTEM)
        located = answer.headers.get("Location", "").partition(SCHEDULE)[2].partition("/")[0]
        if not (made := text_of(answer.body.get("id")) or located):
            raise ClinicError("The server did not say which id it gave to a new Schedule.")
        return made

    def match(self, schedule_id: str, wanted: Sequence[Resource]) -> None:
        reference, since = SCHEDULE + schedule_id, datetime.now(UTC) - _TIDIED_BACK
        query = [("schedule", reference), ("start", f"ge{instant(since.replace(microsecond=0))}")]
        # A server may ignore a parameter, so nothing that it returns is taken on trust.
        found = {
            text_of(slot.get("id")): slot
            for page in self._server.search("Slot", query)
            for slot in page.resources
            if f"/{dig(slot, 'schedule', 'reference')}".endswith(f"/{reference}")
        }
        taken = [slot for slot in found.values() if slot.get("status") not in _UNTAKEN]
        missing = {
            identifier_in(slot, SLOT_SYSTEM): slot | {"schedule": {"reference": reference}}
            for slot in wanted
            if not any(_overlap(slot, other) for other in taken)
        }
        for slot in found.values():
            if not (mark := identifier_in(slot, SLOT_SYSTEM)) or slot.get("status") not in _UNTAKEN:
                continue
            if (meant := missing.pop(mark, None)) is None:
                self._done["removed"] += slot["status"] == "free" and self._remove(slot)
            elif _content(meant) == _content(slot):
                self._done["unchanged"] += 1
            else:
                self._done["changed"] += self._replace(slot, meant)
        for slot in missing.values():
            if not self._dry_run:
                self._create(slot, SLOT_SYSTEM)
            self._done["created"] += 1

    def _create(self, resource: Resource, system: str) -> Answer:
        kind = resource["resourceType"]
        unless = {"identifier": f"{system}|{identifier_in(resource, system)}"}
        if kind == "Slot":
            unless["schedule"] = resource["schedule"]["reference"]
        new = {name: value for name, value in resource.items() if name != "id"}
        answer = self._server.request(
            "POST", kind, new, {"If-None-Exist": urlencode(unless, safe=":|/")}
        )
        self._check(answer, f"a new {kind}")
        return answer

    def _replace(self, slot: Resource, meant: Resource) -> bool:
        if self._dry_run:
            return True
        if (version := self._version_if_untaken(slot)) is None:
            return False
        changes = {
            name: meant[name] for name in ("status", "start", "end", "serviceType") if name in meant
        }
        answer = self._server.request("PUT", _path(slot), slot | changes, version)
        return answer.status not in _CHANGED_MEANWHILE and self._check(answer, "a change to a Slot")

    def _remove(self, slot: Resource) -> bool:
        if self._dry_run:
            return True
        if (version := self._version_if_untaken(slot)) is None:
            return False
        answer = self._server.request("DELETE", _path(slot), headers=version)
        if answer.status in (403, 405, 409):  # a cancelled Appointment may still refer to it
            return self._replace(slot, {"status": _WITHDRAWN})
        return answer.status not in _CHANGED_MEANWHILE and self._check(answer, "to delete a Slot")

    def _version_if_untaken(self, slot: Resource) -> dict[str, str] | None:
        """The If-Match header for a write. Not all servers obey it, so the Slot is read again."""
        answer = self._server.request("GET", _path(slot))
        if answer.status in _CHANGED_MEANWHILE:
            return None
        self._check(answer, "to show a Slot")
        if answer.body.get("status") not in _UNTAKEN:
            return None
        version = dig(slot, "meta", "versionId")
        return {"If-Match": f'W/"{quote(version)}"'} if version else {}

    def _check(self, answer: Answer, what: str) -> bool:
        if answer.status >= 300:
            raise ClinicError(
                f"{self._server.refusal(answer, what)}; check the client's rights, or set "
                "write_slots = false."
            )
        return True


def _path(slot: Resource) -> str:
    return f"Slot/{quote(text_of(slot.get('id')), safe='')}"


def _span(slot: Resource) -> tuple[float, float]:
    start, end = (iso_time(slot.get(name)) for name in ("start", "end"))
    return (start.timestamp(), end.timestamp()) if start and end else (0, 0)


def _overlap(slot: Resource, other: Resource) -> bool:
    (start, end), (other_start, other_end) = _span(slot), _span(other)
    return start < other_end and other_start < end


def _content(slot: Resource) -> tuple[object, ...]:
    return slot.get("status"), _span(slot), set(codes_of(slot.get("serviceType")))
