"""HL7 v2 scheduling messages (SIU).

A message is first cut down to the few fields that clinicloop uses. Only that remnant, itself
valid HL7, is parsed or kept with a reject, so nothing else can reach the warehouse.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from ingest.appointments import appointment_update
from ingest.fields import FieldError, Vocabulary, spelling
from ingest.records import PRACTITIONER, Appointment, Status
from ingest.times import as_written, to_utc

# For each segment, the fields that are kept, and of each field the components.
_KEPT: dict[str, dict[int, tuple[int, ...]]] = {
    "MSH": {7: (1,), 9: (1, 2), 10: (1,)},
    "SCH": {1: (1,), 2: (1,), 7: (1, 2), 11: (4,), 25: (1,)},
    "TQ1": {7: (1,)},
    "AIS": {3: (1, 2), 4: (1,)},
    "AIP": {2: (1,), 3: (1,)},
}
_HEADER = re.compile(r"MSH([^\w\s])([^\w\s]{4,5}?)\1")
_BATCH_SEGMENTS = ("FHS", "BHS", "BTS", "FTS")
# Segments about people. Where a line end was lost, they would pass for fields of the one before.
_RUN_ON = r"(?:PID|PD1|NK1|GT1|IN[123]|PV[12]|NTE|OBX|DG1|AL1|MRG)"
# Files that are joined end to end put a header in the middle of a line.
_SEGMENT_ENDS = re.compile(r"[\r\n\x0b\x1c]+|(?=MSH\|\^~\\&)")
_MAX_PROVIDERS = 20
_FORMATTING = re.compile(r"\\(?![FSTRE]\\|X(?:[0-9A-Fa-f]{2})+\\)[^\\|^]*\\")
_START = re.compile(r"[\s\x0b\x1c]*(?:MSH|FHS|BHS|SCH|PID|EVN)[|#!*]")

_EVENT_STATUSES: dict[str, Status] = {
    "S15": "cancelled",
    "S16": "cancelled",
    "S17": "cancelled",
    "S26": "noshow",
}
_BOOKING_EVENTS = ("S12", "S13", "S14")
_RESOURCE_EVENTS = ("S18", "S19", "S20", "S21", "S22")
_SLOT_EVENTS = ("S23", "S24")
_FILLER_STATUSES = Vocabulary[Status](
    "SCH-25",
    {
        "booked": "pending overbook scheduled confirmed rescheduled",
        "fulfilled": "started complete completed arrived checked-in checked-out",
        "noshow": "",
        "cancelled": "canceled deleted dc discontinued",
        "declined": "waitlist",
    },
)
# HL7's own reason codes tell the kind of booking, not what it is for.
_BOOKING_KINDS = ("routine", "walkin", "checkup", "followup", "emergency")


def is_hl7(text: str) -> bool:
    return bool(_START.match(text)) or bool(re.search(r"[\r\n]MSH\|", text))


def reduce_messages(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Numbered lines to messages, each with the number of its first line.

    Segments come in any order, so a message ends where a second MSH or a second SCH begins.
    """
    segments: list[str] = []
    seen: Counter[str] = Counter()
    first = 0
    for number, line in lines:
        for piece in _SEGMENT_ENDS.split(line):
            segment = piece.strip().lstrip("\ufeff")
            if not segment or segment.startswith(_BATCH_SEGMENTS):
                continue
            name = segment[:3] if segment[:3] in _KEPT and not segment[3:4].isalnum() else ""
            if name in ("MSH", "SCH") and seen[name]:
                yield first, _reduce(segments)
                segments, seen = [], Counter()
            first = first if seen else number
            seen[name] += 1
            if name and seen[name] <= (_MAX_PROVIDERS if name == "AIP" else 1):
                segments.append(segment)
    if seen:
        yield first, _reduce(segments)


def _reduce(segments: list[str]) -> str:
    header = next(filter(None, map(_HEADER.match, segments)), None)
    separators = header[1] + header[2][:4] if header else "|^~\\&"
    # Swapped, not replaced: under other separators a "|" is ordinary text.
    standard = str.maketrans(dict.fromkeys("|^~\\&", " ")) | str.maketrans(separators, "|^~\\&")
    kept = []
    for segment in sorted(segments, key=lambda segment: not segment.startswith("MSH")):
        fields = re.split(_RUN_ON + r"\|", segment.translate(standard))[0].split("|")
        if fields[0] not in _KEPT:
            continue
        if fields[0] == "MSH":
            fields.insert(1, "|")  # the separator itself counts as MSH-1
        reduced = [_reduce_field(fields[0], n, field) for n, field in enumerate(fields[1:26], 1)]
        head = "MSH|^~\\&" if fields[0] == "MSH" else fields[0]
        kept.append("|".join([head, *reduced[2 if fields[0] == "MSH" else 0 :]]).rstrip("|"))
    return "\r".join(kept)


