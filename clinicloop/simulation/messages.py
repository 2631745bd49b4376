"""Simulated records as the MQTT messages that a practice system and each make of reader send."""

import base64
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import count
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import orjson

from clinicloop.settings.mqtt import MqttSettings
from clinicloop.simulation.building import rooms
from clinicloop.simulation.scenario import Scenario
from ingest.records import Appointment, ReaderSignal, StageEvent, TagRead

ITEMS_PER_MESSAGE = 500

_TOPICS = MqttSettings()
_IMPINJ_WILLS = {"connected": b"connected", "disconnected": b"connection lost"}

Event = TagRead | ReaderSignal


class Message(NamedTuple):
    topic: str
    payload: bytes


def appointment_messages(records: Iterable[Appointment]) -> Iterator[Message]:
    return _in_arrays(_TOPICS.appointments_topic, [_given(record) for record in records])


def stage_messages(events: Iterable[StageEvent]) -> Iterator[Message]:
    return _in_arrays(_TOPICS.stages_topic, [_given(event) for event in events])


def reader_messages(scenario: Scenario, events: Iterable[Event]) -> Iterator[Message]:
    """Each reader's events as its make's messages, in arrays where it can. The topic names it."""
    vendors = {room.reader: room.vendor for room in rooms(scenario)}
    zone = ZoneInfo(scenario.timezone)
    by_reader = defaultdict(list)
    for event in events:
        by_reader[event.reader].append(event)
    for reader, sent in by_reader.items():
        topic = _TOPICS.reads_topic.replace("+", reader)
        if vendors[reader] == "impinj":
            yield from (Message(topic, _impinj(event)) for event in sent)
        elif vendors[reader] == "zebra":
            yield from _in_arrays(topic, [_zebra(e, n, zone) for e, n in zip(sent, count(1))])
        else:
            yield from _in_arrays(topic, [_clinicloop(event) for event in sent])


def _in_arrays(topic: str, items: list[dict[str, Any]]) -> Iterator[Message]:
    for first in range(0, len(items), ITEMS_PER_MESSAGE):
        yield Message(topic, orjson.dumps(items[first : first + ITEMS_PER_MESSAGE]))


def _given(record: Appointment | StageEvent) -> dict[str, Any]:
    return {name: value for name, value in record._asdict().items() if value is not None}


def _clinicloop(event: Event) -> dict[str, Any]:
    if isinstance(event, ReaderSignal):
        return {"status": event.kind, "time": event.time}
    return {"tag": event.tag, "antenna": event.antenna, "time": event.time, "rssi": event.rssi}


def _zebra(event: Event, number: int, zone: ZoneInfo) -> dict[str, Any]:
    local = event.time.astimezone(zone).isoformat(timespec="milliseconds")
    timestamp = local[:-3] + local[-2:]  # no colon in the offset
    if isinstance(event, ReaderSignal):
        return {"component": "RG", "eventNum": number, "timestamp": timestamp, "type": "heartbeat"}
    read = {
        "antenna": event.antenna,
        "eventNum": number,
        "format": "epc",
        "idHex": event.tag.lower(),
        "peakRssi": round(event.rssi or 0),
        "reads": 1,
    }
    return {"data": read, "timestamp": timestamp, "type": "INVENTORY"}


def _impinj(event: Event) -> bytes:
    details: dict[str, Any]
    if isinstance(event, TagRead):
        kind = "tagInventory"
        details = {
            "epc": base64.urlsafe_b64encode(bytes.fromhex(event.tag)).decode(),
            "antennaPort": event.antenna,
            "peakRssiCdbm": round(100 * (event.rssi or 0)),
        }
    elif event.until is not None:
        kind = "overflow"
        details = {
            "firstEventTimestamp": _in_nanoseconds(event.time),
            "lastEventTimestamp": _in_nanoseconds(event.until),
        }
    else:
        return _IMPINJ_WILLS[event.kind]
    timestamp = _in_nanoseconds(event.time)
    return orjson.dumps({"timestamp": timestamp, "eventType": kind, f"{kind}Event": details})


def _in_nanoseconds(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S.%f}000Z"
