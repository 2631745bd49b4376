"""Short ways to write a Denver clinic's records."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from clinicloop.visits.queries import load_visits
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment, ReaderSignal, StageEvent, TagRead
from tests.conftest import SMALL_CLINIC

MONDAY = date(2026, 3, 2)
DOCTOR = "D0C0"
ZONES = """
[zones.waiting]
kind = "waiting_room"
antennas = ["hall/1"]
[zones.exit]
kind = "exit"
antennas = ["hall/2"]
[zones.room]
kind = "exam_room"
antennas = "room"
"""
WITH_ZONES = SMALL_CLINIC + ZONES
WITH_STAFF = WITH_ZONES + '[rfid.staff]\nd0c0 = "main"\n'


def at(clock, day=MONDAY):
    local = datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=ZoneInfo("America/Denver"))
    return local.astimezone(UTC)


def booked(name, clock, day=MONDAY, status="booked", **fields):
    return Appointment(name, at(clock, day), status, **fields)


def consult(start, end, day=MONDAY, **names):
    return [
        StageEvent("consult_start", at(start, day), **names),
        StageEvent("consult_end", at(end, day), **names),
    ]


def heard(tag, reader, antenna, start, end):
    seconds = range(2, round((end - start).total_seconds()), 4)
    return [TagRead(reader, antenna, tag, start + timedelta(seconds=s), -55.0) for s in seconds]


def visit(tag, clock, minutes, day=MONDAY):
    """Five minutes' wait, then the room: a minute alone, and `minutes` with the doctor."""
    waits, roomed, begins, ends, gone = (
        at(clock, day) + timedelta(minutes=offset) for offset in (-6, -1, 0, minutes, minutes + 1)
    )
    return [
        *heard(tag, "hall", 1, waits, roomed),
        *heard(tag, "room", 1, roomed, ends),
        *heard(DOCTOR, "room", 2, begins, ends),
        *heard(tag, "hall", 2, ends, gone),
    ]


def heartbeats(start, end, day=MONDAY):
    minutes = range(round((at(end, day) - at(start, day)).total_seconds() / 60) + 1)
    return [
        ReaderSignal(reader, "heartbeat", at(start, day) + timedelta(minutes=minute))
        for minute in minutes
        for reader in ("hall", "room")
    ]


def visits_after(clinic, *records):
    store_records(clinic.warehouse, records)
    refresh_visits(clinic)
    return load_visits(clinic, "main", date(2100, 1, 1)).set_index("appointment_id")


def minutes(visits):
    return visits["minutes"].dropna().round(1).to_dict()
