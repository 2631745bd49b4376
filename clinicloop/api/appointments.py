"""Reports of what was booked, declined, kept or missed, which close the loop."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request

from clinicloop.advice.broken_rules import rule_warnings
from clinicloop.api.bodies import parse_json, require_declared_type
from clinicloop.api.routing import BODY_ERRORS, TheCaller, TheClinic
from clinicloop.api.schemas import Receipt
from clinicloop.common.errors import ClinicError
from clinicloop.intake.further_calendars import unknown_further_calendars
from clinicloop.intake.mappings import for_feed
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.policies.audit import add_audit_entries
from clinicloop.warehouse.records.refusals import refusal_of
from clinicloop.warehouse.records.store import store_records
from ingest.appointments.fields import RECORD_FIELDS
from ingest.mapping import Mappings, log_once
from ingest.payloads import decode_item, decode_message, items_of
from ingest.records import (
    PERSONS,
    Appointment,
    Field,
    Record,
    Reject,
)

router = APIRouter(prefix="/v1", tags=["booking"], responses=BODY_ERRORS)

_made: tuple[Settings, Mappings] | None = None

_SOURCE = "http"
_MOST_UNKNOWN = 10
_REQUIRED = ("appointment_id", "start", "status")
_EXAMPLES = {"time": "2026-03-02T09:15", "day": "2026-03-02", "appointment_id": "A204"}


def _schema(name: str, field: Field) -> dict[str, Any]:
    """The JSON Schema of one field of a record."""
    form, optional = field.kind.form, name not in _REQUIRED
    if words := field.kind.words:
        return {"enum": [*words, None] if optional else words}
    if form == "names":
        return {"type": ["array", "null"], "items": {"type": "string"}}
    kind = "number" if form == "number" else "string"
    example = _EXAMPLES.get(name) or _EXAMPLES.get(form)
    schema: dict[str, Any] = {"type": [kind, "null"] if optional else kind}
    return schema | {"examples": [example]} if example else schema


_RECORD = {
    "type": "object",
    "title": "AppointmentRecord",
    "required": _REQUIRED,
    "properties": {name: _schema(name, field) for name, field in RECORD_FIELDS.items()},
}
_BODY = {
    "required": True,
    "content": {
        "application/json": {"schema": {"anyOf": [_RECORD, {"type": "array", "items": _RECORD}]}}
    },
}


async def _body(request: Request) -> bytes:
    require_declared_type(request.headers)
    return await request.body()


@router.post(
    "/appointments",
    response_model=Receipt,
    response_model_exclude_unset=True,
    openapi_extra={"requestBody": _BODY},
)
def report_appointments(
    clinic: TheClinic, caller: TheCaller, request: Request, body: Annotated[bytes, Depends(_body)]
) -> dict[str, Any]:
    """Stores one record or an array: all of them, or none if one is wrong.

    A later record with the same id updates it. FHIR Appointments are read too; so are HL7 v2 SIU
    and one object a line, where the Content-Type names hl7 or ndjson. A booking that breaks one
    of the clinic's rules is stored too, and the receipt warns of it.
    """
    settings = clinic.settings
    warnings: dict[str, None] = {}
    mappings = replace(_mappings(settings), warn=warnings.setdefault)
    content_type = request.headers["content-type"].lower()
    if "hl7" in content_type:
        now = datetime.now(UTC)
        items = [
            decode_message(
                "appointments",
                _SOURCE,
                body,
                zone=settings.zone,
                received_at=now,
                mappings=mappings,
            )
        ]
    else:
        in_lines = "ndjson" in content_type or "jsonl" in content_type
        lines = filter(bytes.strip, body.splitlines())
        document = [parse_json(line) for line in lines] if in_lines else parse_json(body)
        document = items_of(document, mappings) if mappings.flat[1:] else document
        items = [
            decode_item("appointments", _SOURCE, item, settings.zone, mappings=mappings)
            for item in (document if isinstance(document, list) else [document])
        ]
    for position, records in enumerate(items):
        if fault := next(filter(None, (_fault(settings, each) for each in records)), None):
            place = f"Item {position}: " if len(items) > 1 else ""
            raise ClinicError(f"{place}{fault.rstrip('.')}. Nothing was stored.")
    reported = [each for item in items for each in item if isinstance(each, Appointment)]
    subjects = [_audited(settings, each) for each in reported]
    stored = store_records(
        clinic.warehouse,
        reported,
        live=True,
        if_new=lambda connection: add_audit_entries(connection, caller.name, "reported", subjects),
    )
    for warning in warnings:
        log_once(warning)
    unknown = (name for each in reported for name in unknown_further_calendars(each, settings))
    for name in [*dict.fromkeys(unknown)][:_MOST_UNKNOWN]:
        warnings[f"calendar {name!r} counts only once it is a name or alias in clinic.toml"] = None
    warnings |= dict.fromkeys(rule_warnings(clinic, reported))
    receipt = {"stored": stored.new["appointments"], "repeated": stored.repeated["appointments"]}
    return {**receipt, "warnings": [*warnings]} if warnings else receipt


def _audited(settings: Settings, record: Appointment) -> tuple[str, str]:
    """A record's calendar, and the rest of its entry in the audit trail."""
    start = f"{record.start.astimezone(settings.zone):%Y-%m-%d %H:%M}" if record.start else ""
    detail = ", ".join(filter(None, (record.appointment_id, record.status, start)))
    return settings.calendar_of_record(record.calendar) or "", detail


def _mappings(settings: Settings) -> Mappings:
    """The mappings for HTTP, made once for the settings in force, which a server may replace."""
    global _made
    if _made is None or _made[0] is not settings:
        _made = settings, for_feed(settings, "http")
    return _made[1]


def _fault(settings: Settings, record: Record) -> str | None:
    """Why a record is refused, if it is. The listener could only have set it aside."""
    if isinstance(record, Reject):
        return record.reason
    assert isinstance(record, Appointment)
    # A practice system's practitioners count once they have aliases, and its updates may be bare.
    if record.start and not (record.calendar or "").startswith(PERSONS):
        try:
            settings.calendar_name(record.calendar)
        except ClinicError as error:
            return str(error)
    return refusal_of(record)
