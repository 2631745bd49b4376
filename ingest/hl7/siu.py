"""HL7 v2 scheduling messages (SIU).

A reject keeps only the components that are read here, as valid HL7, so that it can be replayed.
"""

import re
from collections.abc import Callable
from datetime import date, datetime, time, timedelta, timezone

from ingest.appointments.fields import APPOINTMENT_TIMES, appointment_update, minutes_between
from ingest.hl7.events import (
    BOOKING_EVENTS,
    CANCELLING_EVENTS,
    EVENTS,
    REMOVING_EVENTS,
    RESOURCE_EVENTS,
    SLOT_EVENTS,
)
from ingest.hl7.participants import leading_provider, other_providers, practitioner
from ingest.hl7.segments import READABLE, Message, check_decoded
from ingest.mapping import Options, Standard, Warn
from ingest.records import (
    BLOCK_STATUSES,
    MAX_BLOCK_MINUTES,
    MAX_MINUTES,
    STATUSES,
    Appointment,
    Status,
)
from ingest.values.fields import FieldError, Vocabulary, optional_text, spelling
from ingest.values.times import as_written, to_utc

_PATH = re.compile(rf"({READABLE})[-.]([1-9]\d?)(?:\.([1-9]\d?))?")
HL7 = Standard("HL7", lambda path: bool(_PATH.fullmatch(path)), "SCH-8.2")

# Where each fact may stand, best first: segment, field and component.
_STARTS = (
    ("TQ1", 7, 1),
    ("SCH", 11, 4),
    ("AIS", 4, 1),
    ("AIP", 6, 1),
    ("AIG", 8, 1),
    ("AIL", 6, 1),
)
_ENDS = (("TQ1", 8, 1), ("SCH", 11, 5))
# The same, and then the field and component of the unit.
_LENGTHS = (
    ("TQ1", 6, 1, 6, 2),
    ("SCH", 9, 1, 10, 1),
    ("SCH", 11, 3, 10, 1),
    ("AIS", 7, 1, 8, 1),
    ("AIP", 9, 1, 10, 1),
    ("AIG", 11, 1, 12, 1),
)
_TEXTS = {
    "MSH": "9.1 9.2 10.1 11.1",
    "SCH": "1.1 1.2 1.3 2.1 2.2 2.3 3.1 7.1 7.2 8.1 8.2 11.2 23.1 24.1 25.1 25.2",
    "TQ1": "3.1",
    "AIS": "3.1 3.2",
    "AIP": "2.1 3.1 3.2 4.1 4.2",
    "AIG": "2.1 3.1 3.2 4.1 4.2",
    "PV1": "7.1 7.2",
}

_FILLER_STATUSES = Vocabulary[Status](
    "SCH-25",
    {
        "booked": "overbook rescheduled",
        "fulfilled": "started",
        "noshow": "",
        "cancelled": "dc discontinued",
        "declined": "waitlist",
        "left": "",
    },
)
_NOT_PRODUCTION = {"T": "training", "D": "debugging"}
# HL7's own codes tell the kind of booking, not what it is for.
_BOOKING_KINDS = ("routine", "walkin", "checkup", "followup", "emergency")
_BOOKING_TYPES = ("normal", "tentative", "complete", "walkin")

_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)?(\d\d)?(?:\.(\d{1,6}))?)?([+-]\d{4})?")
_LENGTH = re.compile(r"([SMHDW]?)(\d{1,8}(?:\.\d+)?) ?([A-Za-z]{0,7})")
_MINUTES_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1 / 60),
    **dict.fromkeys(("m", "mn", "min", "mins", "minute", "minutes"), 1.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 60.0),
    **dict.fromkeys(("d", "day", "days"), 1440.0),
    **dict.fromkeys(("w", "wk", "week", "weeks"), 10_080.0),
}
# With no unit the standard means seconds, and most senders minutes.
_FEWEST_SECONDS = 300


