"""A folder's finished files are imported once each, in order."""

import gzip
import os
import signal
import subprocess
import sys
import time

import pytest

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.settings.file import parse_settings
from clinicloop.warehouse.imports.ledger import newest_imports, withdraw_import
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.sources.diaries import (
    TWO_CALENDARS,
    day,
    export,
    failure,
    statuses,
    sync,
    write,
)
from tests.servers.process import wait_until

SETTINGS = f'{TWO_CALENDARS}[sources.nightly]\nfolder = "inbox"\n'
A, B = ("A", day(1), "booked"), ("B", day(2), "booked")


@pytest.fixture
def inbox(home):
    (home / "inbox").mkdir()
    return home / "inbox"


def test_files_come_in_once_by_their_age_and_then_by_name(open_clinic, inbox):
    clinic = open_clinic(SETTINGS)
    export(inbox / "night-10.csv", [("A", day(1), "cancelled")])
    export(inbox / "night-9.csv", [A])
    export(inbox / "z-history.csv", [B], age=7200)
    for name in ("next.csv.part", ".hidden.csv", "~$open.xlsx"):
        write(inbox / name, "half")
    assert sync(clinic).files == ["z-history.csv", "night-9.csv", "night-10.csv"]
    assert statuses(clinic) == {"A": "cancelled", "B": "booked"}

    withdraw_import(clinic.warehouse, 1, "", clinic.settings.zone)
    os.utime(inbox / "z-history.csv", (time.time() - 600,) * 2)
    assert (sync(clinic).files, statuses(clinic)) == ([], {"A": "cancelled"})


@sqlite_only
def test_one_file_that_is_written_over_each_night(open_clinic, inbox):
    clinic = open_clinic(f"{SETTINGS}snapshot = true")
    for age, rows, status in (
        (900, [A, B], "booked"),
        (800, [A], "cancelled"),
        (700, [A, B], "booked"),
    ):
        export(inbox / "diary.csv", rows, age)
        sync(clinic)
        assert statuses(clinic)["B"] == status


@sqlite_only
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_half_written_file_waits_and_so_do_those_after_it(open_clinic, inbox, pack):
    clinic = open_clinic(SETTINGS)
    whole = pack(export(inbox / "1.csv", [A, B]).read_bytes())
    write(inbox / "1.csv", whole[:-9], age=60)
    export(inbox / "2.csv", [("A", day(1), "cancelled")], age=30)
    assert (sync(clinic).waiting, statuses(clinic)) == (["1.csv", "2.csv"], {})
    write(inbox / "1.csv", whole, age=40)
    assert sync(clinic).files == ["1.csv", "2.csv"]


@sqlite_only
def test_a_file_that_grows_while_it_is_watched_waits(open_clinic, inbox, monkeypatch):
    clinic = open_clinic(SETTINGS)
    export(inbox / "1.csv", [A], age=0)
    monkeypatch.setattr(time, "sleep", lambda _: export(inbox / "1.csv", [A, B], age=10))
    assert sync(clinic).waiting == ["1.csv"]


@sqlite_only
def test_a_refused_file_fails_each_sync_but_holds_back_no_other(open_clinic, inbox):
    clinic = open_clinic(SETTINGS)
    write(inbox / "1.csv", "%PDF-1.7\n")
    export(inbox / "2.csv", [A])
    for _ in range(2):
        assert "1.csv: it is a PDF" in failure(clinic)
    assert statuses(clinic) == {"A": "booked"}


@sqlite_only
def test_a_newer_snapshot_supersedes_one_that_was_refused_or_came_late(open_clinic, inbox):
    clinic = open_clinic(f"{SETTINGS}snapshot = true")
    week = [(f"A{n}", day(1 + n), "booked") for n in range(9)]
    export(inbox / "1.csv", week, age=4000)
    export(inbox / "2.csv", week[::8], age=3000)
    assert "may be cut short" in failure(clinic)
    export(inbox / "3.csv", [*week, B], age=2000)
    assert "2.csv is passed over" in sync(clinic).warnings[0]
    export(inbox / "0.csv", week[:3] + week[4:], age=5000)
    sync(clinic)
    assert set(statuses(clinic).values()) == {"booked"}


@sqlite_only
def test_a_missing_folder_is_named(open_clinic):
    assert "Cannot read the folder" in failure(open_clinic(SETTINGS))


@pytest.mark.slow
def test_every_goes_on_after_a_failure_until_it_is_stopped(home):
    (home / "clinic.toml").write_text(SETTINGS)
    pulse = home / "pulse"
    command = ["--home", home, "sync", "--every", "0.3", "--heartbeat-file", pulse]
    process = subprocess.Popen([sys.executable, "-m", "clinicloop", *command])
    try:
        wait_until(pulse.exists, "the first round, which finds no folder")
        export(home / "staged" / "1.csv", [A]).parent.rename(home / "inbox")
        with Clinic.open(home) as clinic:
            wait_until(lambda: newest_imports(clinic.warehouse, 1), "the import")
    finally:
        process.send_signal(signal.SIGTERM)
    assert process.wait() == 0


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("", "give either folder or fhir"),
        ('fhir = "ehr.example/fhir"', "not an address"),
        ('fhir = "https://me:secret@ehr.example"', "has no user, password or query"),
        ('fhir = "https://ehr.example"\nsnapshot = true', "snapshot does not apply to a FHIR"),
        ('fhir = "https://ehr.example"\nclient_id = "a"', "go together"),
        ('folder = "in"\nwrite_slots = true', "write_slots does not apply to a folder"),
        ('folder = "in"\nmapping = "none"', r"there is no \[imports.none\]"),
    ],
)
def test_a_wrong_source_is_refused_with_its_cause(lines, cause):
    with pytest.raises(ClinicError, match=cause) as refusal:
        parse_settings(f"{TWO_CALENDARS}[sources.ehr]\n{lines}")
    assert "secret" not in str(refusal.value)
