"""Short ways to write a day's evidence, and to read its state."""

from datetime import UTC, datetime

from clinicloop.flow.state import day_state
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.warehouse.records.store import store_records
from ingest.records import StageEvent
from tests.clinicloop.visits.records import MONDAY, at, heard


def event(name, stage, clock, day=MONDAY):
    return StageEvent(stage, at(clock, day), name)


def stay(tag, zone, start, end):
    reader, antenna = {"waiting": ("hall", 1), "exit": ("hall", 2)}.get(zone, (zone, 1))
    return heard(tag, reader, antenna, at(start), at(end))


def store(clinic, *records):
    store_records(clinic.warehouse, records)


def state(clinic, clock, calendar="main", day=MONDAY):
    return day_state(clinic, calendar, at(clock, day))


def stages(clinic, clock, calendar="main"):
    """Each visit's stage, with the minute at which it began."""
    return {
        visit.appointment_id: f"{visit.stage} {_minute(visit.since)}"
        if visit.since
        else visit.stage
        for visit in state(clinic, clock, calendar).visits
    }


def _minute(moment):
    return f"{datetime.fromtimestamp(moment.timestamp() + 30, moment.tzinfo):%H:%M}"


def open_now():
    """Settings in which it is about noon, and the clinic is open."""
    hours = ", ".join(f'{day} = ["06:00-18:00"]' for day in WEEKDAYS)
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
    return f'timezone = "{zone}"\n[calendars.main]\nhours = {{ {hours} }}\n'