def appointments_from_message(message: Message, options: Options, warn: Warn) -> list[Appointment]:
    """A message's one appointment; none for a notice of slots that are no provider's."""
    event = _event(message)
    if (purpose := _NOT_PRODUCTION.get(message.get("MSH", 11).upper())) and not options.training:
        remedy = "to store such messages, set training = true in their mapping"
        raise FieldError("MSH-11", f"says that it is for {purpose}; {remedy}")
    found = _identity(message) | _chosen(message, options)
    stated = found.get("status") or [message.get("SCH", 25), message.get("SCH", 25, 2)]
    assert isinstance(stated, list)
    block = _block_status(event, stated, options)
    if not (found["appointment_id"] or block):
        raise FieldError("SCH-2", "and SCH-1 are both missing; is the message cut short?")
    sent = _time(message, "MSH", 7, 1)
    start = found["start"] if "start" in found else _start(message, event)
    if start is None and event in BOOKING_EVENTS:
        raise FieldError("TQ1-7,", "SCH-11.4 and AIS-4 are all missing; is the message cut short?")
    kinds = [message.get("SCH", field, part) for field in (7, 8) for part in (1, 2)]
    usual = {
        "start": start,
        "calendar": leading_provider(message, event, options),
        "complaint": _complaint(message, event, *kinds),
        "channel": "walk_in" if "walkin" in map(spelling, kinds) else None,
        "requested_at": sent if event == "S12" and _in_time(sent, start, options) else None,
        "updated_at": sent,
        "booked_minutes": _minutes(message, event, is_block=bool(block)),
        "other_calendars": other_providers(message, event, options),
        "series_id": message.get("SCH", 24) or message.get("SCH", 23),
    }
    found.pop("status", None)
    fields = options.translate(usual | found)
    fields["status"] = block or _status(message, event, stated, options) or fields.get("status")
    if block and not _settle_block(fields, message, options, warn):
        return []
    check_decoded(fields.values())
    _check_zone(sent, start, options, warn)
    placer, filler = message.get("SCH", 1), message.get("SCH", 2)
    has_placer = placer != filler and "appointment_id" not in options.columns
    return [
        appointment_update(fields, options.zone)._replace(
            placer_id=optional_text("SCH-1", placer) if has_placer else None,
            message=optional_text("MSH-10", f"{event} {message.get('MSH', 10)[:100]}"),
        )
    ]


def reduce_message(message: Message, options: Options) -> bytes:
    """The message with only the fields that are read, to be kept with a reject.

    Values of the wrong shape are masked, since a lost line end moves other text there.
    """
    kept: dict[str, dict[tuple[int, int], Callable[[str], str]]] = {
        name: {(int(path[:-2]), int(path[-1])): str for path in paths.split()}
        for name, paths in _TEXTS.items()
    }
    for name, field, component in (("MSH", 7, 1), *_STARTS, *_ENDS):
        kept.setdefault(name, {})[field, component] = _time_or_mask
    for name, field, component, unit_field, unit_component in _LENGTHS:
        kept[name][field, component] = lambda text: text if _LENGTH.fullmatch(text) else ""
        kept[name][unit_field, unit_component] = lambda text: (
            text if text.lower() in _MINUTES_IN else text and "?"
        )
    for place in (1, 2):
        kept["SCH"][6, place] = lambda text: text if STATUSES.find(text) else ""
    for name, field, components in filter(None, map(_place, options.paths)):
        kept.setdefault(name, {}).update({(field, each): str for each in components})
    return message.reduced(kept)


def _event(message: Message) -> str:
    if message.fault:
        segment, _, problem = message.fault.partition(" ")
        raise FieldError(segment, problem)
    if not message.all("MSH"):
        raise FieldError("MSH", "is missing; is the message cut short?")
    kind, event = message.get("MSH", 9).upper(), message.get("MSH", 9, 2).upper()
    if kind != "SIU":
        raise FieldError("MSH-9", "is not SIU, a scheduling message", kind)
    if event not in EVENTS + SLOT_EVENTS and message.all("SCH"):
        raise FieldError("MSH-9", "is not an event from S12 to S24, S26 or S27", event)
    return event


def _identity(message: Message) -> dict[str, object]:
    field = 2 if message.get("SCH", 2) else 1
    number = message.get("SCH", 3)
    return {
        "appointment_id": message.get("SCH", field),
        "id_authority": message.get("SCH", field, 2) or message.get("SCH", field, 3),
        "series_number": number.lstrip("0"),
    }


