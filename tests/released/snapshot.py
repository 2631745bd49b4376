"""Keeps what this version stores, for later versions to open: python -m tests.released.snapshot

Run it whenever a migration or a new policy format is added. Never change an existing snapshot.
"""

import gzip
import json
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

from sqlalchemy import func, inspect, select, table, text

from clinicloop.booking.format import FORMAT_VERSION
from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import live_version, load_document, load_policy
from clinicloop.visits.queries import load_visits
from clinicloop.warehouse.records.store import store_records
from ingest.records import Reject
from solver.policy_file import VERSION
from tests.clinicloop.histories import QUICK_CLINIC, store_history
from tests.clinicloop.visits.records import ZONES, booked, consult, heartbeats, visit
from tests.servers.postgres import Postgres
from tests.servers.process import find_program

FOLDER = Path(__file__).parent
THROUGH, DAY = date(2026, 3, 2), date(2026, 3, 4)


def current_name(clinic):
    with clinic.warehouse.read() as connection:
        revision = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return f"warehouse-{revision}-day-{FORMAT_VERSION}-policy-{VERSION}"


def row_counts(clinic):
    with clinic.warehouse.read() as connection:
        names = sorted(inspect(connection).get_table_names())
        return {n: connection.scalar(select(func.count()).select_from(table(n))) for n in names}


def minutes_seen(clinic):
    return float(load_visits(clinic, "main", THROUGH)["minutes"].sum())


def gains(policy):
    return {f"{slot.start:%H:%M}": slot.gain for slot in policy.recommend("cough").slots}


def fill(clinic):
    store_history(clinic, THROUGH - timedelta(weeks=3), THROUGH)
    records = [
        booked("by badge", "09:00", tag="AA01"),
        *visit("AA01", "09:00", 12),
        *heartbeats("08:00", "12:00"),
        booked("by stages", "10:30"),
        *consult("10:31", "10:45", appointment_id="by stages"),
        Reject("clinic/stages", "not JSON", b"{"),
    ]
    store_records(clinic.warehouse, records)
    for through in (THROUGH - timedelta(days=3), THROUGH):
        (night,) = run_night(clinic, through)
        assert (night.error, night.held) == (None, [])


def write_compressed(path, content):
    path.write_bytes(gzip.compress(content.encode(), mtime=0))


def main():
    settings = QUICK_CLINIC + ZONES + '[rfid.staff]\nd0c0 = "main"\n'
    with tempfile.TemporaryDirectory() as scratch, Postgres() as postgres:
        home, url = Path(scratch), postgres.create_database()
        (home / "clinic.toml").write_text(settings)
        with Clinic.open(home, url) as clinic:
            fill(clinic)
        with Clinic.open(home, sqlite_url(home)) as clinic:
            fill(clinic)
            folder, live = FOLDER / current_name(clinic), live_version(clinic, "main", DAY)
            folder.mkdir()
            write_compressed(folder / "day.json.gz", json.dumps(load_document(clinic, live)))
            facts = {
                "rows": row_counts(clinic),
                "minutes": minutes_seen(clinic),
                "gains": gains(load_policy(clinic, live)),
            }
        (folder / "clinic.toml").write_text(settings)
        (folder / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
        with closing(sqlite3.connect(home / "warehouse.sqlite")) as connection:
            write_compressed(folder / "sqlite.sql.gz", "\n".join(connection.iterdump()))
        dump = subprocess.check_output([find_program("pg_dump"), "--no-owner", url], text=True)
        write_compressed(folder / "postgresql.sql.gz", dump)
    print(f"Wrote {folder.name}")


if __name__ == "__main__":
    main()
