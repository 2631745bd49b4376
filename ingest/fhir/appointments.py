"""FHIR Appointments and Slots to records."""

import re
from collections.abc import Sequence

from ingest.appointments.fields import appointment_update
from ingest.fhir.elements import Resource
from ingest.fhir.reduction import AUTHORITY, CHOSEN
from ingest.fhir.slots import block_from_slot
from ingest.mapping import Options, Standard
from ingest.records import PRACTITIONER, STATUSES, Appointment, Status
from ingest.values.fields import FieldError, Vocabulary
from ingest.values.paths import steps_of

# The elements that a mapping may name: not those that hold the patient or whole resources.
_ELEMENTS = re.compile(
    "id|meta|extension|identifier|status|cancell?ationReason|cancellationDate|class|type|"
    "serviceCategory|serviceType|specialty|appointmentType|reason|reasonCode|reasonReference|"
    "indication|priority|description|supportingInformation|start|end|minutesDuration|slot|"
    "created|comment|basedOn|participant|requestedPeriod|recurrenceId|originatingAppointment"
)
FHIR = Standard(
    "FHIR",
    lambda path: any(_ELEMENTS.fullmatch(name) for name, _ in steps_of(path)[:1]),
    "serviceType",
    frozenset(
        {"id", "start", "end", "status", "created", "type", "reason", "comment", "description"}
        | {"class", "identifier", "priority", "slot", "specialty"}
    ),
)
_STATUSES = Vocabulary[Status](
    "status",
    {
        "booked": "proposed pending",
        "fulfilled": "arrived checked-in",
        "noshow": "",
        "cancelled": "canceled",
        "declined": "waitlist",
    },
)
# One that has a start holds that slot, and waits for a better one or for a call.
_STATUSES_WITH_A_START = Vocabulary[Status]("status", {"booked": "waitlist"})


def appointment_from_resource(reduced: Resource, options: Options) -> Appointment:
    if reduced["resourceType"] == "Slot":
        return block_from_slot(reduced, options)
    if reduced["resourceType"] != "Appointment":
        raise FieldError("resourceType", "is not Appointment or Bundle", reduced["resourceType"])
    people = [_spellings(each["actor"], options) for each in reduced.get("participant", ())]
    others = tuple(options.meaning("calendar", who) or who[0] for who in people[1:])
    first = reduced.get("originatingAppointment", {}).get("reference", "")
    period = reduced.get("requestedPeriod", [{}])[0]
    reason = reduced.get("reasonCode", [{}])[0]
    chosen = {
        field: _chosen(reduced, paths, field == "calendar")
        for field, paths in options.columns.items()
    }
    stated = chosen.pop("status", None) or [reduced.get("status", "")]
    if (status := _status(stated, options, has_start=bool(reduced.get("start")))) is None:
        raise FieldError("status", "is not a FHIR appointment status", stated[0], "unknown_word")
    found = {
        "appointment_id": reduced.get("id"),
        "start": reduced.get("start") or (period.get("start") if status == "declined" else None),
        "calendar": people[0] if people else [],
        "complaint": [reason.get("text"), reason["coding"][0]["code"]]
        if "coding" in reason
        else reason.get("text", ""),
        "channel": "walk_in" if "appointmentType" in reduced else None,
        "requested_at": reduced.get("created"),
        "updated_at": reduced.get("meta", {}).get("lastUpdated"),
        "wanted_from": period.get("start"),
        "wanted_until": period.get("end"),
        "booked_minutes": reduced.get("minutesDuration"),
        "cancelled_at": reduced.get("cancellationDate"),
        "id_authority": reduced.get(AUTHORITY),
        "other_calendars": others or None,
        "hold_id": reduced.get("identifier", [{}])[0].get("value"),
        "series_id": first.partition("/")[2],
    }
    fields = options.translate(found | chosen)
    if not fields["appointment_id"]:
        raise FieldError("id", "and identifier are both missing; give at least one")
    fields["status"] = status
    return appointment_update(fields, options.zone)


def _status(stated: list[str], options: Options, *, has_start: bool) -> Status | None:
    if not any(stated) and "status" in options.defaults:
        stated = [options.defaults["status"]]
    if options.values and (meant := STATUSES.find(options.meaning("status", stated))):
        return meant
    for text in stated:
        if has_start and (status := _STATUSES_WITH_A_START.find(text)):
            return status
        if status := _STATUSES.find(text) or STATUSES.find(text):
            return status
    return None


def _chosen(reduced: Resource, paths: Sequence[str], is_person: bool) -> list[str]:
    kept = reduced.get(CHOSEN, {})
    spellings: list[list[str]] = [kept.get(path, []) for path in paths]
    if len(paths) > 1:  # a date and its time of day
        return [" ".join(each[0] for each in spellings if each)]
    return spellings[0][::-1] if is_person else spellings[0]


def _spellings(actor: Resource, options: Options) -> list[str]:
    reference = actor["reference"]
    kind, _, name = reference.partition("/")
    if kind != "Person" or options.meaning("calendar", [reference, name]):
        return [reference, name]
    return [options.likeliest([PRACTITIONER + name])]
