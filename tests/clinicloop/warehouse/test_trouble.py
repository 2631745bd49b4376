"""A warehouse that is locked, replaced or forbidden."""

import shutil
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from itertools import islice

import psycopg
import pytest

from clinicloop.common.errors import WarehouseReplacedError
from clinicloop.warehouse import writer_queue
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.records.batch import NEXT_REVISION
from clinicloop.warehouse.records.store import store_records, stored_counts
from tests.clinicloop.api.conftest import client_of
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.intake.running import listening, read, wait_for_counts
from tests.clinicloop.visits.records import booked
from tests.conftest import run_clinicloop


@pytest.mark.slow
def test_readers_are_answered_while_a_crowd_of_writers_waits(clinic, database_url):
    patient, surplus = writer_queue.AT_ONCE + writer_queue.MOST_WAITING, 25
    record = {"start": "2026-03-02T09:00", "status": "booked"}
    with (
        client_of(clinic) as api,
        closing(Warehouse(database_url)) as other,
        ThreadPoolExecutor(patient + surplus) as threads,
    ):
        with other.write() as connection:
            connection.execute(NEXT_REVISION)
            posts = [
                threads.submit(api.post, "/v1/appointments", json=record | {"appointment_id": n})
                for n in map(str, range(patient + surplus))
            ]
            refused = [each.result() for each in islice(as_completed(posts, 120), surplus)]
            assert {(each.status_code, each.headers["retry-after"]) for each in refused} == {
                (503, "5")
            }
            assert api.get("/healthz").status_code == 200
        assert sum(each.result().status_code == 200 for each in posts) == patient
    assert stored_counts(clinic.warehouse)["appointments"] == patient


def replace(file):
    shutil.copy(file, file.with_name("copy")).replace(file)


def delete_the_log(file):
    file.with_name(f"{file.name}-wal").unlink()


@sqlite_only
@pytest.mark.parametrize("harm", [replace, delete_the_log, lambda file: file.unlink()])
def test_a_commit_to_a_file_that_lost_its_name_does_not_pass_for_stored(clinic, harm):
    with pytest.raises(WarehouseReplacedError), clinic.warehouse.write():
        harm(clinic.home / "warehouse.sqlite")
    with pytest.raises(WarehouseReplacedError):
        stored_counts(clinic.warehouse)
    with pytest.raises(WarehouseReplacedError):
        store_records(clinic.warehouse, [booked("A", "09:00")])


@sqlite_only
def test_the_broker_keeps_what_came_after_a_listeners_file_was_replaced(clinic, mosquitto):
    file = clinic.home / "warehouse.sqlite"
    clinic.warehouse.close()
    saved = shutil.copy(file, file.with_name("saved"))

    def restore_by_hand():
        with listening(clinic, mosquitto.url) as outcome:
            for each in clinic.home.glob("warehouse.sqlite-???"):
                each.unlink()
            saved.replace(file)
            mosquitto.publish(map(read, range(20)))
            outcome.result(120)

    with pytest.raises(WarehouseReplacedError):
        restore_by_hand()
    clinic.warehouse.close()
    with listening(clinic, mosquitto.url):
        wait_for_counts(clinic, reads=20)


def test_a_role_that_may_not_create_tables_gets_one_line_with_the_remedy(home, postgres):
    url = postgres.create_database()
    name = url.rpartition("/")[2]
    as_guest = {"CLINICLOOP_DATABASE_URL": url.replace("//clinic@", f"//{name}@")}
    with psycopg.connect(url, autocommit=True) as administrator:
        administrator.execute(f"CREATE ROLE {name} LOGIN")
        administrator.execute("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
        result = run_clinicloop(home, "status", **as_guest)
        (line,) = result.stderr.splitlines()
        assert (result.returncode, "permission denied" in line, "OWNER TO" in line) == (1, 1, 1)
        administrator.execute(f"GRANT CREATE ON SCHEMA public TO {name}")
    assert run_clinicloop(home, "status", **as_guest).returncode == 0
