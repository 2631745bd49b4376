"""What of an unreadable payload may be kept: known fields, and text that is plainly no record."""

import hashlib
import re
from typing import Any

import orjson

from ingest.appointments.fields import APPOINTMENT_FIELDS
from ingest.fhir.reduction import reduce_resource
from ingest.readers import READ_FIELDS
from ingest.stages import STAGE_FIELDS
from ingest.values.fields import MAX_TEXT_LENGTH, FieldNames

MAX_PLAIN_BYTES = 256
REMOVED = "_removed"
_MAX_LIST_BYTES = 4096

_OWN_FIELDS = FieldNames(APPOINTMENT_FIELDS.names | STAGE_FIELDS.names | READ_FIELDS.names)
_VENDOR_FIELDS = frozenset(
    [
        "timestamp",
        "type",
        "eventType",
        "eventNum",
        "component",
        "hostname",
        "hostName",
        "idHex",
        "peakRssi",
        "reads",
        "format",
        "epc",
        "epcHex",
        "antennaPort",
        "peakRssiCdbm",
        "lastSeenTime",
        "eventsPurged",
        "firstEventTimestamp",
        "lastEventTimestamp",
    ]
)
_VENDOR_OBJECTS = frozenset(
    [
        "data",
        "tagInventoryEvent",
        "inventoryStatusEvent",
        "antennaConnectedEvent",
        "antennaDisconnectedEvent",
        "antennaActivationEvent",
        "overflowEvent",
    ]
)
# In broken JSON the nesting is unknown, so only keys that mean the same at any depth are safe.
_SAFE_ANYWHERE = frozenset(
    ["resourceType", "appointment_id", "stage", "idHex", "epc", "epcHex", "lastUpdated"]
)
_PAIR = re.compile(
    r"""[\s{}\[\],]*(["']?)(\w{1,40})(?:\1\s*(?::\s*"""
    r"""("[^"\\]{0,80}(?:"|$)|'[^'\\]{0,80}(?:'|$)|[-+.\w]{0,40}))?|$)"""
)
_QUOTED_PAIR = re.compile(r'"(\w{1,40})"\s*:\s*"([\w:.+-]{1,64})"')
_PERSONAL = re.compile(
    r"(?i:pat(?:ient)?\b|pa[ct]ient|n[ao]m(?:e|bre)|birth|born|dob\b|ssn|mrn|phone|addr|"
    r"\b(?:mr|mrs|ms)\b)"
    r"|[@^|;=\t]|\d{4}|\d[-/. ]\d|[A-Za-z]\s*[,:]|\S{25}"
)
_HARMLESS_CAPITALS = re.compile(
    r"\b(?:JSON|XML|HTTP|MQTT|NOT|NaN|NULL|ERROR|Error|OK|Hello|Test)\b"
)
_PACKED = (b"\x1f\x8b", b"PK", b"\x78\x01", b"\x78\x9c", b"\x78\xda", b"BZh", b"\x28\xb5")


def kept_json(value: object, option: int | None = None) -> bytes:
    """A value as JSON, copied since orjson's result holds on to 4 KB however short it is."""
    return bytes(memoryview(orjson.dumps(value, option=option)))


def scrub_item(item: object) -> bytes:
    """A parsed JSON value with only the fields that clinicloop knows."""
    return kept_json(_scrub(item))


def _scrub(item: object) -> Any:
    if isinstance(item, list):
        content = orjson.dumps(item)
        return _note(content) if len(content) > _MAX_LIST_BYTES else list(map(_scrub, item))
    if not isinstance(item, dict):
        return item if _is_plain(str(item)) else _note(orjson.dumps(item))
    if "resourceType" in item:
        reduced = reduce_resource(item)
        if len(reduced) == 1:
            return reduced[0]
        return {"resourceType": "Bundle", "entry": [{"resource": each} for each in reduced]}
    kept: dict[str, Any] = {}
    for key, value in item.items():
        if key in _VENDOR_OBJECTS and isinstance(value, dict):
            kept[key] = _scrub(value)
        elif key in _VENDOR_FIELDS or _OWN_FIELDS.find(key):
            kept[key] = known_value(value)
    if len(kept) < len(item):
        kept[REMOVED] = item.get(REMOVED) if _is_note(item) else _fingerprint(orjson.dumps(item))
    return kept


def known_value(value: object) -> object:
    """A known field's value. One that could hide a whole record becomes {}, unreadable still."""
    if isinstance(value, dict | list) or (isinstance(value, str) and len(value) > MAX_TEXT_LENGTH):
        return {}
    return value


def scrub_unparsed(payload: bytes) -> bytes:
    """What is kept of a payload that is neither JSON nor HL7: all, if it could name no patient."""
    text = payload[:65536].decode("latin-1")
    if len(payload) <= MAX_PLAIN_BYTES and not payload.startswith(_PACKED) and _is_plain(text):
        return payload
    if len(payload) <= 4096 and _has_only_known_pairs(text):
        return payload
    seen = {key: value for key, value in _QUOTED_PAIR.findall(text)[::-1] if key in _SAFE_ANYWHERE}
    if named := re.search(r'"resourceType"\s*:\s*"Appointment"\s*,\s*"id"\s*:\s*"([\w.-]+)"', text):
        seen |= {"resourceType": "Appointment", "id": named[1][:64]}
    return kept_json(_note(payload) | ({"_seen": seen} if seen else {}))


def withheld(payload: bytes) -> bytes:
    return kept_json(_note(payload))


def _note(payload: bytes) -> dict[str, Any]:
    return {REMOVED: _fingerprint(payload)}


def _is_note(item: dict[str, Any]) -> bool:
    """Whether an item was scrubbed before, so that replaying a reject gives the same reject."""
    return bool(re.fullmatch(r"\d{1,12} bytes, digest [0-9a-f]{6}", str(item.get(REMOVED))))


def _fingerprint(payload: bytes) -> str:
    """A digest that tells rejects apart, but is too short to confirm a guess at their content."""
    return f"{len(payload)} bytes, digest {hashlib.sha256(payload).hexdigest()[:6]}"


def _is_plain(text: str) -> bool:
    """Whether a text is short, with no label, date, long number, capital or foreign letters."""
    text = _HARMLESS_CAPITALS.sub("", text.replace("\x00", ""))
    if len(text) > MAX_PLAIN_BYTES or _PERSONAL.search(text) or re.search(r"""["']\s*:""", text):
        return False
    if re.search(r"[A-Z][A-Za-z\x80-\xff]", text):
        return False
    return len(text.encode("ascii", "ignore")) >= len(text) - 4 and max(text, default="") <= "\xff"


def _has_only_known_pairs(text: str) -> bool:
    """Whether a text is our own record, or a reader's, cut short or badly quoted."""
    position, pairs = 0, 0
    while match := _PAIR.match(text, position):
        key, position, pairs = match[2], match.end(), pairs + 1
        cut_short = position == len(text) and match[3] is None and key[0].islower()
        if not (key in _VENDOR_FIELDS or key in _VENDOR_OBJECTS or _OWN_FIELDS.find(key)):
            return cut_short and pairs > 1
    return pairs > 0 and not text[position:].strip("{}[],\"' \r\n")
