"""One MQTT payload to records. Whatever cannot be read becomes a reject, never an exception."""

import codecs
from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal
from zoneinfo import ZoneInfo

import orjson

from ingest.appointments import appointment_from_fields
from ingest.fhir import appointment_from_resource, reduce_resource
from ingest.fields import FieldError
from ingest.readers import READER_STATUSES, reader_event
from ingest.records import ReaderSignal, Record, Reject
from ingest.scrubbing import kept_json, scrub_item, scrub_unparsed, withheld
from ingest.siu import appointments_from_message, is_hl7, reduce_messages
from ingest.stages import stage_event_from_fields

Kind = Literal["appointments", "stages", "reads"]

MAX_PAYLOAD_BYTES = 4 * 2**20
MAX_DEPTH = 32
MAX_ITEMS = 50_000
MAX_CONTAINERS = 400_000  # parsed, each takes up to 200 bytes
TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep"
_TOO_MANY = f"more than {MAX_ITEMS:,} items or lines; send it in parts"


def decode_message(
    kind: Kind,
    topic: str,
    payload: bytes,
    *,
    zone: ZoneInfo,
    received_at: datetime,
    reader: str | None = None,
) -> list[Record]:
    """A bad item of an array is rejected alone. An empty payload clears a topic and is nothing."""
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
            return _decode_text(kind, topic, payload, error, zone, received_at, reader)
        if is_too_deep(payload, document):
            return [Reject(topic, TOO_DEEP, withheld(payload))]
        items = document.get("entry") if type(document) is dict else document
        if type(items) is list and len(items) > MAX_ITEMS:
            return [Reject(topic, _TOO_MANY, withheld(payload))]
        if type(document) is not list:
            return decode_item(kind, topic, document, zone, received_at, reader)
        return [
            record
            for item in document
            for record in decode_item(kind, topic, item, zone, received_at, reader)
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
) -> list[Record]:
    """One parsed JSON value."""
    try:
        if type(item) is not dict:
            if kind == "reads" and reader and received_at and (will := READER_STATUSES.find(item)):
                return [ReaderSignal(reader, will, received_at)]
            return [Reject(source, "not a JSON object", scrub_item(item))]
        if "resourceType" in item:
            if kind == "appointments":
                return list(_decode_fhir(source, item, zone))
            return [Reject(source, "FHIR belongs on the appointments topic", scrub_item(item))]
        if kind == "reads":
            return [reader_event(item, reader, zone, received_at)]
        if kind == "stages":
            return [stage_event_from_fields(item, zone)]
        return [appointment_from_fields(item, zone)]
    except FieldError as error:
        return [Reject(source, str(error), scrub_item(item))]


def decode_hl7(source: str, reduced: str, zone: ZoneInfo) -> list[Record]:
    try:
        return list(appointments_from_message(reduced, zone))
    except FieldError as error:
        return [Reject(source, f"HL7 {error}", reduced.encode())]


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


def _decode_fhir(source: str, resource: dict[str, Any], zone: ZoneInfo) -> Iterator[Record]:
    for reduced in reduce_resource(resource):
        try:
            yield appointment_from_resource(reduced, zone)
        except FieldError as error:
            yield Reject(source, f"FHIR {error}", kept_json(reduced))


def _decode_text(
    kind: Kind,
    topic: str,
    payload: bytes,
    error: orjson.JSONDecodeError,
    zone: ZoneInfo,
    received_at: datetime,
    reader: str | None,
) -> list[Record]:
    """What is not one JSON document in plain UTF-8: a will, HL7, JSON Lines, or a fault."""

    def again(content: bytes) -> list[Record]:
        return decode_message(
            kind, topic, content, zone=zone, received_at=received_at, reader=reader
        )

    if not payload.strip():
        return []
    if (plain := _as_plain_utf8(payload)) != payload:
        return again(plain)
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        text = payload.decode("cp1252", "replace")  # usual in HL7
    if reader and len(text) < 40 and (will := READER_STATUSES.find(text)):
        return [ReaderSignal(reader, will, received_at)]
    if max(map(text.count, ("\r", "\n", "MSH"))) > MAX_ITEMS:
        return [Reject(topic, _TOO_MANY, withheld(payload))]
    if is_hl7(text):
        messages = [reduced for _, reduced in reduce_messages([(1, text)])]
        if kind != "appointments":
            kept = "\r".join(messages).encode()
            return [Reject(topic, "HL7 belongs on the appointments topic", kept)]
        return [record for each in messages for record in decode_hl7(topic, each, zone)]
    lines = [line.strip() for line in payload.split(b"\n") if line.strip()]
    if len(lines) > 1 and all(line.startswith(b"{") for line in lines):
        return [record for line in lines for record in again(line)]
    return [Reject(topic, json_problem(error), scrub_unparsed(payload))]


def _as_plain_utf8(payload: bytes) -> bytes:
    """Without the byte-order mark or UTF-16 of Windows senders, or a C string's final NUL."""
    if payload.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        try:
            text = payload.decode("utf-16")
        except UnicodeDecodeError:
            return payload
        return text.encode() if text.lstrip().startswith(("{", "[", "MSH")) else payload
    plain = payload.removeprefix(codecs.BOM_UTF8)
    return plain[:-1] if plain.endswith((b"}\x00", b"]\x00")) else plain
