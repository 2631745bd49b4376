import random
import sqlite3
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime

import pytest

from clinicloop.clinic import Clinic
from clinicloop.common.errors import WarehouseUnavailableError
from clinicloop.intake import listening as listening_module
from clinicloop.warehouse import database
from clinicloop.warehouse.records.store import stored_counts
from clinicloop.warehouse.tables import raw
from ingest.mqtt import broker, subscriber
from tests.clinicloop.intake.running import (
    Command,
    appointment,
    assert_stored_once,
    drain,
    gaps,
    listening,
    open_session,
    read,
    rows,
    stage,
    traffic,
    wait_for_counts,
)
from tests.servers.mosquitto import Mosquitto
from tests.servers.postgres import Postgres
from tests.servers.process import wait_until


@contextmanager
def writers_held(clinic):
    """On PostgreSQL a writer stops halfway: it has inserted its reads, and nothing else."""
    with clinic.warehouse.write() as connection:
        connection.execute(raw.raw_revision.select().with_for_update())
        yield


def test_kill_9_in_the_middle_of_a_batch_and_of_a_backlog(clinic, mosquitto):
    with Command(clinic, mosquitto.url) as command:
        command.wait_for("Listening")
        mosquitto.publish(traffic(range(100)))
        wait_for_counts(clinic, reads=100)
        with writers_held(clinic):
            mosquitto.publish(traffic(range(100, 2000)))
            command.process.kill()
            command.process.wait()
    assert stored_counts(clinic.warehouse)["reads"] == 100

    with Command(clinic, mosquitto.url):
        wait_for_counts(clinic, reads=101)

    with listening(clinic, mosquitto.url):
        drain(clinic, mosquitto)
    assert_stored_once(clinic, 2000)
    assert not gaps(clinic)


