"""FHIR Slots as blocked time.

A Slot that is `busy-unavailable` is time off. One that is only `busy` is usually an appointment's,
and closes its time only where no appointment is known to explain it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, timedelta

from ingest.appointments.fields import appointment_update
from ingest.fhir.elements import Resource
from ingest.mapping import Options
from ingest.records import BLOCK_STATUSES, Appointment
from ingest.values.fields import FieldError, Vocabulary

_ID_PREFIX = "Slot/"  # since an Appointment may have the same id
_STATUSES = Vocabulary(
    "status", {"busy": "busy-tentative", "busy-unavailable": "", "free": "entered-in-error"}
)
_INSTANT = 0.5  # minutes

CalendarsOf = Callable[[str | None, tuple[str, ...] | None], Iterable[str | None]]
"""The clinic's calendars, for a record's `calendar` and `other_calendars`."""


def block_from_slot(reduced: Resource, options: Options) -> Appointment:
    """A busy Slot's block, whose visit type is the Slot's status; for a free one, its end."""
    if "id" not in reduced:
        raise FieldError("id", "and identifier are both missing; give at least one")
    found: dict[str, object] = {
        "appointment_id": _ID_PREFIX + reduced["id"],
        "updated_at": reduced.get("meta", {}).get("lastUpdated"),
    }
    if (status := _STATUSES.require(reduced.get("status"))) == "free":
        return appointment_update(options.translate(found) | {"status": "unblocked"}, options.zone)
    if not reduced.keys() >= {"start", "minutesDuration"}:
        raise FieldError("start", "and a later end are both needed in a busy Slot")
    owner = reduced.get("schedule", {}).get("reference", "")
    found |= {"start": reduced["start"], "calendar": [owner, owner.partition("/")[2]]}
    block = {"status": "blocked", "complaint": status, "booked_minutes": reduced["minutesDuration"]}
    return appointment_update(options.translate(found) | block, options.zone)


def is_busy_slot(record: Appointment) -> bool:
    return record.complaint == "busy" and record.appointment_id.startswith(_ID_PREFIX)


def explained_slots(
    slots: Iterable[Appointment], records: Sequence[Appointment], calendars_of: CalendarsOf
) -> set[str]:
    """The ids of the busy Slots that any of these records ever put an appointment in.

    Such a Slot must not close the time a second time, nor stay shut after a move or cancellation.
    """
    held: defaultdict[tuple[str | None, date], list[tuple[datetime, datetime]]] = defaultdict(list)
    latest: dict[str, Appointment] = {}
    for update in (each for each in records if each.status not in BLOCK_STATUSES):
        before = latest.get(update.appointment_id, update)
        record = latest[update.appointment_id] = update._replace(
            start=update.start or before.start,
            calendar=update.calendar or before.calendar,
            booked_minutes=update.booked_minutes or before.booked_minutes,
        )
        if (span := _span(record)) and record.status != "declined":
            for name in calendars_of(record.calendar, record.other_calendars):
                for day in {moment.date() for moment in span}:
                    held[name, day].append(span)
    return {
        slot.appointment_id
        for slot in slots
        if (span := _span(slot))
        for name in calendars_of(slot.calendar, None)
        if any(start < span[1] and span[0] < end for start, end in held[name, span[0].date()])
    }


def _span(record: Appointment) -> tuple[datetime, datetime] | None:
    length = timedelta(minutes=record.booked_minutes or _INSTANT)
    return (record.start, record.start + length) if record.start else None
