"""What RFID readers send: Zebra IoT Connector, Impinj R700, and clinicloop's own format."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from ingest.records import LAST_PORT, RADIO, ReaderSignal, SignalKind, TagRead
from ingest.values.fields import (
    FieldError,
    FieldNames,
    Vocabulary,
    is_missing,
    optional_number,
    optional_text,
)
from ingest.values.tags import required_tag, tag_from_base64url
from ingest.values.times import required_instant

MAX_ANTENNA = 9999
MAX_RSSI = 1000

READ_FIELDS = FieldNames((*TagRead._fields, "status"))
READER_STATUSES = Vocabulary[SignalKind](
    "status",
    {"heartbeat": "", "connected": "online", "disconnected": "offline connection-lost"},
)

_IMPINJ_SIGNALS: dict[str, SignalKind] = {
    "inventoryStatusEvent": "heartbeat",
    "antennaConnectedEvent": "antenna_up",
    "antennaDisconnectedEvent": "antenna_down",
    "antennaActivationEvent": "heartbeat",
    "inventoryTerminatedEvent": "heartbeat",
    "overflowEvent": "overflow",
}
# Zebra's management events other than the heartbeat also show that the reader is there.
_ZEBRA_SIGNALS = (
    "heartbeat",
    "error",
    "warning",
    "gpi",
    "gpo",
    "userapp",
    "firmwareupdateprogress",
)
# Zebra's own specification has the misspelling. `status` is of the radio's software.
_ZEBRA_RADIO_FIELDS = ("radioActivity", "radioActivitiy", "radioConnection", "status")
_IMPINJ_RADIO_FIELDS = ("inventoryStatus", "status")  # as readers send it, and as specified
_IMPINJ_RADIO_EVENTS = {"antennaActivationEvent": "running", "inventoryTerminatedEvent": "idle"}
_WORKS = {
    **dict.fromkeys(("active", "connected", "running"), True),
    # An armed reader waits for its trigger.
    **dict.fromkeys(("inactive", "disconnected", "stopped", "idle", "armed"), False),
}
_MOST_DROPS = 2**62
_PORTS = {str(port): 1 << port for port in range(1, LAST_PORT + 1)}


def reader_event(
    event: dict[str, Any], reader: str | None, zone: ZoneInfo, received_at: datetime | None
) -> TagRead | ReaderSignal:
    """Decodes a reader's event, whose shape tells its format. The topic gives `reader`."""
    data = event.get("data")
    if type(data) is dict and "idHex" in data:
        return TagRead(
            reader or _named_reader(data.get("hostName")),
            _antenna("antenna", data.get("antenna")),
            required_tag("idHex", data["idHex"]),
            required_instant("timestamp", event.get("timestamp"), zone),
            _rssi("peakRssi", data.get("peakRssi"), 1),
        )
    if "tagInventoryEvent" in event:
        return _impinj_read(event, reader, zone)
    if "tag" not in event and (signal := _vendor_signal(event, reader, zone, received_at)):
        return signal
    return read_from_fields(event, reader, zone, received_at)


def is_vendor_event(event: dict[str, Any]) -> bool:
    if "tagInventoryEvent" in event or not _IMPINJ_SIGNALS.keys().isdisjoint(event):
        return True
    return isinstance(event.get("data"), dict) and ("idHex" in event["data"] or "type" in event)


def read_from_fields(
    fields: Mapping[str, object],
    reader: str | None,
    zone: ZoneInfo,
    received_at: datetime | None = None,
) -> TagRead | ReaderSignal:
    """Decodes a read in clinicloop's own format. A gateway names each read's `reader`."""
    field = READ_FIELDS.pick(fields).get
    tag = field("tag")
    if not tag and is_missing(field("status")):
        hint = "" if tag is not None else ", and this is no Zebra or Impinj event"
        raise FieldError("tag", f"is missing{hint}")
    name = optional_text("reader", field("reader")) or reader or _named_reader(None)
    if not tag:
        kind = READER_STATUSES.require(field("status"))
        return ReaderSignal(name, kind, _signal_time("time", field("time"), zone, received_at))
    return TagRead(
        name,
        _antenna("antenna", field("antenna")),
        required_tag("tag", tag),
        required_instant("time", field("time"), zone),
        _rssi("rssi", field("rssi"), 1),
    )


