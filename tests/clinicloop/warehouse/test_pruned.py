from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from clinicloop.warehouse.records.pruned import delete_read_hour
from clinicloop.warehouse.records.store import store_records, stored_counts
from clinicloop.warehouse.tables.raw import to_microseconds
from ingest.records import TagRead
from tests.servers.process import wait_until

NINE = datetime(2026, 3, 2, 16, tzinfo=UTC)
READS = [TagRead("hall", 1, "AB", NINE + timedelta(minutes=number)) for number in range(90)]


def prune_first_hour(clinic):
    with clinic.warehouse.write() as connection:
        return delete_read_hour(connection, to_microseconds(NINE))


def test_a_pruned_read_stays_a_repeat_while_its_hour_takes_new_reads(clinic):
    store_records(clinic.warehouse, READS)
    assert prune_first_hour(clinic) == 60
    late = [READS[0]._replace(tag="AC"), READS[0]._replace(reader="exam")]

    assert store_records(clinic.warehouse, READS + late).new == {"reads": 2}
    assert stored_counts(clinic.warehouse)["reads"] == 32
    assert prune_first_hour(clinic) == 2
    assert not store_records(clinic.warehouse, READS + late).new
    assert stored_counts(clinic.warehouse)["reads"] == 30


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
def test_reads_that_come_again_during_the_pruning_are_repeats_too(clinic):
    def someone_waits():
        with clinic.warehouse.read() as connection:
            return connection.exec_driver_sql("SELECT 1 FROM pg_locks WHERE NOT granted").first()

    store_records(clinic.warehouse, READS)
    with ThreadPoolExecutor() as pool, clinic.warehouse.write() as connection:
        delete_read_hour(connection, to_microseconds(NINE))
        again = pool.submit(store_records, clinic.warehouse, READS)
        wait_until(someone_waits, "the second writer")
    assert not again.result().new