def _place(path: str) -> tuple[str, int, tuple[int, ...]] | None:
    """A path's segment, field and components. A field named whole means its code and text."""
    match = _PATH.fullmatch(path)
    return match and (match[1], int(match[2]), (int(match[3]),) if match[3] else (1, 2))


def _chosen(message: Message, options: Options) -> dict[str, object]:
    """The fields whose place the mapping names."""
    found: dict[str, object] = {}
    for field, paths in options.columns.items():
        spellings = [
            [message.get(name, number, each) for each in components]
            for name, number, components in filter(None, map(_place, paths))
        ]
        if field in APPOINTMENT_TIMES:
            found[field] = _parsed(paths[0], "".join(each[0] for each in spellings))
        elif field == "appointment_id":
            found |= {field: spellings[0][0], "id_authority": None}
        elif field == "calendar":
            found[field] = practitioner(*spellings[0])
        else:
            found[field] = spellings[0][:: -1 if field in ("complaint", "diagnosis") else 1]
    return found


def _block_status(event: str, stated: list[str], options: Options) -> Status | None:
    """The status of a message about blocked time. None for one about an appointment."""
    status = _stated_status(stated, options)
    if event not in SLOT_EVENTS and status not in BLOCK_STATUSES:
        return None
    ends = event in ("S24", *CANCELLING_EVENTS) or status in ("cancelled", "deleted", "unblocked")
    return "unblocked" if ends else "blocked"


def _settle_block(
    fields: dict[str, object], message: Message, options: Options, warn: Warn
) -> bool:
    """Gives a block an id if it has none. False where it cannot be told whose time it closes."""
    start, provider = fields["start"], fields["calendar"]
    if start and not provider and fields["status"] == "blocked":
        if message.get("AIG", 3) or message.get("AIP", 3):  # a room's, or an interpreter's
            return False
        if not options.calendar_of(None):
            warn("blocked time that names no provider in AIP-3 was left out")
            return False
    if _repeats(message):
        warn("of blocked time that repeats, only the first span was read; send each on its own")
    if start and not fields["appointment_id"]:
        assert isinstance(start, date)
        begins = to_utc("start", start, options.zone)
        fields["appointment_id"] = f"{begins:%Y-%m-%dT%H:%MZ} {provider or ''}".strip()
    return bool(fields["appointment_id"])


def _repeats(message: Message) -> bool:
    return (message.get("TQ1", 3) or message.get("SCH", 11, 2)).upper().startswith("Q")


def _stated_status(stated: list[str], options: Options) -> Status | None:
    return STATUSES.find(options.meaning("status", stated)) or next(
        filter(None, (STATUSES.find(each) or _FILLER_STATUSES.find(each) for each in stated)), None
    )


def _status(message: Message, event: str, stated: list[str], options: Options) -> Status | None:
    """A message's status. None for an edit that states none, and so leaves it as it was."""
    status = _stated_status(stated, options)
    if event == "S17":
        return "deleted"
    if event == "S26":
        return "left" if status == "left" else "noshow"
    if event in CANCELLING_EVENTS:
        reasons = (status, *(STATUSES.find(message.get("SCH", 6, part)) for part in (1, 2)))
        return next((each for each in reasons if each in ("noshow", "left")), "cancelled")
    if status is None and any(stated):
        problem = f"is not one of {', '.join(STATUSES.words)}; it is from SCH-25"
        raise FieldError("status", problem, stated[0] or stated[-1], "unknown_word")
    return status or ("booked" if event in BOOKING_EVENTS else None)


def _start(message: Message, event: str) -> date | None:
    """The first start with a time of day, else the first date. Midnight may be a padded date."""
    day = None
    for place in _STARTS[:2] if event in REMOVING_EVENTS else _STARTS:
        if written := _time(message, *place):
            if isinstance(written, datetime) and written.time() != time():
                same_day = day is None or day.timetuple()[:3] == written.timetuple()[:3]
                return written if same_day else day
            day = day or written
    return day


