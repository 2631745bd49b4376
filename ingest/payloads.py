"""One payload to records. Whatever cannot be read becomes a reject, never an exception."""

import codecs
import io
from collections.abc import Iterator
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import orjson

from ingest.appointments.fields import appointment_from_fields
from ingest.fhir.appointments import FHIR, appointment_from_resource
from ingest.fhir.reduction import has_more_pages, reduce_resource
from ingest.hl7.segments import Lines, Message, is_hl7, split_messages
from ingest.hl7.siu import HL7, appointments_from_message, reduce_message
from ingest.mapping import MappingError, Mappings, Options, chosen_for, unmapped
from ingest.readers import READER_STATUSES, reader_event
from ingest.records import BLOCK_STATUSES, Appointment, Kind, ReaderSignal, Record, Reject
from ingest.rows.cells import Notation
from ingest.rows.columns import Row
from ingest.rows.decoding import RowDecoder
from ingest.rows.objects import columns_of_message, names_next_page, plain_keys, unwrap, with_paths
from ingest.scrubbing import kept_json, scrub_item, scrub_unparsed, withheld
from ingest.stages import stage_event_from_fields
from ingest.values.code_pages import local_code_page
from ingest.values.fields import FieldError

MAX_PAYLOAD_BYTES = 4 * 2**20
MAX_DEPTH = 32
MAX_ITEMS = 50_000
MAX_CONTAINERS = 400_000  # parsed, each takes up to 200 bytes
TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep"
MORE_PAGES = "it is one page of a longer answer; make sure that the other pages are read too"
_TOO_MANY = f"more than {MAX_ITEMS:,} items or lines; send it in parts"


def decode_message(
    kind: Kind,
    topic: str,
    payload: bytes,
    *,
    zone: ZoneInfo,
    received_at: datetime,
    reader: str | None = None,
    mappings: Mappings | None = None,
) -> list[Record]:
    """A message's records. An array's bad item is rejected alone; an empty payload gives none."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        reason = f"larger than {MAX_PAYLOAD_BYTES // 2**20} MiB; send it in parts"
        return [Reject(topic, reason, withheld(payload))]
    if len(payload) > MAX_CONTAINERS and payload.count(b"}") + payload.count(b"]") > MAX_CONTAINERS:
        reason = f"more than {MAX_CONTAINERS:,} objects and arrays; send it in parts"
        return [Reject(topic, reason, withheld(payload))]
    if kind == "reads" and not reader:
        reader = topic.rpartition("/")[2]
    try:
        try:
            document = orjson.loads(payload)
        except orjson.JSONDecodeError as error:
            return _decode_text(kind, topic, payload, error, zone, received_at, reader, mappings)
        if is_too_deep(payload, document):
            return [Reject(topic, TOO_DEEP, withheld(payload))]
        if mappings and kind == "appointments" and mappings.flat[1:]:
            document = items_of(document, mappings)
        items = document.get("entry") if type(document) is dict else document
        if type(items) is list and len(items) > MAX_ITEMS:
            return [Reject(topic, _TOO_MANY, withheld(payload))]
        if type(document) is not list:
            return decode_item(kind, topic, document, zone, received_at, reader, mappings)
        return [
            record
            for item in document
            for record in decode_item(kind, topic, item, zone, received_at, reader, mappings)
        ]
    except Exception as error:  # the feed must go on, and the error's text may quote a patient
        return [Reject(topic, f"could not be decoded ({type(error).__name__})", withheld(payload))]


def decode_item(
    kind: Kind,
    source: str,
    item: Any,
    zone: ZoneInfo,
    received_at: datetime | None = None,
    reader: str | None = None,
    mappings: Mappings | None = None,
) -> list[Record]:
    """The records in one parsed JSON value."""
    try:
        if type(item) is not dict:
            if kind == "reads" and reader and received_at and (will := READER_STATUSES.find(item)):
                return [ReaderSignal(reader, will, received_at)]
            return [Reject(source, "not a JSON object", scrub_item(item))]
        if "resourceType" in item:
            if kind == "appointments":
                return list(_decode_fhir(source, item, mappings or unmapped(zone)))
            return [Reject(source, "FHIR belongs on the appointments topic", scrub_item(item))]
        if kind == "reads":
            return [reader_event(item, reader, zone, received_at)]
        if kind == "stages":
            return [stage_event_from_fields(item, zone)]
        if mappings and mappings.flat[1:] and (mapped := _decode_mapped(source, item, mappings)):
            return [mapped]
        return [appointment_from_fields(item, zone)]
    except FieldError as error:
        return [Reject.of(source, error.fault, scrub_item(item))]
    except MappingError as error:
        return [Reject(source, str(error), scrub_item(item))]


def decode_hl7(source: str, lines: Lines, mappings: Mappings, assumed: str | None) -> list[Record]:
    """One HL7 message's records. `assumed` is its encoding if it is not UTF-8 and names none."""
    try:
        options = chosen_for(HL7, mappings.hl7)
    except MappingError as error:
        kept = reduce_message(Message(lines, None, assumed), mappings.hl7[0])
        return [Reject(source, str(error), kept)]
    message = Message(lines, options.encoding, assumed)
    try:
        appointments = appointments_from_message(message, options, mappings.warn)
    except FieldError as error:
        fault = error.fault._replace(standard="HL7")
        return [Reject.of(source, fault, reduce_message(message, options))]
    return [_noting_gaps(each, options, mappings) for each in appointments]