def _reduce_field(segment: str, number: int, field: str) -> str:
    wanted = _KEPT[segment].get(number)
    if not wanted:
        return ""
    components = _FORMATTING.sub(" ", field.partition("~")[0]).split("^")[: wanted[-1]]
    return "^".join(
        component.partition("&")[0] if position in wanted and component != '""' else ""
        for position, component in enumerate(components, 1)
    ).rstrip("^")


def appointments_from_message(reduced: str, zone: ZoneInfo) -> list[Appointment]:
    """One appointment; none for a notice that only blocks or opens slots."""
    message = _Message(reduced)
    kind, event = message.get("MSH", 9).upper(), message.get("MSH", 9, 2).upper()
    if kind != "SIU":
        raise FieldError("MSH-9", "is not SIU, a scheduling message", kind)
    if event in _SLOT_EVENTS:
        return []
    appointment_id = message.get("SCH", 2) or message.get("SCH", 1)
    if not appointment_id:
        raise FieldError("SCH-2", "and SCH-1 are both missing; is the message cut short?")
    status = _status(event, message.get("SCH", 25))
    sent = message.time("MSH", 7, 1, zone)
    start = (
        message.time("TQ1", 7, 1, zone)
        or message.time("SCH", 11, 4, zone)
        or message.time("AIS", 4, 1, zone)
    )
    if start is None and event in ("S12", "S13"):
        raise FieldError("TQ1-7,", "SCH-11.4 and AIS-4 are all missing; is the message cut short?")
    walk_in = "walkin" in (spelling(message.get("SCH", 7, part)) for part in (1, 2))
    provider = message.provider()
    fields = {
        "appointment_id": appointment_id,
        "start": start,
        "status": status,
        "calendar": provider and PRACTITIONER + provider,
        "complaint": _complaint(message, event),
        "channel": "walk_in" if walk_in else None,
        "requested_at": sent if event == "S12" and _in_time(sent, start, zone) else None,
        "updated_at": sent,
    }
    return [appointment_update(fields, zone)]


def _status(event: str, filler_status: str) -> Status:
    if event in _EVENT_STATUSES:
        return _EVENT_STATUSES[event]
    if event not in _BOOKING_EVENTS + _RESOURCE_EVENTS:
        raise FieldError("MSH-9", "is not an event from S12 to S24, or S26", event)
    return _FILLER_STATUSES.require(filler_status) if filler_status else "booked"


def _in_time(sent: datetime | None, start: datetime | None, zone: ZoneInfo) -> bool:
    """A booking sent after its day is history being loaded, and its request time is unknown."""
    return bool(sent and start and sent.astimezone(zone).date() <= start.astimezone(zone).date())


def _complaint(message: "_Message", event: str) -> str:
    code = message.get("SCH", 7)
    reason = message.get("SCH", 7, 2) or code
    if reason and spelling(code or reason) not in _BOOKING_KINDS:
        return reason
    service = message.get("AIS", 3, 2) or message.get("AIS", 3)
    is_complaint = event == "S12" and spelling(code or reason) != "walkin"
    return service or (code if is_complaint else "")


class _Message:
    """Reads a parsed message, in which any part may be absent."""

    def __init__(self, reduced: str) -> None:
        import hl7

        if not reduced.startswith("MSH|"):
            raise FieldError("MSH", "is missing; is the message cut short?")
        self._parsed: Any = hl7.parse(reduced + "|")
        self._providers = reduced.count("\rAIP|")

    def get(self, segment: str, field: int, component: int = 1, occurrence: int = 1) -> str:
        try:
            value = self._parsed.extract_field(segment, occurrence, field, 1, component)
        except (KeyError, IndexError):
            return ""
        return str(value).strip()

    def time(self, segment: str, field: int, component: int, zone: ZoneInfo) -> datetime | None:
        text, name = self.get(segment, field, component), f"{segment}-{field}"
        if not text:
            return None
        whole_hour = re.sub(r"^(\d{10})(?!\d)", r"\g<1>00", text)
        written = re.sub(r"^(\d{8})[+-]\d{4}$", r"\1", whole_hour)
        return to_utc(name, as_written(name, written), zone)

    def provider(self) -> str:
        for occurrence in range(1, self._providers + 1):
            removed = self.get("AIP", 2, 1, occurrence) == "D"
            if not removed and (provider := self.get("AIP", 3, 1, occurrence)):
                return provider
        return ""
