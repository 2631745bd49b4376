"""Small diaries around today, and what a clinic knows of them."""

import os
import re
import time
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from sqlalchemy import func, select

from clinicloop.sources.report import SyncChoices
from clinicloop.sources.syncing import sync_sources
from clinicloop.visits.appointments import load_scheduled
from clinicloop.warehouse.tables import raw

CASES = Path(__file__).parents[2] / "cases"
TWO_CALENDARS = """
timezone = "UTC"
[calendars.aster]
aliases = ["Practitioner/1"]
hours = { mon = ["08:00-17:00"], tue = ["08:00-17:00"], wed = ["08:00-17:00"] }
[calendars.birch]
aliases = ["Practitioner/2"]
hours = { mon = ["08:00-17:00"] }
"""


def day(days, hour=9, minute=0):
    today = datetime.now(UTC).replace(hour=hour, minute=minute, second=0, microsecond=0)
    return today + timedelta(days=days)


def export(path, rows, age=3600):
    """Writes rows of id, start, status and optionally calendar, as if `age` seconds ago."""
    lines = [
        f"{name},{start:%Y-%m-%d %H:%M},{status},{calendar[0] if calendar else 'aster'}\n"
        for name, start, status, *calendar in rows
    ]
    return write(path, "appointment_id,start,status,calendar\n" + "".join(lines), age)


def write(path, content, age=3600):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    os.utime(path, (time.time() - age,) * 2)
    return path


def case_file(case, name, folder):
    """A copy of a case's file, moved by whole weeks so that its future stays the future."""
    shift = timedelta(weeks=(date.today() - date(2026, 12, 25)).days // 7)
    text = (CASES / case / name).read_text()
    moved = re.sub(r"\d{4}-\d\d-\d\d", lambda d: str(date.fromisoformat(d[0]) + shift), text)
    return write(folder / name, moved)


def diary(clinic):
    """Each appointment as it now stands, by id. One that is doubled fails."""
    with clinic.warehouse.read() as connection:
        found = load_scheduled(connection, day(-4000).timestamp(), day(4000).timestamp())
    by_id = {each.record.appointment_id: each.record for each in found}
    assert len(by_id) == len(found)
    return by_id


def statuses(clinic):
    return {name: record.status for name, record in diary(clinic).items()}


def stored(clinic):
    """How many appointment records there are, and the revision of all raw records."""
    with clinic.warehouse.read() as connection:
        count = connection.scalar(select(func.count()).select_from(raw.appointment_records))
        return count, connection.scalar(select(raw.raw_revision.c.revision))


def sync(clinic, **choices):
    """The report of a sync of the clinic's one source, which must succeed."""
    (report,) = sync_sources(clinic, choices=SyncChoices(**choices))
    assert report.errors == []
    return report


def failure(clinic, **choices):
    (report,) = sync_sources(clinic, choices=SyncChoices(**choices))
    (error,) = report.errors
    return error