def _impinj_read(event: dict[str, Any], reader: str | None, zone: ZoneInfo) -> TagRead:
    read = event["tagInventoryEvent"]
    if type(read) is not dict:
        raise FieldError("tagInventoryEvent", "must be an object")
    if read.get("epcHex"):
        tag = required_tag("epcHex", read["epcHex"])
    elif type(read.get("epc")) is str:
        tag = tag_from_base64url("epc", read["epc"])
    else:
        raise FieldError("epc", "is missing; enable epc or epcHex in the reader's event settings")
    return TagRead(
        reader or _named_reader(event.get("hostname")),
        _antenna("antennaPort", read.get("antennaPort")),
        tag,
        required_instant("timestamp", event.get("timestamp") or read.get("lastSeenTime"), zone),
        _rssi("peakRssiCdbm", read.get("peakRssiCdbm"), 100),
    )


def _vendor_signal(
    event: dict[str, Any], reader: str | None, zone: ZoneInfo, received_at: datetime | None
) -> ReaderSignal | None:
    name = next((name for name in _IMPINJ_SIGNALS if name in event), None)
    event_type = event.get("eventType")
    if name is None and isinstance(event_type, str) and event_type != "tagInventory":
        name = f"{event_type}Event"
    if name is None and str(event.get("type")).lower() not in _ZEBRA_SIGNALS:
        return None
    if name and name not in _IMPINJ_SIGNALS and name not in event:
        return None
    kind = _IMPINJ_SIGNALS.get(name or "", "heartbeat")
    details = _member(event, name or "")
    reader = reader or _named_reader(event.get("hostname"))
    time = _signal_time("timestamp", event.get("timestamp"), zone, received_at)
    if kind == "overflow":
        first, last = sorted(
            _signal_time(field, details.get(field), zone, time)
            for field in ("firstEventTimestamp", "lastEventTimestamp")
        )
        return ReaderSignal(reader, kind, first, last)
    if kind != "heartbeat":
        port = _antenna("antennaPort", details.get("antennaPort"))
        return ReaderSignal(reader, kind, time, antenna=port)
    if name:
        words = [_IMPINJ_RADIO_EVENTS.get(name), *map(details.get, _IMPINJ_RADIO_FIELDS)]
        working, failed = _parts(words, {})
        return ReaderSignal(reader, kind, time, working=working, failed=failed)
    data = _member(event, "data")
    radio = _member(data, "radio_control")
    working, failed = _parts(map(radio.get, _ZEBRA_RADIO_FIELDS), _member(radio, "antennas"))
    dropped = _zebra_drops(_member(data, "reader_gateway"))
    return ReaderSignal(reader, kind, time, working=working, failed=failed, dropped=dropped)


def _zebra_drops(gateway: Mapping[str, Any]) -> int | None:
    """Readers count for each data path; Zebra's specification has one count, a level higher."""
    paths = gateway.get("dataPathStatistics")
    holders = paths if type(paths) is list and paths else [gateway]
    given = [each.get("numDataMessagesDropped") for each in holders if type(each) is dict]
    counts = [each for each in given if type(each) is int and 0 <= each < _MOST_DROPS]
    return min(sum(counts), _MOST_DROPS) if counts else None


def _parts(radio: Iterable[object], ports: Mapping[str, object]) -> tuple[int, int]:
    """The bits of the working parts and of the failed. A word that is not known says nothing."""
    bits = {True: 0, False: 0}
    for port, word in ports.items():
        if (works := _works(word)) is not None:
            bits[works] |= _PORTS.get(port, 0)
    signs = [works for works in map(_works, radio) if works is not None]
    if bits[True] or bits[False]:
        signs.append(bool(bits[True]))  # with no antenna at all, it reads nothing
    if signs:
        bits[all(signs)] |= RADIO
    return bits[True], bits[False]


def _works(word: object) -> bool | None:
    return _WORKS.get(word.strip().lower()) if type(word) is str else None


def _member(parent: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    member = parent.get(name)
    return member if type(member) is dict else {}


def _signal_time(field: str, value: object, zone: ZoneInfo, otherwise: datetime | None) -> datetime:
    return otherwise if otherwise and is_missing(value) else required_instant(field, value, zone)


def _named_reader(hostname: object) -> str:
    name = optional_text("reader", hostname)
    if name is None:
        raise FieldError("reader", "is missing; name it in the topic, or with --reader for a file")
    return name


def _antenna(field: str, value: object) -> int:
    if type(value) is int and 0 <= value <= MAX_ANTENNA:
        return value
    number = optional_number(field, value, 0, MAX_ANTENNA) or 0
    if number % 1:
        raise FieldError(field, "is not a whole number", value)
    return int(number)


def _rssi(field: str, value: object, units_per_dbm: int) -> float | None:
    limit = MAX_RSSI * units_per_dbm
    if type(value) is int and -limit <= value <= limit:
        return value / units_per_dbm
    number = optional_number(field, value, -limit, limit)
    return None if number is None else number / units_per_dbm
