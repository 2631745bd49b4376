"""The warehouse behind a real PgBouncer in transaction mode."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from clinicloop.clinic import Clinic
from clinicloop.common.background import in_background
from clinicloop.common.errors import ClinicError
from clinicloop.warehouse.database import Warehouse, is_pooled
from clinicloop.warehouse.process_locks import process_lock
from clinicloop.warehouse.records.store import store_records, stored_counts
from tests.clinicloop.intake.running import Command, assert_stored_once, drain, listening, traffic
from tests.clinicloop.visits.records import booked
from tests.conftest import require_program
from tests.servers.pgbouncer import PgBouncer
from tests.servers.process import wait_until


@pytest.fixture
def direct_url(postgres):
    return postgres.create_database()


@pytest.fixture
def pooled(postgres, direct_url, home):
    require_program("pgbouncer")
    with PgBouncer(postgres) as pooler, Clinic.open(home, pooler.url(direct_url)) as clinic:
        yield clinic


def test_many_writers_and_readers_share_the_poolers_sessions(pooled):
    def report(number):
        store_records(pooled.warehouse, [booked(f"A{number}", "09:00")], live=True)
        return stored_counts(pooled.warehouse)["appointments"]

    with ThreadPoolExecutor(8) as threads:
        assert max(threads.map(report, range(80))) == 80


def test_one_process_has_a_lock_whichever_way_it_connects(pooled, direct_url):
    with closing(Warehouse(direct_url)) as direct:
        with direct.read() as plain, pooled.warehouse.read() as shared:
            assert (is_pooled(plain), is_pooled(shared)) == (False, True)
        locks = [process_lock(each, "x") for each in (pooled.warehouse, pooled.warehouse, direct)]
        while locks:
            wait_until(locks[0].claim, "the lock")
            for _ in range(4):
                assert [lock.claim() for lock in locks] == [True] + [False] * len(locks[1:])
            locks.pop(0).close()


def test_a_second_listener_takes_over_from_one_that_was_killed(pooled, mosquitto, caplog):
    with Command(pooled, mosquitto.url) as first:
        first.wait_for("Listening")
        mosquitto.publish(traffic(range(20)))

        def kill_the_first():
            wait_until(lambda: "standing by" in caplog.text, "the second listener")
            first.process.kill()

        killing = in_background(kill_the_first)
        with listening(pooled, mosquitto.url):
            killing.result()
            mosquitto.publish(traffic(range(20, 40)))
            drain(pooled, mosquitto)
    assert_stored_once(pooled, 40)


def test_statement_mode_is_refused_at_the_start(postgres, direct_url):
    require_program("pgbouncer")
    with PgBouncer(postgres, "statement") as pooler, pytest.raises(ClinicError, match="pooling"):
        Warehouse(pooler.url(direct_url))
