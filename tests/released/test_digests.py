"""Stored digests recognise a record that comes again. If one changed, it would count twice."""

from datetime import UTC, date, datetime, timedelta

import pytest

from clinicloop.warehouse.records.pruned import fingerprint
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment, Reject
from tests.conftest import SMALL_CLINIC, run_clinicloop

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)

NINE = datetime(2026, 3, 2, 16, 0, tzinfo=UTC)


def stored(clinic, column, table):
    with clinic.warehouse.read() as connection:
        query = f"SELECT {column} FROM {table} ORDER BY id"
        return connection.exec_driver_sql(query).scalars().all()


def test_records_rejects_and_pruned_reads_keep_their_digests(clinic):
    full = Appointment(
        "A2",
        NINE,
        "fulfilled",
        calendar="main",
        complaint="tos crónica",
        diagnosis="cold",
        revenue=75,
        channel="call_in",
        requested_at=NINE - timedelta(hours=1),
        tag="E28011FB",
        consult_start=NINE + timedelta(seconds=90.5),
        consult_end=NINE + timedelta(minutes=12),
        updated_at=NINE + timedelta(minutes=15),
    )
    reject = Reject("día.csv", "no start", b"A3,,booked", 4)
    store_records(clinic.warehouse, [Appointment("A1", NINE, "booked"), full, reject])
    assert stored(clinic, "digest", "appointment_records") == [
        "d75e4d05c8a447bd2f7c5ffa",
        "f20458889d8841fb7ef3c983",
    ]
    assert stored(clinic, "digest", "rejects") == ["1dbbea6aed80d005c6a7c44172747738"]
    assert fingerprint(1_772_467_200_000_000, 2, "E28011FB").hex() == "fc1a2fd6"


def test_the_fields_of_the_second_release_keep_their_digests(clinic):
    bare = Appointment("A1", NINE, "booked")
    full = bare._replace(
        start=None,
        status=None,
        wanted_from=date(2026, 3, 1),
        wanted_until=date(2026, 3, 9),
        booked_minutes=12.5,
        arrived_at=NINE,
        cancelled_at=NINE + timedelta(minutes=5),
        id_authority="north",
        series_number="2",
        placer_id="P1",
        message="S14 77",
    )
    store_records(clinic.warehouse, [bare._replace(booked_minutes=20), full])
    assert stored(clinic, "digest", "appointment_records") == [
        "f746be80bd2cd97c0b701f4d",
        "aeba0ceb49977318798ab5aa",
    ]


def test_rows_without_an_id_get_the_same_ids_and_digests(clinic, tmp_path):
    file = tmp_path / "export.csv"
    file.write_text("start,status,complaint\n" + "2026-03-02 09:00,fulfilled,Cough\n" * 2)
    (clinic.home / "clinic.toml").write_text(f'{SMALL_CLINIC}\n[imports.desk]\nfiles = ["*.csv"]')
    assert run_clinicloop(clinic.home, "import", file).returncode == 0
    assert stored(clinic, "appointment_id || ' ' || digest", "appointment_records") == [
        "row-dcea68f479fba7d4-1 2a14608a51dcd0366cb62fe5",
        "row-dcea68f479fba7d4-2 c95a6c8ddc2bce0b2cb2f71b",
    ]
