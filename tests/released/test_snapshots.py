"""What any release stored opens whole, and answers as it did."""

import gzip
import json
import sqlite3
import subprocess
from contextlib import closing
from datetime import timedelta

import pytest

from clinicloop.client import DayPolicy
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import live_version, load_policy
from tests.clinicloop.histories import store_history
from tests.conftest import require_program, without_tables
from tests.released.snapshot import (
    DAY,
    FOLDER,
    THROUGH,
    current_name,
    gains,
    minutes_seen,
    row_counts,
)

SNAPSHOTS = sorted(FOLDER.glob("warehouse-*"))
each_snapshot = pytest.mark.parametrize("snapshot", SNAPSHOTS, ids=[s.name for s in SNAPSHOTS])


def unpacked(path):
    return gzip.decompress(path.read_bytes()).decode()


def restore(snapshot, url):
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
            connection.executescript(unpacked(snapshot / "sqlite.sql.gz"))
    else:
        psql = [require_program("psql"), "--no-psqlrc", "--set", "ON_ERROR_STOP=1", url]
        dump = unpacked(snapshot / "postgresql.sql.gz")
        subprocess.run(psql, input=dump, text=True, check=True, stdout=subprocess.DEVNULL)


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_current_formats_have_a_snapshot(clinic):
    assert FOLDER / current_name(clinic) in SNAPSHOTS, "run python -m tests.released.snapshot"


@each_snapshot
@without_tables
def test_a_stored_warehouse_opens_and_carries_on(snapshot, database_url, open_clinic):
    facts = json.loads((snapshot / "facts.json").read_text())
    restore(snapshot, database_url)
    clinic = open_clinic((snapshot / "clinic.toml").read_text())
    assert facts["rows"].items() <= row_counts(clinic).items()
    assert minutes_seen(clinic) == pytest.approx(facts["minutes"])
    stored = live_version(clinic, "main", DAY)
    assert gains(load_policy(clinic, stored)) == pytest.approx(facts["gains"], abs=0.05)

    store_history(clinic, THROUGH + timedelta(days=1), DAY)
    (night,) = run_night(clinic, DAY)
    assert night.error is None
    assert minutes_seen(clinic) == pytest.approx(facts["minutes"])
    assert live_version(clinic, "main", DAY + timedelta(days=7)).through >= THROUGH


@each_snapshot
def test_a_pulled_policy_answers_as_it_did(snapshot):
    facts = json.loads((snapshot / "facts.json").read_text())
    policy = DayPolicy.from_dict(json.loads(unpacked(snapshot / "day.json.gz")))
    assert gains(policy) == pytest.approx(facts["gains"], abs=0.05)