def is_too_deep(payload: bytes, document: object) -> bool:
    if payload.count(b"{") + payload.count(b"[") <= MAX_DEPTH:
        return False
    level: list[Any] = [document] if type(document) in (dict, list) else []
    for _ in range(MAX_DEPTH):
        level = [
            child
            for parent in level
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) in (dict, list)
        ]
    return bool(level)


def json_problem(error: orjson.JSONDecodeError) -> str:
    if "depth" in error.msg or "recursion" in error.msg:
        return TOO_DEEP
    if "UTF-8" in error.msg:
        return "not UTF-8 text"
    line = f"line {error.lineno}, " if error.lineno > 1 else ""
    return f"not valid JSON: {error.msg} at {line}character {error.colno}"


def items_of(document: Any, mappings: Mappings) -> Any:
    """The array that a wrapper holds; else the document."""
    items = unwrap(document, mappings.flat)
    if type(document) is not dict or items[0] is document:
        return document
    if names_next_page(document, len(items)):
        mappings.warn(MORE_PAGES)
    return items


def _decode_mapped(source: str, item: dict[str, Any], mappings: Mappings) -> Record | None:
    item = with_paths(item, mappings.flat)
    keys = tuple(plain_keys(item))
    if (columns := columns_of_message(keys, mappings.flat)) is None:
        return None
    columns.check_id()
    options = columns.options
    notation = Notation(
        options.date_order and options.date_order == "day-first",
        options.decimal and options.decimal == "comma",
    )
    row = Row(0, "appointments", columns.pick([item[key] for key in keys]))
    return RowDecoder(source, options, notation).decode(row)


def _decode_fhir(source: str, resource: dict[str, Any], mappings: Mappings) -> Iterator[Record]:
    options = chosen_for(FHIR, mappings.fhir)
    if resource["resourceType"] == "Bundle" and has_more_pages(resource):
        mappings.warn(MORE_PAGES)
    for reduced in reduce_resource(resource, options.paths):
        try:
            yield _noting_gaps(appointment_from_resource(reduced, options), options, mappings)
        except FieldError as error:
            yield Reject.of(source, error.fault._replace(standard="FHIR"), kept_json(reduced))


def _noting_gaps(appointment: Appointment, options: Options, mappings: Mappings) -> Appointment:
    if appointment.start and appointment.status not in BLOCK_STATUSES and mappings.gaps:
        for gap in mappings.gaps.add(appointment, options):
            mappings.warn(gap)
    return appointment


def _decode_text(
    kind: Kind,
    topic: str,
    payload: bytes,
    error: orjson.JSONDecodeError,
    zone: ZoneInfo,
    received_at: datetime,
    reader: str | None,
    mappings: Mappings | None,
) -> list[Record]:
    """Decodes what is not one JSON document in plain UTF-8: a will, HL7, JSON Lines, or a fault."""

    def again(content: bytes) -> list[Record]:
        return decode_message(
            kind,
            topic,
            content,
            zone=zone,
            received_at=received_at,
            reader=reader,
            mappings=mappings,
        )

    if not payload.strip():
        return []
    if (plain := _as_plain_utf8(payload)) != payload:
        return again(plain)
    text = payload.decode(errors="surrogateescape")
    if reader and len(text) < 40 and (will := READER_STATUSES.find(text)):
        return [ReaderSignal(reader, will, received_at)]
    if max(map(text.count, ("\r", "\n", "MSH"))) > MAX_ITEMS:
        return [Reject(topic, _TOO_MANY, withheld(payload))]
    if is_hl7(text):
        messages = split_messages(enumerate(io.StringIO(text, newline=""), 1))
        if kind != "appointments":
            kept = b"\r".join(
                reduce_message(Message(m, None, "cp1252"), Options(zone)) for m in messages
            )
            return [Reject(topic, "HL7 belongs on the appointments topic", kept)]
        mappings, usual = mappings or unmapped(zone), local_code_page(zone.key) or "cp1252"
        return [record for each in messages for record in decode_hl7(topic, each, mappings, usual)]
    lines = [line.strip() for line in payload.split(b"\n") if line.strip()]
    if len(lines) > 1 and all(line.startswith(b"{") for line in lines):
        return [record for line in lines for record in again(line)]
    return [Reject(topic, json_problem(error), scrub_unparsed(payload))]


def _as_plain_utf8(payload: bytes) -> bytes:
    """A payload without the byte-order mark or UTF-16 of Windows senders, or C's final NUL."""
    if payload.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        try:
            text = payload.decode("utf-16")
        except UnicodeDecodeError:
            return payload
        return text.encode() if text.lstrip().startswith(("{", "[", "MSH")) else payload
    plain = payload.removeprefix(codecs.BOM_UTF8)
    return plain[:-1] if plain.endswith((b"}\x00", b"]\x00")) else plain