def _minutes(message: Message, event: str, *, is_block: bool) -> float | None:
    """The length. An end on a later day counts last, since it may be the end of a series."""
    minutes = _minutes_to_end(message, MAX_MINUTES) or _duration(message, event, is_block=is_block)
    if is_block and not minutes and not _repeats(message):
        return _minutes_to_end(message, MAX_BLOCK_MINUTES)
    return minutes


def _minutes_to_end(message: Message, longest: int) -> float | None:
    for (name, field, component), start in zip(_ENDS, _STARTS, strict=False):
        if _TIME.fullmatch(message.get(name, field, component)):
            try:
                span = _time(message, *start), _time(message, name, field, component)
            except FieldError:
                continue
            if minutes := minutes_between(*span, longest):
                return minutes
    return None


def _duration(message: Message, event: str, *, is_block: bool) -> float | None:
    longest = MAX_BLOCK_MINUTES if is_block else MAX_MINUTES
    for name, field, component, *unit_place in _LENGTHS[: 3 if event in RESOURCE_EVENTS else 6]:
        if length := _LENGTH.fullmatch(message.get(name, field, component)):
            number = float(length[2])
            unit = length[1] or length[3] or message.get(name, *unit_place)
            # Blocked time of 480 is a working day, and not eight minutes.
            is_odd = is_block and (number < 3 * _FEWEST_SECONDS or number % _FEWEST_SECONDS)
            unit = unit or ("min" if number < _FEWEST_SECONDS or is_odd else "s")
            if 1 <= (minutes := number * _MINUTES_IN.get(unit.lower(), 0)) <= longest:
                return round(minutes, 2)
    return None


def _time(message: Message, name: str, field: int, component: int) -> date | None:
    text = message.get(name, field, component)
    return _parsed(f"{name}-{field}", _time_or_mask(text)) if text else None


def _time_or_mask(text: str) -> str:
    return text if not text or text[0].isdigit() else "?"


def _parsed(name: str, text: str) -> date | None:
    if not (match := _TIME.fullmatch(text)):
        return as_written(name, text) if text else None
    *parts, fraction, offset = match.groups()
    year, month, day, hour, minute, second = (int(part or 0) for part in parts)
    try:
        if match[4] is None:
            return date(year, month, day)
        zone = None
        if offset:
            span = timedelta(hours=int(offset[1:3]), minutes=int(offset[3:]))
            zone = timezone(-span if offset[0] == "-" else span)
        microsecond = int((fraction or "").ljust(6, "0"))
        return datetime(year, month, day, hour, minute, second, microsecond, zone)
    except ValueError:
        raise FieldError(name, "is not a date and time such as 202603020915", text) from None


def _in_time(sent: date | None, start: object, options: Options) -> bool:
    """Whether a booking was sent by its day. A later one is history, with no known request time."""
    if not (sent and isinstance(start, date)):
        return False
    zone = options.zone
    asked, booked = to_utc("MSH-7", sent, zone), to_utc("start", start, zone)
    return asked.astimezone(zone).date() <= booked.astimezone(zone).date()


def _check_zone(sent: date | None, start: object, options: Options, warn: Warn) -> None:
    """Warns where MSH-7's offset matters: HL7 applies it throughout, but many senders do not."""
    if not (isinstance(sent, datetime) and sent.tzinfo and isinstance(start, datetime)):
        return
    is_settled = start.tzinfo or options.ignore_offsets or "timezone" in options.stated
    if not is_settled and sent.utcoffset() != sent.astimezone(options.zone).utcoffset():
        warn(
            f"MSH-7 has the offset {sent:%z}, and starts with no offset were read as "
            f"{options.zone.key} time; say which the sender means with `timezone` under "
            "[imports.NAME] in clinic.toml"
        )


def _complaint(message: Message, event: str, *kinds: str) -> list[str]:
    code, reason, type_code, type_text = kinds
    if (code or reason) and spelling(code or reason) not in _BOOKING_KINDS:
        return [reason, code]
    service = [message.get("AIS", 3, 2), message.get("AIS", 3)]
    if any(service) and event not in REMOVING_EVENTS:
        return service
    if (type_code or type_text) and spelling(type_code or type_text) not in _BOOKING_TYPES:
        return [type_text, type_code]
    return [code] if event == "S12" and spelling(code or reason) != "walkin" else []