def test_death_between_the_commit_and_the_acknowledgement(clinic, mosquitto, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(subscriber.Subscriber, "acknowledge", lambda *_: None)
        with listening(clinic, mosquitto.url):
            mosquitto.publish([*traffic(range(50)), ("clinic/reads/hall", "connected")])
            wait_until(lambda: rows(clinic, raw.reader_signals, "kind"), "the last message")

    with listening(clinic, mosquitto.url) as second:
        drain(clinic, mosquitto)

    assert second.result().repeated["reads"] == 50
    assert_stored_once(clinic, 50)
    assert rows(clinic, raw.reader_signals, "reader").count("hall") == 1


def test_a_commit_whose_answer_was_lost(clinic, mosquitto, monkeypatch):
    store_parcel = listening_module.store_parcel

    def store_and_lose_the_answer(*arguments, retry):
        stored = store_parcel(*arguments, retry=retry)
        if stored.new["appointments"] and not retry:
            raise WarehouseUnavailableError("the connection broke")
        return stored

    monkeypatch.setattr(listening_module, "store_parcel", store_and_lose_the_answer)
    with listening(clinic, mosquitto.url):
        mosquitto.publish(traffic(range(50)))
        drain(clinic, mosquitto)
    assert_stored_once(clinic, 50)


def test_a_clean_stop_acknowledges_everything_rejects_included(sqlite_clinic, mosquitto):
    with listening(sqlite_clinic, mosquitto.url):
        mosquitto.publish([*traffic(range(30)), ("clinic/stages", "{")])
        wait_for_counts(sqlite_clinic, rejected=1)
    with listening(sqlite_clinic, mosquitto.url) as second:
        drain(sqlite_clinic, mosquitto)
    assert (second.result().new, second.result().repeated) == ({"signals": 1}, {})


def test_the_broker_restarts_while_a_batch_is_being_stored(clinic, mosquitto):
    with listening(clinic, mosquitto.url):
        with writers_held(clinic):
            mosquitto.publish(traffic(range(200)))
            mosquitto.stop()
            mosquitto.start()
            mosquitto.publish(traffic(range(200, 400)))
        drain(clinic, mosquitto)
    assert_stored_once(clinic, 400)
    assert not gaps(clinic)


def test_postgresql_crashes_and_is_away_for_a_while(home, mosquitto, postgres, tmp_path):
    heartbeat = tmp_path / "heartbeat"
    with Postgres() as server:
        url = server.create_database().replace("clinic@", "clinic:s3cret@")
        with (
            Clinic.open(home, url) as clinic,
            Command(clinic, mosquitto.url, "--heartbeat-file", heartbeat) as command,
        ):
            wait_until(heartbeat.exists, "the heartbeat")
            mosquitto.publish(traffic(range(300)))
            server.stop("immediate")
            mosquitto.publish(traffic(range(300, 600)))
            command.wait_for("Connection refused")
            wait_until(lambda: not heartbeat.exists(), "the heartbeat to stop")
            server.start()
            drain(clinic, mosquitto)

            assert_stored_once(clinic, 600)
            assert "The warehouse is back." in command.log
            assert "s3cret" not in command.log


@pytest.fixture
def locked_sqlite(home, monkeypatch):
    """A clinic that gives up on a lock quickly, and a connection to lock it with."""
    monkeypatch.setattr(database, "SQLITE_LOCK_WAIT_SECONDS", 0.1)
    with Clinic.open(home) as clinic, closing(sqlite3.connect(home / "warehouse.sqlite")) as night:
        yield clinic, night


def test_sqlite_is_locked_for_longer_than_the_keepalive(
    locked_sqlite, mosquitto, monkeypatch, caplog
):
    clinic, night = locked_sqlite
    monkeypatch.setattr(broker, "KEEPALIVE_SECONDS", 2)
    with listening(clinic, mosquitto.url):
        night.execute("BEGIN IMMEDIATE")
        mosquitto.publish(traffic(range(100)))
        wait_until(lambda: "database is locked" in caplog.text, "the warning")
        time.sleep(4.5)  # Mosquitto hangs up after one and a half keepalives
        night.commit()
        drain(clinic, mosquitto)
    assert_stored_once(clinic, 100)
    assert "Lost the broker" not in caplog.text


def test_what_does_not_fit_in_memory_stays_with_the_broker(
    locked_sqlite, mosquitto, monkeypatch, caplog
):
    clinic, night = locked_sqlite
    monkeypatch.setattr(subscriber, "WAITING_BYTES", 10_000)
    monkeypatch.setattr(subscriber, "BATCH_BYTES", 20_000)
    with listening(clinic, mosquitto.url):
        night.execute("BEGIN IMMEDIATE")
        mosquitto.publish(traffic(range(500)))
        wait_until(lambda: "database is locked" in caplog.text, "the warning")
        night.commit()
        drain(clinic, mosquitto)
    assert_stored_once(clinic, 500)


def test_stopped_while_the_warehouse_is_away(locked_sqlite, mosquitto, caplog):
    clinic, night = locked_sqlite
    with listening(clinic, mosquitto.url):
        night.execute("BEGIN IMMEDIATE")
        mosquitto.publish(traffic(range(20)))
        wait_until(lambda: "database is locked" in caplog.text, "the warning")
    night.commit()
    with listening(clinic, mosquitto.url):
        drain(clinic, mosquitto)
    assert_stored_once(clinic, 20)


def test_repeats_and_disorder_at_every_qos(clinic, mosquitto):
    messages = [make(number) for number in range(100) for make in (read, stage)]
    messages += [appointment(number, updated_at="2026-03-01T10:00") for number in range(100)]
    with listening(clinic, mosquitto.url) as listener:
        for qos in (0, 2, 1):
            mosquitto.publish(random.Random(qos).sample(messages, 300), qos=qos)
        drain(clinic, mosquitto)
    each = {"appointments": 100, "stage_events": 100, "reads": 100}
    assert listener.result().new == each | {"signals": 1}
    assert listener.result().repeated == dict.fromkeys(each, 200)


def test_a_broker_that_forgot_the_session_leaves_a_gap(sqlite_clinic, tmp_path):
    with Mosquitto(tmp_path / "stock", stock=True) as stock, listening(sqlite_clinic, stock.url):
        drain(sqlite_clinic, stock)
        stock.stop()
        down = datetime.now(UTC)
        stock.start()
        ((since, until),) = wait_until(lambda: gaps(sqlite_clinic), "the gap")
    assert since < down < until


def test_a_queue_that_overflowed_leaves_a_gap(sqlite_clinic, tmp_path, caplog):
    settings = "allow_anonymous true\nsys_interval 1"
    with Mosquitto(tmp_path / "stock", settings, stock=True) as stock:
        open_session(sqlite_clinic, stock.url)
        away = datetime.now(UTC)
        stock.publish(map(read, range(1200)))
        with listening(sqlite_clinic, stock.url):
            ((since, until),) = wait_until(lambda: gaps(sqlite_clinic), "the gap")
    assert since < away < until
    assert stored_counts(sqlite_clinic.warehouse)["reads"] == 1000
    assert "Raise max_queued_messages" in caplog.text


def test_an_absence_from_a_qos_0_feed_leaves_a_gap(sqlite_clinic, mosquitto, caplog):
    with listening(sqlite_clinic, mosquitto.url):
        mosquitto.publish([read(0)], qos=0)
        wait_for_counts(sqlite_clinic, reads=1)
    assert "upgrade_outgoing_qos" in caplog.text
    open_session(sqlite_clinic, mosquitto.url)
    assert len(gaps(sqlite_clinic)) == 1


def test_retained_messages_undo_nothing_when_they_replay(sqlite_clinic, mosquitto):
    mosquitto.publish(
        [appointment(1), read(1, "exam"), ("clinic/reads/hall", "connected")], retain=True
    )
    with listening(sqlite_clinic, mosquitto.url):
        mosquitto.publish([appointment(1, "cancelled")])
        drain(sqlite_clinic, mosquitto)
    with listening(sqlite_clinic, mosquitto.url, name="new-session") as second:
        drain(sqlite_clinic, mosquitto)
    assert second.result().repeated == {"appointments": 1, "reads": 1}
    assert rows(sqlite_clinic, raw.appointment_records, "status") == ["booked", "cancelled"]
    assert rows(sqlite_clinic, raw.reader_signals, "reader").count("hall") == 1


def test_a_fault_in_the_network_thread_ends_the_listener(sqlite_clinic, mosquitto, monkeypatch):
    def listen_until_a_message():
        with listening(sqlite_clinic, mosquitto.url) as listener:
            monkeypatch.setattr(subscriber, "_weight", lambda _: 1 / 0)
            mosquitto.publish([read(0)])
            wait_until(listener.done, "the listener to end")

    with pytest.raises(ZeroDivisionError):
        listen_until_a_message()
