"""A field that is added to the appointment record, in a copy of `ingest`, by one line."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import ingest
from clinicloop.intake.importing import import_file

ROOT = Path(ingest.__file__).parents[1]
LAST_FIELD_ENDS = "\n\n\nDECLARED"
DECLARATION = (
    "\n    room: Annotated[str | None, Field(kinds.text(8), lasting=True, in_visits=True)] = None"
)
HEADER = "appointment_id,start,status,booked_minutes,Room\n"
BOOKED = "A1,2026-03-02 09:00,booked,20,north\n"
CANCELLED = "A1,2026-03-02 09:00,cancelled,20,north\n"
NO_ROOM = "A2,2026-03-02 09:20,booked,,\n"
STORE_EACH_FILE = """
import json, sys
from datetime import date
from pathlib import Path

from clinicloop.clinic import Clinic
from clinicloop.intake.importing import Choices, read_export
from clinicloop.visits.queries import load_visits
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records
from ingest.files.reading import records_of

url, home, *files = sys.argv[1:]
with Clinic.open(Path(home), url) as clinic:
    for file in map(Path, files):
        records = records_of(read_export(clinic.settings, file, Choices()))
        stored = store_records(clinic.warehouse, records, live=file.suffix == ".json")
        refresh_visits(clinic)
        visits = load_visits(clinic, "main", date.max)
        print(json.dumps([stored.new, list(visits["room"]), visits["outcome"][0] == "cancelled"]))
"""


def test_a_new_field_reaches_the_visits_and_stored_records_are_still_recognised(
    clinic, database_url, tmp_path
):
    export = tmp_path / "export.csv"
    export.write_text(HEADER + BOOKED + CANCELLED + NO_ROOM)
    import_file(clinic.settings, clinic.warehouse, export)

    changed = tmp_path / "changed"
    records = shutil.copytree(ROOT / "ingest", changed / "ingest") / "records.py"
    records.write_text(records.read_text().replace(LAST_FIELD_ENDS, DECLARATION + LAST_FIELD_ENDS))
    with clinic.warehouse.write() as connection:
        for table in ("appointment_records", "visits"):
            connection.exec_driver_sql(f"ALTER TABLE {table} ADD COLUMN room TEXT")

    second = {"appointment_id": "A2", "start": "2026-03-02T09:20", "status": "booked"}
    new, rejected = {"appointments": 1}, {"rejected": 1}
    # Each file in turn, with what is new in it, the visits' rooms, and whether A1 is cancelled.
    steps = {
        "without.csv": (HEADER + BOOKED.replace("north", "") + NO_ROOM, {}, [None, None], True),
        "older.csv": (HEADER + BOOKED, {}, ["north", None], True),
        "again.csv": (export.read_text(), {}, ["north", None], True),
        "fuller.json": (json.dumps(second | {"room": "east"}), {}, ["north", "east"], True),
        "moved.json": (json.dumps(second | {"room": "west"}), new, ["north", "west"], True),
        "repeat.json": (json.dumps(second | {"room": "west"}), {}, ["north", "west"], True),
        "long.json": (json.dumps(second | {"room": "x" * 9}), rejected, ["north", "west"], True),
        # A file that itself tells of the state twice means that it came back.
        "rebooked.csv": (
            HEADER + BOOKED.replace("north", "") + CANCELLED + BOOKED.replace("north", "south"),
            new,
            ["south", "west"],
            False,
        ),
    }
    for name, (content, *_) in steps.items():
        (tmp_path / name).write_text(content)
    files = [tmp_path / name for name in steps]
    result = subprocess.run(
        [sys.executable, "-c", STORE_EACH_FILE, database_url, clinic.home, *files],
        cwd=changed,
        env=os.environ | {"PYTHONPATH": f"{changed}{os.pathsep}{ROOT}"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    answers = dict(zip(steps, map(json.loads, result.stdout.splitlines()), strict=True))
    assert answers == {name: expected for name, (_, *expected) in steps.items()}
