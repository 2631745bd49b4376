"""Shorthand for the decoders' tests."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from ingest.payloads import decode_message

DENVER = ZoneInfo("America/Denver")
RECEIVED = datetime(2026, 3, 2, 20, tzinfo=UTC)
RECORD = {"appointment_id": "A1", "start": "2026-03-02T09:15", "status": "booked"}


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def denver(text):
    return datetime.fromisoformat(text).replace(tzinfo=DENVER).astimezone(UTC)


def decode(payload, kind="appointments", topic="clinic/reads/hall"):
    if not isinstance(payload, bytes):
        payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
    return decode_message(kind, topic, payload, zone=DENVER, received_at=RECEIVED)


def decode_one(payload, kind="appointments", topic="clinic/reads/hall"):
    (record,) = decode(payload, kind, topic)
    return record
